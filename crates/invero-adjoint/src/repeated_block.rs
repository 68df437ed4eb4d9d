//! A Jacobian that every time step multiplies by, in the form that makes that quickest.

use invero_solvers::nalgebra::Dyn;
use invero_solvers::{Block, Result, SparseMatrix};

/// A matrix that has one block `copies` times on its diagonal. Only that block is kept, and without its zeros: the Jacobians
/// for the state and for the rate share a pattern, of which each may fill little.
pub(crate) struct RepeatedBlock {
    block: SparseMatrix,
    copies: usize,
}

impl RepeatedBlock {
    pub fn new(whole: &SparseMatrix, copies: usize) -> Result<Self> {
        let block = SparseMatrix::from_rows(whole.rows() / copies, whole.columns() / copies, |i, row| {
            row.extend(whole.row(i).filter(|entry| entry.1 != 0.0))
        })?;
        Ok(Self { block: block.spread_like(whole), copies })
    }

    /// `out += scale · A x`, or the same for `Aᵀ`.
    pub fn add_product(&self, transposed: bool, scale: f64, x: &Block, out: &mut Block) -> Result<()> {
        let add = if transposed { SparseMatrix::add_transposed_product } else { SparseMatrix::add_product };
        if self.copies == 1 {
            return add(&self.block, scale, x, out);
        }
        // The parts of a column lie one after another, and so are the columns of a wider block.
        let widened = |tall: Block| {
            let (rows, columns) = tall.shape();
            tall.reshape_generic(Dyn(rows / self.copies), Dyn(columns * self.copies))
        };
        let (rows, columns) = out.shape();
        let mut wide = widened(std::mem::take(out));
        let outcome = add(&self.block, scale, &widened(x.clone()), &mut wide);
        *out = wide.reshape_generic(Dyn(rows), Dyn(columns));
        outcome
    }
}
