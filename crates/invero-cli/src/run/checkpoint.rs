//! The state of a minimization as `checkpoint.npz`, from which `--resume` goes on.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::time::Instant;

use invero::adjoint::Evaluation;
use invero::optim::{Progress, Report};
use invero::prelude::*;

use crate::archive::Archive;
use crate::failure::{Context, Result, refuse};
use crate::progress::Status;
use crate::setup::Setup;
use crate::{output, ranks};

pub const FILE: &str = "checkpoint.npz";

/// Where a run without `--resume` puts a checkpoint that it finds.
const SET_ASIDE: &str = "checkpoint.previous.npz";

/// Watches a minimization: shows its progress, and replaces the checkpoint after each iteration.
pub struct Recorder<'a> {
    folder: &'a Path,
    status: &'a Status,
    history: Vec<Progress>,
    /// The last iteration of the run that this one resumes.
    base: Progress,
    /// The norm of that run's first gradient.
    pub first_gradient: Option<f64>,
    /// The time spent on writing.
    pub seconds: f64,
    has_warned: bool,
}

impl<'a> Recorder<'a> {
    /// Also returns the parameter to start from. `cost` is what the minimization reports as that.
    pub fn new<R: Regularization>(
        folder: &'a Path,
        resume: bool,
        setup: &Setup<R>,
        cost: fn(&Evaluation) -> f64,
        status: &'a Status,
    ) -> Result<(Self, Vector)> {
        let (mut start, mut history) = (setup.prior.mean().clone(), Vec::new());
        if let Some(path) = earlier(folder, resume, status) {
            (start, history) = read(&path, &setup.problem, start.len(), cost).within("cannot resume")?;
            status.say(format_args!("resuming after iteration {}", history.len() - 1));
        }
        ranks::meet()?;
        let (first_gradient, base) =
            (history.first().map(|at: &Progress| at.gradient_norm), history.pop().unwrap_or_default());
        Ok((Self { folder, status, history, base, first_gradient, seconds: 0.0, has_warned: false }, start))
    }

    /// The iterations that earlier runs have made.
    pub fn resumed(&self) -> usize {
        self.base.iterations
    }

    fn continued(&self, mut at: Progress) -> Progress {
        (at.iterations, at.cg_iterations) =
            (at.iterations + self.base.iterations, at.cg_iterations + self.base.cg_iterations);
        at
    }

    pub fn record(&mut self, progress: &Progress, parameter: &Vector) -> ControlFlow<()> {
        let (clock, progress) = (Instant::now(), self.continued(*progress));
        self.history.push(progress);
        self.status.iteration(&progress);
        // The results may still fit where a checkpoint did not, so the run goes on.
        if let Err(failure) = write(self.folder, parameter, &self.history)
            && !std::mem::replace(&mut self.has_warned, true)
        {
            self.status.warn(format_args!("cannot write a checkpoint: {failure}"));
        }
        self.seconds += clock.elapsed().as_secs_f64();
        ControlFlow::Continue(())
    }

    /// The report with the history of the earlier runs in front.
    pub fn completed(&self, mut report: Report) -> Report {
        let own = report.history.iter().map(|&at| self.continued(at));
        report.history = self.history[..self.resumed()].iter().copied().chain(own).collect();
        report
    }
}

/// The checkpoint to go on from. Without `resume`, one that is there is set aside.
pub fn earlier(folder: &Path, resume: bool, status: &Status) -> Option<PathBuf> {
    let path = folder.join(FILE);
    if resume && path.exists() {
        return Some(path);
    } else if resume {
        status.say("there is no checkpoint, so the estimate starts afresh");
    } else if output::set_aside(&path, SET_ASIDE) {
        status.warn(format_args!(
            "--resume would have gone on from an unfinished run; its checkpoint is now {SET_ASIDE}"
        ));
    }
    None
}

/// Removes the checkpoint of a run whose results are complete.
pub fn remove(folder: &Path) {
    if ranks::is_first() {
        _ = std::fs::remove_file(folder.join(FILE));
    }
}

fn write(folder: &Path, parameter: &Vector, history: &[Progress]) -> Result<()> {
    let column = |entry: fn(&Progress) -> f64| history.iter().map(entry);
    let table: Vec<f64> = column(|at| at.cg_iterations as f64)
        .chain(column(|at| at.cost))
        .chain(column(|at| at.gradient_norm))
        .collect();
    output::keep(
        &folder.join(FILE),
        &[("parameter", &[parameter.len()], parameter.as_slice()), ("history", &[history.len(), 3], &table)],
    )
}

/// Reads a checkpoint, and makes sure that it is of this problem.
fn read(
    path: &Path,
    problem: &Problem,
    size: usize,
    cost: fn(&Evaluation) -> f64,
) -> Result<(Vector, Vec<Progress>)> {
    Archive::read(path, "a checkpoint", |archive| {
        let (parameter, table) = (archive.vector("parameter")?, archive.block("history")?);
        if table.nrows() == 0
            || table.ncols() != 3
            || !table.iter().all(|entry| (0.0..f64::INFINITY).contains(entry))
        {
            refuse!("its history is damaged");
        }
        let progress = |k: usize| {
            let mut at = Progress::default();
            (at.iterations, at.cg_iterations, at.cost, at.gradient_norm) =
                (k, table[(k, 0)] as usize, table[(k, 1)], table[(k, 2)]);
            at
        };
        // Any change to the mesh, the model, the data or the prior shows in the cost.
        let saved = table[(table.nrows() - 1, 1)];
        if parameter.len() != size
            || (cost(&problem.evaluate(&parameter, None)?) - saved).abs()
                > 1e-7 * saved + problem.resolution()
        {
            refuse!("it is of another case, or the case or its files have changed");
        }
        Ok((parameter, (0..table.nrows()).map(progress).collect()))
    })
}
