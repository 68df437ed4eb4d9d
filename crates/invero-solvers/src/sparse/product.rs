//! Products of a sparse matrix with blocks of vectors.

use rayon::prelude::*;

use super::SparseMatrix;
use crate::interleave::{read_rows, write_rows};
use crate::simd::{LANES, Lanes, Simd};
use crate::{Block, Error, Operator, Result, dense, dispatch};

/// Below this many columns, one at a time beats interleaving them.
const FEW: usize = 3;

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

    /// The product `Aᵀ x`.
    pub fn apply_transposed(&self, x: &Block) -> Result<Block> {
        let mut y = dense::zeros(self.columns(), x.ncols());
        self.accumulate(true, 1.0, x, &mut y).map(|()| y)
    }

    fn accumulate(&self, transposed: bool, scale: f64, x: &Block, y: &mut Block) -> Result<()> {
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

    fn gather_one(&self, scale: f64, x: &[f64], y: &mut [f64]) {
        for (i, y) in y.iter_mut().enumerate() {
            // Two sums halve the chain of dependent additions.
            let (columns, values) =
                (self.pattern.row(i).as_chunks::<2>(), self.values[self.pattern.span(i)].as_chunks::<2>());
            let mut sums =
                [columns.1.iter().zip(values.1).map(|(&j, value)| value * x[j as usize]).sum(), 0.0];
            for (j, value) in columns.0.iter().zip(values.0) {
                sums = [sums[0] + value[0] * x[j[0] as usize], sums[1] + value[1] * x[j[1] as usize]];
            }
            *y += scale * (sums[0] + sums[1]);
        }
    }

    fn scatter_one(&self, scale: f64, x: &[f64], y: &mut [f64]) {
        for (i, x) in x.iter().enumerate() {
            let x = scale * x;
            self.row(i).for_each(|(j, value)| y[j] += value * x);
        }
    }

    fn gather_lanes(&self, scale: f64, x: &[Lanes], y: &mut [f64]) {
        let mut sums = Vec::with_capacity(self.rows());
        dispatch!(|simd| for i in 0..self.rows() {
            let mut sum = Lanes::ZERO;
            for (&j, &value) in self.pattern.row(i).iter().zip(&self.values[self.pattern.span(i)]) {
                sum = simd.axpy(value, x[j as usize], sum);
            }
            sums.push(sum);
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
}
