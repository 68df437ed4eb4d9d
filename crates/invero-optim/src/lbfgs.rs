//! The limited-memory BFGS method.

use std::ops::ControlFlow;

use invero_solvers::dense::{as_block, as_vector};
use invero_solvers::{FnOperator, Vector};

use crate::driver::{Outcome, drive};
use crate::line_search::search;
use crate::quasi_newton::QuasiNewton;
use crate::{Error, Linearization, Minimum, Objective, Observer, Tolerances};

/// Settings of L-BFGS with a Wolfe line search. It needs gradients only, and builds its inverse
/// Hessian on the objective's Riesz map.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Lbfgs {
    /// When to stop.
    pub tolerances: Tolerances,
    /// The number of steps that are remembered, at two vectors each.
    pub memory: usize,
}

impl Default for Lbfgs {
    fn default() -> Self {
        Self {
            tolerances: Tolerances {
                relative: 1e-9,
                absolute: 0.0,
                max_iterations: 1000,
                first_gradient: None,
            },
            memory: 60,
        }
    }
}

impl Lbfgs {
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
        let riesz = |gradient: Vector| objective.precondition(&as_block(gradient)).map(as_vector);
        let (mut learnt, mut scale) = (QuasiNewton::new(self.memory), None);
        drive(objective, start, (self.tolerances, 20), observer, |current, aim, _| {
            // The first trial has unit length; later ones follow the curvature along the last step.
            let factor = scale.unwrap_or(aim.first.recip());
            let initial =
                FnOperator::new(start.len(), |gradients| Ok(objective.precondition(gradients)? * factor));
            let direction = learnt.apply_to(-&current.gradient, &initial)?;
            let outcome = search(objective, current, &direction, true)?;
            if let Outcome::Moved(next, _) = &outcome {
                let (step, change) =
                    (next.point.parameter() - current.point.parameter(), &next.gradient - &current.gradient);
                let estimate = step.dot(&change) / change.dot(&riesz(change.clone())?);
                if estimate > 0.0 && estimate.is_finite() {
                    scale = Some(estimate);
                }
                learnt.update(step, change);
            }
            Ok(outcome)
        })
    }
}
