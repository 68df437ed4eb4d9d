//! What the two kinds of run without a prior share: a norm in its place, and an estimate with no error bars.

use std::path::Path;

use invero::adjoint::Evaluation;
use invero::io::plot::{Panel, Report, View};
use invero::io::{Vtu, write_table};
use invero::optim::Norm;
use invero::prelude::*;
use serde_json::{Value, json};

use crate::case::{Case, ObservationKind};
use crate::failure::{Context, Failure, Result, refuse};
use crate::formula::{Formula, Scope};
use crate::output::{self, FORMAT_VERSION, Writer, rounded, settings_table};
use crate::progress::Status;
use crate::run::{checkpoint, files, report};
use crate::setup::Setup;

const FILES: [&str; 5] = ["parameter.csv", "fit.csv", "fields.vtu", "report.html", "summary.json"];

/// The problem under the L² or H¹ distance from `start`. Errors name the keys of `table`.
pub fn setup(
    case: &Case,
    table: &str,
    start: &Formula,
    is_h1: bool,
    length: Option<f64>,
) -> Result<Setup<Norm>> {
    if case.prior.is_some() {
        refuse!("{table} takes the place of [prior]; give only one of them");
    } else if case.identification.is_some() && case.regularization.is_some() {
        refuse!("regularization takes the place of [identification]; give only one of them");
    }
    Setup::with(case, |space, values| {
        let start = start.function(Scope::Space, values).within(format_args!("{table}.start"))?;
        let (mut matrix, [low, high]) = (space.mass()?, space.mesh().bounds());
        if is_h1 {
            let length = length.unwrap_or((0..3).map(|k| high[k] - low[k]).fold(0.0, f64::max));
            if space.degree() == 0 || !(length > 0.0 && length.is_finite()) {
                refuse!("{table}: H1 needs a positive `length`, and a parameter of degree 1 or more");
            }
            matrix = matrix.plus(length * length, &space.stiffness()?)?;
        }
        Norm::new(matrix, space.interpolate(|x| start(x, 0.0))).within(format_args!("{table}.start"))
    })
}

/// The norm of the error in the data: as given, or as their sigmas imply.
pub fn noise_level(case: &Case, table: &str, given: Option<f64>, setup: &Setup<Norm>) -> Result<f64> {
    let is_implied = setup.has_stated_noise && case.observations.kind == ObservationKind::Points;
    match given.or(is_implied.then(|| (setup.problem.data().len() as f64).sqrt())) {
        Some(level) => Ok(level),
        None => refuse!(
            "{table} needs `noise_level`, the norm of the error in the data, or else point readings with a sigma"
        ),
    }
}

pub fn prepare(out: &Path) -> Result<()> {
    output::prepare(out, &[&FILES[..], &[checkpoint::FILE]].concat())
}

/// What such a run has found.
pub struct Finding {
    pub point: Evaluation,
    pub converged: bool,
    /// How it ended, in a line.
    pub outcome: String,
    /// How the method keeps the noise out, in a sentence.
    pub method: &'static str,
    pub charts: Vec<Panel>,
    /// The entries that are the method's own.
    pub summary: Value,
    pub seconds: f64,
}

impl Finding {
    fn page(&self, case: &Case, setup: &Setup<Norm>, state: &Vector) -> Result<String> {
        let (mut page, view) =
            (Report::new(&format!("Invero: {}", case.name)), View::new(&setup.parameter_space)?);
        if !self.converged {
            page.warning(&format!("{}; this is the best iterate", self.outcome));
        }
        let rows = [
            ("Size", setup.describe()),
            ("Outcome", self.outcome.clone()),
            ("Time", format!("{} s", rounded(self.seconds))),
        ];
        page.table(&[], rows.map(|(name, value)| [name.to_owned(), value]));
        page.section(
            "Estimate",
            &format!("{} It gives no error bars; for those, use a [prior].", self.method),
        );
        let estimate =
            view.field("Estimate of m", self.point.parameter().as_slice(), &setup.sensors(), None)?;
        page.pictures(
            [estimate, view.field("Solution u", state.as_slice(), &[], None)?, self.charts.clone()].concat(),
        );
        report::fit(&mut page, &view, case, setup, self.point.solution().readings())?;
        settings_table(&mut page, &case.settings());
        Ok(page.html())
    }

    /// Writes the results, and ends the run as it went.
    pub fn write(&self, case: &Case, setup: &Setup<Norm>, out: &Path, status: &Status) -> Result<()> {
        status.phase("writing");
        let Self { point, converged, outcome, seconds, .. } = self;
        let (setting_up, mut summary) = (setup.elapsed.as_secs_f64(), self.summary.clone());
        let common = json!({
            "format_version": FORMAT_VERSION, "converged": converged, "discrepancy": point.noise_norm()?,
            "skipped_readings": setup.skipped, "seconds": { "setup": setting_up, "map": seconds, "total": setting_up + seconds },
            "settings": case.settings(),
        });
        common.as_object().into_iter().flatten().for_each(|(key, value)| summary[key] = value.clone());

        let (space, parameter, state) =
            (&setup.parameter_space, point.parameter(), setup.state_at_nodes(point.solution())?);
        let (mut vtu, page, axes) = (
            Vtu::new(space.mesh(), space.degree().max(1))?,
            self.page(case, setup, &state)?,
            files::coordinates(space),
        );
        for (name, values) in [("estimate", parameter), ("state", &state)] {
            if space.degree() == 0 {
                vtu.cell_data(name, values.as_slice())
            } else {
                vtu.point_data(name, values.as_slice())
            }?;
        }
        let columns: Vec<_> = axes
            .iter()
            .map(|(name, own)| (*name, own.as_slice()))
            .chain([("estimate", parameter.as_slice())])
            .collect();
        let writers: [Writer<'_>; 5] = [
            Box::new(|out| write_table(out, &columns)),
            files::fit(case, setup, point.solution().readings())?,
            Box::new(|out| vtu.write(out)),
            output::as_text(&page),
            output::as_json(&summary),
        ];
        output::commit(out, FILES.into_iter().zip(writers))?;
        if !converged {
            return Err(Failure::unconverged(format!(
                "{outcome}; the results in {} are those of the best iterate",
                out.display()
            )));
        }
        checkpoint::remove(out);
        status.say(format_args!(
            "{outcome}\n{seconds:.2} s; results are in {}: open report.html",
            out.display()
        ));
        Ok(())
    }
}
