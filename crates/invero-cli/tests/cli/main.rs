//! The `invero` command, run as a user would.

mod analyses;
mod bad_input;
mod identify;
mod memory;
mod models;
mod options;
mod ranks;
mod reduce;
mod reference;
mod regularize;
mod released;
mod saved;
mod sensitivity;
mod shocks;
mod solvers;
mod stranger;

use std::path::{Path, PathBuf};
use std::process::Command;

use invero::io::Table;
use serde_json::Value;
use tempfile::TempDir;

fn case_folder(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../invero-case/templates").join(name)
}

fn expected_folder(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/expected").join(name)
}

/// A copy of an example case that a test may change. Results go to `out` inside it.
struct Case(TempDir);

struct Outcome {
    status: i32,
    text: String,
}

impl Case {
    fn new(name: &str) -> Self {
        Self::copy_of(&case_folder(name))
    }

    /// One of the inputs that once went wrong.
    fn fault(name: &str) -> Self {
        Self::copy_of(&Path::new(env!("CARGO_MANIFEST_DIR")).join("../invero-case/tests/faults").join(name))
    }

    fn copy_of(original: &Path) -> Self {
        let folder = tempfile::tempdir().unwrap();
        for entry in
            std::fs::read_dir(original).unwrap().map(Result::unwrap).filter(|entry| entry.path().is_file())
        {
            std::fs::copy(entry.path(), folder.path().join(entry.file_name())).unwrap();
        }
        Self(folder)
    }

    /// The case on a coarse box.
    fn small(name: &str) -> Self {
        Self::new(name).edit("case.toml", |text| {
            text.replace("[64, 64]", "[12, 12]")
                .replace("[32, 32]", "[8, 8]")
                .replace("[12, 12, 12]", "[3, 3, 3]")
        })
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn edit(self, name: &str, change: impl FnOnce(String) -> String) -> Self {
        std::fs::write(self.path(name), change(std::fs::read_to_string(self.path(name)).unwrap_or_default()))
            .unwrap();
        self
    }

    fn invoke(&self, words: &[&str], settings: &[&str]) -> Outcome {
        let mut command = Command::new(env!("CARGO_BIN_EXE_invero"));
        let output = command
            .current_dir(self.0.path())
            .args(words)
            .args(settings.iter().flat_map(|set| ["--set", set]))
            .output()
            .unwrap();
        Outcome {
            status: output.status.code().unwrap(),
            text: String::from_utf8([output.stdout, output.stderr].concat()).unwrap(),
        }
    }

    fn attempt(&self, settings: &[&str]) -> Outcome {
        self.invoke(&["run", "case.toml", "--out", "out"], settings)
    }

    /// The summary of a command that must succeed.
    fn succeed(&self, command: &str, settings: &[&str]) -> Value {
        let outcome = self.invoke(&[command, "case.toml", "--out", "out"], settings);
        assert_eq!(outcome.status, 0, "{settings:?}: {}", outcome.text);
        summary(&self.path("out"))
    }

    fn run(&self, settings: &[&str]) -> Value {
        self.succeed("run", settings)
    }
}

fn summary(folder: &Path) -> Value {
    serde_json::from_slice(&std::fs::read(folder.join("summary.json")).unwrap()).unwrap()
}

fn relative(found: &Value, expected: &Value) -> f64 {
    (found.as_f64().unwrap() / expected.as_f64().unwrap() - 1.0).abs()
}

/// The columns of `parameter.csv` that are there, of x, y, z, map, prior_std and posterior_std.
fn parameter_columns(folder: &Path) -> Vec<Vec<f64>> {
    let table = Table::read(&folder.join("parameter.csv"), &["x", "map"]).unwrap();
    let names =
        ["x", "y", "z", "map", "prior_std", "posterior_std"].into_iter().filter(|name| table.has(name));
    names.map(|name| table.column(name).unwrap().into_iter().flatten().collect()).collect()
}
