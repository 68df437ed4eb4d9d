//! Trial steps, and the search along a direction.

use invero_solvers::{Result, Vector};

use crate::driver::{Iterate, Outcome};
use crate::{Linearization, Objective};

/// The share of the promised decrease that a step must deliver.
const ARMIJO: f64 = 1e-4;

/// The share of the slope that may remain after a step that meets Wolfe's condition.
const WOLFE: f64 = 0.9;

const MOST_TRIALS: usize = 60;

/// The number of trials to spend where the cost says nothing.
const MOST_FLAT_TRIALS: usize = 4;

/// Turns a numerical failure into `None`.
pub(crate) fn survive<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(failure) if failure.is_numerical() => {
            tracing::debug!(%failure, "shortening the step");
            Ok(None)
        }
        other => other.map(Some),
    }
}

/// The objective after `step`, unless its solve fails or its cost overflows.
pub(crate) fn attempt<O: Objective>(
    objective: &O,
    from: &O::Point,
    step: &Vector,
) -> Result<Option<O::Point>> {
    let point = survive(objective.evaluate(&(from.parameter() + step), Some(from)))?;
    Ok(point.filter(|point| point.cost().is_finite()))
}

/// Looks for a step along `direction` with sufficient decrease and, if `wolfe`, enough change of slope.
pub(crate) fn search<O: Objective>(
    objective: &O,
    from: &Iterate<O::Point>,
    direction: &Vector,
    wolfe: bool,
) -> Result<Outcome<O::Point>> {
    let (promised, noise) = (-from.gradient.dot(direction), from.noise(objective));
    let (mut short, mut long, mut length) = (0.0, f64::INFINITY, 1.0);
    let (mut fallback, mut flat_trials) = (None, 0);
    for _ in 0..MOST_TRIALS {
        let is_flat = length * promised <= noise;
        flat_trials += usize::from(is_flat);
        if !(promised > 0.0) || flat_trials > MOST_FLAT_TRIALS {
            break;
        }
        let trial = attempt(objective, &from.point, &(direction * length))?;
        let rise = trial.as_ref().map_or(f64::INFINITY, |point| point.cost() - from.point.cost());
        let acceptable = trial.filter(|_| rise <= if is_flat { noise } else { -ARMIJO * length * promised });
        let next = acceptable.map_or(Ok(None), |point| survive(Iterate::new(objective, point)))?;
        match next.map(|next| (next.gradient.dot(direction) / promised, next)) {
            Some((slope, next)) if slope < -WOLFE && (wolfe || is_flat) => {
                short = length;
                fallback = (!is_flat).then_some(next);
            }
            Some((slope, next)) if slope <= WOLFE || !is_flat => {
                return Ok(Outcome::Moved(next, length.max(1.0) * promised));
            }
            _ => long = length,
        }
        length = if long.is_infinite() {
            4.0 * length
        } else if short > 0.0 || is_flat {
            (short + long) / 2.0
        } else {
            // The minimum of the parabola through what is known, kept within sensible bounds.
            length * (0.5 * length * promised / (rise + length * promised)).clamp(0.1, 0.5)
        };
    }
    Ok(fallback.map_or(Outcome::Stuck(promised.abs()), |next| Outcome::Moved(next, promised)))
}
