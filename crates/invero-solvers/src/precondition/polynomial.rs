//! Preconditioners that are polynomials in the diagonally scaled matrix.

use std::sync::Arc;

use super::usable_diagonal;
use crate::krylov::columns::{combine, dot};
use crate::{Block, Error, Operator, Result, SparseMatrix, random};

/// Divides by the diagonal.
#[derive(Clone, Debug)]
pub struct Jacobi(Vec<f64>);

impl Jacobi {
    /// The preconditioner of `matrix`.
    pub fn new(matrix: &SparseMatrix) -> Result<Self> {
        usable_diagonal("Jacobi's method", matrix).map(Self::of_diagonal)
    }

    pub(crate) fn of_diagonal(diagonal: Vec<f64>) -> Self {
        Self(diagonal.into_iter().map(f64::recip).collect())
    }

    fn divide(&self, mut x: Block) -> Block {
        for column in x.as_mut_slice().chunks_mut(self.0.len().max(1)) {
            column.iter_mut().zip(&self.0).for_each(|(entry, reciprocal)| *entry *= reciprocal);
        }
        x
    }

    /// The spectral radius of `D⁻¹ A` from below, after some steps of the power method.
    pub(crate) fn radius(&self, matrix: &SparseMatrix, steps: usize) -> Result<f64> {
        let mut x = random::signs(matrix.rows(), 0..1, 0);
        x.iter_mut().zip(&self.0).for_each(|(entry, reciprocal)| *entry *= reciprocal.abs().sqrt());
        let mut squares = [1.0; 2];
        for step in 0..steps {
            let image = matrix.apply(&x)?;
            if step + 2 < steps {
                x = self.divide(image);
            } else {
                x = self.divide(image.clone());
                squares = [squares[1], dot(x.as_slice(), image.as_slice()).abs()];
            }
        }
        Ok((squares[1] / squares[0]).sqrt())
    }
}

impl Operator for Jacobi {
    fn shape(&self) -> (usize, usize) {
        (self.0.len(), self.0.len())
    }

    fn apply(&self, x: &Block) -> Result<Block> {
        Error::check_size("the operand", self.0.len(), x.nrows())?;
        Ok(self.divide(x.clone()))
    }

    fn apply_transposed(&self, x: &Block) -> Result<Block> {
        self.apply(x)
    }
}

/// Some steps of Chebyshev's iteration with Jacobi scaling, for a positive definite matrix.
///
/// It takes no inner products, and every part of it runs on all threads.
#[derive(Clone, Debug)]
pub struct Chebyshev {
    matrix: Arc<SparseMatrix>,
    jacobi: Jacobi,
    degree: usize,
    /// The part of the spectrum of `D⁻¹ A` on which the error is least.
    interval: (f64, f64),
}

impl Chebyshev {
    /// The preconditioner that takes `degree` steps, and so one product fewer.
    pub fn new(matrix: impl Into<Arc<SparseMatrix>>, degree: usize) -> Result<Self> {
        if degree == 0 {
            return Err(Error::Invalid("Chebyshev's method needs a degree of at least 1".into()));
        }
        let matrix = matrix.into();
        let jacobi = Jacobi::of_diagonal(usable_diagonal("Chebyshev's method", &matrix)?);
        // An eigenvalue beyond the interval could make the polynomial negative, so the estimate gets a margin.
        let largest = 1.15 * jacobi.radius(&matrix, 25)?;
        Ok(Self { matrix, jacobi, degree, interval: (largest / (2 + 2 * degree * degree) as f64, largest) })
    }

    fn iterate(&self, b: &Block, transposed: bool) -> Result<Block> {
        let centre = (self.interval.1 + self.interval.0) / 2.0;
        let half = (self.interval.1 - self.interval.0) / 2.0;
        let mut step = self.jacobi.apply(b)? / centre;
        let mut residual = b.clone();
        let mut ratio = half / centre;
        let mut x = step.clone();
        for _ in 1..self.degree {
            self.matrix.accumulate(transposed, -1.0, &step, &mut residual)?;
            let next = 1.0 / (2.0 * centre / half - ratio);
            combine(&mut step, &self.jacobi.apply(&residual)?, |_| (next * ratio, 2.0 * next / half));
            combine(&mut x, &step, |_| (1.0, 1.0));
            ratio = next;
        }
        Ok(x)
    }
}

impl Operator for Chebyshev {
    fn shape(&self) -> (usize, usize) {
        self.matrix.shape()
    }

    fn apply(&self, x: &Block) -> Result<Block> {
        self.iterate(x, false)
    }

    fn apply_transposed(&self, x: &Block) -> Result<Block> {
        self.iterate(x, true)
    }
}
