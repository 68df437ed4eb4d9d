//! Sparse LU with partial pivoting over whole columns, from faer: slower, but safe for any pattern.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::linalg::SupernodalThreshold;
use faer::sparse::linalg::lu::{LuRef, LuSymbolicParams, NumericLu, SymbolicLu, factorize_symbolic_lu};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Conj, MatMut, Par};

use crate::{Block, Error, Result, SparseMatrix};

/// The factors of the transposed matrix, which is what compressed rows look like to faer.
pub(super) struct Pivoted {
    symbolic: SymbolicLu<u32>,
    numeric: NumericLu<u32, f64>,
}

impl Pivoted {
    /// Factors `matrix`, unless its pattern is singular. A zero pivot shows only in the solutions.
    pub fn new(matrix: &SparseMatrix) -> Option<Self> {
        let offsets: Vec<u32> = matrix.pattern().offsets().iter().map(|&offset| offset as u32).collect();
        let n = matrix.rows();
        let pattern = SymbolicSparseColMatRef::new_checked(n, n, &offsets, None, matrix.pattern().indices());
        let supernodal_flop_ratio_threshold = SupernodalThreshold::FORCE_SUPERNODAL;
        let settings = LuSymbolicParams { supernodal_flop_ratio_threshold, ..Default::default() };
        let symbolic = factorize_symbolic_lu(pattern, settings).ok()?;
        let mut numeric = NumericLu::new();
        let mut scratch =
            MemBuffer::new(symbolic.factorize_numeric_lu_scratch::<f64>(Par::Seq, Default::default()));
        let matrix = SparseColMatRef::new(pattern, matrix.values());
        let stack = MemStack::new(&mut scratch);
        symbolic.factorize_numeric_lu(&mut numeric, matrix, Par::Seq, stack, Default::default()).ok()?;
        Some(Self { symbolic, numeric })
    }

    pub fn solve(&self, mut x: Block, transposed: bool) -> Result<Block> {
        let rows = x.nrows();
        let columns = x.ncols();
        Error::check_size("the right-hand side", self.symbolic.nrows(), rows)?;
        let view = MatMut::from_column_major_slice_mut(x.as_mut_slice(), rows, columns);
        let mut scratch = MemBuffer::new(self.symbolic.solve_in_place_scratch::<f64>(columns, Par::Seq));
        let lu = LuRef::new_unchecked(&self.symbolic, &self.numeric);
        let stack = MemStack::new(&mut scratch);
        if transposed {
            lu.solve_in_place_with_conj(Conj::No, view, Par::Seq, stack);
        } else {
            lu.solve_transpose_in_place_with_conj(Conj::No, view, Par::Seq, stack);
        }
        Error::check_finite("the solution", x.as_slice()).map(|()| x)
    }
}
