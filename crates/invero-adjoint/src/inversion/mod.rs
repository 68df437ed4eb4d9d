//! Deterministic inversion: the misfit plus a weighted penalty, with a rule for the weight.

mod family;
mod penalized;
mod rules;
mod truncated;
mod variation;

use std::ops::ControlFlow;

use invero_optim::{Error, LeastSquares, Linearization, NewtonCg, Objective, Report};
use invero_solvers::{self as solvers, Vector};
use penalized::Penalized;
use truncated::Truncated;
pub use variation::TotalVariation;

use crate::{Evaluation, Problem};
pub use family::Trial;
use family::{Family, Minimized, Solved, Watcher};

/// What keeps the solution from following the noise.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub enum Penalty<'a> {
    /// The weight times the problem's own regularization, such as an L² or H¹ [`Norm`](invero_optim::Norm).
    Tikhonov,
    /// The parameter moves only along the singular vectors, in that norm, whose squared singular value is at
    /// least the weight. A nonlinear problem keeps those of the norm's centre.
    TruncatedSvd {
        /// The most singular vectors.
        rank: usize,
    },
    /// The weight times the total variation, which keeps edges sharp. The problem's regularization gives the
    /// start and the norm of the gradient.
    TotalVariation(&'a TotalVariation),
}

/// How the weight is chosen.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Weight {
    /// As given.
    Fixed(f64),
    /// The largest at which the discrepancy is this norm of the noise, to 0.5%. For `n` readings with the
    /// right sigmas, that is `√n`.
    Morozov(f64),
    /// Where the curve of the penalty against the discrepancy bends most, on logarithmic axes.
    LCurve,
}

/// The result of an [`Inversion`].
#[non_exhaustive]
pub struct Inverted {
    /// The problem at the solution.
    pub point: Evaluation,
    /// The weight that was chosen.
    pub chosen: Trial,
    /// Every weight that was tried, largest first.
    pub trials: Vec<Trial>,
    /// The minimization for the chosen weight.
    pub report: Report,
}

/// Settings of a regularized inversion, which minimizes `½ ‖f(m) − d‖² + α P(m)` in the norm of the noise.
///
/// `P` is the [`Penalty`], and a [`Weight`] rule chooses `α`.
///
/// ```
/// # use invero_adjoint::{Inversion, Penalty, Problem, Weight};
/// # fn invert(problem: &Problem) -> Result<(), invero_optim::Error> {
/// let noise = (problem.data().len() as f64).sqrt();
/// let found = Inversion::new(Penalty::Tikhonov, Weight::Morozov(noise)).solve(problem)?;
/// assert!(found.chosen.discrepancy < 1.005 * noise);
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Copy)]
pub struct Inversion<'a> {
    penalty: Penalty<'a>,
    weight: Weight,
    /// The minimizer for each weight. Its [`bounds`](NewtonCg::bounds) hold for the solution.
    pub newton: NewtonCg<'a>,
    /// A weight and an iterate that an earlier run reached, to go on from. The L-curve and the truncated SVD start afresh.
    pub reached: Option<(f64, &'a Vector)>,
}

impl<'a> Inversion<'a> {
    /// An inversion with this penalty and this rule.
    pub fn new(penalty: Penalty<'a>, weight: Weight) -> Self {
        let mut newton = NewtonCg::default();
        newton.tolerances.relative = 1e-7;
        Self { penalty, weight, newton, reached: None }
    }

    /// Solves, starting from the centre of the problem's regularization.
    ///
    /// # Errors
    /// `NotConverged` if a minimization fails, or if the noise level cannot be reached. In the latter case it holds the solution
    /// that came closest. `Invalid` if a weight or level is not positive, or the L-curve has no corner.
    ///
    /// # References
    /// Ghattas and Willcox (2021), and Chan, Golub and Mulet (1999) for total variation; see `docs/references.md`.
    pub fn solve(&self, problem: &Problem) -> Result<Inverted, Error> {
        self.solve_observed(problem, &mut |_, _, _| ControlFlow::Continue(()))
    }

    /// The same, telling `observer` the weight, the progress and the parameter after each iteration. Breaking ends the run.
    pub fn solve_observed(&self, problem: &Problem, observer: &mut Watcher<'_>) -> Result<Inverted, Error> {
        match self.weight {
            Weight::Fixed(weight) => solvers::Error::check_positive("the weight", weight)?,
            Weight::Morozov(level) => solvers::Error::check_positive("the noise level", level)?,
            Weight::LCurve => {}
        }
        let centre = problem.penalty().mean();
        let start = self.newton.bounds.map_or_else(|| Ok(centre.clone()), |bounds| bounds.nearest(centre))?;
        let start = problem.evaluate(&start, None)?;
        let family: Box<dyn Family> = match self.penalty {
            Penalty::Tikhonov => Box::new(Penalized::new(&start, None, self.newton)?),
            Penalty::TotalVariation(variation) => {
                Box::new(Penalized::new(&start, Some(variation), self.newton)?)
            }
            Penalty::TruncatedSvd { rank } => Box::new(Truncated::new(&start, rank, self.newton)?),
        };
        let reached = self.reached.filter(|_| self.weight != Weight::LCurve && family.steps().is_none());
        let (first, start) = reached.unwrap_or((family.first_weight(), start.parameter()));
        solvers::Error::check_positive("the weight that was reached", first)?;
        let mut search = rules::Search { family: &*family, first, start, observer, solved: Vec::new() };
        let index = match self.weight {
            Weight::Fixed(weight) => search.approach(weight),
            Weight::Morozov(level) => search.morozov(level),
            Weight::LCurve => search.corner(),
        }?;
        let mut trials: Vec<_> = search.solved.iter().map(|solved| solved.trial).collect();
        trials.sort_by(|a, b| b.weight.total_cmp(&a.weight));
        let Solved { trial, parameter, report } = search.solved.swap_remove(index);
        Ok(Inverted { point: problem.evaluate(&parameter, None)?, chosen: trial, trials, report })
    }
}
