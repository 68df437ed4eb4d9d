//! What the columns of a list hold, and in which units.

use super::lists::Row;
use crate::Result;
use crate::error::malformed;

/// Each name, followed by what else it is called.
const SYNONYMS: [&[&str]; 12] = [
    &["a", "c1"],
    &["b", "c2"],
    &["m", "p1"],
    &["n", "p2"],
    &["rhoa", "rho_a", "ra", "rho", "rhos", "rs"],
    &["r", "res", "resistance"],
    &["u", "v", "voltage"],
    &["i", "current"],
    &["err", "error", "std"],
    &["k", "g"],
    &["z", "h", "elevation", "height"],
    &["valid"],
];

/// Each unit with its size.
const UNITS: [(&str, f64); 17] = [
    ("", 1.0),
    ("m", 1.0),
    ("cm", 0.01),
    ("mm", 1e-3),
    ("ft", 0.3048),
    ("v", 1.0),
    ("mv", 1e-3),
    ("uv", 1e-6),
    ("µv", 1e-6),
    ("a", 1.0),
    ("ma", 1e-3),
    ("%", 0.01),
    ("ohm", 1.0),
    ("ω", 1.0),
    ("kohm", 1e3),
    ("ohmm", 1.0),
    ("ωm", 1.0),
];

/// The name and the unit of each column.
pub(super) struct Columns(Vec<(String, String)>);

impl Columns {
    fn of_words(words: &[String]) -> Self {
        let mut columns: Vec<(String, String)> = Vec::new();
        for word in words.iter().map(|word| word.to_lowercase()) {
            let (name, unit) = word.split_once(['/', '[', '(']).unwrap_or((&word, ""));
            let unit = unit.replace([']', ')', '.', '*', '-', '·'], "");
            match columns.last_mut() {
                Some(last) if name.is_empty() => last.1 = unit,
                _ => {
                    let known = SYNONYMS.iter().find(|names| names.contains(&name));
                    columns.push((known.map_or(name, |names| names[0]).to_owned(), unit));
                }
            }
        }
        Self(columns)
    }

    /// Those of the last comment above `first` that has all `required` names, and no more words than the row has cells.
    pub fn above(first: &Row, required: &[&str]) -> Option<Self> {
        let fits = |own: &Self| required.iter().all(|name| own.has(name)) && own.0.len() <= first.cells.len();
        first.comments.iter().rev().map(|words| Self::of_words(words)).find(fits)
    }

    /// Whether a comment above `first` has all `required` names, whatever its length.
    pub fn are_named(first: &Row, required: &[&str]) -> bool {
        first.comments.iter().any(|words| required.iter().all(|name| Self::of_words(words).has(name)))
    }

    pub fn named(names: &[&str]) -> Self {
        Self(names.iter().map(|&name| (name.to_owned(), String::new())).collect())
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn has(&self, name: &str) -> bool {
        self.unit(name).is_some()
    }

    pub fn unit(&self, name: &str) -> Option<&str> {
        self.0.iter().find(|column| column.0 == name).map(|column| column.1.as_str())
    }

    /// The number of a row in a column, in metres, volts, amperes and ohms.
    pub fn number(&self, row: &Row, name: &str) -> Result<Option<f64>> {
        let Some(index) = self.0.iter().position(|column| column.0 == name) else { return Ok(None) };
        let unit = &self.0[index].1;
        let Some((_, size)) = UNITS.iter().find(|known| known.0 == unit) else {
            malformed!("the column {name} has the unit {unit:?}, which is not known")
        };
        Ok(Some(row.number(index)? * size))
    }
}
