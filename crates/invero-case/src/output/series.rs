//! The readings of one sensor against time.

use std::collections::HashMap;

use invero_io::plot::{Chart, Panel};
use invero_solvers::Vector;

use super::common::{extremes, rounded};
use super::scene::Scene;
use super::text::suffix;
use crate::build::Site;

/// An axis is logarithmic if its values span more than this factor.
const DECADES: f64 = 30.0;

/// Whether the positive ones of some values span decades.
fn spans_decades(values: impl Iterator<Item = f64>) -> bool {
    let [low, high] = extremes(values.filter(|&value| value > 0.0));
    high > DECADES * low
}

/// Whether time is best drawn on a logarithmic axis: where the readings span decades, and crowd towards the start.
pub fn is_log_time(sites: &[Site]) -> bool {
    let [first, last] = extremes(sites.iter().map(|site| site.time).filter(|&time| time > 0.0));
    let early = sites.iter().filter(|site| site.time < 0.25 * last).count();
    spans_decades(sites.iter().map(|site| site.time)) || last > 10.0 * first && 5 * early > 2 * sites.len()
}

/// The readings of each quantity at each sensor in each experiment, in the order of their times.
pub fn by_sensor(sites: &[Site]) -> Vec<Vec<usize>> {
    let mut sensors: Vec<Vec<usize>> = Vec::new();
    let mut numbers = HashMap::new();
    for (k, site) in sites.iter().enumerate() {
        let number = *numbers
            .entry((site.experiment, site.quantity, site.position.map(f64::to_bits)))
            .or_insert(sensors.len());
        sensors.resize_with(sensors.len().max(number + 1), Vec::new);
        sensors[number].push(k);
    }
    sensors
        .iter_mut()
        .for_each(|readings| readings.sort_by(|&a, &b| sites[a].time.total_cmp(&sites[b].time)));
    sensors
}

fn title(scene: Scene<'_>, site: &Site) -> String {
    let coordinate = |(k, axis): (usize, &str)| {
        format!("{axis} = {}{}", rounded(site.position[k]), suffix(scene.unit(axis)))
    };
    let place = scene.axes().into_iter().enumerate().map(coordinate).collect::<Vec<_>>().join(", ");
    let experiments = &scene.setup.geometry.vocabulary.experiments;
    let [name, experiment] =
        [&site.name, &experiments.names[site.experiment]].map(|own| own.chars().take(24).collect::<String>());
    match (name.is_empty(), experiments.are_named()) {
        (true, false) => place,
        (false, false) => format!("{name}, {place}"),
        (true, true) => format!("{experiment}: {place}"),
        (false, true) => format!("{name} in {} {experiment}", experiments.key),
    }
}

/// The `readings` of one sensor: the `model`'s as a line, and any `data` as dots, each with its name.
pub fn draw(
    scene: Scene<'_>,
    readings: &[usize],
    data: Option<(&str, &Vector)>,
    model: (&str, &Vector),
    is_log_time: bool,
) -> Panel {
    let sites = &scene.setup.model.observed.sites;
    let first = &sites[readings[0]];
    let mut chart =
        Chart::new(&title(scene, first), &scene.label("t"), &scene.quantity_label(first.quantity));
    if is_log_time {
        chart = chart.log_x();
    }
    // A logarithmic axis would hide readings that are not positive, and stretch for a fit that is far too small.
    let shown = || readings.iter().copied().filter(|&k| !is_log_time || sites[k].time > 0.0);
    if let Some((_, data)) = data {
        let [least, _] = extremes(shown().map(|k| data[k]));
        if shown().all(|k| data[k] > 0.0 && model.1[k] > least / DECADES)
            && spans_decades(shown().map(|k| data[k]))
        {
            chart = chart.log_y();
        }
    }
    let series = |values: &Vector| shown().map(|k| (sites[k].time, values[k])).collect::<Vec<_>>();
    let chart = data.into_iter().fold(chart, |chart, (name, values)| chart.dots(name, series(values)));
    chart.line(model.0, series(model.1)).draw()
}
