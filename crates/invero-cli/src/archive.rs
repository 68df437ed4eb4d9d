//! Reads the versioned `.npz` files that the program saves.

use std::path::Path;

use invero::io::array::{Array, read_npz};
use invero::prelude::{Block, Vector};
use invero::solvers::dense;

use crate::failure::{Context, Result, refuse};

/// The version of every saved `.npz` file.
const VERSION: f64 = 1.0;

/// The array that gives the version, for writing.
pub const STAMP: (&str, &[usize], &[f64]) = ("format_version", &[], &[VERSION]);

pub struct Archive {
    /// What the file should be, for messages.
    kind: &'static str,
    arrays: Vec<(String, Array)>,
}

impl Archive {
    /// Checks the version, and has `interpret` take the arrays.
    pub fn read<T>(
        path: &Path,
        kind: &'static str,
        interpret: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let mut this = Self { kind, arrays: read_npz(path)? };
        let checked = this.number(STAMP.0).and_then(|version| {
            if version != VERSION {
                refuse!("its format_version is {version}, but this program reads version {VERSION}");
            }
            interpret(&mut this)
        });
        checked.within(path.display())
    }

    pub fn block(&mut self, name: &str) -> Result<Block> {
        let Some(index) = self.arrays.iter().position(|array| array.0 == name) else {
            refuse!("it has no array {name:?}, so it is not {}", self.kind)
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
            _ => refuse!("its {name} is not one number"),
        }
    }
}
