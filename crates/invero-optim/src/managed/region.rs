//! The iterations of the trust-region method, for one merit function.

use std::ops::ControlFlow;

use invero_solvers::globalization::{Backtracking, RadiusRule, TrialStep, Verdict, parabolic_factor};
use invero_solvers::{Block, Result, Vector, none_if_numerical};

use super::subproblem::Curvature;
use super::{Approximation, Demand, Merit, Outputs, TrustRegion};
use crate::line_search::ARMIJO;
use crate::{Bounds, Observer, Progress, Termination};

/// A step is accepted from this ratio of actual to predicted reduction on.
const ACCEPTED_RATIO: f64 = 0.25;
const RADIUS_RULE: RadiusRule = RadiusRule::new(0.5, 2.0);

/// The `η` and `ω` of the objective condition `θ^ω ≤ η · min(predicted reduction, 1/k)`, on the error indicator `θ` of
/// the actual reduction in iteration `k`. With `η` below the accepted ratio, an accepted step is a true descent.
const SLACK: f64 = 0.24;
const EXPONENT: f64 = 0.99;

/// The model is minimized until its gradient has fallen by this factor, in at most that many steps.
const INNER_FALL: f64 = 1e-2;
const MOST_STEPS: usize = 100;
const LINE_SEARCH: Backtracking = Backtracking::new(6, 0.1);

/// A change of the merit below this fraction of it is rounding error.
const ROUNDING: f64 = 1e-13;

/// The inner product of designs.
pub(super) struct Metric {
    pub matrix: Block,
    /// The inverse of its Cholesky factor.
    pub inverse_root: Block,
}

impl Metric {
    /// The dual norm, which is that of a gradient.
    pub fn norm(&self, gradient: &Vector) -> f64 {
        (&self.inverse_root * gradient).norm()
    }
}

/// The model at the centre of the region.
struct Centre {
    outputs: Outputs,
    /// The norm of the merit's projected gradient.
    gradient_norm: f64,
    /// The error indicator of that gradient.
    gradient_error: f64,
}

/// The minimizer of the model within the region.
struct Candidate {
    design: Vector,
    predicted_reduction: f64,
}

/// Where the iterations for one merit function ended.
pub(super) struct Ended {
    pub termination: Termination,
    pub outputs: Outputs,
}

pub(super) struct Region<'a, 'b> {
    settings: &'a TrustRegion<'a>,
    model: &'a mut dyn Approximation,
    observer: &'a mut Observer<'b>,
    pub metric: Metric,
    pub centre: Vector,
    /// The centres before it.
    earlier: Vec<Vector>,
    pub history: Vec<Progress>,
    radius: f64,
    curvature: Curvature,
    /// The norm of the first gradient, and the first predicted reduction, which give the conditions their units.
    first_gradient: f64,
    first_reduction: Option<f64>,
    pub evaluations: usize,
}

impl<'a, 'b> Region<'a, 'b> {
    pub fn new(
        settings: &'a TrustRegion<'a>,
        model: &'a mut dyn Approximation,
        centre: Vector,
        metric: Metric,
        observer: &'a mut Observer<'b>,
    ) -> Self {
        Self {
            settings,
            model,
            observer,
            centre,
            earlier: Vec::new(),
            history: Vec::new(),
            radius: settings.radius,
            curvature: Curvature::new(metric.matrix.clone()),
            metric,
            first_gradient: f64::INFINITY,
            first_reduction: None,
            evaluations: 0,
        }
    }

    fn evaluate(&mut self, design: &Vector) -> Result<Outputs> {
        self.evaluations += 1;
        self.model.evaluate(design)?.checked(self.settings.constraints.len(), design.len())
    }

    /// The model's error indicator of the gradient at the centre, or of the change from there to `trial`.
    fn error_indicator(&mut self, trial: Option<&Vector>, weights: &Vector) -> Result<f64> {
        let norm = &|gradient: &Vector| self.metric.norm(gradient);
        self.model.error(&Demand { centre: &self.centre, trial, weights, norm })
    }

    /// Lowers that indicator by one greedy step. Returns false if nothing is left to refine.
    fn refine(&mut self, trial: Option<&Vector>, weights: &Vector) -> Result<bool> {
        let norm = &|gradient: &Vector| self.metric.norm(gradient);
        self.model.refine(&Demand { centre: &self.centre, trial, weights, norm })
    }

    /// The outputs at the centre. Where the model fails there, it is refined until it does not.
    pub fn centre_outputs(&mut self) -> Result<Outputs> {
        let weights = Vector::from_element(1 + self.settings.constraints.len(), 1.0);
        loop {
            match self.evaluate(&self.centre.clone()) {
                Err(failure) if failure.is_numerical() && self.refine(None, &weights)? => {}
                other => return other,
            }
        }
    }

    fn gradient_norm(
        &self,
        merit: &Merit,
        design: &Vector,
        outputs: &Outputs,
        bounds: Option<&Bounds>,
    ) -> f64 {
        let gradient = merit.gradient(outputs);
        self.metric.norm(&bounds.map(|bounds| bounds.projected(design, &gradient)).unwrap_or(gradient))
    }

    /// Refines the model until the gradient condition `φ ≤ κ · min(‖g‖, Δ)` holds for its error indicator `φ`, or both the
    /// gradient and its error are negligible. The radius counts in units of the first gradient per first radius.
    fn meet_gradient_condition(&mut self, merit: &Merit, radius: f64, tolerance: f64) -> Result<Centre> {
        loop {
            let outputs = self.centre_outputs()?;
            let weights = merit.weights(&outputs);
            let gradient_norm = self.gradient_norm(merit, &self.centre, &outputs, self.settings.bounds);
            let gradient_error = self.error_indicator(None, &weights)?;
            let scaled_radius = self.first_gradient * radius / self.settings.radius;
            if gradient_error <= self.settings.accuracy * gradient_norm.min(scaled_radius)
                || gradient_norm + gradient_error <= tolerance
                || !self.refine(None, &weights)?
            {
                return Ok(Centre { outputs, gradient_norm, gradient_error });
            }
        }
    }

    /// The norm that the relative tolerance refers to: that of the objective's own gradient, unless that is zero.
    pub fn first_gradient(&mut self, merit: &Merit) -> Result<f64> {
        let centre = self.meet_gradient_condition(merit, self.radius, self.settings.tolerances.absolute)?;
        let gradient = centre.outputs.gradients.column(0).into_owned();
        let own_norm = self.metric.norm(&gradient);
        let direction = self.metric.inverse_root.tr_mul(&(&self.metric.inverse_root * &gradient));
        // The first step goes a tenth of the way to the edge.
        let scale = 10.0 * direction.amax() / self.radius;
        self.curvature.restart(&self.metric.matrix * if scale.is_normal() { scale } else { 1.0 });
        let found = if own_norm > 0.0 { own_norm } else { centre.gradient_norm };
        self.first_gradient = self.settings.tolerances.first_gradient.unwrap_or(found);
        Ok(self.first_gradient)
    }

    /// Minimizes the model within the region by BFGS, until the norm of its gradient is at most `target`.
    fn minimize_model(
        &mut self,
        merit: &Merit,
        mut outputs: Outputs,
        radius: f64,
        target: f64,
    ) -> Result<Candidate> {
        let bounds = Bounds::around(&self.centre, radius, self.settings.bounds);
        let centre_value = merit.value(&outputs);
        let mut design = self.centre.clone();
        for _ in 0..MOST_STEPS {
            if self.gradient_norm(merit, &design, &outputs, Some(&bounds)) <= target {
                break;
            }
            let proposed = self.curvature.propose(merit, &design, &outputs, &bounds)?;
            let value = merit.value(&outputs);
            let gradient = merit.gradient(&outputs);
            let found = LINE_SEARCH.search(|length| {
                // The full step is the proposal itself, which may lie exactly on a bound.
                let trial =
                    if length == 1.0 { proposed.clone() } else { &design + (&proposed - &design) * length };
                let predicted = -gradient.dot(&(&trial - &design));
                if !(predicted > ROUNDING * value.abs()) {
                    return Ok(Verdict::GiveUp);
                }
                let next = self.evaluate(&trial)?;
                let actual = value - merit.value(&next);
                Ok(if actual >= ARMIJO * predicted {
                    Verdict::Accept((trial, next))
                } else {
                    Verdict::Retry(length * parabolic_factor(predicted, actual))
                })
            })?;
            let Some((trial, next)) = found else { break };
            let gradient_change = (&next.gradients - &outputs.gradients) * merit.weights(&next);
            self.curvature.estimate.update(&(&trial - &design), gradient_change);
            design = trial;
            outputs = next;
        }
        Ok(Candidate { design, predicted_reduction: centre_value - merit.value(&outputs) })
    }

    /// The reduction from the centre to the candidate, on a model that is refined until the objective condition holds.
    /// There is none where even the full model fails.
    fn actual_reduction(&mut self, merit: &Merit, candidate: &Candidate) -> Result<Option<f64>> {
        let trial = Some(&candidate.design);
        let unit = *self.first_reduction.get_or_insert(candidate.predicted_reduction);
        let forcing = 1.0 / self.history.len() as f64;
        let allowed =
            unit * (SLACK * (candidate.predicted_reduction / unit).min(forcing)).powf(1.0 / EXPONENT);
        loop {
            let here = self.centre_outputs()?;
            let there = none_if_numerical(self.evaluate(&candidate.design))?;
            let weights = merit.weights(there.as_ref().unwrap_or(&here));
            let is_accurate = there.is_some() && self.error_indicator(trial, &weights)? <= allowed;
            if !is_accurate {
                match none_if_numerical(self.refine(trial, &weights))? {
                    Some(true) => continue,
                    Some(false) => {}
                    None => return Ok(None),
                }
            }
            return Ok(there.map(|there| merit.value(&here) - merit.value(&there)));
        }
    }

    /// The quasi-Newton step from the centre, with no trust region.
    fn free_step(&mut self, merit: &Merit, outputs: &Outputs) -> Result<Vector> {
        let unbounded = Bounds::around(&self.centre, f64::INFINITY, self.settings.bounds);
        Ok(self.curvature.propose(merit, &self.centre, outputs, &unbounded)? - &self.centre)
    }

    /// Whether the centre meets the rule of [`Tolerances`](crate::Tolerances) on the decrement.
    pub fn is_decrement_small(&mut self, merit: &Merit, outputs: &Outputs) -> Result<bool> {
        let tolerances = self.settings.tolerances;
        let step = self.free_step(merit, outputs)?;
        let decrement = -0.5 * merit.gradient(outputs).dot(&step);
        let travelled = self.earlier.first().map_or(0.0, |start| (start - &self.centre).amax());
        Ok(decrement <= tolerances.relative * merit.value(outputs).abs()
            || tolerances.is_step_negligible(step.amax(), travelled))
    }

    /// Records an iteration, and tells if the run ends with it.
    fn record(&mut self, merit: &Merit, centre: &Centre, radius: f64, tolerance: f64) -> Option<Termination> {
        let progress = Progress {
            iterations: self.history.len(),
            cg_iterations: self.curvature.cg_iterations,
            cost: merit.value(&centre.outputs),
            gradient_norm: centre.gradient_norm,
        };
        tracing::debug!(?progress, centre.gradient_error, radius);
        self.history.push(progress);
        let flow = (self.observer)(&progress, &self.centre);
        if centre.gradient_norm + centre.gradient_error <= tolerance {
            Some(Termination::Gradient)
        } else if flow.is_break() {
            Some(Termination::Stopped)
        } else if progress.iterations >= self.settings.tolerances.max_iterations {
            Some(Termination::IterationLimit)
        } else {
            None
        }
    }

    /// One iteration, up to the verdict on its step.
    fn trial_step(
        &mut self,
        merit: &Merit,
        radius: &mut f64,
        tolerance: f64,
    ) -> Result<ControlFlow<Ended, TrialStep<Vector>>> {
        loop {
            // Step 1: make the model's gradient accurate enough.
            let centre = match self.meet_gradient_condition(merit, *radius, tolerance) {
                // An approximate model has led to where the full one fails, so that step is taken back.
                Err(failure) if failure.is_numerical() => {
                    let before = self.earlier.pop().ok_or(failure)?;
                    *radius = 0.25 * (&before - &self.centre).amax();
                    self.centre = before;
                    continue;
                }
                other => other?,
            };
            let end =
                |termination| Ok(ControlFlow::Break(Ended { termination, outputs: centre.outputs.clone() }));
            if let Some(termination) = self.record(merit, &centre, *radius, tolerance) {
                return end(termination);
            }

            // Step 2: minimize the model within the region.
            let target =
                (INNER_FALL * centre.gradient_norm).max(0.5 * tolerance).min(0.5 * centre.gradient_norm);
            let candidate = self.minimize_model(merit, centre.outputs.clone(), *radius, target)?;
            let mut length = (&candidate.design - &self.centre).amax();
            let rounding = ROUNDING * merit.value(&centre.outputs).abs();

            if candidate.predicted_reduction > rounding {
                // Step 3: compare the actual reduction with the predicted one.
                let actual = self.actual_reduction(merit, &candidate)?;
                let ratio = actual.map(|actual| actual / candidate.predicted_reduction);
                if let Some(ratio) = ratio.filter(|&ratio| ratio >= ACCEPTED_RATIO) {
                    return Ok(ControlFlow::Continue(TrialStep::Accepted {
                        point: candidate.design,
                        ratio,
                        length,
                    }));
                }
            } else {
                // The model's values and gradients disagree, or there is nothing left to gain.
                if centre.gradient_error > 0.0 && self.refine(None, &merit.weights(&centre.outputs))? {
                    continue;
                }
                let step = self.free_step(merit, &centre.outputs)?;
                if -merit.gradient(&centre.outputs).dot(&step) <= 100.0 * rounding {
                    return end(Termination::RoundingFloor);
                }
                // The line search has failed down to this length at least.
                length = radius.min(step.amax()) * 0.5_f64.powi(LINE_SEARCH.max_trials as i32 - 1);
            }
            if RADIUS_RULE.shrink * length < ROUNDING * self.settings.radius {
                return end(Termination::NoDescent);
            }
            return Ok(ControlFlow::Continue(TrialStep::Rejected { length }));
        }
    }

    /// Iterates until the gradient of the merit is within `tolerance`, or something else ends it.
    pub fn descend(&mut self, merit: &Merit, tolerance: f64) -> Result<Ended> {
        loop {
            let mut radius = self.radius;
            let found =
                RADIUS_RULE.find_step(&mut radius, |radius| self.trial_step(merit, radius, tolerance))?;
            self.radius = radius;
            match found {
                ControlFlow::Continue(design) => {
                    self.earlier.push(std::mem::replace(&mut self.centre, design))
                }
                ControlFlow::Break(ended) => return Ok(ended),
            }
        }
    }
}
