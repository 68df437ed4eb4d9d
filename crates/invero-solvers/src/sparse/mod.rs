//! Sparse matrices in compressed rows, with 32-bit indices and a shared pattern.

mod accumulate;
mod convert;
mod pattern;
mod product;
mod spread;
mod summed;

use std::sync::Arc;

pub(crate) use accumulate::Accumulator;
pub use pattern::Pattern;

use spread::Spread;

use crate::{Block, Error, Result, dense, simd};

/// A sparse matrix. Matrices with one [`Pattern`] share it, and with it their analysis.
#[derive(Clone, Debug, PartialEq)]
pub struct SparseMatrix {
    pattern: Arc<Pattern>,
    values: Vec<f64>,
    spread: Spread,
}

impl SparseMatrix {
    /// The matrix with one value per entry of `pattern`, row by row.
    pub fn new(pattern: Arc<Pattern>, values: Vec<f64>) -> Result<Self> {
        Error::check_size("the list of values", pattern.entries(), values.len())?;
        Ok(Self { pattern, values, spread: Spread::default() })
    }

    /// The matrix of `(row, column, value)` entries. Repeated entries add, and zeros are stored.
    pub fn from_triplets(
        rows: usize,
        columns: usize,
        entries: impl IntoIterator<Item = (usize, usize, f64)>,
    ) -> Result<Self> {
        let mut entries: Vec<_> = entries.into_iter().collect();
        if let Some((i, j, _)) = entries.iter().find(|&&(i, j, _)| i >= rows || j >= columns) {
            return Err(Error::Invalid(format!(
                "entry ({i}, {j}) lies outside a {rows} by {columns} matrix"
            )));
        }
        entries.sort_by_key(|&(i, _, _)| i);
        let mut entries = entries.into_iter().peekable();
        Self::from_rows(rows, columns, |i, row| {
            while let Some((_, j, value)) = entries.next_if(|entry| entry.0 == i) {
                row.push((j, value));
            }
        })
    }

    /// The sum of the magnitudes in each row, or in each column if `transposed`. Of a divided matrix, this rank's part.
    pub(crate) fn magnitudes(&self, transposed: bool) -> Vec<f64> {
        let mut sums = vec![0.0; if transposed { self.columns() } else { self.rows() }];
        for i in 0..self.rows() {
            self.row(i).for_each(|(j, value)| sums[if transposed { j } else { i }] += value.abs());
        }
        sums
    }

    /// The matrix whose row `i` has the `(column, value)` entries that `fill` pushes, in any order.
    /// Repeated entries add, and zeros are stored.
    pub fn from_rows(
        rows: usize,
        columns: usize,
        mut fill: impl FnMut(usize, &mut Vec<(usize, f64)>),
    ) -> Result<Self> {
        Pattern::check_shape(rows, columns)?;
        let mut offsets = vec![0];
        let mut indices = Vec::new();
        let mut values = Vec::new();
        let mut row = Vec::new();
        let mut sums = vec![(usize::MAX, 0.0); columns];
        for i in 0..rows {
            row.clear();
            fill(i, &mut row);
            for &(j, value) in &row {
                let Some(sum) = sums.get_mut(j) else {
                    return Err(Error::Invalid(format!("row {i} names column {j} of only {columns}")));
                };
                if sum.0 != i {
                    *sum = (i, 0.0);
                    indices.push(j as u32);
                }
                sum.1 += value;
            }
            indices[offsets[i]..].sort_unstable();
            values.extend(indices[offsets[i]..].iter().map(|&j| sums[j as usize].1));
            offsets.push(indices.len());
        }
        offsets.shrink_to_fit();
        indices.shrink_to_fit();
        values.shrink_to_fit();
        Self::new(Arc::new(Pattern::new(columns, offsets, indices)?), values)
    }

    /// The square matrix with `values` on its diagonal.
    pub fn from_diagonal(values: &[f64]) -> Result<Self> {
        Self::from_rows(values.len(), values.len(), |i, row| row.push((i, values[i])))
    }

    /// The matrix with `blocks` along its diagonal. They need not be square.
    pub fn block_diagonal(mut blocks: Vec<Self>) -> Result<Self> {
        if blocks.len() == 1 {
            return Ok(blocks.swap_remove(0));
        }
        let mut rows = 0;
        let mut columns = 0;
        let mut entries = Vec::new();
        for block in &blocks {
            (0..block.rows())
                .for_each(|i| entries.extend(block.row(i).map(|(j, value)| (rows + i, columns + j, value))));
            rows += block.rows();
            columns += block.columns();
        }
        Self::from_triplets(rows, columns, entries)
    }

    /// The matrix with no entries.
    pub fn zeros(rows: usize, columns: usize) -> Result<Self> {
        Self::new(Arc::new(Pattern::new(columns, vec![0; rows + 1], Vec::new())?), Vec::new())
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.pattern.rows()
    }

    /// The number of columns.
    pub fn columns(&self) -> usize {
        self.pattern.columns()
    }

    /// Where the entries are.
    pub fn pattern(&self) -> &Arc<Pattern> {
        &self.pattern
    }

    /// The stored values, row by row.
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    /// The `(column, value)` entries of row `i`, by ascending column.
    #[inline]
    pub fn row(&self, i: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
        let values = &self.values[self.pattern.span(i)];
        self.pattern.row(i).iter().zip(values).map(|(&j, &value)| (j as usize, value))
    }

    /// The entry in row `i` and column `j`, zero if it is not stored.
    pub fn get(&self, i: usize, j: usize) -> f64 {
        self.pattern.position(i, j).map_or(0.0, |k| self.values[k])
    }

    /// The entries on the diagonal.
    pub fn diagonal(&self) -> Vec<f64> {
        (0..self.rows().min(self.columns())).map(|i| self.get(i, i)).collect()
    }

    /// The matrix as a dense one.
    pub fn to_dense(&self) -> Block {
        let mut dense = dense::zeros(self.rows(), self.columns());
        for i in 0..self.rows() {
            self.row(i).for_each(|(j, value)| dense[(i, j)] = value);
        }
        dense
    }

    /// The transposed matrix.
    pub fn transpose(&self) -> Self {
        let (pattern, sources) = self.pattern.transposed();
        Self {
            pattern: Arc::new(pattern),
            values: sources.iter().map(|&k| self.values[k as usize]).collect(),
            spread: self.spread.transposed(),
        }
    }

    /// The matrix times `factor`.
    pub fn scaled(mut self, factor: f64) -> Self {
        self.values.iter_mut().for_each(|value| *value *= factor);
        self
    }

    /// The matrix with row `i` multiplied by `factors[i]`.
    pub fn rows_scaled(mut self, factors: &[f64]) -> Result<Self> {
        Error::check_size("the list of row factors", self.rows(), factors.len())?;
        for (i, factor) in factors.iter().enumerate() {
            self.values[self.pattern.span(i)].iter_mut().for_each(|value| *value *= factor);
        }
        Ok(self)
    }

    /// The sum `self + factor · other`. It is quickest when the two have one pattern.
    pub fn plus(mut self, factor: f64, other: &Self) -> Result<Self> {
        Error::check_size("a column of the second term", self.rows(), other.rows())?;
        Error::check_size("a row of the second term", self.columns(), other.columns())?;
        if self.spread != other.spread {
            return Err(Error::Invalid(
                "matrices that are spread over different ranks cannot be added".into(),
            ));
        } else if self.pattern.same_as(&other.pattern) {
            simd::axpy(factor, &other.values, &mut self.values);
            return Ok(self);
        }
        Self::from_rows(self.rows(), self.columns(), |i, row| {
            row.extend(self.row(i).chain(other.row(i).map(|(j, value)| (j, factor * value))));
        })
        .map(|sum| sum.spread_like(&self))
    }

    /// The memory that it holds, its pattern included, in bytes.
    pub(crate) fn bytes(&self) -> usize {
        size_of_val(self.values()) + size_of_val(self.pattern.indices()) + size_of_val(self.pattern.offsets())
    }

    /// Refuses a matrix that annihilates constants: the commonest null vector, and the one that rounding hides best.
    pub(crate) fn check_constants(&self) -> Result<()> {
        let sums_to_zero = |i: usize| {
            let (sum, size) = self.row(i).fold((0.0, 0.0), |sums, (_, a)| (sums.0 + a, sums.1 + a.abs()));
            f64::abs(sum) <= 16.0 * f64::EPSILON * size
        };
        if self.rows() > 0 && (0..self.rows()).all(sums_to_zero) {
            // Every unknown takes part in this null vector, so any may be named.
            Err(Error::Singular { unknown: 0 })
        } else {
            Ok(())
        }
    }
}
