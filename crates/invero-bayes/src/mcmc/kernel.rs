//! The proposals, and the odds of accepting them.
//!
//! All but the random walk are reversible for the Gaussian `N(μ, C)`, or a drift away from being so. Their odds
//! need only the potential `Ψ`: the negative logarithm of the posterior's density relative to that Gaussian.
//! With `x = m − μ`, the prior `N(m₀, R⁻¹)` and the Gaussian's eigenpairs, `Ψ = misfit + xᵀR(μ − m₀) − ½ Σ λ (vᵀRx)²`.
//! It stays finite as the mesh is refined, which is why the acceptance rate does.

use invero_solvers::dense::{as_block, as_vector, inner_products, product};
use invero_solvers::{Block, Error, Operator, Result, Vector, none_if_numerical};

use super::{Likelihood, Proposal, Sampler, Visit};

/// A likelihood at one parameter, with what the proposals from there need.
pub(super) struct Stop {
    pub parameter: Vector,
    pub visit: Box<dyn Visit>,
    /// `Ψ`.
    potential: f64,
    /// Only for MALA.
    drift: Option<Drift>,
}

/// The Langevin drift at one parameter.
struct Drift {
    /// `∇Ψ`.
    gradient: Vector,
    /// `C ∇Ψ`.
    direction: Vector,
}

/// Coefficients of the pCN proposal `m' = μ + ρ (m − μ) + β ξ`, with `ξ ~ N(0, C)` and the step `β`.
struct PcnCoefficients {
    /// `ρ = √(1 − β²)`.
    correlation: f64,
    /// `β / (1 + ρ)`. MALA subtracts `β · drift_scale · C ∇Ψ` from the proposal.
    drift_scale: f64,
}

impl PcnCoefficients {
    fn new(step: f64) -> Self {
        let correlation = (1.0 - step * step).max(0.0).sqrt();
        Self { correlation, drift_scale: step / (1.0 + correlation) }
    }
}

pub(super) struct Kernel<'a> {
    pub sampler: &'a Sampler<'a>,
    /// `R (μ − m₀)`, the gradient of the prior's cost at `μ`.
    prior_gradient: Vector,
    /// The gradient that is added to the surrogate's misfit, so that it has the exact one at `μ`.
    tilt: Vector,
    /// For the random walk, `R`.
    precision: Option<Block>,
}

impl<'a> Kernel<'a> {
    pub fn new(sampler: &'a Sampler<'a>) -> Result<Self> {
        let mean = sampler.gaussian.mean();
        let prior = sampler.gaussian.prior();
        let gradient = |likelihood: &dyn Likelihood| {
            none_if_numerical(likelihood.visit(mean, None).and_then(|visit| visit.gradient()))
                .map(Option::flatten)
        };
        // Far from the posterior, as the prior's mean may be, a tilt would do more harm than good.
        let cheap = sampler.surrogate.filter(|_| !sampler.gaussian.eigenpairs().values().is_empty());
        let tilt = match cheap.map(gradient).transpose()?.flatten() {
            Some(cheap) => gradient(sampler.likelihood)?.map(|exact| exact - cheap),
            None => None,
        };
        let precision = (sampler.proposal == Proposal::RandomWalk)
            .then(|| prior.precision(&Block::identity(mean.len(), mean.len())));
        Ok(Self {
            sampler,
            prior_gradient: as_vector(prior.precision(&as_block(mean - prior.mean()))?),
            tilt: tilt.unwrap_or_else(|| Vector::zeros(mean.len())),
            precision: precision.transpose()?,
        })
    }

    fn offset(&self, parameter: &Vector) -> Vector {
        parameter - self.sampler.gaussian.mean()
    }

    /// The misfit that guides the proposals.
    pub fn guiding_misfit(&self, stop: &Stop) -> f64 {
        stop.visit.misfit() + self.tilt.dot(&self.offset(&stop.parameter))
    }

    /// Evaluates the surrogate if there is one, and else the likelihood.
    pub fn stop(&self, parameter: Vector, near: Option<&Stop>) -> Result<Stop> {
        let Sampler { likelihood, gaussian, proposal, surrogate, .. } = self.sampler;
        let visit = surrogate.unwrap_or(*likelihood).visit(&parameter, near.map(|near| &*near.visit))?;
        let offset = as_block(self.offset(&parameter));
        let pairs = gaussian.eigenpairs();
        let mut potential = visit.misfit() + self.prior_gradient.dot(&offset) + self.tilt.dot(&offset);
        let mut drift = None;
        if let Some(precision) = &self.precision {
            // A symmetric proposal needs the density itself.
            potential += 0.5 * offset.dot(&product(precision, &offset));
        } else {
            // The Gaussian already holds the part `½ Σ λ (vᵀRx)²` of the misfit.
            let coordinates = inner_products(pairs.duals(), &offset);
            let weighted = coordinates.map_with_location(|k, _, coordinate| coordinate * pairs.values()[k]);
            potential -= 0.5 * coordinates.dot(&weighted);
            if *proposal == Proposal::Mala {
                let missing =
                    || Error::Invalid("Langevin proposals need a likelihood with a gradient".into());
                let gradient = visit.gradient()?.ok_or_else(missing)? + &self.prior_gradient + &self.tilt
                    - as_vector(product(pairs.duals(), &weighted));
                Error::check_finite("the gradient", gradient.as_slice())?;
                let direction = gaussian.apply_to(&gradient)?;
                drift = Some(Drift { gradient, direction });
            }
        }
        Error::check_finite("the misfit", &[potential])?;
        Ok(Stop { parameter, visit, potential, drift })
    }

    /// The move from `from` with the given `noise`, which has the covariance of the Gaussian or of the walk.
    pub fn propose(&self, from: &Stop, step: f64, noise: Vector) -> Vector {
        let mut proposed = noise * step;
        if self.precision.is_some() {
            return proposed + &from.parameter;
        }
        let PcnCoefficients { correlation, drift_scale } = PcnCoefficients::new(step);
        if let Some(drift) = &from.drift {
            proposed.axpy(-step * drift_scale, &drift.direction, 1.0);
        }
        proposed.axpy(correlation, &self.offset(&from.parameter), 1.0);
        proposed + self.sampler.gaussian.mean()
    }

    /// The logarithm of the Metropolis-Hastings ratio `π(to) q(from | to) / (π(from) q(to | from))`.
    pub fn log_odds(&self, from: &Stop, to: &Stop, step: f64) -> f64 {
        let PcnCoefficients { correlation, drift_scale } = PcnCoefficients::new(step);
        // `ln π(from) q(to | from)`, less the terms that are symmetric in the two.
        let log_flow = |from: &Stop, to: &Stop| {
            let drift_term = from.drift.as_ref().map_or(0.0, |Drift { gradient, direction }| {
                let noise = (self.offset(&to.parameter) - self.offset(&from.parameter) * correlation) / step;
                drift_scale * gradient.dot(&noise) + 0.5 * drift_scale * drift_scale * gradient.dot(direction)
            });
            -from.potential - drift_term
        };
        log_flow(to, from) - log_flow(from, to)
    }
}
