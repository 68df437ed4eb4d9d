//! A table of results.

use invero_io::{Table, write_labelled_table};

use crate::build::LABELS;
use crate::folder::Writer;

/// A table of results in memory, as its CSV file has it: columns of text, and then columns of numbers.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Columns {
    /// The name and the cells of each column of text.
    pub labels: Vec<(String, Vec<String>)>,
    /// The same for the numbers.
    pub numbers: Vec<(String, Vec<f64>)>,
}

impl Columns {
    pub(super) fn label<'a>(&mut self, name: &str, cells: impl IntoIterator<Item = &'a str>) {
        self.labels.push((name.to_owned(), cells.into_iter().map(str::to_owned).collect()));
    }

    pub(super) fn number(&mut self, name: &str, cells: impl IntoIterator<Item = f64>) {
        self.numbers.push((name.to_owned(), cells.into_iter().collect()));
    }

    /// A column's name as the header of `source` has it, with its unit.
    pub(super) fn header(source: &Table, name: &str) -> String {
        let spelling = source.spelling(name).unwrap_or(name);
        source.unit(name).map_or(spelling.to_owned(), |unit| format!("{spelling} ({unit})"))
    }

    /// Adds some `rows` of a column of `source`: as numbers, if they all are and are not names, and otherwise as text.
    pub(super) fn copy(&mut self, source: &Table, name: &str, rows: impl Iterator<Item = usize> + Clone) {
        let cells = source.column(name).ok().filter(|_| !LABELS.contains(&name));
        match cells.and_then(|cells| rows.clone().map(|row| cells[row]).collect::<Option<Vec<f64>>>()) {
            Some(numbers) => self.number(&Self::header(source, name), numbers),
            None => {
                let texts = source.texts(name).unwrap_or_default();
                self.label(&Self::header(source, name), rows.map(|row| texts[row]));
            }
        }
    }

    pub(super) fn into_writer(self) -> Writer<'static> {
        Box::new(move |out| {
            let cells: Vec<Vec<&str>> =
                self.labels.iter().map(|column| column.1.iter().map(String::as_str).collect()).collect();
            let labels: Vec<_> = self
                .labels
                .iter()
                .zip(&cells)
                .map(|(column, cells)| (column.0.as_str(), cells.as_slice()))
                .collect();
            let numbers: Vec<_> =
                self.numbers.iter().map(|(name, cells)| (name.as_str(), cells.as_slice())).collect();
            write_labelled_table(out, &labels, &numbers)
        })
    }
}
