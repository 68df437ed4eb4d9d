//! The limited-memory BFGS method.

use std::ops::ControlFlow;

use invero_solvers::dense::{as_block, as_vector};
use invero_solvers::{FnOperator, Vector};

use crate::driver::{Outcome, drive};
use crate::line_search::{Conditions, line_search};
use crate::quasi_newton::QuasiNewton;
use crate::{Error, Linearization, Minimum, Objective, Observer, Tolerances};

/// The steps within the noise of the cost that may fail to lower the gradient.
const PATIENCE: usize = 20;

/// Settings of the limited-memory BFGS method, which needs gradients only.
///
/// Each iteration searches along `p = −B g` for a step that meets Wolfe's conditions. The inverse Hessian `B` is the
/// [BFGS update](crate::QuasiNewton) of a multiple of the objective's Riesz map by the last `memory` steps.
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
    ///
    /// # Errors
    /// `NotConverged`, with the last iterate, at the iteration limit or if no step lowers the cost. `Solver` if the
    /// objective fails at `start`.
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
        let mut learnt = QuasiNewton::divided(self.memory, objective.layout());
        let mut scale = None;
        drive(objective, start, self.tolerances, PATIENCE, observer, |current, aim, _| {
            // Step 1: p = −B g, with B built on γ times the Riesz map. The first trial has unit length.
            let gamma = scale.unwrap_or(aim.first.recip());
            let initial =
                FnOperator::new(start.len(), |gradients| Ok(objective.precondition(gradients)? * gamma));
            let direction = learnt.apply_to(-&current.gradient, &initial)?;

            // Step 2: a step that meets Wolfe's conditions, so that its curvature sᵀy is positive.
            let outcome = line_search(objective, current, &direction, Conditions::Wolfe)?;

            // Step 3: remember the pair (s, y), and take γ = sᵀy / yᵀy in the Riesz map's norm.
            if let Outcome::Moved { next, .. } = &outcome {
                let step = next.point.parameter() - current.point.parameter();
                let change = &next.gradient - &current.gradient;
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
