//! The coefficients of an elliptic operator at one place.

use invero_fem::{Error, Result};
use invero_solvers::Block;

/// The lower triangle of `γ Θ` by rows, then `δ`, then the Robin coefficient.
pub(super) type Coefficients = [f64; 8];
pub(super) const DELTA: usize = 6;
pub(super) const ROBIN: usize = 7;

/// The lower triangular `L` with `L Lᵀ = weight · γ Θ`, on the first `axes` axes.
pub(super) fn tensor_root(coefficient: impl Fn(usize) -> f64, axes: usize, weight: f64) -> Result<Block> {
    let place = |i: usize, j: usize| i.max(j) * (i.max(j) + 1) / 2 + i.min(j);
    let tensor = Block::from_fn(axes, axes, |i, j| weight * coefficient(place(i, j)));
    let factor =
        tensor.cholesky().ok_or_else(|| Error::Invalid("the anisotropy is nearly singular".into()))?;
    Ok(factor.unpack())
}

/// A row for each place.
pub(super) fn table(places: &[Coefficients]) -> Block {
    Block::from_fn(places.len(), 8, |i, k| places[i][k])
}
