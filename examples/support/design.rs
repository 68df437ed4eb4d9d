//! What the examples of design and control share: a table of methods.

use std::time::Instant;

use invero::io::plot::Chart;
use invero::optim::{Designed, TrustRegion};
use invero::prelude::*;
use invero::rom::{DesignModel, Work};

use crate::Result;
use crate::say;

/// One method's way to the optimum.
pub struct Run {
    /// What the table calls it.
    pub name: &'static str,
    /// The optimum.
    pub found: Designed,
    /// The model at the end.
    pub model: DesignModel,
    /// What it took.
    pub work: Work,
    /// The wall time.
    pub seconds: f64,
}

impl Run {
    /// Prints the head of the table.
    pub fn header() {
        say!(
            "{:<24}{:>13}{:>12}{:>9}{:>9}{:>7}{:>7}{:>9}",
            "model",
            "objective",
            "iterations",
            "full",
            "reduced",
            "basis",
            "nodes",
            "seconds"
        );
    }

    /// Minimizes, and prints a row of the table.
    pub fn new(
        name: &'static str,
        method: &TrustRegion<'_>,
        mut model: DesignModel,
        start: &Vector,
    ) -> Result<Self> {
        let clock = Instant::now();
        let found = method.minimize(&mut model, start)?;
        let seconds = clock.elapsed().as_secs_f64();
        let work = model.work();
        let nodes = model.grid().rule().len();
        let objective = found.outputs.values[0];
        let iterations = found.report.last().iterations;
        let Work { full_solves, approximate_solves, largest_basis, .. } = work;
        say!(
            "{name:<24}{objective:>13.6e}{iterations:>12}{full_solves:>9}{approximate_solves:>9}{largest_basis:>7}{nodes:>7}{seconds:>9.1}"
        );
        Ok(Self { name, found, model, work, seconds })
    }
}

/// The gradient of each run's model against the iteration.
pub fn convergence(runs: &[&Run]) -> Chart {
    let add = |chart: Chart, run: &&Run| {
        chart.line(
            run.name,
            run.found.report.history.iter().map(|at| (at.iterations as f64, at.gradient_norm)),
        )
    };
    runs.iter().fold(Chart::new("Convergence", "iteration", "gradient of the model").log_y(), add)
}

/// The full solves of each run.
pub fn costs(runs: &[&Run]) -> invero::io::plot::Panel {
    invero::io::plot::bars(
        "Cost",
        "full solves",
        &runs.iter().map(|run| (run.name, run.work.full_solves as f64)).collect::<Vec<_>>(),
    )
}
