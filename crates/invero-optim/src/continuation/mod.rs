//! Follows a minimizer as the auxiliary inputs change (Hart, Alexanderian and van Bloemen Waanders).

mod settings;
mod tracker;

use invero_solvers::{self as solvers, Block, Vector, Wire};
use tracker::{Knot, Tracker};

use crate::{Linearization, Mixed, Parametric, QuasiNewton};
pub use settings::{Continuation, Effort, Predictor};

/// A step is not cut below this fraction of the whole path.
const SHORTEST_STEP: f64 = 1e-3;

/// The minimizer at the end of a path.
#[non_exhaustive]
pub struct Continued<P> {
    /// The objective there.
    pub point: P,
    /// What it took.
    pub effort: Effort,
}

/// A path that could not be followed to its end.
#[derive(Clone, thiserror::Error)]
#[non_exhaustive]
#[error("the minimizer could be followed only {:.1}% of the way: {cause}", 100.0 * reached)]
pub struct Stalled {
    /// The fraction of the path up to the last good point.
    pub reached: f64,
    /// The parameter there.
    pub parameter: Vector,
    /// The auxiliary inputs there.
    pub auxiliary: Vector,
    /// Why the shortest step from there failed.
    pub cause: Box<solvers::Error>,
}

/// It is the message, since a program that returns this from `main` prints it so.
impl std::fmt::Debug for Stalled {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        std::fmt::Display::fmt(self, out)
    }
}

impl Wire for Stalled {
    fn pack(self, out: &mut Vec<f64>) {
        ((self.reached, *self.cause), (self.parameter, self.auxiliary)).pack(out);
    }

    fn unpack(rest: &mut &[f64]) -> Option<Self> {
        Wire::unpack(rest).map(|((reached, cause), (parameter, auxiliary))| Self {
            reached,
            parameter,
            auxiliary,
            cause: Box::new(cause),
        })
    }
}

/// The minimizers for many samples of the auxiliary inputs.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Ensemble {
    /// One column for each sample that was reached, in their order.
    pub minimizers: Block,
    /// The other samples, by number.
    pub failures: Vec<(usize, Stalled)>,
}

impl Ensemble {
    /// The mean of the minimizers, if there are any.
    pub fn mean(&self) -> Option<Vector> {
        (self.minimizers.ncols() > 0).then(|| self.minimizers.column_mean())
    }

    /// Their standard deviation in each entry, if there are at least two.
    pub fn deviation(&self) -> Option<Vector> {
        let mean = self.mean()?;
        let count = self.minimizers.ncols();
        let squares =
            || self.minimizers.map_with_location(|i, _, value| (value - mean[i]).powi(2)).column_sum();
        (count > 1).then(|| squares().map(|sum| (sum / (count - 1) as f64).sqrt()))
    }
}

impl Continuation<'_> {
    /// Follows the minimizer `start`, which is at `θ₀`, to the auxiliary inputs `θ₁ = target`.
    ///
    /// Along `θ(t) = θ₀ + t (θ₁ − θ₀)` the minimizer solves `H dm/dt = −B (θ₁ − θ₀)`, where `H` is the Hessian and `B` the
    /// [mixed derivative](Mixed). This equation is integrated from `t = 0` to 1, and Newton's method corrects each step.
    ///
    /// # Errors
    /// [`Stalled`], with the last good point, if even a step of a thousandth of the path fails. That happens where the
    /// minimizer ceases to exist, or its Hessian to be positive definite.
    ///
    /// # References
    /// Hart et al.; see `docs/references.md`.
    pub fn follow<O: Parametric>(
        &self,
        objective: &O,
        start: &O::Point,
        target: &Vector,
    ) -> Result<Continued<O::Point>, Stalled> {
        self.follow_with(objective, start, target, QuasiNewton::new(self.memory)).map(|found| found.0)
    }

    /// Follows it to each column of `targets`, in parallel. All but the first begin with the preconditioner
    /// that the first has learnt.
    pub fn sample<O: Parametric>(
        &self,
        objective: &O,
        start: &O::Point,
        targets: &Block,
    ) -> solvers::Result<Ensemble> {
        let follow = |k: usize, learnt: QuasiNewton| {
            let found = self.follow_with(objective, start, &targets.column(k).into(), learnt);
            found.map(|(continued, learnt)| (continued.point.parameter().clone(), learnt))
        };
        let first = (targets.ncols() > 0).then(|| follow(0, QuasiNewton::new(self.memory)));
        let learnt = first
            .iter()
            .flatten()
            .map(|found| found.1.clone())
            .next()
            .unwrap_or(QuasiNewton::new(self.memory));
        let rest = self.team.map(targets.ncols().saturating_sub(1), |k| {
            Ok(follow(k + 1, learnt.clone()).map(|found| found.0))
        })?;
        let mut ensemble =
            Ensemble { minimizers: Block::zeros(start.parameter().len(), 0), failures: Vec::new() };
        for (k, outcome) in first.map(|first| first.map(|found| found.0)).into_iter().chain(rest).enumerate()
        {
            match outcome {
                Ok(minimizer) => ensemble.minimizers.extend(minimizer.iter().copied()),
                Err(stalled) => ensemble.failures.push((k, stalled)),
            }
        }
        Ok(ensemble)
    }

    fn check(&self, start: &impl Mixed, target: &Vector) -> solvers::Result<()> {
        solvers::Error::check_size("the target", start.auxiliary().len(), target.len())?;
        solvers::Error::check_finite("the target", target.as_slice())?;
        let positive = [
            ("steps", self.steps as f64),
            ("tolerance", self.tolerance),
            ("cg_tolerance", self.cg_tolerance),
        ];
        positive.into_iter().try_for_each(|(name, value)| solvers::Error::check_positive(name, value))
    }

    fn follow_with<O: Parametric>(
        &self,
        objective: &O,
        start: &O::Point,
        target: &Vector,
        learnt: QuasiNewton,
    ) -> Result<(Continued<O::Point>, QuasiNewton), Stalled> {
        let stalled = |reached: f64, point: &O::Point, cause| Stalled {
            reached,
            parameter: point.parameter().clone(),
            auxiliary: point.auxiliary().clone(),
            cause: Box::new(cause),
        };
        self.check(start, target).map_err(|cause| stalled(0.0, start, cause))?;
        let mut tracker = Tracker {
            settings: self,
            objective,
            start,
            target,
            learnt,
            slack: self.slack,
            effort: Effort::default(),
        };
        let mut has_failed = false;
        let mut last = None;
        let mut knot = Knot::at(0.0);
        let mut length = (self.steps as f64).recip();
        loop {
            let point = last.as_ref().unwrap_or(start);
            let corrections_before = tracker.effort.corrections;
            let learnt_before = tracker.learnt.clone();
            let end = if knot.time + 1.001 * length >= 1.0 { 1.0 } else { knot.time + length };
            match tracker.step(point, &mut knot, end) {
                Ok(point) if end == 1.0 => {
                    let effort = Effort {
                        steps: tracker.effort.steps + 1,
                        stored_vectors: tracker.learnt.stored_vectors(),
                        ..tracker.effort
                    };
                    return Ok((Continued { point, effort }, tracker.learnt));
                }
                Ok(point) => {
                    has_failed = false;
                    last = Some(point);
                    knot = Knot::at(end);
                    tracker.effort.steps += 1;
                    // A prediction that needed little correction allows a longer step.
                    length *= match tracker.effort.corrections - corrections_before {
                        0 | 1 if self.is_adaptive && self.corrects => 1.5,
                        4.. if self.is_adaptive && length > 2.0 * SHORTEST_STEP => 0.5,
                        _ => 1.0,
                    };
                }
                // A roughly corrected point may lie where the Hessian is indefinite, though on the path it is not.
                Err(cause)
                    if cause.is_numerical()
                        && self.corrects
                        && tracker.slack > 0.0
                        && last.is_some()
                        && (has_failed || end - knot.time <= SHORTEST_STEP) =>
                {
                    tracing::debug!(%cause, end, "starting again with full corrections");
                    length = knot.time / 2.0;
                    tracker.slack = 0.0;
                    tracker.effort.cuts += 1;
                    last = None;
                    knot = Knot::at(0.0);
                    tracker.effort.steps = 0;
                }
                Err(cause) if cause.is_numerical() && end - knot.time > SHORTEST_STEP => {
                    has_failed = true;
                    tracing::debug!(%cause, end, "cutting the step");
                    // What was learnt far from the path may mislead, unless nothing was known before.
                    if learnt_before.stored_vectors() > 0 {
                        tracker.learnt = learnt_before;
                    }
                    length = (end - knot.time) / 2.0;
                    tracker.effort.cuts += 1;
                }
                Err(cause) => return Err(stalled(knot.time, point, cause)),
            }
        }
    }
}
