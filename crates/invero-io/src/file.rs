//! Reading files, and replacing them without ever leaving half of one.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use crate::{Error, Result, text};

/// Reads a file and parses it, naming the file in any error.
pub(crate) fn parse<T>(path: &Path, parse: impl FnOnce(&[u8]) -> Result<T>) -> Result<T> {
    fs::read(path).map_err(Error::from).and_then(|bytes| parse(&bytes)).map_err(|error| error.in_file(path))
}

/// Reads a text file in UTF-8, UTF-16 or Windows-1252, with any line endings, which become `\n`.
pub fn read_text(path: &Path) -> Result<String> {
    parse(path, text::decode)
}

/// A file that has been written under a temporary name. Dropping it discards it.
///
/// Stage all files of a result before committing any, and a failure leaves the earlier result intact.
#[derive(Debug)]
pub struct Staged {
    temporary: PathBuf,
    path: PathBuf,
}

impl Staged {
    /// Writes what is to become `path`.
    pub fn new(path: &Path, write: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<Self> {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let staged = Self {
            temporary: path.with_file_name(format!(".{name}.{}.part", std::process::id())),
            path: path.to_owned(),
        };
        let attempt = || {
            if path.is_dir() {
                return Err(std::io::Error::from(std::io::ErrorKind::IsADirectory).into());
            }
            let mut out = BufWriter::with_capacity(1 << 16, File::create(&staged.temporary)?);
            write(&mut out).and_then(|()| Ok(out.flush()?))
        };
        attempt().map_err(|error| error.in_file(path))?;
        Ok(staged)
    }

    /// Gives the file its name, replacing any that had it.
    pub fn commit(self) -> Result<()> {
        fs::rename(&self.temporary, &self.path).map_err(|error| Error::from(error).in_file(&self.path))
    }
}

impl Drop for Staged {
    fn drop(&mut self) {
        // After a commit there is nothing left to remove.
        _ = fs::remove_file(&self.temporary);
    }
}

/// Writes one file whole or not at all.
pub fn write_whole(path: &Path, content: &[u8]) -> Result<()> {
    Staged::new(path, |out| Ok(out.write_all(content)?))?.commit()
}
