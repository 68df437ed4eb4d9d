//! The readings beside their fit, in the report and in `fit.csv`.

use std::collections::HashMap;

use invero_io::plot::{Chart, Panel, Report, View};
use invero_io::write_labelled_table;
use invero_solvers::Vector;

use super::common::{extremes, numbered, rounded};
use super::section;
use super::text::suffix;
use crate::build::Site;
use crate::error::Result;
use crate::folder::Writer;
use crate::study::Inference;

/// How many of the worst readings are listed.
const WORST: usize = 5;

/// The most sensors that get a picture of their own.
const MOST_SENSORS: usize = 60;

/// An axis is logarithmic if its values span more than this factor.
const DECADES: f64 = 30.0;

/// Each reading less its fit, in units of the noise.
fn residuals(inference: &Inference) -> Result<Vector> {
    let problem = inference.estimate.point().problem();
    Ok(-problem.noise().residuals(inference.fitted(), problem.data())?)
}

/// `fit.csv`.
pub fn table(inference: &Inference) -> Result<Writer<'_>> {
    let residuals = residuals(inference)?;
    if let Some(survey) = &inference.setup.geometry.survey {
        return Ok(section::table(inference, survey, residuals));
    }
    let sites = &inference.setup.model.observed.sites;
    let column = |entry: &dyn Fn(&Site) -> f64| sites.iter().map(entry).collect::<Vec<f64>>();
    let mut places: Vec<_> = inference
        .axes()
        .into_iter()
        .enumerate()
        .map(|(k, axis)| (axis, column(&|site| site.position[k])))
        .collect();
    places.extend(inference.keys.time.as_ref().map(|_| ("t", column(&|site| site.time))));
    Ok(Box::new(move |out| {
        let values = [
            ("value", inference.setup.problem().data().as_slice()),
            ("fitted", inference.fitted().as_slice()),
            ("residual", residuals.as_slice()),
        ];
        let columns: Vec<_> =
            places.iter().map(|(name, own)| (*name, own.as_slice())).chain(values).collect();
        let names: Vec<&str> = sites.iter().map(|site| site.name.as_str()).collect();
        let experiments = &inference.setup.geometry.vocabulary.experiments;
        let own: Vec<&str> = sites.iter().map(|site| experiments.names[site.experiment].as_str()).collect();
        let mut labels = vec![(experiments.key.as_str(), own.as_slice()), ("name", names.as_slice())];
        labels.retain(|column| column.1.iter().any(|cell| !cell.is_empty()));
        write_labelled_table(out, &labels, &columns)
    }))
}

/// Whether the positive ones of some values span decades.
fn spans_decades(values: impl Iterator<Item = f64>) -> bool {
    let [low, high] = extremes(values.filter(|&value| value > 0.0));
    high > DECADES * low
}

/// The readings of each sensor in each experiment, in the order of their times.
fn by_sensor(sites: &[Site]) -> Vec<Vec<usize>> {
    let mut sensors: Vec<Vec<usize>> = Vec::new();
    let mut numbers = HashMap::new();
    for (k, site) in sites.iter().enumerate() {
        let number =
            *numbers.entry((site.experiment, site.position.map(f64::to_bits))).or_insert(sensors.len());
        sensors.resize_with(sensors.len().max(number + 1), Vec::new);
        sensors[number].push(k);
    }
    sensors
        .iter_mut()
        .for_each(|readings| readings.sort_by(|&a, &b| sites[a].time.total_cmp(&sites[b].time)));
    sensors
}

/// The readings and the fit of one sensor against time.
fn time_series(inference: &Inference, readings: &[usize], is_log_time: bool) -> Panel {
    let sites = &inference.setup.model.observed.sites;
    let data = inference.setup.problem().data();
    let first = &sites[readings[0]];
    let coordinate = |(k, axis): (usize, &str)| {
        format!("{axis} = {}{}", rounded(first.position[k]), suffix(inference.unit(axis)))
    };
    let place = inference.axes().into_iter().enumerate().map(coordinate).collect::<Vec<_>>().join(", ");
    let experiments = &inference.setup.geometry.vocabulary.experiments;
    let [name, experiment] = [&first.name, &experiments.names[first.experiment]]
        .map(|own| own.chars().take(24).collect::<String>());
    let title = match (name.is_empty(), experiments.are_named()) {
        (true, false) => place,
        (false, false) => format!("{name}, {place}"),
        (true, true) => format!("{experiment}: {place}"),
        (false, true) => format!("{name} in {} {experiment}", experiments.key),
    };

    let mut chart = Chart::new(&title, &inference.label("t"), &inference.label("value"));
    if is_log_time {
        chart = chart.log_x();
    }
    // A logarithmic axis would hide readings that are not positive, and stretch for a fit that is far too small.
    let shown = || readings.iter().copied().filter(|&k| !is_log_time || sites[k].time > 0.0);
    let [least, _] = extremes(shown().map(|k| data[k]));
    if shown().all(|k| data[k] > 0.0 && inference.fitted()[k] > least / DECADES)
        && spans_decades(shown().map(|k| data[k]))
    {
        chart = chart.log_y();
    }
    let series = |values: &Vector| shown().map(|k| (sites[k].time, values[k])).collect::<Vec<_>>();
    chart.dots("measured", series(data)).line("fitted", series(inference.fitted())).draw()
}

/// Whether time is best drawn on a logarithmic axis: where the readings span decades, and crowd towards the start.
fn is_log_time(sites: &[Site]) -> bool {
    let [first, last] = extremes(sites.iter().map(|site| site.time).filter(|&time| time > 0.0));
    let early = sites.iter().filter(|site| site.time < 0.25 * last).count();
    spans_decades(sites.iter().map(|site| site.time)) || last > 10.0 * first && 5 * early > 2 * sites.len()
}

fn show_time_series(report: &mut Report, inference: &Inference, residuals: &Vector) {
    let sites = &inference.setup.model.observed.sites;
    let mut sensors = by_sensor(sites);
    let mut text = "What each sensor measured, and what the model gives at the estimate.".to_owned();
    if sensors.len() > MOST_SENSORS {
        let worst = |readings: &Vec<usize>| readings.iter().map(|&k| residuals[k].abs()).fold(0.0, f64::max);
        sensors.sort_by(|a, b| worst(b).total_cmp(&worst(a)));
        text += &format!(
            " Of the {} sensors, the {MOST_SENSORS} with the largest residuals are shown; fit.csv has all.",
            sensors.len()
        );
    }
    report.section("Readings against time", &text);
    let is_log_time = is_log_time(sites);
    report.pictures(
        sensors.iter().take(MOST_SENSORS).map(|readings| time_series(inference, readings, is_log_time)),
    );
}

pub fn show(report: &mut Report, view: &View, inference: &Inference) -> Result<()> {
    let data = inference.setup.problem().data();
    let fitted = inference.fitted();
    let sites = &inference.setup.model.observed.sites;
    let residuals = residuals(inference)?;
    let is_timed = inference.keys.time.is_some();
    if is_timed {
        show_time_series(report, inference, &residuals);
    }

    let is_scaled = inference.setup.geometry.has_scaled_residuals(&inference.keys);
    let size = if is_scaled { "Most should lie between −2 and 2, with" } else { "They should show" };
    report.section(
        "Fit",
        &format!(
            "A residual is the measured value less the fitted one, over the noise's sigma. {size} no pattern."
        ),
    );
    let pairs = Chart::new("Fitted against measured", "measured", "fitted")
        .dots("", data.iter().copied().zip(fitted.iter().copied()))
        .line("", [data.min(), data.max()].map(|value| (value, value)));
    let course = if is_timed {
        let chart = Chart::new("Residuals", &inference.label("t"), "residual / sigma");
        let chart = if is_log_time(sites) { chart.log_x() } else { chart };
        chart.dots("", sites.iter().map(|site| site.time).zip(residuals.iter().copied()))
    } else {
        Chart::new("Residuals", "reading", "residual / sigma").dots("", numbered(residuals.as_slice()))
    };
    let mut order: Vec<usize> = (0..data.len()).collect();
    order.sort_by(|&a, &b| residuals[b].abs().total_cmp(&residuals[a].abs()));
    let dimension = inference.axes().len();
    let largest = residuals.amax().max(2.0 * f64::from(is_scaled));
    // Where readings share a place, the largest residual is the one shown.
    let places = || {
        view.spots("Residuals / sigma", order.iter().map(|&k| (sites[k].position, residuals[k])))
            .range(-largest, largest)
            .draw()
    };
    let survey = inference.setup.geometry.survey.as_ref();
    if let Some(survey) = survey {
        report.pictures(section::pseudosections(inference, survey, &residuals));
    }
    let is_mapped = dimension > 1 && survey.is_none();
    report.pictures([pairs.draw(), course.level(0.0).draw()].into_iter().chain(is_mapped.then(places)));

    let row = |&k: &usize| {
        let site = &sites[k];
        let place: Vec<String> = site.position[..dimension]
            .iter()
            .chain(is_timed.then_some(&site.time))
            .map(f64::to_string)
            .collect();
        let place = survey.map_or(place.join(", "), |survey| {
            let numbers = survey.quadrupoles[k].numbers().map(|number| number.to_string());
            format!("electrodes {}", numbers.join(" "))
        });
        let name = format!("line {} {}", site.line?, site.name);
        Some([name, place, rounded(data[k]), rounded(fitted[k]), rounded(residuals[k])])
    };
    let worst: Vec<_> = order.iter().take(WORST).filter_map(row).collect();
    if !worst.is_empty() {
        report.table(&["Worst readings", "at", "measured", "fitted", "residual / sigma"], worst);
    }
    let left_out = inference.setup.geometry.table.left_out_lines();
    if !left_out.is_empty() {
        let rows = left_out
            .into_iter()
            .map(|(reason, lines)| [lines.len().to_string(), reason.to_owned(), lines.join(", ")]);
        report.table(&["Readings left out", "since", "lines"], rows);
    }
    Ok(())
}
