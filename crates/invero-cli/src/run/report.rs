//! The page that `invero run` leaves.

use invero::io::plot::{Chart, Panel, Report, View, bars};
use invero::prelude::*;
use invero::solvers::dense::column;

use super::Inference;
use crate::case::{Case, ObservationKind};
use crate::failure::Result;
use crate::output::{numbered, rounded, settings_table};
use crate::setup::Setup;

/// How many samples, eigenvectors and worst readings are shown.
const SHOWN: usize = 3;
const WORST: usize = 5;

fn overview(report: &mut Report, setup: &Setup, inference: &Inference) {
    let Inference { estimate, before, after, posterior, .. } = inference;
    if !estimate.converged {
        report.warning(&format!(
            "the run did not converge, since {}; these are the results of its last iterate",
            estimate.report.termination
        ));
    }
    inference.chapters.iter().filter_map(|written| written.1.fault()).for_each(|fault| report.warning(fault));
    inference.warnings.iter().for_each(|warning| report.warning(warning));
    let informed = posterior.eigenpairs().values().iter().filter(|&&value| value > 1.0).count();
    let (point, readings) = (&estimate.point, setup.problem.data().len() as f64);
    let rows = [
        ("Size", setup.describe()),
        ("Minimization", course(&estimate.report)),
        (
            "Cost",
            format!(
                "{} = misfit {} + regularization {}",
                rounded(point.cost()),
                rounded(point.misfit()),
                rounded(point.regularization())
            ),
        ),
        (
            "Residuals",
            format!(
                "{:.2} of the stated noise, in the root mean square",
                (2.0 * point.misfit() / readings).sqrt()
            ),
        ),
        ("Learnt", format!("{informed} directions are set by the data more than by the prior")),
        (
            "Uncertainty",
            format!(
                "{:.1}% of the prior's variance remains ({})",
                100.0 * after.trace / before.trace,
                if after.is_exact { "exact" } else { "an estimate" }
            ),
        ),
    ];
    report.table(&[], rows.map(|(name, value)| [name.to_owned(), value]));
}

fn fields(
    report: &mut Report,
    view: &View,
    setup: &Setup,
    inference: &Inference,
    state: &Vector,
) -> Result<()> {
    let sensors = setup.sensors();
    let (before, after, posterior) =
        (inference.before.deviation(), inference.after.deviation(), &inference.posterior);
    let is_solid = setup.parameter_space.mesh().dimension() == 3;
    let dots = if is_solid { "White dots are the sensors near each slice." } else { "Dots are sensors." };
    report.section(
        "Estimate",
        &format!("The most probable field m, and the solution u that goes with it. {dots}"),
    );
    report.pictures(
        [
            view.field("Estimate of m", posterior.mean().as_slice(), &sensors, None)?,
            view.field("Solution u", state.as_slice(), &sensors, None)?,
        ]
        .concat(),
    );

    report.section("Uncertainty", "The standard deviation of m before and after the data, on one scale. At any point, the truth should be within two posterior deviations of the estimate 19 times in 20.");
    let range = Some([after.min().min(before.min()), before.max().max(after.max())]);
    report.pictures(
        [
            view.field("Prior deviation", before.as_slice(), &[], range)?,
            view.field("Posterior deviation", after.as_slice(), &sensors, range)?,
            view.field("Posterior over prior", after.component_div(&before).as_slice(), &sensors, None)?,
        ]
        .concat(),
    );

    // One slice of each is enough to compare them.
    let first = |name: &str, block: &Block, is_shared: bool| -> Result<Vec<Panel>> {
        let shown = block.columns(0, block.ncols().min(SHOWN));
        let range = (is_shared && !shown.is_empty()).then(|| [shown.min(), shown.max()]);
        (0..shown.ncols())
            .map(|k| Ok(view.field(&format!("{name} {}", k + 1), column(block, k), &[], range)?.remove(0)))
            .collect()
    };
    if inference.samples.ncols() > 0 {
        report.section("Samples", "Fields drawn from the posterior. The data and the prior allow each of them, so trust only what they share.");
        report.pictures(first("Sample", &inference.samples, true)?);
    }
    report.section("What the data inform", "Along an eigenvector whose eigenvalue is above 1, the grey line, the data outweigh the prior. The spectrum should fall below that line, or end at the number of readings.");
    let spectrum = Chart::new("Spectrum", "number", "eigenvalue")
        .log_y()
        .level(1.0)
        .dots("", numbered(posterior.eigenpairs().values().as_slice()));
    report.pictures(
        [spectrum.draw()]
            .into_iter()
            .chain(first("Eigenvector", posterior.eigenpairs().vectors(), false)?.into_iter().take(2)),
    );
    Ok(())
}

pub fn fit<R>(
    report: &mut Report,
    view: &View,
    case: &Case,
    setup: &Setup<R>,
    readings: &Vector,
) -> Result<()> {
    let (data, sites) = (setup.problem.data(), &setup.sites);
    let residuals = -setup.problem.noise().residuals(readings, data)?;
    let is_scaled = setup.has_stated_noise && case.observations.kind == ObservationKind::Points;
    let size = if is_scaled { "Most should lie between −2 and 2, with" } else { "They should show" };
    report.section(
        "Fit",
        &format!(
            "A residual is the measured value less the fitted one, over the noise's sigma. {size} no pattern."
        ),
    );
    let pairs = Chart::new("Fitted against measured", "measured", "fitted")
        .dots("", data.iter().copied().zip(readings.iter().copied()))
        .line("", [data.min(), data.max()].map(|value| (value, value)));
    let course = match case.time {
        Some(_) => Chart::new("Residuals", "t", "residual / sigma")
            .dots("", sites.iter().map(|site| site.time).zip(residuals.iter().copied())),
        None => {
            Chart::new("Residuals", "reading", "residual / sigma").dots("", numbered(residuals.as_slice()))
        }
    };
    let mut order: Vec<usize> = (0..data.len()).collect();
    order.sort_by(|&a, &b| residuals[b].abs().total_cmp(&residuals[a].abs()));
    let (dimension, largest) =
        (setup.parameter_space.mesh().dimension(), residuals.amax().max(2.0 * f64::from(is_scaled)));
    // Where readings share a place, the largest residual is the one shown.
    let places = view
        .spots("Residuals / sigma", order.iter().map(|&k| (sites[k].position, residuals[k])))
        .range(-largest, largest);
    report.pictures(
        [pairs.draw(), course.level(0.0).draw()].into_iter().chain((dimension > 1).then(|| places.draw())),
    );

    let row = |&k: &usize| {
        let site = &sites[k];
        let place: Vec<String> = site.position[..dimension]
            .iter()
            .chain(case.time.as_ref().map(|_| &site.time))
            .map(f64::to_string)
            .collect();
        let name = format!("line {} {}", site.line?, site.name);
        Some([name, place.join(", "), rounded(data[k]), rounded(readings[k]), rounded(residuals[k])])
    };
    let worst: Vec<_> = order.iter().take(WORST).filter_map(row).collect();
    if !worst.is_empty() {
        report.table(&["Worst readings", "at", "measured", "fitted", "residual / sigma"], worst);
    }
    Ok(())
}

/// `state` is the solution at the nodes of the parameter.
pub fn page(case: &Case, setup: &Setup, inference: &Inference, state: &Vector) -> Result<String> {
    let (mut report, view) =
        (Report::new(&format!("Invero: {}", case.name)), View::new(&setup.parameter_space)?);
    overview(&mut report, setup, inference);
    fields(&mut report, &view, setup, inference, state)?;
    fit(&mut report, &view, case, setup, inference.estimate.point.solution().readings())?;

    inference
        .chapters
        .iter()
        .try_for_each(|written| written.1.show(&mut report, &view, &inference.after.deviation()))?;

    report.section(
        "Convergence and time",
        &format!("The run took {} s, without reading and writing files.", rounded(inference.seconds.total)),
    );
    let course = |title: &str, entry: fn(&invero::optim::Progress) -> f64| {
        let points = || inference.estimate.report.history.iter().map(|at| (at.iterations as f64, entry(at)));
        Chart::new(title, "iteration", &title.to_lowercase()).log_y().line("", points()).draw()
    };
    report.pictures([
        course("Cost", |at| at.cost),
        course("Gradient norm", |at| at.gradient_norm),
        bars("Time", "seconds", &inference.seconds.phases()),
    ]);
    settings_table(&mut report, &case.settings());
    Ok(report.html())
}

/// How a minimization went, in a line.
pub fn course(report: &invero::optim::Report) -> String {
    let counted = |count: usize, what: &str| format!("{count} {what}{}", if count == 1 { "" } else { "s" });
    let last = report.last();
    format!(
        "{} and {}: {}",
        counted(last.iterations, "iteration"),
        counted(last.cg_iterations, "CG iteration"),
        report.termination
    )
}
