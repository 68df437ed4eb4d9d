//! Products of a sparse matrix with blocks of vectors.

use rayon::prelude::*;

use super::SparseMatrix;
use crate::interleave::{read_rows, write_rows};
use crate::simd::{LANES, Lanes, Simd};
use crate::{Block, Error, Operator, Result, dense, dispatch};

/// Below this many columns, one at a time beats interleaving them.
const FEW: usize = 3;

/// About this many entries make one thread's share of a product.
const SHARE: usize = 1 << 16;

/// How many entries ahead of a product the matrix is prefetched.
const AHEAD: usize = 320;

/// Lays up to eight columns of length `rows` side by side, so that a row is one vector.
fn interleave(columns: &[f64], rows: usize) -> Vec<Lanes> {
    let mut lanes = Vec::with_capacity(rows);
    read_rows(
        columns,
        rows,
        #[inline(always)]
        |_, row| lanes.push(row),
    );
    lanes
}

impl SparseMatrix {
    /// `y += scale · A x`.
    pub fn add_product(&self, scale: f64, x: &Block, y: &mut Block) -> Result<()> {
        self.accumulate(false, scale, x, y)
    }

    /// `y += scale · Aᵀ x`.
    pub fn add_transposed_product(&self, scale: f64, x: &Block, y: &mut Block) -> Result<()> {
        self.accumulate(true, scale, x, y)
    }

    pub(crate) fn accumulate(&self, transposed: bool, scale: f64, x: &Block, y: &mut Block) -> Result<()> {
        let (from, to) =
            if transposed { (self.rows(), self.columns()) } else { (self.columns(), self.rows()) };
        Error::check_size("the operand", from, x.nrows())?;
        Error::check_size("the product", to, y.nrows())?;
        Error::check_size("a row of the product", x.ncols(), y.ncols())?;
        if self.values.is_empty() {
            return Ok(());
        }
        let group = |(x, y): (&[f64], &mut [f64])| {
            // With very few entries, as for sensors, interleaving would cost more than it saves.
            if x.len() < FEW * from || self.values.len() < from.max(to) {
                for (x, y) in x.chunks(from).zip(y.chunks_mut(to)) {
                    if transposed { self.scatter_one(scale, x, y) } else { self.gather_one(scale, x, y) }
                }
            } else if transposed {
                self.scatter_lanes(scale, &interleave(x, from), y);
            } else {
                self.gather_lanes(scale, &interleave(x, from), y);
            }
        };
        let (x, y) = (x.as_slice(), y.as_mut_slice());
        if x.len() <= dense::GROUP * from {
            x.chunks(LANES * from).zip(y.chunks_mut(LANES * to)).for_each(group);
        } else {
            x.par_chunks(LANES * from).zip(y.par_chunks_mut(LANES * to)).for_each(group);
        }
        Ok(())
    }

    /// Calls `work` with runs of rows: where each starts, and its part of `y`.
    fn by_rows<T: Send>(&self, y: &mut [T], work: impl Fn(usize, &mut [T]) + Sync) {
        let length = (y.len() * SHARE).div_ceil(self.values.len());
        if 2 * length > y.len() {
            return work(0, y);
        }
        y.par_chunks_mut(length).enumerate().for_each(|(p, y)| work(p * length, y));
    }

    fn gather_one(&self, scale: f64, x: &[f64], y: &mut [f64]) {
        self.by_rows(y, |first, y| {
            let (offsets, indices) = (&self.pattern.offsets()[first..], self.pattern.indices());
            dispatch!(|simd| for (y, ends) in y.iter_mut().zip(offsets.windows(2)) {
                let (columns, values) = (&indices[ends[0]..ends[1]], &self.values[ends[0]..ends[1]]);
                simd.prefetch_near(columns.as_ptr().wrapping_add(AHEAD).cast());
                simd.prefetch_near(values.as_ptr().wrapping_add(AHEAD));
                let (columns, values) = (columns.as_chunks::<4>(), values.as_chunks::<4>());
                // Written as a loop, the last few entries would become a vector gather, which is slower.
                let last = |k: usize| values.1[k] * x[columns.1[k] as usize];
                let mut sum = match columns.1.len() {
                    0 => 0.0,
                    1 => last(0),
                    2 => last(0) + last(1),
                    _ => last(0) + last(1) + last(2),
                };
                for (j, value) in columns.0.iter().zip(values.0) {
                    let term = |k: usize| value[k] * x[j[k] as usize];
                    simd.prefetch_near(value.as_ptr().wrapping_add(AHEAD));
                    sum += (term(0) + term(1)) + (term(2) + term(3));
                }
                *y += scale * sum;
            })
        });
    }

    fn scatter_one(&self, scale: f64, x: &[f64], y: &mut [f64]) {
        for (i, x) in x.iter().enumerate() {
            let x = scale * x;
            self.row(i).for_each(|(j, value)| y[j] += value * x);
        }
    }

    fn gather_lanes(&self, scale: f64, x: &[Lanes], y: &mut [f64]) {
        let mut sums = bytemuck::zeroed_vec(self.rows());
        self.by_rows(&mut sums, |first, sums| {
            dispatch!(|simd| for (i, out) in (first..).zip(sums.iter_mut()) {
                let mut sum = Lanes::ZERO;
                for (&j, &value) in self.pattern.row(i).iter().zip(&self.values[self.pattern.span(i)]) {
                    sum = simd.axpy(value, x[j as usize], sum);
                }
                *out = sum;
            })
        });
        add_lanes(y, scale, &sums);
    }

    fn scatter_lanes(&self, scale: f64, x: &[Lanes], y: &mut [f64]) {
        let mut sums = vec![Lanes::ZERO; self.columns()];
        dispatch!(|simd| for (i, &x) in x.iter().enumerate() {
            for (&j, &value) in self.pattern.row(i).iter().zip(&self.values[self.pattern.span(i)]) {
                sums[j as usize] = simd.axpy(value, x, sums[j as usize]);
            }
        });
        add_lanes(y, scale, &sums);
    }
}

fn add_lanes(columns: &mut [f64], scale: f64, rows: &[Lanes]) {
    write_rows(
        columns,
        rows.len(),
        Some(scale),
        #[inline(always)]
        |i| rows[i],
    );
}

impl Operator for SparseMatrix {
    fn shape(&self) -> (usize, usize) {
        (self.rows(), self.columns())
    }

    fn apply(&self, x: &Block) -> Result<Block> {
        let mut y = dense::zeros(self.rows(), x.ncols());
        self.accumulate(false, 1.0, x, &mut y).map(|()| y)
    }

    fn apply_transposed(&self, x: &Block) -> Result<Block> {
        let mut y = dense::zeros(self.columns(), x.ncols());
        self.accumulate(true, 1.0, x, &mut y).map(|()| y)
    }
}
