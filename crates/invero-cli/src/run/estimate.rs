//! Finds the MAP point, leaving a checkpoint after each iteration.

use std::ops::ControlFlow;
use std::path::Path;
use std::time::Instant;

use invero::adjoint::Evaluation;
use invero::optim::{self, Progress, Report};
use invero::prelude::*;

use super::Settings;
use super::checkpoint::{self, Checkpoint};
use crate::case::Method;
use crate::failure::{Context, Failure, Result};
use crate::progress::Status;
use crate::setup::Setup;

pub struct Estimate {
    pub point: Evaluation,
    /// With the history of any run that this one resumed.
    pub report: Report,
    pub converged: bool,
    /// Without those for writing checkpoints.
    pub seconds: f64,
}

pub fn estimate(
    settings: &Settings,
    setup: &Setup,
    preconditioner: Option<&dyn Operator>,
    (folder, earlier): (&Path, Option<Checkpoint>),
    status: &Status,
) -> Result<Estimate> {
    let (mut newton, mut lbfgs, clock) = (settings.newton, settings.lbfgs, Instant::now());
    newton.preconditioner = preconditioner;
    let Checkpoint { parameter: start, mut history } =
        earlier.unwrap_or_else(|| Checkpoint { parameter: setup.prior.mean().clone(), history: Vec::new() });
    let (first, resumed) = (history.first().map(|at| at.gradient_norm), history.pop().unwrap_or_default());
    newton.gauss_newton_iterations = newton.gauss_newton_iterations.saturating_sub(resumed.iterations);
    for tolerances in [&mut newton.tolerances, &mut lbfgs.tolerances] {
        tolerances.first_gradient = first;
        tolerances.max_iterations = tolerances.max_iterations.saturating_sub(resumed.iterations);
    }

    let continued = |mut at: Progress| {
        (at.iterations, at.cg_iterations) =
            (at.iterations + resumed.iterations, at.cg_iterations + resumed.cg_iterations);
        at
    };
    let (mut writing, mut has_warned) = (0.0, false);
    let mut observer = |progress: &Progress, parameter: &Vector| {
        let clock = Instant::now();
        history.push(continued(*progress));
        status.iteration(&continued(*progress));
        // The results may still fit where a checkpoint did not, so the run goes on.
        if let Err(failure) = checkpoint::write(folder, parameter, &history)
            && !std::mem::replace(&mut has_warned, true)
        {
            status.warn(format_args!("cannot write a checkpoint: {failure}"));
        }
        writing += clock.elapsed().as_secs_f64();
        ControlFlow::Continue(())
    };
    let outcome = match settings.method {
        Method::Lbfgs => lbfgs.minimize_observed(&setup.problem, &start, &mut observer),
        _ => newton.minimize_observed(&setup.problem, &start, &mut observer),
    };
    let (point, mut report, converged) = match outcome {
        Ok(minimum) => (minimum.point, minimum.report, true),
        Err(optim::Error::NotConverged { parameter, report }) => {
            (setup.problem.evaluate(&parameter, None)?, report, false)
        }
        Err(optim::Error::Solver(error)) => return Err(error).within("solving the model"),
        Err(other) => return Err(Failure::unconverged(other)),
    };
    history.truncate(resumed.iterations);
    report.history = history.into_iter().chain(report.history.into_iter().map(continued)).collect();
    Ok(Estimate { point, report, converged, seconds: clock.elapsed().as_secs_f64() - writing })
}
