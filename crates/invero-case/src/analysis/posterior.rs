//! The `[posterior]` table: the Laplace approximation at the MAP point, and what is read off it.

use invero_adjoint::Evaluation;
use invero_bayes::{Laplace, Marginal, Spectrum, Variance, VarianceMethod};
use invero_io::saved::{Posterior, Unknowns};
use invero_optim::{Hessian, Linearization, Objective};
use invero_solvers::eigen::Rank;
use invero_solvers::{self as solvers, Block, DividedBlock, FnOperator, Vector, dense, random};

use super::timing::Seconds;
use crate::build::{Job, Setup, check_columns};
use crate::context::Event;
use crate::error::{Result, count, positive, refuse};
use crate::schema::{HessianKind, Keys, VarianceKind};

/// The most numbers that samples may take together.
pub const MOST_SAMPLE_VALUES: usize = 1 << 30;

/// The most probes of an estimate of the variance. They give a deviation to 0.1%.
const MOST_PROBES: usize = 500_000;

/// A Laplace approximation narrows a prior. For a constant that has none, a normal this many standard errors wide
/// stands in, centred at the estimate. It takes a ten-thousandth off the variance.
const STAND_IN: f64 = 100.0;

/// The evidence needs all eigenvalues above this, and gets up to this many.
const EVIDENCE_THRESHOLD: f64 = 0.01;
const EVIDENCE_RANK: usize = 2000;

/// How many samples are pictured, and how many eigenvectors are written with the fields.
const SAMPLES_SHOWN: usize = 3;
const EIGENVECTORS_SHOWN: usize = 10;

/// The most eigenpairs that are kept.
pub fn rank_limit(case: &Keys) -> usize {
    let least = if case.evidence.is_some() { EVIDENCE_RANK } else { 0 };
    case.posterior.rank.max(least).saturating_add(case.unknowns.len())
}

/// The least eigenvalue that is kept, if they are not kept by their number alone.
pub fn threshold(case: &Keys) -> Option<f64> {
    case.posterior.threshold.or(case.evidence.as_ref().map(|_| EVIDENCE_THRESHOLD))
}

/// The eigensolver's settings, once the keys of `[posterior]` have been checked.
pub fn spectrum(case: &Keys, parameters: usize) -> Result<Spectrum> {
    let keys = &case.posterior;
    count("posterior.rank", keys.rank, 1, usize::MAX)?;
    let rank = rank_limit(case);
    count("posterior.variance_probes", keys.variance_probes, 1, MOST_PROBES)?;
    count("posterior.samples", keys.samples, 0, MOST_SAMPLE_VALUES / parameters)?;
    count("sensitivity.samples", case.sensitivity.samples, 0, MOST_SAMPLE_VALUES / parameters)?;
    if case.uncertain_values().next().is_some() {
        check_columns(
            "sensitivity.samples",
            "the estimates for the samples",
            parameters,
            case.sensitivity.samples,
        )?;
    }
    if keys.variance == VarianceKind::Randomized {
        check_columns(
            "posterior.variance_probes",
            "the probes",
            parameters,
            3 * keys.variance_probes.min(parameters),
        )?;
    }
    if !case.unknowns.is_empty()
        && matches!(keys.variance, VarianceKind::Randomized | VarianceKind::Stochastic)
    {
        refuse!("posterior.variance" => "with [unknowns] it must be `automatic`, `exact` or `sampled`");
    }
    let mut spectrum = Spectrum::new(rank);
    spectrum.hessian = if keys.hessian == HessianKind::Full { Hessian::Full } else { Hessian::GaussNewton };
    spectrum.eigensolver.oversampling = keys.oversampling;
    spectrum.eigensolver.passes = count("posterior.passes", keys.passes, 1, usize::MAX)?;
    spectrum.eigensolver.seed = keys.seed;
    if let Some(threshold) = threshold(case) {
        spectrum.eigensolver.rank =
            Rank::Above { threshold: positive("posterior.threshold", threshold)?, most: rank };
    }
    Ok(spectrum)
}

pub struct Approximation {
    pub posterior: Posterior,
    /// The exact covariance of the constants' entries, if there are any.
    pub marginal: Option<Marginal>,
    /// Whether the full Hessian was asked for, and was indefinite.
    pub has_fallen_back: bool,
}

impl Approximation {
    /// The approximation at `point`. For constants alone, `dense` may be that point with its Hessian at hand.
    pub fn new(
        job: &Job<'_>,
        setup: &Setup,
        point: &Evaluation,
        dense: Option<&dyn Linearization>,
    ) -> Result<Self> {
        let mut spectrum = spectrum(job.keys, setup.start().len())?;
        let asked = spectrum.hessian;
        let mut marginal = None;
        if !setup.unknowns().is_empty() {
            let (found, used) = marginal_with_fallback(setup, point, dense, asked)?;
            marginal = Some(found);
            spectrum.hessian = used;
        }
        let unknowns =
            setup.with_priors(&marginal.as_ref().map_or(Vec::new(), |own| prior_moments(setup, point, own)));
        let (laplace, used) = match &marginal {
            Some(marginal) if unknowns.field.is_none() => {
                (of_constants(point, marginal, &unknowns)?, spectrum.hessian)
            }
            _ => Laplace::with_fallback(point, unknowns.prior()?, &spectrum)?,
        };
        Ok(Self {
            posterior: posterior(job.keys, unknowns, laplace),
            marginal,
            has_fallen_back: used != asked,
        })
    }

    /// That of a field alone, which has been computed already.
    pub fn of_field(keys: &Keys, setup: &Setup, laplace: Laplace) -> Self {
        Self {
            posterior: posterior(keys, setup.with_priors(&[]), laplace),
            marginal: None,
            has_fallen_back: false,
        }
    }
}

fn posterior(keys: &Keys, unknowns: Unknowns, laplace: Laplace) -> Posterior {
    let mut posterior = Posterior::new(unknowns, laplace);
    posterior.seed = keys.posterior.seed;
    posterior.samples_drawn = if keys.has_field() { keys.posterior.samples } else { 0 };
    posterior
}

/// The constants' marginal, and the Hessian that it took: Gauss-Newton's if the full one is indefinite.
fn marginal_with_fallback(
    setup: &Setup,
    point: &Evaluation,
    dense: Option<&dyn Linearization>,
    kind: Hessian,
) -> solvers::Result<(Marginal, Hessian)> {
    let riesz =
        FnOperator::new(point.parameter().len(), |gradients: &Block| point.problem().precondition(gradients));
    let exact = if setup.geometry.nodes() > 0 { point.preconditioner(usize::MAX)? } else { None };
    match Marginal::new(
        dense.unwrap_or(point),
        setup.unknowns().len(),
        kind,
        exact.as_deref().unwrap_or(&riesz),
    ) {
        Err(solvers::Error::NotPositiveDefinite { .. } | solvers::Error::Indefinite { .. })
            if kind == Hessian::Full =>
        {
            marginal_with_fallback(setup, point, dense, Hessian::GaussNewton)
        }
        marginal => Ok((marginal?, kind)),
    }
}

/// The mean and the deviation of the prior that the Laplace approximation narrows, for each constant's entry.
fn prior_moments(setup: &Setup, point: &Evaluation, marginal: &Marginal) -> Vec<[f64; 2]> {
    let entries = setup.entries(point.parameter());
    let moments = setup.unknowns().iter().enumerate().map(|(k, unknown)| {
        let wide = STAND_IN * marginal.covariance[(k, k)].sqrt();
        match unknown.sigma {
            // A prior that is wider still says nothing, and its eigenvalue would drown the others.
            Some(sigma) if sigma <= STAND_IN * wide => [unknown.guess, sigma],
            _ => [entries[k], wide],
        }
    });
    moments.collect()
}

/// The Laplace approximation of constants alone, whose covariance is the marginal's.
fn of_constants(point: &Evaluation, marginal: &Marginal, unknowns: &Unknowns) -> solvers::Result<Laplace> {
    // In units of the prior's deviations, the covariance has the eigenvalues 1/(1 + λ).
    let scales: Vec<f64> = unknowns.constants.iter().map(|constant| constant.prior_std).collect();
    let scaled = marginal.covariance.map_with_location(|i, j, entry| entry / scales[i] / scales[j]);
    let (variances, axes) = dense::symmetric_eigen(&scaled)?;
    let last = scales.len() - 1;
    let values =
        Vector::from_fn(scales.len(), |k, _| variances[last - k].max(1e-14 * variances[0]).recip() - 1.0);
    let vectors = Block::from_fn(scales.len(), scales.len(), |i, k| scales[i] * axes[(i, last - k)]);
    Laplace::from_parts(point.parameter().clone(), unknowns.prior()?, values, vectors)
}

/// The numbers of the summary that take solves with the prior, which the ranks may have to make together.
pub struct Information {
    pub log_determinant: Option<f64>,
    /// From the prior, if every unknown has one. What is gained over no prior at all has no measure.
    pub divergence: Option<f64>,
}

impl Information {
    pub fn new(setup: &Setup, laplace: &Laplace) -> Result<Self> {
        let has_prior = setup.unknowns().iter().all(|unknown| unknown.sigma.is_some());
        Ok(Self {
            log_determinant: laplace.log_determinant(),
            divergence: has_prior.then(|| laplace.divergence_from_prior()).transpose()?,
        })
    }
}

/// How much the field varies, before and after the data.
pub struct Spread {
    /// At the nodes. That of the prior leaves out any trend.
    pub prior_deviation: Vector,
    pub deviation: Vector,
    pub prior_trace: f64,
    pub trace: f64,
    pub is_exact: bool,
    /// A column for each sample of the whole parameter.
    pub samples: DividedBlock,
    /// The first few samples and eigenvectors, whole, for pictures and files.
    pub first_samples: Block,
    pub first_eigenvectors: Block,
}

impl Spread {
    pub fn new(job: &Job<'_>, posterior: &Posterior, nodes: usize, seconds: &mut Seconds) -> Result<Self> {
        job.context.tell(Event::Phase("variance"))?;
        let [before, after] = seconds.time("variance", || variances(job.keys, &posterior.laplace))?;
        let mut prior_variance = before.pointwise.rows(0, nodes).into_owned();
        let mut prior_trace = before.trace;
        let Unknowns { trend, constants, .. } = &posterior.unknowns;
        if let Some((fields, trend)) = posterior.unknowns.prior_of_fields().zip(trend.as_ref()) {
            let of_trend = trend.map_with_location(|_, k, shape| shape * constants[k].prior_std);
            prior_variance -= of_trend.component_mul(&of_trend).column_sum();
            prior_trace -= of_trend.dot(&fields.mass(&of_trend)?);
        }
        job.context.tell(Event::Phase("samples"))?;
        let samples = seconds
            .time("samples", || posterior.divided_samples(0..posterior.samples_drawn, job.context.team()))?;
        let first = |block: &DividedBlock, count: usize| block.columns(0..count.min(block.shape().1));
        Ok(Self {
            prior_deviation: prior_variance.map(|variance| variance.max(0.0).sqrt()),
            deviation: after.deviation().rows(0, nodes).into_owned(),
            prior_trace,
            trace: after.trace,
            is_exact: before.is_exact,
            first_samples: first(&samples, SAMPLES_SHOWN)?,
            first_eigenvectors: first(posterior.laplace.eigenpairs().divided_vectors(), EIGENVECTORS_SHOWN)?,
            samples,
        })
    }
}

/// The variances of the prior and the posterior.
fn variances(case: &Keys, laplace: &Laplace) -> solvers::Result<[Variance; 2]> {
    let probes = case.posterior.variance_probes;
    let seed = random::split(case.posterior.seed, 0);
    let method = match case.posterior.variance {
        VarianceKind::Automatic => return laplace.variances(probes, seed),
        VarianceKind::Sampled => return laplace.sampled_variances(probes, seed),
        VarianceKind::Exact => VarianceMethod::Exact,
        VarianceKind::Randomized => VarianceMethod::Randomized { rank: probes, seed },
        VarianceKind::Stochastic => VarianceMethod::Stochastic { probes, seed },
    };
    let before = Variance::of_prior(&**laplace.prior(), method)?;
    laplace.variance(&before).map(|after| [before, after])
}
