//! The maps between one level and the next coarser.

use super::aggregation::{NONE, aggregate};
use crate::dense::column;
use crate::precondition::Jacobi;
use crate::simd::{axpy, dot};
use crate::sparse::Accumulator;
use crate::{Block, Result, SparseMatrix};

/// Within an aggregate, a vector that the earlier ones leave less of than this adds no unknown.
const DEPENDENT: f64 = 1e-9;

/// An entry of a prolongation is dropped if it adds less than this fraction of what the largest in its row does.
const NEGLIGIBLE: f64 = 0.1;

/// The most rows on which the spectral radius is estimated.
const SLAB: usize = 1 << 16;

/// What is known of a level's unknowns, whatever the values of its matrix.
pub(super) struct Unknowns {
    pub near_null_space: Block,
    /// The first unknown of each node, and the number of unknowns.
    pub starts: Vec<u32>,
}

impl Unknowns {
    /// The tentative prolongation for `count` aggregates, from the `owner` of each node, and the coarse unknowns.
    fn orthonormalized(&self, owner: &[u32], count: usize) -> Result<(SparseMatrix, Self)> {
        let vectors = &self.near_null_space;
        let width = self.near_null_space.ncols();
        let members = SparseMatrix::in_pieces(owner.len(), count, |nodes, piece| {
            for node in nodes {
                let entry = Some((owner[node], 1.0)).filter(|entry| entry.0 != NONE);
                (self.starts[node]..self.starts[node + 1]).for_each(|_| piece.push(entry.into_iter()));
            }
        })?
        .transpose();

        // Row `k` of `basis` is the function of coarse unknown `k`, and of `coarse` its coefficient of each vector.
        let mut starts = vec![0];
        let mut coarse = Vec::new();
        let mut local = Vec::new();
        let mut own = Vec::new();
        let mut offsets = vec![0];
        let mut indices = Vec::new();
        let mut values = Vec::<f64>::new();
        for rows in (0..count).map(|aggregate| members.pattern().row(aggregate)) {
            let first = values.len();
            let known = coarse.len();
            for v in 0..width {
                local.clear();
                local.extend(rows.iter().map(|&i| vectors[(i as usize, v)]));
                own.clone_from(&local);
                for _ in 0..2 {
                    for (k, earlier) in values[first..].chunks(rows.len()).enumerate() {
                        let overlap = dot(earlier, &own);
                        axpy(-overlap, earlier, &mut own);
                        coarse[known + k * width + v] += overlap;
                    }
                }
                let square = |vector: &[f64]| vector.iter().map(|entry| entry * entry).sum::<f64>();
                let length = square(&own).sqrt();
                if length > DEPENDENT * square(&local).sqrt() {
                    values.extend(own.iter().map(|entry| entry / length));
                    indices.extend_from_slice(rows);
                    offsets.push(indices.len());
                    coarse.extend((0..width).map(|other| if other == v { length } else { 0.0 }));
                }
            }
            starts.extend((coarse.len() > known).then_some(offsets.len() as u32 - 1));
        }
        let basis =
            SparseMatrix::new(crate::Pattern::sorted(vectors.nrows(), offsets, indices)?.into(), values)?;
        let coarse =
            Unknowns { near_null_space: Block::from_row_slice(basis.rows(), width, &coarse), starts };
        Ok((basis.transpose(), coarse))
    }

    /// The same for one unknown per node and one vector, which needs only scaling.
    fn normalized(&self, owner: &[u32], count: usize) -> Result<(SparseMatrix, Self)> {
        let vector = self.near_null_space.as_slice();
        let mut squares = vec![0.0; count];
        owner
            .iter()
            .zip(vector)
            .filter(|entry| *entry.0 != NONE)
            .for_each(|(&own, entry)| squares[own as usize] += entry * entry);
        let lengths = Block::from_fn(count, 1, |k, _| squares[k].sqrt());
        let tentative = SparseMatrix::in_pieces(owner.len(), count, |rows, piece| {
            rows.for_each(|i| {
                piece.push(
                    lengths.get(owner[i] as usize).map(|length| (owner[i], vector[i] / length)).into_iter(),
                )
            });
        })?;
        Ok((tentative, Self { near_null_space: lengths, starts: (0..=count as u32).collect() }))
    }

    /// Those of `self` at the ascending places `kept`.
    fn select(&self, kept: &[usize]) -> Self {
        let node = |k: usize| self.starts.partition_point(|&start| start as usize <= kept[k]);
        let starts = (0..=kept.len()).filter(|&k| k == 0 || k == kept.len() || node(k) != node(k - 1));
        Self {
            near_null_space: self.near_null_space.select_rows(kept),
            starts: starts.map(|k| k as u32).collect(),
        }
    }
}

/// The part of a prolongation that can be kept when the values of the matrix change.
pub(super) struct Transfer {
    /// The prolongation, before any smoothing.
    tentative: SparseMatrix,
    /// The weight of the Jacobi step that smooths it, if it comes from aggregates.
    damping: Option<f64>,
    pub coarse: Unknowns,
}

impl Transfer {
    /// Restricts a given prolongation to the rows `kept`. Also returns the columns that stay: those
    /// whose largest entry is in such a row, in the order of those rows.
    pub fn given(prolongation: &SparseMatrix, kept: &[u32], fine: &Unknowns) -> Result<(Self, Vec<u32>)> {
        let mut peaks = vec![(0.0, usize::MAX); prolongation.columns()];
        for i in 0..prolongation.rows() {
            for (j, value) in prolongation.row(i) {
                if value.abs() > peaks[j].0 {
                    peaks[j] = (value.abs(), i);
                }
            }
        }
        let mut places = vec![NONE; prolongation.columns()];
        let mut rows = Vec::new();
        let mut columns = Vec::new();
        for (place, &i) in kept.iter().enumerate() {
            for (j, _) in prolongation.row(i as usize).filter(|entry| peaks[entry.0].1 == i as usize) {
                places[j] = columns.len() as u32;
                rows.push(place);
                columns.push(j as u32);
            }
        }
        let tentative = SparseMatrix::in_pieces(kept.len(), columns.len(), |rows, piece| {
            let mut row = Vec::new();
            for &i in &kept[rows] {
                row.extend(
                    prolongation
                        .row(i as usize)
                        .map(|(j, value)| (places[j], value))
                        .filter(|entry| entry.0 != NONE),
                );
                row.sort_unstable_by_key(|entry| entry.0);
                piece.push(row.drain(..));
            }
        })?;
        Ok((Self { tentative, damping: None, coarse: fine.select(&rows) }, columns))
    }

    /// Aggregates, and takes an orthonormal basis of the near-null space within each aggregate.
    pub fn aggregated(matrix: &SparseMatrix, diagonal: &[f64], fine: &Unknowns) -> Result<Self> {
        // The spectral radius is set by the finest oscillations, so a slab of the mesh shows it.
        let slab = matrix.rows().saturating_sub(SLAB) / 2..matrix.rows().min((matrix.rows() + SLAB) / 2);
        let radius = Jacobi::of_diagonal(diagonal[slab.clone()].to_vec())
            .radius(&matrix.block(slab.clone(), slab)?, 7)?;
        let (owner, count) = aggregate(matrix, diagonal, column(&fine.near_null_space, 0), &fine.starts)?;
        let is_scalar = fine.near_null_space.ncols() == 1
            && owner.len() == matrix.rows()
            && !fine.near_null_space.as_slice().contains(&0.0);
        let (tentative, coarse) =
            if is_scalar { fine.normalized(&owner, count) } else { fine.orthonormalized(&owner, count) }?;
        Ok(Self { tentative, damping: Some(4.0 / 3.0 / radius), coarse })
    }

    /// The prolongation for the given values.
    pub fn prolongation(&self, matrix: &SparseMatrix, diagonal: &[f64]) -> Result<SparseMatrix> {
        let Some(damping) = self.damping else { return Ok(self.tentative.clone()) };
        let tentative = &self.tentative;
        let smooth = &self.coarse.near_null_space;

        SparseMatrix::in_pieces(matrix.rows(), tentative.columns(), |rows, piece| {
            let mut sums = Accumulator::new(tentative.columns());
            let mut row = Vec::new();
            for i in rows {
                let weight = damping / diagonal[i];
                for (j, value) in matrix.row(i) {
                    sums.add(tentative.row(j), [f64::from(i == j) - weight * value]);
                }
                sums.sort();
                row.extend(sums.drain().map(|(j, [value])| (j, value)));
                if smooth.ncols() == 1 {
                    truncate(&mut row, smooth.as_slice(), tentative.pattern().row(i));
                }
                piece.push(row.drain(..));
            }
        })
    }
}

/// Drops the entries of a row that add little to the interpolation of `smooth`, and scales the others to
/// make up for them. Weak couplings would otherwise fill the coarse matrices. The row's `own` aggregate
/// always stays, or it might be left with no row at all.
fn truncate(row: &mut Vec<(u32, f64)>, smooth: &[f64], own: &[u32]) {
    let contribution = |&(j, value): &(u32, f64)| value * smooth[j as usize];
    let (all, least, most) = row.iter().map(contribution).fold((0.0, f64::INFINITY, 0.0_f64), |sums, own| {
        (sums.0 + own, sums.1.min(own.abs()), sums.2.max(own.abs()))
    });
    if least >= NEGLIGIBLE * most {
        return;
    }
    let stays = |entry: &(u32, f64)| contribution(entry).abs() >= NEGLIGIBLE * most || own.contains(&entry.0);
    let kept = row.iter().filter(|entry| stays(entry)).map(contribution).sum::<f64>();
    if (0.5..2.0).contains(&(all / kept)) {
        row.retain(stays);
        row.iter_mut().for_each(|entry| entry.1 *= all / kept);
    }
}
