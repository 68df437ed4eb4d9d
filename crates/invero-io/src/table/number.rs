//! Numbers with a decimal point or a decimal comma, and with or without grouped thousands.

use crate::Result;
use crate::error::malformed;

/// What the text of a cell can mean.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Readings {
    /// Its value if the decimal mark is a point.
    pub point: Option<f64>,
    /// Its value if the decimal mark is a comma.
    pub comma: Option<f64>,
}

impl Readings {
    pub fn of(cell: &str) -> Self {
        // Spreadsheets write the true minus sign, and guard text with `'` or `="…"`. Fortran writes 1D3.
        let cell = cell
            .trim_start_matches(['=', '\''])
            .trim_matches('"')
            .replace(['\u{2212}', '\u{2013}'], "-")
            .replace(['D', 'd'], "e");
        let cell = if cell.is_ascii() { cell } else { cell.chars().map(narrow).collect() };
        let cell = with_exponent_mark(cell);
        Self { point: read(&cell, '.', ','), comma: read(&cell, ',', '.') }
    }

    pub fn is_number(cell: &str) -> bool {
        Self::of(cell) != Self { point: None, comma: None }
    }
}

/// The number in a cell of a format that never groups thousands, so that any comma is a decimal mark.
pub(crate) fn plain_number(cell: &str) -> Option<f64> {
    let Readings { point, comma } = Readings::of(cell);
    if cell.contains(',') { comma.or(point) } else { point }
}

/// The plain form of a full-width digit or sign, as East Asian keyboards type them.
fn narrow(c: char) -> char {
    if ('\u{ff01}'..='\u{ff5e}').contains(&c) { char::from((c as u32 - 0xfee0) as u8) } else { c }
}

/// Fortran leaves the `E` out of an exponent of three digits, as in `3.14-112`.
fn with_exponent_mark(mut cell: String) -> String {
    if let [.., b'0'..=b'9', b'+' | b'-', b'1'..=b'3', b'0'..=b'9', b'0'..=b'9'] = cell.as_bytes()
        && cell.contains('.')
    {
        cell.insert(cell.len() - 4, 'e');
    }
    cell
}

/// Whether a cell says that there is no value, as R, pandas and spreadsheets write that.
pub(super) fn is_absent(cell: &str) -> bool {
    ["", "NA", "N/A", "#N/A", "N.A.", "<NA>", "NULL"].iter().any(|word| cell.eq_ignore_ascii_case(word))
}

/// How a file writes its numbers.
#[derive(Clone, Copy, Debug)]
pub(super) struct Notation {
    /// Whether the decimal mark is a comma, if the file shows which it is.
    pub has_decimal_comma: Option<bool>,
    pub delimiter: u8,
}

impl Notation {
    pub fn number(self, cell: &str, line: usize, column: &str) -> Result<f64> {
        let Readings { point, comma } = Readings::of(cell);
        let value = match (point, comma, self.has_decimal_comma) {
            (Some(point), Some(comma), _) if point == comma || point.is_nan() => point,
            (Some(point), Some(comma), Some(is_comma)) => {
                if is_comma {
                    comma
                } else {
                    point
                }
            }
            (Some(point), Some(_), None) if cell.contains('.') => point,
            (Some(_), Some(comma), None) if self.delimiter == b';' => comma,
            (Some(point), Some(comma), None) => malformed!(
                "line {line}, column {column}: {cell:?} may be {comma} or {point}; save with decimal points"
            ),
            (Some(value), None, _) | (None, Some(value), _) => value,
            (None, None, _) => malformed!("line {line}, column {column}: {cell:?} is not a number"),
        };
        Ok(value)
    }
}

/// Whether the cells that can be read only one way all have a decimal comma, or all a point.
pub(super) fn decimal_mark<'a>(cells: impl Iterator<Item = &'a String>) -> Option<bool> {
    let mut seen = [false; 2];
    for readings in cells
        .map(|cell| Readings::of(cell))
        .filter(|readings| readings.point.is_some() != readings.comma.is_some())
    {
        seen[usize::from(readings.comma.is_some())] = true;
    }
    (seen[0] != seen[1]).then_some(seen[1])
}

fn read(cell: &str, decimal: char, grouping: char) -> Option<f64> {
    let (whole, fraction) =
        cell.split_once(decimal).map_or((cell, None), |(whole, fraction)| (whole, Some(fraction)));
    let mut groups = whole.split([grouping, ' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '\u{2019}']);
    let mut plain = groups.next()?.to_owned();
    let digits = plain.trim_start_matches(['-', '+']);
    let can_lead = (1..=3).contains(&digits.len()) && !digits.starts_with('0');
    for group in groups {
        if !can_lead || group.len() != 3 || !group.bytes().all(|byte| byte.is_ascii_digit()) {
            return None;
        }
        plain += group;
    }
    fraction.map_or(plain.clone(), |fraction| format!("{plain}.{fraction}")).parse().ok()
}
