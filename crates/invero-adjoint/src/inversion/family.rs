//! A family of problems with one weight, and its solutions.

use std::ops::ControlFlow;

use invero_optim::{Error, Observer, Progress, Report};
use invero_solvers::Vector;

use crate::Evaluation;

/// The solution for one weight.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Trial {
    /// The weight.
    pub weight: f64,
    /// The [norm of the scaled residuals](Evaluation::noise_norm).
    pub discrepancy: f64,
    /// The distance from the centre in the problem's norm, or the total variation.
    pub size: f64,
}

pub(super) type Watcher<'a> = dyn FnMut(f64, &Progress, &Vector) -> ControlFlow<()> + 'a;

/// One solved weight.
pub(super) struct Solved {
    pub trial: Trial,
    pub parameter: Vector,
    pub report: Report,
}

/// The minimizer for one weight.
pub(super) struct Minimized {
    pub point: Evaluation,
    /// As in [`Trial::size`].
    pub size: f64,
    pub report: Report,
}

/// A way of regularizing, as the rules for the weight see it.
pub(super) trait Family {
    /// A weight at which the penalty starts to give way to the data.
    fn first_weight(&self) -> f64;

    /// The only weights that differ, largest first, if they are few.
    fn steps(&self) -> Option<&[f64]> {
        None
    }

    /// Minimizes the misfit plus `weight` times the penalty.
    fn minimize(&self, weight: f64, start: &Vector, observer: &mut Observer<'_>) -> Result<Minimized, Error>;
}
