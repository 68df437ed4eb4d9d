//! The iterations: the merit function, the verdict on a step, and the tests that end a run.

use std::ops::ControlFlow;

use invero_solvers::globalization::{RadiusRule, TrialStep};
use invero_solvers::{self as solvers, Block, Result, Vector, none_if_numerical};

use super::settings::Sqp;
use super::step::{Linearized, Step};
use crate::damped_bfgs::DampedBfgs;
use crate::interval::Interval;
use crate::progress::NOISE;
use crate::{Bounds, Designed, Error, Observer, Outputs, Progress, Report, Termination};

/// A step is accepted from this ratio of actual to predicted reduction on.
const ACCEPTED_RATIO: f64 = 0.01;
const RADIUS_RULE: RadiusRule = RadiusRule::new(0.4, 2.0).shrinking_if_poor(0.7);

/// A change below this fraction of a variable is rounding error.
const ROUNDING: f64 = 1e-13;

/// Rounding is a credible reason for a stall only once the gradient has fallen to this fraction.
const FLOOR: f64 = 1e-3;

/// The violation's part of a predicted reduction is at most this many times the whole.
const PENALTY_SHARE: f64 = 3.0;

/// The penalty is at least this fraction of the objective's gradient, which is the size to expect of a multiplier.
const LEAST_PENALTY: f64 = 0.1;

/// A constraint gets a new unit when its gradient has changed by this factor.
const RESCALING: f64 = 10.0;

/// The violation is at a local minimum if a linear step of the first radius would lower it by less than this fraction.
const STATIONARY: f64 = 1e-6;

/// `B` starts anew when the gradients have fallen by this factor with distance. Damped updates would take long to forget its scale.
const OUTDATED: f64 = 1e3;

/// A design with its outputs.
struct Point {
    design: Vector,
    outputs: Outputs,
}

/// A point that a step has led to.
struct Trial {
    point: Point,
    /// The change of the scaled variables.
    change: Vector,
    /// That of the scaled constraints.
    constraint_changes: Vector,
    /// That of the merit function, negated.
    reduction: f64,
}

pub(super) struct Iteration<'a> {
    settings: &'a Sqp<'a>,
    model: &'a mut dyn FnMut(&Vector) -> Result<Outputs>,
    bounds: &'a Bounds,
    scales: &'a Vector,
    /// The values that each constraint allows.
    allowed: Vec<Interval>,
    /// What each constraint is divided by.
    units: Vector,
    centre: Point,
    /// The estimate `B`, in the scaled variables.
    hessian: DampedBfgs,
    /// The weight `ν` of the violation in the merit function.
    penalty: f64,
    /// Those of the latest step, in the outputs' own units.
    multipliers: Vector,
    /// Each centre so far, with the norm of the objective's scaled gradient there.
    visited: Vec<(Vector, f64)>,
    history: Vec<Progress>,
    evaluations: usize,
}

impl<'a> Iteration<'a> {
    pub fn new(
        settings: &'a Sqp<'a>,
        model: &'a mut dyn FnMut(&Vector) -> Result<Outputs>,
        start: &Vector,
        bounds: &'a Bounds,
        scales: &'a Vector,
    ) -> Result<Self> {
        let allowed = settings.constraints.iter().map(|own| own.interval()).collect::<Result<Vec<_>>>()?;
        let outputs = model(start)?.checked(allowed.len(), start.len())?;
        let gradient = outputs.gradients.column(0).component_mul(scales);
        Ok(Self {
            settings,
            model,
            bounds,
            scales,
            units: Vector::zeros(allowed.len()),
            multipliers: Vector::zeros(allowed.len()),
            allowed,
            centre: Point { design: start.clone(), outputs },
            hessian: first_hessian(&gradient, settings.radius),
            penalty: 0.0,
            visited: Vec::new(),
            history: Vec::new(),
            evaluations: 1,
        })
    }

    pub fn run(mut self, observer: &mut Observer<'_>) -> Result<Designed, Error> {
        let termination = match self.iterate(observer) {
            Err(solvers::Error::Exhausted { what, limit }) => Termination::Budget { what, limit },
            other => other?,
        };
        let report = Report { termination, history: self.history };
        let Point { design, outputs } = self.centre;
        if ![Termination::Gradient, Termination::RoundingFloor].contains(&termination) {
            return Err(Error::NotConverged { parameter: design, report });
        }
        Ok(Designed { design, outputs, multipliers: self.multipliers, report, evaluations: self.evaluations })
    }

    fn iterate(&mut self, observer: &mut Observer<'_>) -> Result<Termination> {
        let mut radius = self.settings.radius;
        let mut largest_gradient: f64 = 0.0;
        loop {
            let linear = self.linearize();
            self.visited.push((self.centre.design.clone(), linear.gradient.norm()));
            let nearby_gradient = self.nearby_gradient();
            largest_gradient = largest_gradient.max(nearby_gradient);
            if largest_gradient > OUTDATED * nearby_gradient {
                self.hessian = first_hessian(&linear.gradient, radius);
                largest_gradient = nearby_gradient;
            }
            let step = self.step(&linear, radius)?;
            if let Some(termination) = self.record(&linear, &step.change, observer) {
                return Ok(termination);
            }
            let mut first_step = Some(step);
            let found = RADIUS_RULE.find_step(&mut radius, |&mut radius| {
                let step = first_step.take().map_or_else(|| self.step(&linear, radius), Ok)?;
                self.judge(&linear, &step, radius)
            })?;
            match found {
                ControlFlow::Continue(Trial { point, change, .. }) => {
                    let gradient_change =
                        self.lagrangian_gradient(&point) - self.lagrangian_gradient(&self.centre);
                    self.hessian.update(&change, gradient_change);
                    self.centre = point;
                }
                ControlFlow::Break(termination) => return Ok(termination),
            }
        }
    }

    /// The scaled linearization at the centre. The constraints are measured in their gradients, so that their units do not matter.
    fn linearize(&mut self) -> Linearized {
        let Point { design, outputs } = &self.centre;
        let gradients = outputs.gradients.map_with_location(|i, _, entry| entry * self.scales[i]);
        for (k, unit) in self.units.iter_mut().enumerate() {
            let length = gradients.column(1 + k).norm();
            if length.is_normal() && !(*unit / RESCALING..=*unit * RESCALING).contains(&length) {
                *unit = length;
            } else if *unit == 0.0 {
                *unit = outputs.values[1 + k].abs().max(1.0);
            }
        }
        let target = |k: usize| self.allowed[k].relative_to(outputs.values[1 + k], self.units[k]);
        let room = |i: usize| self.bounds.interval(i).relative_to(design[i], self.scales[i]);
        Linearized {
            gradient: gradients.column(0).into_owned(),
            normals: Block::from_fn(design.len(), self.units.len(), |i, k| {
                gradients[(i, 1 + k)] / self.units[k]
            }),
            targets: (0..self.units.len()).map(target).collect(),
            room: (0..design.len()).map(room).collect(),
        }
    }

    /// The step within `radius`. If rounding has made `B` indefinite, that starts anew.
    fn step(&mut self, linear: &Linearized, radius: f64) -> Result<Step> {
        let step = linear.step(&self.hessian.matrix, radius).or_else(|| {
            self.hessian = first_hessian(&linear.gradient, radius);
            linear.step(&self.hessian.matrix, radius)
        });
        let step =
            step.ok_or_else(|| solvers::Error::Invalid("the gradients overflow in these scales".into()))?;
        self.multipliers = step.multipliers.component_div(&self.units);
        Ok(step)
    }

    /// The gradient of the Lagrangian in the scaled variables.
    fn lagrangian_gradient(&self, point: &Point) -> Vector {
        (&point.outputs.gradients * self.multipliers.clone().insert_row(0, 1.0)).component_mul(self.scales)
    }

    /// Its norm without the entries that a bound holds.
    fn optimality(&self, point: &Point) -> f64 {
        self.bounds.projected(&point.design, &self.lagrangian_gradient(point)).norm()
    }

    /// Whether each constraint holds at the centre. With `must_bind`, one that has a multiplier must also be at its limit.
    fn is_feasible(&self, must_bind: bool) -> bool {
        let outputs = &self.centre.outputs;
        self.allowed.iter().enumerate().all(|(k, allowed)| {
            let value = outputs.values[1 + k];
            let limit = if allowed.lower.is_finite() { allowed.lower } else { allowed.upper };
            let miss =
                if must_bind && self.multipliers[k] != 0.0 { value - limit } else { allowed.miss(value) };
            let reach = outputs.gradients.column(1 + k).abs().dot(self.scales) * self.settings.radius;
            miss.abs() <= self.settings.feasibility * limit.abs().max(reach)
        })
    }

    /// The largest change of a scaled variable from the centre to `design`.
    fn distance_to(&self, design: &Vector) -> f64 {
        (design - &self.centre.design).component_div(self.scales).amax()
    }

    /// The largest gradient seen within the first radius of the centre. That of a far start could pass any point as stationary.
    fn nearby_gradient(&self) -> f64 {
        let nearby =
            self.visited.iter().filter(|(design, _)| self.distance_to(design) <= self.settings.radius);
        nearby.map(|&(_, gradient)| gradient).fold(0.0, f64::max)
    }

    /// Whether the gradient of the Lagrangian has fallen to this `fraction` of the objective's.
    fn has_fallen_to(&self, fraction: f64) -> bool {
        let reference = self.settings.tolerances.first_gradient.unwrap_or_else(|| self.nearby_gradient());
        self.optimality(&self.centre) <= fraction * reference
    }

    /// Records an iteration whose step is to be `change`, and tells if the run ends with it.
    fn record(
        &mut self,
        linear: &Linearized,
        change: &Vector,
        observer: &mut Observer<'_>,
    ) -> Option<Termination> {
        let tolerances = self.settings.tolerances;
        let progress = Progress {
            iterations: self.history.len(),
            cg_iterations: 0,
            cost: self.centre.outputs.values[0],
            gradient_norm: self.optimality(&self.centre),
        };
        tracing::debug!(?progress, violation = linear.violation(), self.penalty);
        self.history.push(progress);
        let flow = observer(&progress, &self.centre.design);

        let travelled = self.distance_to(&self.visited[0].0);
        let decrement = 0.5 * linear.gradient.dot(change).abs();
        let is_spent = decrement <= tolerances.relative * progress.cost.abs()
            || tolerances.is_step_negligible(change.amax(), travelled);
        let is_optimal = progress.gradient_norm <= tolerances.absolute
            || self.has_fallen_to(tolerances.relative) && is_spent;
        if is_optimal && self.is_feasible(true) {
            Some(Termination::Gradient)
        } else if flow.is_break() {
            Some(Termination::Stopped)
        } else if progress.iterations >= tolerances.max_iterations {
            Some(Termination::IterationLimit)
        } else {
            None
        }
    }

    /// Whether the centre is infeasible, and no direction mends that.
    fn is_locally_infeasible(&self, linear: &Linearized) -> bool {
        let is_futile =
            |step: Vector| linear.predicted_violation(&step) >= (1.0 - STATIONARY) * linear.violation();
        !self.is_feasible(false) && linear.normal_step(self.settings.radius).is_some_and(is_futile)
    }

    /// The reduction of the merit function that the model predicts for `step`, with a penalty that makes it positive.
    fn predicted_reduction(&mut self, linear: &Linearized, step: &Step) -> f64 {
        let rise =
            linear.gradient.dot(&step.change) + 0.5 * step.change.dot(&(&self.hessian.matrix * &step.change));
        let gain = (linear.violation() - linear.predicted_violation(&step.change)).max(0.0);
        let mut needed = LEAST_PENALTY * linear.gradient.norm();
        if step.is_consistent {
            needed = needed.max(step.multipliers.norm());
        }
        if gain > 0.0 {
            needed = needed.max(rise / gain * PENALTY_SHARE / (PENALTY_SHARE - 1.0));
        }
        // It may fall again, since one that a poor start has made large would shorten all later steps.
        self.penalty = needed.max((self.penalty + needed) / 2.0);
        self.penalty * gain - rise
    }

    /// Evaluates after the scaled `change`, unless the model fails there.
    fn trial(&mut self, linear: &Linearized, change: &Vector) -> Result<Option<Trial>> {
        // A variable that reaches a bound lies exactly on it.
        let moved = |i: usize| {
            let margin = ROUNDING * change.amax();
            match linear.room[i] {
                room if change[i] <= room.lower + margin => self.bounds.lower()[i],
                room if change[i] >= room.upper - margin => self.bounds.upper()[i],
                _ => self.centre.design[i] + change[i] * self.scales[i],
            }
        };
        let design = self.bounds.nearest(&Vector::from_fn(change.len(), |i, _| moved(i)))?;
        self.evaluations += 1;
        let outputs = (self.model)(&design).and_then(|own| own.checked(self.units.len(), design.len()));
        Ok(none_if_numerical(outputs)?.map(|outputs| {
            let rises = &outputs.values - &self.centre.outputs.values;
            let constraint_changes = rises.rows(1, self.units.len()).component_div(&self.units);
            let gain = linear.violation() - linear.violation_after(&constraint_changes);
            let reduction = self.penalty * gain - rises[0];
            Trial { point: Point { design, outputs }, change: change.clone(), constraint_changes, reduction }
        }))
    }

    /// The second-order correction of a `trial`, if the curvature of the constraints is what has spoilt it.
    fn corrected(
        &mut self,
        linear: &Linearized,
        trial: &Trial,
        predicted: f64,
        radius: f64,
    ) -> Result<Option<Trial>> {
        let curvature = &trial.constraint_changes - linear.normals.tr_mul(&trial.change);
        let surprise =
            linear.violation_after(&trial.constraint_changes) - linear.predicted_violation(&trial.change);
        if self.penalty * surprise < 0.5 * (predicted - trial.reduction) {
            return Ok(None);
        }
        match linear.shifted(&curvature).step(&self.hessian.matrix, radius) {
            Some(step) if (&step.change - &trial.change).norm() < 0.5 * trial.change.norm() => {
                self.trial(linear, &step.change)
            }
            _ => Ok(None),
        }
    }

    fn judge(
        &mut self,
        linear: &Linearized,
        step: &Step,
        radius: f64,
    ) -> Result<ControlFlow<Termination, TrialStep<Trial>>> {
        let length = step.change.amax();
        let predicted = self.predicted_reduction(linear, step);
        let is_free = length < 0.99 * radius && step.is_consistent;
        let rounding =
            ROUNDING * self.centre.design.component_div(self.scales).amax().max(self.settings.radius);
        if length > rounding && predicted > 0.0 {
            let mut trial = self.trial(linear, &step.change)?;
            if let Some(spoilt) = trial.as_ref().filter(|trial| trial.reduction < ACCEPTED_RATIO * predicted)
            {
                trial = self.corrected(linear, spoilt, predicted, radius)?.or(trial);
            }
            let Some(trial) = trial else { return Ok(ControlFlow::Continue(TrialStep::Rejected { length })) };
            let accept = |point: Trial, ratio: f64| {
                Ok(ControlFlow::Continue(TrialStep::Accepted { point, ratio, length }))
            };
            let ratio = trial.reduction / predicted;
            if ratio >= ACCEPTED_RATIO {
                return accept(trial, ratio);
            }

            // Within the noise of the outputs, only the optimality conditions can judge a step.
            let noise =
                NOISE * self.centre.outputs.values.abs().dot(&self.multipliers.abs().insert_row(0, 1.0));
            if !is_free || predicted > noise || trial.reduction < -noise {
                return Ok(if self.is_locally_infeasible(linear) {
                    ControlFlow::Break(Termination::Infeasible)
                } else {
                    ControlFlow::Continue(TrialStep::Rejected { length })
                });
            }
            let is_nearer = if self.is_feasible(false) {
                self.optimality(&trial.point) < 0.9 * self.optimality(&self.centre)
            } else {
                linear.violation_after(&trial.constraint_changes) < 0.9 * linear.violation()
            };
            if is_nearer {
                return accept(trial, 0.5);
            }
        }
        Ok(ControlFlow::Break(match self.is_feasible(false) {
            true if is_free && self.has_fallen_to(FLOOR) => Termination::RoundingFloor,
            true => Termination::NoDescent,
            false => Termination::Infeasible,
        }))
    }
}

/// The multiple of the identity with which a step down the `gradient` reaches `radius`.
fn first_hessian(gradient: &Vector, radius: f64) -> DampedBfgs {
    let scale = gradient.amax() / radius;
    DampedBfgs::new(
        Block::identity(gradient.len(), gradient.len()) * if scale.is_normal() { scale } else { 1.0 },
    )
}
