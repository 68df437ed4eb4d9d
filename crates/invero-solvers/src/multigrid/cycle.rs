//! The multigrid cycle.

use std::sync::{Arc, Mutex, PoisonError};

use rayon::prelude::*;

use super::level::{Level, Real};
use super::matrices::Matrices;
use crate::dense::zeros;
use crate::interleave::bands;
use crate::krylov::columns::dot;
use crate::simd::LANES;
use crate::{Block, Inverse, Result};

/// The rows of one thread's share when vectors change their layout.
const SHARE: usize = 1 << 14;

/// A cycle in either precision.
pub(super) trait Cycle: Send + Sync {
    fn apply(&self, b: &Block) -> Result<Block>;
    fn bytes(&self) -> usize;
}

pub(super) struct Levels<T> {
    /// Each level, with how often it visits the next.
    levels: Vec<(Level<T>, usize)>,
    sizes: Vec<usize>,
    scales: Vec<f64>,
    coarsest: Arc<dyn Inverse>,
    coarsest_scales: Vec<f64>,
    transposed: bool,
    /// The vectors of the last cycle on one column, kept since clearing new ones costs as much as a sweep.
    spare: Mutex<Vec<T>>,
}

impl<T: Real> Levels<T> {
    pub fn new(matrices: &Matrices, transposed: bool) -> Self {
        let scales: Vec<Vec<f64>> = matrices
            .diagonals
            .iter()
            .map(|own| own.iter().map(|entry| entry.sqrt().recip()).collect())
            .collect();
        let entries = |k: usize| matrices.operators[k].values().len() as f64;

        let level = |(k, [prolongation, restriction]): (usize, &[_; 2])| {
            let turned = transposed.then(|| matrices.operators[k].transpose());
            let level = Level::new(
                turned.as_ref().unwrap_or(&matrices.operators[k]),
                [prolongation, restriction],
                &scales[k],
                &scales[k + 1],
            );
            // Two visits keep the rate of convergence from falling with each level. They are made where
            // they are cheap, and vectors need them more.
            let limit = if k == 0 && matrices.has_vectors { 1.0 } else { 0.4 };
            let is_cheap = k + 1 < matrices.transfers.len() && entries(k + 1) < limit * entries(k);
            (level, 1 + usize::from(is_cheap))
        };
        Self {
            levels: matrices.transfers.iter().enumerate().map(level).collect(),
            sizes: scales.iter().map(Vec::len).collect(),
            scales: scales[0].clone(),
            coarsest: matrices.coarsest.clone(),
            coarsest_scales: scales[scales.len() - 1].clone(),
            transposed,
            spare: Mutex::default(),
        }
    }

    /// Improves `x` on level `k`. `room` has space for three vectors of this level and each below.
    fn visit<const N: usize>(
        &self,
        k: usize,
        b: &[[T; N]],
        x: &mut [[T; N]],
        from_zero: bool,
        room: &mut [[T; N]],
    ) -> Result<()> {
        let Some((level, visits)) = self.levels.get(k) else {
            let scales = &self.coarsest_scales;
            let load = Block::from_fn(b.len(), N, |i, l| b[i][l].into() / scales[i]);
            let solved = if self.transposed {
                self.coarsest.solve_transposed(load)
            } else {
                self.coarsest.solve(load)
            }?;
            x.iter_mut()
                .enumerate()
                .for_each(|(i, x)| *x = std::array::from_fn(|l| T::rounded(solved[(i, l)] / scales[i])));
            return Ok(());
        };
        let (work, room) = room.split_at_mut(b.len());
        let (coarse_b, room) = room.split_at_mut(self.sizes[k + 1]);
        let (coarse_x, room) = room.split_at_mut(self.sizes[k + 1]);
        level.presmooth(b, x, from_zero, work);
        level.restrict(work, coarse_b);
        (0..*visits).try_for_each(|visit| self.visit(k + 1, coarse_b, coarse_x, visit == 0, room))?;
        level.postsmooth(b, x, coarse_x, work);
        Ok(())
    }

    /// One cycle on up to `N` columns, side by side.
    fn group<const N: usize>(&self, columns: &[f64], out: &mut [f64]) -> Result<()> {
        let n = self.sizes[0];
        let spare = || self.spare.lock().unwrap_or_else(PoisonError::into_inner);
        let mut storage = if N == 1 { std::mem::take(&mut *spare()) } else { Vec::new() };
        storage.resize(3 * N * self.sizes.iter().sum::<usize>(), T::zeroed());
        let (b, room) = storage.as_chunks_mut::<N>().0.split_at_mut(n);
        let (x, room) = room.split_at_mut(n);

        // Each column is brought to a size near 1, whatever its units, to stay within single precision.
        let typical = self.scales[n / 2];
        let sizes: Vec<f64> =
            columns.chunks(n).map(|column| (typical * dot(column, column).sqrt()).max(1e-300)).collect();
        b.par_chunks_mut(SHARE).enumerate().for_each(|(p, b)| {
            for (l, column) in columns.chunks(n).enumerate() {
                let entries = column[p * SHARE..].iter().zip(&self.scales[p * SHARE..]);
                let factor = sizes[l].recip();
                b.iter_mut()
                    .zip(entries)
                    .for_each(|(b, (entry, scale))| b[l] = T::rounded(entry * scale * factor));
            }
        });
        self.visit(0, b, x, true, room)?;
        bands(out, n, SHARE).into_par_iter().enumerate().for_each(|(p, pieces)| {
            for (l, piece) in pieces.into_iter().enumerate() {
                let entries = x[p * SHARE..].iter().zip(&self.scales[p * SHARE..]);
                piece
                    .iter_mut()
                    .zip(entries)
                    .for_each(|(out, (x, scale))| *out = x[l].into() * scale * sizes[l]);
            }
        });
        if N == 1 {
            *spare() = storage;
        }
        Ok(())
    }
}

impl<T: Real> Cycle for Levels<T> {
    fn apply(&self, b: &Block) -> Result<Block> {
        let mut x = zeros(b.nrows(), b.ncols());
        let length = LANES * b.nrows().max(1);
        for (b, x) in b.as_slice().chunks(length).zip(x.as_mut_slice().chunks_mut(length)) {
            if b.len() == self.sizes[0] { self.group::<1>(b, x) } else { self.group::<LANES>(b, x) }?;
        }
        Ok(x)
    }

    fn bytes(&self) -> usize {
        self.levels.iter().map(|level| level.0.bytes()).sum::<usize>() + self.coarsest.bytes()
    }
}
