//! One step of a continuation: the prediction, its correction, and what they teach the preconditioner.

use invero_solvers::dense::{as_block, as_vector};
use invero_solvers::{Error, FnOperator, Result, Vector, random};

use super::{Continuation, Effort, Predictor};
use crate::progress::NOISE;
use crate::truncated_cg::{Memory, Model, Step};
use crate::{Hessian, Linearization, Mixed, Parametric, QuasiNewton};

const MOST_CORRECTIONS: usize = 40;

/// A point of the path, with what a step from it needs however long it is.
pub(super) struct Knot {
    pub time: f64,
    tangent: Option<Tangent>,
}

/// The derivatives with respect to the pseudo-time at one point.
struct Tangent {
    /// `B (θ₁ − θ₀)`: the rate at which the gradient would grow if the parameter stood still.
    rate: Vector,
    /// `dm/dt = −H⁻¹ rate`.
    velocity: Vector,
}

impl Knot {
    pub fn at(time: f64) -> Self {
        Self { time, tangent: None }
    }
}

pub(super) struct Tracker<'a, O: Parametric> {
    pub settings: &'a Continuation<'a>,
    pub objective: &'a O,
    pub start: &'a O::Point,
    pub target: &'a Vector,
    pub learnt: QuasiNewton,
    pub slack: f64,
    pub effort: Effort,
}

impl<O: Parametric> Tracker<'_, O> {
    fn evaluate(&mut self, parameter: &Vector, time: f64, near: &O::Point) -> Result<O::Point> {
        self.effort.evaluations += 1;
        let auxiliary = self.start.auxiliary() * (1.0 - time) + self.target * time;
        let point = self.objective.evaluate_at(parameter, &auxiliary, Some(near))?;
        Error::check_finite("the cost", &[point.cost()])?;
        Error::check_finite("the gradient", point.gradient()?.as_slice()).map(|()| point)
    }

    fn norm(&self, gradient: &Vector) -> Result<f64> {
        Ok(gradient.dot(&self.objective.precondition(&as_block(gradient.clone()))?).abs().sqrt())
    }

    /// Solves `H s = −load`, and learns from the directions that CG has explored.
    fn solve(&mut self, point: &O::Point, load: &Vector, tolerance: f64) -> Result<Step> {
        let settings = self.settings;
        let objective = self.objective;
        let riesz = FnOperator::new(load.len(), |gradients| objective.precondition(gradients));
        let initial = settings.preconditioner.unwrap_or(&riesz);
        let model = Model {
            gradient: load,
            hessian: &|direction| point.hessian(Hessian::Full, &as_block(direction.clone())).map(as_vector),
            preconditioner: &|residual| self.learnt.apply_to(residual, initial),
        };
        let memory = Memory { pairs: 4 * settings.update_rank.min(settings.memory), ..Memory::NONE };
        let mut step = model.minimize(tolerance, f64::INFINITY, settings.max_cg_iterations, memory)?;
        self.effort.hessian_actions += step.iterations;
        if let Some(curvature) = step.negative_curvature {
            return Err(Error::NotPositiveDefinite { curvature });
        }
        step.teach(&mut self.learnt, settings.update_rank, initial).map(|()| step)
    }

    fn tangent(&mut self, point: &O::Point) -> Result<Tangent> {
        self.effort.mixed_actions += 1;
        let rate = as_vector(point.mixed(&as_block(self.target - self.start.auxiliary()))?);
        self.solve(point, &rate, self.settings.cg_tolerance)
            .map(|step| Tangent { rate, velocity: step.direction })
    }

    /// The parametric update: the change of the gradient between two points, less what `θ` has caused of it.
    fn learn(&mut self, from: &O::Point, to: &O::Point, caused: Vector) -> Result<()> {
        let step = to.parameter() - from.parameter();
        let change = to.gradient()? - from.gradient()? - caused;
        self.effort.skipped_updates += usize::from(!self.learnt.update(step, change));
        Ok(())
    }

    /// The minimizer at the time `end`, from that at `knot`.
    pub fn step(&mut self, point: &O::Point, knot: &mut Knot, end: f64) -> Result<O::Point> {
        let Tangent { rate, velocity } = match &knot.tangent {
            Some(known) => known,
            None => knot.tangent.insert(self.tangent(point)?),
        };
        let length = end - knot.time;

        // Predict. Each new gradient gives the preconditioner a secant pair.
        let predicted = match self.settings.predictor {
            Predictor::ForwardEuler => {
                let next = self.evaluate(&(point.parameter() + velocity * length), end, point)?;
                self.learn(point, &next, rate * length).map(|()| next)?
            }
            Predictor::ModifiedEuler => {
                let middle = self.evaluate(
                    &(point.parameter() + velocity * (length / 2.0)),
                    end - length / 2.0,
                    point,
                )?;
                self.learn(point, &middle, rate * (length / 2.0))?;
                let Tangent { rate, velocity } = self.tangent(&middle)?;
                let next = self.evaluate(&(point.parameter() + velocity * length), end, &middle)?;
                self.learn(&middle, &next, rate * (length / 2.0)).map(|()| next)?
            }
        };
        if rate.iter().all(|&entry| entry == 0.0) {
            // With no load, as on a line of symmetry, no solve has looked at the Hessian.
            self.solve(
                &predicted,
                &as_vector(random::normal(rate.len(), 0..1, 0)),
                self.settings.cg_tolerance,
            )?;
        }

        // Correct: to the tolerance at the end of the path, and more loosely on the way.
        let slack = if end < 1.0 { self.slack * length * self.norm(rate)? } else { 0.0 };
        if self.settings.corrects {
            self.correct(predicted, end, self.settings.tolerance.max(slack))
        } else {
            Ok(predicted)
        }
    }

    /// Newton's method with whole steps. One that does not lower the cost shows that the prediction was too far off.
    fn correct(&mut self, mut point: O::Point, time: f64, tolerance: f64) -> Result<O::Point> {
        let mut residuals = Vec::new();
        for _ in 0..MOST_CORRECTIONS {
            let gradient = point.gradient()?;
            let noise = NOISE * point.cost().abs() + self.objective.resolution();
            let norm = self.norm(&gradient)?;
            if norm <= tolerance {
                return Ok(point);
            }
            let step = self.solve(&point, &gradient, self.settings.cg_tolerance)?;
            if step.decrease <= f64::EPSILON * point.cost().abs()
                && residuals.last().is_some_and(|&last| norm > 0.5 * last)
            {
                return Ok(point);
            }
            residuals.push(norm);
            self.effort.corrections += 1;
            let next = self.evaluate(&(point.parameter() + step.direction), time, &point)?;
            if next.cost() > point.cost() + noise {
                break;
            }
            point = next;
        }
        Err(Error::NotConverged { method: "the corrector", residuals })
    }
}
