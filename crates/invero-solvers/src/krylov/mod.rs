//! Iterative solvers that need only an operator's action.

mod cg;
mod gmres;

pub use cg::cg;
pub use gmres::gmres;

use crate::{Block, Error, Operator, Result};

/// When an iteration stops.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Stopping {
    /// The factor by which the residual of every column must fall.
    pub tolerance: f64,
    /// The most iterations.
    pub max_iterations: usize,
}

impl Stopping {
    /// Stops at the relative residual `tolerance`, or fails after `max_iterations`.
    pub fn new(tolerance: f64, max_iterations: usize) -> Self {
        Self { tolerance, max_iterations }
    }
}

/// The answer of an iterative solver.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution {
    /// One column per right-hand side.
    pub x: Block,
    /// The iterations that the slowest column took.
    pub iterations: usize,
}

fn check(operator: &dyn Operator, b: &Block) -> Result<()> {
    Error::check_size("a row of the operator", operator.shape().0, operator.shape().1)?;
    Error::check_size("the right-hand side", operator.shape().0, b.nrows())?;
    Error::check_finite("the right-hand side", b.as_slice())
}
