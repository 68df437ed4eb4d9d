//! What all solutions of a reciprocal map share.

use invero_solvers::{Lazy, SparseMatrix};

use super::pencil::Colouring;
use super::shifts::Shifts;
use super::transfer::{Mixing, Transfer};

pub(super) struct Plan {
    /// `Pᵀ`, with a row for each point.
    pub points: SparseMatrix,
    pub shifts: Shifts,
    pub readings: Vec<Transfer>,
    pub mixing: Mixing,
    pub colouring: Lazy<Colouring>,
}
