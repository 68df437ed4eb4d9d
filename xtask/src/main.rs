//! Chores of the workspace, run as `cargo xtask`.

mod bench;
mod book;
mod chart;
mod gallery;
mod imports;
mod install;
mod kernels;
mod layers;
mod mcmc;
mod multigrid;
mod ranks;
mod reduction;
mod resistivity;

use std::path::Path;
use std::process::{Command, ExitCode, Stdio};

use clap::Parser;

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

#[derive(Parser)]
#[command(name = "cargo xtask")]
enum Task {
    /// Time Invero beside its peers on the same problems
    Bench(bench::Options),
    /// Build the manual in target/book, and check its links; it needs mdbook
    Book,
    /// Draw the first table of the benchmarks as docs/speed.svg
    Chart,
    /// What mdbook calls to set the formulas
    #[command(hide = true)]
    Formulas {
        /// With these it asks whether its renderer is supported
        question: Vec<String>,
    },
    /// Remake the pictures of the gallery; it needs rsvg-convert, pngquant and the font DejaVu Sans
    Gallery(gallery::Options),
    /// Install the command from git and from packed crates, outside the checkout, and run it
    Install,
    /// Check that the crates keep to their layers
    Layers,
}

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("xtask is inside the workspace")
}

fn cargo() -> Command {
    let mut command = Command::new(std::env::var_os("CARGO").unwrap_or_else(|| "cargo".into()));
    command.current_dir(root());
    command
}

/// Runs a command, and returns what it printed.
fn output(command: &mut Command) -> Result<String> {
    let output = command
        .stderr(Stdio::inherit())
        .output()
        .map_err(|cause| format!("cannot start {command:?}: {cause}"))?;
    if !output.status.success() {
        return Err(format!("{command:?} ended with {}", output.status).into());
    }
    Ok(String::from_utf8(output.stdout)?)
}

/// Runs a command, and returns the JSON on its last line.
fn printed(command: &mut Command) -> Result<serde_json::Value> {
    Ok(serde_json::from_str(output(command)?.lines().last().unwrap_or_default())?)
}

fn number(value: &serde_json::Value) -> f64 {
    value.as_f64().unwrap_or(f64::NAN)
}

fn metadata() -> Result<serde_json::Value> {
    Ok(serde_json::from_str(&output(cargo().args(["metadata", "--no-deps", "--format-version=1"]))?)?)
}

fn main() -> ExitCode {
    let result = match Task::parse() {
        Task::Bench(options) => bench::run(&options),
        Task::Book => book::build(),
        Task::Formulas { question } if question.is_empty() => book::preprocess(),
        Task::Formulas { .. } => Ok(()),
        Task::Gallery(options) => gallery::remake(&options),
        Task::Chart => chart::run(),
        Task::Install => install::check(),
        Task::Layers => layers::check(),
    };
    result.map_or_else(
        |error| {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}
