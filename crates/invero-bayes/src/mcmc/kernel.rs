//! The target of a chain, as a potential over a Gaussian.
//!
//! All proposals but the random walk are reversible for the Gaussian `N(μ, C)`, or a drift away from being so. Their odds
//! need only the potential `Ψ`: the negative logarithm of the posterior's density relative to that Gaussian.
//! With `x = m − μ`, the prior `N(m₀, R⁻¹)` and the Gaussian's eigenpairs, `Ψ = misfit + xᵀR(μ − m₀) − ½ Σ λ (vᵀRx)²`.
//! It stays finite as the mesh is refined, which is why the acceptance rate does.

use invero_solvers::dense::{as_block, as_vector, inner_products, product};
use invero_solvers::{Block, Error, Operator, Result, Vector, none_if_numerical};

use super::likelihood::{Likelihood, Visit};
use super::settings::{Proposal, Sampler};
use crate::Laplace;

/// A likelihood at one parameter, with what the proposals from there need.
pub(super) struct Stop {
    pub parameter: Vector,
    pub misfit: f64,
    /// The gradient of the misfit, if the proposal uses it.
    gradient: Option<Vector>,
    /// The solve itself, as a warm start for the next. It may hold a factor, so it is let go where many stops are kept.
    pub visit: Option<Box<dyn Visit>>,
    /// `Ψ`.
    pub potential: f64,
    pub drift: Option<Drift>,
}

/// The pull of the potential at one parameter.
#[derive(Clone)]
pub(super) struct Drift {
    /// `∇Ψ`.
    pub gradient: Vector,
    /// `C ∇Ψ`.
    pub direction: Vector,
}

#[derive(Clone)]
pub(super) struct Kernel<'a> {
    pub sampler: &'a Sampler<'a>,
    pub gaussian: Laplace,
    /// The cheap likelihood that makes the proposals, if there is one.
    pub surrogate: Option<&'a dyn Likelihood>,
    /// The factor on the standard deviations of the noise, which is 1 unless it is a hyperparameter.
    pub noise_factor: f64,
    /// `R (μ − m₀)`, the gradient of the prior's cost at `μ`.
    pub prior_gradient: Vector,
    /// The gradient that is added to the surrogate's misfit, so that it has the exact one at `μ`.
    tilt: Vector,
    /// For the random walk, `R`.
    precision: Option<Block>,
}

fn prior_gradient(gaussian: &Laplace) -> Result<Vector> {
    let prior = gaussian.prior();
    prior.precision(&as_block(gaussian.mean() - prior.mean())).map(as_vector)
}

impl<'a> Kernel<'a> {
    pub fn new(
        sampler: &'a Sampler<'a>,
        gaussian: Laplace,
        surrogate: Option<&'a dyn Likelihood>,
    ) -> Result<Self> {
        if gaussian.layout().team().size() > 1 {
            return Err(Error::Invalid(
                "chains need whole eigenvectors, as `Laplace::gathered` gives".into(),
            ));
        }
        let mean = gaussian.mean();
        let gradient = |likelihood: &dyn Likelihood| {
            none_if_numerical(likelihood.visit(mean, None).and_then(|visit| visit.gradient()))
                .map(Option::flatten)
        };
        // Far from the posterior, as the prior's mean may be, a tilt would do more harm than good. A surrogate that has been
        // trained on the posterior needs none.
        let is_tilted = sampler.training.is_none() && !gaussian.eigenpairs().values().is_empty();
        let tilt = match surrogate.filter(|_| is_tilted).map(gradient).transpose()?.flatten() {
            Some(cheap) => gradient(sampler.likelihood)?.map(|exact| exact - cheap),
            None => None,
        };
        let precision = (sampler.proposal == Proposal::RandomWalk)
            .then(|| gaussian.prior().precision(&Block::identity(mean.len(), mean.len())));
        Ok(Self {
            sampler,
            surrogate,
            noise_factor: 1.0,
            prior_gradient: prior_gradient(&gaussian)?,
            tilt: tilt.unwrap_or_else(|| Vector::zeros(mean.len())),
            precision: precision.transpose()?,
            gaussian,
        })
    }

    /// The kernel under other hyperparameters, which give this Gaussian with its prior, and this factor on the noise.
    pub fn around(&self, gaussian: Laplace, noise_factor: f64) -> Result<Self> {
        Ok(Self { prior_gradient: prior_gradient(&gaussian)?, gaussian, noise_factor, ..self.clone() })
    }

    pub fn offset(&self, parameter: &Vector) -> Vector {
        parameter - self.gaussian.mean()
    }

    /// The misfit that guides the proposals.
    pub fn guiding_misfit(&self, stop: &Stop) -> f64 {
        stop.misfit + self.tilt.dot(&self.offset(&stop.parameter))
    }

    pub fn is_within_bounds(&self, parameter: &Vector) -> bool {
        self.sampler.bounds.is_none_or(|bounds| bounds.contains(parameter))
    }

    /// Evaluates the surrogate if there is one, and else the likelihood.
    pub fn stop(&self, parameter: Vector, near: Option<&dyn Visit>) -> Result<Stop> {
        let visit = self.surrogate.unwrap_or(self.sampler.likelihood).visit(&parameter, near)?;
        let mut gradient = None;
        if self.sampler.proposal.uses_gradient() {
            let missing = || Error::Invalid("this proposal needs a likelihood with a gradient".into());
            gradient = Some(visit.gradient()?.ok_or_else(missing)?);
        }
        let misfit = visit.misfit();
        let mut stop = Stop { parameter, misfit, gradient, visit: Some(visit), potential: 0.0, drift: None };
        self.weigh(&mut stop).map(|()| stop)
    }

    /// Gives a stop its potential and drift under this kernel. It solves nothing.
    pub fn weigh(&self, stop: &mut Stop) -> Result<()> {
        let offset = as_block(self.offset(&stop.parameter));
        let pairs = self.gaussian.eigenpairs();
        let weight = self.noise_factor.powi(-2);
        stop.potential = weight * stop.misfit + self.prior_gradient.dot(&offset) + self.tilt.dot(&offset);
        if let Some(precision) = &self.precision {
            // A symmetric proposal needs the density itself.
            stop.potential += 0.5 * offset.dot(&product(precision, &offset));
        } else {
            // The Gaussian already holds the part `½ Σ λ (vᵀRx)²` of the misfit.
            let coordinates = inner_products(pairs.duals(), &offset);
            let weighted = coordinates.map_with_location(|k, _, coordinate| coordinate * pairs.values()[k]);
            stop.potential -= 0.5 * coordinates.dot(&weighted);
            if let Some(of_misfit) = &stop.gradient {
                let gradient = of_misfit * weight + &self.prior_gradient + &self.tilt
                    - as_vector(product(pairs.duals(), &weighted));
                Error::check_finite("the gradient", gradient.as_slice())?;
                let direction = self.gaussian.apply_to(&gradient)?;
                stop.drift = Some(Drift { gradient, direction });
            }
        }
        Error::check_finite("the misfit", &[stop.potential])
    }
}
