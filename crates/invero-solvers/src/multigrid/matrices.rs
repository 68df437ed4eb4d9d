//! The matrices of all levels.

use std::sync::Arc;

use super::Coarsening;
use super::transfer::{Transfer, Unknowns};
use crate::arrangement::Order;
use crate::simd::LANES;
use crate::{Block, Error, Inverse, Operator, Result, SparseMatrix};

/// A level with at most this many unknowns is factored.
const COARSEST: usize = 400;

/// The transfers between all levels, before smoothing.
pub(crate) struct Structure(pub(super) Vec<Transfer>);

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
    pub(super) fn push(&mut self, transfer: &Transfer) -> Result<()> {
        let matrix = &self.operators[self.transfers.len()];
        let starts = &transfer.coarse.starts;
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
    pub(super) fn coarsen(&mut self, hints: &Coarsening, order: &Order) -> Result<Structure> {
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
            let fine = transfers.last().map_or(&finest, |last| &last.coarse);
            let transfer = hints.prolongations.get(level);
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
    pub(super) fn condition(&self) -> Result<f64> {
        let mut weights = self.diagonals[0].clone();
        let mut worst = 1.0_f64;
        for ([_, restriction], diagonal) in self.transfers.iter().zip(&self.diagonals[1..]) {
            weights = (0..diagonal.len())
                .map(|k| restriction.row(k).map(|(i, p)| p * p * weights[i]).sum())
                .collect();
            worst =
                weights.iter().zip(diagonal).fold(worst, |worst, (weight, entry)| worst.max(weight / entry));
        }
        Ok(self.coarsest.apply_to(&weights.into())?.iter().fold(worst, |worst, entry| worst.max(entry.abs())))
    }
}
