//! Builds sparse matrices row by row on several threads, and multiplies them.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::{Pattern, SparseMatrix};
use crate::{Error, Result, dispatch};

/// The fewest rows that are worth a thread.
const LEAST_ROWS: usize = 1024;

/// A sparse row of `N` numbers per entry, to which entries are added in any order.
pub(crate) struct Accumulator<const N: usize> {
    /// For each column its place in `entries`, if it has one. Stale places do no harm.
    places: Vec<u32>,
    pub entries: Vec<(u32, [f64; N])>,
}

impl<const N: usize> Accumulator<N> {
    pub fn new(columns: usize) -> Self {
        Self { places: vec![0; columns], entries: Vec::new() }
    }

    #[inline(always)]
    pub fn add(&mut self, column: usize, scale: f64, values: &[f64; N]) {
        match self.entries.get_mut(self.places[column] as usize) {
            Some((own, sums)) if *own as usize == column => (0..N).for_each(|l| sums[l] += scale * values[l]),
            _ => {
                self.places[column] = self.entries.len() as u32;
                self.entries.push((column as u32, std::array::from_fn(|l| scale * values[l])));
            }
        }
    }

    /// Adds `values` times row `i` of `matrix`.
    #[inline(always)]
    pub fn add_row(&mut self, matrix: &SparseMatrix, i: usize, values: &[f64; N]) {
        for (j, entry) in matrix.row(i) {
            self.add(j, entry, values);
        }
    }
}

/// Some consecutive rows of a matrix under construction.
#[derive(Default)]
pub(crate) struct Piece {
    ends: Vec<usize>,
    indices: Vec<u32>,
    values: Vec<f64>,
}

impl Piece {
    /// Appends a row, whose columns must ascend.
    #[inline(always)]
    pub fn push(&mut self, row: impl Iterator<Item = (u32, f64)>) {
        for (j, value) in row {
            self.indices.push(j);
            self.values.push(value);
        }
        self.ends.push(self.indices.len());
    }

    /// Appends the row in `sums`, and empties that.
    pub fn take(&mut self, sums: &mut Accumulator<1>) {
        sums.entries.sort_unstable_by_key(|entry| entry.0);
        self.push(sums.entries.drain(..).map(|(j, [value])| (j, value)));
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
            let mut piece = Piece::default();
            fill(p * length..count.min((p + 1) * length), &mut piece);
            piece
        };
        let pieces: Vec<Piece> = (0..count.div_ceil(length)).into_par_iter().map(piece).collect();
        let mut pieces = pieces.into_iter();
        let mut whole = pieces.next().unwrap_or_default();
        for piece in pieces {
            whole.ends.extend(piece.ends.iter().map(|end| whole.indices.len() + end));
            rayon::join(
                || whole.indices.extend_from_slice(&piece.indices),
                || whole.values.extend_from_slice(&piece.values),
            );
        }
        whole.ends.insert(0, 0);
        whole.indices.shrink_to_fit();
        whole.values.shrink_to_fit();
        Self::new(Arc::new(Pattern::sorted(columns, whole.ends, whole.indices)?), whole.values)
    }

    /// The product `self · other`.
    pub fn times(&self, other: &Self) -> Result<Self> {
        Error::check_size("a column of the second factor", self.columns(), other.rows())?;
        Self::in_pieces(self.rows(), other.columns(), |rows, piece| {
            let mut sums = Accumulator::new(other.columns());
            for i in rows {
                self.row(i).for_each(|(k, left)| sums.add_row(other, k, &[left]));
                piece.take(&mut sums);
            }
        })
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

    /// The product `left · self · right`, with no intermediate matrix. `groups` cuts the rows of `left`
    /// into runs with like patterns, of which `N` rows share each pass over the other factors.
    pub(crate) fn between<const N: usize>(&self, left: &Self, right: &Self, groups: &[u32]) -> Result<Self> {
        Self::in_pieces(groups.len() - 1, right.columns(), |own, piece| {
            let [mut first, mut second, mut third] =
                [self.rows(), self.columns(), right.columns()].map(Accumulator::<N>::new);
            let runs = own.map(|group| groups[group] as usize..groups[group + 1] as usize);
            dispatch!(|_| for rows in
                runs.flat_map(|run| run.clone().step_by(N).map(move |i| i..run.end.min(i + N)))
            {
                for (lane, i) in rows.clone().enumerate() {
                    first.add_row(left, i, &std::array::from_fn(|l| f64::from(l == lane)));
                }
                for (i, values) in first.entries.drain(..) {
                    second.add_row(self, i as usize, &values);
                }
                for (i, values) in second.entries.drain(..) {
                    third.add_row(right, i as usize, &values);
                }
                third.entries.sort_unstable_by_key(|entry| entry.0);
                for lane in 0..rows.len() {
                    piece.push(third.entries.iter().map(|(j, values)| (*j, values[lane])));
                }
                third.entries.clear();
            });
        })
    }
}
