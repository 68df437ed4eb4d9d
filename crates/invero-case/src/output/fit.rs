//! The readings beside their fit, in the report and in `fit.csv`.

use invero_io::plot::{Chart, Report};
use invero_solvers::Vector;

use super::columns::Columns;
use super::common::{extremes, rounded};
use super::scene::Views;
use super::section;
use super::series::{self, by_sensor, is_log_time};
use crate::build::{QUANTITY, Quantity};
use crate::error::Result;
use crate::schema::ObservationKind;
use crate::study::Inference;

/// How many of the worst readings are listed.
const WORST: usize = 5;

/// The most sensors that get a picture of their own.
const MOST_SENSORS: usize = 60;

/// Each reading less its fit, in units of the noise.
fn residuals(inference: &Inference) -> Result<Vector> {
    let problem = inference.estimate.point().problem();
    Ok(-problem.noise().residuals(inference.estimate.point().solution().readings(), problem.data())?)
}

impl Inference {
    /// The content of `fit.csv`: each reading with its place, its fit, and its residual in units of the noise.
    pub fn fit(&self) -> Result<Columns> {
        let geometry = &self.setup.geometry;
        let sites = &self.setup.model.observed.sites;
        let mut table = Columns::default();
        if let Some(survey) = &geometry.survey {
            table.number("line", geometry.table.rows.iter().map(|row| row.line as f64));
            section::add_quadrupoles(&mut table, survey);
            table.number("value", self.setup.problem().data().iter().copied());
        } else {
            let experiments = &geometry.vocabulary.experiments;
            table.label(
                &experiments.key,
                sites.iter().map(|site| experiments.names[site.experiment].as_str()),
            );
            table.label("name", sites.iter().map(|site| site.name.as_str()));
            table.label(
                QUANTITY,
                sites.iter().map(|site| geometry.table.quantities[site.quantity].name.as_str()),
            );
            table.labels.retain(|column| column.1.iter().any(|cell| !cell.is_empty()));
            for (k, axis) in self.scene().axes().into_iter().enumerate() {
                table.number(axis, sites.iter().map(|site| site.position[k]));
            }
            if self.keys.time.is_some() {
                table.number("t", sites.iter().map(|site| site.time));
            }
            table.number("value", self.setup.model.observed.data.iter().copied());
        }
        table.number("fitted", self.fitted().iter().copied());
        table.number("residual", residuals(self)?.iter().copied());
        Ok(table)
    }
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
    let measured = Some(("measured", &inference.setup.model.observed.data));
    let draw = |readings: &Vec<usize>| {
        series::draw(inference.scene(), readings, measured, ("fitted", inference.fitted()), is_log_time)
    };
    report.pictures(sensors.iter().take(MOST_SENSORS).map(draw));
}

pub fn show(report: &mut Report, views: &Views<'_>, inference: &Inference) -> Result<()> {
    let data = &inference.setup.model.observed.data;
    let fitted = inference.fitted();
    let sites = &inference.setup.model.observed.sites;
    let residuals = residuals(inference)?;
    let is_timed = inference.keys.time.is_some();
    if is_timed && inference.keys.observations.kind == ObservationKind::Points {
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
    let mut order: Vec<usize> = (0..data.len()).collect();
    order.sort_by(|&a, &b| residuals[b].abs().total_cmp(&residuals[a].abs()));
    let dimension = inference.scene().axes().len();
    let survey = inference.setup.geometry.survey.as_ref();
    if let Some(survey) = survey {
        report.pictures(section::pseudosections(inference, survey, &residuals));
    }
    let quantities = &inference.setup.geometry.table.quantities;
    for (quantity, Quantity { name, .. }) in quantities.iter().enumerate() {
        let title = |title: &str| if name.is_empty() { title.to_owned() } else { format!("{name}: {title}") };
        let own: Vec<usize> = (0..data.len()).filter(|&k| sites[k].quantity == quantity).collect();
        let pairs = Chart::new(&title("Fitted against measured"), "measured", "fitted")
            .dots("", own.iter().map(|&k| (data[k], fitted[k])))
            .line("", extremes(own.iter().map(|&k| data[k])).map(|value| (value, value)));
        let course = if is_timed {
            let chart = Chart::new(&title("Residuals"), &inference.scene().label("t"), "residual / sigma");
            let chart = if is_log_time(sites) { chart.log_x() } else { chart };
            chart.dots("", own.iter().map(|&k| (sites[k].time, residuals[k])))
        } else {
            let chart = Chart::new(&title("Residuals"), "reading", "residual / sigma");
            chart.dots("", own.iter().map(|&k| ((k + 1) as f64, residuals[k])))
        };
        let largest = own.iter().map(|&k| residuals[k].abs()).fold(2.0 * f64::from(is_scaled), f64::max);
        // Where readings share a place, the largest residual is the one shown.
        let places = || {
            let spots = order
                .iter()
                .filter(|&&k| sites[k].quantity == quantity)
                .map(|&k| (sites[k].position, residuals[k]));
            views.states[0].view.spots(&title("Residuals / sigma"), spots).range(-largest, largest).draw()
        };
        let is_mapped = dimension > 1 && survey.is_none();
        report.pictures([pairs.draw(), course.level(0.0).draw()].into_iter().chain(is_mapped.then(places)));
    }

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
        let name =
            [format!("line {}", site.line?), site.name.clone(), quantities[site.quantity].name.clone()]
                .join(" ");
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
