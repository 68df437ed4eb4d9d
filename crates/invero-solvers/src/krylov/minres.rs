//! The minimal residual method (Paige and Saunders, 1975).

use super::columns::{combine, divide, dots};
use super::monitor::Monitor;
use super::{Solution, Stopping};
use crate::dense::zeros;
use crate::{Block, Operator, Result};

/// One column's Lanczos process, with its tridiagonal matrix kept triangular by rotations.
#[derive(Clone, Copy)]
struct Lanczos {
    /// The norm of the newest Lanczos vector before it was scaled.
    length: f64,
    /// The last two rotations as `(cos, sin)`, the older first.
    rotations: [(f64, f64); 2],
    /// The residual's norm, with a sign.
    rest: f64,
}

/// Solves `A x = b` for symmetric `A`, which may be indefinite. `preconditioner` must be positive definite.
pub fn minres(
    operator: &dyn Operator,
    preconditioner: &dyn Operator,
    b: &Block,
    stopping: Stopping,
) -> Result<Solution> {
    Monitor::drive("MINRES", (operator, preconditioner), b, stopping, |mut dual, monitor| {
        let [mut x, mut dual_before, mut step, mut step_before] =
            [(); 4].map(|()| zeros(dual.nrows(), dual.ncols()));
        let normalize = |dual: &mut Block, monitor: &Monitor| -> Result<(Block, Vec<f64>)> {
            let mut primal = preconditioner.apply(dual)?;
            let squares = monitor.definite("preconditioner", dots(dual, &primal), 0.0)?;
            let lengths: Vec<f64> = squares.into_iter().map(f64::sqrt).collect();
            divide(dual, &lengths);
            divide(&mut primal, &lengths);
            Ok((primal, lengths))
        };
        let (mut primal, lengths) = normalize(&mut dual, monitor)?;
        let mut states: Vec<_> =
            lengths.iter().map(|&rest| Lanczos { length: 0.0, rotations: [(1.0, 0.0); 2], rest }).collect();
        loop {
            let norms: Vec<f64> = states.iter().map(|state| state.rest.abs()).collect();
            let blocks = &mut [&mut x, &mut dual, &mut dual_before, &mut primal, &mut step, &mut step_before];
            if monitor.review(&norms, blocks, &mut states)? {
                return Ok(());
            }
            let image = operator.apply(&primal)?;
            let diagonal = dots(&primal, &image);
            combine(&mut dual_before, &image, |k| (-states[k].length, 1.0));
            combine(&mut dual_before, &dual, |k| (1.0, -diagonal[k]));
            std::mem::swap(&mut dual, &mut dual_before);
            let (next, lengths) = normalize(&mut dual, monitor)?;

            // The new column of the triangle from the top down, and the weight of the new step.
            let mut entries = Vec::new();
            for (k, state) in states.iter_mut().enumerate() {
                let [(old_cos, old_sin), (cos, sin)] = state.rotations;
                let unturned = cos * diagonal[k] - old_cos * sin * state.length;
                let pivot = unturned.hypot(lengths[k]);
                if !(pivot > 0.0) {
                    return Err(monitor.breakdown("the matrix is singular"));
                }
                let turn = (unturned / pivot, lengths[k] / pivot);
                entries.push([
                    old_sin * state.length,
                    sin * diagonal[k] + old_cos * cos * state.length,
                    pivot,
                    turn.0 * state.rest,
                ]);
                *state =
                    Lanczos { length: lengths[k], rotations: [(cos, sin), turn], rest: -turn.1 * state.rest };
            }
            combine(&mut step_before, &primal, |k| (-entries[k][0] / entries[k][2], 1.0 / entries[k][2]));
            combine(&mut step_before, &step, |k| (1.0, -entries[k][1] / entries[k][2]));
            std::mem::swap(&mut step, &mut step_before);
            combine(&mut x, &step, |k| (1.0, entries[k][3]));
            primal = next;
        }
    })
}
