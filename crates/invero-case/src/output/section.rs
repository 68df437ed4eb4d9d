//! The pictures and the table of a resistivity survey.

use invero_io::plot::{Map, Panel};
use invero_solvers::Vector;

use super::columns::Columns;
use super::common::extremes;
use super::scene::{Scene, Seen};
use crate::build::{Survey, bounding_box};
use crate::error::Result;
use crate::study::Inference;

/// The section has its full colour where the posterior deviation is below the first of these fractions of the prior's,
/// and is palest from the second on.
const FADING: [f64; 2] = [0.25, 0.7];
const PALEST: f64 = 0.12;

/// What the section's picture shows.
pub const LEGEND: &str = "The most probable resistivity; dots are electrodes. The colour fades where the data say little, \
    from where the posterior deviation is 25% of the prior's to where it is 70%. Regions that are held fixed are blank.";

/// The resistivity, faded where the data say little.
pub fn estimate(seen: &Seen<'_>, inference: &Inference, survey: &Survey, field: &[f64]) -> Result<Panel> {
    let strength =
        |ratio: f64| 1.0 - (1.0 - PALEST) * ((ratio - FADING[0]) / (FADING[1] - FADING[0])).clamp(0.0, 1.0);
    let strengths = match &inference.spread {
        Some(spread) => spread.deviation.component_div(&spread.prior_deviation).map(strength),
        None => Vector::from_element(field.len(), 1.0),
    };
    let [low, high] = extremes(inference.setup.nodes_of_interest(seen.part).into_iter().map(|k| field[k]));
    let electrodes = survey.profile.electrodes.iter().map(|&[x, y, _]| [x, y]);
    let map = seen.view.faded("Resistivity (Ω m)", field, strengths.as_slice())?;
    Ok(map.range(low, high).exponentiated().markers(electrodes).draw())
}

/// A value for each reading, at its middle and its median depth. Where readings share a place, the first in `order` is shown.
fn spots(scene: Scene<'_>, survey: &Survey, title: &str, values: &Vector, order: &[usize]) -> Map {
    let sites = &scene.setup.model.observed.sites;
    let [low, high] = bounding_box(&survey.profile.electrodes);
    let [deepest, _] = extremes(sites.iter().map(|site| site.position[1]));
    let [left, right] = extremes(sites.iter().map(|site| site.position[0]).chain([low[0], high[0]]));
    let margin = 0.01 * (right - left).max(-deepest);
    let spots = order.iter().map(|&k| ([sites[k].position[0], sites[k].position[1]], values[k]));
    Map::scatter(title, [left - margin, right + margin], [1.08 * deepest, 0.0], spots)
        .axes(&scene.label("x"), "− median depth (m)")
}

/// The picture of some apparent resistivities.
pub fn pseudosection(scene: Scene<'_>, survey: &Survey, title: &str, values: &Vector) -> Panel {
    let order: Vec<usize> = (0..values.len()).collect();
    spots(scene, survey, title, &values.abs().map(f64::ln), &order).exponentiated().draw()
}

/// The measured and the fitted apparent resistivities, and the `residuals`.
pub fn pseudosections(inference: &Inference, survey: &Survey, residuals: &Vector) -> [Panel; 3] {
    let mut order: Vec<usize> = (0..residuals.len()).collect();
    order.sort_by(|&a, &b| residuals[b].abs().total_cmp(&residuals[a].abs()));
    let map = |title: &str, values: &Vector| spots(inference.scene(), survey, title, values, &order);
    let [measured, fitted] =
        [inference.setup.problem().data(), inference.fitted()].map(|own| own.abs().map(f64::ln));
    let of_logs = |title: &str, logs: &Vector| {
        map(title, logs).range(measured.min(), measured.max()).exponentiated().draw()
    };
    let largest = residuals.amax().max(2.0);
    [
        of_logs("Measured apparent resistivity (Ω m)", &measured),
        of_logs("Fitted apparent resistivity (Ω m)", &fitted),
        map("Residuals / sigma", residuals).range(-largest, largest).draw(),
    ]
}

/// Adds the electrodes and the geometric factor of each reading to a table.
pub fn add_quadrupoles(table: &mut Columns, survey: &Survey) {
    for (k, name) in ["a", "b", "m", "n"].into_iter().enumerate() {
        table.number(name, survey.quadrupoles.iter().map(|own| own.numbers()[k] as f64));
    }
    table.number("k", survey.factors.iter().copied());
}
