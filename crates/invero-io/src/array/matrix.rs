//! A real matrix in a file.

use std::ops::Range;
use std::path::Path;

use super::container::{Container, Format};
use super::numpy::NpyFile;
use super::tensor::Tensor;
use super::values::Array;
use crate::Result;
use crate::error::malformed;
use crate::table::{Rectangle, Table};

/// What a column of times or of row numbers may be called.
const COUNTERS: [&str; 8] = ["time", "times", "timestep", "step", "index", "row", "node", "id"];

/// An array in a file. A `.npy` file is read only as far as its columns are asked for.
pub struct ArrayFile {
    content: Content,
    others: Vec<String>,
    empty_rows: usize,
}

enum Content {
    OnDisk(NpyFile),
    InMemory(Array),
}

impl From<Array> for ArrayFile {
    fn from(array: Array) -> Self {
        Self::of(Content::InMemory(array))
    }
}

impl ArrayFile {
    /// Opens a file, whose format is told by its first bytes.
    ///
    /// In a file of named arrays, `name` chooses one; it can be left out if only one is more than a vector.
    pub fn open(path: &Path, name: Option<&str>) -> Result<Self> {
        let opened = match Format::of(path)? {
            Format::Npy => NpyFile::open(path).map(|file| Self::of(Content::OnDisk(file))),
            Format::Text => Self::of_text(Rectangle::read(path)?),
            _ => Self::chosen(Container::open(path)?, name),
        };
        opened.map_err(|error| error.in_file(path))
    }

    fn chosen(mut container: Container, name: Option<&str>) -> Result<Self> {
        let member = container.members.remove(container.choose(name)?);
        let others = if name.is_none() { container.names() } else { Vec::new() };
        match member.defect().or(Tensor::objection(&member.shape, member.is_complex)) {
            Some(reason) if others.is_empty() => malformed!("{} {reason}", member.title()),
            Some(reason) => {
                malformed!("{} {reason}. If one of {others:?} is meant, say which", member.title())
            }
            None => Ok(Self::from(member.into_tensor()?.into_array()?).among(&others)),
        }
    }

    /// The numbers of a table, as if they were read from its file.
    pub fn of_table(table: &Table) -> Result<Self> {
        Self::of_text(table.rectangle()?)
    }

    /// Refuses a column that its name and its rising values show to count the rows.
    pub(crate) fn of_text(Rectangle { rows, header, empty_rows, .. }: Rectangle) -> Result<Self> {
        for (j, name) in header.iter().enumerate() {
            let bare = bare_name(name);
            let is_counter = bare == "t" || COUNTERS.contains(&bare.to_lowercase().as_str());
            if is_counter && rows.len() > 1 && rows.is_sorted_by(|above, below| above[j] < below[j]) {
                malformed!(
                    "the column {name:?} holds times or an index, and would be taken for data; take it out"
                );
            }
        }
        Ok(Self { empty_rows, ..Array::of_rows(&rows)?.into() })
    }

    /// The same, as the one that was chosen among `others`.
    pub(crate) fn among(self, others: &[&str]) -> Self {
        Self { others: others.iter().map(|&name| name.to_owned()).collect(), ..self }
    }

    fn of(content: Content) -> Self {
        Self { content, others: Vec::new(), empty_rows: 0 }
    }

    /// The names of the other things in the file, if this array was chosen among them without being named.
    pub fn others(&self) -> &[String] {
        &self.others
    }

    /// The same with a row of NaN for each line of nothing but delimiters at the end of a text file.
    pub fn with_empty_rows(mut self) -> Self {
        if let (Content::InMemory(Array { rows, values, .. }), more @ 1..) =
            (&mut self.content, self.empty_rows)
        {
            let padded = values
                .chunks(*rows)
                .flat_map(|column| column.iter().copied().chain(std::iter::repeat_n(f64::NAN, more)));
            *values = padded.collect();
            *rows += more;
        }
        Self { empty_rows: 0, ..self }
    }

    /// The numbers of rows and of columns.
    pub fn shape(&self) -> (usize, usize) {
        match &self.content {
            Content::OnDisk(file) => file.shape(),
            Content::InMemory(array) => array.shape(),
        }
    }

    /// The same file with rows and columns exchanged.
    pub fn transposed(self) -> Self {
        let content = match self.content {
            Content::OnDisk(file) => Content::OnDisk(file.transposed()),
            Content::InMemory(Array { rows, columns, values }) => {
                let values = (0..rows * columns).map(|k| values[k % columns * rows + k / columns]).collect();
                Content::InMemory(Array { rows: columns, columns: rows, values })
            }
        };
        Self { others: self.others, ..Self::of(content) }
    }

    /// Reads some neighbouring columns.
    pub fn columns(&self, range: Range<usize>) -> Result<Array> {
        self.part(0..self.shape().0, range)
    }

    /// Reads some neighbouring rows of some neighbouring columns.
    pub fn part(&self, rows: Range<usize>, columns: Range<usize>) -> Result<Array> {
        let (height, width) = self.shape();
        for (range, count, what) in [(&rows, height, "rows"), (&columns, width, "columns")] {
            if range.start > range.end || range.end > count {
                malformed!("there are no {what} {range:?} among {count}");
            }
        }
        match &self.content {
            Content::OnDisk(file) => file.part(rows, columns),
            Content::InMemory(array) => {
                let parts: Vec<_> =
                    columns.clone().map(|j| &array.values[j * height..][rows.clone()]).collect();
                Array::new(rows.len(), columns.len(), parts.concat())
            }
        }
    }
}

/// The first word of a column's name, without its unit.
pub(crate) fn bare_name(name: &str) -> &str {
    name.split(['(', '[', '_', ' ']).next().unwrap_or_default()
}
