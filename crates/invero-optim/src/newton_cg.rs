//! The inexact Newton method with conjugate gradients.

use std::ops::ControlFlow;

use invero_solvers::dense::{as_block, as_vector};
use invero_solvers::{self as solvers, FnOperator, Operator, Vector};

use crate::bounds::Projected;
use crate::driver::{Iterate, Outcome, drive};
use crate::line_search::{attempt, search, survive};
use crate::quasi_newton::QuasiNewton;
use crate::truncated_cg::{Model, Step};
use crate::{Bounds, Error, Hessian, Linearization, Minimum, Objective, Observer, Tolerances};

/// The solves within a Hessian action may have this share of a Newton system's relative residual as their error, up to a limit.
const INNER_SHARE: f64 = 0.05;
const COARSEST_INNER: f64 = 1e-4;

/// While a step lowers the cost by more than this fraction, the next uses the Gauss-Newton Hessian
/// (Fletcher and Xu, 1987).
const GAUSS_NEWTON_GAIN: f64 = 0.2;

/// A step that lowers the cost by more than this fraction has changed the Hessian. Directions learnt
/// before it would mislead CG into long steps along what the data hardly inform.
const FORGETTING_GAIN: f64 = 0.05;

/// Once a step lowers the cost by less than this fraction, a preconditioner made for the point will last.
const SETTLING_GAIN: f64 = 0.5;

/// How Newton's method is kept from overshooting.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Globalization {
    /// Backtrack until Armijo's condition holds.
    #[default]
    LineSearch,
    /// Stop CG at the edge of a trust region, in the preconditioner's norm.
    TrustRegion,
}

/// Settings of inexact Newton-CG (Villa, Petra and Ghattas, 2021, algorithm 1).
///
/// Each Newton system is solved to the relative residual `√(‖g‖/‖g₀‖)`. With a line search, the
/// directions that CG explores improve the preconditioner of later steps (Morales and Nocedal, 2000),
/// and a point is asked for [its own](Linearization::preconditioner) once that is cheaper than two steps like the last.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct NewtonCg<'a> {
    /// When to stop.
    pub tolerances: Tolerances,
    /// How steps are kept safe.
    pub globalization: Globalization,
    /// The number of first iterations that use the Gauss-Newton Hessian. Later ones do while the cost falls quickly.
    pub gauss_newton_iterations: usize,
    /// The loosest relative residual of a Newton system.
    pub coarsest: f64,
    /// The most CG iterations for one step.
    pub max_cg_iterations: usize,
    /// The number of CG directions that the preconditioner remembers, at two vectors each. With
    /// none, the preconditioner never changes.
    pub memory: usize,
    /// An approximate inverse Hessian to start from, in place of the objective's Riesz map.
    pub preconditioner: Option<&'a dyn Operator>,
    /// Bounds on the parameter, which make this the projected Newton method. They need the line search.
    pub bounds: Option<&'a Bounds>,
}

impl Default for NewtonCg<'_> {
    fn default() -> Self {
        Self {
            tolerances: Tolerances {
                relative: 1e-9,
                absolute: 0.0,
                max_iterations: 100,
                first_gradient: None,
            },
            globalization: Globalization::default(),
            gauss_newton_iterations: 5,
            coarsest: 0.5,
            max_cg_iterations: 500,
            memory: 40,
            preconditioner: None,
            bounds: None,
        }
    }
}

impl NewtonCg<'_> {
    fn is_learning(&self) -> bool {
        self.preconditioner.is_none() && self.memory > 0 && self.globalization == Globalization::LineSearch
    }

    /// Minimizes from `start`.
    pub fn minimize<O: Objective>(&self, objective: &O, start: &Vector) -> Result<Minimum<O::Point>, Error> {
        self.minimize_observed(objective, start, &mut |_, _| ControlFlow::Continue(()))
    }

    /// Minimizes from `start`, telling `observer` of each iteration.
    pub fn minimize_observed<O: Objective>(
        &self,
        objective: &O,
        start: &Vector,
        observer: &mut Observer<'_>,
    ) -> Result<Minimum<O::Point>, Error> {
        if self.bounds.is_some() && self.globalization != Globalization::LineSearch {
            return Err(solvers::Error::Invalid(
                "bounds go with a line search, not with a trust region".into(),
            )
            .into());
        }
        let (objective, mut reach) = (&Projected(objective, self.bounds), 0.0);
        let riesz = FnOperator::new(start.len(), |gradients| objective.precondition(gradients));
        let (mut learnt, mut radius, mut iteration) = (QuasiNewton::new(self.memory), None, 0);
        // The cost and the Hessian actions of the step before, and a preconditioner that a point has made.
        let (mut before, mut spent, mut made) = (f64::INFINITY, 0, None);
        let minimum =
            drive(objective, start, (self.tolerances, 3), observer, |current, aim, cg_iterations| {
                let gain =
                    (1.0 - current.point.cost() / std::mem::replace(&mut before, current.point.cost())).abs();
                let is_early = iteration < self.gauss_newton_iterations || gain > GAUSS_NEWTON_GAIN;
                let kind = if is_early { Hessian::GaussNewton } else { Hessian::Full };
                if gain > FORGETTING_GAIN && !objective.is_quadratic() {
                    learnt = QuasiNewton::new(self.memory);
                }
                if gain > GAUSS_NEWTON_GAIN {
                    made = None;
                }
                if self.is_learning()
                    && gain < SETTLING_GAIN
                    && let Some(fresh) = current.point.preconditioner(2 * spent)?
                {
                    (made, learnt) = (Some(fresh), QuasiNewton::new(self.memory));
                }
                let initial = self.preconditioner.or(made.as_deref()).unwrap_or(&riesz);
                iteration += 1;
                // There is no need to solve much past the final tolerance.
                let enough = 0.1 * aim.gradient / current.norm;
                let forcing = if objective.is_quadratic() || aim.is_strict {
                    1e-12
                } else {
                    (current.norm / aim.first).sqrt().min(self.coarsest)
                };
                let tolerance = forcing.max(enough.min(self.coarsest));
                let accuracy = (INNER_SHARE * tolerance).min(COARSEST_INNER);
                let model = Model {
                    gradient: &current.gradient,
                    hessian: &|direction| {
                        current
                            .point
                            .rough_hessian(kind, &as_block(direction.clone()), accuracy)
                            .map(as_vector)
                    },
                    preconditioner: &|residual| learnt.apply_to(residual, initial),
                };
                let mut solve = |model: &Model<'_>, radius: f64, memory: usize| {
                    let step = model.minimize(tolerance, radius, self.max_cg_iterations.max(1), memory);
                    step.inspect(|step| *cg_iterations += step.iterations)
                };
                if self.globalization == Globalization::TrustRegion {
                    return trust(objective, current, &mut radius, |radius| solve(&model, radius, 0));
                }
                let step = match self.bounds {
                    // What CG learns of one set of free entries says little of the next.
                    Some(bounds) => bounds.step(current.point.parameter(), &model, reach, |free| {
                        solve(free, f64::INFINITY, 0)
                    })?,
                    None => solve(&model, f64::INFINITY, self.memory)?,
                };
                (spent, reach) = (step.iterations, step.direction.amax());
                step.teach(&mut learnt, self.memory, initial)?;
                search(objective, current, &step.direction, false)
            })?;
        Ok(Minimum { point: minimum.point.0, report: minimum.report })
    }
}

/// Shrinks the region until a step is accepted. The first step is free, and sets the radius.
fn trust<O: Objective>(
    objective: &O,
    current: &Iterate<O::Point>,
    radius: &mut Option<f64>,
    mut solve: impl FnMut(f64) -> solvers::Result<Step>,
) -> solvers::Result<Outcome<O::Point>> {
    let (noise, mut most_promised) = (current.noise(objective), 0.0_f64);
    loop {
        let step = solve(radius.unwrap_or(f64::INFINITY))?;
        let limit = radius.unwrap_or(step.length);
        let at_edge = radius.is_some() && step.length >= 0.99 * limit;
        most_promised = most_promised.max(step.decrease);
        if !(step.decrease > noise) {
            // Only a step that the region did not cut shows that there is nothing left to gain.
            if at_edge && most_promised > noise {
                return Ok(Outcome::Stuck(most_promised));
            }
            *radius = Some(if at_edge { 2.0 * limit } else { limit });
            return search(objective, current, &step.direction, false);
        }
        let trial = attempt(objective, &current.point, &step.direction)?;
        let ratio = trial.as_ref().map_or(0.0, |point| (current.point.cost() - point.cost()) / step.decrease);
        let next = trial
            .filter(|_| ratio > 0.05)
            .map_or(Ok(None), |point| survive(Iterate::new(objective, point)))?;
        *radius = Some(match ratio {
            _ if ratio < 0.25 || next.is_none() => 0.25 * step.length,
            _ if ratio > 0.75 => limit.max(3.0 * step.length),
            _ => limit,
        });
        if let Some(next) = next {
            return Ok(Outcome::Moved(next, step.decrease));
        }
    }
}
