//! The search for a step length along a fixed direction.

use crate::{Result, none_if_numerical};

/// What a method makes of one trial step.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Verdict<T> {
    /// The step is taken, and this is the result of the search.
    Accept(T),
    /// The step is too long, and is shortened by the search's own [factor](Backtracking::factor).
    Reject,
    /// This length is tried next.
    Retry(f64),
    /// No other length can do better.
    GiveUp,
}

impl<T> Verdict<T> {
    /// Accepts `point` if it `is_acceptable`, and otherwise rejects it.
    pub fn accept_if(is_acceptable: bool, point: T) -> Self {
        if is_acceptable { Self::Accept(point) } else { Self::Reject }
    }
}

/// A backtracking search, which tries the lengths `t = 1, ρ, ρ², …` until one is accepted.
///
/// The test of a trial `x + t p` is the method's own, such as Armijo's condition `f(x + t p) ≤ f(x) + c t gᵀp`.
///
/// # References
/// Villa, Petra and Ghattas (2021), algorithm 1; see `docs/references.md`.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Backtracking {
    /// The most lengths that are tried.
    pub max_trials: usize,
    /// The factor `ρ`, which also follows a trial that fails numerically.
    pub factor: f64,
}

impl Backtracking {
    /// The search that halves the length, with up to `max_trials` trials.
    pub const fn halving(max_trials: usize) -> Self {
        Self::new(max_trials, 0.5)
    }

    /// The search with another factor.
    pub const fn new(max_trials: usize, factor: f64) -> Self {
        Self { max_trials, factor }
    }

    /// Calls `trial` with one length after another, and returns what it accepts, if anything.
    ///
    /// # Errors
    /// Those of `trial` that are not numerical.
    pub fn search<T>(&self, mut trial: impl FnMut(f64) -> Result<Verdict<T>>) -> Result<Option<T>> {
        let mut length = 1.0;
        for _ in 0..self.max_trials {
            length = match none_if_numerical(trial(length))? {
                Some(Verdict::Accept(point)) => return Ok(Some(point)),
                Some(Verdict::GiveUp) => break,
                Some(Verdict::Retry(next)) => next,
                Some(Verdict::Reject) | None => length * self.factor,
            };
        }
        Ok(None)
    }
}

/// The factor, from 0.1 to 0.5, by which to shorten a step that fell short.
///
/// Let the slope have predicted the reduction `p` of the cost, and let the actual one be `a`. The parabola with that
/// slope and that value has its minimum at `p / (2 (p − a))` of the step.
pub fn parabolic_factor(predicted_reduction: f64, actual_reduction: f64) -> f64 {
    (0.5 * predicted_reduction / (predicted_reduction - actual_reduction)).clamp(0.1, 0.5)
}
