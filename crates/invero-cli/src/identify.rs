//! `invero run` for a case with `[identification]`: a noise level in place of a prior.

use std::path::Path;
use std::time::Instant;

use invero::io::plot::{Chart, Report as Page, View};
use invero::io::{Vtu, write_table};
use invero::optim::{self, Fit, Irgnm, Norm, Observer, Report, Termination};
use invero::prelude::*;
use invero::rom::{ReducedParameter, ReducedTrustRegion};
use serde_json::{Value, json};

use crate::case::{Case, IdentificationKeys, IdentificationMethod, ModelKind, NormKind, ObservationKind};
use crate::failure::{Context, Failure, Result, refuse};
use crate::formula::Scope;
use crate::output::{self, FORMAT_VERSION, Writer, rounded, settings_table};
use crate::progress::Status;
use crate::run::checkpoint::{self, Recorder};
use crate::run::{files, report};
use crate::setup::Setup;

const FILES: [&str; 5] = ["parameter.csv", "fit.csv", "fields.vtu", "report.html", "summary.json"];

/// The lower bound of a coefficient, unless one is given, as a share of the least value of the start.
const DEFAULT_BOUND: f64 = 1e-3;

/// The problem, and the settings of its iteration.
pub fn prepare(case: &Case, keys: &IdentificationKeys) -> Result<(Setup<Norm>, Irgnm)> {
    if case.prior.is_some() {
        refuse!("identification takes the place of [prior]; give only one of them");
    }
    let setup = Setup::with(case, |space, values| {
        let start = keys.start.function(Scope::Space, values).within("identification.start")?;
        let (mut matrix, [low, high]) = (space.mass()?, space.mesh().bounds());
        let is_diffusion = [ModelKind::Diffusion, ModelKind::DiffusionCoefficient].contains(&case.model.kind);
        if keys.norm.map_or(is_diffusion && space.degree() > 0, |norm| norm == NormKind::H1) {
            let length = keys.length.unwrap_or((0..3).map(|k| high[k] - low[k]).fold(0.0, f64::max));
            if space.degree() == 0 || !(length > 0.0 && length.is_finite()) {
                refuse!(
                    "identification.norm: H1 needs a positive `length`, and a parameter of degree 1 or more"
                );
            }
            matrix = matrix.plus(length * length, &space.stiffness()?)?;
        }
        Norm::new(matrix, space.interpolate(|x| start(x, 0.0))).within("identification.start")
    })?;
    let Some(noise_level) = keys.noise_level.or_else(|| {
        (setup.has_stated_noise && case.observations.kind == ObservationKind::Points)
            .then(|| (setup.problem.data().len() as f64).sqrt())
    }) else {
        refuse!(
            "identification needs `noise_level`, the norm of the error in the data, or else point readings with a sigma"
        );
    };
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
    output::prepare(out, &[&FILES[..], &[checkpoint::FILE]].concat())?;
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

    status.phase("writing");
    let discrepancies: Vec<f64> = course.history.iter().map(|at| (2.0 * at.cost).sqrt()).collect();
    let common = json!({
        "format_version": FORMAT_VERSION, "converged": converged, "termination": course.termination.to_string(),
        "discrepancy": point.discrepancy(), "noise_level": irgnm.noise_level, "outer_iterations": steps, "history": discrepancies,
        "skipped_readings": setup.skipped, "seconds": { "setup": setup.elapsed.as_secs_f64(), "map": seconds, "total": setup.elapsed.as_secs_f64() + seconds },
        "settings": case.settings(),
    });
    common.as_object().into_iter().flatten().for_each(|(key, value)| summary[key] = value.clone());

    let (space, state) = (&setup.parameter_space, setup.state_at_nodes(point.solution())?);
    let (mut page, view) = (Page::new(&format!("Invero: {}", case.name)), View::new(space)?);
    if !converged {
        page.warning(&format!("{outcome}; this is the best iterate"));
    }
    page.table(
        &[],
        [
            ["Size".to_owned(), setup.describe()],
            ["Iteration".to_owned(), outcome.clone()],
            ["Time".to_owned(), format!("{} s", rounded(seconds))],
        ],
    );
    page.section("Estimate", "The iteration stops as soon as the data are fitted to within their noise. It gives no error bars; for those, use a [prior].");
    let course = Chart::new("Discrepancy", "step", "discrepancy")
        .log_y()
        .level(target)
        .line("", (0..).map(f64::from).zip(discrepancies));
    page.pictures(
        [
            view.field("Estimate of m", parameter.as_slice(), &setup.sensors(), None)?,
            view.field("Solution u", state.as_slice(), &[], None)?,
            vec![course.draw()],
        ]
        .concat(),
    );
    report::fit(&mut page, &view, case, &setup, point.solution().readings())?;
    settings_table(&mut page, &case.settings());

    let (mut vtu, page, axes) =
        (Vtu::new(space.mesh(), space.degree().max(1))?, page.html(), files::coordinates(space));
    for (name, values) in [("estimate", &parameter), ("state", &state)] {
        if space.degree() == 0 {
            vtu.cell_data(name, values.as_slice())
        } else {
            vtu.point_data(name, values.as_slice())
        }?;
    }
    let columns: Vec<_> = axes
        .iter()
        .map(|(name, own)| (*name, own.as_slice()))
        .chain([("estimate", parameter.as_slice())])
        .collect();
    let writers: [Writer<'_>; 5] = [
        Box::new(|out| write_table(out, &columns)),
        files::fit(case, &setup, point.solution().readings())?,
        Box::new(|out| vtu.write(out)),
        output::as_text(&page),
        output::as_json(&summary),
    ];
    output::commit(out, FILES.into_iter().zip(writers))?;
    if !converged {
        return Err(Failure::unconverged(format!(
            "{outcome}; the results in {} are those of the best iterate",
            out.display()
        )));
    }
    checkpoint::remove(out);
    status.say(format_args!("{outcome}\n{seconds:.2} s; results are in {}: open report.html", out.display()));
    Ok(())
}
