//! Readings that are linear combinations of another map's.

use std::any::Any;
use std::sync::Arc;

use invero_solvers::dense::{as_block, as_vector, product};
use invero_solvers::{Block, Error, FnOperator, Operator, Result, SparseMatrix, Team, Variable, Vector};

use crate::{Adjoint, Counts, Forward, Solution};

/// The map whose readings are a matrix times those of another.
///
/// Unlike an observation it can mix experiments. So a linear model need solve only for a basis of its sources,
/// readings that are missing can be left out, and many redundant readings can be compressed to a few.
pub struct Combined<F> {
    inner: F,
    matrix: Arc<Matrix>,
}

enum Matrix {
    Dense(Block),
    Sparse(SparseMatrix),
}

impl Matrix {
    fn operator(&self) -> &dyn Operator {
        match self {
            Self::Dense(matrix) => matrix,
            Self::Sparse(matrix) => matrix,
        }
    }
}

impl<F: Forward> Combined<F> {
    /// `matrix` has a column for each reading of `inner`.
    pub fn new(inner: F, matrix: Block) -> Result<Self> {
        Error::check_size("a row of the combinations", inner.readings(), matrix.ncols())?;
        Error::check_finite("the combinations", matrix.as_slice())?;
        Ok(Self { inner, matrix: Arc::new(Matrix::Dense(matrix)) })
    }

    /// The same with a sparse matrix, as for picking some of the readings.
    pub fn sparse(inner: F, matrix: SparseMatrix) -> Result<Self> {
        Error::check_size("a row of the combinations", inner.readings(), matrix.columns())?;
        Error::check_finite("the combinations", matrix.values())?;
        Ok(Self { inner, matrix: Arc::new(Matrix::Sparse(matrix)) })
    }
}

/// A solution or an adjoint of the inner map.
struct Mixed<T> {
    inner: T,
    matrix: Arc<Matrix>,
    readings: Vector,
}

impl<F: Forward> Forward for Combined<F> {
    fn parameter_parts(&self) -> Vec<usize> {
        self.inner.parameter_parts()
    }

    fn mistakes(&self, parameter: &Vector) -> Result<Vec<invero_solvers::Mistake>> {
        self.inner.mistakes(parameter)
    }

    fn size(&self, variable: Variable) -> usize {
        self.inner.size(variable)
    }

    fn readings(&self) -> usize {
        self.matrix.operator().shape().0
    }

    fn is_affine(&self) -> bool {
        self.inner.is_affine()
    }

    fn auxiliary(&self) -> &Vector {
        self.inner.auxiliary()
    }

    fn solve_at(
        &self,
        parameter: &Vector,
        auxiliary: &Vector,
        near: Option<&dyn Solution>,
    ) -> Result<Arc<dyn Solution>> {
        let near = near.and_then(|near| (near as &dyn Any).downcast_ref::<Mixed<Arc<dyn Solution>>>());
        let inner = self.inner.solve_at(parameter, auxiliary, near.map(|near| &*near.inner))?;
        Ok(Arc::new(Mixed {
            readings: self.matrix.operator().apply_to(inner.readings())?,
            inner,
            matrix: self.matrix.clone(),
        }))
    }

    fn team(&self) -> &Team {
        self.inner.team()
    }

    fn counts(&self) -> Counts {
        self.inner.counts()
    }
}

impl<T> Mixed<T> {
    /// What `precision` is for the inner readings.
    fn pulled_back<'a>(&'a self, precision: &'a dyn Operator) -> impl Operator + 'a {
        let matrix = self.matrix.operator();
        FnOperator::new(matrix.shape().1, move |changes: &Block| {
            matrix.apply_transposed(&precision.apply(&matrix.apply(changes)?)?)
        })
    }
}

impl Solution for Mixed<Arc<dyn Solution>> {
    fn readings(&self) -> &Vector {
        &self.readings
    }

    fn state(&self, experiment: usize) -> &Vector {
        self.inner.state(experiment)
    }

    fn release(&self) {
        self.inner.release();
    }

    fn tangent(&self, from: Variable, directions: &Block) -> Result<Block> {
        self.matrix.operator().apply(&self.inner.tangent(from, directions)?)
    }

    fn pullback(&self, to: Variable, weights: &Block) -> Result<Block> {
        self.inner.pullback(to, &self.matrix.operator().apply_transposed(weights)?)
    }

    fn gauss_newton(&self, directions: &Block, precision: &dyn Operator, accuracy: f64) -> Result<Block> {
        self.inner.gauss_newton(directions, &self.pulled_back(precision), accuracy)
    }

    fn transposed_jacobian(&self, to: Variable, accuracy: f64) -> Result<Block> {
        let is_direct = self.readings.len() < self.inner.jacobian_solves(to);
        let inner = || self.inner.transposed_jacobian(to, accuracy);
        match &*self.matrix {
            Matrix::Dense(matrix) if is_direct => self.inner.pullback(to, &matrix.transpose()),
            Matrix::Sparse(matrix) if is_direct => self.inner.pullback(to, &matrix.transpose().to_dense()),
            Matrix::Dense(matrix) => Ok(product(&inner()?, &matrix.transpose())),
            Matrix::Sparse(matrix) => Ok(matrix.apply(&inner()?.transpose())?.transpose()),
        }
    }

    fn jacobian_solves(&self, to: Variable) -> usize {
        self.inner.jacobian_solves(to).min(self.readings.len())
    }

    fn adjoint(self: Arc<Self>, weights: &Vector) -> Result<Box<dyn Adjoint>> {
        let inner = self
            .inner
            .clone()
            .adjoint(&as_vector(self.matrix.operator().apply_transposed(&as_block(weights.clone()))?))?;
        Ok(Box::new(Mixed { inner, matrix: self.matrix.clone(), readings: Vector::zeros(0) }))
    }
}

impl Adjoint for Mixed<Box<dyn Adjoint>> {
    fn gradient(&self, to: Variable) -> Result<Vector> {
        self.inner.gradient(to)
    }

    fn hessian(
        &self,
        to: Variable,
        from: Variable,
        directions: &Block,
        precision: &dyn Operator,
        accuracy: f64,
    ) -> Result<Block> {
        self.inner.hessian(to, from, directions, &self.pulled_back(precision), accuracy)
    }

    fn has_half_hessian(&self) -> bool {
        self.inner.has_half_hessian()
    }

    fn half_hessian(&self, directions: &Block) -> Result<[Block; 2]> {
        let [changes, curved] = self.inner.half_hessian(directions)?;
        Ok([self.matrix.operator().apply(&changes)?, curved])
    }
}
