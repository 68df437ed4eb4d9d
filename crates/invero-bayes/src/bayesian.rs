//! From a Bayesian inverse problem to its MAP point and error bars, in one call.

use std::sync::Arc;

use invero_adjoint::{DerivativeCheck, Evaluation, Forward, Noise, Problem, check_derivatives};
use invero_optim::{Error, Hessian, Minimum, NewtonCg};
use invero_solvers::eigen::Rank;
use invero_solvers::{self as solvers, Vector};

use crate::{Laplace, Prior, Spectrum, Variance};

/// By default the eigenvalues above this are kept. The positive ones below it would lower no variance by more than 1%.
const THRESHOLD: f64 = 0.01;

/// The default limit on the rank keeps a block of eigenvectors to this many entries, within this range.
const MOST_ENTRIES: usize = 1 << 26;
const RANK_LIMITS: [usize; 2] = [50, 2000];

/// The samples that estimate the variance of a prior too large to factor.
const VARIANCE_SAMPLES: usize = 200;

/// The inverse problem of inferring `m` from data `d = F(m) + noise`, under a Gaussian prior.
///
/// It is a [`Problem`] that knows its regularization to be a prior, so that the prior is given once.
#[derive(Clone)]
#[doc(alias = "Model")]
pub struct BayesianProblem {
    problem: Problem,
    prior: Arc<dyn Prior>,
}

/// The MAP point of a [`BayesianProblem`], with the Laplace approximation of the posterior around it.
#[non_exhaustive]
pub struct LaplacePosterior {
    /// The cost, misfit and state at the MAP point, and the course of the minimization.
    pub minimum: Minimum<Evaluation>,
    /// The Gaussian, with its eigenpairs and samples.
    pub laplace: Laplace,
    /// The pointwise variance of the posterior.
    pub variance: Variance,
    /// That of the prior.
    pub prior_variance: Variance,
    /// The Hessian that was used: Gauss-Newton's where the full one was indefinite.
    pub hessian: Hessian,
    /// Whether the limit on the rank cut off eigenvalues above 0.01. The variance is then too large.
    pub is_truncated: bool,
}

/// The eigenvalues above the threshold, for a parameter of this `size`.
fn usual_spectrum(size: usize) -> Spectrum {
    let most = (MOST_ENTRIES / size.max(1)).clamp(RANK_LIMITS[0], RANK_LIMITS[1]);
    let mut spectrum = Spectrum::new(most);
    spectrum.eigensolver.rank = Rank::Above { threshold: THRESHOLD, most };
    spectrum
}

impl LaplacePosterior {
    /// The approximation at the `minimum` of a problem with this `prior`, whichever minimizer has found it. With no `spectrum` it
    /// has the eigenpairs that [`BayesianProblem::solve`] keeps.
    ///
    /// # Errors
    /// Those of the forward map, and `Size` if the prior is of another problem.
    pub fn around(
        minimum: Minimum<Evaluation>,
        prior: Arc<dyn Prior>,
        spectrum: Option<&Spectrum>,
    ) -> solvers::Result<Self> {
        let usual = usual_spectrum(prior.mean().len());
        let spectrum = spectrum.unwrap_or(&usual);
        let (laplace, hessian) = Laplace::with_fallback(&minimum.point, prior, spectrum)?;
        let [prior_variance, variance] = laplace.variances(VARIANCE_SAMPLES, spectrum.eigensolver.seed)?;

        let values = laplace.eigenpairs().values();
        let is_at_limit =
            values.len() == spectrum.eigensolver.rank.most() && values.len() < laplace.mean().len();
        let is_truncated = is_at_limit && values.iter().all(|&value| value > THRESHOLD);
        Ok(Self { minimum, laplace, variance, prior_variance, hessian, is_truncated })
    }

    /// The MAP point, which is the mean of the Laplace approximation.
    pub fn map_point(&self) -> &Vector {
        self.laplace.mean()
    }

    /// The pointwise standard deviation.
    pub fn standard_deviation(&self) -> Vector {
        self.variance.deviation()
    }
}

impl BayesianProblem {
    /// The problem with one number of `data` for each reading of `forward`.
    ///
    /// # Errors
    /// `Size` if the data, the noise or the prior does not fit `forward`, and `NotFinite` for data that are not.
    pub fn new(
        forward: impl Forward + 'static,
        data: Vector,
        noise: Noise,
        prior: Arc<dyn Prior>,
    ) -> solvers::Result<Self> {
        Ok(Self { problem: Problem::new(forward, data, noise, prior.clone())?, prior })
    }

    /// The negative log-posterior, for any minimizer or sampler.
    pub fn problem(&self) -> &Problem {
        &self.problem
    }

    /// The prior.
    pub fn prior(&self) -> &Arc<dyn Prior> {
        &self.prior
    }

    /// The [Taylor test](check_derivatives) at the prior's mean, along two of its samples.
    ///
    /// # Errors
    /// Those of the forward map.
    pub fn check_derivatives(&self) -> solvers::Result<DerivativeCheck> {
        check_derivatives(&self.problem, self.prior.mean(), &self.prior.deviations(0..2, 1)?)
    }

    /// Finds the MAP point, the Laplace approximation there, and its variance.
    ///
    /// The minimizer is [`NewtonCg`] from the prior's mean. The approximation keeps the eigenvalues above 0.01, up to a rank
    /// of 2,000, or fewer if there are over 33,000 parameters. The variance is exact for that approximation unless the prior is
    /// too large to factor.
    ///
    /// # Errors
    /// `NotConverged` with the last iterate, or `Solver` if a solve fails.
    ///
    /// # References
    /// Villa, Petra and Ghattas (2021); see `docs/references.md`.
    pub fn solve(&self) -> Result<LaplacePosterior, Error> {
        self.solve_with(&NewtonCg::default(), &usual_spectrum(self.prior.mean().len()))
    }

    /// The same with your own settings of the minimizer and of the eigenpairs.
    ///
    /// # Errors
    /// As for [`Self::solve`].
    pub fn solve_with(&self, newton: &NewtonCg<'_>, spectrum: &Spectrum) -> Result<LaplacePosterior, Error> {
        let minimum = newton.minimize(&self.problem, self.prior.mean())?;
        Ok(LaplacePosterior::around(minimum, self.prior.clone(), Some(spectrum))?)
    }
}
