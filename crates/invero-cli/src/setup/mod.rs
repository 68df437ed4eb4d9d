//! From a case and its files to an inverse problem.

mod mesh;
mod model;
pub mod observations;
pub mod places;
mod prior;
mod solver;
mod time;
mod values;

use std::sync::Arc;
use std::time::{Duration, Instant};

use invero::prelude::*;
use observations::{Observed, Site};
use solver::Solver;

use crate::case::Case;
use crate::failure::{Context, Result, refuse};
use crate::formula::{Fields, Values};

pub struct Setup<R = FieldPrior> {
    pub problem: Problem,
    /// The prior, or the norm that stands in its place.
    pub prior: Arc<R>,
    pub pde: Arc<Pde>,
    pub fields: Fields,
    pub values: Values,
    pub timeline: Option<Timeline>,
    pub observation: Observation,
    pub has_stated_noise: bool,
    /// One for each reading.
    pub sites: Vec<Site>,
    pub solver: Solver,
    pub state_space: Space,
    pub parameter_space: Space,
    /// The rows of the table that had no reading.
    pub skipped: usize,
    /// The time that it took, without that for reading files.
    pub elapsed: Duration,
}

impl Setup {
    pub fn new(case: &Case) -> Result<Self> {
        let Some(keys) = &case.prior else {
            refuse!("the case needs a [prior] table, or else [regularization] or [identification]")
        };
        Self::with(case, |space, values| prior::build(case, keys, space, values).within("prior"))
    }
}

impl<R: Regularization + 'static> Setup<R> {
    pub fn with(
        case: &Case,
        regularize: impl FnOnce(&Space, &Values) -> Result<Arc<R>> + Send,
    ) -> Result<Self> {
        Self::of_degree(case, case.model.state_degree, regularize)
    }

    /// The same with elements of another degree for the state.
    pub fn of_degree(
        case: &Case,
        degree: usize,
        regularize: impl FnOnce(&Space, &Values) -> Result<Arc<R>> + Send,
    ) -> Result<Self> {
        let file = mesh::read(case).within("mesh")?;
        let mut clock = Instant::now();
        let (mesh, coarser) = mesh::build(&case.mesh, file).within("mesh")?;
        let meshing = clock.elapsed();
        let table = observations::Measurements::read(case, &mesh).within("observations")?;
        let meshes: Vec<&Mesh> = [&mesh].into_iter().chain(&coarser).collect();
        let values = values::read(case, &meshes)?;
        let wind = model::read_velocity(case, &meshes).within("model.velocity_file")?;
        clock = Instant::now();

        let state_space = Space::new(&mesh, degree).within("model.state_degree")?;
        let parameter_space =
            Space::new(&mesh, case.model.parameter_degree).within("model.parameter_degree")?;
        let timeline = case.time.as_ref().map(time::timeline).transpose().within("time")?;
        let model = || -> Result<_> {
            let (pde, fields) = model::build(case, &state_space, &parameter_space, wind.as_ref(), &values)?;
            let observed = table
                .observe(&case.observations, &pde, fields.state, timeline.as_ref())
                .within("observations")?;
            Ok((pde, fields, observed))
        };
        let (model, prior) = rayon::join(model, || regularize(&parameter_space, &values));
        let ((pde, fields, Observed { observation, data, noise, readings, sites }), prior) = (model?, prior?);
        let pde = Arc::new(pde);
        let solver = Solver::new(case, &pde, &coarser).within("solver")?;
        let forward = forward(case, &pde, &solver, observation.clone(), timeline.as_ref(), &readings)?;
        let problem = Problem::new(forward, data, noise, prior.clone())?;
        Ok(Self {
            problem,
            prior,
            pde,
            fields,
            values,
            timeline,
            observation,
            has_stated_noise: table.has_stated_noise,
            sites,
            solver,
            state_space,
            parameter_space,
            skipped: table.skipped,
            elapsed: meshing + clock.elapsed(),
        })
    }

    /// The model with another observation. A steady case has no use for `readings`.
    pub fn observing(
        &self,
        case: &Case,
        observation: Observation,
        readings: &[Reading],
    ) -> Result<Arc<dyn Forward>> {
        forward(case, &self.pde, &self.solver, observation, self.timeline.as_ref(), readings)
    }

    /// The positions of the point readings.
    pub fn sensors(&self) -> Vec<Position> {
        self.sites.iter().filter(|site| site.line.is_some()).map(|site| site.position).collect()
    }

    /// The state at the nodes of the parameter.
    pub fn state_at_nodes(&self, solution: &dyn Solution) -> Result<Vector> {
        Ok(self.parameter_space.interpolation_from(&self.state_space)?.apply_to(solution.state(0))?)
    }

    /// One line on the sizes.
    pub fn describe(&self) -> String {
        let (states, parameters, readings) =
            (self.state_space.size(), self.parameter_space.size(), self.problem.data().len());
        let skipped =
            if self.skipped > 0 { format!(" ({} empty ones skipped)", self.skipped) } else { String::new() };
        format!(
            "{} cells, {states} state unknowns, {parameters} parameters, {readings} readings{skipped}",
            self.state_space.mesh().cell_count()
        )
    }
}

fn forward(
    case: &Case,
    pde: &Arc<Pde>,
    solver: &Solver,
    observation: Observation,
    timeline: Option<&Timeline>,
    readings: &[Reading],
) -> Result<Arc<dyn Forward>> {
    Ok(match case.time.as_ref().zip(timeline) {
        Some((keys, timeline)) => {
            let forward = Transient::new(pde.clone(), observation, timeline.clone(), readings)?;
            Arc::new(
                time::configure(keys, forward)
                    .within("time")?
                    .with_solver(solver.shared())
                    .with_team(case.teams()[1]),
            )
        }
        None => Arc::new(
            Steady::new(pde.clone(), observation)?.with_solver(solver.shared()).with_team(case.teams()[1]),
        ),
    })
}
