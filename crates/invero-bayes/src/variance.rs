//! Pointwise variances and traces, exact or estimated.

use invero_solvers::eigen::{Randomized, Rank};
use invero_solvers::estimate::{low_rank_diagonal, stochastic_diagonal};
use invero_solvers::{Error, FnOperator, Result, Vector, random};

use crate::Prior;

/// How to find the variance of a prior. The estimators need only the action of its covariance.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum VarianceMethod {
    /// By selected inversion of the prior's factor.
    #[default]
    Exact,
    /// From the leading eigenpairs of the covariance. It converges quickly, from below.
    Randomized {
        /// The number of eigenpairs.
        rank: usize,
        /// The seed of the probes.
        seed: u64,
    },
    /// From random signs. It has no bias, and converges slowly.
    Stochastic {
        /// The number of probes.
        probes: usize,
        /// Their seed.
        seed: u64,
    },
}

/// The spread of a distribution with covariance `C`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Variance {
    /// The diagonal of `C`. Where an estimate of it is negative, this is zero.
    pub pointwise: Vector,
    /// The trace of `M C`.
    pub trace: f64,
    /// Whether these are exact, rather than estimates.
    pub is_exact: bool,
    /// The [`fingerprint`] of the prior that it was computed for, if any.
    origin: Option<f64>,
}

/// A number that tells one prior's covariance from another's: its variance along a fixed direction.
fn fingerprint(prior: &dyn Prior) -> Result<f64> {
    let direction = random::uniform(prior.mean().len(), 0..1, 0);
    Ok(direction.dot(&prior.covariance(&direction)?))
}

impl Variance {
    /// The variance of a prior.
    pub fn of_prior(prior: &dyn Prior, method: VarianceMethod) -> Result<Self> {
        let size = prior.mean().len();
        let covariance = FnOperator::new(size, |x| prior.covariance(x));
        let (pointwise, trace) = match method {
            VarianceMethod::Exact => (prior.variance()?, prior.trace()?),
            VarianceMethod::Randomized { rank, seed } => {
                let mut solver = Randomized::new(Rank::Fixed(rank));
                solver.oversampling = 0;
                solver.seed = seed;
                let pairs = solver.solve(&covariance, &FnOperator::new(size, |x| prior.mass(x)))?;
                (low_rank_diagonal(&covariance, rank, seed)?, pairs.values().sum())
            }
            VarianceMethod::Stochastic { probes, seed } => {
                let weighted = FnOperator::new(size, |x| prior.mass(&prior.covariance(x)?));
                (
                    stochastic_diagonal(&covariance, probes, seed)?,
                    stochastic_diagonal(&weighted, probes, seed)?.sum(),
                )
            }
        };
        let origin = Some(fingerprint(prior)?);
        Ok(Self { origin, ..Self::new(pointwise, trace, method == VarianceMethod::Exact) })
    }

    /// Refuses a variance that was computed for another prior.
    pub(crate) fn check_is_of(&self, prior: &dyn Prior) -> Result<()> {
        match self.origin {
            Some(origin) if (fingerprint(prior)? / origin - 1.0).abs() > 1e-3 => {
                Err(Error::Invalid("the variance is that of another prior".into()))
            }
            _ => Ok(()),
        }
    }

    pub(crate) fn new(pointwise: Vector, trace: f64, is_exact: bool) -> Self {
        Self {
            pointwise: pointwise.map(|variance| variance.max(0.0)),
            trace: trace.max(0.0),
            is_exact,
            origin: None,
        }
    }

    /// The pointwise standard deviation.
    pub fn deviation(&self) -> Vector {
        self.pointwise.map(f64::sqrt)
    }
}
