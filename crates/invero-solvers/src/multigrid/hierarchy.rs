//! Builds the levels: their structure once, and their values for each matrix.

use std::sync::Arc;

use super::Coarsening;
use super::cycle::{Cycle, Levels};
use super::matrices::{Matrices, Structure};
use crate::arrangement::Order;
use crate::{Block, Direct, Lazy, LinearSolver, Operator, Result, SparseMatrix};

/// Up to this condition number of the scaled matrix, a cycle in single precision is as good as one in double.
const SINGLE_PRECISION: f64 = 1e7;

/// Where a hierarchy's structure comes from.
pub(crate) enum Source<'a> {
    Hints(&'a Coarsening, &'a Order),
    Earlier(Arc<Structure>),
}

/// Multigrid for an arranged matrix with a positive diagonal.
pub(crate) struct Hierarchy {
    pub structure: Arc<Structure>,
    /// The unknowns and entries of each level.
    pub sizes: Vec<(usize, usize)>,
    cycle: Box<dyn Cycle>,
    /// Unless the matrix is symmetric, what the transposed cycle is made from when it is first needed.
    transposed: Option<(Matrices, Lazy<Box<dyn Cycle>>)>,
}

impl Hierarchy {
    pub fn new(matrix: Arc<SparseMatrix>, is_symmetric: bool, source: Source<'_>) -> Result<Self> {
        let factor = |matrix: &SparseMatrix| Direct::new().prepare(matrix);
        let diagonals = vec![matrix.diagonal()];
        let coarsest = factor(&SparseMatrix::zeros(0, 0)?)?;
        let mut matrices = Matrices {
            operators: vec![matrix],
            diagonals,
            transfers: Vec::new(),
            coarsest,
            has_vectors: false,
        };
        let structure = match source {
            Source::Hints(hints, order) => Arc::new(matrices.coarsen(hints, order)?),
            Source::Earlier(structure) => {
                structure.0.iter().try_for_each(|transfer| matrices.push(transfer)).map(|()| structure)?
            }
        };
        matrices.coarsest = factor(&matrices.operators[matrices.transfers.len()])?;
        let sizes = matrices.operators.iter().map(|matrix| (matrix.rows(), matrix.values().len())).collect();
        tracing::debug!(?sizes, "multigrid levels");
        let cycle = cycle_for(&matrices, false)?;
        Ok(Self { structure, sizes, cycle, transposed: (!is_symmetric).then(|| (matrices, Lazy::default())) })
    }

    pub fn bytes(&self) -> usize {
        self.cycle.bytes() * if self.transposed.is_some() { 3 } else { 1 }
    }
}

impl Operator for Hierarchy {
    fn shape(&self) -> (usize, usize) {
        (self.sizes[0].0, self.sizes[0].0)
    }

    fn apply(&self, x: &Block) -> Result<Block> {
        self.cycle.apply(x)
    }

    fn apply_transposed(&self, x: &Block) -> Result<Block> {
        match &self.transposed {
            Some((matrices, cycle)) => cycle.try_get(|| cycle_for(matrices, true))?.apply(x),
            None => self.cycle.apply(x),
        }
    }
}

/// The cycle, in single precision where the conditioning allows.
fn cycle_for(matrices: &Matrices, transposed: bool) -> Result<Box<dyn Cycle>> {
    Ok(if matrices.condition()? < SINGLE_PRECISION {
        Box::new(Levels::<f32>::new(matrices, transposed))
    } else {
        Box::new(Levels::<f64>::new(matrices, transposed))
    })
}
