//! Bases that grow, and stay orthonormal in a given norm.

use invero_solvers::dense::{self, inner_products, product, zeros};
use invero_solvers::{Block, Operator, Result};

/// Vectors that are orthonormal in some norm, with their images under its matrix.
pub(crate) struct Orthonormal {
    pub vectors: Block,
    pub images: Block,
}

impl Orthonormal {
    /// What is left of a vector is dropped below this share of its norm. The bound allows for it.
    pub const DROP: f64 = 2e-14;

    pub fn new(rows: usize) -> Self {
        Self { vectors: zeros(rows, 0), images: zeros(rows, 0) }
    }

    /// What is left of `block` beside these vectors, and its coordinates in them.
    pub fn remainder(&self, mut block: Block) -> (Block, Block) {
        let shares = inner_products(&self.images, &block);
        dense::add_scaled(&mut block, -1.0, &product(&self.vectors, &shares));
        (block, shares)
    }

    /// Extends the span to that of `block`, and returns the block's coordinates.
    ///
    /// Gram-Schmidt runs twice, first against the old vectors as a block and then within the new ones.
    pub fn extend(&mut self, mut block: Block, energy: &dyn Operator) -> Result<Block> {
        let (old, width) = (self.vectors.ncols(), block.ncols());
        let (mut coordinates, mut mixing) = (zeros(old, width), Block::identity(width, width));
        let mut new = Self::new(block.nrows());
        for _ in 0..2 {
            let (rest, shares) = self.remainder(block);
            let mut triangle = zeros(rest.ncols(), rest.ncols());
            new = Self::new(rest.nrows());
            for j in 0..rest.ncols() {
                let (once, first) = new.remainder(dense::columns(&rest, j..j + 1));
                let (twice, second) = new.remainder(once);
                let (image, rank) = (energy.apply(&twice)?, new.vectors.ncols());
                let norm = twice.dot(&image).max(0.0).sqrt();
                triangle.view_mut((0, j), (rank, 1)).copy_from(&(first + second));
                if norm > Self::DROP * shares.column(j).norm().hypot(triangle.column(j).norm()) {
                    triangle[(rank, j)] = norm;
                    new.append(&Self { vectors: twice / norm, images: image / norm });
                }
            }
            coordinates += shares * &mixing;
            (mixing, block) = (triangle.rows(0, new.vectors.ncols()) * mixing, new.vectors.clone());
        }
        self.append(&new);
        Ok(Block::from_fn(self.vectors.ncols(), width, |i, j| {
            if i < old { coordinates[(i, j)] } else { mixing[(i - old, j)] }
        }))
    }

    fn append(&mut self, more: &Self) {
        self.vectors.extend(more.vectors.as_slice().iter().copied());
        self.images.extend(more.images.as_slice().iter().copied());
    }
}
