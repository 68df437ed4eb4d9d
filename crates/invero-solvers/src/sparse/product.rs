//! Products of a sparse matrix with blocks of vectors.

use rayon::prelude::*;

use super::SparseMatrix;
use crate::interleave::{bands, read_rows, write_rows};
use crate::simd::{LANES, Lanes, Simd};
use crate::{Block, Error, Operator, Result, dense, dispatch};

/// Below this many columns, one at a time beats interleaving them.
const FEW: usize = 3;

/// About this many entries make one thread's share of a product.
const SHARE: usize = 1 << 16;

/// How many entries ahead of a product the matrix is prefetched.
const AHEAD: usize = 320;

/// The rows that are looked at together, to see if they have one length.
const RUN: usize = 16;

/// The entries of some rows, and what they multiply.
#[derive(Clone, Copy)]
struct Run<'a> {
    indices: &'a [u32],
    values: &'a [f64],
    x: &'a [f64],
    scale: f64,
}

impl Run<'_> {
    /// The product of `N` entries, with no loop left.
    #[inline(always)]
    fn sum<const N: usize>(self, simd: impl Simd, indices: &[u32; N], values: &[f64; N]) -> f64 {
        let mut sums = [-0.0; 2];
        for k in 0..N {
            if k % 8 == 0 {
                simd.prefetch_near(values.as_ptr().wrapping_add(AHEAD + k));
            }
            sums[k % 2] += values[k] * self.x[indices[k] as usize];
        }
        sums[0] + sums[1]
    }

    #[inline(always)]
    fn add_even<const N: usize>(self, simd: impl Simd, y: &mut [f64]) {
        for ((y, indices), values) in
            y.iter_mut().zip(self.indices.as_chunks::<N>().0).zip(self.values.as_chunks::<N>().0)
        {
            simd.prefetch_near(indices.as_ptr().wrapping_add(AHEAD).cast());
            *y += self.scale * self.sum(simd, indices, values);
        }
    }

    #[inline(always)]
    fn add(self, simd: impl Simd, ends: &[usize], y: &mut [f64]) {
        for (y, row) in y.iter_mut().zip(ends.windows(2)) {
            let span = row[0] - ends[0]..row[1] - ends[0];
            let indices = self.indices[span.clone()].as_chunks::<4>();
            let values = self.values[span].as_chunks::<4>();
            simd.prefetch_near(indices.1.as_ptr().wrapping_add(AHEAD).cast());
            let mut sum = 0.0;
            for k in 0..3 {
                if let (Some(&j), Some(value)) = (indices.1.get(k), values.1.get(k)) {
                    sum += value * self.x[j as usize];
                }
            }
            for (indices, values) in indices.0.iter().zip(values.0) {
                sum += self.sum(simd, indices, values);
            }
            *y += self.scale * sum;
        }
    }
}

/// Lays up to eight columns of length `rows` side by side, so that a row is one vector.
fn interleave(columns: &[f64], rows: usize) -> Vec<Lanes> {
    let mut lanes = Vec::with_capacity(rows);
    dispatch!(|simd| read_rows(
        simd,
        columns,
        rows,
        #[inline(always)]
        |_, row| lanes.push(row),
    ));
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
        match self.spread.is_local() {
            true => self.accumulate_own(transposed, scale, x, y),
            false => self.accumulate_together(transposed, scale, x, y),
        }
    }

    pub(super) fn accumulate_own(
        &self,
        transposed: bool,
        scale: f64,
        x: &Block,
        y: &mut Block,
    ) -> Result<()> {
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
                self.scatter_lanes(scale, x, y);
            } else {
                self.gather_lanes(scale, &interleave(x, from), y);
            }
        };
        let x = x.as_slice();
        let y = y.as_mut_slice();
        if x.len() <= dense::GROUP * from {
            x.chunks(LANES * from).zip(y.chunks_mut(LANES * to)).for_each(group);
        } else {
            x.par_chunks(LANES * from).zip(y.par_chunks_mut(LANES * to)).for_each(group);
        }
        Ok(())
    }

    /// Calls `work` with bands of rows: where each starts, and its part of each column of `y`.
    fn by_rows(&self, y: &mut [f64], work: impl Fn(usize, &mut [&mut [f64]]) + Sync) {
        let rows = self.rows();
        let height = (rows * SHARE).div_ceil(self.values.len()).next_multiple_of(RUN);
        if 2 * height <= rows {
            let bands = bands(y, rows, height).into_par_iter().enumerate();
            bands.for_each(|(p, mut band)| work(p * height, &mut band));
        } else if y.len() == rows {
            work(0, &mut [y]);
        } else {
            work(0, &mut y.chunks_mut(rows).collect::<Vec<_>>());
        }
    }

    fn gather_one(&self, scale: f64, x: &[f64], y: &mut [f64]) {
        self.by_rows(y, |first, band| {
            let y = &mut *band[0];
            let offsets = &self.pattern.offsets()[first..];
            let indices = self.pattern.indices();
            let values = self.values();
            dispatch!(|simd| for (p, y) in y.chunks_mut(RUN).enumerate() {
                let ends = &offsets[p * RUN..][..=y.len()];
                let length = ends[1] - ends[0];
                let span = ends[0]..ends[y.len()];
                let is_even =
                    ends.iter().zip(&ends[1..]).fold(true, |all, (start, end)| all & (end - start == length));
                let run = Run { indices: &indices[span.clone()], values: &values[span], x, scale };
                // These are the rows of low-order elements and differences on regular meshes.
                match if is_even { length } else { 0 } {
                    5 => run.add_even::<5>(simd, y),
                    7 => run.add_even::<7>(simd, y),
                    9 => run.add_even::<9>(simd, y),
                    15 => run.add_even::<15>(simd, y),
                    27 => run.add_even::<27>(simd, y),
                    _ => run.add(simd, ends, y),
                }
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
        self.by_rows(y, |first, band| {
            dispatch!(|simd| write_rows(
                simd,
                band,
                Some(scale),
                #[inline(always)]
                |i| self.row_times(simd, first + i, x),
            ))
        });
    }

    #[inline(always)]
    fn row_times(&self, simd: impl Simd, i: usize, x: &[Lanes]) -> Lanes {
        let (indices, last_index) = self.pattern.row(i).as_chunks::<2>();
        let (values, last_value) = self.values[self.pattern.span(i)].as_chunks::<2>();
        // Two sums halve the chain of dependent additions.
        let mut sums = [Lanes::ZERO; 2];
        for (indices, values) in indices.iter().zip(values) {
            sums[0] = simd.axpy(values[0], x[indices[0] as usize], sums[0]);
            sums[1] = simd.axpy(values[1], x[indices[1] as usize], sums[1]);
        }
        if let ([j], [value]) = (last_index, last_value) {
            sums[0] = simd.axpy(*value, x[*j as usize], sums[0]);
        }
        simd.axpy(1.0, sums[0], sums[1])
    }

    fn scatter_lanes(&self, scale: f64, x: &[f64], y: &mut [f64]) {
        let mut sums: Vec<Lanes> = bytemuck::zeroed_vec(self.columns());
        let sums = sums.as_mut_slice();
        let mut columns: Vec<_> = y.chunks_mut(self.columns()).collect();
        dispatch!(|simd| {
            read_rows(
                simd,
                x,
                self.rows(),
                #[inline(always)]
                |i, x| {
                    for (&j, &value) in self.pattern.row(i).iter().zip(&self.values[self.pattern.span(i)]) {
                        sums[j as usize] = simd.axpy(value, x, sums[j as usize]);
                    }
                },
            );
            write_rows(
                simd,
                &mut columns,
                Some(scale),
                #[inline(always)]
                |j| sums[j],
            );
        });
    }
}

impl Operator for SparseMatrix {
    fn shape(&self) -> (usize, usize) {
        self.own_shape()
    }

    fn apply(&self, x: &Block) -> Result<Block> {
        let mut y = dense::zeros(self.own_shape().0, x.ncols());
        self.accumulate(false, 1.0, x, &mut y).map(|()| y)
    }

    fn apply_transposed(&self, x: &Block) -> Result<Block> {
        let mut y = dense::zeros(self.own_shape().1, x.ncols());
        self.accumulate(true, 1.0, x, &mut y).map(|()| y)
    }
}
