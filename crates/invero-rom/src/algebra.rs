//! The dense factorizations that only model reduction needs.

use invero_solvers::dense::{self, svd};
use invero_solvers::{Block, Error, Result};

use crate::view::SnapshotView;

/// The error for a dense `matrix` that has no inverse. It names the largest entry of a null vector.
pub(crate) fn singular(matrix: &Block) -> Error {
    match svd(matrix) {
        Ok((_, _, right)) => Error::Singular { unknown: right.column(right.ncols() - 1).iamax() },
        Err(failure) => failure,
    }
}

/// The pseudo-inverse, and the rank that it takes `a` to have.
pub(crate) fn pseudo_inverse(a: &Block) -> Result<(Block, usize)> {
    let (left, values, right) = svd(a)?;
    let rank = values.iter().take_while(|&&value| value > 1e-14 * values[0]).count();
    let scaled = right.map_with_location(|_, k, entry| if k < rank { entry / values[k] } else { 0.0 });
    Ok((dense::product(&scaled, &left.transpose()), rank))
}

/// Checks that a block is finite, and otherwise names the row and the column.
pub(crate) fn check_entries(what: &str, block: &Block) -> Result<()> {
    match Error::check_finite("", block.as_slice()) {
        Ok(()) => Ok(()),
        Err(_) => SnapshotView::from(block).check_entries(what),
    }
}

/// The eigenvalues of a square matrix, as real and imaginary parts.
pub(crate) fn eigenvalues(a: &Block) -> Result<Vec<(f64, f64)>> {
    let failed = || Error::NotConverged { method: "the dense eigensolver", residuals: Vec::new() };
    let schur = a.clone().try_schur(f64::EPSILON, 1000 * a.nrows().max(1)).ok_or_else(failed)?;
    Ok(schur.complex_eigenvalues().iter().map(|value| (value.re, value.im)).collect())
}

/// `inner` with more columns on its right and, given as columns too, more rows below.
pub(crate) fn bordered(inner: &Block, columns: &Block, rows: &Block) -> Block {
    let old = inner.nrows();
    Block::from_fn(columns.nrows(), columns.nrows(), |i, j| match (i < old, j < old) {
        (true, true) => inner[(i, j)],
        (_, false) => columns[(i, j - old)],
        (false, true) => rows[(j, i - old)],
    })
}
