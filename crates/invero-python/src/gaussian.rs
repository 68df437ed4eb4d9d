//! Priors, and Laplace approximations.

use std::sync::Arc;

use invero::bayes::{DenseGaussian, Elliptic, Laplace, Prior};
use invero::solvers::check_memory;
use pyo3::prelude::*;

use crate::arrays::{Matrix, Values};
use crate::call::run;
use crate::failure::Failure;
use crate::space::Space;

/// The samples that estimate the variance of a prior too large to factor.
const VARIANCE_SAMPLES: usize = 200;

#[pyclass(frozen, module = "invero._core")]
pub struct Gaussian {
    pub gaussian: Arc<dyn Prior>,
    /// The same, if it is a Laplace approximation.
    pub laplace: Option<Laplace>,
}

impl From<Arc<dyn Prior>> for Gaussian {
    fn from(gaussian: Arc<dyn Prior>) -> Self {
        Self { gaussian, laplace: None }
    }
}

impl From<Laplace> for Gaussian {
    fn from(laplace: Laplace) -> Self {
        Self { gaussian: Arc::new(laplace.clone()), laplace: Some(laplace) }
    }
}

#[pymethods]
impl Gaussian {
    #[staticmethod]
    fn dense(py: Python<'_>, mean: Values, covariance: Matrix) -> PyResult<Self> {
        run(py, move || {
            Ok(
                Self::from(
                    DenseGaussian::new(mean.0, covariance.0).map_err(Failure::input)? as Arc<dyn Prior>
                ),
            )
        })
    }

    #[staticmethod]
    fn independent(py: Python<'_>, mean: Values, deviations: Values) -> PyResult<Self> {
        let numbers: Vec<_> = mean.0.iter().copied().zip(deviations.0.iter().copied()).collect();
        run(py, move || {
            Ok(Self::from(DenseGaussian::independent(&numbers).map_err(Failure::input)? as Arc<dyn Prior>))
        })
    }

    #[staticmethod]
    fn matern(py: Python<'_>, space: &Space, mean: Values, variance: f64, length: f64) -> PyResult<Self> {
        let space = space.0.clone();
        run(py, move || {
            let prior =
                Elliptic::matern(variance, length).mean(mean.0).build(&space).map_err(Failure::input)?;
            Ok(Self::from(prior as Arc<dyn Prior>))
        })
    }

    fn mean(&self) -> Values {
        self.gaussian.mean().into()
    }

    fn variance(&self, py: Python<'_>) -> PyResult<Values> {
        let gaussian = self.gaussian.clone();
        let laplace = self.laplace.clone();
        run(py, move || match laplace {
            Some(laplace) => Ok(Values(laplace.variances(VARIANCE_SAMPLES, 0)?[1].pointwise.clone())),
            None => Ok(Values(gaussian.variance()?)),
        })
    }

    fn precision(&self, py: Python<'_>, directions: Matrix) -> PyResult<Matrix> {
        let gaussian = self.gaussian.clone();
        run(py, move || Ok(Matrix(gaussian.precision(&directions.0)?)))
    }

    fn covariance(&self, py: Python<'_>, gradients: Matrix) -> PyResult<Matrix> {
        let gaussian = self.gaussian.clone();
        run(py, move || Ok(Matrix(gaussian.covariance(&gradients.0)?)))
    }

    fn samples(&self, py: Python<'_>, first: usize, count: usize, seed: u64) -> PyResult<Matrix> {
        let gaussian = self.gaussian.clone();
        run(py, move || {
            check_memory("the samples", count.saturating_mul(2 * size_of_val(gaussian.mean().as_slice())))?;
            Ok(Matrix(gaussian.samples(first..first + count, seed)?))
        })
    }

    fn eigenvalues(&self) -> Option<Values> {
        self.laplace.as_ref().map(|laplace| laplace.eigenpairs().values().into())
    }

    fn eigenvectors(&self) -> Option<Matrix> {
        self.laplace.as_ref().map(|laplace| laplace.eigenpairs().vectors().into())
    }
}
