//! Iterative solvers that need only an operator's action. Each advances all right-hand sides together,
//! and drops those that are done.
//!
//! | method | for | vectors per right-hand side |
//! | --- | --- | --- |
//! | [`cg`] | symmetric positive definite operators | 5 |
//! | [`minres`] | symmetric operators | 8 |
//! | [`gmres`], [`fgmres`] | square operators | one or two per step up to a restart |
//! | [`bicgstab`] | square operators, in little memory | 8 |
//! | [`lsqr`] | least squares | 5 |

mod bicgstab;
mod cg;
pub(crate) mod columns;
mod gmres;
mod lsqr;
mod minres;
mod monitor;
mod verify;

pub use bicgstab::bicgstab;
pub use cg::cg;
pub use gmres::{fgmres, gmres};
pub use lsqr::lsqr;
pub use minres::minres;
pub use verify::{Verifier, verified};

use crate::Block;

/// What a tolerance applies to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Measure {
    /// The Euclidean norm of `b − A x`, computed afresh at the end. Rounding bounds it from below.
    #[default]
    TrueResidual,
    /// The method's own recurrence, which rounding does not hold up. For CG and MINRES it is in the
    /// preconditioner's norm, and so with multigrid it follows the error in the energy norm.
    Estimate,
}

/// When an iteration stops.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Stopping {
    /// The factor by which the residual of every column must fall.
    pub tolerance: f64,
    /// The most iterations.
    pub max_iterations: usize,
    /// How the residual is measured.
    pub measure: Measure,
}

impl Stopping {
    /// Stops at the true relative residual `tolerance`, or fails after `max_iterations`.
    pub fn new(tolerance: f64, max_iterations: usize) -> Self {
        Self { tolerance, max_iterations, measure: Measure::TrueResidual }
    }

    /// The same by [`Measure::Estimate`].
    pub fn estimated(tolerance: f64, max_iterations: usize) -> Self {
        Self { tolerance, max_iterations, measure: Measure::Estimate }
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
    /// The largest relative residual at the start and after each iteration.
    pub residuals: Vec<f64>,
}
