//! Newton's method for a system of equations, with damping and reuse of the factor.

use std::sync::Arc;

use crate::{Error, Inverse, LinearSolver, Result, SparseMatrix, Vector};

/// A Newton step this small, relative to the state, that cannot be improved on is rounding error.
const ROUNDING_FLOOR: f64 = 1e-8;

const SMALLEST_DAMPING: f64 = 1e-6;

/// Equations `F(u) = 0`.
pub trait NonlinearSystem {
    /// The residual `F(u)`.
    fn residual(&self, state: &Vector) -> Result<Vector>;
    /// The Jacobian `F′(u)`.
    fn jacobian(&self, state: &Vector) -> Result<SparseMatrix>;
}

/// Settings of the damped Newton method.
///
/// Progress is measured by the size of the next correction (Deuflhard's natural monotonicity test),
/// so the scaling of the equations does not matter.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Newton {
    /// Stop when the correction is at most this fraction of the state.
    pub tolerance: f64,
    /// The most corrections, counting the cheap ones that reuse a factor.
    pub max_iterations: usize,
    /// A factor is kept for the next step while each step is at most this share of the one before, which should be below a half.
    /// Raise it where a factor costs as much as very many solves.
    pub reuse: f64,
}

impl Default for Newton {
    fn default() -> Self {
        Self { tolerance: 1e-11, max_iterations: 100, reuse: 0.06 }
    }
}

impl Newton {
    /// Solves from `guess`. `nearby`, the inverse Jacobian of a similar problem, is used while it works.
    pub fn solve(
        &self,
        system: &dyn NonlinearSystem,
        solver: &dyn LinearSolver,
        guess: Vector,
        nearby: Option<Arc<dyn Inverse>>,
    ) -> Result<Vector> {
        let scale = guess.norm();
        let mut residual = system.residual(&guess)?;
        Error::check_finite("the residual", residual.as_slice())?;
        let mut state = guess;
        let mut residuals = vec![residual.norm()];
        let (mut kept, mut known_step) = (nearby, None);

        'iterations: for _ in 0..self.max_iterations {
            let fresh = kept.is_none();
            let inverse = match kept.take() {
                Some(inverse) => inverse,
                None => match system.jacobian(&state).and_then(|jacobian| solver.prepare(&jacobian)) {
                    Ok(inverse) => inverse,
                    // Past the first guess, a singular Jacobian means that the iteration has gone astray.
                    Err(failure) if failure.is_numerical() && residuals.len() > 1 => break,
                    Err(failure) => return Err(failure),
                },
            };
            let step: Vector = known_step.take().map_or_else(|| inverse.apply_to(&residual), Ok)?;
            let (length, size) = (step.norm(), state.norm().max(scale));
            if length <= self.tolerance * size {
                state -= step;
                return Ok(state);
            }
            let mut damping = 1.0;
            loop {
                let trial = &state - &step * damping;
                match system
                    .residual(&trial)
                    .and_then(|residual| Ok((inverse.apply_to(&residual)?, residual)))
                {
                    Ok((next, next_residual))
                        if next.norm() <= length * if fresh { 1.0 - damping / 4.0 } else { 0.5 } =>
                    {
                        (state, residual) = (trial, next_residual);
                        residuals.push(residual.norm());
                        if damping == 1.0 && next.norm() <= self.reuse * length {
                            (kept, known_step) = (Some(inverse), Some(next));
                        }
                        break;
                    }
                    Err(failure) if !failure.is_numerical() => return Err(failure),
                    _ if !fresh => break,
                    _ if length <= ROUNDING_FLOOR * size => return Ok(state),
                    _ if damping < SMALLEST_DAMPING => break 'iterations,
                    _ => damping /= 2.0,
                }
            }
        }
        Err(Error::NotConverged { method: "Newton's method", residuals })
    }
}
