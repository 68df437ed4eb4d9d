//! Multigrid: given levels first, then smoothed aggregation.

mod aggregation;
mod coarsening;
mod cycle;
mod hierarchy;
mod level;
mod matrices;
mod transfer;

use std::sync::Arc;

pub use coarsening::Coarsening;
pub(crate) use hierarchy::{Hierarchy, Source};
pub(crate) use matrices::Structure;

use crate::arrangement::{Arranged, Order, Survey};
use crate::{Block, Error, Operator, Result, SparseMatrix};

/// One multigrid cycle, for an elliptic matrix whose diagonal has one sign.
///
/// Rows that hold only their diagonal are solved exactly. The cycle runs in single precision where the
/// conditioning allows, so it is linear to about 10⁻⁷: use it with [`cg`](crate::krylov::cg) or
/// [`fgmres`](crate::krylov::fgmres). [`Iterative`](crate::Iterative) does that, and is quicker.
pub struct Multigrid {
    arranged: Arranged,
    hierarchy: Hierarchy,
}

impl Multigrid {
    /// Builds the levels.
    pub fn new(matrix: &SparseMatrix, coarsening: &Coarsening) -> Result<Self> {
        let survey = Survey::new(matrix)?;
        coarsening.check(matrix.rows())?;
        let order = Arc::new(Order::new(&survey, coarsening.nodes.as_deref()));
        Self::build(&survey, &order, Source::Hints(coarsening, &order))
    }

    /// The cycle for other values in the same pattern, with the same ordering and aggregates.
    pub fn with_values(&self, matrix: &SparseMatrix) -> Result<Self> {
        let survey = Survey::new(matrix)?;
        if !self.arranged.order.serves(&survey) {
            return Err(Error::Invalid(
                "the matrix has another pattern, or other prescribed rows, than the first".into(),
            ));
        }
        Self::build(&survey, &self.arranged.order, Source::Earlier(self.hierarchy.structure.clone()))
    }

    fn build(survey: &Survey<'_>, order: &Arc<Order>, source: Source<'_>) -> Result<Self> {
        if let Some(curvature) = survey.indefinite_entry() {
            return Err(Error::NotPositiveDefinite { curvature });
        }
        let arranged = Arranged::new(survey, order.clone())?;
        Ok(Self { hierarchy: Hierarchy::new(arranged.matrix.clone(), survey.probe().1, source)?, arranged })
    }

    /// The numbers of unknowns and of matrix entries on each level, finest first.
    pub fn levels(&self) -> &[(usize, usize)] {
        &self.hierarchy.sizes
    }
}

impl Operator for Multigrid {
    fn shape(&self) -> (usize, usize) {
        (self.arranged.size(), self.arranged.size())
    }

    fn apply(&self, x: &Block) -> Result<Block> {
        self.arranged.solve(x.clone(), false, |b| self.hierarchy.apply(&b))
    }

    fn apply_transposed(&self, x: &Block) -> Result<Block> {
        self.arranged.solve(x.clone(), true, |b| self.hierarchy.apply_transposed(&b))
    }
}
