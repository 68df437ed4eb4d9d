//! What a discretization can tell multigrid about itself.

use crate::{Block, Error, Result, SparseMatrix};

/// Hints for multigrid. With none, it aggregates single unknowns and keeps constants exact.
#[derive(Clone, Debug, Default)]
pub struct Coarsening {
    pub(super) near_null_space: Option<Block>,
    pub(crate) nodes: Option<Vec<u32>>,
    pub(super) prolongations: Vec<SparseMatrix>,
}

impl Coarsening {
    /// Sets the vectors, as columns, that the matrix nearly annihilates away from the boundary. For
    /// elasticity they are the rigid motions.
    pub fn near_null_space(self, vectors: Block) -> Self {
        Self { near_null_space: Some(vectors), ..self }
    }

    /// Gives each unknown the number of its node, so that the components of a vector are aggregated
    /// together. The numbers must be below the number of unknowns.
    pub fn nodes(self, nodes: Vec<u32>) -> Self {
        Self { nodes: Some(nodes), ..self }
    }

    /// Adds a level below those so far: a space of lower degree, or one on a coarser mesh.
    /// `prolongation` interpolates from it to the level above. Aggregation goes on from the last.
    pub fn level(mut self, prolongation: SparseMatrix) -> Self {
        self.prolongations.push(prolongation);
        self
    }

    /// The node of each unknown and the near-null space, if it has both, for a multigrid that is not Invero's own.
    ///
    /// # Errors
    /// `Size` or `Invalid` unless the hints are for a matrix of this `size`.
    pub fn nodes_and_near_null_space(&self, size: usize) -> Result<Option<(&[u32], &Block)>> {
        self.check(size).map(|()| self.nodes.as_deref().zip(self.near_null_space.as_ref()))
    }

    pub(crate) fn check(&self, size: usize) -> Result<()> {
        if let Some(vectors) = &self.near_null_space {
            Error::check_size("a near-null-space vector", size, vectors.nrows())?;
            Error::check_finite("the near-null space", vectors.as_slice())?;
            if vectors.iter().all(|&entry| entry == 0.0) {
                return Err(Error::Invalid("the near-null space needs a vector other than zero".into()));
            }
        }
        if let Some(nodes) = &self.nodes {
            Error::check_size("the list of nodes", size, nodes.len())?;
            if let Some(node) = nodes.iter().find(|&&node| node as usize >= size) {
                return Err(Error::Invalid(format!(
                    "node {node} is not below the number of unknowns, {size}"
                )));
            }
        }
        let mut rows = size;
        self.prolongations.iter().try_for_each(|prolongation| {
            Error::check_size(
                "a column of a prolongation",
                std::mem::replace(&mut rows, prolongation.columns()),
                prolongation.rows(),
            )?;
            Error::check_finite("a prolongation", prolongation.values())
        })
    }
}
