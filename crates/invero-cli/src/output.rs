//! The files that a run leaves. `docs/outputs.md` describes them.

use std::io::Write;
use std::path::Path;

use invero::io::{self, Staged, Vtu, write_table};
use invero::prelude::*;
use invero::solvers::dense::column;
use serde_json::{Value, json};

use crate::case::Case;
use crate::failure::{Context, Result};
use crate::run::Inference;
use crate::setup::Setup;

/// The version of the files' layout.
pub const FORMAT_VERSION: u32 = 1;

const EIGENVECTORS_WRITTEN: usize = 10;

pub const FILES: [&str; 3] = ["parameter.csv", "fields.vtu", "summary.json"];

pub type Writer<'a> = Box<dyn Fn(&mut dyn Write) -> io::Result<()> + 'a>;

pub fn as_json(value: &Value) -> Writer<'_> {
    Box::new(move |out| Ok(writeln!(out, "{value:#}")?))
}

/// Writes all of the files, and only then replaces the earlier ones.
pub fn commit<'a>(folder: &Path, files: impl Iterator<Item = (&'a str, Writer<'a>)>) -> Result<()> {
    let staged = files.map(|(name, write)| Staged::new(&folder.join(name), write));
    Ok(staged.collect::<io::Result<Vec<_>>>()?.into_iter().try_for_each(Staged::commit)?)
}

/// Makes the folder, and finds out now rather than after the solve whether it can be written to.
pub fn prepare(folder: &Path, files: &[&str]) -> Result<()> {
    std::fs::create_dir_all(folder)
        .map_err(io::Error::from)
        .within(format_args!("cannot make the folder {}", folder.display()))?;
    files.iter().try_for_each(|name| {
        Staged::new(&folder.join(name), |_| Ok(())).map(drop).within("cannot write the results")
    })
}

pub fn write(folder: &Path, case: &Case, setup: &Setup, inference: &Inference) -> Result<()> {
    let (space, mesh) = (&setup.parameter_space, setup.parameter_space.mesh());
    let (before, after) = (inference.before.deviation(), inference.after.deviation());
    let fields = [
        ("map", inference.point.parameter().as_slice()),
        ("prior_std", before.as_slice()),
        ("posterior_std", after.as_slice()),
    ];
    let axes: Vec<Vec<f64>> =
        (0..mesh.dimension()).map(|axis| space.nodes().iter().map(|node| node[axis]).collect()).collect();
    let columns: Vec<_> =
        ["x", "y", "z"].into_iter().zip(axes.iter().map(Vec::as_slice)).chain(fields).collect();

    let state =
        Points::nodes(space).values(&setup.state_space)?.apply_to(inference.point.solution().state(0))?;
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
    let writers: [Writer<'_>; 3] =
        [Box::new(|out| write_table(out, &columns)), Box::new(|out| vtu.write(out)), as_json(&summary)];
    commit(folder, FILES.into_iter().zip(writers))
}

fn summary(case: &Case, setup: &Setup, inference: &Inference) -> Result<Value> {
    let Inference { point, report, posterior, .. } = inference;
    let counts = setup.problem.forward().counts();
    let mut eigenvalues = posterior.eigenpairs().values().as_slice().to_vec();
    if case.posterior.threshold.is_none() {
        // Those past the rank of the Hessian are zero.
        eigenvalues.resize(case.posterior.rank.min(setup.parameter_space.size()), 0.0);
        eigenvalues.sort_by(|a, b| b.total_cmp(a));
    }
    let history: Vec<_> = report.history.iter().map(|at| json!({ "cost": at.cost, "gradient_norm": at.gradient_norm, "cg_iterations": at.cg_iterations })).collect();
    Ok(json!({
        "format_version": FORMAT_VERSION,
        "converged": inference.converged,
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
        "linear_solver": if setup.solver.iterations() > 0 { "iterative" } else { "direct" },
        "linear_iterations": setup.solver.iterations(),
        "time_steps": counts.steps,
        "seconds": inference.seconds,
        "threads": rayon::current_num_threads(),
        "eigenvalues": eigenvalues,
        "history": history,
        "settings": without_nulls(json!(case)),
    }))
}

/// Leaves out the keys that the case did not set and that have no default.
pub fn without_nulls(value: Value) -> Value {
    let Value::Object(entries) = value else { return value };
    entries
        .into_iter()
        .filter(|entry| !entry.1.is_null())
        .map(|(key, value)| (key, without_nulls(value)))
        .collect()
}
