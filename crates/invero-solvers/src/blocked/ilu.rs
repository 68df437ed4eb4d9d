//! The incomplete LU factorization by blocks.

use std::collections::BTreeSet;

use super::BlockSparse;
use crate::{Block, Error, Operator, Result};

/// The incomplete factorization `(D + L) D⁻¹ (D + U)` by blocks, with no fill. Only the diagonal blocks `D` differ from the matrix's.
///
/// The groups are eliminated in the order of minimum discarded fill: next comes the one whose elimination would make the smallest blocks
/// outside the pattern. That order follows the wind, so for upwinded advection with no closed streamlines the factorization is exact.
#[derive(Clone, Debug)]
pub struct BlockIlu {
    matrix: BlockSparse,
    /// The groups in the order of their elimination, and the place of each in that.
    order: Vec<usize>,
    places: Vec<usize>,
    /// The blocks of `D⁻¹`.
    inverses: Vec<Block>,
}

fn block(matrix: &BlockSparse, row: usize, column: usize) -> Option<&Block> {
    matrix.rows[row].iter().find(|block| block.0 == column).map(|block| &block.1)
}

fn inverse(matrix: &BlockSparse, group: usize, pivot: Block) -> Result<Block> {
    let inverse = pivot.lu().try_inverse().filter(|inverse| inverse.iter().all(|entry| entry.is_finite()));
    inverse.ok_or(Error::Singular { unknown: matrix.groups[group][0] })
}

/// The order of minimum discarded fill, with each block judged by the norm of `Aᵢᵢ⁻¹ Aᵢⱼ`.
fn least_fill_order(matrix: &BlockSparse) -> Result<Vec<usize>> {
    let count = matrix.rows.len();
    let mut outgoing: Vec<Vec<(usize, f64)>> = vec![Vec::new(); count];
    let mut incoming = outgoing.clone();
    for (i, row) in matrix.rows.iter().enumerate() {
        let scaling = inverse(matrix, i, block(matrix, i, i).cloned().unwrap_or_default())?;
        for (j, coupling) in row.iter().filter(|block| block.0 != i) {
            let strength = (&scaling * coupling).norm();
            outgoing[i].push((*j, strength));
            incoming[*j].push((i, strength));
        }
    }
    // The bits of a number that is not negative are ordered as it is.
    let fill = |k: usize, is_done: &[bool]| {
        let pairs = incoming[k].iter().flat_map(|from| outgoing[k].iter().map(move |to| (from, to)));
        let open = pairs.filter(|(from, to)| from.0 != to.0 && !is_done[from.0] && !is_done[to.0]);
        open.fold(0.0_f64, |sum, (from, to)| sum + (from.1 * to.1).powi(2)).to_bits()
    };
    let mut is_done = vec![false; count];
    let mut fills: Vec<u64> = (0..count).map(|k| fill(k, &is_done)).collect();
    let mut queue: BTreeSet<(u64, usize)> = fills.iter().copied().zip(0..).collect();
    let mut order = Vec::with_capacity(count);
    while let Some((_, k)) = queue.pop_first() {
        order.push(k);
        is_done[k] = true;
        for &(other, _) in incoming[k].iter().chain(&outgoing[k]).filter(|other| !is_done[other.0]) {
            queue.remove(&(fills[other], other));
            fills[other] = fill(other, &is_done);
            queue.insert((fills[other], other));
        }
    }
    Ok(order)
}

impl BlockIlu {
    /// Factors `matrix`.
    ///
    /// # Errors
    /// `Singular` if a diagonal block is.
    pub fn new(matrix: BlockSparse) -> Result<Self> {
        let order = least_fill_order(&matrix)?;
        let mut places = vec![0; order.len()];
        order.iter().enumerate().for_each(|(place, &group)| places[group] = place);
        let mut inverses = vec![Block::default(); order.len()];
        for &i in &order {
            let mut pivot = block(&matrix, i, i).cloned().unwrap_or_default();
            for (k, lower) in matrix.rows[i].iter().filter(|block| places[block.0] < places[i]) {
                if let Some(upper) = block(&matrix, *k, i) {
                    pivot -= lower * (&inverses[*k] * upper);
                }
            }
            inverses[i] = inverse(&matrix, i, pivot)?;
        }
        Ok(Self { matrix, order, places, inverses })
    }

    /// The matrix that was factored.
    pub fn matrix(&self) -> &BlockSparse {
        &self.matrix
    }

    pub(super) fn bytes(&self) -> usize {
        self.matrix.bytes() + self.inverses.iter().map(|block| block.len() * size_of::<f64>()).sum::<usize>()
    }

    /// A group's blocks of `U`, or else those of `L`.
    fn triangle(&self, group: usize, is_upper: bool) -> impl Iterator<Item = &(usize, Block)> {
        let is_wanted =
            move |other: usize| other != group && (self.places[other] > self.places[group]) == is_upper;
        self.matrix.rows[group].iter().filter(move |block| is_wanted(block.0))
    }
}

impl Operator for BlockIlu {
    fn shape(&self) -> (usize, usize) {
        self.matrix.shape()
    }

    fn apply(&self, x: &Block) -> Result<Block> {
        let mut parts = self.matrix.split(x)?;
        for &i in &self.order {
            let mut rest = std::mem::take(&mut parts[i]);
            self.triangle(i, false).for_each(|(j, block)| rest.gemm(-1.0, block, &parts[*j], 1.0));
            parts[i] = &self.inverses[i] * rest;
        }
        for &i in self.order.iter().rev() {
            let mut sum = Block::zeros(parts[i].nrows(), x.ncols());
            self.triangle(i, true).for_each(|(j, block)| sum.gemm(1.0, block, &parts[*j], 1.0));
            parts[i].gemm(-1.0, &self.inverses[i], &sum, 1.0);
        }
        Ok(self.matrix.join(&parts, x.ncols()))
    }

    fn apply_transposed(&self, x: &Block) -> Result<Block> {
        let mut parts = self.matrix.split(x)?;
        for &i in &self.order {
            let own = self.inverses[i].tr_mul(&parts[i]);
            self.triangle(i, true).for_each(|(j, block)| parts[*j].gemm_tr(-1.0, block, &own, 1.0));
        }
        for &i in self.order.iter().rev() {
            let own = self.inverses[i].tr_mul(&parts[i]);
            self.triangle(i, false).for_each(|(j, block)| parts[*j].gemm_tr(-1.0, block, &own, 1.0));
            parts[i] = own;
        }
        Ok(self.matrix.join(&parts, x.ncols()))
    }
}
