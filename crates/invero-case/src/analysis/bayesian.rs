//! The `[map]` table: the MAP point with its Laplace approximation, and the noise's sigma if that is left to the data.

use std::time::Instant;

use invero_adjoint::{Evaluation, Problem};
use invero_bayes::{Laplace, Marginal};
use invero_optim::{
    GeodesicLevenbergMarquardt, Globalization, Hessian, Lbfgs, LevenbergMarquardt, Linearization, NewtonCg,
    Objective, Progress, Report, Termination,
};
use invero_solvers::{Operator, Vector};

use super::coarse;
use super::constants::Constants;
use super::outcome::Reached;
use super::posterior::{self, Approximation};
use super::recorder::Recorder;
use super::timing::Seconds;
use crate::build::{Job, Setup, Unknown, check_columns};
use crate::context::Event;
use crate::error::{Error, Result, refuse};
use crate::schema::Method;

/// An estimate of sigma has settled when a further fit changes it by less than this fraction.
const SETTLED: f64 = 1e-3;

const MOST_FITS: usize = 40;

/// Sigma is not estimated below this fraction of its first value, where the residuals are rounding error.
const LEAST_SIGMA: f64 = 1e-10;

/// Above this eigenvalue, the cost has a valley so narrow that any bend of it slows the minimization.
const STIFF: f64 = 1e7;

/// Beyond this cost, its last digits are no finer than the ½ that a posterior deviation adds.
const MOST_COST: f64 = 1e12;

/// The data say nothing of a logarithm whose standard error is above this.
const ADRIFT: f64 = 10.0;

/// The relative tolerance of a rough estimate.
const ROUGH_TOLERANCE: f64 = 0.3;

/// The most directions that the preconditioner of Newton-CG remembers.
const MOST_MEMORY: usize = 200;

/// Constants alone are fitted so quickly that a checkpoint is written at most this often, in seconds.
const CHECKPOINT_INTERVAL: f64 = 2.0;

/// Where the estimate starts.
pub struct Start {
    pub parameter: Vector,
    /// That of the noise, if it is being estimated.
    pub sigma: Option<f64>,
    /// Whether the constants have been fitted before, so that no other starts need be tried.
    pub is_near: bool,
    /// The iterations of an earlier run, which count towards the limit.
    pub spent: usize,
    /// Whether the estimate is only for a first choice of the prior's scales, and need not be accurate.
    pub is_rough: bool,
}

pub struct Bayesian {
    pub point: Evaluation,
    pub report: Report,
    /// Why it has not converged, if it has not.
    pub shortfall: Option<String>,
    pub approximation: Approximation,
    /// That of the noise, if it was estimated.
    pub sigma: Option<f64>,
}

impl Bayesian {
    /// Whether the fit leaves more than half of the variance of the readings.
    pub fn is_unexplained(&self) -> bool {
        let data = self.point.problem().data();
        let left = (self.point.solution().readings() - data).norm_squared() / data.len() as f64;
        // Readings that scatter about one level are explained by that level.
        left > 0.5 * data.variance() && left > 0.1 * data.mean().powi(2)
    }

    /// Whether rounding hides a change of one posterior deviation: in the cost, or in the Hessian of the constants.
    fn is_beyond_precision(&self, setup: &Setup) -> bool {
        let entries = setup.entries(self.point.parameter());
        // The variance of a constant that is not determined is the least that rounding lets one tell from infinity.
        let is_hidden = |marginal: &Marginal| {
            (0..entries.len()).any(|k| {
                !marginal.is_determined[k]
                    && marginal.covariance[(k, k)].sqrt() < 0.1 * setup.unknowns()[k].scale(entries[k])
            })
        };
        self.point.cost() > MOST_COST || self.approximation.marginal.as_ref().is_some_and(is_hidden)
    }

    /// An unknown that has run off towards zero or infinity, because the model fits best where it says nothing.
    ///
    /// The cost is flat there, so the minimizer's own rule is met, but there is no minimum.
    fn runaway<'a>(&self, setup: &'a Setup) -> Option<&'a str> {
        let deviations = self.approximation.marginal.as_ref()?.deviations();
        let entries = setup.entries(self.point.parameter());
        let is_adrift = |(k, unknown): &(usize, &Unknown)| {
            unknown.is_log
                && unknown.sigma.is_none()
                && !unknown.bounds.contains(&entries[*k])
                && deviations[*k] > ADRIFT
        };
        let (_, unknown) = setup.unknowns().iter().enumerate().find(is_adrift)?;
        self.is_unexplained().then_some(&unknown.name)
    }
}

/// Checks the keys of `[map]` and `[posterior]`.
pub fn check(job: &Job<'_>, setup: &Setup) -> Result<()> {
    let keys = &job.keys.map;
    if !(0.0..1.0).contains(&keys.rel_tolerance) {
        return Err(Error::out_of_range("map.rel_tolerance", keys.rel_tolerance, "from 0 to below 1"));
    }
    if !(0.0..f64::INFINITY).contains(&keys.abs_tolerance) {
        return Err(Error::out_of_range("map.abs_tolerance", keys.abs_tolerance, "finite and at least 0"));
    }
    if setup.bounds().is_some() && keys.method.is_some_and(|method| method != Method::NewtonCg) {
        refuse!("map.method" => "unknowns with bounds need `newton-cg`");
    }
    let size = setup.start().len();
    let spectrum = posterior::spectrum(job.keys, size)?;
    let is_outer_product = spectrum.hessian == Hessian::GaussNewton;
    let most = if is_outer_product { size.min(setup.problem().data().len()) } else { size };
    let rank = posterior::threshold(job.keys).map_or(job.keys.posterior.rank.min(most), |_| 0);
    let rows = size.div_ceil(job.layout().team().size());
    // Samples are held twice while they are made.
    check_columns("posterior.samples", "the samples", rows, 2 * job.keys.posterior.samples)?;
    check_columns("posterior.rank", "the eigenvectors", rows, 3 * rank)
}

/// Finds the MAP point. If sigma is estimated, fits alternate with `σ² = ‖residuals‖² / (n − γ)`, for `n` readings and
/// `γ` effective parameters. For constants with no prior that is the usual estimate, and one more fit confirms it.
pub fn estimate(
    job: &Job<'_>,
    setup: &Setup,
    mut start: Start,
    recorder: &mut Recorder<'_>,
    seconds: &mut Seconds,
) -> Result<Bayesian> {
    recorder.interval = if job.keys.has_field() { 0.0 } else { CHECKPOINT_INTERVAL };
    let least_sigma = LEAST_SIGMA * setup.first_sigma(job.keys).unwrap_or(0.0);
    for fits in 1.. {
        recorder.sigma = start.sigma;
        let mut found = fit(job, setup, &start, recorder, seconds)?;
        if let Some(sigma) = start.sigma.filter(|_| found.shortfall.is_none()) {
            let laplace = &found.approximation.posterior.laplace;
            let freedom = setup.problem().data().len() as f64 - laplace.effective_parameters();
            let next = (sigma * found.point.noise_norm()? / freedom.sqrt()).max(least_sigma);
            let is_settled = (next / sigma - 1.0).abs() <= SETTLED;
            if freedom < 0.5 || !is_settled && fits == MOST_FITS {
                found.shortfall = Some(
                    "the model can follow every reading, so that the residuals do not tell the noise; give observations.sigma".into(),
                );
            } else if !is_settled {
                start = Start {
                    parameter: found.point.parameter().clone(),
                    sigma: Some(next),
                    is_near: true,
                    spent: 0,
                    is_rough: start.is_rough,
                };
                continue;
            }
        }
        if found.shortfall.is_none() && found.is_beyond_precision(setup) {
            found.shortfall = Some(Termination::Unresolved.to_string());
        }
        let largest =
            found.approximation.posterior.laplace.eigenpairs().values().iter().copied().fold(0.0, f64::max);
        if found.report.termination == Termination::IterationLimit && job.keys.has_field() && largest > STIFF
        {
            found.shortfall = Some(format!(
                "{}: the readings are up to {:.0e} times as exact as the prior, which keeps the steps of a nonlinear model short \
                 (does sigma include the model's own error?)",
                found.report.termination,
                largest.sqrt()
            ));
        }
        if let Some(name) = found.runaway(setup) {
            found.shortfall = Some(format!(
                "no value of {name} was found with which the model follows the readings (do they and the sources have the right signs?)"
            ));
        }
        if found.shortfall.is_some() {
            recorder.write_last(found.point.parameter());
        }
        return Ok(found);
    }
    unreachable!("the last fit returns")
}

/// The MAP point and the Laplace approximation for one sigma.
fn fit(
    job: &Job<'_>,
    setup: &Setup,
    start: &Start,
    recorder: &mut Recorder<'_>,
    seconds: &mut Seconds,
) -> Result<Bayesian> {
    let keys = job.keys;
    let mut problem = setup.problem_with(keys, start.sigma, &start.parameter)?;
    let mut parameter = start.parameter.clone();
    let finished = |reached: Reached<Evaluation>, approximation, recorder: &mut Recorder<'_>| Bayesian {
        shortfall: (!reached.converged).then(|| reached.report.termination.to_string()),
        report: recorder.finish(reached.report),
        point: reached.point,
        approximation,
        sigma: start.sigma,
    };

    // The constants go first: by themselves, or to give a minimization of the field its start.
    let are_all = keys.map.method.is_none();
    if !setup.unknowns().is_empty() && (are_all || !start.is_near) {
        job.context.tell(Event::Phase("constants"))?;
        let usual = LevenbergMarquardt::default().max_iterations;
        let iterations = if are_all {
            keys.map.max_iterations.unwrap_or(usual).saturating_sub(start.spent)
        } else {
            usual
        };
        let constants = Constants::new(job, setup, &problem, &parameter)?;
        let reached = timed(recorder, seconds, |recorder| {
            let mut watcher = |at: &Progress, parameter: &Vector| {
                if are_all {
                    recorder.record(at, parameter)
                } else {
                    job.context.observe(Event::Iteration(*at))
                }
            };
            if start.is_near {
                constants.fit_nearby(iterations, &mut watcher)
            } else {
                constants.fit(iterations, &mut watcher)
            }
        })?;
        if are_all {
            let Reached { point, report, converged } = reached;
            let approximation =
                seconds.time("eigenpairs", || Approximation::new(job, setup, point.whole(), Some(&point)))?;
            return Ok(finished(
                Reached { point: point.into_whole(), report, converged },
                approximation,
                recorder,
            ));
        }
        parameter = reached.point.whole().parameter().clone();
        problem = setup.problem_with(keys, start.sigma, &parameter)?;
    }

    // The Hessian of a linear problem is the same everywhere, so its eigenpairs can precondition the search.
    let mut early = None;
    if let Some(prior) = setup.prior().filter(|_| problem.is_quadratic() && setup.unknowns().is_empty()) {
        job.context.tell(Event::Phase("eigenpairs"))?;
        let spectrum = posterior::spectrum(keys, parameter.len())?;
        let laplace = seconds
            .time("eigenpairs", || Laplace::new(&problem.evaluate(setup.start(), None)?, prior, &spectrum));
        early = Some(laplace?);
    }
    let preconditioner = early.as_ref().map(|laplace| laplace as &dyn Operator);
    let reached = timed(recorder, seconds, |recorder| {
        minimize(job, setup, &problem, &parameter, preconditioner, start, recorder)
    })?;
    job.context.tell(Event::Phase("eigenpairs"))?;
    let approximation = match early {
        Some(laplace) => {
            Approximation::of_field(keys, setup, laplace.centred_at(reached.point.parameter().clone())?)
        }
        None => seconds.time("eigenpairs", || Approximation::new(job, setup, &reached.point, None))?,
    };
    Ok(finished(reached, approximation, recorder))
}

/// Counts the time of a minimization, without that for writing checkpoints.
pub fn timed<'a, T>(
    recorder: &mut Recorder<'a>,
    seconds: &mut Seconds,
    work: impl FnOnce(&mut Recorder<'a>) -> T,
) -> T {
    let clock = Instant::now();
    let before = recorder.seconds;
    let result = work(recorder);
    seconds.add("map", clock.elapsed().as_secs_f64() - (recorder.seconds - before));
    result
}

/// Minimizes by the method that the case names.
fn minimize(
    job: &Job<'_>,
    setup: &Setup,
    problem: &Problem,
    parameter: &Vector,
    preconditioner: Option<&dyn Operator>,
    start: &Start,
    recorder: &mut Recorder<'_>,
) -> Result<Reached<Evaluation>> {
    let keys = &job.keys.map;
    let tolerance = if start.is_rough { keys.rel_tolerance.max(ROUGH_TOLERANCE) } else { keys.rel_tolerance };
    let mut newton = NewtonCg::default();
    newton.preconditioner = preconditioner;
    newton.bounds = setup.bounds();
    // A high rank says that the data inform many directions. Its eigenvectors will take more memory than these do.
    newton.memory = newton.memory.max(job.keys.posterior.rank.min(parameter.len()) / 5 * 4).min(MOST_MEMORY);
    newton.gauss_newton_iterations =
        keys.gauss_newton_iterations.saturating_sub(recorder.earlier_iterations());
    if keys.method == Some(Method::TrustRegion) {
        newton.globalization = Globalization::TrustRegion;
    }
    let mut lbfgs = Lbfgs::default();
    for tolerances in [&mut newton.tolerances, &mut lbfgs.tolerances] {
        tolerances.relative = tolerance;
        tolerances.absolute = keys.abs_tolerance;
        tolerances.first_gradient = recorder.first_gradient();
        tolerances.max_iterations =
            keys.max_iterations.unwrap_or(tolerances.max_iterations).saturating_sub(start.spent);
    }
    let is_afresh = !start.is_near && recorder.earlier_iterations() == 0;
    let mut coarse = is_afresh.then(|| coarse::for_early_steps(job, setup, problem)).flatten();
    let early = coarse.clone();
    let mut observer = |progress: &Progress, parameter: &Vector| {
        // The coarse model has done its work when the first iterate is shown, and its memory is wanted.
        recorder.coarse_solves += coarse.take().map_or(0, |done| done.forward().counts().solves());
        recorder.record(progress, parameter)
    };
    let outcome = match keys.method {
        Some(Method::Lbfgs) => lbfgs.minimize_observed(problem, parameter, &mut observer),
        Some(Method::LevenbergMarquardt) => {
            let mut method = GeodesicLevenbergMarquardt::default();
            method.tolerance = tolerance;
            method.max_iterations = newton.tolerances.max_iterations;
            method.minimize_observed(problem, parameter, &mut observer)
        }
        _ => match early {
            Some(early) => newton.minimize_two_level(problem, early, parameter, &mut observer),
            None => newton.minimize_observed(problem, parameter, &mut observer),
        },
    };
    Reached::of(problem, outcome)
}
