//! The page that `invero reduce` leaves.

use invero::io::plot::{Chart, Report};
use invero::prelude::Block;
use invero::rom::Basis;
use invero::solvers::dense::column;

use super::Case;
use super::snapshots::Mask;
use crate::output::{numbered, rounded, settings_table};

/// How many modes and coordinates are shown.
const SHOWN: usize = 6;

pub struct Reduction<'a> {
    pub basis: &'a Basis,
    pub mask: &'a Mask,
    /// The coordinates of the first trajectory.
    pub states: Block,
    /// The model's coordinates, and whether they replay that trajectory.
    pub predicted: Option<(&'a Block, bool)>,
    pub facts: Vec<[String; 2]>,
    pub warnings: &'a [String],
}

pub fn page(
    name: &str,
    case: &Case,
    Reduction { basis, mask, states, predicted, facts, warnings }: Reduction<'_>,
) -> String {
    let (mut report, values) = (Report::new(&format!("Invero: {name}")), basis.singular_values());
    warnings.iter().for_each(|warning| report.warning(warning));
    report.table(&[], facts);

    report.section("Basis", &format!("The faster the singular values fall, the fewer modes the snapshots need. These {} leave a relative error of {}.", basis.rank(), rounded(basis.relative_error())));
    let spectrum = Chart::new("Singular values", "number", "singular value")
        .log_y()
        .dots("", numbered(values.as_slice()));
    let modes = (0..basis.rank().min(SHOWN)).step_by(3).map(|first| {
        (first..basis.rank().min(first + 3)).fold(Chart::new("Modes", "row", "value"), |chart, k| {
            chart.line(&format!("mode {}", k + 1), numbered(&mask.restore(column(basis.modes(), k))))
        })
    });
    report.pictures([spectrum].into_iter().chain(modes).map(|chart| chart.draw()));

    let (step, axis) = case.snapshots.step.map_or((1.0, "snapshot"), |step| (step, "t"));
    let course = |block: &Block, k: usize| -> Vec<(f64, f64)> {
        (0..block.ncols()).map(|n| (n as f64 * step, block[(k, n)])).collect()
    };
    let mut charts = Vec::new();
    if let Some((predicted, true)) = predicted {
        let size = states.norm() / (states.ncols() as f64).sqrt();
        let errors = (0..predicted.ncols().min(states.ncols()))
            .map(|n| (n as f64 * step, (predicted.column(n) - states.column(n)).norm() / size));
        charts.push(Chart::new("Prediction error", axis, "relative error").log_y().line("", errors.skip(1)));
    }
    for k in 0..basis.rank().min(3 - charts.len()) {
        let chart =
            Chart::new(&format!("Coordinate {}", k + 1), axis, "value").line("snapshots", course(&states, k));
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
    settings_table(&mut report, case);
    report.html()
}
