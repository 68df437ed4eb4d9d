//! When a minimization ends, and what it tells.

use std::fmt;
use std::ops::ControlFlow;

use invero_solvers::{self as solvers, Vector};

/// A cost that comes from solving a PDE may be noisy up to this fraction of its size. Below that,
/// steps are judged by their gradients.
pub(crate) const NOISE: f64 = 1e-8;

/// When to stop. The norm of the gradient is that of the objective's Riesz map.
///
/// A poor start makes the first gradient as large as it likes, so its fall is not enough. The *decrement* `½ gᵀH⁻¹g`,
/// which is what a Newton step would still gain, must also be below `relative` times the cost.
///
/// - For a [log-posterior](crate::Objective::is_log_posterior) that cost counts as at least 1 and at most 10⁶, and the
///   decrement is bounded from above, with the Gauss-Newton Hessian. Where rounding ends the run, it must be below 10⁻³.
/// - For any other cost it is estimated from the last step. A step that is negligible beside the distance from the
///   start will also do, since the minimum may be zero.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Tolerances {
    /// Converged when the gradient has fallen by this factor, and the decrement is this fraction of the cost.
    pub relative: f64,
    /// Converged when the gradient is this small.
    pub absolute: f64,
    /// Failed after this many iterations.
    pub max_iterations: usize,
    /// The norm that `relative` refers to, if the run goes on from an earlier one. By default it is that at the start.
    pub first_gradient: Option<f64>,
}

impl Tolerances {
    /// Whether a step whose largest entry is `length` is negligible beside the distance `travelled` from the start.
    pub(crate) fn is_step_negligible(&self, length: f64, travelled: f64) -> bool {
        length <= self.relative.sqrt() * travelled
    }
}

/// The state of a minimization after an iteration.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Progress {
    /// The iterations so far.
    pub iterations: usize,
    /// The Hessian actions so far.
    pub cg_iterations: usize,
    /// The cost.
    pub cost: f64,
    /// The norm of the gradient, or zero for a method that does not take it.
    pub gradient_norm: f64,
}

/// Called at the start and after each iteration, with the parameter. Breaking ends the run.
pub type Observer<'a> = dyn FnMut(&Progress, &Vector) -> ControlFlow<()> + 'a;

/// Why a minimization ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Termination {
    /// Converged: the gradient met a tolerance.
    Gradient,
    /// Converged: what is left to gain is below the rounding error of the cost.
    RoundingFloor,
    /// Converged: the discrepancy is as low as the noise level warrants.
    Discrepancy,
    /// The discrepancy stopped falling while it was still above that.
    NoiseLevel,
    /// The iteration limit was reached.
    IterationLimit,
    /// No step lowered the cost.
    NoDescent,
    /// The model's budget was spent.
    Budget {
        /// What is counted.
        what: &'static str,
        /// How many were allowed.
        limit: usize,
    },
    /// No design was found that meets the constraints.
    Infeasible,
    /// The observer ended the run.
    Stopped,
    /// Converged: no step predicts a reduction that matters.
    Decrement,
    /// Rounding error stopped the iteration while it was still short of the minimum.
    Unresolved,
}

impl fmt::Display for Termination {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::Gradient => "the gradient met its tolerance",
            Self::RoundingFloor => "the cost reached its rounding floor",
            Self::Discrepancy => "the discrepancy reached the noise level",
            Self::NoiseLevel => "the discrepancy stopped falling: the noise level is too low for this model and these data to reach",
            Self::IterationLimit => "the iteration limit was reached",
            Self::NoDescent => "no step lowered the cost",
            Self::Budget { what, limit } => return write!(out, "the budget of {limit} {what} was spent"),
            Self::Infeasible => "the constraints could not be met",
            Self::Decrement => "nothing is left to gain",
            Self::Unresolved => "rounding error hides the minimum: some sigmas are too small, beside the prior or the other sigmas, for the accuracy of the solves",
            Self::Stopped => "the run was stopped",
        })
    }
}

/// The course of a minimization.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Report {
    /// Why it ended.
    pub termination: Termination,
    /// Its state at the start and after each iteration.
    pub history: Vec<Progress>,
}

impl Report {
    /// Its state at the end.
    pub fn last(&self) -> Progress {
        self.history.last().copied().unwrap_or_default()
    }
}

/// A converged minimization.
#[derive(Debug)]
#[non_exhaustive]
pub struct Minimum<P> {
    /// The objective at the minimizer.
    pub point: P,
    /// How it was reached.
    pub report: Report,
}

/// A minimization that did not converge.
#[derive(Clone, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// It ended short of its tolerance.
    #[error(
        "not converged after {} iterations, since {}; the cost is {:.6e}",
        report.last().iterations, report.termination, report.last().cost
    )]
    NotConverged {
        /// The last iterate, which has the lowest cost.
        parameter: Vector,
        /// How it got there.
        report: Report,
    },
    /// The objective failed at the start, or a derivative did.
    #[error(transparent)]
    Solver(#[from] solvers::Error),
}

/// It is the message, since a program that returns this from `main` prints it so.
impl std::fmt::Debug for Error {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        std::fmt::Display::fmt(self, out)
    }
}
