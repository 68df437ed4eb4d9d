//! The Levenberg-Marquardt method, for a few parameters.
//!
//! [`NewtonCg`](crate::NewtonCg) has the same trust-region loop, but cannot serve here. Its first step is free, which from a poor
//! guess lands where the data see nothing; it takes no bounds; and it measures convergence against the first
//! gradient, which a poor guess makes as large as it likes.

use std::ops::ControlFlow;

use invero_solvers::globalization::{RadiusRule, TrialStep};
use invero_solvers::{self as solvers, Block, Vector, dense, none_if_numerical};

use crate::bounds::Projected;
use crate::line_search::evaluate_trial;
use crate::progress::NOISE;
use crate::{
    Bounds, Error, Hessian, Linearization, Minimum, Objective, Observer, Progress, Report, Termination,
};

/// A step is taken if it gives this fraction of the predicted reduction.
const ACCEPTED: f64 = 1e-4;
const RADIUS_RULE: RadiusRule = RadiusRule::new(0.25, 3.0).shrinking_if_poor(0.5);

/// A step shorter than this, in the scaled norm, is lost in the error of the solves.
const SHORTEST: f64 = 1e-8;

/// After a step that leaves less than this fraction of the cost, a longer one is tried along the same direction.
const STEEP: f64 = 0.25;

/// Settings of the Levenberg-Marquardt method in its trust-region form.
///
/// Each step `p` minimizes the Gauss-Newton model `gᵀp + ½ pᵀHp` within `‖D⁻¹p‖ ≤ Δ`, where the diagonal `D` holds
/// the scale of each entry. The whole of `H` is formed, so the method is for up to some tens of parameters. It may
/// be singular.
///
/// The run has converged when no step with `‖D⁻¹p‖ ≤ 1` predicts a reduction above `tolerance` times the cost. Near a regular
/// minimum that reduction is half the squared Newton decrement, so the rule depends neither on units nor on the start.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct LevenbergMarquardt<'a> {
    /// The predicted reduction, as a fraction of the cost, at which to stop.
    pub tolerance: f64,
    /// Failed after this many iterations.
    pub max_iterations: usize,
    /// For each entry, its scale and the most that the model may move it in one step, such as 2 for a logarithm. Where
    /// that is infinite or not given, the scale is the entry's size, or the change that would alter the cost by
    /// its own size if that is more.
    pub longest_steps: Option<&'a Vector>,
    /// Bounds on the parameter.
    pub bounds: Option<&'a Bounds>,
}

impl Default for LevenbergMarquardt<'_> {
    fn default() -> Self {
        Self { tolerance: 1e-9, max_iterations: 100, longest_steps: None, bounds: None }
    }
}

/// The Gauss-Newton model at a point.
struct Model {
    gradient: Vector,
    hessian: Block,
    /// The diagonal of `D`.
    scales: Vector,
    longest_steps: Vector,
}

impl Model {
    fn predicted_reduction(&self, step: &Vector) -> f64 {
        -self.gradient.dot(step) - 0.5 * step.dot(&(&self.hessian * step))
    }

    fn length(&self, step: &Vector) -> f64 {
        step.component_div(&self.scales).norm()
    }

    /// The step `−(H + μ D⁻²)⁻¹ g` in the free entries, with the least damping `μ` that keeps it within the
    /// radius and the longest steps.
    fn damped_step(&self, radius: f64, is_free: &[bool]) -> solvers::Result<Vector> {
        let scales = self.scales.map_with_location(|i, _, scale| if is_free[i] { scale } else { 0.0 });
        let scaled_hessian = self.hessian.map_with_location(|i, j, entry| scales[i] * entry * scales[j]);
        let (curvatures, axes) = dense::symmetric_eigen(&scaled_hessian)?;
        let slopes = axes.tr_mul(&self.gradient.component_mul(&scales));
        let step = |damping: f64| {
            let along_axes =
                slopes.zip_map(&curvatures, |slope, curvature| -slope / (curvature.max(0.0) + damping));
            (&axes * along_axes).component_mul(&scales)
        };
        let fits = |step: &Vector| {
            self.length(step) <= radius
                && step.iter().zip(&self.longest_steps).all(|(change, longest)| change.abs() <= *longest)
        };
        // The least damping outweighs the rounding error of the curvatures, and the greatest always fits.
        let mut low = (1e-14 * curvatures.max()).max(f64::MIN_POSITIVE);
        let mut high = (slopes.norm() / radius.min(1.0)).max(low);
        if fits(&step(low)) {
            return Ok(step(low));
        }
        for _ in 0..30 {
            let middle = low.sqrt() * high.sqrt();
            *(if fits(&step(middle)) { &mut high } else { &mut low }) = middle;
        }
        Ok(step(high))
    }

    /// The damped step, without the entries that their bound would stop at once.
    fn step(&self, radius: f64, parameter: &Vector, bounds: Option<&Bounds>) -> solvers::Result<Vector> {
        let is_blocked = |i: usize, change: f64| {
            change != 0.0 && bounds.is_some_and(|bounds| bounds.room(parameter, i, change) == 0.0)
        };
        let mut is_free: Vec<bool> =
            (0..parameter.len()).map(|i| !is_blocked(i, -self.gradient[i])).collect();
        loop {
            let step = self.damped_step(radius, &is_free)?;
            match (0..step.len()).find(|&i| is_blocked(i, step[i])) {
                Some(i) => is_free[i] = false,
                None => return Ok(step),
            }
        }
    }
}

impl LevenbergMarquardt<'_> {
    /// Minimizes from `start`.
    ///
    /// # Errors
    /// `NotConverged`, with the last iterate, at the iteration limit or if no step lowers the cost as the model predicts.
    pub fn minimize<O: Objective>(&self, objective: &O, start: &Vector) -> Result<Minimum<O::Point>, Error> {
        self.minimize_observed(objective, start, &mut |_, _| ControlFlow::Continue(()))
    }

    /// Minimizes from `start`, telling `observer` of each iteration. The norm of the gradient is `‖D g‖`.
    pub fn minimize_observed<O: Objective>(
        &self,
        objective: &O,
        start: &Vector,
        observer: &mut Observer<'_>,
    ) -> Result<Minimum<O::Point>, Error> {
        let objective = &Projected::new(objective, self.bounds);
        let mut point = objective.evaluate(start, None)?;
        let mut model = self.model(&point.inner)?;
        let mut radius = 1.0;
        let mut history = Vec::new();
        let termination = loop {
            let cost = point.cost();
            let gradient_norm = point.gradient()?.component_mul(&model.scales).norm();
            let progress = Progress { iterations: history.len(), cg_iterations: 0, cost, gradient_norm };
            history.push(progress);
            let flow = observer(&progress, point.parameter());

            let unit_step = model.step(1.0, point.parameter(), self.bounds)?;
            let unit_reduction = model.predicted_reduction(&unit_step);
            if unit_reduction <= self.tolerance * cost.abs() {
                break Termination::Decrement;
            } else if unit_reduction <= objective.resolution() {
                break Termination::RoundingFloor;
            } else if flow.is_break() {
                break Termination::Stopped;
            } else if progress.iterations >= self.max_iterations {
                break Termination::IterationLimit;
            }

            // Shrink the region until a step gives some of what the model predicts.
            let unit_length = model.length(&unit_step);
            let is_at_floor = unit_reduction <= NOISE * cost.abs() || unit_length <= SHORTEST;
            let found = RADIUS_RULE.find_step(&mut radius, |radius| {
                let step = model.step(*radius, point.parameter(), self.bounds)?;
                let length = model.length(&step);
                if let Some(trial) = evaluate_trial(objective, &point, &step)? {
                    // The bounds may have cut the step.
                    let predicted = model.predicted_reduction(&(trial.parameter() - point.parameter()));
                    let ratio = (cost - trial.cost()) / predicted;
                    if predicted > 0.0 && ratio > ACCEPTED {
                        let next = extrapolate(objective, trial, &step, cost)?;
                        if let Some(next_model) = none_if_numerical(self.model(&next.inner))? {
                            let point = (next, next_model);
                            return Ok(ControlFlow::Continue(TrialStep::Accepted { point, ratio, length }));
                        }
                    }
                }
                Ok(if is_at_floor {
                    ControlFlow::Break(Termination::RoundingFloor)
                } else if !(RADIUS_RULE.shrink * length > SHORTEST * unit_length) {
                    ControlFlow::Break(Termination::NoDescent)
                } else {
                    ControlFlow::Continue(TrialStep::Rejected { length })
                })
            })?;
            match found {
                ControlFlow::Continue(next) => (point, model) = next,
                ControlFlow::Break(termination) => break termination,
            }
        };
        let report = Report { termination, history };
        match termination {
            Termination::Decrement | Termination::RoundingFloor => Ok(Minimum { point: point.inner, report }),
            _ => Err(Error::NotConverged { parameter: point.parameter().clone(), report }),
        }
    }

    fn model(&self, point: &impl Linearization) -> solvers::Result<Model> {
        let size = point.parameter().len();
        let gradient = point.gradient()?;
        let hessian = point.hessian(Hessian::GaussNewton, &Block::identity(size, size))?;
        solvers::Error::check_finite("the cost", &[point.cost()])?;
        solvers::Error::check_finite("the gradient", gradient.as_slice())?;
        solvers::Error::check_finite("the Hessian", hessian.as_slice())?;
        let longest_steps =
            self.longest_steps.cloned().unwrap_or_else(|| Vector::from_element(size, f64::INFINITY));
        solvers::Error::check_size("the list of longest steps", size, longest_steps.len())?;
        let scale = |i: usize, _| {
            let telling = (2.0 * point.cost().abs() / hessian[(i, i)]).sqrt();
            let own = point.parameter()[i].abs().max(if telling.is_finite() { telling } else { 0.0 });
            [longest_steps[i], own].into_iter().find(|scale| scale.is_normal()).unwrap_or(1.0)
        };
        Ok(Model { scales: Vector::from_fn(size, scale), gradient, hessian, longest_steps })
    }
}

/// Goes on from `reached` along `step`, for as long as each repeat takes most of the cost.
///
/// Where readings are far too large and grow exponentially with the parameter, a Gauss-Newton step gains only a
/// factor e. Repeating it needs no derivatives.
fn extrapolate<O: Objective>(
    objective: &O,
    mut reached: O::Point,
    step: &Vector,
    mut cost_before: f64,
) -> solvers::Result<O::Point> {
    while reached.cost() < STEEP * cost_before && reached.cost() > STEEP.powi(3) * cost_before {
        cost_before = reached.cost();
        match evaluate_trial(objective, &reached, step)? {
            Some(further) if further.cost() < STEEP * cost_before => reached = further,
            _ => break,
        }
    }
    Ok(reached)
}
