//! What iterative regularization needs to know, and a plain norm to regularize with.

use std::sync::Arc;

use invero_solvers::{
    Automatic, Block, Error, Inverse, LinearSolver, Operator, Result, SparseMatrix, Vector,
};

use crate::Regularization;

/// The equation `F(m) = d`, with one norm for the data and one for the parameter.
pub trait LeastSquares: Sync {
    /// The equation at one parameter.
    type Fit: Fit;

    /// Evaluates at `parameter`. A fit `near` it may serve as a warm start.
    fn fit(&self, parameter: &Vector, near: Option<&Self::Fit>) -> Result<Self::Fit>;

    /// The norm of the parameter, and the centre that it is drawn to.
    fn penalty(&self) -> &dyn Regularization;
}

/// A [`LeastSquares`] problem at one parameter. Its misfit is half the squared discrepancy.
pub trait Fit: Sync {
    /// The norm of `F(m) − d`.
    fn discrepancy(&self) -> f64;

    /// The gradient of the misfit.
    fn misfit_gradient(&self) -> Result<Vector>;

    /// The Gauss-Newton Hessian of the misfit, applied to each column of `directions`.
    fn gauss_newton(&self, directions: &Block) -> Result<Block>;
}

/// The squared distance from a centre in the norm of a sparse matrix, such as a mass matrix for L².
pub struct Norm {
    centre: Vector,
    matrix: SparseMatrix,
    inverse: Arc<dyn Inverse>,
}

impl Norm {
    /// The norm of a symmetric positive definite `matrix`.
    pub fn new(matrix: SparseMatrix, centre: Vector) -> Result<Arc<Self>> {
        Error::check_size("the centre", matrix.rows(), centre.len())?;
        Error::check_finite("the centre", centre.as_slice())?;
        Ok(Arc::new(Self { centre, inverse: Automatic::default().prepare(&matrix)?, matrix }))
    }
}

impl Regularization for Norm {
    fn mean(&self) -> &Vector {
        &self.centre
    }

    fn precision(&self, directions: &Block) -> Result<Block> {
        self.matrix.apply(directions)
    }

    fn covariance(&self, gradients: &Block) -> Result<Block> {
        self.inverse.apply(gradients)
    }
}
