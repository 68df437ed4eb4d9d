//! Tables of numbers in delimited text.

mod matrix;
mod number;
mod rows;
mod write;

use std::path::{Path, PathBuf};

pub(crate) use matrix::Rectangle;
pub use matrix::read_matrix;
pub(crate) use number::plain_number;
use number::{Notation, Readings, decimal_mark, is_absent};
use rows::{Row, split};
pub use write::{write_labelled_table, write_table};

use crate::error::malformed;
use crate::{Error, Result, file, text};

const DELIMITERS: [u8; 5] = *b",;\t| ";

/// The header must be among this many first rows.
const HEADER_SEARCH: usize = 100;

/// What a spreadsheet's last rows may be called.
const TOTALS: [&str; 6] = ["total", "totals", "sum", "mean", "average", "grand total"];

/// A table with named columns.
///
/// The encoding, line endings, delimiter and decimal mark are detected. Lines above the header, a row of
/// units below it, blank rows, `#` comments and totals at the end are skipped. Names match whatever their letter case or a unit in brackets.
#[derive(Clone, Debug)]
pub struct Table {
    path: Option<PathBuf>,
    names: Vec<String>,
    /// The header's cells as they stand.
    header: Vec<String>,
    rows: Vec<Row>,
    /// The lines that have numbers where the rows have them, but are comments or totals.
    ignored_lines: Vec<usize>,
    notation: Notation,
}

fn without_unit(name: &str) -> &str {
    name.trim_start_matches('#').split(['(', '[']).next().unwrap_or_default().trim()
}

fn simplify(name: &str) -> String {
    without_unit(name).to_lowercase()
}

/// Refuses a quoted cell that has swallowed rows of `text`. One that merely holds several lines of a note is fine.
fn check_quotes(
    text: &str,
    rows: &[Row],
    delimiter: u8,
    has_numbers: &dyn Fn(&[String]) -> bool,
) -> Result<()> {
    if !text.contains('"') {
        return Ok(());
    }
    let lines: Vec<&str> = text.lines().collect();
    let is_row = |line: &&str| split(&line.replace('"', ""), delimiter).any(|row| has_numbers(&row.cells));
    for row in rows.iter().filter(|row| row.breaks > 0) {
        let own = usize::from(has_numbers(&row.cells));
        if lines.iter().skip(row.line - 1).take(row.breaks + 1).filter(|line| is_row(line)).count() > own {
            malformed!(
                "line {} has a quotation mark that is not closed, and would hide rows of the table",
                row.line
            );
        }
    }
    Ok(())
}

impl Table {
    /// Reads the table whose header has all of the `required` names, which are in lower case.
    pub fn read(path: &Path, required: &[&str]) -> Result<Self> {
        file::parse(path, |bytes| Self::parse(bytes, required))
            .map(|table| Self { path: Some(path.to_owned()), ..table })
    }

    /// The same from the bytes of a file.
    pub fn parse(bytes: &[u8], required: &[&str]) -> Result<Self> {
        let text = text::decode(bytes)?;
        let mut best: Option<(usize, u8, usize, Vec<String>)> = None;
        for delimiter in DELIMITERS {
            for row in split(&text, delimiter).take(HEADER_SEARCH) {
                let header: Vec<String> =
                    row.cells.into_iter().filter(|cell| delimiter != b' ' || cell != "#").collect();
                let names: Vec<String> = header.iter().map(|cell| simplify(cell)).collect();
                let found = required.iter().filter(|&&name| names.iter().any(|other| other == name)).count();
                if best.as_ref().is_none_or(|best| found > best.0) {
                    best = Some((found, delimiter, row.line, header));
                }
            }
        }
        let Some((_, delimiter, line, header)) = best else { malformed!("the file is empty") };
        let names: Vec<String> = header.iter().map(|cell| simplify(cell)).collect();
        if let Some(missing) = required.iter().find(|&&name| !names.iter().any(|other| other == name)) {
            malformed!(
                "there is no column {missing:?}: a header must name {required:?}, but line {line} has {names:?}"
            );
        }
        let is_header = |row: &Row| row.cells.iter().map(|cell| simplify(cell)).eq(names.iter().cloned());
        // Neither a well called "#3" nor a spreadsheet's "#DIV/0!" is a comment.
        let is_comment = |row: &Row| {
            let Some(rest) = row.cells[0].strip_prefix('#') else { return false };
            let is_error = rest.starts_with(|c: char| c.is_uppercase() || c == '#');
            rest.starts_with(' ')
                || row.cells.len() != names.len()
                || (required.contains(&names[0].as_str()) && !is_error)
        };
        let wanted: Vec<usize> =
            (0..names.len()).filter(|&k| required.contains(&names[k].as_str())).collect();
        let has_numbers = |cells: &[String]| {
            let is_number = |cell: &String| Readings::is_number(cell.trim_start_matches(['#', ' ']));
            !wanted.is_empty() && wanted.iter().all(|&k| cells.get(k).is_some_and(is_number))
        };
        let mut below: Vec<Row> = split(&text, delimiter).filter(|row| row.line >= line).collect();
        check_quotes(&text, &below, delimiter, &has_numbers)?;
        below.retain(|row| row.line > line && !is_header(row));
        let (comments, mut rows): (Vec<Row>, Vec<Row>) = below.into_iter().partition(is_comment);
        let mut ignored_lines: Vec<usize> =
            comments.iter().filter(|row| has_numbers(&row.cells)).map(|row| row.line).collect();
        let is_total =
            |row: &mut Row| TOTALS.contains(&row.cells[0].trim_end_matches(':').to_lowercase().as_str());
        while let Some(row) = rows.pop_if(is_total) {
            ignored_lines.push(row.line);
        }
        ignored_lines.sort_unstable();
        let is_unit =
            |cell: &String| !cell.starts_with('#') && !is_absent(cell) && !Readings::is_number(cell);
        // A table that needs only a column of names shows its units by the numbers below them.
        let measured: Vec<usize> = match rows.get(1) {
            Some(second) if wanted.len() == 1 => (0..second.cells.len())
                .filter(|&k| k != wanted[0] && Readings::is_number(&second.cells[k]))
                .collect(),
            _ => wanted.clone(),
        };
        if measured.len() > 1
            && rows.first().is_some_and(|row| measured.iter().all(|&k| row.cells.get(k).is_some_and(is_unit)))
        {
            rows.remove(0);
        }
        let width = names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
        if let Some(row) = rows.iter().find(|row| row.cells.iter().skip(width).any(|cell| !cell.is_empty())) {
            let hint =
                if delimiter == b',' { "; decimal commas need semicolons between the columns" } else { "" };
            malformed!("line {} has {} cells, but the header has {width}{hint}", row.line, row.cells.len());
        }
        if let [.., before, last] = &rows[..]
            && last.cells.len() < before.cells.len().min(width)
            && !text.ends_with('\n')
            && wanted.iter().any(|&k| k >= last.cells.len())
        {
            malformed!("line {} ends before its last column, so the file seems to be cut short", last.line);
        }
        let has_decimal_comma =
            decimal_mark(rows.iter().flat_map(|row| wanted.iter().filter_map(|&k| row.cells.get(k))));
        Ok(Self {
            path: None,
            names,
            header,
            rows,
            ignored_lines,
            notation: Notation { has_decimal_comma, delimiter },
        })
    }

    /// The table of these columns of text and of numbers, which have one length. A NaN is an empty cell, and
    /// the rows count as the lines from 1.
    pub fn from_columns(labels: &[(&str, &[&str])], columns: &[(&str, &[f64])]) -> Result<Self> {
        let length = write::common_length(labels, columns)?;
        let cell = |value: f64| if value.is_nan() { String::new() } else { format!("{value:e}") };
        let row = |k: usize| {
            let texts = labels.iter().map(|column| column.1[k].to_owned());
            Row {
                line: k + 1,
                breaks: 0,
                cells: texts.chain(columns.iter().map(|column| cell(column.1[k]))).collect(),
            }
        };
        let header = labels.iter().map(|column| column.0).chain(columns.iter().map(|column| column.0));
        Ok(Self {
            path: None,
            names: header.clone().map(simplify).collect(),
            header: header.map(str::to_owned).collect(),
            rows: (0..length).map(row).collect(),
            ignored_lines: Vec::new(),
            notation: Notation { has_decimal_comma: Some(false), delimiter: b',' },
        })
    }

    /// The unit that the header gives in brackets after a column's name, if it gives one.
    pub fn unit(&self, name: &str) -> Option<&str> {
        let cell = &self.header[self.names.iter().position(|other| other == name)?];
        let (_, rest) = cell.split_once(['(', '['])?;
        Some(rest.strip_suffix([')', ']'])?.trim()).filter(|unit| !unit.is_empty())
    }

    /// A column's name in the header's own letter case, without its unit.
    pub fn spelling(&self, name: &str) -> Option<&str> {
        Some(without_unit(&self.header[self.names.iter().position(|other| other == name)?]))
    }

    /// Whether there is a column of this name, given in lower case.
    pub fn has(&self, name: &str) -> bool {
        self.names.iter().any(|other| other == name)
    }

    /// The name of each column, in lower case and without its unit.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// The lines that look like rows but were left out, since they are comments or totals.
    pub fn ignored_lines(&self) -> &[usize] {
        &self.ignored_lines
    }

    /// The line of the file that each row is on, counted from 1.
    pub fn lines(&self) -> Vec<usize> {
        self.rows.iter().map(|row| row.line).collect()
    }

    /// The cells of a column as text, if there is such a column.
    pub fn texts(&self, name: &str) -> Option<Vec<&str>> {
        let index = self.names.iter().position(|other| other == name)?;
        Some(self.rows.iter().map(|row| row.cells.get(index).map_or("", String::as_str)).collect())
    }

    /// All columns as numbers, with NaN for an empty cell.
    pub(crate) fn rectangle(&self) -> Result<Rectangle> {
        let number = |row: &Row, k: usize| match row.cells.get(k).filter(|cell| !is_absent(cell)) {
            Some(cell) => self.finite(cell, row.line, &self.names[k]),
            None => Ok(f64::NAN),
        };
        let rows = self.rows.iter().map(|row| (0..self.names.len()).map(|k| number(row, k)).collect());
        Ok(Rectangle {
            rows: rows.collect::<Result<_>>()?,
            header: self.header.clone(),
            ..Rectangle::default()
        })
    }

    /// The numbers in a column, with `None` for a cell that is empty, `NA` or `n/a`. NaN and infinities are errors.
    pub fn column(&self, name: &str) -> Result<Vec<Option<f64>>> {
        let read = || {
            let matching: Vec<usize> = (0..self.names.len()).filter(|&k| self.names[k] == name).collect();
            let [index] = matching[..] else {
                malformed!("there are {} columns named {name:?}, and one is needed", matching.len())
            };
            let number = |row: &Row| {
                row.cells
                    .get(index)
                    .filter(|cell| !is_absent(cell))
                    .map(|cell| self.finite(cell, row.line, name))
                    .transpose()
            };
            self.rows.iter().map(number).collect()
        };
        read().map_err(|error: Error| if let Some(path) = &self.path { error.in_file(path) } else { error })
    }

    fn finite(&self, cell: &str, line: usize, column: &str) -> Result<f64> {
        match self.notation.number(cell, line, column)? {
            value if value.is_finite() => Ok(value),
            _ => malformed!("line {line}, column {column}: {cell:?} is not a finite number"),
        }
    }
}
