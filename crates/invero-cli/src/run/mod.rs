//! `invero run`.

pub mod chapter;
pub mod checkpoint;
mod estimate;
pub mod files;
mod mcmc;
mod placement;
mod prediction;
pub mod report;
mod sensitivity;
mod warnings;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use chapter::{Known, Plans, Written};
use checkpoint::Recorder;
use estimate::Estimate;
use invero::adjoint::{Counts, Evaluation};
use invero::optim::Globalization;
use invero::prelude::*;
use invero::solvers::eigen::Rank;
use invero::solvers::{self, random};
use serde::Serialize;

use crate::case::{Case, HessianKind, Method, VarianceKind};
use crate::failure::{Context, Failure, Result, refuse};
use crate::output;
use crate::posterior::MOST_SAMPLE_VALUES;
use crate::progress::Status;
use crate::setup::Setup;

/// The `[map]` and `[posterior]` tables, checked.
pub struct Settings {
    method: Method,
    newton: NewtonCg<'static>,
    lbfgs: Lbfgs,
    spectrum: Spectrum,
}

impl Settings {
    pub fn new(case: &Case) -> Result<Self> {
        let (map, posterior) = (&case.map, &case.posterior);
        if !(0.0..1.0).contains(&map.rel_tolerance) || !(0.0..f64::INFINITY).contains(&map.abs_tolerance) {
            refuse!(
                "map.rel_tolerance ({}) must be from 0 to below 1, and map.abs_tolerance ({}) at least 0",
                map.rel_tolerance,
                map.abs_tolerance
            );
        }
        let (mut newton, mut lbfgs) = (NewtonCg::default(), Lbfgs::default());
        for tolerances in [&mut newton.tolerances, &mut lbfgs.tolerances] {
            (tolerances.relative, tolerances.absolute) = (map.rel_tolerance, map.abs_tolerance);
            tolerances.max_iterations = map.max_iterations.unwrap_or(tolerances.max_iterations);
        }
        newton.gauss_newton_iterations = map.gauss_newton_iterations;
        if map.method == Method::TrustRegion {
            newton.globalization = Globalization::TrustRegion;
        }

        let counts = [
            ("rank", posterior.rank),
            ("passes", posterior.passes),
            ("variance_probes", posterior.variance_probes),
        ];
        if let Some((key, _)) = counts.iter().find(|count| count.1 == 0) {
            refuse!("posterior.{key} must be at least 1");
        }
        let mut spectrum = Spectrum::new(posterior.rank);
        spectrum.hessian =
            if posterior.hessian == HessianKind::Full { Hessian::Full } else { Hessian::GaussNewton };
        let solver = &mut spectrum.eigensolver;
        (solver.oversampling, solver.passes, solver.seed) =
            (posterior.oversampling, posterior.passes, posterior.seed);
        if let Some(threshold) = posterior.threshold {
            solvers::Error::check_positive("posterior.threshold", threshold)?;
            solver.rank = Rank::Above { threshold, most: posterior.rank };
        }
        Ok(Self { method: map.method, newton, lbfgs, spectrum })
    }
}

#[derive(Default, Serialize)]
pub struct Seconds {
    setup: f64,
    map: f64,
    eigenpairs: f64,
    variance: f64,
    samples: f64,
    #[serde(flatten)]
    further: BTreeMap<&'static str, f64>,
    total: f64,
}

impl Seconds {
    fn phases(&self) -> Vec<(&'static str, f64)> {
        [
            ("set-up", self.setup),
            ("estimate", self.map),
            ("eigenpairs", self.eigenpairs),
            ("variance", self.variance),
            ("samples", self.samples),
        ]
        .into_iter()
        .chain(self.further.clone())
        .collect()
    }
}

/// All that a run finds.
pub struct Inference {
    pub estimate: Estimate,
    pub posterior: Laplace,
    pub before: Variance,
    pub after: Variance,
    pub samples: Block,
    pub chapters: Vec<Written>,
    /// The work and the linear iterations that the posterior took.
    pub work: (Counts, usize),
    pub seconds: Seconds,
    pub warnings: Vec<String>,
}

fn timed<T>(seconds: &mut f64, work: impl FnOnce() -> T) -> T {
    let clock = Instant::now();
    let result = work();
    *seconds += clock.elapsed().as_secs_f64();
    result
}

pub fn run(case: &Case, out: &Path, resume: bool) -> Result<()> {
    if let Some(keys) = &case.regularization {
        return crate::regularize::run(case, keys, out, resume);
    }
    if let Some(keys) = &case.identification {
        return crate::identify::run(case, keys, out, resume);
    }
    let (status, settings) = (Status::new(), Settings::new(case)?);
    status.phase("setting up");
    let setup = Setup::new(case)?;
    if case.posterior.samples.max(case.sensitivity.samples)
        > MOST_SAMPLE_VALUES / setup.parameter_space.size()
    {
        refuse!(
            "posterior.samples and sensitivity.samples can be at most {} on this mesh",
            MOST_SAMPLE_VALUES / setup.parameter_space.size()
        );
    }
    let plans = Plans::new(case, &setup)?;
    output::prepare(out, &[&files::NAMES[..], &[checkpoint::FILE], &plans.files()].concat())?;
    status.say(setup.describe());
    let start = Recorder::new(out, resume, &setup, Evaluation::cost, &status)?;
    let mut inference = infer(case, &settings, &setup, start, &status)?;
    if inference.estimate.converged {
        let Inference { estimate: Estimate { point, .. }, posterior, warnings, .. } = &mut inference;
        let known = Known { case, setup: &setup, point, posterior, status: &status };
        inference.chapters = plans.carry_out(&known, out, resume, warnings)?;
    }
    inference.seconds.further =
        inference.chapters.iter().map(|(name, _, seconds)| (*name, *seconds)).collect();
    inference.seconds.total = inference.seconds.phases().iter().map(|phase| phase.1).sum();
    status.phase("writing");
    files::write(out, case, &setup, &inference)?;
    let Inference { estimate: Estimate { point, report, converged, .. }, posterior, seconds, .. } =
        &inference;
    if *converged {
        checkpoint::remove(out);
    }
    let informed = posterior.eigenpairs().values().iter().filter(|&&value| value > 1.0).count();
    status.say(report::course(report));
    status.say(format_args!(
        "cost {:.6} = misfit {:.6} + regularization {:.6}",
        point.cost(),
        point.misfit(),
        point.regularization()
    ));
    let remaining = 100.0 * inference.after.trace / inference.before.trace;
    status
        .say(format_args!("{informed} eigenvalues above 1; {remaining:.1}% of the prior's variance remains"));
    status.say(format_args!("{:.2} s; results are in {}: open report.html", seconds.total, out.display()));
    inference.warnings.iter().for_each(|warning| status.warn(warning));
    if !converged {
        return Err(Failure::unconverged(format!(
            "not converged, since {}; the results are those of the last iterate, from which --resume goes on",
            report.termination
        )));
    }
    inference
        .chapters
        .iter()
        .find_map(|written| written.1.fault())
        .map_or(Ok(()), |fault| Err(Failure::unconverged(fault)))
}

fn infer(
    case: &Case,
    settings: &Settings,
    setup: &Setup,
    start: (Recorder<'_>, Vector),
    status: &Status,
) -> Result<Inference> {
    let Setup { problem, prior, .. } = setup;
    let (mut seconds, mut warnings) =
        (Seconds { setup: setup.elapsed.as_secs_f64(), ..Seconds::default() }, Vec::new());

    // The Hessian of a linear problem is the same everywhere, so its eigenpairs can precondition the search.
    let early = problem.is_quadratic().then(|| {
        status.phase("eigenpairs");
        timed(&mut seconds.eigenpairs, || {
            Laplace::new(&problem.evaluate(prior.mean(), None)?, prior.clone(), &settings.spectrum)
        })
    });
    let early = early.transpose().within("solving the model")?;
    let estimate = estimate::estimate(
        settings,
        setup,
        early.as_ref().map(|posterior| posterior as &dyn Operator),
        start,
    )?;
    let point = &estimate.point;
    seconds.map = estimate.seconds;

    status.phase("eigenpairs");
    let posterior = match early {
        Some(posterior) => posterior.centred_at(point.parameter().clone())?,
        None => timed(&mut seconds.eigenpairs, || laplace(point, prior, settings.spectrum, &mut warnings))?,
    };

    status.phase("variance");
    let [before, after] = timed(&mut seconds.variance, || variances(case, &**prior, &posterior))?;
    warnings.extend(warnings::warnings(
        case,
        &posterior,
        &before,
        0.5 * point.noise_norm()?.powi(2),
        problem.data().len(),
    ));
    status.phase("samples");
    let samples = timed(&mut seconds.samples, || {
        crate::posterior::draw(&posterior, 0..case.posterior.samples, case.posterior.seed)
    })?;
    let work = (problem.forward().counts(), setup.solver.iterations());
    Ok(Inference {
        estimate,
        posterior,
        before,
        after,
        samples,
        chapters: Vec::new(),
        work,
        seconds,
        warnings,
    })
}

/// The variances of the prior and the posterior.
fn variances(case: &Case, prior: &dyn Prior, posterior: &Laplace) -> solvers::Result<[Variance; 2]> {
    let (probes, seed) = (case.posterior.variance_probes, random::split(case.posterior.seed, 0));
    let method = match case.posterior.variance {
        VarianceKind::Automatic if prior.log_determinant().is_some() => VarianceMethod::Exact,
        VarianceKind::Automatic | VarianceKind::Sampled => return posterior.sampled_variances(probes, seed),
        VarianceKind::Exact => VarianceMethod::Exact,
        VarianceKind::Randomized => VarianceMethod::Randomized { rank: probes, seed },
        VarianceKind::Stochastic => VarianceMethod::Stochastic { probes, seed },
    };
    let before = Variance::of_prior(prior, method)?;
    posterior.variance(&before).map(|after| [before, after])
}

/// The Laplace approximation, with the Gauss-Newton Hessian if the full one is not that of a minimum.
fn laplace(
    point: &Evaluation,
    prior: &Arc<FieldPrior>,
    mut spectrum: Spectrum,
    warnings: &mut Vec<String>,
) -> Result<Laplace> {
    match Laplace::new(point, prior.clone(), &spectrum) {
        Err(solvers::Error::NotPositiveDefinite { .. }) if spectrum.hessian == Hessian::Full => {
            warnings.push(
                "the full Hessian is not positive definite here, so the Gauss-Newton Hessian was used".into(),
            );
            spectrum.hessian = Hessian::GaussNewton;
            laplace(point, prior, spectrum, warnings)
        }
        posterior => Ok(posterior?),
    }
}
