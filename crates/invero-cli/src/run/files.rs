//! The files that a run leaves. `docs/outputs.md` describes them.

use std::path::Path;

use invero::io::{Vtu, write_labelled_table, write_table};
use invero::prelude::*;
use invero::solvers::dense::column;
use serde_json::{Value, json};

use super::{Estimate, Inference, report};
use crate::case::Case;
use crate::failure::Result;
use crate::output::{FORMAT_VERSION, Writer, as_json, as_text, commit};
use crate::posterior;
use crate::setup::Setup;

const EIGENVECTORS_WRITTEN: usize = 10;

pub const NAMES: [&str; 6] =
    ["parameter.csv", "fit.csv", "fields.vtu", "posterior.npz", "report.html", "summary.json"];

pub fn write(folder: &Path, case: &Case, setup: &Setup, inference: &Inference) -> Result<()> {
    if !crate::ranks::is_first() {
        return Ok(());
    }
    let (space, mesh) = (&setup.parameter_space, setup.parameter_space.mesh());
    let (before, after) = (inference.before.deviation(), inference.after.deviation());
    let fields = [
        ("map", inference.estimate.point.parameter().as_slice()),
        ("prior_std", before.as_slice()),
        ("posterior_std", after.as_slice()),
    ];
    let further: Vec<_> = inference.chapters.iter().flat_map(|written| written.1.fields()).collect();
    let fields: Vec<_> =
        fields.into_iter().chain(further.iter().map(|(name, values)| (name.as_str(), *values))).collect();
    let axes = coordinates(space);
    let columns: Vec<_> =
        axes.iter().map(|(name, own)| (*name, own.as_slice())).chain(fields.clone()).collect();

    let state = setup.state_at_nodes(inference.estimate.point.solution())?;
    let mut vtu = Vtu::new(mesh, space.degree())?;
    for (name, values) in fields.into_iter().chain([("state", state.as_slice())]) {
        vtu.point_data(name, values)?;
    }
    for (name, block, most) in [
        ("eigenvector", inference.posterior.eigenpairs().vectors(), EIGENVECTORS_WRITTEN),
        ("sample", &inference.samples, usize::MAX),
    ] {
        (0..block.ncols().min(most))
            .try_for_each(|k| vtu.point_data(&format!("{name}_{:02}", k + 1), column(block, k)))?;
    }

    let summary = summary(case, setup, inference)?;
    let (page, fitted) =
        (report::page(case, setup, inference, &state)?, inference.estimate.point.solution().readings());

    let writers: [Writer<'_>; 6] = [
        Box::new(|out| write_table(out, &columns)),
        fit(case, setup, fitted)?,
        Box::new(|out| vtu.write(out)),
        Box::new(|out| {
            posterior::write(
                out,
                space,
                &setup.prior,
                &inference.posterior,
                (case.posterior.samples, case.posterior.seed),
            )
        }),
        as_text(&page),
        as_json(&summary),
    ];
    commit(
        folder,
        inference
            .chapters
            .iter()
            .filter_map(|written| written.1.file())
            .chain(NAMES.into_iter().zip(writers)),
    )
}

fn summary(case: &Case, setup: &Setup, inference: &Inference) -> Result<Value> {
    let Inference { estimate: Estimate { point, report, converged, .. }, posterior, .. } = inference;
    let (counts, linear_iterations) = inference.work;
    let mut eigenvalues = posterior.eigenpairs().values().as_slice().to_vec();
    if case.posterior.threshold.is_none() {
        // Those past the rank of the Hessian are zero.
        eigenvalues.resize(case.posterior.rank.min(setup.parameter_space.size()), 0.0);
        eigenvalues.sort_by(|a, b| b.total_cmp(a));
    }
    let history: Vec<_> = report.history.iter().map(|at| json!({ "cost": at.cost, "gradient_norm": at.gradient_norm, "cg_iterations": at.cg_iterations })).collect();
    let mut summary = json!({
        "format_version": FORMAT_VERSION,
        "converged": converged,
        "termination": report.termination.to_string(),
        "warnings": inference.warnings,
        "cost": point.cost(),
        "misfit": point.misfit(),
        "regularization": point.regularization(),
        "prior_trace": inference.before.trace,
        "posterior_trace": inference.after.trace,
        "variance_is_exact": inference.before.is_exact,
        "information_gain": posterior.information_gain(),
        "log_determinant": posterior.log_determinant(),
        "divergence_from_prior": posterior.divergence_from_prior()?,
        "state_unknowns": setup.state_space.size(),
        "parameter_unknowns": setup.parameter_space.size(),
        "readings": setup.problem.data().len(),
        "skipped_readings": setup.skipped,
        "newton_iterations": report.last().iterations,
        "cg_iterations": report.last().cg_iterations,
        "pde_solves": counts.solves(),
        "factorizations": counts.factorizations,
        "linear_solver": if linear_iterations > 0 { "iterative" } else { "direct" },
        "linear_iterations": linear_iterations,
        "time_steps": counts.steps,
        "seconds": inference.seconds,
        "threads": rayon::current_num_threads(),
        "ranks": crate::ranks::team().size(),
        "eigenvalues": eigenvalues,
        "history": history,
    });
    inference.chapters.iter().for_each(|(name, chapter, _)| summary[name] = chapter.summary());
    summary["settings"] = case.settings();
    Ok(summary)
}

/// The columns that give the position of each node.
pub fn coordinates(space: &Space) -> Vec<(&'static str, Vec<f64>)> {
    (0..space.mesh().dimension())
        .map(|k| (["x", "y", "z"][k], space.nodes().iter().map(|node| node[k]).collect()))
        .collect()
}

/// Each reading beside its fitted value, and their difference in units of the noise.
pub fn fit<'a, R>(case: &Case, setup: &'a Setup<R>, fitted: &'a Vector) -> Result<Writer<'a>> {
    let residuals = -setup.problem.noise().residuals(fitted, setup.problem.data())?;
    let (sites, dimension) = (&setup.sites, setup.parameter_space.mesh().dimension());
    let mut places: Vec<(&str, Vec<f64>)> = (0..dimension)
        .map(|k| (["x", "y", "z"][k], sites.iter().map(|site| site.position[k]).collect()))
        .collect();
    places.extend(case.time.as_ref().map(|_| ("t", sites.iter().map(|site| site.time).collect())));
    Ok(Box::new(move |out| {
        let values = [
            ("value", setup.problem.data().as_slice()),
            ("fitted", fitted.as_slice()),
            ("residual", residuals.as_slice()),
        ];
        let columns: Vec<_> =
            places.iter().map(|(name, own)| (*name, own.as_slice())).chain(values).collect();
        let names: Vec<&str> = sites.iter().map(|site| site.name.as_str()).collect();
        let labels = names.iter().any(|name| !name.is_empty()).then_some(("name", names.as_slice()));
        write_labelled_table(out, labels.as_slice(), &columns)
    }))
}
