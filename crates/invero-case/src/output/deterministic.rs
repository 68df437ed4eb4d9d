//! What the outputs say of a regularization and of an identification, which have no error bars.

use invero_adjoint::{Trial, Weight};
use invero_io::plot::{Chart, Panel};
use invero_optim::{Linearization, Termination};
use serde_json::{Value, json};

use super::common::rounded;
use crate::analysis::identification::Identified;
use crate::analysis::regularization::Regularized;

pub fn regularization_outcome(found: &Regularized) -> String {
    let weight = rounded(found.weight);
    let discrepancy = rounded(found.point.noise_norm().unwrap_or(f64::NAN));
    let mut outcome = match &found.trials {
        Some((_, trials)) => format!(
            "the weight is {weight} and the discrepancy {discrepancy}; weights tried: {}",
            trials.len()
        ),
        None => format!("{}; at the weight {weight} the discrepancy is {discrepancy}", found.termination),
    };
    outcome.extend(found.on_bounds.map(|held| {
        format!("; the estimate is on a bound at {held} of {} nodes", found.point.parameter().len())
    }));
    outcome
}

pub fn regularization_summary(found: &Regularized, solves: usize) -> Value {
    let mut summary = json!({ "termination": found.termination.to_string(), "weight": found.weight });
    if let Some((_, trials)) = &found.trials {
        let entry = |trial: &Trial| json!({ "weight": trial.weight, "discrepancy": trial.discrepancy, "size": trial.size });
        summary["trials"] = trials.iter().map(entry).collect();
    }
    summary["pde_solves"] = solves.into();
    if let Some(held) = found.on_bounds {
        summary["on_bounds"] = held.into();
    }
    summary
}

pub fn regularization_charts(found: &Regularized) -> Vec<Panel> {
    let Some((chosen, trials)) = found.trials.as_ref().filter(|trials| trials.1.len() > 1) else {
        return Vec::new();
    };
    let draw = |chart: Chart, place: fn(&Trial) -> (f64, f64)| {
        chart.log_x().log_y().line("", trials.iter().map(place)).dots("chosen", [place(chosen)]).draw()
    };
    let mut discrepancy = Chart::new("Discrepancy", "weight", "discrepancy");
    if let Weight::Morozov(level) = found.rule {
        discrepancy = discrepancy.level(level);
    }
    vec![
        draw(discrepancy, |trial| (trial.weight, trial.discrepancy)),
        draw(Chart::new("L-curve", "discrepancy", "size of the solution"), |trial| {
            (trial.discrepancy, trial.size)
        }),
    ]
}

fn target(found: &Identified) -> f64 {
    found.settings.tau * found.settings.noise_level
}

fn discrepancies(found: &Identified) -> impl Iterator<Item = f64> {
    found.report.history.iter().map(|at| (2.0 * at.cost).sqrt())
}

pub fn identification_outcome(found: &Identified) -> String {
    let termination = found.report.termination;
    let mut outcome = format!(
        "{termination}; after {} steps it is {}, and the target is {}",
        found.report.last().iterations,
        rounded(found.discrepancy()),
        rounded(target(found))
    );
    if termination == Termination::IterationLimit {
        outcome += "; the noise level may be too low to reach";
    }
    if !found.is_converged() && found.on_bound() > 0 {
        let nodes = found.point.parameter().len();
        outcome += &format!(
            "; m is at its lower bound at {} of {nodes} nodes, which may be the cause",
            found.on_bound()
        );
    }
    outcome
}

pub fn identification_summary(found: &Identified) -> Value {
    let mut summary = json!({});
    found.counts.iter().for_each(|&(name, count)| summary[name] = count.into());
    summary["termination"] = found.report.termination.to_string().into();
    summary["noise_level"] = found.settings.noise_level.into();
    summary["outer_iterations"] = found.report.last().iterations.into();
    summary["history"] = discrepancies(found).collect();
    summary
}

pub fn identification_chart(found: &Identified) -> Panel {
    let course = (0..).map(f64::from).zip(discrepancies(found));
    Chart::new("Discrepancy", "step", "discrepancy").log_y().level(target(found)).line("", course).draw()
}
