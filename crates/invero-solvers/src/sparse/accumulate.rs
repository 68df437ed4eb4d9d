//! Builds sparse matrices row by row on several threads, and multiplies them.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::{Pattern, SparseMatrix};
use crate::{Error, Result, dispatch};

/// The fewest rows that are worth a thread.
const LEAST_ROWS: usize = 1024;

/// A sparse row of `N` numbers per entry, to which entries are added in any order.
///
/// Whether a column is new cannot be foreseen, so no branch and no address of a sum depends on that.
pub(crate) struct Accumulator<const N: usize> {
    /// By column.
    sums: Vec<[f64; N]>,
    is_listed: Vec<bool>,
    /// The columns that have an entry, and room for one more.
    list: Vec<u32>,
    count: usize,
}

impl<const N: usize> Accumulator<N> {
    pub fn new(columns: usize) -> Self {
        let sums = bytemuck::zeroed_vec(columns);
        Self { sums, is_listed: vec![false; columns], list: vec![0; columns + 1], count: 0 }
    }

    /// Adds `values` times each of some `entries`.
    #[inline(always)]
    pub fn add(&mut self, entries: impl Iterator<Item = (usize, f64)>, values: [f64; N]) {
        let sums = self.sums.as_mut_slice();
        let is_listed = &mut self.is_listed[..sums.len()];
        let list = self.list.as_mut_slice();
        let mut count = self.count;
        for (j, entry) in entries {
            list[count] = j as u32;
            count += usize::from(!std::mem::replace(&mut is_listed[j], true));
            for l in 0..N {
                sums[j][l] += entry * values[l];
            }
        }
        self.count = count;
    }

    /// Puts the entries in the order of their columns.
    #[inline(always)]
    pub fn sort(&mut self) {
        self.list[..self.count].sort_unstable();
    }

    /// Takes out the entries. The iterator must be run to its end.
    #[inline(always)]
    pub fn drain(&mut self) -> impl ExactSizeIterator<Item = (u32, [f64; N])> {
        let sums = self.sums.as_mut_slice();
        let is_listed = self.is_listed.as_mut_slice();
        self.list[..std::mem::take(&mut self.count)].iter().map(move |&j| {
            is_listed[j as usize] = false;
            (j, std::mem::replace(&mut sums[j as usize], [0.0; N]))
        })
    }
}

/// Some consecutive rows of a matrix under construction.
pub(crate) struct Piece {
    /// Where each row starts, and where the last ends.
    offsets: Vec<usize>,
    indices: Vec<u32>,
    values: Vec<f64>,
}

impl Piece {
    fn new() -> Self {
        Self { offsets: vec![0], indices: Vec::new(), values: Vec::new() }
    }

    /// Makes room for this many entries. The first piece grows into the whole matrix, and so may ask for all of them.
    pub fn reserve(&mut self, entries: usize) {
        self.indices.reserve_exact(entries);
        self.values.reserve_exact(entries);
    }

    /// Appends a row, whose columns must ascend.
    #[inline(always)]
    pub fn push(&mut self, row: impl Iterator<Item = (u32, f64)>) {
        for (j, value) in row {
            self.indices.push(j);
            self.values.push(value);
        }
        self.offsets.push(self.indices.len());
    }

    /// Appends the row in `sums`, and empties that.
    pub fn take(&mut self, sums: &mut Accumulator<1>) {
        sums.sort();
        self.push(sums.drain().map(|(j, [value])| (j, value)));
    }
}

impl SparseMatrix {
    /// The matrix whose rows `fill` appends for each of some ranges that make up `0..count`.
    pub(crate) fn in_pieces(
        count: usize,
        columns: usize,
        fill: impl Fn(Range<usize>, &mut Piece) + Sync,
    ) -> Result<Self> {
        let length = count.div_ceil(rayon::current_num_threads()).max(LEAST_ROWS);
        let piece = |p: usize| {
            let mut piece = Piece::new();
            fill(p * length..count.min((p + 1) * length), &mut piece);
            piece
        };
        let pieces: Vec<Piece> = (0..count.div_ceil(length)).into_par_iter().map(piece).collect();
        let mut pieces = pieces.into_iter();
        let mut whole = pieces.next().unwrap_or_else(Piece::new);
        for piece in pieces {
            whole.offsets.extend(piece.offsets[1..].iter().map(|end| whole.indices.len() + end));
            rayon::join(
                || whole.indices.extend_from_slice(&piece.indices),
                || whole.values.extend_from_slice(&piece.values),
            );
        }
        whole.indices.shrink_to_fit();
        whole.values.shrink_to_fit();
        Self::new(Arc::new(Pattern::sorted(columns, whole.offsets, whole.indices)?), whole.values)
    }

    /// The product `self · other`. If one of them is a sum over ranks, so is the product.
    ///
    /// # Errors
    /// `Size` if the two do not fit, and `Invalid` for a matrix with halos.
    pub fn times(&self, other: &Self) -> Result<Self> {
        if [self, other].iter().flat_map(|factor| factor.halos()).any(|halo| halo.is_some()) {
            return Err(Error::Invalid("matrices between divided vectors cannot be multiplied".into()));
        }
        let summed = if self.team().size() > 1 { self } else { other };
        Error::check_size("a column of the second factor", self.columns(), other.rows())?;
        Self::in_pieces(self.rows(), other.columns(), |rows, piece| {
            let mut sums = Accumulator::new(other.columns());
            for i in rows {
                self.row(i).for_each(|(k, left)| sums.add(other.row(k), [left]));
                piece.take(&mut sums);
            }
        })
        .map(|product| product.spread_like(summed))
    }

    /// The block in the given rows and columns. Of a matrix that is spread over ranks, it is that of this rank's term.
    ///
    /// # Errors
    /// `Invalid` unless they lie within the matrix.
    pub fn block(&self, rows: Range<usize>, columns: Range<usize>) -> Result<Self> {
        if rows.end > self.rows() || columns.end > self.columns() {
            let shape = format!("{} by {}", self.rows(), self.columns());
            return Err(Error::Invalid(format!(
                "a matrix of {shape} has no block in {rows:?} and {columns:?}"
            )));
        }
        Self::in_pieces(rows.len(), columns.len(), |own, piece| {
            for i in own {
                let inside = self.row(rows.start + i).filter(|entry| columns.contains(&entry.0));
                piece.push(inside.map(|(j, value)| ((j - columns.start) as u32, value)));
            }
        })
    }

    /// The product `left · self · right` for a square `self`, with no intermediate matrix. `groups` cuts the rows of `left`
    /// into runs with like patterns, of which `N` rows share each pass over the other factors.
    pub(crate) fn between<const N: usize>(&self, left: &Self, right: &Self, groups: &[u32]) -> Result<Self> {
        Self::in_pieces(groups.len() - 1, right.columns(), |own, piece| {
            let mut wide = Accumulator::<N>::new(self.columns());
            let mut narrow = Accumulator::<N>::new(right.columns());
            let mut row = Vec::new();
            let runs = own.map(|group| groups[group] as usize..groups[group + 1] as usize);
            dispatch!(|_| for rows in
                runs.flat_map(|run| run.clone().step_by(N).map(move |i| i..run.end.min(i + N)))
            {
                if N == 1 {
                    for (i, value) in left.row(rows.start) {
                        wide.add(self.row(i), [value; N]);
                    }
                } else {
                    for (lane, i) in rows.clone().enumerate() {
                        wide.add(left.row(i), std::array::from_fn(|l| f64::from(l == lane)));
                    }
                    row.clear();
                    row.extend(wide.drain());
                    for &(i, values) in &row {
                        wide.add(self.row(i as usize), values);
                    }
                }
                for (i, values) in wide.drain() {
                    narrow.add(right.row(i as usize), values);
                }
                narrow.sort();
                row.clear();
                row.extend(narrow.drain());
                for lane in 0..rows.len() {
                    piece.push(row.iter().map(|(j, values)| (*j, values[lane])));
                }
            });
        })
    }
}
