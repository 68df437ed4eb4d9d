//! What the examples of design and control share: splines, and a table of methods.

use std::time::Instant;

use invero::io::plot::Chart;
use invero::optim::{Designed, TrustRegion};
use invero::prelude::*;
use invero::rom::{DesignModel, Work};
use invero::solvers::SparseMatrix;

use crate::Result;
use crate::say;

/// The values at `places`, from 0 to 1, of the cubic B-splines on `knots` even knots. There are two more splines than knots.
pub fn splines(knots: usize, places: &[f64]) -> Result<SparseMatrix> {
    let spans = (knots - 1) as f64;
    let bell = |offset: f64| {
        ((2.0 - offset.abs()).max(0.0).powi(3) - 4.0 * (1.0 - offset.abs()).max(0.0).powi(3)) / 6.0
    };
    Ok(SparseMatrix::from_rows(places.len(), knots + 2, |i, row| {
        row.extend(
            (0..knots + 2)
                .map(|k| (k, bell(places[i] * spans + 1.0 - k as f64)))
                .filter(|entry| entry.1 > 0.0),
        );
    })?)
}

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
        let (seconds, work, nodes) = (clock.elapsed().as_secs_f64(), model.work(), model.grid().rule().len());
        let (objective, iterations) = (found.outputs.values[0], found.report.last().iterations);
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
