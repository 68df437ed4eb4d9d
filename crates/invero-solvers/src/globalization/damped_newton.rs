//! The loop of the damped Newton and Gauss-Newton methods.

use super::{Backtracking, Verdict};
use crate::{Error, Result, Vector};

/// What a [`DampedNewton`] iteration does next.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Correction {
    /// Nothing: the iterate is the solution.
    Converged,
    /// Nothing: no correction can be found.
    Failed,
    /// It tries `x − λ δ`, for `λ = 1, ½, ¼, …`
    Step {
        /// The correction `δ`.
        step: Vector,
        /// The most values of `λ`.
        max_trials: usize,
        /// What it means if none of them makes progress.
        if_rejected: Rejection,
    },
}

/// What it means that no damping of a correction makes progress.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Rejection {
    /// The iterate is as good as rounding allows.
    Converged,
    /// The correction came from an old Jacobian, and the next will be better.
    Retry,
    /// The method has failed.
    Failed,
}

/// An iteration `x ← x − λ δ` on equations `F(x) = 0`, which holds its iterate `x`.
///
/// The correction `δ` solves `F′(x) δ = F(x)`, exactly or by least squares, and the damping `λ` is the first of
/// `1, ½, ¼, …` that passes a monotonicity test. A method gives those two, and [`DampedNewton::iterate`] is the loop.
/// For equations with a sparse Jacobian, use [`Newton`](crate::Newton).
pub trait DampedNewton {
    /// The norm of the residual at the iterate.
    fn residual_norm(&self) -> f64;

    /// Tests for convergence, and otherwise finds the correction.
    fn correction(&mut self) -> Result<Correction>;

    /// Moves the iterate to `x − damping · step` if that passes the monotonicity test, and tells whether it did.
    fn try_step(&mut self, step: &Vector, damping: f64) -> Result<bool>;

    /// Iterates until the iterate is the solution. Errors call the iteration `method`.
    ///
    /// # Errors
    /// `NotConverged` after `max_iterations` corrections, or if no damping makes progress. A numerical error of
    /// [`Self::try_step`] only damps the step further; other errors are passed on.
    fn iterate(&mut self, method: &'static str, max_iterations: usize) -> Result<()> {
        let mut residuals = vec![self.residual_norm()];
        Error::check_finite("the residual", &residuals)?;
        for _ in 0..max_iterations {
            let (step, max_trials, if_rejected) = match self.correction()? {
                Correction::Converged => return Ok(()),
                Correction::Failed => break,
                Correction::Step { step, max_trials, if_rejected } => (step, max_trials, if_rejected),
            };
            let trial = |damping: f64| Ok(Verdict::accept_if(self.try_step(&step, damping)?, ()));
            let has_moved = Backtracking::halving(max_trials).search(trial)?.is_some();
            match if_rejected {
                _ if has_moved => residuals.push(self.residual_norm()),
                Rejection::Converged => return Ok(()),
                Rejection::Retry => {}
                Rejection::Failed => break,
            }
        }
        Err(Error::NotConverged { method, residuals })
    }
}
