//! From the lists of a file to a survey.

use std::path::Path;

use super::columns::Columns;
use super::lists::{Lists, Row};
use crate::error::malformed;
use crate::{Result, file, text};

const ELECTRODES: [&str; 4] = ["a", "b", "m", "n"];

/// The electrodes and the readings of a resistivity survey, in metres, volts, amperes and ohms.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Survey {
    /// `x`, `y` and `z` of each electrode. Of two coordinates, the second is taken as `z` whatever it is called.
    pub electrodes: Vec<[f64; 3]>,
    /// The readings, in the order of the file.
    pub readings: Vec<Measurement>,
    /// Further points of the surface, in the same form.
    pub topography: Vec<[f64; 3]>,
}

/// One reading. What the file lacks, gives as NaN, or gives as zero in every reading, is `None`.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Measurement {
    /// Its line in the file, counted from 1.
    pub line: usize,
    /// A and B, which carry the current, and M and N, counted from 0. `None` is a remote electrode, which the file calls 0.
    pub electrodes: [Option<usize>; 4],
    /// `r`, or `u / i`, or `rhoa / k`: the first that there is.
    pub resistance: Option<f64>,
    /// `rhoa`.
    pub apparent_resistivity: Option<f64>,
    /// `i`.
    pub current: Option<f64>,
    /// `err` as a fraction of the reading. One in ohms is divided by the resistance.
    pub relative_error: Option<f64>,
    /// Whether `valid` is absent or other than 0.
    pub is_valid: bool,
}

impl Survey {
    /// Reads a file.
    ///
    /// # Errors
    /// `Format` with the line, for a count that does not match its list, a cell that is no number, or an electrode that does not exist.
    pub fn read(path: &Path) -> Result<Self> {
        file::parse(path, Self::parse)
    }

    /// The same from the bytes of a file.
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        let mut lists = Lists::new(&text::decode(bytes)?);
        lists.skip_title();
        let electrodes = positions(&lists.next("electrodes")?)?;
        let readings = readings(&lists.next("readings")?, electrodes.len())?;
        let topography =
            if lists.is_empty() { Vec::new() } else { lists.next("points of the topography")? };
        Ok(Self { electrodes, readings, topography: positions(&topography)? })
    }
}

fn check_widths(rows: &[Row]) -> Result<()> {
    match rows.iter().find(|row| row.cells.len() != rows[0].cells.len()) {
        Some(row) => {
            let [own, usual] = [row, &rows[0]].map(|row| row.cells.len());
            malformed!("line {} has {own} numbers, but line {} has {usual}", row.line, rows[0].line)
        }
        None => Ok(()),
    }
}

fn positions(rows: &[Row]) -> Result<Vec<[f64; 3]>> {
    let Some(first) = rows.first() else { return Ok(Vec::new()) };
    check_widths(rows)?;
    let usual = Columns::named([&["x"][..], &["x", "z"], &["x", "y", "z"]][first.cells.len().min(3) - 1]);
    let columns = Columns::above(first, &["x"]).filter(|own| own.len() >= usual.len()).unwrap_or(usual);
    let position = |row: &Row| {
        let [x, y, z] = ["x", "y", "z"].map(|axis| columns.number(row, axis));
        let position = match (x?.unwrap_or(0.0), y?.unwrap_or(0.0), z?) {
            (x, y, Some(z)) => [x, y, z],
            (x, y, None) => [x, 0.0, y],
        };
        if !position.iter().all(|coordinate| coordinate.is_finite()) {
            malformed!("line {}: the position is {position:?}", row.line);
        }
        Ok(position)
    };
    rows.iter().map(position).collect()
}

fn readings(rows: &[Row], electrodes: usize) -> Result<Vec<Measurement>> {
    let Some(first) = rows.first() else { malformed!("there are no readings") };
    check_widths(rows)?;
    let columns = match Columns::above(first, &ELECTRODES) {
        Some(columns) => columns,
        None if first.cells.len() > 6 || Columns::are_named(first, &ELECTRODES) => malformed!(
            "line {} has {} numbers, and no comment above it names as many columns, as `# a b m n rhoa err` does",
            first.line,
            first.cells.len()
        ),
        None => Columns::named(&["a", "b", "m", "n", "rhoa", "err"][..first.cells.len().max(5)]),
    };
    // Programs save the columns that they have nothing for as zeros.
    let column = |name: &str| -> Result<Vec<Option<f64>>> {
        let numbers = rows.iter().map(|row| Ok(columns.number(row, name)?.filter(|own| own.is_finite())));
        let numbers = numbers.collect::<Result<Vec<_>>>()?;
        let is_blank = numbers.iter().flatten().all(|&number| number == 0.0);
        Ok(if is_blank { vec![None; rows.len()] } else { numbers })
    };
    let [r, u, i, rhoa, k, err, valid] = ["r", "u", "i", "rhoa", "k", "err", "valid"].map(column);
    let [r, u, i, rhoa, k, err, valid] = [r?, u?, i?, rhoa?, k?, err?, valid?];

    let mut readings = Vec::new();
    for (index, row) in rows.iter().enumerate() {
        let ratio = |above: &[Option<f64>], below: &[Option<f64>]| {
            Some(above[index]? / below[index]?).filter(|ratio| ratio.is_finite())
        };
        let resistance = r[index].or(ratio(&u, &i)).or(ratio(&rhoa, &k));
        let relative_error = match columns.unit("err") {
            Some("ohm" | "ω" | "kohm") => err[index].zip(resistance).map(|(error, own)| error / own.abs()),
            Some("ohmm" | "ωm") => ratio(&err, &rhoa).map(f64::abs),
            Some("v" | "mv" | "uv" | "µv") => ratio(&err, &u).map(f64::abs),
            _ => err[index],
        };
        let mut numbers = [None; 4];
        for (number, name) in numbers.iter_mut().zip(ELECTRODES) {
            *number = electrode(row, columns.number(row, name)?.unwrap_or(0.0), electrodes)?;
        }
        readings.push(Measurement {
            line: row.line,
            electrodes: numbers,
            resistance,
            apparent_resistivity: rhoa[index],
            current: i[index],
            relative_error,
            is_valid: valid[index] != Some(0.0),
        });
    }
    if readings.iter().all(|own| own.resistance.or(own.apparent_resistivity).is_none()) {
        malformed!("the readings have no values: they need a column rhoa, or r, or both u and i");
    }
    check_first_number(&readings, electrodes)?;
    Ok(readings)
}

fn electrode(row: &Row, number: f64, count: usize) -> Result<Option<usize>> {
    if number.fract() != 0.0 || !(0.0..=count as f64).contains(&number) {
        malformed!(
            "line {}: there is no electrode {number}; they count from 1 to {count}, and 0 is a remote one",
            row.line
        );
    }
    Ok((number as usize).checked_sub(1))
}

/// Refuses electrodes that count from 0. Then the last number is never used, and 0 is far rarer than a remote electrode.
fn check_first_number(readings: &[Measurement], count: usize) -> Result<()> {
    let is_last_used = readings.iter().any(|own| own.electrodes.contains(&count.checked_sub(1)));
    let remote: Vec<_> = readings.iter().filter(|own| own.electrodes.contains(&None)).collect();
    let is_first_of_pair =
        |own: &&&Measurement| matches!(own.electrodes, [None, Some(_), ..] | [.., None, Some(_)]);
    match remote.iter().find(is_first_of_pair) {
        Some(own) if !is_last_used && 3 * remote.len() < readings.len() => malformed!(
            "line {} has the electrode 0, and no line has {count}: they seem to count from 0, but must count from 1",
            own.line
        ),
        _ => Ok(()),
    }
}
