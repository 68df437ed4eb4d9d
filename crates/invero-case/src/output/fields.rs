//! The pictures of the field, its uncertainty, and the state.

use invero_io::plot::{Chart, Panel, Report, View};
use invero_mesh::Position;
use invero_solvers::dense::column;
use invero_solvers::{Block, Operator, Vector};

use super::common::{extremes, numbered};
use super::section;
use crate::analysis::posterior::Spread;
use crate::error::Result;
use crate::schema::ObservationKind;
use crate::study::Inference;

/// How many samples are shown, and how many eigenvectors.
const SAMPLES: usize = 3;
const EIGENVECTORS: usize = 2;

impl Inference {
    /// The state at the nodes of the output space.
    pub(super) fn state_at_nodes(&self) -> Result<Vector> {
        match self.setup.parameter_space() {
            Some(space) => Ok(space.interpolation_from(self.setup.state_space())?.apply_to(self.state())?),
            None => Ok(self.state().clone()),
        }
    }

    /// The positions of the point readings, or of the electrodes.
    fn sensors(&self) -> Vec<Position> {
        let geometry = &self.setup.geometry;
        match &geometry.survey {
            Some(survey) => survey.profile.electrodes.clone(),
            None if self.keys.observations.kind == ObservationKind::Points => {
                geometry.table.positions().collect()
            }
            None => Vec::new(),
        }
    }
}

/// The estimate of the field, if there is one, and the state.
pub fn estimate(view: &View, inference: &Inference) -> Result<Vec<Panel>> {
    if let Some((survey, field)) = inference.setup.geometry.survey.as_ref().zip(inference.field()) {
        return Ok(vec![section::estimate(view, inference, survey, field)?]);
    }
    let sensors = inference.sensors();
    let mut panels = Vec::new();
    if let Some(field) = inference.field() {
        panels = view.field(&format!("Estimate of {}", inference.label("m")), field, &sensors, None)?;
    }
    let is_state = inference.keys.observations.formula.is_none();
    let name = if inference.name_of("value") == "value" || !is_state {
        "u".to_owned()
    } else {
        inference.label("value")
    };
    let mut title =
        format!("Solution {name}{}", if inference.keys.time.is_some() { " at the end" } else { "" });
    let experiments = &inference.setup.geometry.vocabulary.experiments;
    if experiments.are_named() {
        let own: String =
            experiments.names[inference.setup.model.shown_experiment].chars().take(16).collect();
        title += &format!(" of {own}");
    }
    panels.extend(view.field(&title, inference.state_at_nodes()?.as_slice(), &sensors, None)?);
    Ok(panels)
}

pub fn show_uncertainty(
    report: &mut Report,
    view: &View,
    inference: &Inference,
    spread: &Spread,
) -> Result<()> {
    let sensors = inference.sensors();
    let Spread { prior_deviation: before, deviation: after, samples, .. } = spread;
    report.section("Uncertainty", "The standard deviation of m before and after the data, on one scale. At any point, the truth should be within two posterior deviations of the estimate 19 times in 20.");
    let shown = inference.setup.nodes_of_interest();
    let range = Some(extremes(shown.iter().flat_map(|&k| [before[k], after[k]])));
    report.pictures(
        [
            view.field("Prior deviation", before.as_slice(), &[], range)?,
            view.field("Posterior deviation", after.as_slice(), &sensors, range)?,
            view.field("Posterior over prior", after.component_div(before).as_slice(), &sensors, None)?,
        ]
        .concat(),
    );

    // One slice of each is enough to compare them.
    let nodes = after.len();
    let first = |name: &str, block: &Block, count: usize, range: Option<[f64; 2]>| -> Result<Vec<Panel>> {
        let panel = |k: usize| {
            Ok(view.field(&format!("{name} {}", k + 1), &column(block, k)[..nodes], &[], range)?.remove(0))
        };
        (0..block.ncols().min(count)).map(panel).collect()
    };
    if samples.ncols() > 0 {
        report.section("Samples", "Fields drawn from the posterior. The data and the prior allow each of them, so trust only what they share.");
        let values =
            (0..samples.ncols().min(SAMPLES)).flat_map(|j| shown.iter().map(move |&k| samples[(k, j)]));
        report.pictures(first("Sample", samples, SAMPLES, Some(extremes(values)))?);
    }
    let Some(pairs) = inference.posterior().map(|posterior| posterior.laplace.eigenpairs()) else {
        return Ok(());
    };
    report.section("What the data inform", "Along an eigenvector whose eigenvalue is above 1, the grey line, the data outweigh the prior. The spectrum should fall below that line, or end at the number of readings.");
    let spectrum = Chart::new("Spectrum", "number", "eigenvalue")
        .log_y()
        .level(1.0)
        .dots("", numbered(pairs.values().as_slice()));
    report.pictures([spectrum.draw()].into_iter().chain(first(
        "Eigenvector",
        pairs.vectors(),
        EIGENVECTORS,
        None,
    )?));
    Ok(())
}
