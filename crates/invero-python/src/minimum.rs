//! The minimizers, and the Laplace approximation at what they find.

use std::sync::Arc;

use invero::adjoint::{Evaluation, Problem};
use invero::bayes::{LaplacePosterior, Prior, Spectrum, Verdict};
use invero::case::Event;
use invero::optim::{self, Bounds, Lbfgs, LevenbergMarquardt, Linearization, Minimum, NewtonCg, Progress};
use invero::solvers::{Block, Vector};
use pyo3::prelude::*;

use crate::arrays::{Matrix, Values};
use crate::failure::{Failure, Result, unknown};
use crate::gaussian::Gaussian;
use crate::progress::Observer;

/// A parameter with more entries than this is judged as a field, and a shorter one by its worst entry.
const MOST_CONSTANTS: usize = 100;

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Search {
    method: String,
    start: Values,
    tolerance: Option<f64>,
    max_iterations: Option<usize>,
    observer: Observer,
}

/// The last iterate.
#[derive(IntoPyObject)]
pub struct Found {
    parameter: Values,
    converged: bool,
    termination: String,
    /// A row for the start and each iteration: its number, the Hessian actions so far, the cost and the gradient's norm.
    history: Matrix,
}

impl Found {
    fn new(parameter: &Vector, report: &optim::Report, converged: bool) -> Self {
        let entry = |i: usize, k: usize| {
            let Progress { iterations, cg_iterations, cost, gradient_norm, .. } = report.history[i];
            [iterations as f64, cg_iterations as f64, cost, gradient_norm][k]
        };
        let history = Matrix(Block::from_fn(report.history.len(), 4, entry));
        Self { parameter: parameter.into(), converged, termination: report.termination.to_string(), history }
    }
}

impl Search {
    pub fn minimize(
        &self,
        problem: &Problem,
        bounds: Option<&Bounds>,
    ) -> Result<(Found, Option<Minimum<Evaluation>>)> {
        let start = &self.start.0;
        let observer =
            &mut |progress: &Progress, _: &Vector| self.observer.observe(&Event::Iteration(*progress));
        let adjust = |tolerance: &mut f64, max_iterations: &mut usize| {
            *tolerance = self.tolerance.unwrap_or(*tolerance);
            *max_iterations = self.max_iterations.unwrap_or(*max_iterations);
        };
        let outcome = match self.method.as_str() {
            "newton-cg" => {
                let mut newton = NewtonCg::default();
                newton.bounds = bounds;
                adjust(&mut newton.tolerances.relative, &mut newton.tolerances.max_iterations);
                newton.minimize_observed(problem, start, observer)
            }
            "l-bfgs" if bounds.is_some() => {
                return Err(Failure::input("L-BFGS takes no bounds; the other methods do"));
            }
            "l-bfgs" => {
                let mut lbfgs = Lbfgs::default();
                adjust(&mut lbfgs.tolerances.relative, &mut lbfgs.tolerances.max_iterations);
                lbfgs.minimize_observed(problem, start, observer)
            }
            "levenberg-marquardt" => {
                let mut method = LevenbergMarquardt::default();
                method.bounds = bounds;
                adjust(&mut method.tolerance, &mut method.max_iterations);
                method.minimize_observed(problem, start, observer)
            }
            other => return unknown(other),
        };
        match outcome {
            Ok(minimum) => Ok((Found::new(minimum.point.parameter(), &minimum.report, true), Some(minimum))),
            Err(optim::Error::NotConverged { parameter, report, .. }) => {
                Ok((Found::new(&parameter, &report, false), None))
            }
            Err(optim::Error::Solver(error)) => Err(error.into()),
            Err(other) => Err(Failure::input(other)),
        }
    }
}

#[derive(IntoPyObject)]
pub struct Approximated {
    gaussian: Gaussian,
    variance: Values,
    is_truncated: bool,
    /// By what factor the error bars seem too narrow, and whether that is little enough.
    factor: f64,
    holds: bool,
    failures: usize,
}

pub fn approximate(
    minimum: Minimum<Evaluation>,
    prior: Arc<dyn Prior>,
    bounds: Option<&Bounds>,
    rank: Option<usize>,
    seed: u64,
) -> Result<Approximated> {
    let mut spectrum = rank.map(Spectrum::new);
    spectrum.iter_mut().for_each(|spectrum| spectrum.eigensolver.seed = seed);
    let found = LaplacePosterior::around(minimum, prior, spectrum.as_ref())?;
    let verdict = Verdict::new(&found.minimum.point, &found.laplace, bounds, seed)?;
    let factors = verdict.factors(&found.standard_deviation());
    let factor = if factors.len() > MOST_CONSTANTS {
        Verdict::factor_of_field(factors.data.into())
    } else {
        factors.max()
    };
    Ok(Approximated {
        variance: (&found.variance.pointwise).into(),
        is_truncated: found.is_truncated,
        gaussian: found.laplace.into(),
        factor,
        holds: factor <= Verdict::ALLOWED && verdict.failures == 0,
        failures: verdict.failures,
    })
}
