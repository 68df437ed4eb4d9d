//! The positions of a sparse matrix's entries.

use std::ops::Range;

use crate::{Error, Result};

/// Which entries of a matrix are stored, in compressed rows with ascending columns.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pattern {
    columns: usize,
    offsets: Vec<usize>,
    indices: Vec<u32>,
}

/// The most rows, columns or entries that the orderings' signed 32-bit indices can address.
const LIMIT: usize = i32::MAX as usize;

impl Pattern {
    /// The pattern whose row `i` has the columns `indices[offsets[i]..offsets[i + 1]]`, ascending.
    pub fn new(columns: usize, offsets: Vec<usize>, indices: Vec<u32>) -> Result<Self> {
        if offsets.first() != Some(&0) || offsets.last() != Some(&indices.len()) || !offsets.is_sorted() {
            return Err(Error::Invalid("row offsets must rise from 0 to the number of entries".into()));
        }
        for (i, ends) in offsets.windows(2).enumerate() {
            let row = &indices[ends[0]..ends[1]];
            if !row.is_sorted_by(|a, b| a < b) || row.last().is_some_and(|&j| j as usize >= columns) {
                return Err(Error::Invalid(format!("row {i} must have ascending columns below {columns}")));
            }
        }
        Self::sorted(columns, offsets, indices)
    }

    /// The same for rows that are known to be in order.
    pub(crate) fn sorted(columns: usize, offsets: Vec<usize>, indices: Vec<u32>) -> Result<Self> {
        Self::check_shape(offsets.len(), columns)?;
        if indices.len() > LIMIT {
            return Err(Error::Invalid(format!("{} entries exceed the limit of {LIMIT}", indices.len())));
        }
        Ok(Self { columns, offsets, indices })
    }

    pub(crate) fn check_shape(rows: usize, columns: usize) -> Result<()> {
        if rows.max(columns) > LIMIT {
            return Err(Error::Invalid(format!("a {rows} by {columns} matrix exceeds the limit of {LIMIT}")));
        }
        Ok(())
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.offsets.len() - 1
    }

    /// The number of columns.
    pub fn columns(&self) -> usize {
        self.columns
    }

    /// The number of stored entries.
    pub fn entries(&self) -> usize {
        self.indices.len()
    }

    /// The positions of row `i`'s entries among all.
    #[inline]
    pub fn span(&self, i: usize) -> Range<usize> {
        self.offsets[i]..self.offsets[i + 1]
    }

    /// The columns of row `i`.
    #[inline]
    pub fn row(&self, i: usize) -> &[u32] {
        &self.indices[self.span(i)]
    }

    /// The position of entry `(i, j)` among all, if it is stored.
    #[inline]
    pub fn position(&self, i: usize, j: usize) -> Option<usize> {
        self.row(i).binary_search(&u32::try_from(j).ok()?).ok().map(|k| self.offsets[i] + k)
    }

    pub(crate) fn offsets(&self) -> &[usize] {
        &self.offsets
    }

    pub(crate) fn indices(&self) -> &[u32] {
        &self.indices
    }

    pub(crate) fn same_as(&self, other: &Self) -> bool {
        std::ptr::eq(self, other) || self == other
    }

    /// The transposed pattern, and for each of its entries the position in this one.
    pub(crate) fn transposed(&self) -> (Self, Vec<u32>) {
        let mut offsets = vec![0; self.columns + 1];
        self.indices.iter().for_each(|&j| offsets[j as usize + 1] += 1);
        (0..self.columns).for_each(|j| offsets[j + 1] += offsets[j]);
        let mut next = offsets.clone();
        let mut indices = vec![0; self.entries()];
        let mut sources = vec![0; self.entries()];
        for i in 0..self.rows() {
            for k in self.span(i) {
                let slot = &mut next[self.indices[k] as usize];
                indices[*slot] = i as u32;
                sources[*slot] = k as u32;
                *slot += 1;
            }
        }
        (Self { columns: self.rows(), offsets, indices }, sources)
    }
}
