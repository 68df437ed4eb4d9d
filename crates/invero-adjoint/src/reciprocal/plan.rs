//! What all solutions of a reciprocal map share.

use invero_solvers::{Lazy, SparseMatrix, Team};

use super::colouring::Colouring;
use super::shifts::Shifts;
use super::transfer::{Mixing, Transfer};

pub(super) struct Plan {
    /// `Pᵀ`, with a row for each point.
    pub points: SparseMatrix,
    pub shifts: Shifts,
    pub readings: Vec<Transfer>,
    pub mixing: Mixing,
    /// The ranks whose terms of one sum differ only in their shifts, and so share the work on the matrices' derivatives.
    pub team: Team,
    pub colouring: Lazy<Colouring>,
}
