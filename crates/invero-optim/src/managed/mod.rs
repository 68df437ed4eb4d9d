//! A trust-region method on approximate models whose errors are managed (Kouri et al., 2014; Zahr, 2021).

mod merit;
mod region;
mod subproblem;

use std::ops::ControlFlow;

use invero_solvers::{self as solvers, Block, Result, Vector, dense};
pub use merit::Constraint;
use merit::Merit;
use region::Region;

use crate::{Bounds, Error, Observer, Report, Termination, Tolerances};

/// The most updates of the multipliers.
const MOST_UPDATES: usize = 40;

/// The objective, then any constrained outputs, at one design.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outputs {
    /// Their values.
    pub values: Vector,
    /// Their gradients, a column for each.
    pub gradients: Block,
}

impl Outputs {
    /// From the values, and the gradients as columns.
    pub fn new(values: Vector, gradients: Block) -> Self {
        Self { values, gradients }
    }
}

/// What a model is to get right, of the sum of its outputs times some `weights`.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Demand<'a> {
    /// The centre of the trust region.
    pub centre: &'a Vector,
    /// If there is a trial design, the change of the value from the centre to there. Otherwise the gradient at the centre.
    pub trial: Option<&'a Vector>,
    /// The weight of each output.
    pub weights: &'a Vector,
    /// The norm of a gradient.
    pub norm: &'a (dyn Fn(&Vector) -> f64 + Sync),
}

/// A model of some outputs that can estimate its own error, and be made better.
///
/// By default it is exact, and [`TrustRegion`] is then a quasi-Newton method. A model that has spent its budget
/// returns [`Exhausted`](solvers::Error::Exhausted), which ends the run with the best design.
pub trait Approximation {
    /// The outputs at `design`. A [numerical](solvers::Error::is_numerical) error shortens the step.
    fn evaluate(&mut self, design: &Vector) -> Result<Outputs>;

    /// An indicator of the error: one that bounds it up to a fixed factor. It may be infinite.
    fn error(&mut self, _demand: &Demand<'_>) -> Result<f64> {
        Ok(0.0)
    }

    /// Lowers that indicator by one greedy step. Returns false if nothing is left to refine.
    fn refine(&mut self, _demand: &Demand<'_>) -> Result<bool> {
        Ok(false)
    }
}

/// Settings of the trust-region method with inexact gradients and inexact values.
///
/// Each iteration refines the model until its gradient is good enough, minimizes it within the region by a dense
/// quasi-Newton method, and refines it until the decrease can be judged. It suits up to a few hundred design variables.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct TrustRegion<'a> {
    /// When to stop. They apply to the model's gradient plus its error indicator.
    pub tolerances: Tolerances,
    /// The first radius: how far a step may change any entry of the design.
    pub radius: f64,
    /// The error indicator of the gradient may be this share of the gradient, or of the radius in proportion to the first.
    pub accuracy: f64,
    /// The inner product of designs, such as a mass matrix. By default it is the identity.
    pub metric: Option<&'a Block>,
    /// Bounds on the design.
    pub bounds: Option<&'a Bounds>,
    /// A constraint for each output after the first. They are kept by an augmented Lagrangian.
    pub constraints: &'a [Constraint],
    /// By how much a constraint may be missed: this share of its limit, or of its change across the first radius if that is larger.
    pub feasibility: f64,
}

impl Default for TrustRegion<'_> {
    fn default() -> Self {
        Self {
            tolerances: Tolerances {
                relative: 1e-5,
                absolute: 0.0,
                max_iterations: 200,
                first_gradient: None,
            },
            radius: 1.0,
            accuracy: 0.5,
            metric: None,
            bounds: None,
            constraints: &[],
            feasibility: 1e-6,
        }
    }
}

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
        let last = self.tolerances.absolute.max(self.tolerances.relative * first);
        let (mut tolerance, mut before) =
            (if self.constraints.is_empty() { last } else { last.max(0.1 * first) }, f64::INFINITY);
        for _ in 0..MOST_UPDATES {
            let (termination, outputs) = region.descend(&merit, tolerance)?;
            if ![Termination::Gradient, Termination::RoundingFloor].contains(&termination) {
                return Ok((termination, None));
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
