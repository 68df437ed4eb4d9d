//! What all results have.

use std::io::Write;
use std::path::PathBuf;

use invero::io::{self, Staged};
use pyo3::prelude::*;

use crate::call;

/// The text of a result, its summary as JSON, and its warnings.
#[derive(IntoPyObject)]
pub struct Overview {
    text: String,
    summary: String,
    warnings: Vec<String>,
}

impl Overview {
    pub fn new(text: impl ToString, summary: impl ToString, warnings: &[String]) -> Self {
        Self { text: text.to_string(), summary: summary.to_string(), warnings: warnings.to_vec() }
    }
}

/// Writes one file, whole or not at all.
pub fn save(
    py: Python<'_>,
    path: PathBuf,
    content: impl Fn(&mut dyn Write) -> io::Result<()> + Send + 'static,
) -> PyResult<()> {
    call::write(py, move || Ok(Staged::new(&path, content)?.commit()?))
}
