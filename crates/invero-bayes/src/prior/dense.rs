//! A prior on a few numbers.

use std::ops::Range;
use std::sync::Arc;

use invero_optim::Regularization;
use invero_solvers::{Block, Error, Operator, Result, Vector, dense, random};

use crate::Prior;

/// A Gaussian with a dense covariance, or with independent entries.
#[derive(Clone, Debug)]
pub struct DenseGaussian {
    mean: Vector,
    covariance: Matrix,
    precision: Matrix,
    /// The Cholesky factor of the covariance.
    root: Matrix,
}

#[derive(Clone, Debug)]
enum Matrix {
    Full(Block),
    Diagonal(Vector),
}

impl Matrix {
    fn apply(&self, x: &Block) -> Result<Block> {
        match self {
            Self::Full(matrix) => matrix.apply(x),
            Self::Diagonal(diagonal) => {
                Error::check_size("the operand", diagonal.len(), x.nrows())?;
                Ok(x.map_with_location(|i, _, entry| diagonal[i] * entry))
            }
        }
    }

    fn diagonal(&self) -> Vector {
        match self {
            Self::Full(matrix) => matrix.diagonal(),
            Self::Diagonal(diagonal) => diagonal.clone(),
        }
    }
}

impl DenseGaussian {
    /// The Gaussian with this mean and covariance.
    pub fn new(mean: Vector, covariance: Block) -> Result<Arc<Self>> {
        Error::check_finite("the prior mean", mean.as_slice())?;
        Error::check_size("the prior covariance", mean.len(), covariance.nrows())?;
        let (root, inverse) = dense::cholesky("the prior covariance", covariance.clone())?;
        Ok(Arc::new(Self {
            mean,
            covariance: Matrix::Full(covariance),
            precision: Matrix::Full(dense::inner_products(&inverse, &inverse)),
            root: Matrix::Full(root),
        }))
    }

    /// Independent numbers, each given as its mean and its standard deviation. No matrix is formed, so they may be many.
    pub fn independent(numbers: &[(f64, f64)]) -> Result<Arc<Self>> {
        numbers
            .iter()
            .try_for_each(|number| Error::check_positive("a prior standard deviation", number.1))?;
        let mean = Vector::from_fn(numbers.len(), |i, _| numbers[i].0);
        let deviations = Vector::from_fn(numbers.len(), |i, _| numbers[i].1);
        let variances = deviations.map(|deviation| deviation * deviation);
        let precisions = variances.map(f64::recip);
        Error::check_finite("the prior mean", mean.as_slice())?;
        Error::check_finite("the prior variance", variances.as_slice())?;
        Error::check_finite("the prior precision", precisions.as_slice())?;
        Ok(Arc::new(Self {
            mean,
            covariance: Matrix::Diagonal(variances),
            precision: Matrix::Diagonal(precisions),
            root: Matrix::Diagonal(deviations),
        }))
    }
}

impl Regularization for DenseGaussian {
    fn mean(&self) -> &Vector {
        &self.mean
    }

    fn precision(&self, directions: &Block) -> Result<Block> {
        self.precision.apply(directions)
    }

    fn covariance(&self, gradients: &Block) -> Result<Block> {
        self.covariance.apply(gradients)
    }
}

impl Prior for DenseGaussian {
    fn deviations(&self, columns: Range<usize>, seed: u64) -> Result<Block> {
        self.root.apply(&random::normal(self.mean.len(), columns, seed))
    }

    fn variance(&self) -> Result<Vector> {
        Ok(self.covariance.diagonal())
    }

    fn trace(&self) -> Result<f64> {
        Ok(self.covariance.diagonal().sum())
    }

    fn log_determinant(&self) -> Option<f64> {
        Some(2.0 * self.root.diagonal().map(f64::ln).sum())
    }

    fn mass(&self, x: &Block) -> Result<Block> {
        Ok(x.clone())
    }
}
