//! The templates `accelerating-shock` and `shock-tube` at other values, with their settings as they are.

use invero::case::{Case, Context, RunError, Template};
use invero_examples::{Example, Result, say};

use crate::burgers::Accelerating;
use crate::exact::{Gas, Riemann};
use crate::results::Results;

/// How the runs of one template have ended.
#[derive(Default)]
struct Tally {
    runs: usize,
    converged: usize,
    accurate: usize,
    worst_error: f64,
    most_cells: usize,
}

impl Tally {
    /// Runs `template` with some `values`, and takes the mean error against `exact(x, t)` on an even grid.
    fn run(&mut self, template: &str, values: &[(&str, f64)], exact: impl Fn(f64, f64) -> f64) -> Result {
        let folder = tempfile::tempdir()?;
        let mut case = Case::read(Template::named(template)?.write(&folder)?)?;
        values
            .iter()
            .try_for_each(|(name, value)| case.set(&format!("values.{name}"), &value.to_string()))?;
        self.runs += 1;
        let flow = match case.track(&Context::new()) {
            Err(RunError::NotConverged { reason, .. }) => {
                say!("{values:?}: {reason}");
                return Ok(());
            }
            other => other?,
        };
        let solution = &flow.slabs()[0].solution;
        let points = solution.mesh().tile_centres(&[400, 101]);
        let distance = |&[x, t, _]: &[f64; 3]| {
            solution.at([x, t, 0.0]).map_or(f64::NAN, |states| (states[0] - exact(x, t)).abs())
        };
        let error = points.iter().map(distance).sum::<f64>() / points.len() as f64;
        let cells = solution.mesh().cell_count();
        say!(
            "{values:?}: mean error {error:.1e} on {cells} cells, with the indicator {:.1e}",
            flow.slabs()[0].error_indicator
        );
        self.converged += 1;
        self.accurate += usize::from(error < 1e-3);
        self.worst_error = self.worst_error.max(error);
        self.most_cells = self.most_cells.max(cells);
        Ok(())
    }

    fn record(&self, name: &str, results: &mut Results) {
        results.record(&format!("{name}_runs"), self.runs);
        results.record(&format!("{name}_converged"), self.converged);
        results.record(&format!("{name}_below_1e-3"), self.accurate);
        results.record(&format!("{name}_worst_error"), self.worst_error);
        results.record(&format!("{name}_most_cells"), self.most_cells);
    }
}

pub fn templates(_: &Example, results: &mut Results) -> Result {
    let mut burgers = Tally::default();
    for a in [0.7, 1.5, 2.5, 3.5, 4.5, 7.0] {
        for b in [0.8, 1.7, 2.6, 3.7, 5.5] {
            burgers
                .run("accelerating-shock", &[("a", a), ("b", b)], |x, t| Accelerating { a, b }.state(x, t))?;
        }
    }
    burgers.record("sweep_burgers", results);

    let mut tube = Tally::default();
    for [density, pressure] in [[0.8, 1.3], [1.0, 1.0], [1.6, 2.2]] {
        let left = Gas { density, pressure };
        for [density, pressure] in
            [[0.1, 0.06], [0.15, 0.2], [0.3, 0.12], [0.45, 0.5], [0.9, 0.25], [2.5, 3.5]]
        {
            let exact = Riemann::new(left, Gas { density, pressure });
            let values = [
                ("rho_left", left.density),
                ("p_left", left.pressure),
                ("rho_right", density),
                ("p_right", pressure),
            ];
            tube.run("shock-tube", &values, |x, t| exact.density((x - 0.5) / t))?;
        }
    }
    tube.record("sweep_tube", results);
    Ok(())
}
