//! The leading modes of tall snapshots, by one step of subspace iteration from a sketch of their rows.
//!
//! The Gram matrix of `N` snapshots takes `N²/2` products of columns. For `k` vectors this takes `2 N k`, and then as many
//! as the Gram method needs to make the modes.

use invero_solvers::dense::{self, product, svd};
use invero_solvers::{Block, Result, Vector};

use super::{GRAM_RANGE, Pod, Ritz};
use crate::view::SnapshotView;

/// The fewest snapshots for which it can pay.
const FEWEST: usize = 128;

/// The rows of the sketch for each snapshot.
const SKETCH_ROWS: usize = 6;

/// The subspace reaches down to this fraction of the last wanted singular value. The error of a mode falls as its cube, times
/// the distortion of the sketch.
const DEPTH: f64 = 0.015;

/// The relative error that the step may leave in a singular value.
const ACCURACY: f64 = 1e-14;

/// The matrix that makes columns with these inner `products` orthonormal. They must be far from dependent, but may have
/// any norms.
fn orthonormalizer(products: Block) -> Option<Block> {
    let scales = products.diagonal().map(|square| square.sqrt().recip());
    let scaled = products.map_with_location(|i, j, entry| entry * scales[i] * scales[j]);
    let inverse = dense::cholesky("the Gram matrix", scaled).ok()?.1;
    (inverse.amax() < 10.0).then(|| inverse.transpose().map_with_location(|i, _, entry| entry * scales[i]))
}

impl Pod<'_> {
    /// Nothing if it would not be quicker than the Gram matrix, or has not been as accurate.
    pub(super) fn by_sketch(&self, x: SnapshotView<'_>) -> Result<Option<(Ritz, f64)>> {
        let count = x.ncols();
        let rows = SKETCH_ROWS * count;
        if self.inner_product.is_some() || self.team.size() > 1 || count < FEWEST || x.nrows() < 16 * rows {
            return Ok(None);
        }
        let (sketch, total) = x.count_sketch(rows);
        let (squares, directions) = dense::symmetric_eigen(&SnapshotView::from(&sketch).gram())?;
        let rough: Vec<f64> = squares.iter().map(|square| square.max(0.0).sqrt()).collect();
        let wanted = self.truncation.count(&rough, 0.0).max(1);
        let Some(&last) = rough.get(wanted - 1).filter(|&&last| last > 2.0 * GRAM_RANGE * rough[0]) else {
            return Ok(None);
        };
        let width = rough.partition_point(|&value| value > DEPTH * last).max(wanted + 2);
        if 6 * width > count || !(rough[width - 1] > 0.0) {
            return Ok(None);
        }

        // The range of X W is Q, and the decomposition of Xᵀ Q gives better right vectors than W.
        let [images, products] = x.through_range(&dense::columns(&directions, 0..width));
        let Some(mixing) = orthonormalizer(products) else { return Ok(None) };
        let (right, first, _) = svd(&product(&images, &mixing))?;
        let missing = |values: &Vector| (total - values.norm_squared()).max(0.0);
        let kept = self.truncation.count(first.as_slice(), missing(&first)).max(1);
        if kept + 1 >= width || missing(&first.rows(0, kept).into_owned()) < 1e-10 * total {
            return Ok(None);
        }

        // Projecting the snapshots on those gives the modes. What that still adds to a value shows the error that was left,
        // and the error that is now left is smaller by the square of the ratio of the values outside and inside the subspace.
        let modes = x.times(&dense::columns(&right, 0..kept));
        let Some(mixing) = orthonormalizer(SnapshotView::from(&modes).gram()) else { return Ok(None) };
        let Some(triangle) = mixing.clone().try_inverse() else { return Ok(None) };
        let (rotation, values, _) = svd(&triangle)?;
        let left_over =
            |k: usize| (values[k] / first[k] - 1.0).abs() * (first[width - 1] / values[k]).powi(2);
        if !(0..kept).all(|k| left_over(k) <= ACCURACY) {
            return Ok(None);
        }
        let missing = missing(&values);
        Ok(Some((Ritz { q: modes, mixing: mixing * rotation, values }, missing)))
    }
}
