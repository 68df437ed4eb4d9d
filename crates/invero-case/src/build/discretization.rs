//! The discrete model of a case: its mesh and spaces, and its map from the parameter to the readings.

use std::sync::Arc;
use std::time::{Duration, Instant};

use invero_adjoint::{Forward, Reading, Steady, Timeline, Transient};
use invero_fem::{Domain, Field, Observation, Pde, Points, Space};
use invero_formula::Program;
use invero_mesh::Mesh;
use invero_solvers::{Function, SparseMatrix, Variable};

use super::equation::{self, Fields, Ingredients, Wind};
use super::job::{Job, Resolution};
use super::observations::{self, Observed};
use super::places::read_nodal;
use super::readings::{NoiseLevel, Readings, Row};
use super::solver::Solver;
use super::sources::{self, PointSource};
use super::time::{self, Steps};
use super::vocabulary::{Scope, Vocabulary};
use super::{memory, mesh, unknowns, values};
use crate::error::{Blame, Result, refuse};
use crate::schema::{Keys, ObservationKind, Typed};

/// A reading may be this fraction past the end of time, as one that has been stored in single precision can be.
const TIME_ROUNDING: f64 = 1e-6;

/// All that the files of a case give, on one mesh.
pub struct Geometry {
    pub resolution: Resolution,
    /// The mesh, and those that it was refined from.
    meshes: Vec<Mesh>,
    /// That of `m`, if the case has a field.
    pub parameter_space: Option<Space>,
    pub vocabulary: Vocabulary,
    pub table: Readings,
    pub sources: Vec<PointSource>,
    pub steps: Option<Steps>,
    pub wind: Option<Wind>,
    /// What was doubtful in the files, or had to be mended.
    pub warnings: Vec<String>,
    /// The time that it took, without that for reading files.
    pub elapsed: Duration,
}

impl Geometry {
    pub fn new(job: &Job<'_>, resolution: Resolution) -> Result<Self> {
        let keys = job.keys;
        let unknowns = unknowns::read(keys)?;
        let mut warnings = Vec::new();
        let clock = Instant::now();
        let given = mesh::given(job, &mut warnings)?;
        let mut elapsed = if keys.mesh.file.is_some() { Duration::ZERO } else { clock.elapsed() };
        let dimension = given.as_ref().map_or(1, Mesh::dimension);
        let mut table = Readings::read(job, dimension)?;

        let clock = Instant::now();
        let coarsest = match (given, &keys.mesh.graded) {
            (Some(mesh), _) => mesh,
            (None, Some(graded)) => mesh::graded(keys, graded, &table, resolution)?,
            (None, None) => refuse!("mesh" => "give either `file`, `box` or `graded`"),
        };
        let meshes = mesh::refined(keys, coarsest.clone())?;
        if keys.observations.kind == ObservationKind::Points {
            warnings.extend(table.move_onto(&coarsest));
        }
        let parameter_space = keys.has_field().then(|| Space::new(&meshes[0], keys.model.parameter_degree));
        let parameter_space = parameter_space.transpose().at("model.parameter_degree")?;
        elapsed += clock.elapsed();

        let vocabulary = Vocabulary::new(keys, values::read(job, &meshes)?, unknowns)?;
        equation::check_keys(keys, dimension, &vocabulary)?;
        let components: Vec<String> =
            keys.mesh.axes()[..dimension].iter().map(|axis| format!("v{axis}")).collect();
        let components: Vec<&str> = components.iter().map(String::as_str).collect();
        let wind = keys.model.velocity_file.as_ref().map(|file| read_nodal(job, file, &meshes, &components));
        let wind = wind.transpose().at("model.velocity_file")?;
        let sources = sources::read(keys, &coarsest, &vocabulary, &mut warnings)?;
        let steps =
            keys.time.as_ref().map(|time| Steps::new(keys, time, &table, &vocabulary, &sources, resolution));
        let steps = steps.transpose()?;
        if let Some(end) = steps.as_ref().map(|steps| steps.timeline.end()) {
            let is_rounded = |row: &&mut Row| row.time > end && row.time <= end * (1.0 + TIME_ROUNDING);
            table.rows.iter_mut().filter(is_rounded).for_each(|row| row.time = end);
        }
        Ok(Self {
            resolution,
            steps,
            warnings,
            meshes,
            parameter_space,
            vocabulary,
            table,
            sources,
            wind,
            elapsed,
        })
    }

    pub fn mesh(&self) -> &Mesh {
        &self.meshes[0]
    }

    /// The mesh before any refinement.
    pub fn coarsest(&self) -> &Mesh {
        &self.meshes[self.meshes.len() - 1]
    }

    /// The nodes of `m`, which come first in the parameter.
    pub fn nodes(&self) -> usize {
        self.parameter_space.as_ref().map_or(0, Space::size)
    }

    pub fn timeline(&self) -> Option<&Timeline> {
        self.steps.as_ref().map(|steps| &steps.timeline)
    }

    pub fn is_sigma_estimated(&self) -> bool {
        self.table.noise_level == NoiseLevel::Estimated
    }

    /// Whether the residuals over the noise's sigma should be standard normal.
    pub fn has_scaled_residuals(&self, keys: &Keys) -> bool {
        self.table.noise_level != NoiseLevel::Unused && keys.observations.kind == ObservationKind::Points
    }

    /// The points and weights of an integral in the case's coordinates.
    pub fn quadrature(&self, keys: &Keys, domain: &Domain, degree: usize) -> Result<Points> {
        observations::quadrature(keys, self.mesh(), domain, degree)
    }
}

/// The equation of a case, with its sensors and its solver.
pub struct Model {
    pub pde: Arc<Pde>,
    fields: Fields,
    pub state_space: Space,
    pub observed: Observed,
    pub solver: Solver,
    pub forward: Arc<dyn Forward>,
}

impl Model {
    /// The model with elements of `degree` for the state.
    pub fn new(job: &Job<'_>, geometry: &Geometry, degree: usize) -> Result<Self> {
        let state_space = Space::new(geometry.mesh(), degree).at("model.state_degree")?;
        let parts = Ingredients {
            state_space: &state_space,
            parameter_space: geometry.parameter_space.as_ref(),
            vocabulary: &geometry.vocabulary,
            sources: &geometry.sources,
            wind: geometry.wind.as_ref(),
        };
        let (pde, fields) = equation::build(job, &parts)?;
        let observed =
            observations::observe(job.keys, &geometry.table, &pde, fields.state, geometry.timeline())?;
        unknowns::check_determinable(job.keys, observed.data.len(), geometry.is_sigma_estimated())?;
        let pde = Arc::new(pde);
        let solver = Solver::new(job, &pde, &geometry.meshes[1..])?;
        let forward = forward(
            job,
            &pde,
            &solver,
            observed.observation.clone(),
            geometry.timeline(),
            &observed.readings,
        )?;
        Ok(Self { pde, fields, state_space, observed, solver, forward })
    }

    pub fn state(&self) -> Field {
        self.fields.state
    }

    /// The readings `mixing · formula` at `points`.
    pub fn observation(
        &self,
        geometry: &Geometry,
        formula: &Typed,
        points: &Points,
        mixing: SparseMatrix,
    ) -> Result<Observation> {
        let term = formula.bind(&self.fields.names(&geometry.vocabulary, Scope::Equation))?;
        Ok(Observation::mixed(&self.pde, points, Program::new([term]), mixing)?)
    }

    /// The map to other readings, or over other steps. A steady case has no use for `readings`.
    pub fn observing(
        &self,
        job: &Job<'_>,
        observation: Observation,
        timeline: Option<&Timeline>,
        readings: &[Reading],
    ) -> Result<Arc<dyn Forward>> {
        forward(job, &self.pde, &self.solver, observation, timeline, readings)
    }
}

fn forward(
    job: &Job<'_>,
    pde: &Arc<Pde>,
    solver: &Solver,
    observation: Observation,
    timeline: Option<&Timeline>,
    readings: &[Reading],
) -> Result<Arc<dyn Forward>> {
    let team = job.sharing_team();
    Ok(match job.keys.time.as_ref().zip(timeline) {
        Some((keys, timeline)) => {
            memory::check_steps(keys, timeline.steps(), pde.size(Variable::State))?;
            let forward = Transient::new(pde.clone(), observation, timeline.clone(), readings)?;
            Arc::new(time::configure(keys, forward)?.with_solver(solver.shared()).with_team(team))
        }
        None => Arc::new(Steady::new(pde.clone(), observation)?.with_solver(solver.shared()).with_team(team)),
    })
}
