//! How a minimization ends.

use invero_adjoint::Forward;
use invero_optim::{self as optim, Minimum, Objective, Report, Termination};
use invero_solvers::{self as solvers, Vector};

use crate::build::Setup;
use crate::error::{Cause, Error, Result};

/// The minimizer, or else the last iterate.
pub struct Reached<P> {
    pub point: P,
    pub report: Report,
    pub converged: bool,
}

impl<P> Reached<P> {
    pub fn of(
        objective: &impl Objective<Point = P>,
        outcome: Result<Minimum<P>, optim::Error>,
    ) -> Result<Self> {
        match outcome {
            Ok(minimum) => Ok(Self { point: minimum.point, report: minimum.report, converged: true }),
            Err(failure) => {
                let (parameter, report) = last_iterate(failure)?;
                Ok(Self { point: objective.evaluate(&parameter, None)?, report, converged: false })
            }
        }
    }
}

/// What a minimization that fell short has to show, unless a solve failed or the observer stopped it.
pub fn last_iterate(failure: optim::Error) -> Result<(Vector, Report)> {
    match failure {
        optim::Error::NotConverged { report, .. } if report.termination == Termination::Stopped => {
            Err(Cause::Stopped.into())
        }
        optim::Error::NotConverged { parameter, report } => Ok((parameter, report)),
        optim::Error::Solver(error) => Err(error.into()),
        other => Err(Cause::NotConverged(other.to_string()).into()),
    }
}

/// Adds to a failed solve of the case's model what may have caused it.
pub fn explain(error: Error, setup: &Setup) -> Error {
    let table = &setup.geometry.table;
    let problem = setup.problem();
    if let Some(solvers::Error::NotFinite { .. }) = error.cause().of_solver()
        && let Ok(solution) = Forward::solve(problem.forward(), setup.start(), None)
        && problem.noise().residuals(solution.readings(), problem.data()).is_err()
    {
        let advice =
            "with multiplicative noise the model's readings must have the sign of the data from the start";
        let (model, data) = (solution.readings(), problem.data());
        let wrong: Vec<usize> = (0..data.len()).filter(|&k| !(model[k] / data[k] > 0.0)).collect();
        let Some((k, line)) = wrong.first().and_then(|&k| Some((k, setup.model.observed.sites[k].line?)))
        else {
            return error.with_advice(advice);
        };
        let others = if wrong.len() > 1 {
            format!(", and so it is with {} more", wrong.len() - 1)
        } else {
            String::new()
        };
        let problem = format_args!(
            ": the reading is {}, but the model gives {:.3e}, so its sign cannot be fitted{others}",
            data[k], model[k]
        );
        return Error::in_row(&table.path, line, problem).at("observations.file").with_advice(advice);
    }
    let advice = match error.cause().of_solver() {
        Some(solvers::Error::OutOfMemory { .. }) => "solver.kind = \"iterative\" needs no factor",
        Some(solvers::Error::Singular { .. }) => {
            "does every connected part of the mesh have a Dirichlet or Robin boundary?"
        }
        Some(solvers::Error::NotFinite { .. }) => {
            "a formula of the model is undefined or overflows somewhere"
        }
        Some(solvers::Error::Stagnation { .. }) => {
            "solver.kind = \"direct\" takes any matrix that is not singular"
        }
        _ => return error,
    };
    error.with_advice(advice)
}
