//! Builds the levels: their structure once, and their values for each matrix.

use std::sync::Arc;

use super::Coarsening;
use super::cycle::{Cycle, Levels};
use super::transfer::{Transfer, Unknowns};
use crate::iterative::Order;
use crate::simd::LANES;
use crate::{Block, Direct, Error, Inverse, Lazy, LinearSolver, Operator, Result, SparseMatrix};

/// A level with at most this many unknowns is factored.
const COARSEST: usize = 400;

/// Up to this condition number of the scaled matrix, a cycle in single precision is as good as one in double.
const SINGLE_PRECISION: f64 = 1e7;

/// The transfers between all levels, before smoothing.
pub(crate) struct Structure(Vec<Transfer>);

/// Where a hierarchy's structure comes from.
pub(crate) enum Source<'a> {
    Hints(&'a Coarsening, &'a Order),
    Earlier(Arc<Structure>),
}

/// The levels in full precision, finest first.
pub(super) struct Matrices {
    pub operators: Vec<Arc<SparseMatrix>>,
    pub diagonals: Vec<Vec<f64>>,
    /// The prolongations, with their transposes.
    pub transfers: Vec<[SparseMatrix; 2]>,
    pub coarsest: Arc<dyn Inverse>,
    /// Whether the near-null space has more than one vector.
    pub has_vectors: bool,
}

impl Matrices {
    fn push(&mut self, transfer: &Transfer) -> Result<()> {
        let (matrix, starts) = (&self.operators[self.transfers.len()], &transfer.coarse.starts);
        let prolongation = transfer.prolongation(matrix, &self.diagonals[self.transfers.len()])?;
        let restriction = prolongation.transpose();
        let product = if restriction.rows() < 2 * starts.len() {
            SparseMatrix::between::<1>
        } else {
            SparseMatrix::between::<LANES>
        };
        let coarse = product(matrix, &restriction, &prolongation, starts)?;
        let diagonal = coarse.diagonal();
        if let Some(&curvature) = diagonal.iter().find(|&&entry| !(entry > 0.0)) {
            return Err(Error::NotPositiveDefinite { curvature });
        }
        self.has_vectors = transfer.coarse.near_null_space.ncols() > 1;
        self.diagonals.push(diagonal);
        self.operators.push(Arc::new(coarse));
        self.transfers.push([prolongation, restriction]);
        Ok(())
    }

    /// Adds levels until one is small enough, and returns their structure.
    fn coarsen(&mut self, hints: &Coarsening, order: &Order) -> Result<Structure> {
        let mut kept = order.unknowns[..order.primal].to_vec();
        let is_start = |&k: &usize| {
            k == 0
                || k == kept.len()
                || hints
                    .nodes
                    .as_ref()
                    .is_none_or(|nodes| nodes[kept[k] as usize] != nodes[kept[k - 1] as usize])
        };
        let finest = Unknowns {
            near_null_space: match &hints.near_null_space {
                Some(vectors) => {
                    Block::from_fn(kept.len(), vectors.ncols(), |k, v| vectors[(kept[k] as usize, v)])
                }
                None => Block::from_element(kept.len(), 1, 1.0),
            },
            starts: (0..=kept.len()).filter(is_start).map(|k| k as u32).collect(),
        };
        let mut transfers: Vec<Transfer> = Vec::new();
        while let level = transfers.len()
            && self.diagonals[level].len() > COARSEST
        {
            let (fine, transfer) =
                (transfers.last().map_or(&finest, |last| &last.coarse), hints.prolongations.get(level));
            let transfer = match transfer {
                Some(prolongation) => {
                    let (transfer, columns) = Transfer::given(prolongation, &kept, fine)?;
                    kept = columns;
                    transfer
                }
                None => Transfer::aggregated(&self.operators[level], &self.diagonals[level], fine)?,
            };
            self.push(&transfer)?;
            transfers.push(transfer);
        }
        Ok(Structure(transfers))
    }

    /// A rough condition number: how much the diagonal of the finest level outweighs the energy of any
    /// coarse function.
    fn condition(&self) -> Result<f64> {
        let (mut weights, mut worst) = (self.diagonals[0].clone(), 1.0_f64);
        for ([_, restriction], diagonal) in self.transfers.iter().zip(&self.diagonals[1..]) {
            weights = (0..diagonal.len())
                .map(|k| restriction.row(k).map(|(i, p)| p * p * weights[i]).sum())
                .collect();
            worst =
                weights.iter().zip(diagonal).fold(worst, |worst, (weight, entry)| worst.max(weight / entry));
        }
        Ok(self.coarsest.apply_to(&weights.into())?.iter().fold(worst, |worst, entry| worst.max(entry.abs())))
    }

    fn cycle(&self, transposed: bool) -> Result<Box<dyn Cycle>> {
        Ok(if self.condition()? < SINGLE_PRECISION {
            Box::new(Levels::<f32>::new(self, transposed))
        } else {
            Box::new(Levels::<f64>::new(self, transposed))
        })
    }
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
        let (diagonals, coarsest) = (vec![matrix.diagonal()], factor(&SparseMatrix::zeros(0, 0)?)?);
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
        let cycle = matrices.cycle(false)?;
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
            Some((matrices, cycle)) => cycle.try_get(|| matrices.cycle(true))?.apply(x),
            None => self.cycle.apply(x),
        }
    }
}
