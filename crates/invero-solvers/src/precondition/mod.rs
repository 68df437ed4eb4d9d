//! Approximate inverses, for the [Krylov methods](crate::krylov). Each is an [`Operator`](crate::Operator)
//! with a transpose.

mod polynomial;
mod saddle;
mod triangular;

pub use polynomial::{Chebyshev, Jacobi};
pub use saddle::SaddlePoint;
pub use triangular::Triangular;

pub use crate::blocked::BlockIlu;
pub use crate::multigrid::Multigrid;
use crate::{Error, Result, SparseMatrix};

/// The diagonal of a square, finite matrix, if it has no zero.
fn usable_diagonal(method: &str, matrix: &SparseMatrix) -> Result<Vec<f64>> {
    Error::check_size("a row of the matrix", matrix.rows(), matrix.columns())?;
    Error::check_finite("the matrix", matrix.values())?;
    let diagonal = matrix.diagonal();
    match diagonal.iter().position(|&entry| entry == 0.0) {
        Some(i) => {
            Err(Error::Invalid(format!("{method} needs a diagonal with no zero, but row {i} has one")))
        }
        None => Ok(diagonal),
    }
}
