//! `invero run` for a case with `[regularization]`: a weighted penalty in place of a prior.

use std::ops::ControlFlow;
use std::path::Path;
use std::time::Instant;

use invero::adjoint::{Inversion, Inverted, Penalty, TotalVariation, Trial, Weight};
use invero::io::plot::{Chart, Panel};
use invero::optim::{self, Bounds, Norm};
use invero::prelude::*;
use invero::solvers;
use serde_json::json;

use crate::archive::Archive;
use crate::case::{Case, PenaltyKind, RegularizationKeys, RuleKind};
use crate::deterministic::{self, Finding};
use crate::failure::{Context, Failure, Result, refuse};
use crate::formula::{Formula, Scope};
use crate::output::{self, rounded};
use crate::progress::Status;
use crate::run::checkpoint;
use crate::setup::Setup;

const TABLE: &str = "regularization";

/// The most singular vectors, unless that is given.
const RANK: usize = 100;

pub struct Plan {
    pub setup: Setup<Norm>,
    weight: Weight,
    variation: Option<TotalVariation>,
    bounds: Option<Bounds>,
}

pub fn prepare(case: &Case, keys: &RegularizationKeys) -> Result<Plan> {
    let (is_variation, is_truncated) =
        (keys.kind == PenaltyKind::TotalVariation, keys.kind == PenaltyKind::TruncatedSvd);
    let is_bounded = keys.lower_bound.is_some() || keys.upper_bound.is_some();
    let strays = [
        ("smoothing", keys.smoothing.is_some() && !is_variation),
        ("rank", keys.rank.is_some() && !is_truncated),
        ("length", keys.length.is_some() && keys.kind == PenaltyKind::L2),
        (if keys.lower_bound.is_some() { "lower_bound" } else { "upper_bound" }, is_bounded && is_truncated),
    ];
    if let Some((key, _)) = strays.iter().find(|stray| stray.1) {
        refuse!("{TABLE}.{key} does not go with this kind");
    } else if keys.rank == Some(0) {
        refuse!("{TABLE}.rank must be at least 1");
    }
    let is_h1 = keys.kind == PenaltyKind::H1
        || keys.length.is_some()
        || is_variation && case.model.parameter_degree > 0;
    let setup = deterministic::setup(
        case,
        TABLE,
        keys.start.as_ref().unwrap_or(&Formula::parse("0")?),
        is_h1,
        keys.length,
    )?;
    let positive = |key: &str, value: f64| {
        solvers::Error::check_positive(&format!("{TABLE}.{key}"), value).map(|()| value)
    };
    let weight = match (keys.weight, keys.rule, keys.noise_level) {
        (Some(weight), None, None) => Weight::Fixed(positive("weight", weight)?),
        (None, Some(RuleKind::LCurve), None) => Weight::LCurve,
        (None, None | Some(RuleKind::Morozov), level) => {
            Weight::Morozov(positive("noise_level", deterministic::noise_level(case, TABLE, level, &setup)?)?)
        }
        _ => refuse!("{TABLE} takes a `weight` or a `rule`, and `noise_level` only with Morozov's"),
    };

    let space = &setup.parameter_space;
    let variation = is_variation.then(|| {
        let variation =
            space.slopes().map(|(derivatives, weights)| TotalVariation::new(derivatives, weights))??;
        Result::<_>::Ok(keys.smoothing.into_iter().try_fold(variation, TotalVariation::smoothed)?)
    });
    let bound = |formula: &Option<Formula>, none: f64| -> Result<Vector> {
        let function =
            formula.as_ref().map(|formula| formula.function(Scope::Space, &setup.values)).transpose()?;
        Ok(space.interpolate(|x| function.as_ref().map_or(none, |function| function(x, 0.0))))
    };
    let bounds = is_bounded.then(|| {
        Result::<_>::Ok(Bounds::new(
            bound(&keys.lower_bound, f64::NEG_INFINITY)?,
            bound(&keys.upper_bound, f64::INFINITY)?,
        )?)
    });
    Ok(Plan {
        weight,
        variation: variation.transpose().within(TABLE)?,
        bounds: bounds.transpose().within(TABLE)?,
        setup,
    })
}

/// The weight and the iterate that an earlier run left. They are only a starting point, so any of the right size will do.
fn reached(path: &Path, size: usize) -> Result<(f64, Vector)> {
    Archive::read(path, "a checkpoint of a regularization", |archive| {
        let (weight, parameter) = (archive.number("weight")?, archive.vector("parameter")?);
        solvers::Error::check_size("its parameter", size, parameter.len())?;
        Ok((weight, parameter))
    })
}

fn charts(Inverted { trials, chosen, .. }: &Inverted, weight: Weight) -> Vec<Panel> {
    let draw = |chart: Chart, place: fn(&Trial) -> (f64, f64)| {
        chart.log_x().log_y().line("", trials.iter().map(place)).dots("chosen", [place(chosen)]).draw()
    };
    let mut discrepancy = Chart::new("Discrepancy", "weight", "discrepancy");
    if let Weight::Morozov(level) = weight {
        discrepancy = discrepancy.level(level);
    }
    let both = [
        draw(discrepancy, |trial| (trial.weight, trial.discrepancy)),
        draw(Chart::new("L-curve", "discrepancy", "size of the solution"), |trial| {
            (trial.discrepancy, trial.size)
        }),
    ];
    both.into_iter().filter(|_| trials.len() > 1).collect()
}

pub fn run(case: &Case, keys: &RegularizationKeys, out: &Path, resume: bool) -> Result<()> {
    let status = Status::new();
    status.phase("setting up");
    let Plan { setup, weight, variation, bounds } = prepare(case, keys)?;
    deterministic::prepare(out)?;
    status.say(setup.describe());
    let earlier =
        checkpoint::earlier(out, resume, &status).map(|path| reached(&path, setup.parameter_space.size()));
    let earlier = earlier.transpose().within("cannot resume")?;
    crate::ranks::meet()?;

    let penalty = match (&variation, keys.kind) {
        (Some(variation), _) => Penalty::TotalVariation(variation),
        (_, PenaltyKind::TruncatedSvd) => Penalty::TruncatedSvd { rank: keys.rank.unwrap_or(RANK) },
        _ => Penalty::Tikhonov,
    };
    let mut inversion = Inversion::new(penalty, weight);
    (inversion.newton.bounds, inversion.reached) =
        (bounds.as_ref(), earlier.as_ref().map(|(weight, parameter)| (*weight, parameter)));
    inversion.newton.tolerances.max_iterations = keys.max_iterations.unwrap_or(200);
    let (clock, mut last_weight) = (Instant::now(), 0.0);
    let found = inversion.solve_observed(&setup.problem, &mut |weight, progress, parameter| {
        status.iteration(progress);
        last_weight = weight;
        // The results may still fit where a checkpoint did not.
        _ = output::keep(
            &out.join(checkpoint::FILE),
            &[("weight", &[], &[weight]), ("parameter", &[parameter.len()], parameter.as_slice())],
        );
        ControlFlow::Continue(())
    });

    let (seconds, converged, solves) =
        (clock.elapsed().as_secs_f64(), found.is_ok(), setup.problem.forward().counts().solves());
    let (point, mut outcome, charts, mut summary) = match found {
        Ok(found) => {
            let (Trial { weight: chosen, discrepancy, .. }, count) = (found.chosen, found.trials.len());
            let outcome = format!(
                "the weight is {} and the discrepancy {}; weights tried: {count}",
                rounded(chosen),
                rounded(discrepancy)
            );
            let trials = found.trials.iter().map(|trial| json!({ "weight": trial.weight, "discrepancy": trial.discrepancy, "size": trial.size }));
            let summary = json!({ "termination": found.report.termination.to_string(), "weight": chosen, "trials": trials.collect::<Vec<_>>() });
            let charts = charts(&found, weight);
            (found.point, outcome, charts, summary)
        }
        Err(optim::Error::NotConverged { parameter, report }) => {
            let point = setup.problem.evaluate(&parameter, None)?;
            let outcome = format!(
                "{}; at the weight {} the discrepancy is {}",
                report.termination,
                rounded(last_weight),
                rounded(point.noise_norm()?)
            );
            (
                point,
                outcome,
                Vec::new(),
                json!({ "termination": report.termination.to_string(), "weight": last_weight }),
            )
        }
        Err(optim::Error::Solver(error)) => return Err(error).within(TABLE),
        Err(other) => return Err(Failure::unconverged(other)),
    };
    summary["pde_solves"] = solves.into();
    if let Some(held) = bounds.as_ref().map(|bounds| bounds.active(point.parameter())) {
        outcome += &format!("; m is on a bound at {held} of {} nodes", point.parameter().len());
        summary["on_bounds"] = held.into();
    }
    let method = "A penalty keeps the estimate from following the noise.";
    Finding { point, converged, outcome, method, charts, summary, seconds }.write(case, &setup, out, &status)
}
