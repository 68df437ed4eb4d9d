//! Preconditioners of the form `(D + L) D⁻¹ (D + U)`, with the pattern of the matrix.

use rayon::prelude::*;

use super::usable_diagonal;
use crate::{Block, Error, Operator, Result, SparseMatrix};

/// A pivot below this fraction of its diagonal entry counts as a failure.
const SMALL_PIVOT: f64 = 1e-8;

/// A forward and a backward sweep: symmetric Gauss-Seidel, or an incomplete factorization with no fill.
#[derive(Clone, Debug)]
pub struct Triangular {
    /// `L`, `D` and `U` together.
    factors: SparseMatrix,
    /// The position of each row's diagonal entry.
    middles: Vec<usize>,
}

impl Triangular {
    /// Symmetric Gauss-Seidel: the factors are the triangles of the matrix itself.
    pub fn gauss_seidel(matrix: &SparseMatrix) -> Result<Self> {
        Self::of("Gauss-Seidel", matrix)
    }

    /// The incomplete LU factorization. Where a pivot vanishes, the diagonal is enlarged until none does.
    pub fn incomplete_lu(matrix: &SparseMatrix) -> Result<Self> {
        Self::of("incomplete LU", matrix)?.factored(|ratio| ratio.abs() > SMALL_PIVOT)
    }

    /// The incomplete Cholesky factorization of a symmetric matrix with a positive diagonal. That is
    /// enlarged until every pivot is positive (Manteuffel, 1980).
    pub fn incomplete_cholesky(matrix: &SparseMatrix) -> Result<Self> {
        let plain = Self::of("incomplete Cholesky", matrix)?;
        let diagonal = matrix.diagonal();
        if let Some(&curvature) = diagonal.iter().find(|&&entry| entry < 0.0) {
            return Err(Error::NotPositiveDefinite { curvature });
        }
        let differs = |i: usize, (j, value): (usize, f64)| {
            (value - matrix.get(j, i)).powi(2) > 1e-24 * diagonal[i] * diagonal[j]
        };
        if let Some(i) = (0..matrix.rows()).find(|&i| matrix.row(i).any(|entry| differs(i, entry))) {
            return Err(Error::Invalid(format!(
                "incomplete Cholesky needs a symmetric matrix, but row {i} differs from its column"
            )));
        }
        plain.factored(|ratio| ratio > SMALL_PIVOT)
    }

    fn of(method: &str, matrix: &SparseMatrix) -> Result<Self> {
        usable_diagonal(method, matrix)?;
        let middles = (0..matrix.rows()).filter_map(|i| matrix.pattern().position(i, i)).collect();
        Ok(Self { factors: matrix.clone(), middles })
    }

    /// Eliminates with ever larger diagonals, until each pivot's ratio to its diagonal entry `is_good`.
    fn factored(self, is_good: impl Fn(f64) -> bool) -> Result<Self> {
        let pattern = self.factors.pattern();
        let middles = &self.middles;
        let indices = pattern.indices();
        let mut places = vec![usize::MAX; middles.len()];
        let mut unknown = 0;
        'shifts: for shift in [0.0].into_iter().chain((0..24).map(|k| 1e-3 * 2_f64.powi(k))) {
            let mut values = self.factors.values().to_vec();
            for i in 0..middles.len() {
                let span = pattern.span(i);
                let original = values[middles[i]];
                values[middles[i]] *= 1.0 + shift;
                span.clone().for_each(|k| places[indices[k] as usize] = k);
                for k in span.start..middles[i] {
                    let j = indices[k] as usize;
                    let multiplier = values[k] / values[middles[j]];
                    for above in middles[j] + 1..pattern.span(j).end {
                        let place = places[indices[above] as usize];
                        if span.contains(&place) {
                            values[place] -= multiplier * values[above];
                        }
                    }
                }
                if !is_good(values[middles[i]] / original) {
                    unknown = i;
                    continue 'shifts;
                }
            }
            return Ok(Self { factors: SparseMatrix::new(pattern.clone(), values)?, middles: self.middles });
        }
        Err(Error::Singular { unknown })
    }

    fn sweep(&self, x: &mut [f64], transposed: bool) {
        let pattern = self.factors.pattern();
        let values = self.factors.values();
        let middles = &self.middles;
        let entries =
            |span: std::ops::Range<usize>| pattern.indices()[span.clone()].iter().zip(&values[span]);
        let lower = |i: usize| entries(pattern.span(i).start..middles[i]);
        let upper = |i: usize| entries(middles[i] + 1..pattern.span(i).end);
        if transposed {
            for i in 0..x.len() {
                let own = x[i] / values[middles[i]];
                upper(i).for_each(|(&j, value)| x[j as usize] -= value * own);
            }
            for i in (0..x.len()).rev() {
                x[i] /= values[middles[i]];
                lower(i).for_each(|(&j, value)| x[j as usize] -= value * x[i]);
            }
        } else {
            for i in 0..x.len() {
                x[i] = (x[i] - lower(i).map(|(&j, value)| value * x[j as usize]).sum::<f64>())
                    / values[middles[i]];
            }
            for i in (0..x.len()).rev() {
                x[i] -= upper(i).map(|(&j, value)| value * x[j as usize]).sum::<f64>() / values[middles[i]];
            }
        }
    }

    fn solve(&self, b: &Block, transposed: bool) -> Result<Block> {
        Error::check_size("the operand", self.middles.len(), b.nrows())?;
        let mut x = b.clone();
        x.as_mut_slice().par_chunks_mut(b.nrows().max(1)).for_each(|column| self.sweep(column, transposed));
        Ok(x)
    }
}

impl Operator for Triangular {
    fn shape(&self) -> (usize, usize) {
        self.factors.shape()
    }

    fn apply(&self, x: &Block) -> Result<Block> {
        self.solve(x, false)
    }

    fn apply_transposed(&self, x: &Block) -> Result<Block> {
        self.solve(x, true)
    }
}
