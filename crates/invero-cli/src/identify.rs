//! `invero run` for a case with `[identification]`: a noise level in place of a prior.

use std::path::Path;
use std::time::Instant;

use invero::io::plot::Chart;
use invero::optim::{self, Fit, Irgnm, Norm, Observer, Report, Termination};
use invero::prelude::*;
use invero::rom::{ReducedParameter, ReducedTrustRegion};
use serde_json::{Value, json};

use crate::case::{Case, IdentificationKeys, IdentificationMethod, ModelKind, NormKind};
use crate::deterministic::{self, Finding};
use crate::failure::{Context, Failure, Result, refuse};
use crate::output::rounded;
use crate::progress::Status;
use crate::run::checkpoint::Recorder;
use crate::setup::Setup;

/// The lower bound of a coefficient, unless one is given, as a share of the least value of the start.
const DEFAULT_BOUND: f64 = 1e-3;

/// The problem, and the settings of its iteration.
pub fn prepare(case: &Case, keys: &IdentificationKeys) -> Result<(Setup<Norm>, Irgnm)> {
    let is_diffusion = [ModelKind::Diffusion, ModelKind::DiffusionCoefficient].contains(&case.model.kind);
    let is_h1 =
        keys.norm.map_or(is_diffusion && case.model.parameter_degree > 0, |norm| norm == NormKind::H1);
    let setup = deterministic::setup(case, "identification", &keys.start, is_h1, keys.length)?;
    let noise_level = deterministic::noise_level(case, "identification", keys.noise_level, &setup)?;
    let is_coefficient =
        [ModelKind::ReactionCoefficient, ModelKind::DiffusionCoefficient].contains(&case.model.kind);
    let (mut irgnm, least) = (Irgnm::new(noise_level), setup.prior.mean().min());
    irgnm.lower_bound = keys.lower_bound.or(is_coefficient.then_some(DEFAULT_BOUND * least.max(0.0)));
    if case.model.kind == ModelKind::DiffusionCoefficient && !(least > 0.0 && irgnm.lower_bound > Some(0.0)) {
        refuse!("identification.start and lower_bound must be positive for a diffusion coefficient");
    }
    (irgnm.tau, irgnm.alpha) = (keys.tau.unwrap_or(irgnm.tau), keys.alpha);
    irgnm.max_iterations = keys.max_iterations.unwrap_or(irgnm.max_iterations);
    optim::Course::new(&irgnm, setup.prior.mean(), &mut |_, _| std::ops::ControlFlow::Continue(()))
        .within("identification")?;
    if keys.method == IdentificationMethod::ParameterState
        && (case.time.is_some() || case.model.parameter_degree > 1)
    {
        refuse!(
            "identification.method: the state can be reduced only in a steady case whose parameter has degree 0 or 1"
        );
    }
    if keys.method == IdentificationMethod::ParameterState && case.solver.kind.is_divided() {
        refuse!("identification.method: the state cannot be reduced with MUMPS or hypre");
    }
    Ok((setup, irgnm))
}

/// The parameter, the course, and what else the method tells.
fn iterate(
    method: IdentificationMethod,
    irgnm: Irgnm,
    setup: &Setup<Norm>,
    start: &Vector,
    observer: &mut Observer<'_>,
) -> Result<(Vector, Report, Value)> {
    let (problem, solves) = (&setup.problem, || setup.problem.forward().counts().solves());
    let outcome = match method {
        IdentificationMethod::Full => irgnm
            .solve_observed(problem, start, observer)
            .map(|found| (found.point.parameter().clone(), found.report, json!({ "full_solves": solves() }))),
        IdentificationMethod::Parameter => ReducedParameter::new(irgnm)
            .solve_observed(problem, start, observer)
            .map(|found| (found.parameter, found.report, json!({ "full_solves": solves(), "parameter_basis": found.parameter_basis }))),
        IdentificationMethod::ParameterState => {
            ReducedTrustRegion::new(irgnm).solve_observed(problem, &setup.pde, &setup.observation, start, observer).map(|found| {
                let (parameters, states) = found.model.dimensions();
                let counts = json!({
                    "full_solves": found.full_solves, "estimator_solves": found.estimator_solves, "parameter_basis": parameters, "state_basis": states,
                });
                (found.identified.parameter, found.identified.report, counts)
            })
        }
    };
    match outcome {
        Ok(found) => Ok(found),
        Err(optim::Error::NotConverged { parameter, report }) => Ok((parameter, report, json!({}))),
        Err(optim::Error::Solver(error)) => Err(error).within("identification.method"),
        Err(other) => Err(Failure::unconverged(other)),
    }
}

pub fn run(case: &Case, keys: &IdentificationKeys, out: &Path, resume: bool) -> Result<()> {
    let status = Status::new();
    status.phase("setting up");
    let (setup, mut irgnm) = prepare(case, keys)?;
    deterministic::prepare(out)?;
    status.say(setup.describe());

    let (mut recorder, start) = Recorder::new(out, resume, &setup, |point| point.misfit(), &status)?;
    irgnm.max_iterations = irgnm.max_iterations.saturating_sub(recorder.resumed());
    let clock = Instant::now();
    let (parameter, course, mut summary) =
        iterate(keys.method, irgnm, &setup, &start, &mut |at, parameter| recorder.record(at, parameter))?;
    let (seconds, course) = (clock.elapsed().as_secs_f64() - recorder.seconds, recorder.completed(course));
    let point = setup.problem.evaluate(&parameter, None)?;
    let (target, converged, steps) = (
        irgnm.tau * irgnm.noise_level,
        course.termination == Termination::Discrepancy,
        course.last().iterations,
    );
    let mut outcome = format!(
        "{}; after {steps} steps it is {}, and the target is {}",
        course.termination,
        rounded(point.discrepancy()),
        rounded(target)
    );

    let held = parameter
        .iter()
        .filter(|&&entry| irgnm.lower_bound.is_some_and(|bound| entry <= bound + 1e-6 * bound.abs()))
        .count();
    if course.termination == Termination::IterationLimit {
        outcome += "; the noise level may be too low to reach";
    }
    if !converged && held > 0 {
        outcome += &format!(
            "; m is at its lower bound at {held} of {} nodes, which may be the cause",
            parameter.len()
        );
    }

    let discrepancies: Vec<f64> = course.history.iter().map(|at| (2.0 * at.cost).sqrt()).collect();
    summary["termination"] = course.termination.to_string().into();
    (summary["noise_level"], summary["outer_iterations"]) = (irgnm.noise_level.into(), steps.into());
    summary["history"] = discrepancies.as_slice().into();
    let chart = Chart::new("Discrepancy", "step", "discrepancy")
        .log_y()
        .level(target)
        .line("", (0..).map(f64::from).zip(discrepancies));
    let method = "The iteration stops as soon as the data are fitted to within their noise.";
    Finding { point, converged, outcome, method, charts: vec![chart.draw()], summary, seconds }
        .write(case, &setup, out, &status)
}
