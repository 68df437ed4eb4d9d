//! The loop of the gradient-based minimizers, and the one rule by which they converge.

use invero_solvers::dense::{as_block, as_vector};
use invero_solvers::{self as solvers, Vector};

use crate::progress::NOISE;
use crate::truncated_cg::{Memory, Model};
use crate::{
    Error, Hessian, Linearization, Minimum, Objective, Observer, Progress, Report, Termination, Tolerances,
};

/// The range to which a log-posterior is held where it scales the tolerance on the decrement.
const COST_RANGE: [f64; 2] = [1.0, 1e6];

/// The decrement of a log-posterior that rounding may leave. It is a twentieth of a posterior deviation.
pub(crate) const ROUNDED_DECREMENT: f64 = 1e-3;

/// A cost is known to no better than this fraction of its size.
const LAST_DIGITS: f64 = 1e-13;

/// Where a search has failed, the point is a minimum only if its decrement is also below this fraction of the cost.
const STUCK_DECREMENT: f64 = 1e-6;

/// The CG iterations for a bound on the decrement: with the Riesz map, and then with the point's own preconditioner.
const BOUNDING_ITERATIONS: [usize; 2] = [30, 500];

/// The decrement of a log-posterior that a relative tolerance allows at `cost`.
pub(crate) fn allowed_decrement(tolerance: f64, cost: f64) -> f64 {
    tolerance * cost.clamp(COST_RANGE[0], COST_RANGE[1])
}

/// A point with its gradient and the norm of that.
pub(crate) struct Iterate<P> {
    pub point: P,
    pub gradient: Vector,
    pub norm: f64,
}

impl<P: Linearization> Iterate<P> {
    pub fn new(objective: &impl Objective<Point = P>, point: P) -> solvers::Result<Self> {
        solvers::Error::check_finite("the cost", &[point.cost()])?;
        let gradient = point.gradient()?;
        solvers::Error::check_finite("the gradient", gradient.as_slice())?;
        let norm = gradient.dot(&objective.precondition(&as_block(gradient.clone()))?).abs().sqrt();
        solvers::Error::check_finite("the norm of the gradient", &[norm])?;
        Ok(Self { point, gradient, norm })
    }

    pub fn at(objective: &impl Objective<Point = P>, parameter: &Vector) -> solvers::Result<Self> {
        Self::new(objective, objective.evaluate(parameter, None)?)
    }

    /// The changes in cost that cannot be trusted here.
    pub fn noise(&self, objective: &impl Objective) -> f64 {
        NOISE * self.point.cost().abs() + objective.resolution()
    }
}

/// What one iteration of a method achieved.
pub(crate) enum Outcome<P> {
    /// A step, with the reduction of the cost that was predicted for it.
    Moved { next: Iterate<P>, predicted: f64 },
    /// No step, although this reduction was predicted for the first trial.
    Stuck { predicted: f64 },
}

/// What a step should aim for.
#[derive(Clone, Copy)]
pub(crate) struct Aim {
    /// The norm of the first gradient.
    pub first: f64,
    /// The norm of the gradient that is wanted.
    pub gradient: f64,
    /// Whether a small gradient has proved misleading, so that Newton systems must be solved to that norm.
    pub is_strict: bool,
}

/// The step that led to an iterate.
#[derive(Clone, Copy)]
struct LastStep {
    /// Its predicted reduction, times the factor by which the gradient then fell.
    decrement: f64,
    /// Its largest entry.
    length: f64,
}

/// The rule of [`Tolerances`] on the decrement.
struct Rule<'a, O> {
    objective: &'a O,
    start: &'a Vector,
    tolerances: Tolerances,
}

impl<O: Objective> Rule<'_, O> {
    /// The decrement that may be left at `cost`.
    fn allowed(&self, cost: f64) -> f64 {
        if self.objective.is_log_posterior() {
            allowed_decrement(self.tolerances.relative, cost)
        } else {
            self.tolerances.relative * cost.abs() + self.objective.resolution()
        }
    }

    /// Whether an iterate whose gradient has met its tolerance is at the minimum.
    fn is_met(
        &self,
        at: &Iterate<O::Point>,
        last: Option<LastStep>,
        actions: &mut usize,
    ) -> solvers::Result<bool> {
        let allowed = self.allowed(at.point.cost());
        if self.objective.is_log_posterior() {
            return self.is_decrement_below(at, allowed, actions);
        }
        let travelled = (at.point.parameter() - self.start).amax();
        let is_negligible = |last: LastStep| {
            last.decrement <= allowed || self.tolerances.is_step_negligible(last.length, travelled)
        };
        Ok(self.objective.is_quadratic() || last.is_some_and(is_negligible))
    }

    /// Whether an iterate from which no step makes progress is at the minimum. `is_flat` says that the steps predicted
    /// no more than the noise of the cost.
    fn is_floor(&self, at: &Iterate<O::Point>, is_flat: bool, actions: &mut usize) -> solvers::Result<bool> {
        if !self.objective.is_log_posterior() {
            return Ok(is_flat);
        }
        let cost = at.point.cost();
        let rounded = if is_flat { ROUNDED_DECREMENT } else { ROUNDED_DECREMENT.min(STUCK_DECREMENT * cost) };
        self.is_decrement_below(at, rounded.max(LAST_DIGITS * cost), actions)
    }

    /// Whether the Gauss-Newton decrement of a log-posterior is at most `limit`.
    ///
    /// The Hessian is no less than the prior's precision `R`. So once CG has lowered the model by `d`, with the residual
    /// `r`, the decrement lies from `d` to `d + ½ rᵀR⁻¹r`. Usually that settles it with no iteration.
    fn is_decrement_below(
        &self,
        at: &Iterate<O::Point>,
        limit: f64,
        actions: &mut usize,
    ) -> solvers::Result<bool> {
        if 0.5 * at.norm * at.norm <= limit {
            return Ok(true);
        }
        // Entries that a bound holds have no gradient, and stay where they are.
        let free = |block| {
            as_vector(block).zip_map(&at.gradient, |entry, slope| if slope == 0.0 { 0.0 } else { entry })
        };
        let mut own = None;
        let mut decrease = 0.0;
        for iterations in BOUNDING_ITERATIONS {
            let model = Model {
                gradient: &at.gradient,
                hessian: &|direction| {
                    at.point.hessian(Hessian::GaussNewton, &as_block(direction.clone())).map(free)
                },
                preconditioner: &|residual| match own.as_deref() {
                    Some(own) => solvers::Operator::apply(own, &as_block(residual)).map(free),
                    None => self.objective.precondition(&as_block(residual)).map(free),
                },
            };
            let mut is_settled = false;
            let is_done = |squared: f64, decrease: f64| {
                is_settled = decrease > limit || decrease + 0.5 * squared.abs() <= limit;
                is_settled
            };
            let step = model.minimize_until(is_done, f64::INFINITY, iterations, Memory::NONE)?;
            *actions += step.iterations;
            decrease = step.decrease;
            if is_settled {
                break;
            } else if own.is_none() {
                own = at.point.preconditioner(usize::MAX)?;
            }
        }
        Ok(decrease <= limit)
    }
}

/// Iterates `step` until a tolerance or a limit ends it. `step` counts its Hessian actions. Within the noise, it may
/// fail `patience` times to lower the gradient.
pub(crate) fn drive<O: Objective>(
    objective: &O,
    start: &Vector,
    tolerances: Tolerances,
    patience: usize,
    observer: &mut Observer<'_>,
    step: impl FnMut(&Iterate<O::Point>, Aim, &mut usize) -> solvers::Result<Outcome<O::Point>>,
) -> Result<Minimum<O::Point>, Error> {
    drive_from(objective, Iterate::at(objective, start)?, tolerances, patience, observer, step)
}

/// The same from a start that has been evaluated.
pub(crate) fn drive_from<O: Objective>(
    objective: &O,
    mut current: Iterate<O::Point>,
    tolerances: Tolerances,
    patience: usize,
    observer: &mut Observer<'_>,
    mut step: impl FnMut(&Iterate<O::Point>, Aim, &mut usize) -> solvers::Result<Outcome<O::Point>>,
) -> Result<Minimum<O::Point>, Error> {
    if !(tolerances.relative >= 0.0 && tolerances.absolute >= 0.0) {
        return Err(solvers::Error::Invalid(format!("tolerances cannot be negative: {tolerances:?}")).into());
    }
    let start = &current.point.parameter().clone();
    let rule = Rule { objective, start, tolerances };
    let first = tolerances.first_gradient.unwrap_or(current.norm);
    let wanted = tolerances.absolute.max(tolerances.relative * first);
    let mut aim = Aim { first, gradient: wanted, is_strict: false };
    let mut history: Vec<Progress> = Vec::new();
    let mut cg_iterations = 0;
    let mut last_step = None;
    let mut lowest = current.norm;
    let mut stalls = 0;
    let mut is_at_floor = false;
    let termination = 'iterations: loop {
        let cost = current.point.cost();
        let progress =
            Progress { iterations: history.len(), cg_iterations, cost, gradient_norm: current.norm };
        tracing::debug!(?progress);
        history.push(progress);
        let flow = observer(&progress, current.point.parameter());

        // Convergence needs a small gradient and a small decrement, or else the rounding floor.
        let is_small = current.norm <= wanted;
        if current.norm <= tolerances.absolute
            || is_small && rule.is_met(&current, last_step, &mut cg_iterations)?
        {
            break Termination::Gradient;
        } else if is_at_floor && rule.is_floor(&current, true, &mut cg_iterations)? {
            break Termination::RoundingFloor;
        } else if is_at_floor && aim.is_strict {
            break Termination::Unresolved;
        } else if flow.is_break() {
            break Termination::Stopped;
        } else if progress.iterations >= tolerances.max_iterations {
            break Termination::IterationLimit;
        }
        // The gradient that is sure to meet the rule, or else a fall that will tell more.
        let sure = rule.allowed(cost).sqrt().min(0.01 * current.norm);
        let tighter = Aim { first, gradient: sure, is_strict: objective.is_log_posterior() };
        if is_at_floor || is_small {
            aim = tighter;
            stalls = if is_at_floor { 0 } else { stalls };
        }

        // Take a step. If a log-posterior is stuck short of its minimum, try once more with accurate Newton systems.
        let noise = current.noise(objective);
        let (next, predicted) = loop {
            let predicted = match step(&current, aim, &mut cg_iterations)? {
                Outcome::Moved { next, predicted } => break (next, predicted),
                Outcome::Stuck { predicted } => predicted,
            };
            if rule.is_floor(&current, predicted <= noise, &mut cg_iterations)? {
                break 'iterations Termination::RoundingFloor;
            } else if !objective.is_log_posterior() {
                break 'iterations if is_small { Termination::Gradient } else { Termination::NoDescent };
            } else if aim.is_strict {
                break 'iterations if predicted <= noise {
                    Termination::Unresolved
                } else {
                    Termination::NoDescent
                };
            }
            aim = tighter;
        };

        // The floor is reached when steps within the noise stop lowering the gradient.
        stalls = if predicted <= noise && next.norm >= lowest { stalls + 1 } else { 0 };
        is_at_floor = stalls >= patience || predicted <= f64::EPSILON * cost.abs() + objective.resolution();
        last_step = Some(LastStep {
            decrement: predicted * (next.norm / current.norm).min(1.0),
            length: (next.point.parameter() - current.point.parameter()).amax(),
        });
        lowest = lowest.min(next.norm);
        current = next;
    };
    history.last_mut().into_iter().for_each(|last| last.cg_iterations = cg_iterations);
    let report = Report { termination, history };
    match termination {
        Termination::Gradient | Termination::RoundingFloor => Ok(Minimum { point: current.point, report }),
        _ => Err(Error::NotConverged { parameter: current.point.parameter().clone(), report }),
    }
}
