//! When a minimization ends, and what it tells.

use std::fmt;
use std::ops::ControlFlow;

use invero_solvers::{self as solvers, Vector, dense};

use crate::{Linearization, Objective};

/// A cost that comes from solving a PDE may be noisy up to this fraction of its size. Below that,
/// steps are judged by their gradients.
pub(crate) const NOISE: f64 = 1e-8;

/// When to stop. The norm of the gradient is that of the objective's Riesz map.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Tolerances {
    /// Converged when the gradient has fallen by this factor.
    pub relative: f64,
    /// Converged when the gradient is this small.
    pub absolute: f64,
    /// Failed after this many iterations.
    pub max_iterations: usize,
    /// The norm that `relative` refers to, if the run goes on from an earlier one. By default it is that at the start.
    pub first_gradient: Option<f64>,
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
    /// Converged: no step promises a gain that matters.
    Decrement,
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
#[derive(Clone, Debug, thiserror::Error)]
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

/// A point with its gradient and the norm of that.
pub(crate) struct Iterate<P> {
    pub point: P,
    pub gradient: Vector,
    pub norm: f64,
}

impl<P: Linearization> Iterate<P> {
    pub fn new(objective: &impl Objective<Point = P>, point: P) -> solvers::Result<Self> {
        solvers::Error::check_finite("the cost", &[point.cost()])?;
        let gradient = point.gradient()?;
        solvers::Error::check_finite("the gradient", gradient.as_slice())?;
        let norm = gradient.dot(&objective.precondition(&dense::as_block(gradient.clone()))?).abs().sqrt();
        solvers::Error::check_finite("the norm of the gradient", &[norm])?;
        Ok(Self { point, gradient, norm })
    }

    /// The changes in cost that cannot be trusted here.
    pub fn noise(&self, objective: &impl Objective) -> f64 {
        NOISE * self.point.cost().abs() + objective.resolution()
    }
}

/// What one iteration of a method achieved.
pub(crate) enum Outcome<P> {
    /// A step, with the decrease that its slope promised.
    Moved(Iterate<P>, f64),
    /// No step, although the first trial promised this decrease.
    Stuck(f64),
}

/// Iterates `step` until a tolerance or a limit ends it. `step` gets the first gradient's norm, and
/// counts its Hessian actions. Within the noise, it may fail `patience` times to lower the gradient.
pub(crate) fn drive<O: Objective>(
    objective: &O,
    start: &Vector,
    (tolerances, patience): (Tolerances, usize),
    observer: &mut Observer<'_>,
    mut step: impl FnMut(&Iterate<O::Point>, f64, &mut usize) -> solvers::Result<Outcome<O::Point>>,
) -> Result<Minimum<O::Point>, Error> {
    if !(tolerances.relative >= 0.0 && tolerances.absolute >= 0.0) {
        return Err(solvers::Error::Invalid(format!("tolerances cannot be negative: {tolerances:?}")).into());
    }
    let mut current = Iterate::new(objective, objective.evaluate(start, None)?)?;
    let (first, mut history, mut cg_iterations) =
        (tolerances.first_gradient.unwrap_or(current.norm), Vec::new(), 0);
    let (mut lowest, mut stalls, mut at_floor) = (current.norm, 0, false);
    let termination = loop {
        let progress = Progress {
            iterations: history.len(),
            cg_iterations,
            cost: current.point.cost(),
            gradient_norm: current.norm,
        };
        tracing::debug!(?progress);
        history.push(progress);
        let flow = observer(&progress, current.point.parameter());
        if current.norm <= tolerances.absolute.max(tolerances.relative * first) {
            break Termination::Gradient;
        } else if at_floor {
            break Termination::RoundingFloor;
        } else if flow.is_break() {
            break Termination::Stopped;
        } else if progress.iterations >= tolerances.max_iterations {
            break Termination::IterationLimit;
        }
        let noise = current.noise(objective);
        match step(&current, first, &mut cg_iterations)? {
            Outcome::Moved(next, promised) => {
                stalls = if promised <= noise && next.norm >= lowest { stalls + 1 } else { 0 };
                at_floor = stalls >= patience
                    || promised <= f64::EPSILON * progress.cost.abs() + objective.resolution();
                (lowest, current) = (lowest.min(next.norm), next);
            }
            Outcome::Stuck(promised) => {
                history[progress.iterations].cg_iterations = cg_iterations;
                break if promised <= noise { Termination::RoundingFloor } else { Termination::NoDescent };
            }
        }
    };
    let report = Report { termination, history };
    match termination {
        Termination::Gradient | Termination::RoundingFloor => Ok(Minimum { point: current.point, report }),
        _ => Err(Error::NotConverged { parameter: current.point.parameter().clone(), report }),
    }
}
