//! Least squares by bidiagonalization (Paige and Saunders, 1982).

use super::columns::{combine, divide, norms};
use super::monitor::Monitor;
use super::{Solution, Stopping};
use crate::dense::zeros;
use crate::{Block, Error, Operator, Result};

/// One column's bidiagonal matrix, kept triangular by rotations.
#[derive(Clone, Copy)]
struct Bidiagonal {
    /// The norm of the newest right vector before it was scaled.
    length: f64,
    /// The last diagonal entry, before its rotation.
    corner: f64,
    /// The last entry of the rotated right-hand side.
    rest: f64,
}

/// Minimizes `‖A x − b‖² + damping² ‖x‖²`, for an operator of any shape and rank that has a transpose.
///
/// Of several minimizers it finds the shortest. The residual that must fall is the method's estimate of
/// that of the normal equations, whatever the [`Measure`](super::Measure).
pub fn lsqr(operator: &dyn Operator, b: &Block, damping: f64, stopping: Stopping) -> Result<Solution> {
    Error::check_size("the right-hand side", operator.shape().0, b.nrows())?;
    Error::check_finite("the damping", &[damping])?;
    // A column that is orthogonal to the range has the solution zero.
    let mut seen = b.clone();
    for (k, norm) in norms(&operator.apply_transposed(b)?).into_iter().enumerate() {
        if norm == 0.0 {
            seen.column_mut(k).fill(0.0);
        }
    }
    let (mut monitor, mut left) = Monitor::new("LSQR", operator.shape().1, &seen, stopping)?;
    let normalize = |block: &mut Block| {
        let lengths = norms(block);
        divide(block, &lengths);
        lengths
    };
    let mut right = operator.apply_transposed(&left)?;
    let mut states: Vec<_> = normalize(&mut right)
        .iter()
        .map(|&length| Bidiagonal { length, corner: length, rest: 1.0 })
        .collect();
    let mut x = zeros(right.nrows(), right.ncols());
    let mut step = right.clone();
    loop {
        let norms: Vec<f64> = states.iter().map(|state| (state.corner * state.rest).abs()).collect();
        if monitor.review(&norms, &mut [&mut x, &mut left, &mut right, &mut step], &mut states)? {
            return monitor.finish();
        }
        combine(&mut left, &operator.apply(&right)?, |k| (-states[k].length, 1.0));
        let below = normalize(&mut left);
        combine(&mut right, &operator.apply_transposed(&left)?, |k| (-below[k], 1.0));
        let lengths = normalize(&mut right);
        let mut weights = Vec::new();
        for (k, state) in states.iter_mut().enumerate() {
            let damped = state.corner.hypot(damping);
            let pivot = damped.hypot(below[k]);
            let rest = state.rest * state.corner / damped;
            let cos = damped / pivot;
            let sin = below[k] / pivot;
            weights.push((cos * rest / pivot, -sin * lengths[k] / pivot));
            *state = Bidiagonal { length: lengths[k], corner: -cos * lengths[k], rest: sin * rest };
        }
        combine(&mut x, &step, |k| (1.0, weights[k].0));
        combine(&mut step, &right, |k| (weights[k].1, 1.0));
    }
}
