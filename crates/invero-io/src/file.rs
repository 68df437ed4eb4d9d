//! Reading files, and replacing them without ever leaving half of one.

use std::fs::{self, File};
use std::io::{BufWriter, Read, Write};
use std::path::{Path, PathBuf};

use crate::error::malformed;
use crate::{Error, Result, text};

/// The most bytes of a file that is read whole: 8 GiB.
const MOST_BYTES: u64 = 1 << 33;

/// The same for a pipe or a device, whose length is not known beforehand.
const MOST_STREAMED: u64 = 1 << 28;

fn read(path: &Path, most: u64) -> Result<Vec<u8>> {
    let file = File::open(path)?;
    let about = file.metadata()?;
    let mut bytes = Vec::new();
    let most = if about.is_file() { most } else { most.min(MOST_STREAMED) };
    if about.len() <= most {
        bytes.try_reserve_exact(about.len() as usize).map_err(std::io::Error::from)?;
        file.take(most + 1).read_to_end(&mut bytes)?;
    }
    if about.len().max(bytes.len() as u64) > most {
        malformed!("the file is larger than the limit of {} MiB", most >> 20);
    }
    Ok(bytes)
}

/// Reads a file and parses it, naming the file in any error.
pub(crate) fn parse<T>(path: &Path, parse: impl FnOnce(&[u8]) -> Result<T>) -> Result<T> {
    read(path, MOST_BYTES).and_then(|bytes| parse(&bytes)).map_err(|error| error.in_file(path))
}

/// Reads a text file of up to `most_bytes`, in UTF-8, UTF-16 or Windows-1252. Its line endings become `\n`.
pub fn read_text(path: &Path, most_bytes: u64) -> Result<String> {
    read(path, most_bytes).and_then(|bytes| text::decode(&bytes)).map_err(|error| error.in_file(path))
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
            write(&mut out)?;
            out.flush()?;
            // Otherwise a power cut could leave the new name on an empty file.
            Ok::<(), Error>(out.get_ref().sync_data()?)
        };
        attempt().map_err(|error| error.in_file(path))?;
        Ok(staged)
    }

    /// Removes the temporary files for `path` that killed programs have left.
    pub fn clear_leftovers(path: &Path) {
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let start = format!(".{}.", path.file_name().unwrap_or_default().to_string_lossy());
        for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
            let name = entry.file_name().to_string_lossy().into_owned();
            if name
                .strip_prefix(&start)
                .and_then(|rest| rest.strip_suffix(".part"))
                .is_some_and(|id| id.parse::<u32>().is_ok())
            {
                _ = fs::remove_file(entry.path());
            }
        }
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
