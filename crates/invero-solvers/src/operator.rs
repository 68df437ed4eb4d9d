//! Linear maps, and the solvers that invert them.

use std::sync::Arc;

use crate::{Block, Error, Result, SparseMatrix, Vector, dense};

/// A linear map, known by its action on a block of vectors.
pub trait Operator: Sync {
    /// The number of rows and of columns.
    fn shape(&self) -> (usize, usize);

    /// The image of every column of `x`.
    fn apply(&self, x: &Block) -> Result<Block>;

    /// The image of one vector.
    fn apply_to(&self, x: &Vector) -> Result<Vector> {
        self.apply(&dense::as_block(x.clone())).map(dense::as_vector)
    }
}

/// The inverse of a matrix, ready for use. As an operator it solves too.
pub trait Inverse: Operator + Send {
    /// Solves for every column of `b`, whose memory becomes that of the solution.
    fn solve(&self, b: Block) -> Result<Block>;

    /// The same with the transposed matrix.
    fn solve_transposed(&self, b: Block) -> Result<Block>;

    /// The memory that it holds, in bytes.
    fn bytes(&self) -> usize;
}

/// A way of solving sparse linear systems.
pub trait LinearSolver: Send + Sync {
    /// Does the work that all right-hand sides share, such as a factorization.
    fn prepare(&self, matrix: &SparseMatrix) -> Result<Arc<dyn Inverse>>;
}

/// The identity on vectors of the given length.
#[derive(Clone, Copy, Debug)]
pub struct Identity(pub usize);

impl Operator for Identity {
    fn shape(&self) -> (usize, usize) {
        (self.0, self.0)
    }

    fn apply(&self, x: &Block) -> Result<Block> {
        Error::check_size("the operand", self.0, x.nrows())?;
        Ok(x.clone())
    }
}

/// A square operator given by a closure.
#[derive(Clone, Copy, Debug)]
pub struct FnOperator<F> {
    size: usize,
    action: F,
}

impl<F: Fn(&Block) -> Result<Block> + Sync> FnOperator<F> {
    /// The operator on vectors of length `size` that `action` applies.
    pub fn new(size: usize, action: F) -> Self {
        Self { size, action }
    }
}

impl<F: Fn(&Block) -> Result<Block> + Sync> Operator for FnOperator<F> {
    fn shape(&self) -> (usize, usize) {
        (self.size, self.size)
    }

    fn apply(&self, x: &Block) -> Result<Block> {
        Error::check_size("the operand", self.size, x.nrows())?;
        (self.action)(x)
    }
}

impl Operator for Block {
    fn shape(&self) -> (usize, usize) {
        (self.nrows(), self.ncols())
    }

    fn apply(&self, x: &Block) -> Result<Block> {
        Error::check_size("the operand", self.ncols(), x.nrows())?;
        Ok(dense::product(self, x))
    }
}
