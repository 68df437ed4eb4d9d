//! Dense arrays in NumPy, MATLAB 5, Matrix Market and text files, and sparse matrices in Matrix Market files.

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
use crate::{Error, Result, file, read_matrix};
pub use values::Array;
use values::{MOST_ENTRIES, decoder};

/// An array in a file. A `.npy` file is read only as far as its columns are asked for.
pub struct ArrayFile(Content);

enum Content {
    OnDisk(NpyFile),
    InMemory(Array),
}

impl From<Array> for ArrayFile {
    fn from(array: Array) -> Self {
        Self(Content::InMemory(array))
    }
}

impl ArrayFile {
    /// Opens a file, whose format is told by its first bytes.
    ///
    /// In an `.npz` or MATLAB file, `name` chooses the array; it can be left out if only one is more than a vector.
    pub fn open(path: &Path, name: Option<&str>) -> Result<Self> {
        let open = || {
            let mut start = Vec::new();
            std::io::Read::read_to_end(&mut std::io::Read::take(std::fs::File::open(path)?, 16), &mut start)?;
            Ok(start)
        };
        let start = open().map_err(|error: Error| error.in_file(path))?;
        let starts_with = |mark: &[u8]| start.starts_with(mark);
        let array = if starts_with(numpy::MAGIC) {
            return NpyFile::open(path)
                .map(|file| Self(Content::OnDisk(file)))
                .map_err(|error| error.in_file(path));
        } else if starts_with(b"PK") && path.extension().is_none_or(|extension| extension != "xlsx") {
            choose(read_npz(path)?, name).map_err(|error| error.in_file(path))?
        } else if starts_with(b"MATLAB") {
            file::parse(path, |bytes| choose(matlab::parse(bytes)?, name))?
        } else if start.windows(2).any(|pair| pair == b"%%") {
            read_entries(path)?.to_array().map_err(|error| error.in_file(path))?
        } else {
            let rows = read_matrix(path)?;
            let columns = rows.first().map_or(0, Vec::len);
            Array::new(
                rows.len(),
                columns,
                (0..columns).flat_map(|j| rows.iter().map(move |row| row[j])).collect(),
            )?
        };
        Ok(Self(Content::InMemory(array)))
    }

    /// The numbers of rows and of columns.
    pub fn shape(&self) -> (usize, usize) {
        match &self.0 {
            Content::OnDisk(file) => file.shape(),
            Content::InMemory(array) => array.shape(),
        }
    }

    /// The same file with rows and columns exchanged.
    pub fn transposed(self) -> Self {
        Self(match self.0 {
            Content::OnDisk(file) => Content::OnDisk(file.transposed()),
            Content::InMemory(Array { rows, columns, values }) => {
                let values = (0..rows * columns).map(|k| values[k % columns * rows + k / columns]).collect();
                Content::InMemory(Array { rows: columns, columns: rows, values })
            }
        })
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
        match &self.0 {
            Content::OnDisk(file) => file.part(rows, columns),
            Content::InMemory(array) => {
                let parts: Vec<_> =
                    columns.clone().map(|j| &array.values[j * height..][rows.clone()]).collect();
                Array::new(rows.len(), columns.len(), parts.concat())
            }
        }
    }
}

fn choose(mut arrays: Vec<(String, Array)>, name: Option<&str>) -> Result<Array> {
    let is_wanted = |(own, array): &(String, Array)| {
        name.map_or(arrays.len() == 1 || array.rows.min(array.columns) > 1, |name| own == name)
    };
    let wanted: Vec<usize> = (0..arrays.len()).filter(|&k| is_wanted(&arrays[k])).collect();
    let names: Vec<&str> = arrays.iter().map(|array| array.0.as_str()).collect();
    match (&wanted[..], name) {
        (&[index], _) => Ok(arrays.swap_remove(index).1),
        (_, Some(name)) => malformed!("there is no real array named {name:?}; there are {names:?}"),
        (_, None) => malformed!("say which of the real arrays {names:?} is meant"),
    }
}
