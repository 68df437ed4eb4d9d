//! The criteria in the few directions that any candidate informs.
//!
//! In the eigenvectors `V` of all candidates' Hessian the covariance so far is the identity, and sensor `s` adds
//! `Bₛ Bₛᵀ` to its inverse. With `Σ = (I + Σ wₛ Bₛ Bₛᵀ)⁻¹`, the D-criterion is `½ ln det Σ`, and the others are a
//! constant plus `tr(Tᵀ Σ T)`, where `T Tᵀ` is `Vᵀ M V` or the outer product of the goal's gradients.

use std::ops::Range;

use invero_adjoint::Evaluation;
use invero_optim::{Hessian, Linearization};
use invero_solvers::Variable::Parameter;
use invero_solvers::dense::{self, inner_products, product};
use invero_solvers::{Block, Error, Result};
use rayon::prelude::*;

use super::Criterion;
use crate::{Prior, Spectrum, Variance, VarianceMethod};

/// The probes for the trace of a prior that has no factor. It is only a constant of the criterion.
const TRACE_PROBES: usize = 64;

pub(super) struct Reduced {
    /// `B`, with a column per reading, sensor after sensor.
    features: Block,
    columns: Vec<Range<usize>>,
    /// `T`, and the criterion with no sensors; nothing for the D-criterion.
    target: Option<(Block, f64)>,
    pub truncation: f64,
}

impl Reduced {
    pub fn new(
        point: &Evaluation,
        readings: &[Vec<usize>],
        gaussian: &dyn Prior,
        criterion: Criterion<'_>,
        spectrum: &Spectrum,
    ) -> Result<Self> {
        let problem = point.problem();
        let size = point.parameter().len();
        Error::check_size("the Gaussian", size, gaussian.mean().len())?;
        if !problem.noise().is_independent() || !problem.noise().is_gaussian() {
            return Err(Error::Invalid(
                "placement needs noise that is additive, Gaussian and independent".into(),
            ));
        }
        let pairs =
            Spectrum { hessian: Hessian::GaussNewton, ..*spectrum }.compute(point, gaussian)?.gathered()?;
        let vectors = pairs.vectors();
        let rank = pairs.values().len();
        let seen = problem.forward().team().by_groups(problem.data().len(), rank, |columns| {
            problem.noise().whiten(&point.solution().tangent(Parameter, &dense::columns(vectors, columns))?)
        })?;
        let target = match criterion {
            Criterion::D => None,
            Criterion::A => {
                let (values, mixing) =
                    dense::symmetric_eigen(&inner_products(vectors, &gaussian.mass(vectors)?))?;
                let trace = match gaussian.log_determinant() {
                    Some(_) => gaussian.trace()?,
                    None => {
                        Variance::of_prior(
                            gaussian,
                            VarianceMethod::Stochastic { probes: TRACE_PROBES, seed: 0 },
                        )?
                        .trace
                    }
                };
                Some((mixing.map_with_location(|_, k, entry| entry * values[k].max(0.0).sqrt()), trace))
            }
            Criterion::Goal(goal) => {
                let gradients = goal.solve(point.parameter(), None)?.transposed_jacobian(Parameter, 0.0)?;
                Some((inner_products(vectors, &gradients), gradients.dot(&gaussian.covariance(&gradients)?)))
            }
        };
        let ranges =
            readings.iter().scan(0, |start, own| Some(std::mem::replace(start, *start + own.len())..*start));
        let is_cut = rank == spectrum.eigensolver.rank.most() && rank < size.min(seen.nrows());
        Ok(Self {
            features: seen.select_rows(&readings.concat()).transpose(),
            columns: ranges.collect(),
            target,
            truncation: pairs
                .values()
                .as_slice()
                .last()
                .filter(|_| is_cut)
                .map_or(0.0, |value| value.max(0.0)),
        })
    }

    /// The posterior when each sensor counts with its weight.
    pub fn with(&self, weights: &[f64]) -> Result<Informed<'_>> {
        let rank = self.features.nrows();
        let mut scaled = Vec::new();
        let mut count = 0;
        for (columns, weight) in self.columns.iter().zip(weights).filter(|entry| *entry.1 > 0.0) {
            let own = &self.features.as_slice()[columns.start * rank..columns.end * rank];
            scaled.extend(own.iter().map(|entry| entry * weight.sqrt()));
            count += columns.len();
        }
        let scaled = Block::from_vec(rank, count, scaled);
        let precision = product(&scaled, &scaled.transpose()) + Block::identity(rank, rank);
        let root = dense::cholesky("the posterior's precision", precision)?.1;
        let target = self.target.as_ref().map(|target| product(&root, &target.0));
        Ok(Informed { reduced: self, root, target })
    }
}

/// With `Σ = rootᵀ root`.
pub(super) struct Informed<'a> {
    reduced: &'a Reduced,
    root: Block,
    /// `root T`.
    target: Option<Block>,
}

impl Informed<'_> {
    pub fn value(&self) -> f64 {
        match self.target.as_ref().zip(self.reduced.target.as_ref()) {
            Some((after, (before, whole))) => whole - before.norm_squared() + after.norm_squared(),
            None => self.root.diagonal().map(f64::ln).sum(),
        }
    }

    /// A number for each sensor, from `root Bₛ` and `Tᵀ Σ Bₛ`.
    fn each(&self, number: impl Fn(Block, Option<Block>) -> f64 + Sync) -> Vec<f64> {
        let seen = product(&self.root, &self.reduced.features);
        let felt = self.target.as_ref().map(|target| inner_products(target, &seen));
        let own = |columns: &Range<usize>| {
            let part = |block: &Block| dense::columns(block, columns.clone());
            number(part(&seen), felt.as_ref().map(part))
        };
        self.reduced.columns.par_iter().map(own).collect()
    }

    /// How far the criterion falls if a sensor is added.
    pub fn gains(&self) -> Vec<f64> {
        self.each(|seen, felt| {
            let spread = seen.tr_mul(&seen) + Block::identity(seen.ncols(), seen.ncols());
            spread.cholesky().map_or(0.0, |factor| match felt {
                Some(felt) => factor.solve(&felt.tr_mul(&felt)).trace(),
                None => 0.5 * factor.ln_determinant(),
            })
        })
    }

    /// The derivative of the criterion in each weight.
    pub fn gradient(&self) -> Vec<f64> {
        self.each(|seen, felt| felt.map_or(-0.5 * seen.norm_squared(), |felt| -felt.norm_squared()))
    }
}
