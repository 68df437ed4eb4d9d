//! The method with reduced parameter and state spaces in a trust region (Kartmann et al., algorithm 3).

use std::ops::ControlFlow;

use invero_adjoint::Problem;
use invero_optim::{Course, Error, Irgnm, LeastSquares, Observer, Termination};
use invero_solvers::{self as solvers, Function, Residual, Vector};

use super::full::Full;
use super::model::{Point, ReducedMisfit};
use super::space::ParameterSpace;
use super::{Identified, MOST_HALVINGS};

/// The inner iteration ends once the relative bound reaches this share of the radius.
const NEAR_EDGE: f64 = 0.95;

/// The radius doubles if the misfit falls by this share of the prediction, and halves after a rejection.
const GOOD_PREDICTION: f64 = 0.75;

const ARMIJO: f64 = 1e-12;
const MOST_INNER_STEPS: usize = 50;
const MOST_REJECTIONS: usize = 30;

/// How the error bound is evaluated.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Estimator {
    /// Assembled at first. From the third enrichment on, directly as soon as that took fewer solves in the last iteration.
    #[default]
    Mixed,
    /// From the Riesz representatives of all affine pieces, at one solve for each.
    Assembled,
    /// From the two residuals themselves, at two solves each time.
    Direct,
}

/// Settings of the regularized Gauss-Newton method on a reduced model that is trusted as far as its error bound allows.
///
/// The residual must be steady, linear in the state, coercive, and affine in the parameter. Where its matrix
/// depends on the parameter, its energy must grow with each entry, as it does with a coefficient of degree 0
/// or 1, and there must be a lower bound. This is tested at random points.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct ReducedTrustRegion {
    /// The noise level and the rules of each step.
    pub irgnm: Irgnm,
    /// The first radius: the most that the bound may be, as a share of the reduced misfit.
    pub radius: f64,
    /// How the bound is evaluated.
    pub estimator: Estimator,
}

/// A trial step that was solved in full.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Trial {
    /// The reduced misfit.
    pub reduced: f64,
    /// The bound on its error.
    pub bound: f64,
    /// The full misfit.
    pub full: f64,
}

/// The result of a [`ReducedTrustRegion`].
#[non_exhaustive]
pub struct Trusted<'a> {
    /// The parameter, and how it was reached.
    pub identified: Identified,
    /// The last reduced model.
    pub model: ReducedMisfit<'a>,
    /// The coordinates of the parameter in it.
    pub coordinates: Vector,
    /// The solves for states, adjoints and the directions of gradients.
    pub full_solves: usize,
    /// The further solves for the error bound.
    pub estimator_solves: usize,
    /// Each trial step that was solved in full.
    pub trials: Vec<Trial>,
}

/// The reduced problem of one outer iteration.
struct Region<'a, 'b> {
    model: &'a ReducedMisfit<'b>,
    radius: f64,
    /// How often the bound has been evaluated.
    bounds: usize,
}

impl Region<'_, '_> {
    /// Shortens `change` until the misfit falls by `promised` times its length and the point is within the
    /// region. Returns the point, its bound, and whether the region cut the step.
    fn backtrack(
        &mut self,
        from: &Point,
        change: &Vector,
        promised: f64,
    ) -> solvers::Result<Option<(Point, f64, bool)>> {
        let (mut length, mut is_cut) = (1.0, false);
        for _ in 0..3 * MOST_HALVINGS {
            let point = self.model.solve(&from.at + change * length).ok();
            let Some(point) =
                point.filter(|point| point.misfit > 0.0 && point.misfit < from.misfit - length * promised)
            else {
                length /= 2.0;
                continue;
            };
            let bound = self.model.bound(&point)?;
            self.bounds += 1;
            let excess = bound / point.misfit / self.radius;
            if excess <= 1.0 {
                return Ok(Some((point, bound, is_cut)));
            }
            // The bound grows about as the square of the step, and each look at it may cost two solves.
            (length, is_cut) = (length * excess.sqrt().recip().clamp(0.05, 0.5), true);
        }
        Ok(None)
    }

    /// The Cauchy point: a step down the gradient, from half of the length that the curvature suggests.
    fn cauchy(&mut self, from: &Point) -> solvers::Result<Option<(Point, f64, bool)>> {
        let local = self.model.linearize(from);
        let length =
            0.5 * local.gradient.norm_squared() / local.gradient.dot(&(&local.hessian * &local.gradient));
        if !length.is_normal() {
            return Ok(None);
        }
        let change = self.model.space.descent(&from.at, &local.gradient, length)?;
        self.backtrack(from, &change, ARMIJO * change.norm_squared() / length)
    }

    /// Goes on from `point` to the noise level or the edge of the region. `first_alpha` becomes that of the first step.
    fn descend(
        &mut self,
        (mut point, mut bound): (Point, f64),
        noise_level: f64,
        first_alpha: &mut Option<f64>,
    ) -> solvers::Result<(Point, f64)> {
        let mut alpha = *first_alpha;
        for inner in 0..MOST_INNER_STEPS {
            if 2.0 * point.misfit <= noise_level * noise_level
                || bound >= NEAR_EDGE * self.radius * point.misfit
            {
                break;
            }
            let step = self.model.space.step(&point.at, &self.model.linearize(&point), &mut alpha)?;
            *first_alpha = if inner == 0 { alpha } else { *first_alpha };
            let Some((next, next_bound, is_cut)) = self.backtrack(&point, &step.change, 0.0)? else { break };
            (point, bound) = (next, next_bound);
            if step.is_last || is_cut {
                break;
            }
        }
        Ok((point, bound))
    }
}

impl ReducedTrustRegion {
    /// The method with a first radius of 0.1.
    pub fn new(irgnm: Irgnm) -> Self {
        Self { irgnm, radius: 0.1, estimator: Estimator::default() }
    }

    /// Iterates from `start`. `problem` gives the data and the two norms, and its forward map must be that of
    /// `residual` and `observation`.
    pub fn solve<'a>(
        &self,
        problem: &'a Problem,
        residual: &'a dyn Residual,
        observation: &dyn Function,
        start: &Vector,
    ) -> Result<Trusted<'a>, Error> {
        self.solve_observed(problem, residual, observation, start, &mut |_, _| ControlFlow::Continue(()))
    }

    /// The same, telling `observer` of each accepted step.
    pub fn solve_observed<'a>(
        &self,
        problem: &'a Problem,
        residual: &'a dyn Residual,
        observation: &dyn Function,
        start: &Vector,
        observer: &mut Observer<'_>,
    ) -> Result<Trusted<'a>, Error> {
        solvers::Error::check_positive("the radius", self.radius)?;
        let mut course = Course::new(&self.irgnm, start, observer)?;
        let (full, mut solved, mut estimator_solves) =
            Full::new(problem, residual, observation, start, self.irgnm.lower_bound)?;
        let (space, mut at) = ParameterSpace::new(problem.penalty(), &self.irgnm, start)?;
        let mut model = ReducedMisfit::new(full, space, self.estimator != Estimator::Direct);
        let (mut radius, mut alpha, mut bounds) = (self.radius, self.irgnm.alpha, 0);
        let (mut full_solves, mut trials) = (1, Vec::new());

        let termination = 'outer: loop {
            if let Some(termination) = course.record(&solved.parameter, (2.0 * solved.misfit).sqrt()) {
                break termination;
            }
            let budget = if self.estimator == Estimator::Mixed && course.steps() >= 2 {
                2 * bounds
            } else {
                usize::MAX
            };
            estimator_solves += model.enrich(&mut at, &solved, budget)?;
            (full_solves, bounds) = (full_solves + 2, 0);
            let here = model.solve(at.clone())?;
            for _ in 0..MOST_REJECTIONS {
                let mut region = Region { model: &model, radius, bounds: 0 };
                let Some((cauchy, bound, _)) = region.cauchy(&here)? else { break };
                let (level, cauchy_at, mut next_alpha) = (cauchy.misfit, cauchy.at.clone(), alpha);
                let (trial, bound) =
                    region.descend((cauchy, bound), self.irgnm.noise_level, &mut next_alpha)?;
                bounds += region.bounds;
                estimator_solves += if model.residuals.is_some() { 0 } else { 2 * region.bounds };

                // The bound may reject a step with no solve. One that it accepts is solved all the same, for the next spaces.
                if trial.misfit - bound <= level {
                    let next = model.full.solve(model.space.expand(&trial.at), model.system(&trial.at)?)?;
                    full_solves += 1;
                    trials.push(Trial { reduced: trial.misfit, bound, full: next.misfit });
                    let is_sure = trial.misfit + bound < level;
                    // The Cauchy point cannot be expected to beat its own prediction.
                    let level = if trial.at == cauchy_at { (level + solved.misfit) / 2.0 } else { level };
                    if is_sure || next.misfit <= level {
                        radius *=
                            if solved.misfit - next.misfit > GOOD_PREDICTION * (here.misfit - trial.misfit) {
                                2.0
                            } else {
                                1.0
                            };
                        (at, solved, alpha) = (trial.at, next, next_alpha);
                        continue 'outer;
                    }
                }
                radius /= 2.0;
            }
            break Termination::NoiseLevel;
        };
        let report = course.finish(termination, &solved.parameter)?;
        let identified = Identified {
            discrepancy: (2.0 * solved.misfit).sqrt(),
            parameter: solved.parameter,
            report,
            parameter_basis: at.len(),
        };
        Ok(Trusted { identified, model, coordinates: at, full_solves, estimator_solves, trials })
    }
}
