//! The pictures of the fields, their uncertainty, and the states.

use invero_io::plot::{Chart, Panel, Report};
use invero_solvers::dense::column;

use super::common::{extremes, numbered};
use super::scene::{Scene, Views};
use super::section;
use crate::analysis::posterior::Spread;
use crate::error::Result;
use crate::study::Inference;

/// How many eigenvectors are pictured.
const EIGENVECTORS: usize = 2;

/// What the title of a picture of a state calls it.
pub fn state_label(scene: Scene<'_>, name: &str) -> String {
    let is_read = !scene.keys.has_own_names() && scene.keys.observations.formula.is_none();
    scene.label(if is_read && scene.name_of("value") != "value" { "value" } else { name })
}

/// What a title says of an experiment, if the case has several.
pub fn of_experiment(scene: Scene<'_>, experiment: usize) -> String {
    let experiments = &scene.setup.geometry.vocabulary.experiments;
    let own: String = experiments.names[experiment].chars().take(16).collect();
    if experiments.are_named() { format!(" of {own}") } else { String::new() }
}

/// The estimate of each field, and each state.
pub fn estimate(views: &Views<'_>, inference: &Inference) -> Result<Vec<Panel>> {
    let scene = inference.scene();
    if let Some((survey, field)) = inference.setup.geometry.survey.as_ref().zip(inference.field()) {
        return Ok(vec![section::estimate(&views.fields[0], inference, survey, field)?]);
    }
    let sensors = scene.sensors();
    let mut panels = Vec::new();
    for seen in &views.fields {
        let title = format!("Estimate of {}", scene.label(&seen.part.name));
        panels.extend(seen.draw(&title, inference.parameter().as_slice(), &sensors, None)?);
    }
    let when = if inference.keys.time.is_some() { " at the end" } else { "" };
    let which = of_experiment(scene, inference.setup.model.shown_experiment);
    for seen in &views.states {
        let title = format!("Solution {}{when}{which}", state_label(scene, &seen.part.name));
        panels.extend(seen.draw(&title, inference.state().as_slice(), &sensors, None)?);
    }
    Ok(panels)
}

pub fn show_uncertainty(
    report: &mut Report,
    views: &Views<'_>,
    inference: &Inference,
    spread: &Spread,
) -> Result<()> {
    let scene = inference.scene();
    let sensors = scene.sensors();
    let Spread {
        prior_deviation: before,
        deviation: after,
        first_samples: samples,
        first_eigenvectors: eigenvectors,
        ..
    } = spread;
    let names: Vec<&str> = views.fields.iter().map(|seen| seen.part.name.as_str()).collect();
    report.section(
        "Uncertainty",
        &format!(
            "The standard deviation of {} before and after the data, on one scale. {}",
            names.join(" and of "),
            inference.claim()
        ),
    );
    let ratio = after.component_div(before);
    for seen in &views.fields {
        let shown = inference.setup.nodes_of_interest(seen.part);
        let range = Some(extremes(shown.iter().flat_map(|&k| [before[k], after[k]])));
        let title = |title: &str| scene.about(title, seen.part);
        report.pictures(
            [
                seen.draw(&title("Prior deviation"), before.as_slice(), &[], range)?,
                seen.draw(&title("Posterior deviation"), after.as_slice(), &sensors, range)?,
                seen.draw(&title("Posterior over prior"), ratio.as_slice(), &sensors, None)?,
            ]
            .concat(),
        );
    }

    let count = samples.ncols();
    if count > 0 {
        report.section("Samples", "Fields drawn from the posterior. The data and the prior allow each of them, so trust only what they share.");
    }
    for seen in views.fields.iter().filter(|_| count > 0) {
        let shown = inference.setup.nodes_of_interest(seen.part);
        let range = Some(extremes((0..count).flat_map(|j| shown.iter().map(move |&k| samples[(k, j)]))));
        let panel = |k: usize| {
            seen.glimpse(&scene.about(&format!("Sample {}", k + 1), seen.part), column(samples, k), range)
        };
        report.pictures((0..count).map(panel).collect::<Result<Vec<_>>>()?);
    }

    let Some(pairs) = inference.posterior().map(|posterior| posterior.laplace.eigenpairs()) else {
        return Ok(());
    };
    report.section("What the data inform", "Along an eigenvector whose eigenvalue is above 1, the grey line, the data outweigh the prior. The spectrum should fall below that line, or end at the number of readings.");
    let spectrum = Chart::new("Spectrum", "number", "eigenvalue")
        .log_y()
        .level(1.0)
        .dots("", numbered(pairs.values().as_slice()));
    let mut panels = vec![spectrum.draw()];
    for k in 0..eigenvectors.ncols().min(EIGENVECTORS) {
        for seen in &views.fields {
            let title = scene.about(&format!("Eigenvector {}", k + 1), seen.part);
            panels.push(seen.glimpse(&title, column(eigenvectors, k), None)?);
        }
    }
    report.pictures(panels);
    Ok(())
}
