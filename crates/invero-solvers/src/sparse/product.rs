//! Products of a sparse matrix with blocks of vectors.

use rayon::prelude::*;

use super::SparseMatrix;
use crate::simd::{LANES, Lanes, Simd};
use crate::{Block, Error, Operator, Result, dense, dispatch};

/// Below this many columns, one at a time beats interleaving them.
const FEW: usize = 3;

/// Lays up to eight columns of length `rows` side by side, so that a row is one vector.
fn interleave(columns: &[f64], rows: usize) -> Vec<Lanes> {
    let last = columns.len() / rows - 1;
    let columns: [&[f64]; LANES] = std::array::from_fn(|l| &columns[l.min(last) * rows..][..rows]);
    dispatch!(|_| {
        let mut lanes = Vec::with_capacity(rows);
        for i in 0..rows {
            lanes.push(Lanes::from_fn(|l| columns[l][i]));
        }
        lanes
    })
}

/// Adds `scale · lanes` to row `i` of up to eight columns of length `rows`.
#[inline(always)]
fn add_row(columns: &mut [f64], rows: usize, i: usize, scale: f64, lanes: Lanes) {
    for l in 0..LANES {
        if let Some(entry) = columns.get_mut(l * rows + i) {
            *entry += scale * lanes.0[l];
        }
    }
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

    /// The product `Aᵀ x`.
    pub fn apply_transposed(&self, x: &Block) -> Result<Block> {
        let mut y = dense::zeros(self.columns(), x.ncols());
        self.accumulate(true, 1.0, x, &mut y).map(|()| y)
    }

    fn accumulate(&self, transposed: bool, scale: f64, x: &Block, y: &mut Block) -> Result<()> {
        let (from, to) = if transposed { (self.rows(), self.columns()) } else { (self.columns(), self.rows()) };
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

    fn gather_one(&self, scale: f64, x: &[f64], y: &mut [f64]) {
        for (i, y) in y.iter_mut().enumerate() {
            *y += scale * self.row(i).map(|(j, value)| value * x[j]).sum::<f64>();
        }
    }

    fn scatter_one(&self, scale: f64, x: &[f64], y: &mut [f64]) {
        for (i, x) in x.iter().enumerate() {
            let x = scale * x;
            self.row(i).for_each(|(j, value)| y[j] += value * x);
        }
    }

    fn gather_lanes(&self, scale: f64, x: &[Lanes], y: &mut [f64]) {
        let rows = self.rows();
        dispatch!(|simd| {
            for i in 0..rows {
                let mut sum = Lanes::ZERO;
                for (&j, &value) in self.pattern.row(i).iter().zip(&self.values[self.pattern.span(i)]) {
                    sum = simd.axpy(value, x[j as usize], sum);
                }
                add_row(y, rows, i, scale, sum);
            }
        });
    }

    fn scatter_lanes(&self, scale: f64, x: &[Lanes], y: &mut [f64]) {
        let mut sums = vec![Lanes::ZERO; self.columns()];
        dispatch!(|simd| {
            for (i, &x) in x.iter().enumerate() {
                for (&j, &value) in self.pattern.row(i).iter().zip(&self.values[self.pattern.span(i)]) {
                    sums[j as usize] = simd.axpy(value, x, sums[j as usize]);
                }
            }
            for (j, &sum) in sums.iter().enumerate() {
                add_row(y, sums.len(), j, scale, sum);
            }
        });
    }
}

impl Operator for SparseMatrix {
    fn shape(&self) -> (usize, usize) {
        (self.rows(), self.columns())
    }

    fn apply(&self, x: &Block) -> Result<Block> {
        let mut y = dense::zeros(self.rows(), x.ncols());
        self.accumulate(false, 1.0, x, &mut y).map(|()| y)
    }
}
