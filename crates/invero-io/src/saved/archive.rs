//! Named arrays with a version.

use std::fmt::Display;
use std::io::Write;
use std::path::Path;

use invero_solvers::{Block, Vector, dense};

use crate::array::{Array, read_npz, write_npz};
use crate::error::{Error, Result, malformed};

const VERSION: &str = "format_version";

/// An array to write: its name, its shape, and its values column after column.
pub(super) type Entry<'a> = (&'a str, &'a [usize], &'a [f64]);

pub(super) fn write(out: &mut dyn Write, version: u32, arrays: &[Entry<'_>]) -> Result<()> {
    let stamp: Entry<'_> = (VERSION, &[], &[f64::from(version)]);
    write_npz(out, &[&[stamp], arrays].concat())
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
        let mut this = Self { kind, arrays: read_npz(path)? };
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

    pub fn vector(&mut self, name: &str) -> Result<Vector> {
        self.block(name).map(dense::as_vector)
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
