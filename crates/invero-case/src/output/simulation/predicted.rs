//! The outputs of a parametric model's prediction. They are those of a simulation, under names that spare the model's own.

use std::fmt;
use std::path::Path;

use invero_io::array::write_npy;
use serde_json::{Value, json};

use super::frames::Frames;
use crate::error::Result;
use crate::folder::{self, Writer};
use crate::output::common::{FORMAT_VERSION, as_json, as_text, rounded, without_nulls};
use crate::parametric::ParametricPrediction;

impl ParametricPrediction {
    /// The content of `prediction.json`.
    pub fn summary(&self) -> Value {
        let simulation = &self.simulation;
        without_nulls(json!({
            "format_version": FORMAT_VERSION,
            "parameters": simulation.constants().collect::<Value>(),
            "error_estimate": self.error_estimate(),
            "step": simulation.record.interval,
            "rows": simulation.summary()["snapshots"]["rows"],
            "warnings": self.warnings(),
            "seconds": { "total": simulation.seconds },
        }))
    }

    /// The text of `prediction.html`.
    pub fn report(&self) -> Result<String> {
        self.simulation.page(Some(self.error_estimate()))
    }

    /// Writes `prediction.npy`, `.json`, `.html` and `.vtu` to `folder`, which is made if need be. In time it adds
    /// `prediction.pvd`, and with a table of readings `prediction.csv`.
    pub fn write(&self, folder: impl AsRef<Path>) -> Result<()> {
        let simulation = &self.simulation;
        let frames = Frames::new(simulation, folder::predicted_frame_name)?;
        let page = self.report()?;
        let summary = self.summary();
        let courses = &simulation.record.courses;
        let (rows, count) = courses[0].snapshots.shape();
        let shape = match (simulation.record.interval, courses.len()) {
            (None, experiments) => vec![rows, experiments],
            (Some(_), 1) => vec![rows, count],
            (Some(_), experiments) => vec![rows, count, experiments],
        };
        let states: Writer<'_> = Box::new(|out| {
            write_npy(out, &shape, courses.iter().flat_map(|own| own.snapshots.iter().copied()))
        });

        let mut files = frames.files(folder::PREDICTED_STATES, folder::PREDICTED_SERIES);
        files.extend(simulation.table().map(|table| (folder::PREDICTED_TABLE, table.into_writer())));
        files.extend([
            (folder::PREDICTION, states),
            (folder::PREDICTED_PAGE, as_text(&page)),
            (folder::FORECAST, as_json(&summary)),
        ]);
        simulation.outlet.folder(folder.as_ref()).commit(files)
    }
}

impl fmt::Display for ParametricPrediction {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let values: Vec<String> =
            self.simulation.constants().map(|(name, value)| format!("{name} = {}", rounded(value))).collect();
        write!(
            out,
            "at {}, the relative error is estimated at {:.1e}",
            values.join(", "),
            self.error_estimate()
        )
    }
}
