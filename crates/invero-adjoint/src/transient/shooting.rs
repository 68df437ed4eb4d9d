//! Newton's method on `Φ(u₀) − u₀ = 0`, where `Φ` advances a state by one period.
//!
//! Assembling and factoring the matrices of all stages costs as much as many periods. So those of one path serve the next ones while
//! they work, both for `Φ′` and for the stages' own equations.

use std::sync::Arc;

use invero_solvers::dense::{as_block, as_vector};
use invero_solvers::globalization::{Correction, DampedNewton, Rejection};
use invero_solvers::{Result, Vector};

use super::path::{CLOSURE, Guides, Path};
use super::stepper::Stepper;
use crate::local::{Role, SOLUTION};

const MOST_SHOTS: usize = 80;
const MOST_DAMPINGS: usize = 12;

/// The relative accuracy of a nonlinear problem's corrections.
const FORCING: f64 = 1e-2;

/// Old matrices are kept while a shot leaves at most this fraction of the gap.
const REUSE: f64 = 0.15;

/// A gap below this fraction of the state that no step lowers is rounding error.
const ROUNDING_FLOOR: f64 = 1e-8;

/// The path that ends where it starts. It is sought from a solution `near` it, or else from `guess`.
pub(super) fn periodic(stepper: &Stepper, guess: Arc<Vector>, near: Option<&Path>) -> Result<Path> {
    let start = near.map_or(guess, |near| near.end.clone());
    let guides = near.map(|near| Guides { values: near, matrices: near });
    let path = Path::integrate(stepper, start, guides, &mut |_, _| {})?;
    let is_linear = stepper.context.model.part(Role::Residual).structure.is_affine_in(SOLUTION);
    let matrices = near.filter(|near| near.is_linearized() && !is_linear).map(Earlier::Given);
    let mut shooting = Shooting { stepper, is_linear, first_norm: path.end.norm(), path, matrices };
    shooting.iterate("shooting for a periodic solution", MOST_SHOTS)?;
    Ok(shooting.path)
}

enum Earlier<'a> {
    Given(&'a Path),
    Own(Path),
}

struct Shooting<'a> {
    stepper: &'a Stepper,
    is_linear: bool,
    /// The norm of the first path's end, which gives the tolerance a scale where the solution is zero.
    first_norm: f64,
    path: Path,
    /// The path whose matrices are in use, unless those are of the present one.
    matrices: Option<Earlier<'a>>,
}

impl Shooting<'_> {
    fn linearized(&self) -> &Path {
        match &self.matrices {
            Some(Earlier::Given(path)) => path,
            Some(Earlier::Own(path)) => path,
            None => &self.path,
        }
    }
}

impl DampedNewton for Shooting<'_> {
    fn residual_norm(&self) -> f64 {
        self.path.gap().norm()
    }

    fn correction(&mut self) -> Result<Correction> {
        let gap = self.path.gap();
        let miss = gap.norm();
        let scale = self.path.end.norm().max(self.first_norm);
        // A period cannot be closed better than its stages are solved.
        let of_stages = if self.is_linear { 0.0 } else { self.stepper.context.model.newton.tolerance };
        let tolerance = CLOSURE.max(of_stages);
        if miss <= tolerance * scale {
            return Ok(Correction::Converged);
        }
        let accuracy = if self.is_linear { CLOSURE } else { FORCING };
        let step = -as_vector(self.linearized().close_forward(&as_block(gap), accuracy)?);
        Ok(if self.matrices.is_some() {
            Correction::Step { step, max_trials: 1, if_rejected: Rejection::Retry }
        } else if miss <= ROUNDING_FLOOR.max(10.0 * tolerance) * scale {
            // Close to the error of the steps, a shorter trial can do no better than a full one.
            Correction::Step { step, max_trials: 1, if_rejected: Rejection::Converged }
        } else {
            Correction::Step { step, max_trials: MOST_DAMPINGS, if_rejected: Rejection::Failed }
        })
    }

    fn try_step(&mut self, step: &Vector, damping: f64) -> Result<bool> {
        let start = Arc::new(&*self.path.start - step * damping);
        let guides = Guides { values: &self.path, matrices: self.linearized() };
        let trial = Path::integrate(self.stepper, start, Some(guides), &mut |_, _| {});
        let used = self.matrices.take();
        let trial = trial?;
        let remaining = trial.gap().norm() / self.residual_norm();
        if !(remaining < 1.0) {
            return Ok(false);
        }
        let last = std::mem::replace(&mut self.path, trial);
        if remaining <= REUSE && !self.is_linear {
            self.matrices = used.or(last.is_linearized().then_some(Earlier::Own(last)));
        }
        Ok(true)
    }
}
