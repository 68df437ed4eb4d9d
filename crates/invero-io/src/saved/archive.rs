//! Named arrays with a version.

use std::fmt::Display;
use std::io::Write;
use std::path::Path;

use invero_solvers::{Block, DividedBlock, Vector, dense};

use crate::array::{Array, read_npz_but, write_archive, write_npy, write_npy_by_columns, write_npz};
use crate::error::{Error, Result, malformed};

const VERSION: &str = "format_version";

/// An array to write: its name, its shape, and its values column after column.
pub(super) type Entry<'a> = (&'a str, &'a [usize], &'a [f64]);

/// The same, with its own copies.
pub(super) type Owned = (String, Vec<usize>, Vec<f64>);

pub(super) fn borrowed(arrays: &[Owned]) -> Vec<Entry<'_>> {
    arrays.iter().map(|(name, shape, values)| (name.as_str(), shape.as_slice(), values.as_slice())).collect()
}

/// Names as the bytes of their lines.
pub(super) fn names_array<'a>(array: &str, names: impl Iterator<Item = &'a String>) -> Owned {
    let bytes: Vec<f64> = names.cloned().collect::<Vec<_>>().join("\n").bytes().map(f64::from).collect();
    (array.to_owned(), vec![bytes.len()], bytes)
}

pub(super) fn write(out: &mut dyn Write, version: u32, arrays: &[Entry<'_>]) -> Result<()> {
    let stamp: Entry<'_> = (VERSION, &[], &[f64::from(version)]);
    write_npz(out, &[&[stamp], arrays].concat())
}

/// The same with a `tall` block last, of which the first rank holds one column at a time. The other ranks hand over their rows,
/// and write nothing.
pub(super) fn write_with_tall(
    out: &mut dyn Write,
    version: u32,
    arrays: &[Entry<'_>],
    (name, tall): (&str, &DividedBlock),
) -> Result<()> {
    let stamp: Entry<'_> = (VERSION, &[], &[f64::from(version)]);
    let arrays = [&[stamp], arrays].concat();
    let (rows, columns) = tall.shape();
    let names = arrays.iter().map(|array| (array.0, array.2.len())).chain([(name, rows * columns)]);
    let written = tall.read_on_first(|column| {
        write_archive(out, names, |k, out| match arrays.get(k) {
            Some((_, shape, values)) => write_npy(out, shape, values.iter().copied()),
            None => write_npy_by_columns(out, [rows, columns], &|k| column(k).map_err(damaged)),
        })
    });
    written.map_err(damaged)?.unwrap_or(Ok(()))
}

/// The error for arrays that do not make what they should.
pub(super) fn damaged(cause: impl Display) -> Error {
    Error::Format(cause.to_string())
}

pub(super) struct Archive {
    /// What the file should be, for messages.
    kind: &'static str,
    arrays: Vec<(String, Array)>,
}

impl Archive {
    /// Checks that the version is from 1 to `newest`, and has `interpret` take the arrays.
    pub fn read<T>(
        path: &Path,
        kind: &'static str,
        newest: u32,
        interpret: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        Self::read_but(path, None, kind, newest, interpret)
    }

    /// The same without the array that is `left_out`.
    pub fn read_but<T>(
        path: &Path,
        left_out: Option<&str>,
        kind: &'static str,
        newest: u32,
        interpret: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let mut this = Self { kind, arrays: read_npz_but(path, left_out)? };
        let checked = this.number(VERSION).and_then(|version| {
            if !(1..=newest).any(|known| f64::from(known) == version) {
                malformed!("its format_version is {version}, but this program reads up to version {newest}");
            }
            interpret(&mut this)
        });
        checked.map_err(|error| error.in_file(path))
    }

    pub fn has(&self, name: &str) -> bool {
        self.arrays.iter().any(|array| array.0 == name)
    }

    pub fn block(&mut self, name: &str) -> Result<Block> {
        let Some(index) = self.arrays.iter().position(|array| array.0 == name) else {
            malformed!("it has no array {name:?}, so it is not {}", self.kind)
        };
        let array = self.arrays.swap_remove(index).1;
        Ok(Block::from_vec(array.shape().0, array.shape().1, array.into_values()))
    }

    /// All that have not been taken.
    pub fn take_blocks(&mut self) -> Vec<(String, Block)> {
        let names: Vec<String> = self.arrays.iter().map(|array| array.0.clone()).collect();
        names.into_iter().filter_map(|name| Some((name.clone(), self.block(&name).ok()?))).collect()
    }

    pub fn vector(&mut self, name: &str) -> Result<Vector> {
        self.block(name).map(dense::as_vector)
    }

    pub fn bytes(&mut self, name: &str) -> Result<Vec<u8>> {
        Ok(self.vector(name)?.iter().map(|&byte| byte as u8).collect())
    }

    /// What [`names_array`] has made.
    pub fn names(&mut self, name: &str) -> Result<Vec<String>> {
        Ok(String::from_utf8(self.bytes(name)?).map_err(damaged)?.lines().map(str::to_owned).collect())
    }

    pub fn number(&mut self, name: &str) -> Result<f64> {
        match self.block(name)?.as_slice() {
            &[number] => Ok(number),
            _ => malformed!("its {name} is not one number"),
        }
    }

    pub fn optional_number(&mut self, name: &str) -> Result<Option<f64>> {
        self.has(name).then(|| self.number(name)).transpose()
    }
}
