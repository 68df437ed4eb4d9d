//! From a case and its files to an inverse problem.

mod mesh;
mod model;
mod observations;
mod places;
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
use crate::formula::Values;

pub struct Setup<R = FieldPrior> {
    pub problem: Problem,
    /// The prior, or the norm that stands in its place.
    pub prior: Arc<R>,
    pub pde: Arc<Pde>,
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
            refuse!("the case needs a [prior] table, or else [identification]")
        };
        Self::with(case, |space, values| prior::build(case, keys, space, values).within("prior"))
    }
}

impl<R: Regularization + 'static> Setup<R> {
    pub fn with(
        case: &Case,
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

        let state_space = Space::new(&mesh, case.model.state_degree).within("model.state_degree")?;
        let parameter_space =
            Space::new(&mesh, case.model.parameter_degree).within("model.parameter_degree")?;
        let timeline = case.time.as_ref().map(time::timeline).transpose().within("time")?;
        let model = || -> Result<_> {
            let (pde, state) = model::build(case, &state_space, &parameter_space, wind.as_ref(), &values)?;
            let observed =
                table.observe(&case.observations, &pde, state, timeline.as_ref()).within("observations")?;
            Ok((pde, observed))
        };
        let (model, prior) = rayon::join(model, || regularize(&parameter_space, &values));
        let ((pde, Observed { observation, data, noise, readings, sites }), prior) = (model?, prior?);
        let pde = Arc::new(pde);
        let solver = Solver::new(case, &pde, &coarser).within("solver")?;
        let problem = match case.time.as_ref().zip(timeline) {
            Some((keys, timeline)) => {
                let forward = time::configure(
                    keys,
                    Transient::new(pde.clone(), observation.clone(), timeline, &readings)?,
                )
                .within("time")?;
                Problem::new(forward.with_solver(solver.shared()), data, noise, prior.clone())?
            }
            None => Problem::new(
                Steady::new(pde.clone(), observation.clone())?.with_solver(solver.shared()),
                data,
                noise,
                prior.clone(),
            )?,
        };
        Ok(Self {
            problem,
            prior,
            pde,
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
