//! The loop of the trust-region methods, and the rule for their radius.

use std::ops::ControlFlow;

use crate::Result;

/// A step within a trust region, once it has been judged.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum TrialStep<T> {
    /// The step is taken.
    Accepted {
        /// The new iterate.
        point: T,
        /// The actual reduction of the cost over the predicted one.
        ratio: f64,
        /// The length of the step, in the norm of the region.
        length: f64,
    },
    /// It reduces the cost too little, or the cost cannot be evaluated there.
    Rejected {
        /// The length of the step.
        length: f64,
    },
}

/// How the radius `Δ` of a trust region follows from a step of length `‖p‖` and its ratio `ρ` of actual to predicted
/// reduction.
///
/// | the step | the next radius |
/// | --- | --- |
/// | rejected | `shrink · ‖p‖` |
/// | accepted with `ρ < ¼` | `shrink_if_poor · ‖p‖`, or `Δ` if there is no such factor |
/// | accepted with `¼ ≤ ρ < ¾` | `Δ` |
/// | accepted with `ρ ≥ ¾` | `max(Δ, grow · ‖p‖)` |
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct RadiusRule {
    /// The factor after a rejection, below 1.
    pub shrink: f64,
    /// The factor after a step that was accepted although the model predicted it poorly.
    pub shrink_if_poor: Option<f64>,
    /// The factor after a step that the model predicted well, above 1.
    pub grow: f64,
}

const POOR_RATIO: f64 = 0.25;
const GOOD_RATIO: f64 = 0.75;

impl RadiusRule {
    /// The rule that shrinks the region only after a rejection.
    pub const fn new(shrink: f64, grow: f64) -> Self {
        Self { shrink, shrink_if_poor: None, grow }
    }

    /// The same rule, but shrinking the region by `factor` after a poorly predicted step.
    pub const fn shrinking_if_poor(self, factor: f64) -> Self {
        Self { shrink_if_poor: Some(factor), ..self }
    }

    /// Tries steps in ever smaller regions until one is accepted, and leaves `radius` ready for the next iteration.
    ///
    /// `trial` minimizes the method's model within the radius that it is given, and judges the step. It may correct
    /// that radius. It must break, with a reason of its own, once no smaller region can help.
    ///
    /// # Errors
    /// Those of `trial`, which should itself [reject](crate::none_if_numerical) a step whose cost cannot be evaluated.
    pub fn find_step<End, T>(
        &self,
        radius: &mut f64,
        mut trial: impl FnMut(&mut f64) -> Result<ControlFlow<End, TrialStep<T>>>,
    ) -> Result<ControlFlow<End, T>> {
        loop {
            match trial(radius)? {
                ControlFlow::Break(end) => return Ok(ControlFlow::Break(end)),
                ControlFlow::Continue(TrialStep::Rejected { length }) => *radius = self.shrink * length,
                ControlFlow::Continue(TrialStep::Accepted { point, ratio, length }) => {
                    *radius = match self.shrink_if_poor {
                        _ if ratio >= GOOD_RATIO => radius.max(self.grow * length),
                        Some(factor) if ratio < POOR_RATIO => factor * length,
                        _ => *radius,
                    };
                    return Ok(ControlFlow::Continue(point));
                }
            }
        }
    }
}
