//! The outputs of a reduction, and of a prediction.

use std::fmt;
use std::path::Path;

use invero_io::array::write_npy;
use invero_io::plot::{Chart, Report};
use invero_solvers::Block;
use invero_solvers::dense::column;
use serde_json::{Value, json};

use super::common::{
    FORMAT_VERSION, as_json, as_text, facts_table, numbered, rounded, settings_table, without_nulls,
};
use crate::error::Result;
use crate::folder::{self, Writer};
use crate::reduction::{Forecasted, Reduction};

/// How many modes are shown.
const SHOWN: usize = 6;

impl Reduction {
    /// Whether the prediction replays the first trajectory.
    fn is_replay(&self) -> bool {
        self.keys
            .predict
            .as_ref()
            .is_some_and(|keys| keys.initial.is_none() && keys.inputs.is_none() && keys.parameters.is_none())
    }

    /// The content of `summary.json`.
    pub fn summary(&self) -> Value {
        let basis = self.basis();
        let [of_basis, of_model, total] = self.seconds;
        without_nulls(json!({
            "format_version": FORMAT_VERSION,
            "warnings": self.warnings(),
            "rows": self.mask.rows(),
            "masked_rows": self.masked_rows,
            "snapshots": self.snapshots,
            "rank": basis.rank(),
            "singular_values": basis.singular_values().as_slice(),
            "projection_error": basis.relative_error(),
            "regularization": self.weights,
            "eigenvalues": self.model().and_then(|saved| saved.model.eigenvalues(&saved.parameters).ok()),
            "training_error": self.training_error(),
            "training_errors": self.model().map(|_| self.training_errors()),
            "seconds": { "basis": of_basis, "model": of_model, "total": total },
            "settings": self.keys,
        }))
    }

    /// The text of `report.html`.
    pub fn report(&self) -> String {
        let mut report = Report::new(&format!("Invero: {}", self.name));
        self.warnings().iter().for_each(|warning| report.warning(warning));
        let mut facts = vec![
            (
                "Snapshots",
                format!(
                    "{} of {} rows, {} of them masked",
                    self.snapshots,
                    self.mask.rows(),
                    self.masked_rows
                ),
            ),
            ("Modes", self.basis().rank().to_string()),
            (
                "Time",
                format!(
                    "{} s for the basis and {} s for the model",
                    rounded(self.seconds[0]),
                    rounded(self.seconds[1])
                ),
            ),
        ];
        facts.extend(
            self.training_error().map(|error| ("Relative error of the worst replay", rounded(error))),
        );
        facts_table(&mut report, facts);
        self.show_basis(&mut report);
        self.show_coordinates(&mut report);
        settings_table(&mut report, &without_nulls(json!(self.keys)));
        report.html()
    }

    fn show_basis(&self, report: &mut Report) {
        let basis = self.basis();
        report.section("Basis", &format!("The faster the singular values fall, the fewer modes the snapshots need. These {} leave a relative error of {}.", basis.rank(), rounded(basis.relative_error())));
        let spectrum = Chart::new("Singular values", "number", "singular value")
            .log_y()
            .dots("", numbered(basis.singular_values().as_slice()));
        let modes = (0..basis.rank().min(SHOWN)).step_by(3).map(|first| {
            (first..basis.rank().min(first + 3)).fold(Chart::new("Modes", "row", "value"), |chart, k| {
                chart.line(&format!("mode {}", k + 1), numbered(&self.mask.restore(column(basis.modes(), k))))
            })
        });
        report.pictures([spectrum].into_iter().chain(modes).map(|chart| chart.draw()));
    }

    fn show_coordinates(&self, report: &mut Report) {
        let states = &self.states;
        let predicted = self.prediction().map(|predicted| (predicted, self.is_replay()));
        let (step, axis) = self.keys.snapshots.step.map_or((1.0, "snapshot"), |step| (step, "t"));
        let course = |block: &Block, k: usize| -> Vec<(f64, f64)> {
            (0..block.ncols()).map(|n| (n as f64 * step, block[(k, n)])).collect()
        };
        let mut charts = Vec::new();
        if let Some((predicted, true)) = predicted {
            let size = states.norm() / (states.ncols() as f64).sqrt();
            let errors = (0..predicted.ncols().min(states.ncols()))
                .map(|n| (n as f64 * step, (predicted.column(n) - states.column(n)).norm() / size));
            charts.push(
                Chart::new("Prediction error", axis, "relative error").log_y().line("", errors.skip(1)),
            );
        }
        for k in 0..self.basis().rank().min(3 - charts.len()) {
            let chart = Chart::new(&format!("Coordinate {}", k + 1), axis, "value")
                .line("snapshots", course(states, k));
            charts.push(
                predicted
                    .iter()
                    .fold(chart, |chart, (predicted, _)| chart.line("prediction", course(predicted, k))),
            );
        }
        match predicted {
        Some((_, true)) => report.section("Prediction", "The model is run from the first snapshot. Its error is measured in the basis, against the mean size of the snapshots, for as long as there are any."),
        Some(_) => report.section("Prediction", "The prediction has another start, inputs or parameters than the snapshots, so it has no error to show."),
        None => report.section("Coordinates", "The first trajectory in the basis. Add [model] and [predict] to the case for a prediction."),
    }
        report.pictures(charts.iter().map(Chart::draw));
    }

    /// Writes the results to `folder`, which is made if need be. They replace earlier ones only once all are complete.
    pub fn write(&self, folder: impl AsRef<Path>) -> Result<()> {
        let basis = self.basis();
        let modes = || (0..basis.rank()).flat_map(|k| self.mask.restore(column(basis.modes(), k)));
        let page = self.report();
        let summary = self.summary();
        let mut files: Vec<(&str, Writer<'_>)> =
            vec![(folder::BASIS, Box::new(|out| write_npy(out, &[self.mask.rows(), basis.rank()], modes())))];
        if let Some(model) = self.model() {
            files.push((folder::MODEL, Box::new(|out| model.write(out))));
            if let Some(predicted) = self.prediction() {
                files.push((folder::PREDICTION, Box::new(|out| model.write_prediction(out, predicted))));
            }
        }
        files.extend([(folder::REPORT, as_text(&page)), (folder::SUMMARY, as_json(&summary))]);
        let folder = self.outlet.folder(folder.as_ref());
        folder.replace(files, &folder.earlier_results(&summary["settings"]))
    }
}

impl fmt::Display for Reduction {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let basis = self.basis();
        write!(
            out,
            "{} modes reproduce them to a relative error of {:.2e}",
            basis.rank(),
            basis.relative_error()
        )?;
        self.training_error()
            .map_or(Ok(()), |error| write!(out, "\nthe model replays their coordinates to {error:.2e}"))
    }
}

impl Forecasted<'_> {
    /// Writes `prediction.npy` and `prediction.json` to `folder`, which is made if need be.
    pub fn write(&self, folder: impl AsRef<Path>) -> Result<()> {
        let summary = without_nulls(json!({
            "format_version": FORMAT_VERSION,
            "model": self.model.path.as_ref().map(|path| path.to_string_lossy()),
            "step": self.model.model.step(),
            "initial_error": self.initial_error(),
            "warnings": self.warnings(),
            "steps": self.coordinates().ncols() - 1,
            "settings": self.keys,
        }));
        let states: Writer<'_> = Box::new(|out| self.model.write_prediction(out, self.coordinates()));
        self.outlet
            .folder(folder.as_ref())
            .commit([(folder::PREDICTION, states), (folder::FORECAST, as_json(&summary))])
    }
}
