//! Block preconditioners for saddle-point systems (Murphy, Golub and Wathen, 2000).

use crate::{Block, Error, Operator, Result, SparseMatrix, dense};

/// A preconditioner for `[A G; B C]`, from approximate inverses of `A` and of `S = B A⁻¹ G − C`.
///
/// For Stokes flow, `S` is close to the pressure's mass matrix over the viscosity.
pub struct SaddlePoint<A, S> {
    primal: A,
    schur: S,
    /// `G`, in the triangular form.
    coupling: Option<SparseMatrix>,
}

impl<A: Operator, S: Operator> SaddlePoint<A, S> {
    /// The inverse of `[A 0; 0 S]`, which is positive definite and so suits MINRES. With exact blocks
    /// and no `C`, that takes three iterations.
    pub fn diagonal(primal: A, schur: S) -> Self {
        Self { primal, schur, coupling: None }
    }

    /// The inverse of `[A G; 0 −S]`, for GMRES. With exact blocks, that takes two iterations.
    pub fn triangular(primal: A, schur: S, coupling: SparseMatrix) -> Result<Self> {
        Error::check_size("a column of the coupling block", primal.shape().0, coupling.rows())?;
        Error::check_size("a row of the coupling block", schur.shape().0, coupling.columns())?;
        Ok(Self { primal, schur, coupling: Some(coupling) })
    }

    fn solve(&self, b: &Block, transposed: bool) -> Result<Block> {
        Error::check_size("the operand", self.shape().0, b.nrows())?;
        let first = self.primal.shape().0;
        let second = self.schur.shape().0;
        let mut top = b.rows(0, first).into_owned();
        let mut bottom = b.rows(first, second).into_owned();
        match &self.coupling {
            None if transposed => {
                (top, bottom) = (self.primal.apply_transposed(&top)?, self.schur.apply_transposed(&bottom)?)
            }
            None => {
                top = self.primal.apply(&top)?;
                bottom = self.schur.apply(&bottom)?;
            }
            Some(coupling) if transposed => {
                top = self.primal.apply_transposed(&top)?;
                coupling.add_transposed_product(-1.0, &top, &mut bottom)?;
                bottom = -self.schur.apply_transposed(&bottom)?;
            }
            Some(coupling) => {
                bottom = -self.schur.apply(&bottom)?;
                coupling.add_product(-1.0, &bottom, &mut top)?;
                top = self.primal.apply(&top)?;
            }
        }
        let columns: Vec<_> =
            (0..b.ncols()).flat_map(|k| [dense::column(&top, k), dense::column(&bottom, k)]).collect();
        Ok(Block::from_vec(b.nrows(), b.ncols(), columns.concat()))
    }
}

impl<A: Operator, S: Operator> Operator for SaddlePoint<A, S> {
    fn shape(&self) -> (usize, usize) {
        let size = self.primal.shape().0 + self.schur.shape().0;
        (size, size)
    }

    fn apply(&self, x: &Block) -> Result<Block> {
        self.solve(x, false)
    }

    fn apply_transposed(&self, x: &Block) -> Result<Block> {
        self.solve(x, true)
    }
}
