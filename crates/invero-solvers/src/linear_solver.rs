//! Ways of solving sparse linear systems.

use std::sync::Arc;

use crate::{Inverse, Result, SparseMatrix};

/// A way of solving sparse linear systems.
pub trait LinearSolver: Send + Sync {
    /// Does the work that all right-hand sides share, such as a factorization.
    fn prepare(&self, matrix: &SparseMatrix) -> Result<Arc<dyn Inverse>>;
}

impl<T: LinearSolver + ?Sized> LinearSolver for Arc<T> {
    fn prepare(&self, matrix: &SparseMatrix) -> Result<Arc<dyn Inverse>> {
        (**self).prepare(matrix)
    }
}
