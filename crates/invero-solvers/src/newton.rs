//! Newton's method for a system of equations, with damping and reuse of the factor.

use std::ops::Range;
use std::sync::Arc;

use crate::globalization::{Correction, DampedNewton, Rejection};
use crate::{Inverse, LinearSolver, Operator, Result, SparseMatrix, Team, Vector, dense, random};

/// A Newton step this small, relative to the state, that cannot be improved on is rounding error.
const ROUNDING_FLOOR: f64 = 1e-8;

/// A part lags if its relative correction is this many times that of the whole.
const LAGGING: f64 = 1e3;

/// A part is not asked to converge beyond this multiple of what rounding changes it by.
const NOISE_MARGIN: f64 = 100.0;

/// The last damping that is tried is 2⁻²⁰, just below 10⁻⁶.
const MOST_DAMPINGS: usize = 21;

/// Equations `F(u) = 0`.
pub trait NonlinearSystem {
    /// The residual `F(u)`.
    fn residual(&self, state: &Vector) -> Result<Vector>;
    /// The Jacobian `F′(u)`.
    fn jacobian(&self, state: &Vector) -> Result<SparseMatrix>;
    /// The sizes of the parts of the state that have units of their own, if it has several.
    fn parts(&self) -> Vec<usize> {
        Vec::new()
    }
    /// The ranks among which the state and the equations are divided.
    fn team(&self) -> &Team {
        Team::ALONE
    }
}

/// Settings of the damped Newton method `u ← u − λ δ`, with the correction `δ = F′(u)⁻¹ F(u)`.
///
/// The damping `λ` is the first of `1, ½, ¼, …` for which the simplified correction `δ̄ = F′(u)⁻¹ F(u − λ δ)` has
/// `‖δ̄‖ ≤ (1 − λ/4) ‖δ‖`. This natural monotonicity test does not depend on the scaling of the equations. If `δ̄` is
/// much the smaller, it is the next correction, and the Jacobian is not factored again.
///
/// A [part](NonlinearSystem::parts) of the state that is far smaller than the rest hardly shows in these norms. If one lags
/// when the whole has converged, the iteration goes on with each part measured against its own size.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Newton {
    /// Stop when the correction is at most this fraction of the state.
    pub tolerance: f64,
    /// The most corrections, counting the cheap ones that reuse a factor.
    pub max_iterations: usize,
    /// A factor is kept for the next step while `‖δ̄‖ / ‖δ‖` is at most this, which should be below a half.
    /// Raise it where a factor costs as much as very many solves.
    pub reuse: f64,
    /// A step with a kept factor is taken if `‖δ̄‖ / ‖δ‖` is at most this. Otherwise the Jacobian is factored afresh.
    pub contraction: f64,
}

impl Default for Newton {
    fn default() -> Self {
        Self { tolerance: 1e-11, max_iterations: 100, reuse: 0.06, contraction: 0.5 }
    }
}

type InverseJacobian = Arc<dyn Operator>;

impl Newton {
    /// Solves from `guess`. `nearby`, the inverse Jacobian of a similar problem, is used while it works.
    ///
    /// # Errors
    /// `NotConverged` if no damping makes progress or the iterations run out, and whatever the residual or the solver
    /// reports at the guess. A numerical failure at a trial point only damps the step.
    pub fn solve(
        &self,
        system: &dyn NonlinearSystem,
        solver: &dyn LinearSolver,
        guess: Vector,
        nearby: Option<Arc<dyn Inverse>>,
    ) -> Result<Vector> {
        let residual = |state: &Vector| system.residual(state);
        let invert = |state: &Vector| Ok(solver.prepare(&system.jacobian(state)?)? as InverseJacobian);
        let mut iteration = Iteration::new(*self, system.team(), &residual, &invert, guess)?;
        iteration.split(&system.parts());
        iteration.inverse = nearby.map(|inverse| inverse as InverseJacobian);
        iteration.iterate("Newton's method", self.max_iterations)?;
        Ok(iteration.state)
    }

    /// Solves equations that are given by their `residual` and by `invert`, which makes the inverse of their Jacobian
    /// at a state. With more equations than unknowns that is the pseudo-inverse, and this is the Gauss-Newton method.
    ///
    /// # Errors
    /// As for [`Self::solve`]. `NotConverged` calls the iteration `method`.
    pub fn solve_with_inverse(
        &self,
        method: &'static str,
        residual: &dyn Fn(&Vector) -> Result<Vector>,
        invert: &dyn Fn(&Vector) -> Result<Arc<dyn Operator>>,
        guess: Vector,
    ) -> Result<Vector> {
        let mut iteration = Iteration::new(*self, Team::ALONE, residual, invert, guess)?;
        iteration.iterate(method, self.max_iterations)?;
        Ok(iteration.state)
    }
}

struct Part {
    rows: Range<usize>,
    guess_norm: f64,
}

struct Iteration<'a> {
    settings: Newton,
    team: &'a Team,
    evaluate: &'a dyn Fn(&Vector) -> Result<Vector>,
    invert: &'a dyn Fn(&Vector) -> Result<InverseJacobian>,
    state: Vector,
    residual: Vector,
    /// The norm of the guess, which gives the tolerance a scale where the solution is zero.
    guess_norm: f64,
    /// The parts of the state, if it has several.
    parts: Vec<Part>,
    /// The size that each is measured against, once one has lagged.
    part_scales: Vec<f64>,
    has_moved: bool,
    /// The inverse Jacobian of the step under way, or the one that is kept for the next.
    inverse: Option<InverseJacobian>,
    /// Whether that was made at the present state.
    is_fresh: bool,
    /// Whether it may serve for the next step.
    is_kept: bool,
    /// Its correction at the present state, if the last step has found that.
    simplified: Option<Vector>,
}

impl<'a> Iteration<'a> {
    fn new(
        settings: Newton,
        team: &'a Team,
        evaluate: &'a dyn Fn(&Vector) -> Result<Vector>,
        invert: &'a dyn Fn(&Vector) -> Result<InverseJacobian>,
        guess: Vector,
    ) -> Result<Self> {
        let residual = evaluate(&guess)?;
        team.check_finite("the residual", residual.as_slice())?;
        Ok(Self {
            settings,
            team,
            evaluate,
            invert,
            guess_norm: team.norm(guess.norm()),
            state: guess,
            residual,
            parts: Vec::new(),
            part_scales: Vec::new(),
            has_moved: false,
            inverse: None,
            is_fresh: false,
            is_kept: true,
            simplified: None,
        })
    }

    fn split(&mut self, sizes: &[usize]) {
        if sizes.len() > 1 && sizes.iter().sum::<usize>() == self.state.len() {
            for &size in sizes {
                let start = self.parts.last().map_or(0, |last| last.rows.end);
                self.parts.push(Part {
                    rows: start..start + size,
                    guess_norm: self.norm_of(&self.state, &(start..start + size)),
                });
            }
        }
    }

    fn norm(&self, step: &Vector) -> f64 {
        if self.part_scales.is_empty() {
            return self.team.norm(step.norm());
        }
        let parts = self.parts.iter().zip(&self.part_scales);
        parts.map(|(part, scale)| self.norm_of(step, &part.rows) / scale).fold(0.0, f64::hypot)
    }

    /// The size of the state in that norm.
    fn scale(&self) -> f64 {
        if self.part_scales.is_empty() {
            self.team.norm(self.state.norm()).max(self.guess_norm)
        } else {
            self.norm(&self.state).max(1.0)
        }
    }

    /// Turns to the parts' own sizes, if the whole has all but converged with the correction `step`, and a part lags.
    fn mind_parts(&mut self, inverse: &dyn Operator, step: &Vector) -> Result<()> {
        let whole = self.team.norm(step.norm()) / self.scale();
        let size = |part: &Part| self.norm_of(&self.state, &part.rows).max(part.guess_norm);
        let lags = |part: &Part| {
            self.norm_of(step, &part.rows) > (LAGGING * whole).max(self.settings.tolerance) * size(part)
        };
        if !self.part_scales.is_empty()
            || !(whole <= ROUNDING_FLOOR.max(self.settings.tolerance))
            || !self.parts.iter().any(lags)
        {
            return Ok(());
        }
        // A part that should be zero is all rounding error, and never converges on its own scale. The correction at a state
        // that differs in its last digits shows how large that error is.
        let signs = dense::as_vector(random::signs(step.len(), 0..1, 1));
        let nudged = self.state.zip_map(&signs, |entry, sign| entry * (1.0 + 2.0 * f64::EPSILON * sign));
        let noise = inverse.apply_to(&(self.evaluate)(&nudged)?)? - step;
        let scale = |part: &Part| {
            let floor =
                NOISE_MARGIN * self.norm_of(&noise, &part.rows) / self.settings.tolerance.max(f64::EPSILON);
            let scale = size(part).max(self.norm_of(step, &part.rows)).max(floor);
            if scale > 0.0 { scale } else { f64::INFINITY }
        };
        self.part_scales = self.parts.iter().map(scale).collect();
        Ok(())
    }

    fn norm_of(&self, vector: &Vector, rows: &Range<usize>) -> f64 {
        self.team.norm(vector.rows(rows.start, rows.len()).norm())
    }
}

impl DampedNewton for Iteration<'_> {
    fn residual_norm(&self) -> f64 {
        self.team.norm(self.residual.norm())
    }

    fn correction(&mut self) -> Result<Correction> {
        // Take the kept factor, or let it go and factor the Jacobian here.
        let kept = self.inverse.take().filter(|_| self.is_kept);
        self.is_fresh = kept.is_none();
        self.is_kept = false;
        let inverse = match kept.map_or_else(|| (self.invert)(&self.state), Ok) {
            Ok(inverse) => self.inverse.insert(inverse).clone(),
            // Past the first guess, a singular Jacobian means that the iteration has gone astray.
            Err(failure) if failure.is_numerical() && self.has_moved => return Ok(Correction::Failed),
            Err(failure) => return Err(failure),
        };
        let step = match self.simplified.take() {
            Some(step) => step,
            None => inverse.apply_to(&self.residual)?,
        };

        self.mind_parts(&*inverse, &step)?;
        let scale = self.scale();
        let length = self.norm(&step);
        if length <= self.settings.tolerance * scale {
            // A least-squares solution needs the Jacobian at that very point.
            if self.residual.len() > self.state.len() && !self.is_fresh {
                return self.correction();
            }
            self.state -= step;
            return Ok(Correction::Converged);
        }
        Ok(if !self.is_fresh {
            Correction::Step { step, max_trials: 1, if_rejected: Rejection::Retry }
        } else if length <= ROUNDING_FLOOR * scale {
            Correction::Step { step, max_trials: 1, if_rejected: Rejection::Converged }
        } else {
            Correction::Step { step, max_trials: MOST_DAMPINGS, if_rejected: Rejection::Failed }
        })
    }

    fn try_step(&mut self, step: &Vector, damping: f64) -> Result<bool> {
        let inverse = self.inverse.as_ref().expect("a correction comes before its trials");
        let trial = &self.state - step * damping;
        let residual = (self.evaluate)(&trial)?;
        let simplified = inverse.apply_to(&residual)?;

        let length = self.norm(step);
        let next_length = self.norm(&simplified);
        let allowed = if self.is_fresh { 1.0 - damping / 4.0 } else { self.settings.contraction };
        if !(next_length <= allowed * length) {
            return Ok(false);
        }
        self.state = trial;
        self.residual = residual;
        self.has_moved = true;
        self.is_kept = damping == 1.0 && next_length <= self.settings.reuse * length;
        self.simplified = self.is_kept.then_some(simplified);
        Ok(true)
    }
}
