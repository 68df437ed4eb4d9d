//! Dense arrays in NumPy, MATLAB, Matrix Market and text files, and sparse matrices in Matrix Market files.

mod market;
mod matlab;
mod numpy;
mod values;

use std::ops::Range;
use std::path::Path;

use market::read_entries;
#[cfg(feature = "sparse")]
pub use market::read_sparse;
use numpy::NpyFile;
pub use numpy::{read_npz, write_npy, write_npy_bytes, write_npz};

use crate::error::malformed;
use crate::table::Rectangle;
use crate::{Error, Result, file};
pub use values::Array;
use values::{Member, Unreadable};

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
    /// In an `.npz` or MATLAB file, `name` chooses the array; it can be left out if only one is more than a vector.
    pub fn open(path: &Path, name: Option<&str>) -> Result<Self> {
        let open = || {
            let mut start = Vec::new();
            std::io::Read::read_to_end(&mut std::io::Read::take(std::fs::File::open(path)?, 20), &mut start)?;
            Ok(start)
        };
        let start = open().map_err(|error: Error| error.in_file(path))?;
        let starts_with = |mark: &[u8]| start.starts_with(mark);
        let opened = if starts_with(numpy::MAGIC) {
            NpyFile::open(path).map(|file| Self::of(Content::OnDisk(file)))
        } else if starts_with(b"PK") && path.extension().is_none_or(|extension| extension != "xlsx") {
            choose(numpy::read_members(path)?, name)
        } else if starts_with(b"MATLAB") {
            choose(file::parse(path, matlab::parse)?, name)
        } else if matlab::is_version_4(&start) {
            choose(file::parse(path, matlab::parse_version_4)?, name)
        } else if start.windows(2).any(|pair| pair == b"%%") {
            read_entries(path)?.to_array().map(Self::from)
        } else {
            of_text(Rectangle::read(path)?)
        };
        opened.map_err(|error| error.in_file(path))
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

/// Refuses a column that its name and its rising values show to count the rows.
fn of_text(Rectangle { rows, header, empty_rows }: Rectangle) -> Result<ArrayFile> {
    for (j, name) in header.iter().enumerate() {
        let bare = name.split(['(', '[', '_', ' ']).next().unwrap_or_default();
        let is_counter = bare == "t" || COUNTERS.contains(&bare.to_lowercase().as_str());
        if is_counter && rows.len() > 1 && rows.is_sorted_by(|above, below| above[j] < below[j]) {
            malformed!(
                "the column {name:?} holds times or an index, and would be taken for data; take it out. Snapshots must be evenly spaced in time"
            );
        }
    }
    let columns = rows.first().map_or(0, Vec::len);
    let array = Array::new(
        rows.len(),
        columns,
        (0..columns).flat_map(|j| rows.iter().map(move |row| row[j])).collect(),
    )?;
    Ok(ArrayFile { empty_rows, ..array.into() })
}

/// The array called `name`, or else the only matrix, unless something larger could not be read.
fn choose(mut members: Vec<Member>, name: Option<&str>) -> Result<ArrayFile> {
    let mut names: Vec<String> = members.iter().map(|member| member.name.clone()).collect();
    let readable =
        || members.iter().enumerate().filter_map(|(k, member)| Some((k, member.content.as_ref().ok()?)));
    let is_alone = readable().count() == 1;
    let matrices: Vec<_> =
        readable().filter(|(_, array)| is_alone || array.rows.min(array.columns) > 1).collect();
    let largest = matrices.iter().map(|(_, array)| array.values.len()).max().unwrap_or(0);
    let is_larger = |member: &Member| {
        member.content.as_ref().is_err_and(|own| own.entries > largest || members.len() == 1)
    };
    let index = match (name, members.iter().position(is_larger), &matrices[..]) {
        (Some(name), ..) => match names.iter().position(|own| own == name) {
            Some(index) => index,
            None => malformed!("there is no real array named {name:?}; there are {names:?}"),
        },
        (None, Some(index), _) | (None, None, &[(index, _)]) => index,
        (None, None, _) if names.is_empty() => malformed!("the file holds no arrays"),
        (None, None, _) => malformed!("say which of the arrays {names:?} is meant"),
    };
    let own = names.remove(index);
    match members.swap_remove(index).content {
        Ok(array) => {
            Ok(ArrayFile { others: if name.is_none() { names } else { Vec::new() }, ..array.into() })
        }
        Err(Unreadable { reason, .. }) if names.is_empty() || name.is_some() => {
            malformed!("the array {own:?} {reason}")
        }
        Err(Unreadable { reason, .. }) => {
            malformed!("the array {own:?} {reason}. If one of {names:?} is meant, say which")
        }
    }
}
