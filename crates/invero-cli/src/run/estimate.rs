//! Finds the MAP point, leaving a checkpoint after each iteration.

use std::time::Instant;

use invero::adjoint::Evaluation;
use invero::optim::{self, Progress, Report};
use invero::prelude::*;

use super::Settings;
use super::checkpoint::Recorder;
use crate::case::Method;
use crate::failure::{Context, Failure, Result};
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
    (mut recorder, start): (Recorder<'_>, Vector),
) -> Result<Estimate> {
    let (mut newton, mut lbfgs, clock) = (settings.newton, settings.lbfgs, Instant::now());
    newton.preconditioner = preconditioner;
    newton.gauss_newton_iterations = newton.gauss_newton_iterations.saturating_sub(recorder.resumed());
    for tolerances in [&mut newton.tolerances, &mut lbfgs.tolerances] {
        tolerances.first_gradient = recorder.first_gradient;
        tolerances.max_iterations = tolerances.max_iterations.saturating_sub(recorder.resumed());
    }
    let mut observer = |progress: &Progress, parameter: &Vector| recorder.record(progress, parameter);
    let outcome = match settings.method {
        Method::Lbfgs => lbfgs.minimize_observed(&setup.problem, &start, &mut observer),
        _ => newton.minimize_observed(&setup.problem, &start, &mut observer),
    };
    let (point, report, converged) = match outcome {
        Ok(minimum) => (minimum.point, minimum.report, true),
        Err(optim::Error::NotConverged { parameter, report }) => {
            (setup.problem.evaluate(&parameter, None)?, report, false)
        }
        Err(optim::Error::Solver(error)) => return Err(error).within("solving the model"),
        Err(other) => return Err(Failure::unconverged(other)),
    };
    Ok(Estimate {
        point,
        report: recorder.completed(report),
        converged,
        seconds: clock.elapsed().as_secs_f64() - recorder.seconds,
    })
}
