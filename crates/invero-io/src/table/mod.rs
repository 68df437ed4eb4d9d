//! Tables of numbers in delimited text.

mod number;
mod write;

use std::path::{Path, PathBuf};

use number::Readings;
pub use write::{write_labelled_table, write_table};

use crate::error::malformed;
use crate::{Error, Result, file, text};

const DELIMITERS: [u8; 5] = *b",;\t| ";

/// The header must be among this many first rows.
const HEADER_SEARCH: usize = 100;

/// A row that is not blank, with its line number.
#[derive(Clone, Debug)]
struct Row {
    line: usize,
    cells: Vec<String>,
}

/// A table with named columns.
///
/// The encoding, line endings, delimiter and decimal mark are detected. Lines above the header, a row of
/// units below it, blank rows and `#` comments are skipped. Names match whatever their letter case or a unit in brackets.
#[derive(Clone, Debug)]
pub struct Table {
    path: Option<PathBuf>,
    names: Vec<String>,
    /// The header's cells as they stand.
    header: Vec<String>,
    rows: Vec<Row>,
    /// Whether the decimal mark is a comma, if the file shows which it is.
    has_decimal_comma: Option<bool>,
    delimiter: u8,
}

fn split(text: &str, delimiter: u8) -> impl Iterator<Item = Row> {
    let mut builder = csv::ReaderBuilder::new();
    let reader = builder.delimiter(delimiter).has_headers(false).flexible(true).from_reader(text.as_bytes());
    reader.into_records().map_while(Result::ok).filter_map(move |record| {
        // A record's position is that of any empty lines before it.
        let position = record.position()?;
        let line = position.line() as usize
            + text.as_bytes()[position.byte() as usize..].iter().take_while(|&&byte| byte == b'\n').count();
        let cells = record.iter().filter(|cell| delimiter != b' ' || !cell.is_empty());
        let cells: Vec<String> = cells
            .map(|cell| {
                cell.trim_matches(|c: char| c.is_whitespace() || matches!(c, '"' | '\u{200b}' | '\u{feff}'))
                    .to_owned()
            })
            .collect();
        cells.iter().any(|cell| !cell.is_empty()).then_some(Row { line, cells })
    })
}

fn simplify(name: &str) -> String {
    name.trim_start_matches('#').split(['(', '[']).next().unwrap_or_default().trim().to_lowercase()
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
            row.cells.len() != names.len() || (required.contains(&names[0].as_str()) && !is_error)
        };
        let mut rows: Vec<Row> = split(&text, delimiter)
            .filter(|row| row.line > line && !is_comment(row) && !is_header(row))
            .collect();
        let wanted: Vec<usize> =
            (0..names.len()).filter(|&k| required.contains(&names[k].as_str())).collect();
        let is_unit = |cell: &String| {
            !cell.starts_with('#') && matches!(Readings::of(cell), Readings { point: None, comma: None })
        };
        if wanted.len() > 1
            && rows.first().is_some_and(|row| {
                wanted.iter().all(|&k| row.cells.get(k).is_some_and(|cell| !cell.is_empty() && is_unit(cell)))
            })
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
        Ok(Self { path: None, names, header, rows, has_decimal_comma, delimiter })
    }

    /// The table of these columns of text and of numbers, which have one length. A NaN is an empty cell, and
    /// the rows count as the lines from 1.
    pub fn from_columns(labels: &[(&str, &[&str])], columns: &[(&str, &[f64])]) -> Result<Self> {
        let length = write::common_length(labels, columns)?;
        let cell = |value: f64| if value.is_nan() { String::new() } else { format!("{value:e}") };
        let row = |k: usize| {
            let texts = labels.iter().map(|column| column.1[k].to_owned());
            Row { line: k + 1, cells: texts.chain(columns.iter().map(|column| cell(column.1[k]))).collect() }
        };
        let header = labels.iter().map(|column| column.0).chain(columns.iter().map(|column| column.0));
        Ok(Self {
            path: None,
            names: header.clone().map(simplify).collect(),
            header: header.map(str::to_owned).collect(),
            rows: (0..length).map(row).collect(),
            has_decimal_comma: Some(false),
            delimiter: b',',
        })
    }

    /// The unit that the header gives in brackets after a column's name, if it gives one.
    pub fn unit(&self, name: &str) -> Option<&str> {
        let cell = &self.header[self.names.iter().position(|other| other == name)?];
        let (_, rest) = cell.split_once(['(', '['])?;
        Some(rest.strip_suffix([')', ']'])?.trim()).filter(|unit| !unit.is_empty())
    }

    /// Whether there is a column of this name, given in lower case.
    pub fn has(&self, name: &str) -> bool {
        self.names.iter().any(|other| other == name)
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

    /// The numbers in a column, with `None` for an empty cell. NaN and infinities are errors.
    pub fn column(&self, name: &str) -> Result<Vec<Option<f64>>> {
        let read = || {
            let matching: Vec<usize> = (0..self.names.len()).filter(|&k| self.names[k] == name).collect();
            let [index] = matching[..] else {
                malformed!("there are {} columns named {name:?}, and one is needed", matching.len())
            };
            let number = |row: &Row| {
                row.cells
                    .get(index)
                    .filter(|cell| !cell.is_empty())
                    .map(|cell| self.finite(cell, row.line, name))
                    .transpose()
            };
            self.rows.iter().map(number).collect()
        };
        read().map_err(|error: Error| if let Some(path) = &self.path { error.in_file(path) } else { error })
    }

    fn finite(&self, cell: &str, line: usize, column: &str) -> Result<f64> {
        match self.number(cell, line, column)? {
            value if value.is_finite() => Ok(value),
            _ => malformed!("line {line}, column {column}: {cell:?} is not a finite number"),
        }
    }

    fn number(&self, cell: &str, line: usize, column: &str) -> Result<f64> {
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
fn decimal_mark<'a>(cells: impl Iterator<Item = &'a String>) -> Option<bool> {
    let mut seen = [false; 2];
    for readings in cells
        .map(|cell| Readings::of(cell))
        .filter(|readings| readings.point.is_some() != readings.comma.is_some())
    {
        seen[usize::from(readings.comma.is_some())] = true;
    }
    (seen[0] != seen[1]).then_some(seen[1])
}

/// Reads a rectangle of numbers, as its rows. Lines of text above it are skipped.
///
/// It may hold NaN. A line of nothing but delimiters is a row of NaN, unless no numbers follow.
pub fn read_matrix(path: &Path) -> Result<Vec<Vec<f64>>> {
    file::parse(path, |bytes| {
        let text = text::decode(bytes)?;
        let is_number = |word: &str| Readings::of(word).point.is_some();
        let is_empty_row =
            |line: &str| line.contains([',', ';']) && line.chars().all(|c| matches!(c, ',' | ';' | ' '));
        let is_text = |line: &str| {
            !is_empty_row(line)
                && !line.split([',', ';', '\t', ' ']).filter(|word| !word.is_empty()).all(is_number)
        };
        // A line that starts with a number is data, so a typing error in the first row is not skipped.
        let is_title = |line: &&str| {
            line.trim().is_empty()
                || is_text(line) && !line.trim().split([',', ';', '\t', ' ']).next().is_some_and(is_number)
        };
        let titles = text.lines().take_while(is_title).count();
        let body = || text.lines().skip(titles).filter(|line| !line.starts_with('#')).map(str::trim);
        // Spaces delimit unless they merely follow commas, which otherwise are decimal marks.
        let has = |mark: &str| body().any(|line| line.contains(mark));
        let delimiter = [(";", b';'), ("\t", b'\t'), (", ", b','), (" ", b' ')]
            .into_iter()
            .find(|mark| has(mark.0))
            .map_or(b',', |mark| mark.1);
        let rows: Vec<Row> = split(&text, delimiter)
            .filter(|row| row.line > titles && !row.cells[0].starts_with('#'))
            .collect();
        let has_decimal_comma = decimal_mark(rows.iter().flat_map(|row| &row.cells));
        let table =
            Table { path: None, names: Vec::new(), header: Vec::new(), rows, has_decimal_comma, delimiter };
        let width =
            |row: &Row| row.cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1);
        let numbers = |row: &Row| {
            if width(row) != width(&table.rows[0]) {
                malformed!(
                    "line {} has {} numbers, but the first row has {}",
                    row.line,
                    width(row),
                    width(&table.rows[0])
                );
            }
            (0..width(row)).map(|k| table.number(&row.cells[k], row.line, &(k + 1).to_string())).collect()
        };
        let mut rows = table
            .rows
            .iter()
            .map(|row| numbers(row).map(|numbers| (row.line, numbers)))
            .collect::<Result<Vec<(usize, Vec<f64>)>>>()?;
        let (last, count) = rows.last().map_or((0, 0), |row| (row.0, row.1.len()));
        let empty = (1..last).zip(text.lines()).skip(titles).filter(|line| is_empty_row(line.1));
        rows.extend(empty.map(|(line, _)| (line, vec![f64::NAN; count])));
        rows.sort_by_key(|row| row.0);
        Ok(rows.into_iter().map(|row| row.1).collect())
    })
}
