//! `invero reduce` and `invero predict`.

mod keys;
mod learn;
mod report;
mod saved;
mod snapshots;

use std::path::Path;
use std::time::Instant;

use invero::io::array::{read_sparse, write_npy};
use invero::prelude::{Block, Operator};
use invero::rom::{Basis, Pod, PodMethod, StreamingPod, Truncation};
use invero::solvers::{FnOperator, SparseMatrix, dense};
use keys::{BasisKeys, Method};
pub use keys::{Case, PredictKeys};
use saved::Saved;
use serde_json::json;
use snapshots::{Mask, Snapshots, joined};

use crate::case::Source;
use crate::failure::{Context, Result, refuse};
use crate::output::{self, FORMAT_VERSION, Writer, rounded, without_nulls};
use crate::progress::Status;
use crate::ranks;

const FILES: [&str; 5] = ["basis.npy", "model.npz", "prediction.npy", "report.html", "summary.json"];

/// Above this many numbers, 4 GiB of them, the automatic method streams.
const MOST_IN_MEMORY: usize = 1 << 29;

/// The snapshots that are streamed at a time, and the further modes that are carried meanwhile.
const STREAM_WIDTH: usize = 64;

/// The modes that are streamed if no rank is given.
const STREAM_RANK: usize = 200;

/// A relative error above this earns a warning.
const POOR: f64 = 0.1;

/// The inner product on this rank's rows. The vectors are gathered a few at a time, since it couples them to the others'.
fn inner_product(path: &Path, snapshots: &Snapshots) -> Result<impl Operator + use<>> {
    let (whole, mask, own) =
        (read_sparse(path)?, &snapshots.mask, snapshots.mask.among(snapshots.own_rows()));
    if whole.shape() != (mask.rows, mask.rows) {
        refuse!("{} is {:?}, but the snapshots have {} rows", path.display(), whole.shape(), mask.rows);
    }
    let place = |row: usize| mask.kept.binary_search(&row).ok();
    let matrix = SparseMatrix::from_rows(own.len(), mask.kept.len(), |i, row| {
        row.extend(whole.row(own[i]).filter_map(|(j, value)| Some((place(j)?, value))));
    })?;
    Ok(FnOperator::new(own.len(), move |x: &Block| {
        let mut values = Vec::with_capacity(x.len());
        for first in (0..x.ncols()).step_by(STREAM_WIDTH) {
            let gathered =
                ranks::team().stack(dense::columns(x, first..x.ncols().min(first + STREAM_WIDTH)))?;
            values.extend_from_slice(matrix.apply(&gathered)?.as_slice());
        }
        Ok(Block::from_vec(x.nrows(), x.ncols(), values))
    }))
}

/// The basis, the snapshots' coordinates in it, and the seconds that were not spent on reading.
fn decompose(keys: &BasisKeys, folder: &Path, snapshots: &Snapshots) -> Result<(Basis, Block, f64)> {
    let mut pod = Pod::new(match (keys.rank, keys.energy, keys.error) {
        (Some(rank), None, None) => Truncation::Rank(rank),
        (None, Some(energy), None) => Truncation::Energy(energy),
        (None, None, Some(error)) => Truncation::Error(error),
        _ => refuse!("give one of `rank`, `energy` and `error`"),
    });
    let Mask { rows, kept } = &snapshots.mask;
    if keys.variables.is_some_and(|count| count == 0 || !rows.is_multiple_of(count)) {
        refuse!("`variables` must divide the {rows} rows of a snapshot");
    }
    let (count, own) = (keys.variables.unwrap_or(0), snapshots.mask.among(snapshots.own_rows()));
    let before = |row: usize| own.partition_point(|&other| other < row);
    let variables: Vec<usize> =
        (0..count).map(|k| before((k + 1) * rows / count) - before(k * rows / count)).collect();
    let matrix =
        keys.inner_product.as_ref().map(|path| inner_product(&folder.join(path), snapshots)).transpose()?;
    (pod.center, pod.variables, pod.inner_product) =
        (keys.center, &variables, matrix.as_ref().map(|matrix| matrix as &dyn Operator));
    pod.team = ranks::team();
    pod.method = match keys.method {
        Method::Accurate => PodMethod::Accurate,
        Method::Gram => PodMethod::Gram,
        Method::Randomized => PodMethod::Randomized { seed: keys.seed },
        Method::Automatic | Method::Streaming => PodMethod::Automatic,
    };

    let is_large = kept.len() * snapshots.lengths().iter().sum::<usize>() / pod.team.size() > MOST_IN_MEMORY;
    if keys.method != Method::Streaming && !(keys.method == Method::Automatic && is_large) {
        let (all, clock) = (joined(snapshots.blocks(usize::MAX))?, Instant::now());
        let basis = pod.compute(&all)?;
        let seconds = clock.elapsed().as_secs_f64();
        let states = basis.compress(&all)?;
        drop(all);
        return Ok((basis.gathered()?, states, seconds));
    }
    let (mut stream, mut seconds) =
        (StreamingPod::new(pod, keys.rank.unwrap_or(STREAM_RANK).saturating_add(STREAM_WIDTH))?, 0.0);
    for block in snapshots.blocks(STREAM_WIDTH) {
        let (block, clock) = (block?, Instant::now());
        stream.push(&block)?;
        seconds += clock.elapsed().as_secs_f64();
    }
    let basis = stream.finish()?;
    let states = joined(snapshots.blocks(STREAM_WIDTH).map(|block| Ok(basis.compress(&block?)?)))?;
    Ok((basis.gathered()?, states, seconds))
}

fn open(case: &Case, folder: &Path) -> Result<Snapshots> {
    match &case.model {
        Some(keys) => drop(learn::form(case, keys)?),
        None if case.predict.is_some() => refuse!("[predict] needs a [model]"),
        None => {}
    }
    let keys = &case.snapshots;
    Snapshots::open(folder, keys.file.paths(), keys.array.as_deref(), keys.transposed, None)
        .within("snapshots")
}

/// Builds the basis, the model and the prediction. With no folder to write to, it only checks that it can.
pub fn reduce(case: &Case, source: &Source<'_>, out: Option<&Path>) -> Result<()> {
    let folder = source.folder();
    let (status, snapshots) = (Status::new(), open(case, folder)?);
    out.map(|out| output::prepare(out, &FILES)).transpose()?;
    let (mask, count) = (&snapshots.mask, snapshots.lengths().iter().sum::<usize>());
    status.say(format_args!(
        "{count} snapshots of {} rows, {} of them masked",
        mask.rows,
        mask.rows - mask.kept.len()
    ));

    status.phase("basis");
    let (basis, states, basis_seconds) = decompose(&case.basis, folder, &snapshots).within("basis")?;
    if basis.rank() == 0 {
        refuse!(
            "the snapshots have no modes: they are all {}",
            if case.basis.center { "the same" } else { "zero" }
        );
    }
    status.say(format_args!(
        "{} modes reproduce them to a relative error of {:.2e}",
        basis.rank(),
        basis.relative_error()
    ));

    status.phase("model");
    let clock = Instant::now();
    let learnt = case
        .model
        .as_ref()
        .map(|keys| learn::learn(case, keys, folder, &snapshots, basis.clone(), &states))
        .transpose()
        .within("model")?;
    let model_seconds = clock.elapsed().as_secs_f64();
    let predicted = learnt
        .as_ref()
        .zip(case.predict.as_ref())
        .map(|((saved, _), keys)| saved.predict(keys, folder))
        .transpose()
        .within("predict")?;
    let is_replay = case
        .predict
        .as_ref()
        .is_some_and(|keys| keys.initial.is_none() && keys.inputs.is_none() && keys.parameters.is_none());
    let training_error = predicted.as_ref().filter(|_| is_replay).map(|predicted| {
        let shared = predicted.ncols().min(snapshots.lengths()[0]);
        (predicted.columns(0, shared) - states.columns(0, shared)).norm() / states.columns(0, shared).norm()
    });
    training_error
        .inspect(|error| status.say(format_args!("the model replays their coordinates to {error:.2e}")));
    let mut warnings: Vec<String> = basis.note().map(|note| note.to_string()).into_iter().collect();
    if basis.relative_error() > POOR {
        warnings.push(format!(
            "the rank is too low: the modes miss {:.0}% of the snapshots; raise basis.rank",
            100.0 * basis.relative_error()
        ));
    }
    if let Some(error) = training_error.filter(|&error| error > POOR) {
        warnings.push(format!("the model misses its own snapshots by {:.0}%; try other terms, more modes, or regularization = \"auto\"", 100.0 * error));
    }
    warnings.iter().for_each(|warning| status.warn(warning));
    let Some(out) = out else {
        status.say("the case is valid");
        return Ok(());
    };

    let summary = without_nulls(json!({
        "format_version": FORMAT_VERSION,
        "warnings": warnings,
        "rows": mask.rows,
        "masked_rows": mask.rows - mask.kept.len(),
        "snapshots": count,
        "rank": basis.rank(),
        "singular_values": basis.singular_values().as_slice(),
        "projection_error": basis.relative_error(),
        "regularization": learnt.as_ref().map(|learnt| &learnt.1),
        "eigenvalues": learnt.as_ref().and_then(|(saved, _)| saved.model.eigenvalues(&saved.parameters).ok()),
        "training_error": training_error,
        "seconds": { "basis": basis_seconds, "model": model_seconds, "total": basis_seconds + clock.elapsed().as_secs_f64() },
        "settings": case,
    }));
    let mut facts = vec![
        [
            "Snapshots".to_owned(),
            format!("{count} of {} rows, {} of them masked", mask.rows, mask.rows - mask.kept.len()),
        ],
        ["Modes".to_owned(), basis.rank().to_string()],
        [
            "Time".to_owned(),
            format!(
                "{} s for the basis and {} s for the model",
                rounded(basis_seconds),
                rounded(model_seconds)
            ),
        ],
    ];
    facts.extend(training_error.map(|error| ["Relative error of the replay".to_owned(), rounded(error)]));
    let (states, replay) =
        (dense::columns(&states, 0..snapshots.lengths()[0]), predicted.as_ref().map(|own| (own, is_replay)));
    let page = report::page(
        &source.name(),
        case,
        report::Reduction { basis: &basis, mask, states, predicted: replay, facts, warnings: &warnings },
    );
    let modes = || (0..basis.rank()).flat_map(|k| mask.restore(dense::column(basis.modes(), k)));
    let saved = learnt.as_ref().map(|learnt| &learnt.0);
    let writers: [Option<Writer<'_>>; 5] = [
        Some(Box::new(|out| write_npy(out, &[mask.rows, basis.rank()], modes()))),
        saved.map(|saved| -> Writer<'_> { Box::new(|out| saved.write(out)) }),
        saved.zip(predicted.as_ref()).map(|(saved, predicted)| -> Writer<'_> {
            Box::new(|out| saved.write_prediction(out, predicted))
        }),
        Some(output::as_text(&page)),
        Some(output::as_json(&summary)),
    ];
    output::commit(out, FILES.into_iter().zip(writers).filter_map(|(name, writer)| Some((name, writer?))))?;
    status.say(format_args!("results are in {}: open report.html", out.display()));
    Ok(())
}

pub fn predict(model: &Path, keys: &PredictKeys, out: &Path) -> Result<()> {
    let (status, saved) = (Status::new(), Saved::read(model)?);
    let files = ["prediction.npy", "prediction.json"];
    output::prepare(out, &files)?;
    let predicted = saved.predict(keys, Path::new(""))?;
    let steps = predicted.ncols() - 1;
    let summary = without_nulls(
        json!({ "format_version": FORMAT_VERSION, "model": model, "step": saved.model.step(), "steps": steps, "settings": keys }),
    );
    let writers: [Writer<'_>; 2] =
        [Box::new(|out| saved.write_prediction(out, &predicted)), output::as_json(&summary)];
    output::commit(out, files.into_iter().zip(writers))?;
    status.say(format_args!(
        "{steps} steps of {} modes; results are in {}",
        saved.basis.rank(),
        out.display()
    ));
    Ok(())
}
