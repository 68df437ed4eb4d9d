//! The `invero` command: from a mesh and measurements to a field with error bars, and from snapshots to
//! a reduced model.
//!
//! ```text
//! invero new aquifer study
//! invero run study/case.toml --out results
//! ```

mod archive;
mod case;
mod check;
mod deterministic;
mod failure;
mod formula;
mod identify;
mod new;
mod output;
mod posterior;
mod progress;
mod ranks;
mod reduce;
mod regularize;
mod run;
mod setup;

use std::path::PathBuf;
use std::process::ExitCode;

use case::{Job, Source};
use clap::{Args, Parser, Subcommand};
use failure::{Failure, Result};

/// Learn physics models from data.
#[derive(Parser)]
#[command(
    name = "invero",
    version,
    after_help = "To start:
  invero new aquifer study                    write an example case, with its mesh and table
  invero run study/case.toml --out results    run it, then open results/report.html

Exit status: 0 success, 2 bad input, 3 a solve that did not converge, 130 interrupted."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Write a ready-to-run, commented case
    #[command(after_help = new::listing())]
    New {
        /// Which case
        name: String,
        /// The folder for it; it is made if need be, and no file in it is overwritten
        #[arg(value_name = "DIR")]
        folder: PathBuf,
    },
    /// Infer a field and its uncertainty
    #[command(
        after_help = "It writes report.html, summary.json, parameter.csv, fit.csv, fields.vtu and posterior.npz."
    )]
    Run {
        #[command(flatten)]
        input: Input,
        /// Go on from the checkpoint that an unfinished run has left in DIR
        #[arg(long)]
        resume: bool,
        /// The folder for the results; it is made if need be
        #[arg(long, value_name = "DIR")]
        out: PathBuf,
    },
    /// Draw more samples from a saved posterior
    #[command(after_help = "It writes samples.npy, samples.vtu and samples.json.")]
    Sample {
        /// The posterior that `invero run` wrote
        #[arg(value_name = "POSTERIOR.npz")]
        posterior: PathBuf,
        /// The folder for the samples; it is made if need be
        #[arg(long, value_name = "DIR")]
        out: PathBuf,
        #[command(flatten)]
        draw: posterior::Draw,
    },
    /// Build a reduced model from snapshots
    #[command(
        after_help = "It writes report.html, summary.json and basis.npy, and with a model, model.npz and prediction.npy."
    )]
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
    /// The number of threads [default: all cores, or one for each rank under mpirun]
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
        Command::New { name, folder } => {
            return if ranks::is_first() { new::new(name, folder) } else { Ok(()) };
        }
        Command::Sample { posterior, out, draw } => return posterior::sample(posterior, draw, out),
    };
    let source = Source::read(&input.case, &input.set)?;
    let job = source.job()?;
    let is_divided = matches!(&job, Job::Infer(case) if case.solver.kind.is_divided());
    if is_divided {
        ranks::start().map_err(|failure| source.locate(failure))?;
    }
    let threads = match (ranks::team().size(), input.threads) {
        (2.., Some(2..)) if is_divided => {
            return Err(Failure::input(
                "with MUMPS or hypre each rank has one thread; start more ranks instead",
            ));
        }
        (ranks, given) => given.map_or(usize::from(ranks > 1), usize::from),
    };
    let threads = rayon::ThreadPoolBuilder::new().num_threads(threads);
    // On a thread of the pool, parallel work starts without a hand-over.
    let outcome =
        threads.stack_size(8 << 20).build().map_err(Failure::input)?.install(|| match (command, &job) {
            (Command::Run { out, resume, .. }, Job::Infer(case)) => run::run(case, out, *resume),
            (Command::Check { .. }, Job::Infer(case)) => check::check(case),
            (Command::Reduce { out, .. }, Job::Reduce(case)) => reduce::reduce(case, &source, Some(out)),
            (Command::Check { .. }, Job::Reduce(case)) => reduce::reduce(case, &source, None),
            (_, Job::Infer(_)) => Err(Failure::input("this case has no [snapshots]; use `invero run`")),
            (_, Job::Reduce(_)) => {
                Err(Failure::input("this case has snapshots to reduce; use `invero reduce`"))
            }
        });
    outcome.map_err(|failure| source.locate(failure))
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
    let command = Cli::parse().command;
    let advice = if matches!(command, Command::Run { .. }) {
        "; add --resume to go on from the last iteration"
    } else {
        ""
    };
    // Without a handler the program would still end, and its checkpoint would still be there.
    _ = ctrlc::set_handler(move || {
        let _whole = output::COMMITTING.lock();
        if ranks::is_first() {
            eprintln!("\ninterrupted{advice}");
        }
        std::process::exit(130);
    });
    match ranks::run(|| execute(&command)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            if ranks::is_first() {
                eprintln!("error: {failure}");
            }
            failure.exit_code()
        }
    }
}
