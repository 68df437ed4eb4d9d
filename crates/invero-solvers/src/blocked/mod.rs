//! Sparse matrices of dense blocks, as discontinuous elements give, and their solution.

mod ilu;
mod matrix;
mod solver;

pub use ilu::BlockIlu;
pub use matrix::BlockSparse;
pub use solver::BlockIterative;
