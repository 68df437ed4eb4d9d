//! The `invero` command.

mod case;
mod check;
mod failure;
mod formula;
mod output;
mod progress;
mod reduce;
mod run;
mod setup;

use std::path::PathBuf;
use std::process::ExitCode;

use case::Job;
use clap::{Args, Parser, Subcommand};
use failure::{Failure, Result};

/// Learn physics models from data.
#[derive(Parser)]
#[command(
    name = "invero",
    version,
    after_help = "Exit status: 0 success, 2 bad input, 3 a solve that did not converge."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Infer a field and its uncertainty
    Run {
        #[command(flatten)]
        input: Input,
        /// The folder for the results; it is made if need be
        #[arg(long, value_name = "DIR")]
        out: PathBuf,
    },
    /// Build a reduced model from snapshots
    Reduce {
        #[command(flatten)]
        input: Input,
        /// The folder for the results; it is made if need be
        #[arg(long, value_name = "DIR")]
        out: PathBuf,
    },
    /// Run a saved reduced model
    Predict {
        /// The model that `invero reduce` wrote
        #[arg(value_name = "MODEL.npz")]
        model: PathBuf,
        /// The folder for the prediction; it is made if need be
        #[arg(long, value_name = "DIR")]
        out: PathBuf,
        #[command(flatten)]
        keys: reduce::PredictKeys,
    },
    /// Validate a case and its files, and test the derivatives
    Check {
        #[command(flatten)]
        input: Input,
    },
}

#[derive(Args)]
struct Input {
    /// The case file; paths in it are relative to it
    #[arg(value_name = "CASE.toml")]
    case: PathBuf,
    /// The number of threads [default: all cores]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
    /// Replace a key of the case by a TOML value, as in 'mesh.box.cells=[256,256]'
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
}

fn execute(command: &Command) -> Result<()> {
    let input = match command {
        Command::Run { input, .. } | Command::Reduce { input, .. } | Command::Check { input } => input,
        Command::Predict { model, out, keys } => return reduce::predict(model, keys, out),
    };
    let (job, folder) = (case::load(&input.case, &input.set)?, case::folder(&input.case));
    let threads = rayon::ThreadPoolBuilder::new().num_threads(input.threads.map_or(0, usize::from));
    // On a thread of the pool, parallel work starts without a hand-over.
    threads.stack_size(8 << 20).build().map_err(Failure::input)?.install(|| match (command, &job) {
        (Command::Run { out, .. }, Job::Infer(case)) => run::run(case, out),
        (Command::Check { .. }, Job::Infer(case)) => check::check(case),
        (Command::Reduce { out, .. }, Job::Reduce(case)) => reduce::reduce(case, folder, Some(out)),
        (Command::Check { .. }, Job::Reduce(case)) => reduce::reduce(case, folder, None),
        (_, Job::Infer(_)) => Err(Failure::input("this case has no [snapshots]; use `invero run`")),
        (_, Job::Reduce(_)) => Err(Failure::input("this case has snapshots to reduce; use `invero reduce`")),
    })
}

/// Has glibc keep freed memory. By default it returns each large block to the system, and the page
/// faults of asking again slow a large run by a tenth or more.
#[allow(unsafe_code, reason = "a foreign call")]
fn keep_freed_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    for (setting, value) in
        [(libc::M_MMAP_MAX, 0), (libc::M_ARENA_MAX, 1), (libc::M_TRIM_THRESHOLD, i32::MAX)]
    {
        // SAFETY: `mallopt` takes plain numbers, and no other thread is running yet.
        unsafe { libc::mallopt(setting, value) };
    }
}

fn main() -> ExitCode {
    keep_freed_memory();
    match execute(&Cli::parse().command) {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            eprintln!("error: {failure}");
            failure.exit_code()
        }
    }
}
