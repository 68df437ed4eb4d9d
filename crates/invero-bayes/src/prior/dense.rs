//! A prior on a few numbers.

use std::ops::Range;
use std::sync::Arc;

use invero_optim::Regularization;
use invero_solvers::{Block, Error, Operator, Result, Vector, dense, random};

use crate::Prior;

/// A Gaussian with a dense covariance.
#[derive(Clone, Debug)]
pub struct DenseGaussian {
    mean: Vector,
    covariance: Block,
    precision: Block,
    root: Block,
}

impl DenseGaussian {
    /// The Gaussian with this mean and covariance.
    pub fn new(mean: Vector, covariance: Block) -> Result<Arc<Self>> {
        Error::check_finite("the prior mean", mean.as_slice())?;
        Error::check_size("the prior covariance", mean.len(), covariance.nrows())?;
        let (root, inverse) = dense::cholesky("the prior covariance", covariance.clone())?;
        Ok(Arc::new(Self { mean, covariance, precision: dense::inner_products(&inverse, &inverse), root }))
    }

    /// Independent numbers, each given as its mean and its standard deviation.
    pub fn independent(numbers: &[(f64, f64)]) -> Result<Arc<Self>> {
        numbers
            .iter()
            .try_for_each(|number| Error::check_positive("a prior standard deviation", number.1))?;
        let variances = Vector::from_fn(numbers.len(), |i, _| numbers[i].1.powi(2));
        Self::new(Vector::from_fn(numbers.len(), |i, _| numbers[i].0), Block::from_diagonal(&variances))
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
        Ok(self.covariance.trace())
    }

    fn log_determinant(&self) -> Option<f64> {
        Some(2.0 * self.root.diagonal().map(f64::ln).sum())
    }

    fn mass(&self, x: &Block) -> Result<Block> {
        Ok(x.clone())
    }
}
