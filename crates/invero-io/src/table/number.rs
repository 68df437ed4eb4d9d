//! Numbers with a decimal point or a decimal comma, and with or without grouped thousands.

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
        Self { point: read(&cell, '.', ','), comma: read(&cell, ',', '.') }
    }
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
