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
use region::Region;

use crate::{Error, Observer, Report, Termination};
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
    /// The course. Its costs include the terms for the constraints, and its `cg_iterations` count the model's evaluations.
    pub report: Report,
}

impl TrustRegion<'_> {
    /// Minimizes the first output from `start`.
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
        let metric = self.metric.cloned().unwrap_or_else(|| Block::identity(start.len(), start.len()));
        solvers::Error::check_size("the metric", start.len(), metric.nrows())?;
        let root = dense::cholesky("the metric", metric.clone())?.1;
        let start = self.bounds.map_or_else(|| Ok(start.clone()), |bounds| bounds.nearest(start))?;

        let mut region = Region::new(self, model, start, (metric, root), observer);
        let outcome = self.constrain(&mut region);
        let report = |termination| Report { termination, history: region.history.clone() };
        match outcome {
            Ok((
                termination @ (Termination::Gradient | Termination::RoundingFloor),
                Some((outputs, multipliers)),
            )) => Ok(Designed { report: report(termination), design: region.centre, outputs, multipliers }),
            Ok((termination, _)) => {
                Err(Error::NotConverged { report: report(termination), parameter: region.centre })
            }
            Err(solvers::Error::Exhausted { what, limit }) => Err(Error::NotConverged {
                report: report(Termination::Budget { what, limit }),
                parameter: region.centre,
            }),
            Err(failure) => Err(failure.into()),
        }
    }

    /// Minimizes one augmented Lagrangian after another, each more accurately.
    fn constrain(&self, region: &mut Region<'_, '_>) -> Result<(Termination, Option<(Outputs, Vector)>)> {
        let outputs = region.begin()?;
        let mut merit =
            Merit::new(self.constraints, &outputs, self.radius, &|gradient| region.norm(gradient))?;
        let first = region.first_gradient(&merit)?;
        let mut last = self.tolerances.absolute.max(self.tolerances.relative * first);
        let (mut tolerance, mut before) =
            (if self.constraints.is_empty() { last } else { last.max(0.1 * first) }, f64::INFINITY);
        for _ in 0..MOST_UPDATES {
            let (termination, outputs) = region.descend(&merit, tolerance)?;
            if ![Termination::Gradient, Termination::RoundingFloor].contains(&termination) {
                return Ok((termination, None));
            }
            let is_by_fall =
                termination == Termination::Gradient && tolerance <= last && last > self.tolerances.absolute;
            if is_by_fall && !region.is_decrement_small(&merit, &outputs)? {
                last = self.tolerances.absolute.max(self.tolerances.relative.min(0.1) * last);
                tolerance = last;
                continue;
            }
            let missed = merit.update(&outputs);
            if missed <= self.feasibility && tolerance <= last {
                return Ok((termination, Some((outputs, merit.multipliers()))));
            } else if missed > self.feasibility.max(0.25 * before) && !merit.stiffen() {
                break;
            }
            (tolerance, before) = (last.max(tolerance * (missed / before.min(1.0)).clamp(0.01, 0.1)), missed);
        }
        Ok((Termination::Infeasible, None))
    }
}
