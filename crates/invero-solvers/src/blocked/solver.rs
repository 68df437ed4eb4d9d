//! GMRES with the block factorization, behind the [`LinearSolver`] trait.

use std::sync::Arc;

use super::{BlockIlu, BlockSparse};
use crate::krylov::{self, Stopping};
use crate::operator::{Oriented, solving_operator};
use crate::{Block, Inverse, LinearSolver, Request, Result, SparseMatrix};

/// The steps of GMRES between restarts.
const RESTART: usize = 100;

/// The iterative solver for discontinuous elements: GMRES on a [`BlockSparse`] matrix, preconditioned by its [`BlockIlu`].
///
/// It suits advection and time steps. Steady diffusion takes more iterations as the mesh is refined.
#[derive(Clone, Debug)]
pub struct BlockIterative {
    groups: Vec<usize>,
    stopping: Stopping,
}

impl BlockIterative {
    /// The solver for matrices whose unknowns are in these `groups`, as [`BlockSparse::new`] takes them.
    pub fn new(groups: Vec<usize>) -> Self {
        Self { groups, stopping: Stopping::estimated(1e-12, 1000) }
    }

    /// Sets when a solve stops. The default is an estimated 10⁻¹² within 1,000 iterations.
    pub fn stopping(self, stopping: Stopping) -> Self {
        Self { stopping, ..self }
    }
}

impl LinearSolver for BlockIterative {
    fn prepare(&self, matrix: &SparseMatrix) -> Result<Arc<dyn Inverse>> {
        let factors = BlockIlu::new(BlockSparse::new(matrix, &self.groups)?)?;
        let row_sizes = [false, true].map(|transposed| matrix.magnitudes(transposed));
        Ok(Arc::new(Prepared { factors, row_sizes, stopping: self.stopping }))
    }
}

struct Prepared {
    factors: BlockIlu,
    /// Those of the matrix, and of its transpose.
    row_sizes: [Vec<f64>; 2],
    stopping: Stopping,
}

solving_operator!(Prepared, |this| this.factors.shape().0);

impl Inverse for Prepared {
    fn solve_as(&self, b: Block, request: Request<'_>) -> Result<Block> {
        let matrix = Oriented(self.factors.matrix(), request.transposed);
        let preconditioner = Oriented(&self.factors, request.transposed);
        let stopping = Stopping { tolerance: self.stopping.tolerance.max(request.accuracy), ..self.stopping };
        let solve = |b: Block| Ok(krylov::gmres(&matrix, &preconditioner, &b, RESTART, stopping)?.x);
        let row_sizes = &self.row_sizes[usize::from(request.transposed)];
        krylov::verified(
            "the block solver",
            &matrix,
            row_sizes,
            &b,
            solve(b.clone())?,
            stopping.tolerance,
            solve,
        )
    }

    fn bytes(&self) -> usize {
        self.factors.bytes()
    }
}
