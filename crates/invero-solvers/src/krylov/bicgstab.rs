//! The stabilized biconjugate gradient method (van der Vorst, 1992).

use super::columns::{combine, dots, norms};
use super::monitor::Monitor;
use super::{Solution, Stopping};
use crate::dense::zeros;
use crate::{Block, Operator, Result, random};

/// Solves `A x = b` with two products per iteration. `preconditioner` approximates `A⁻¹`.
pub fn bicgstab(
    operator: &dyn Operator,
    preconditioner: &dyn Operator,
    b: &Block,
    stopping: Stopping,
) -> Result<Solution> {
    Monitor::drive("BiCGStab", (operator, preconditioner), b, stopping, |mut residual, monitor| {
        let (rows, count) = residual.shape();
        let [mut x, mut direction] = [(); 2].map(|()| zeros(rows, count));
        // The first residual, the usual choice, breaks down at once on a point source or a skew matrix.
        let mut shadow = Block::from_vec(rows, count, random::normal(rows, 0..1, 0).as_slice().repeat(count));
        // What the overlap of shadow and residual is multiplied by, to weigh the last direction.
        let mut ratios = vec![0.0_f64; count];
        loop {
            let blocks = &mut [&mut x, &mut residual, &mut direction, &mut shadow];
            if monitor.review(&norms(blocks[1]), blocks, &mut ratios)? {
                return Ok(());
            }
            let overlaps = dots(&shadow, &residual);
            if !ratios.iter().all(|ratio| ratio.is_finite()) {
                return Err(monitor.breakdown("a step left the residual unchanged"));
            }
            combine(&mut direction, &residual, |k| (overlaps[k] * ratios[k], 1.0));
            let smoothed = preconditioner.apply(&direction)?;
            let image = operator.apply(&smoothed)?;
            let slopes = dots(&shadow, &image);
            if overlaps.contains(&0.0) || slopes.contains(&0.0) {
                return Err(monitor.breakdown("its two Krylov spaces are orthogonal"));
            }
            combine(&mut x, &smoothed, |k| (1.0, overlaps[k] / slopes[k]));
            combine(&mut residual, &image, |k| (1.0, -overlaps[k] / slopes[k]));

            let smoothed = preconditioner.apply(&residual)?;
            let second = operator.apply(&smoothed)?;
            let pairs = dots(&second, &residual).into_iter().zip(dots(&second, &second));
            let weights: Vec<f64> =
                pairs.map(|(along, square)| if square > 0.0 { along / square } else { 0.0 }).collect();
            combine(&mut x, &smoothed, |k| (1.0, weights[k]));
            combine(&mut residual, &second, |k| (1.0, -weights[k]));
            combine(&mut direction, &image, |k| (1.0, -weights[k]));
            ratios = slopes.iter().zip(&weights).map(|(slope, weight)| 1.0 / (slope * weight)).collect();
        }
    })
}
