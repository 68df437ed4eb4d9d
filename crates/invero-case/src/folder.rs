//! A folder of results, whose files are replaced all together or not at all.

use std::io::Write;
use std::path::{Path, PathBuf};

use invero_io::{self as io, Staged};
use invero_solvers::Team;

use crate::error::{Blame, Result};

pub const PARAMETER: &str = "parameter.csv";
pub const UNKNOWNS: &str = "unknowns.csv";
pub const FIT: &str = "fit.csv";
pub const FIELDS: &str = "fields.vtu";
pub const POSTERIOR: &str = "posterior.npz";
pub const PLACEMENT: &str = "placement.csv";
pub const DRAWS: &str = "chains.json";
pub const CHAINS: &str = "chains.npz";
pub const CHECKPOINT: &str = "checkpoint.npz";
pub const BASIS: &str = "basis.npy";
pub const MODEL: &str = "model.npz";
pub const PREDICTION: &str = "prediction.npy";
pub const REPORT: &str = "report.html";
pub const SUMMARY: &str = "summary.json";

/// What fills one file.
pub type Writer<'a> = Box<dyn Fn(&mut dyn Write) -> io::Result<()> + 'a>;

/// A folder that only the first rank of a team writes to.
#[derive(Clone)]
pub struct Folder {
    path: PathBuf,
    team: Team,
}

impl Folder {
    pub fn new(path: &Path, team: &Team) -> Self {
        Self { path: path.to_owned(), team: team.clone() }
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.path.join(name)
    }

    pub fn is_written_here(&self) -> bool {
        self.team.rank() == 0
    }

    /// Waits for every rank, as before a file that they have all read is replaced.
    pub fn meet(&self) -> Result<()> {
        Ok(self.team.gather(0_usize).map(drop)?)
    }

    fn make(&self) -> Result<()> {
        let made = std::fs::create_dir_all(&self.path).map_err(io::Error::from);
        made.within(format_args!("cannot make the folder {}", self.path.display()))
    }

    /// Makes the folder, and finds out now rather than after the solve whether it can take these files.
    pub fn prepare(&self, names: &[&str]) -> Result<()> {
        if self.is_written_here() {
            self.make()?;
            for path in names.iter().map(|name| self.file(name)) {
                Staged::clear_leftovers(&path);
                Staged::new(&path, |out| Ok(out.write_all(b" ")?)).within("cannot write the results")?;
            }
        }
        self.meet()
    }

    /// Writes all of the files, and only then replaces the earlier ones.
    pub fn commit<'a>(&self, files: impl IntoIterator<Item = (&'a str, Writer<'a>)>) -> Result<()> {
        if !self.is_written_here() {
            return Ok(());
        }
        self.make()?;
        let staged = files.into_iter().map(|(name, write)| Staged::new(&self.file(name), write));
        Ok(staged.collect::<io::Result<Vec<_>>>()?.into_iter().try_for_each(Staged::commit)?)
    }

    /// Replaces one file that a run keeps as it goes.
    pub fn keep(&self, name: &str, write: impl Fn(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        self.commit([(name, Box::new(write) as Writer<'_>)])
    }

    /// Renames `x.npz` of an earlier run to `x.previous.npz`. Returns the new name if there was such a file.
    pub fn set_aside(&self, name: &str) -> Option<String> {
        let aside = name.replace(".npz", ".previous.npz");
        (self.is_written_here() && std::fs::rename(self.file(name), self.file(&aside)).is_ok())
            .then_some(aside)
    }

    pub fn remove(&self, name: &str) {
        if self.is_written_here() {
            _ = std::fs::remove_file(self.file(name));
        }
    }
}
