//! Bases that are orthonormal in a given inner product.

use crate::dense::{self, inner_products, product, zeros};
use crate::{Block, Error, Operator, Result};

/// Vectors `Q` with `Qᵀ B Q = I`, for a symmetric positive definite `B`, together with their duals `B Q`.
///
/// The duals give the coordinates `Qᵀ B x` of a vector with no further action of `B`. The basis does not hold `B`
/// itself, so give every call the same one.
#[derive(Clone, Debug)]
pub struct Orthonormal {
    vectors: Block,
    duals: Block,
}

impl Orthonormal {
    /// [`Self::extend`] drops what is left of a vector if that is below this fraction of the vector's norm.
    pub const DROP: f64 = 2e-14;

    /// The basis with no vectors, of a space with this many `rows`.
    pub fn new(rows: usize) -> Self {
        Self { vectors: zeros(rows, 0), duals: zeros(rows, 0) }
    }

    /// The vectors `Q`, as columns.
    pub fn vectors(&self) -> &Block {
        &self.vectors
    }

    /// The duals `B Q`.
    pub fn duals(&self) -> &Block {
        &self.duals
    }

    /// The number of vectors.
    pub fn rank(&self) -> usize {
        self.vectors.ncols()
    }

    /// One pass of classical Gram-Schmidt: takes `Q Qᵀ B x` from each column `x` of `block`, and returns the
    /// coordinates `Qᵀ B x`.
    ///
    /// # Errors
    /// `Size` if the columns have another length than the basis.
    pub fn orthogonalize(&self, block: &mut Block) -> Result<Block> {
        Error::check_size("a vector for the basis", self.vectors.nrows(), block.nrows())?;
        let coordinates = inner_products(&self.duals, block);
        dense::add_scaled(block, -1.0, &product(&self.vectors, &coordinates));
        Ok(coordinates)
    }

    /// Normalizes and appends a `column` that has been [orthogonalized](Self::orthogonalize), unless its norm is at
    /// most `negligible`. Returns that norm if it was appended.
    ///
    /// # Errors
    /// `Size` unless it is one column of the basis's length, and those of `inner_product`.
    pub fn push(
        &mut self,
        column: Block,
        inner_product: &dyn Operator,
        negligible: f64,
    ) -> Result<Option<f64>> {
        Error::check_size("a vector for the basis", self.vectors.nrows(), column.len())?;
        let dual = inner_product.apply(&column)?;
        let norm = column.dot(&dual).max(0.0).sqrt();
        if !(norm > negligible) {
            return Ok(None);
        }
        self.append(&Self { vectors: column / norm, duals: dual / norm });
        Ok(Some(norm))
    }

    /// Extends the span to that of `block`, and returns the coordinates of its columns in the new basis.
    ///
    /// This is block Gram-Schmidt, run twice so that the basis is orthonormal to rounding. Each run orthogonalizes
    /// against the old vectors as a block, and then within the new ones, column by column.
    ///
    /// # Errors
    /// `Size` if the columns have another length than the basis, and those of `inner_product`.
    pub fn extend(&mut self, mut block: Block, inner_product: &dyn Operator) -> Result<Block> {
        let old_rank = self.rank();
        let width = block.ncols();
        // Throughout, the given block is `Q · along_old + block · along_new`.
        let mut along_old = zeros(old_rank, width);
        let mut along_new = Block::identity(width, width);
        let mut new = Self::new(block.nrows());
        for _ in 0..2 {
            let coordinates = self.orthogonalize(&mut block)?;
            let mut triangle = zeros(block.ncols(), block.ncols());
            new = Self::new(block.nrows());
            for j in 0..block.ncols() {
                let mut column = dense::columns(&block, j..j + 1);
                let rank = new.rank();
                let within = new.orthogonalize(&mut column)? + new.orthogonalize(&mut column)?;
                triangle.view_mut((0, j), (rank, 1)).copy_from(&within);
                let explained = coordinates.column(j).norm().hypot(triangle.column(j).norm());
                if let Some(norm) = new.push(column, inner_product, Self::DROP * explained)? {
                    triangle[(rank, j)] = norm;
                }
            }
            along_old += coordinates * &along_new;
            along_new = triangle.rows(0, new.rank()) * along_new;
            block = new.vectors.clone();
        }
        self.append(&new);
        Ok(dense::stacked(vec![along_old, along_new]))
    }

    /// The basis `Q · mixing`, for a `mixing` with orthonormal columns. Panics unless that has a row for each vector.
    pub fn rotated(&self, mixing: &Block) -> Self {
        Self { vectors: product(&self.vectors, mixing), duals: product(&self.duals, mixing) }
    }

    fn append(&mut self, more: &Self) {
        self.vectors.extend(more.vectors.as_slice().iter().copied());
        self.duals.extend(more.duals.as_slice().iter().copied());
    }
}
