//! Arithmetic on each column of a block, shared between threads in pieces of a fixed size.

use rayon::prelude::*;

use crate::dense::{column, column_mut};
use crate::{Block, dispatch, simd};

const SHARE: usize = 1 << 15;

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    if a.len() <= SHARE {
        return simd::dot(a, b);
    }
    let sums: Vec<f64> = a.par_chunks(SHARE).zip(b.par_chunks(SHARE)).map(|(a, b)| simd::dot(a, b)).collect();
    sums.iter().sum()
}

/// `y = keep · y + add · x`.
pub fn blend(keep: f64, y: &mut [f64], add: f64, x: &[f64]) {
    let piece = |(y, x): (&mut [f64], &[f64])| {
        dispatch!(|_| for (y, x) in y.iter_mut().zip(x) {
            *y = keep * *y + add * x;
        })
    };
    if y.len() <= SHARE {
        piece((y, x))
    } else {
        y.par_chunks_mut(SHARE).zip(x.par_chunks(SHARE)).for_each(piece)
    }
}

/// The inner product of each column of `a` with the same column of `b`.
pub fn dots(a: &Block, b: &Block) -> Vec<f64> {
    (0..a.ncols()).map(|k| dot(column(a, k), column(b, k))).collect()
}

pub fn norms(a: &Block) -> Vec<f64> {
    dots(a, a).into_iter().map(f64::sqrt).collect()
}

/// Blends each column of `x` into that of `y`, with the factors `(keep, add)` that `weights` gives it.
pub fn combine(y: &mut Block, x: &Block, weights: impl Fn(usize) -> (f64, f64)) {
    for k in 0..y.ncols() {
        let (keep, add) = weights(k);
        blend(keep, column_mut(y, k), add, column(x, k));
    }
}

/// Divides each column by its divisor, unless that is zero.
pub fn divide(y: &mut Block, divisors: &[f64]) {
    for (k, divisor) in divisors.iter().enumerate().filter(|entry| *entry.1 != 0.0) {
        let reciprocal = divisor.recip();
        column_mut(y, k).iter_mut().for_each(|entry| *entry *= reciprocal);
    }
}

/// A copy of the given columns.
pub fn select(block: &Block, kept: &[usize]) -> Block {
    let columns: Vec<_> = kept.iter().map(|&k| column(block, k)).collect();
    Block::from_vec(block.nrows(), kept.len(), columns.concat())
}
