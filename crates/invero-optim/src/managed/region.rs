//! The iterations of the trust-region method, for one merit function.

use invero_solvers::{Block, Error, Result, Vector};

use super::subproblem::Curvature;
use super::{Approximation, Demand, Merit, Outputs, TrustRegion};
use crate::line_search::survive;
use crate::{Bounds, Observer, Progress, Termination};

/// A step is accepted if it achieves the first share of the decrease that the model promised, and with the second
/// the region may grow.
const SHARES: [f64; 2] = [0.25, 0.75];

/// The indicator of a decrease, to the power `EXPONENT`, may be the share `SLACK` of it. That keeps its verdict true.
const SLACK: f64 = 0.24;
const EXPONENT: f64 = 0.99;

/// The model is minimized until its gradient has fallen by this factor, in at most that many steps.
const INNER_FALL: f64 = 1e-2;
const MOST_STEPS: usize = 100;
const MOST_HALVINGS: usize = 6;

/// A change of the merit below this share of it is rounding error.
const ROUNDING: f64 = 1e-13;

pub(super) struct Region<'a, 'b> {
    settings: &'a TrustRegion<'a>,
    model: &'a mut dyn Approximation,
    observer: &'a mut Observer<'b>,
    pub centre: Vector,
    /// The centres before it.
    earlier: Vec<Vector>,
    pub history: Vec<Progress>,
    radius: f64,
    metric: Block,
    /// The inverse of the metric's Cholesky factor.
    root: Block,
    curvature: Curvature,
    /// The norm of the first gradient, and the first promised decrease, which give the conditions their units.
    first: f64,
    first_decrease: Option<f64>,
    evaluations: usize,
}

impl<'a, 'b> Region<'a, 'b> {
    pub fn new(
        settings: &'a TrustRegion<'a>,
        model: &'a mut dyn Approximation,
        centre: Vector,
        (metric, root): (Block, Block),
        observer: &'a mut Observer<'b>,
    ) -> Self {
        let (radius, curvature) = (settings.radius, Curvature::new(metric.clone()));
        let (history, first, first_decrease) = (Vec::new(), f64::INFINITY, None);
        Self {
            settings,
            model,
            observer,
            centre,
            earlier: Vec::new(),
            history,
            radius,
            metric,
            root,
            curvature,
            first,
            first_decrease,
            evaluations: 0,
        }
    }

    pub fn norm(&self, gradient: &Vector) -> f64 {
        (&self.root * gradient).norm()
    }

    fn evaluate(&mut self, design: &Vector) -> Result<Outputs> {
        self.evaluations += 1;
        let outputs = self.model.evaluate(design)?;
        Error::check_size("the list of outputs", 1 + self.settings.constraints.len(), outputs.values.len())?;
        Error::check_size("the list of gradients", outputs.values.len(), outputs.gradients.ncols())?;
        Error::check_size("a gradient", design.len(), outputs.gradients.nrows())?;
        Error::check_finite("the outputs", outputs.values.as_slice())?;
        Error::check_finite("their gradients", outputs.gradients.as_slice()).map(|()| outputs)
    }

    /// Asks the model about the centre, or about the change from there to `trial`.
    fn ask<T>(
        &mut self,
        trial: Option<&Vector>,
        weights: &Vector,
        question: fn(&mut dyn Approximation, &Demand<'_>) -> Result<T>,
    ) -> Result<T> {
        let root = &self.root;
        question(
            self.model,
            &Demand { centre: &self.centre, trial, weights, norm: &|gradient| (root * gradient).norm() },
        )
    }

    /// The outputs at the centre. Where the model fails there, it is refined until it does not.
    pub fn begin(&mut self) -> Result<Outputs> {
        loop {
            let weights = Vector::from_element(1 + self.settings.constraints.len(), 1.0);
            match self.evaluate(&self.centre.clone()) {
                Err(failure)
                    if failure.is_numerical()
                        && self.ask(None, &weights, |model, demand| model.refine(demand))? => {}
                other => return other,
            }
        }
    }

    fn slope(&self, merit: &Merit, design: &Vector, outputs: &Outputs, bounds: Option<&Bounds>) -> f64 {
        let gradient = merit.gradient(outputs);
        self.norm(&bounds.map(|bounds| bounds.projected(design, &gradient)).unwrap_or(gradient))
    }

    /// Refines the model until the gradient condition holds, or both the gradient and its error are negligible. Returns
    /// the outputs at the centre, and the norms of those two.
    fn secure_gradient(&mut self, merit: &Merit, tolerance: f64) -> Result<(Outputs, [f64; 2])> {
        loop {
            let outputs = self.begin()?;
            let (weights, slope) =
                (merit.weights(&outputs), self.slope(merit, &self.centre, &outputs, self.settings.bounds));
            let error = self.ask(None, &weights, |model, demand| model.error(demand))?;
            let allowed = self.settings.accuracy * slope.min(self.first * self.radius / self.settings.radius);
            if error <= allowed
                || slope + error <= tolerance
                || !self.ask(None, &weights, |model, demand| model.refine(demand))?
            {
                return Ok((outputs, [slope, error]));
            }
        }
    }

    /// The norm that the relative tolerance refers to: that of the objective's own gradient, unless that is zero.
    pub fn first_gradient(&mut self, merit: &Merit) -> Result<f64> {
        let (outputs, [slope, _]) = self.secure_gradient(merit, self.settings.tolerances.absolute)?;
        let gradient = outputs.gradients.column(0).into_owned();
        let (own, direction) = (self.norm(&gradient), self.root.tr_mul(&(&self.root * &gradient)));
        // The first step goes a tenth of the way to the edge.
        let scale = 10.0 * direction.amax() / self.radius;
        self.curvature = Curvature::new(&self.metric * if scale.is_normal() { scale } else { 1.0 });
        self.first = self.settings.tolerances.first_gradient.unwrap_or(if own > 0.0 { own } else { slope });
        Ok(self.first)
    }

    /// Minimizes the model within the region. Returns the design, and the decrease of the merit.
    fn step(&mut self, merit: &Merit, mut outputs: Outputs, target: f64) -> Result<(Vector, f64)> {
        let (bounds, mut design) =
            (Bounds::around(&self.centre, self.radius, self.settings.bounds), self.centre.clone());
        let start = merit.value(&outputs);
        'steps: for _ in 0..MOST_STEPS {
            if self.slope(merit, &design, &outputs, Some(&bounds)) <= target {
                break;
            }
            let mut trial = self.curvature.propose(merit, (&design, &outputs), &bounds)?;
            for _ in 0..MOST_HALVINGS {
                let step = &trial - &design;
                let (value, promised) = (merit.value(&outputs), -merit.gradient(&outputs).dot(&step));
                if !(promised > ROUNDING * value.abs()) {
                    break 'steps;
                }
                let next = survive(self.evaluate(&trial))?;
                let fall = next.as_ref().map_or(f64::NEG_INFINITY, |next| value - merit.value(next));
                if let Some(next) = next.filter(|_| fall >= 1e-4 * promised) {
                    self.curvature
                        .update(&step, (&next.gradients - &outputs.gradients) * merit.weights(&next));
                    (design, outputs) = (trial, next);
                    continue 'steps;
                }
                trial = &design + step * (0.5 * promised / (promised - fall)).clamp(0.1, 0.5);
            }
            break;
        }
        Ok((design, start - merit.value(&outputs)))
    }

    /// The decrease from the centre to `trial`, on a model that is refined until that can be compared with `promised`.
    fn judge(&mut self, merit: &Merit, trial: &Vector, promised: f64) -> Result<f64> {
        let unit = *self.first_decrease.get_or_insert(promised);
        let allowed =
            unit * (SLACK * (promised / unit).min(1.0 / self.history.len() as f64)).powf(1.0 / EXPONENT);
        loop {
            let (here, there) = (self.begin()?, survive(self.evaluate(trial))?);
            let weights = merit.weights(there.as_ref().unwrap_or(&here));
            let is_good = there.is_some()
                && self.ask(Some(trial), &weights, |model, demand| model.error(demand))? <= allowed;
            match if is_good {
                Some(false)
            } else {
                survive(self.ask(Some(trial), &weights, |model, demand| model.refine(demand)))?
            } {
                Some(true) => {}
                // Where even the full model fails, the region must shrink.
                settled => {
                    return Ok(settled
                        .and(there)
                        .map_or(f64::NEG_INFINITY, |there| merit.value(&here) - merit.value(&there)));
                }
            }
        }
    }

    /// The quasi-Newton step from the centre, with no trust region.
    fn free_step(&mut self, merit: &Merit, outputs: &Outputs) -> Result<Vector> {
        let unbounded = Bounds::around(&self.centre, f64::INFINITY, self.settings.bounds);
        Ok(self.curvature.propose(merit, (&self.centre, outputs), &unbounded)? - &self.centre)
    }

    /// Whether the centre meets the rule of [`Tolerances`](crate::Tolerances) on the decrement.
    pub fn is_decrement_small(&mut self, merit: &Merit, outputs: &Outputs) -> Result<bool> {
        let step = self.free_step(merit, outputs)?;
        let relative = self.settings.tolerances.relative;
        let travelled = self.earlier.first().map_or(0.0, |start| (start - &self.centre).amax());
        let decrement = -0.5 * merit.gradient(outputs).dot(&step);
        Ok(decrement <= relative * merit.value(outputs).abs() || step.amax() <= relative.sqrt() * travelled)
    }

    /// Iterates until the gradient of the merit is within `tolerance`, or something else ends it.
    pub fn descend(&mut self, merit: &Merit, tolerance: f64) -> Result<(Termination, Outputs)> {
        loop {
            let (outputs, [slope, error]) = match self.secure_gradient(merit, tolerance) {
                // An approximate model has led to where the full one fails, so that step is taken back.
                Err(failure) if failure.is_numerical() => {
                    let before = self.earlier.pop().ok_or(failure)?;
                    (self.radius, self.centre) = (0.25 * (&before - &self.centre).amax(), before);
                    continue;
                }
                other => other?,
            };
            let (iterations, cost) = (self.history.len(), merit.value(&outputs));
            let progress =
                Progress { iterations, cg_iterations: self.evaluations, cost, gradient_norm: slope };
            tracing::debug!(?progress, error, self.radius);
            self.history.push(progress);
            let flow = (self.observer)(&progress, &self.centre);
            if slope + error <= tolerance {
                return Ok((Termination::Gradient, outputs));
            } else if flow.is_break() {
                return Ok((Termination::Stopped, outputs));
            } else if iterations >= self.settings.tolerances.max_iterations {
                return Ok((Termination::IterationLimit, outputs));
            }

            let (trial, promised) = self.step(
                merit,
                outputs.clone(),
                (INNER_FALL * slope).max(0.5 * tolerance).min(0.5 * slope),
            )?;
            let length = (&trial - &self.centre).amax();
            if !(promised > ROUNDING * cost.abs()) {
                // The model's values and gradients disagree, or there is nothing left to gain.
                if error > 0.0
                    && self.ask(None, &merit.weights(&outputs), |model, demand| model.refine(demand))?
                {
                    continue;
                }
                let step = self.free_step(merit, &outputs)?;
                if -merit.gradient(&outputs).dot(&step) <= 100.0 * ROUNDING * cost.abs() {
                    return Ok((Termination::RoundingFloor, outputs));
                }
                self.radius = self.radius.min(step.amax()) * 0.5_f64.powi(MOST_HALVINGS as i32);
            } else {
                let share = self.judge(merit, &trial, promised)? / promised;
                self.radius = match share {
                    _ if share >= SHARES[1] => self.radius.max(2.0 * length),
                    _ if share >= SHARES[0] => self.radius,
                    _ => 0.5 * length,
                };
                if share >= SHARES[0] {
                    self.earlier.push(std::mem::replace(&mut self.centre, trial));
                }
            }
            if self.radius < ROUNDING * self.settings.radius {
                return Ok((Termination::NoDescent, outputs));
            }
        }
    }
}
