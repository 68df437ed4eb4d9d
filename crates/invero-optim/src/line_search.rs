//! Trial steps, and the search along a direction.

use invero_solvers::globalization::{Backtracking, Verdict, parabolic_factor};
use invero_solvers::{Result, Vector, none_if_numerical};

use crate::driver::{Iterate, Outcome};
use crate::{Linearization, Objective};

/// The fraction of the predicted reduction that a step must deliver: Armijo's `c₁`.
pub(crate) const ARMIJO: f64 = 1e-4;

/// The fraction of the slope that may remain after a step: Wolfe's `c₂`.
const WOLFE: f64 = 0.9;

const SEARCH: Backtracking = Backtracking::halving(60);

/// The number of trials to spend where the cost says nothing.
const MOST_FLAT_TRIALS: usize = 4;

/// What a step along a direction `p` must meet.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Conditions {
    /// Sufficient decrease, `J(m + t p) ≤ J(m) + c₁ t gᵀp`.
    Armijo,
    /// That, and the curvature condition `g(m + t p)ᵀp ≥ c₂ gᵀp`.
    Wolfe,
}

/// The objective after `step`, unless its solve fails or its cost overflows.
pub(crate) fn evaluate_trial<O: Objective>(
    objective: &O,
    from: &O::Point,
    step: &Vector,
) -> Result<Option<O::Point>> {
    let point = none_if_numerical(objective.evaluate(&(from.parameter() + step), Some(from)))?;
    Ok(point.filter(|point| point.cost().is_finite()))
}

/// Looks for a step along `direction` that meets the `conditions`.
///
/// Where the predicted reduction is within the noise of the cost, the cost is *flat* and cannot judge a step. A step is
/// then taken if it flattens the slope, `|g(m + t p)ᵀp| ≤ c₂ |gᵀp|`.
pub(crate) fn line_search<O: Objective>(
    objective: &O,
    from: &Iterate<O::Point>,
    direction: &Vector,
    conditions: Conditions,
) -> Result<Outcome<O::Point>> {
    let predicted = -from.gradient.dot(direction);
    let noise = from.noise(objective);
    // The lengths that are known to be too short and too long.
    let mut too_short = 0.0;
    let mut too_long = f64::INFINITY;
    // A step with sufficient decrease that was too short, in case no better one turns up.
    let mut fallback = None;
    let mut flat_trials = 0;

    let found = SEARCH.search(|length| {
        let is_flat = length * predicted <= noise;
        flat_trials += usize::from(is_flat);
        if !(predicted > 0.0) || flat_trials > MOST_FLAT_TRIALS {
            return Ok(Verdict::GiveUp);
        }

        // Sufficient decrease.
        let trial = evaluate_trial(objective, &from.point, &(direction * length))?;
        let actual = trial.as_ref().map_or(f64::NEG_INFINITY, |point| from.point.cost() - point.cost());
        let required = if is_flat { -noise } else { ARMIJO * length * predicted };
        let next = match trial.filter(|_| actual >= required) {
            Some(point) => none_if_numerical(Iterate::new(objective, point))?,
            None => None,
        };

        // The slope there, on a scale where it was −1 at the start.
        match next.map(|next| (next.gradient.dot(direction) / predicted, next)) {
            Some((slope, next)) if slope < -WOLFE && (conditions == Conditions::Wolfe || is_flat) => {
                too_short = length;
                fallback = (!is_flat).then_some(next);
            }
            Some((slope, next)) if slope <= WOLFE || !is_flat => {
                return Ok(Verdict::Accept(Outcome::Moved { next, predicted: length.max(1.0) * predicted }));
            }
            _ => too_long = length,
        }

        // Extrapolate until there is a bracket, and then bisect it or interpolate.
        Ok(Verdict::Retry(if too_long.is_infinite() {
            4.0 * length
        } else if too_short > 0.0 || is_flat {
            (too_short + too_long) / 2.0
        } else {
            length * parabolic_factor(length * predicted, actual)
        }))
    })?;
    let fallback = fallback.map(|next| Outcome::Moved { next, predicted });
    Ok(found.or(fallback).unwrap_or(Outcome::Stuck { predicted: predicted.abs() }))
}
