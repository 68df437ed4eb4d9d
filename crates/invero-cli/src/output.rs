//! What the commands share in writing their results.

use std::io::Write;
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use invero::io::array::write_npz;
use invero::io::plot::Report;
pub use invero::io::plot::rounded;
use invero::io::{self, Staged};
use serde::Serialize;
use serde_json::{Value, json};

use crate::archive::STAMP;
use crate::failure::{Context, Result};
use crate::ranks;

/// The version of the files' layout.
pub const FORMAT_VERSION: u32 = 1;

/// Held while results take their names, so that Ctrl-C cannot leave some of them new and others old.
pub static COMMITTING: Mutex<()> = Mutex::new(());

pub type Writer<'a> = Box<dyn Fn(&mut dyn Write) -> io::Result<()> + 'a>;

pub fn as_json(value: &Value) -> Writer<'_> {
    Box::new(move |out| Ok(writeln!(out, "{value:#}")?))
}

pub fn as_text(text: &str) -> Writer<'_> {
    Box::new(move |out| Ok(out.write_all(text.as_bytes())?))
}

/// Writes all of the files, and only then replaces the earlier ones.
pub fn commit<'a>(folder: &Path, files: impl Iterator<Item = (&'a str, Writer<'a>)>) -> Result<()> {
    let staged = files
        .filter(|_| ranks::is_first())
        .map(|(name, write)| Staged::new(&folder.join(name), write))
        .collect::<io::Result<Vec<_>>>()?;
    let _whole = COMMITTING.lock().unwrap_or_else(PoisonError::into_inner);
    Ok(staged.into_iter().try_for_each(Staged::commit)?)
}

/// Makes the folder, and finds out now rather than after the solve whether it can be written to.
pub fn prepare(folder: &Path, files: &[&str]) -> Result<()> {
    if !ranks::is_first() {
        return ranks::meet();
    }
    std::fs::create_dir_all(folder)
        .map_err(io::Error::from)
        .within(format_args!("cannot make the folder {}", folder.display()))?;
    files.iter().try_for_each(|name| {
        Staged::clear_leftovers(&folder.join(name));
        Staged::new(&folder.join(name), |out| Ok(out.write_all(b" ")?))
            .map(drop)
            .within("cannot write the results")
    })?;
    ranks::meet()
}

/// Replaces one `.npz` file that a run keeps as it goes.
pub fn keep(path: &Path, arrays: &[(&str, &[usize], &[f64])]) -> Result<()> {
    if ranks::is_first() {
        Staged::new(path, |out| write_npz(out, &[&[STAMP], arrays].concat()))?.commit()?;
    }
    Ok(())
}

/// Renames such a file of an earlier run. Returns whether there was one.
pub fn set_aside(path: &Path, name: &str) -> bool {
    ranks::is_first() && std::fs::rename(path, path.with_file_name(name)).is_ok()
}

/// Leaves out the keys that the case did not set and that have no default.
pub fn without_nulls(value: Value) -> Value {
    let Value::Object(entries) = value else { return value };
    entries
        .into_iter()
        .filter(|entry| !entry.1.is_null())
        .map(|(key, value)| (key, without_nulls(value)))
        .collect()
}

/// Each value beside its number, counted from 1.
pub fn numbered(values: &[f64]) -> impl Iterator<Item = (f64, f64)> + '_ {
    (1..).map(f64::from).zip(values.iter().copied())
}

/// Ends a report with every setting of the case, a row per table.
pub fn settings_table(report: &mut Report, case: &impl Serialize) {
    report.section(
        "Settings",
        &format!("What Invero {} used. Keys that are not listed were left to it.", env!("CARGO_PKG_VERSION")),
    );
    let settings = without_nulls(json!(case));
    let tables = settings
        .as_object()
        .into_iter()
        .flatten()
        .filter_map(|(name, keys)| Some((name, keys.as_object().filter(|keys| !keys.is_empty())?)));
    report.table(
        &[],
        tables.map(|(name, keys)| {
            [
                format!("[{name}]"),
                keys.iter().map(|(key, value)| format!("{key} = {value}")).collect::<Vec<_>>().join(", "),
            ]
        }),
    );
}

/// The outline of the histogram of some samples, with an area of 1.
pub fn density(samples: &[f64]) -> Vec<(f64, f64)> {
    let (low, high) = samples.iter().fold((f64::MAX, f64::MIN), |(low, high), &x| (low.min(x), high.max(x)));
    if !(high > low) {
        return Vec::new();
    }
    let mut counts = vec![0.0; samples.len().isqrt().clamp(2, 40)];
    let (bins, width) = (counts.len(), (high - low) / counts.len() as f64);
    samples.iter().for_each(|x| counts[(((x - low) / width) as usize).min(bins - 1)] += 1.0);
    let tops = (0..bins).flat_map(|k| {
        [k, k + 1].map(|edge| (low + edge as f64 * width, counts[k] / (width * samples.len() as f64)))
    });
    [(low, 0.0)].into_iter().chain(tops).chain([(high, 0.0)]).collect()
}
