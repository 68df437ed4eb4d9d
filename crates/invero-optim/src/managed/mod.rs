//! A trust-region method on approximate models whose errors are managed (Kouri et al., 2014; Zahr, 2021).

mod approximation;
mod merit;
mod region;
mod settings;
mod subproblem;

use std::ops::ControlFlow;

use invero_solvers::{self as solvers, Block, Result, Vector, dense};
pub use merit::Constraint;
use merit::Merit;
use region::{Ended, Metric, Region};

use crate::{Error, Observer, Report, Termination, Tolerances};
pub use approximation::{Approximation, Demand, Outputs};
pub use settings::TrustRegion;

/// The most updates of the multipliers.
const MOST_UPDATES: usize = 40;

/// A converged design.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Designed {
    /// The design.
    pub design: Vector,
    /// The model's outputs there.
    pub outputs: Outputs,
    /// For each constraint, how quickly the objective would fall if its limit rose.
    pub multipliers: Vector,
    /// The course. In that of a [`TrustRegion`], the costs include the terms for the constraints, and the CG iterations are those
    /// on the dense quadratic models.
    pub report: Report,
    /// How often the model was evaluated.
    pub evaluations: usize,
}

impl TrustRegion<'_> {
    /// Minimizes the first output from `start`.
    ///
    /// # Errors
    /// `NotConverged`, with the last design, at the iteration limit, when the model's budget is spent, if no step lowers
    /// the merit, or if the constraints cannot be met. `Solver` for bad settings, or a model that fails at `start`.
    pub fn minimize(&self, model: &mut dyn Approximation, start: &Vector) -> Result<Designed, Error> {
        self.minimize_observed(model, start, &mut |_, _| ControlFlow::Continue(()))
    }

    /// The same, telling `observer` of each iteration.
    pub fn minimize_observed(
        &self,
        model: &mut dyn Approximation,
        start: &Vector,
        observer: &mut Observer<'_>,
    ) -> Result<Designed, Error> {
        for (name, value) in [
            ("the radius", self.radius),
            ("the accuracy", self.accuracy),
            ("the feasibility", self.feasibility),
        ] {
            solvers::Error::check_positive(name, value)?;
        }
        solvers::Error::check_finite("the start", start.as_slice())?;
        let matrix = self.metric.cloned().unwrap_or_else(|| Block::identity(start.len(), start.len()));
        solvers::Error::check_size("the metric", start.len(), matrix.nrows())?;
        let (_, inverse_root) = dense::cholesky("the metric", matrix.clone())?;
        let start = self.bounds.map_or_else(|| Ok(start.clone()), |bounds| bounds.nearest(start))?;

        let mut region = Region::new(self, model, start, Metric { matrix, inverse_root }, observer);
        let termination = match self.augmented_lagrangian(&mut region) {
            Ok(ControlFlow::Continue(designed)) => return Ok(designed),
            Ok(ControlFlow::Break(termination)) => termination,
            Err(solvers::Error::Exhausted { what, limit }) => Termination::Budget { what, limit },
            Err(failure) => return Err(failure.into()),
        };
        Err(Error::NotConverged {
            parameter: region.centre,
            report: Report { termination, history: region.history },
        })
    }

    /// Minimizes one augmented Lagrangian after another, each more accurately. Breaks if that does not converge.
    fn augmented_lagrangian(
        &self,
        region: &mut Region<'_, '_>,
    ) -> Result<ControlFlow<Termination, Designed>> {
        let Tolerances { relative, absolute, .. } = self.tolerances;
        let outputs = region.centre_outputs()?;
        let mut merit =
            Merit::new(self.constraints, &outputs, self.radius, &|gradient| region.metric.norm(gradient))?;
        let first_gradient = region.first_gradient(&merit)?;
        let mut final_tolerance = absolute.max(relative * first_gradient);
        let mut tolerance = final_tolerance;
        if !self.constraints.is_empty() {
            tolerance = tolerance.max(0.1 * first_gradient);
        }
        let mut last_violation = f64::INFINITY;
        for _ in 0..MOST_UPDATES {
            // Minimize with the multipliers held.
            let Ended { termination, outputs } = region.descend(&merit, tolerance)?;
            if ![Termination::Gradient, Termination::RoundingFloor].contains(&termination) {
                return Ok(ControlFlow::Break(termination));
            }

            // A gradient that is only small beside the first needs a small decrement too.
            let is_final = tolerance <= final_tolerance;
            let is_by_fall = termination == Termination::Gradient && is_final && final_tolerance > absolute;
            if is_by_fall && !region.is_decrement_small(&merit, &outputs)? {
                final_tolerance = absolute.max(relative.min(0.1) * final_tolerance);
                tolerance = final_tolerance;
                continue;
            }

            // Update the multipliers, and stiffen the penalty unless the violation has fallen fourfold.
            let violation = merit.update(&outputs);
            if violation <= self.feasibility && is_final {
                return Ok(ControlFlow::Continue(Designed {
                    design: region.centre.clone(),
                    outputs,
                    multipliers: merit.multipliers(),
                    report: Report { termination, history: region.history.clone() },
                    evaluations: region.evaluations,
                }));
            } else if violation > self.feasibility.max(0.25 * last_violation) && !merit.stiffen() {
                break;
            }
            tolerance =
                final_tolerance.max(tolerance * (violation / last_violation.min(1.0)).clamp(0.01, 0.1));
            last_violation = violation;
        }
        Ok(ControlFlow::Break(Termination::Infeasible))
    }
}
