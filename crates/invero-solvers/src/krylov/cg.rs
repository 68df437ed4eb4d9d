//! Preconditioned conjugate gradients.

use super::{Solution, Stopping, check};
use crate::dense::{column, column_mut, zeros};
use crate::simd::{axpy, dot};
use crate::{Block, Error, Operator, Result};

/// Solves `A x = b` for symmetric positive definite `A`, advancing all columns together.
///
/// `preconditioner` approximates `A⁻¹`, and the residual is measured in its norm.
pub fn cg(
    operator: &dyn Operator,
    preconditioner: &dyn Operator,
    b: &Block,
    stopping: Stopping,
) -> Result<Solution> {
    check(operator, b)?;
    let mut x = zeros(b.nrows(), b.ncols());
    let (mut residual, mut direction) = (b.clone(), x.clone());
    // For each column still at work: its place in `x`, and its first and latest squared residual.
    let mut active: Vec<(usize, f64, f64)> = (0..b.ncols()).map(|j| (j, 0.0, f64::INFINITY)).collect();
    let mut residuals = Vec::new();
    for iterations in 0..=stopping.max_iterations {
        let smoothed = preconditioner.apply(&residual)?;
        let (mut keep, mut worst) = (Vec::new(), 0.0_f64);
        for (k, (_, first, latest)) in active.iter_mut().enumerate() {
            let squared = dot(column(&residual, k), column(&smoothed, k));
            if !(squared >= 0.0) {
                return Err(Error::NotPositiveDefinite { curvature: squared });
            }
            let ratio = squared / std::mem::replace(latest, squared);
            column_mut(&mut direction, k)
                .iter_mut()
                .zip(column(&smoothed, k))
                .for_each(|(p, z)| *p = z + ratio * *p);
            if iterations == 0 {
                *first = squared;
            }
            if squared > stopping.tolerance.powi(2) * *first {
                keep.push(k);
                worst = worst.max((squared / *first).sqrt());
            }
        }
        residuals.push(worst);
        if keep.is_empty() {
            return Ok(Solution { x, iterations });
        }
        if keep.len() < active.len() {
            (residual, direction) = (residual.select_columns(&keep), direction.select_columns(&keep));
            active = keep.iter().map(|&k| active[k]).collect();
        }
        let image = operator.apply(&direction)?;
        for (k, &(j, _, squared)) in active.iter().enumerate() {
            let curvature = dot(column(&direction, k), column(&image, k));
            if !(curvature > 0.0) {
                return Err(Error::NotPositiveDefinite { curvature });
            }
            axpy(squared / curvature, column(&direction, k), column_mut(&mut x, j));
            axpy(-squared / curvature, column(&image, k), column_mut(&mut residual, k));
        }
    }
    Err(Error::NotConverged { method: "CG", residuals })
}
