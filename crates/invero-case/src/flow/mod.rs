//! A conservation law in one axis of space and the time, solved by shock tracking.

mod grid;
mod law;
mod places;

use std::fmt;
use std::sync::Arc;
use std::time::Instant;

use grid::{Grid, MOST_CELLS};
use invero_mesh::{Mesh, Shape};
use invero_solvers::Interrupt;
use invero_tracking::{self as tracking, Iteration, Tracked, Tracking};
use law::Law;
use places::Places;

use crate::context::{Context, Event};
use crate::error::{Blame, Cause, Error, Result, count, positive};
use crate::folder::Outlet;
use crate::inputs::Inputs;
use crate::schema::flow::FlowKeys;

/// With a larger error indicator, some wave is likely to be smeared.
const SMEARED: f64 = 0.03;

/// The solution of a conservation law, on meshes in space-time that follow its shocks. Printing it gives the command's lines.
pub struct Flow {
    pub(crate) name: String,
    pub(crate) keys: FlowKeys,
    pub(crate) inputs: Inputs,
    pub(crate) law: Law,
    pub(crate) places: Option<Places>,
    slabs: Vec<Tracked>,
    readings: Vec<f64>,
    /// Why the last slab has not converged, if it has not.
    pub(crate) shortfall: Option<String>,
    warnings: Vec<String>,
    pub(crate) seconds: f64,
    pub(crate) outlet: Outlet,
}

impl Flow {
    /// The slabs in the order of time. Their meshes have the axes x and t, and their states are the conserved ones.
    pub fn slabs(&self) -> &[Tracked] {
        &self.slabs
    }

    /// The names of the quantities: `u`, or for a gas `rho`, `u` and `p`.
    pub fn quantities(&self) -> &[&'static str] {
        self.law.names()
    }

    /// Those quantities at a place and a time, if that has been solved for.
    pub fn at(&self, x: f64, t: f64) -> Option<Vec<f64>> {
        let slab =
            self.slabs.iter().find(|slab| t <= slab.solution.mesh().bounds()[1][1]).or(self.slabs.last())?;
        let states = slab.solution.at([x, t, 0.0]).filter(|_| x.is_finite() && t.is_finite())?;
        Some(self.law.quantities(&states))
    }

    /// The value of each row of `readings.csv`. Those after a slab that has not converged are NaN.
    pub fn readings(&self) -> &[f64] {
        &self.readings
    }

    /// What to know before trusting the results.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The largest error indicator of any slab.
    pub(crate) fn error_indicator(&self) -> f64 {
        self.slabs.iter().map(|slab| slab.error_indicator).fold(0.0, f64::max)
    }
}

impl fmt::Debug for Flow {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Flow")
            .field("name", &self.name)
            .field("warnings", &self.warnings)
            .finish_non_exhaustive()
    }
}

/// A case whose keys and table have been checked.
pub struct Prepared {
    law: Law,
    grid: Grid,
    places: Option<Places>,
    tracking: Tracking,
}

impl Prepared {
    /// What is doubtful in the case. A value that nothing reads is usually one whose name is misspelt.
    pub fn warnings(&self) -> Vec<String> {
        self.law
            .unused
            .iter()
            .map(|name| format!("values.{name} has no effect, since no formula reads it"))
            .collect()
    }
}

pub fn prepare(keys: &FlowKeys, inputs: &Inputs) -> Result<Prepared> {
    let law = Law::new(keys)?;
    let grid = Grid::new(keys, &law)?;
    let own = &keys.tracking;
    let degree = count("tracking.degree", own.degree, 0, 5)?;
    let mut tracking = Tracking::new(degree, count("tracking.mesh_degree", own.mesh_degree, 1, 3)?);
    tracking.max_cells = count("tracking.max_cells", own.max_cells, 0, MOST_CELLS)?;
    tracking.error_goal = positive("tracking.error_goal", own.error_goal)?;
    tracking.optimality = positive("tracking.optimality", own.optimality)?;
    tracking.feasibility = positive("tracking.feasibility", own.feasibility)?;
    tracking.max_iterations = count("tracking.max_iterations", own.max_iterations, 0, 100_000)?;
    let read = |file| Places::read(inputs, file, &grid, law.names()).at("observations.file");
    let places = keys.observations.as_ref().map(|own| read(&own.file)).transpose()?;
    Ok(Prepared { law, grid, places, tracking })
}

/// The settings with an observer that tells the context, and that stops the run if the context does.
fn watched(mut tracking: Tracking, context: &Context) -> Tracking {
    let interrupt = Interrupt::default();
    tracking.interrupt = interrupt.clone();
    let context = Arc::new(context.clone());
    tracking.with_observer(move |&Iteration { degree, cells, enriched_residual, .. }| {
        let line = format!("tracking at degree {degree}: {cells} cells, residual {enriched_residual:.1e}");
        if context.observe(Event::Phase(&line)).is_break() {
            interrupt.raise();
        }
    })
}

/// Solves the case called `name`, up to the first slab that does not converge.
pub fn track(keys: FlowKeys, inputs: &Inputs, context: &Context, name: String) -> Result<Flow> {
    let clock = Instant::now();
    context.tell(Event::Phase("setting up"))?;
    let prepared = prepare(&keys, inputs)?;
    let warnings = prepared.warnings();
    let Prepared { law, grid, places, tracking } = prepared;
    let tracking = watched(tracking, context);
    let sides = grid.data(&law);
    let samples: Vec<_> =
        sides.iter().flat_map(|(data, points)| points.iter().map(move |&point| (*data, point))).collect();

    let mut slabs: Vec<Tracked> = Vec::new();
    let mut shortfall = None;
    for times in &grid.times {
        let before = slabs.last().map(|slab| &slab.solution);
        let equations = law.equations(before, &samples);
        let is_within = |jump: &&[f64; 3]| (times[0]..=times[times.len() - 1]).contains(&jump[1]);
        let settings = grid
            .jumps
            .iter()
            .filter(is_within)
            .fold(tracking.clone(), |own, &jump| own.with_fixed_point(jump));
        let outcome = match before {
            None => settings.solve(&*equations, &Mesh::grid(Shape::Triangle, &[&grid.places, times])?),
            Some(before) => settings.solve_next_slab(&*equations, before, &times[1..], grid.places.len() - 1),
        };
        let reason = outcome.as_ref().err().map(ToString::to_string);
        match outcome {
            Ok(slab) => slabs.push(slab),
            Err(tracking::Error::NotConverged(last)) => {
                let advice = "try more `cells` and `steps`, more `slabs`, or a lower `degree`";
                shortfall = reason.map(|reason| format!("from t = {}, {reason}; {advice}", times[0]));
                slabs.push(*last);
                break;
            }
            Err(error) => return Err(cause_of(error)),
        }
    }

    let mut flow = Flow {
        name,
        keys,
        inputs: inputs.clone(),
        law: law.clone(),
        places,
        slabs,
        readings: Vec::new(),
        shortfall,
        warnings,
        seconds: 0.0,
        outlet: context.outlet(),
    };
    let rows = flow.places.iter().flat_map(|places| &places.rows);
    flow.readings = rows.map(|row| flow.at(row.x, row.t).map_or(f64::NAN, |own| own[row.quantity])).collect();
    if flow.shortfall.is_none() && flow.error_indicator() > SMEARED {
        flow.warnings.push(format!(
            "the error indicator is {:.1e}, so some wave is smeared or a smooth part is not resolved; raise `tracking.max_cells`, \
             `mesh.box.cells` and `time.steps`, or the degrees",
            flow.error_indicator()
        ));
    }
    flow.seconds = clock.elapsed().as_secs_f64();
    Ok(flow)
}

fn cause_of(error: tracking::Error) -> Error {
    match error {
        tracking::Error::Solver(invero_solvers::Error::Interrupted) => Cause::Stopped.into(),
        tracking::Error::Solver(error) if error.is_numerical() => {
            Cause::NotConverged(format!("shock tracking failed: {error}")).into()
        }
        tracking::Error::Solver(error) => error.into(),
        tracking::Error::Mesh(error) => error.into(),
        tracking::Error::Fem(error) => error.into(),
        other => Error::invalid(other).at("model"),
    }
}
