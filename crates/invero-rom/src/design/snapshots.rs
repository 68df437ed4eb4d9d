//! A basis of the latest snapshots, and the leading modes of the earlier ones.

use invero_solvers::{Block, Identity, Orthonormal, Result, dense};

use crate::{Pod, Truncation};

/// A snapshot is left out if less than this fraction of it is new.
const NEW: f64 = 1e-11;

pub(super) struct Snapshots {
    basis: Orthonormal,
    /// All so far, each with a norm of 1. Those from `earlier` on are from the design that was last refined at.
    all: Block,
    earlier: usize,
}

impl Snapshots {
    pub fn new(rows: usize) -> Self {
        Self { basis: Orthonormal::new(rows), all: dense::zeros(rows, 0), earlier: 0 }
    }

    pub fn basis(&self) -> &Block {
        self.basis.vectors()
    }

    /// Adds to the basis what is new in `block`.
    fn extend(&mut self, block: &Block) -> Result<()> {
        for k in 0..block.ncols() {
            let column = dense::columns(block, k..k + 1);
            let mut new_part = column.clone();
            self.basis.orthogonalize(&mut new_part)?;
            if new_part.norm() > NEW {
                self.basis.extend(column, &Identity(block.nrows()))?;
            }
        }
        Ok(())
    }

    pub fn add(&mut self, snapshots: &Block) -> Result<()> {
        let units: Vec<_> = snapshots.column_iter().filter_map(|column| column.try_normalize(0.0)).collect();
        if !units.is_empty() {
            let units = Block::from_columns(&units);
            self.all = dense::side_by_side(&self.all, &units);
            self.extend(&units)?;
        }
        Ok(())
    }

    /// Moves on to another design. The snapshots of the last one stay whole, and those before it keep `modes` modes.
    pub fn age(&mut self, modes: usize) -> Result<()> {
        let old = std::mem::replace(&mut self.earlier, self.all.ncols());
        let count = self.all.ncols();
        if old > modes {
            self.basis = Orthonormal::new(self.all.nrows());
            self.extend(&dense::columns(&self.all, old..count))?;
            if modes > 0 {
                self.extend(
                    Pod::new(Truncation::Rank(modes)).compute(&dense::columns(&self.all, 0..old))?.modes(),
                )?;
            }
        }
        Ok(())
    }
}
