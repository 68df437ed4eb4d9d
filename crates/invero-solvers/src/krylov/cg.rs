//! Preconditioned conjugate gradients.

use super::columns::{combine, dots, norms};
use super::monitor::Monitor;
use super::{Measure, Solution, Stopping};
use crate::dense::zeros;
use crate::{Block, Operator, Result};

/// Solves `A x = b` for symmetric positive definite `A`. So must `preconditioner` be, which approximates `A⁻¹`.
pub fn cg(
    operator: &dyn Operator,
    preconditioner: &dyn Operator,
    b: &Block,
    stopping: Stopping,
) -> Result<Solution> {
    Monitor::drive("CG", (operator, preconditioner), b, stopping, |mut residual, monitor| {
        let mut x = zeros(residual.nrows(), residual.ncols());
        let mut direction = zeros(residual.nrows(), residual.ncols());
        // Each column's squared residual in the preconditioner's norm, and its ratio to the one before.
        let mut states = vec![(f64::INFINITY, 0.0); residual.ncols()];
        loop {
            if stopping.measure == Measure::TrueResidual
                && monitor.review(
                    &norms(&residual),
                    &mut [&mut x, &mut residual, &mut direction],
                    &mut states,
                )?
            {
                return Ok(());
            }
            let mut smoothed = preconditioner.apply(&residual)?;
            let squares = monitor.definite("preconditioner", dots(&residual, &smoothed), 0.0)?;
            states.iter_mut().zip(&squares).for_each(|(state, &square)| *state = (square, square / state.0));
            if stopping.measure == Measure::Estimate {
                let norms: Vec<f64> = squares.into_iter().map(f64::sqrt).collect();
                if monitor.review(
                    &norms,
                    &mut [&mut x, &mut residual, &mut direction, &mut smoothed],
                    &mut states,
                )? {
                    return Ok(());
                }
            }
            combine(&mut direction, &smoothed, |k| (states[k].1, 1.0));
            drop(smoothed);
            let image = operator.apply(&direction)?;
            let curvatures = monitor.definite("matrix", dots(&direction, &image), f64::MIN_POSITIVE)?;
            combine(&mut x, &direction, |k| (1.0, states[k].0 / curvatures[k]));
            combine(&mut residual, &image, |k| (1.0, -states[k].0 / curvatures[k]));
        }
    })
}
