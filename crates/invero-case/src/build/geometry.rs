//! What the files of a case give: its meshes and spaces, its readings, sources and time steps.

use std::sync::Arc;
use std::time::{Duration, Instant};

use invero_adjoint::Timeline;
use invero_fem::{Domain, Points, Space};
use invero_mesh::{Mesh, Position};
use invero_solvers::{SparseMatrix, Vector};

use super::experiments::Experiments;
use super::field::FieldSpaces;
use super::job::{Job, Resolution};
use super::levels::{self, Levelled};
use super::nodal::read_nodal;
use super::places::{bounding_box, span};
use super::quantities::Quantity;
use super::rows::{NoiseLevel, Readings, Row};
use super::sources::{self, PointSource};
use super::survey::{Measured, Survey};
use super::time::Steps;
use super::vocabulary::Vocabulary;
use super::{generated, kinds, mesh, observations, parts, readings, unknowns, values};
use crate::error::{Blame, Result, refuse};
use crate::schema::{Keys, ObservationKind};

/// Around sensors in an endless plane, the pictures reach this fraction of their span further.
const MARGIN: f64 = 0.4;

/// A reading may be this fraction past the end of time, as one that has been stored in single precision can be.
const TIME_ROUNDING: f64 = 1e-6;

/// All that the files of a case give, on one mesh.
pub struct Geometry {
    pub resolution: Resolution,
    /// The state's mesh, and those that it was refined from.
    meshes: Vec<Mesh>,
    /// The shifts under which the states repeat.
    pub periods: Vec<Position>,
    pub fields: FieldSpaces,
    pub levels: Vec<Levelled>,
    pub vocabulary: Vocabulary,
    pub table: Readings,
    pub survey: Option<Survey>,
    /// The sensors and the sources, or the electrodes.
    pub points: Vec<Position>,
    /// The part of an unbounded mesh of the plane that is of interest.
    pub window: Option<[Position; 2]>,
    pub sources: Vec<PointSource>,
    pub steps: Option<Steps>,
    /// A velocity from a file: its space, and the coefficients of each component.
    pub wind: Option<(Space, Vec<Vector>)>,
    /// What was doubtful in the files, or had to be mended.
    pub warnings: Vec<String>,
    /// The time that it took, without that for reading files.
    pub elapsed: Duration,
}

/// The meshes of a case, and the readings that may have shaped them.
struct Layout {
    meshes: Vec<Mesh>,
    table: Readings,
    survey: Option<Survey>,
    points: Vec<Position>,
    /// The time for making the meshes.
    elapsed: Duration,
}

/// How often the state's mesh is refined beyond that of the field.
fn state_refinements(keys: &Keys, resolution: Resolution) -> usize {
    let by_run = if keys.mesh.generate.is_some() { resolution.cells } else { 0 };
    keys.mesh.refine_state.unwrap_or(by_run)
}

impl Layout {
    fn of_table(
        job: &Job<'_>,
        given: Option<Mesh>,
        experiments: &Experiments,
        resolution: Resolution,
    ) -> Result<Self> {
        let keys = job.keys;
        let has_table = !keys.is_simulated || !keys.observations.file.as_os_str().is_empty();
        let mut table = match has_table {
            true => readings::read(job, keys.system.dimension, experiments)?,
            false if keys.mesh.is_unbounded() => {
                refuse!("mesh" => "this mesh is made around the sensors, so it needs a table of them: give observations.file, or --at")
            }
            false => Readings::new(
                Default::default(),
                Vec::new(),
                vec![Quantity::unnamed(keys)],
                NoiseLevel::Unused,
            ),
        };
        let stated = sources::stated(keys, experiments)?;
        if has_table && keys.mesh.generate.is_some() && keys.observations.kind == ObservationKind::Points {
            readings::leave_out_sources(&mut table, &stated)?;
        }
        let sources: Vec<Position> = stated.into_iter().map(|source| source.1).collect();
        let points: Vec<Position> = table.positions().chain(sources.iter().copied()).collect();

        let clock = Instant::now();
        let coarsest = match (given, &keys.mesh.graded, &keys.mesh.generate) {
            (Some(mesh), ..) => mesh,
            (None, Some(graded), _) => mesh::graded(keys, graded, &table, &sources, resolution)?,
            (None, None, Some(own)) => generated::build(job, own, &points, None, resolution)?,
            (None, None, None) => refuse!("mesh" => "give either `file`, `box`, `graded` or `generate`"),
        };
        let meshes = mesh::refined(keys, coarsest, state_refinements(keys, resolution))?;
        if !has_table {
            table = readings::witnesses(keys, &meshes[0], experiments);
        }
        Ok(Self { meshes, table, survey: None, points, elapsed: clock.elapsed() })
    }

    fn of_survey(
        job: &Job<'_>,
        given: Option<Mesh>,
        resolution: Resolution,
        warnings: &mut Vec<String>,
    ) -> Result<Self> {
        let keys = job.keys;
        let measured = Measured::read(job, warnings).at("observations.file")?;
        let points = measured.profile.electrodes.clone();

        let clock = Instant::now();
        let coarsest = match (given, &keys.mesh.generate) {
            (Some(mesh), _) => mesh,
            (None, Some(own)) => generated::build(job, own, &points, Some(&measured.profile), resolution)?,
            (None, None) => refuse!("mesh" => "give either `file`, `box` or `generate`"),
        };
        let meshes = mesh::refined(keys, coarsest, state_refinements(keys, resolution))?;
        let (survey, table) = measured.convert(job, &meshes, warnings).at("observations.file")?;
        Ok(Self { meshes, table, survey: Some(survey), points, elapsed: clock.elapsed() })
    }

    fn window(&self) -> [Position; 2] {
        if let Some(survey) = &self.survey {
            return survey.window(&self.table);
        }
        let [low, high] = bounding_box(&self.points);
        let margin = MARGIN * span(&self.points);
        [[low[0] - margin, low[1] - margin, 0.0], [high[0] + margin, high[1] + margin, 0.0]]
    }
}

impl Geometry {
    pub fn new(job: &Job<'_>, resolution: Resolution) -> Result<Self> {
        let keys = job.keys;
        if keys.is_survey() {
            kinds::check_survey(keys)?;
        }
        let unknowns = unknowns::read(keys)?;
        let experiments = Experiments::read(job)?;
        let mut warnings = Vec::new();
        let clock = Instant::now();
        let given = mesh::given(job, &mut warnings)?;
        let mut elapsed = if keys.mesh.file.is_some() { Duration::ZERO } else { clock.elapsed() };
        let layout = match keys.is_survey() {
            true => Layout::of_survey(job, given, resolution, &mut warnings)?,
            false => Layout::of_table(job, given, &experiments, resolution)?,
        };
        let window = (keys.mesh.generate.is_some() && keys.mesh.is_unbounded()).then(|| layout.window());
        let Layout { meshes, mut table, survey, points, elapsed: of_meshes } = layout;
        let coarsest = meshes[meshes.len() - 1].clone();
        let dimension = coarsest.dimension();

        let vocabulary = Vocabulary::new(keys, values::read(job, &meshes)?, unknowns, experiments)?;
        let clock = Instant::now();
        if keys.observations.kind == ObservationKind::Points {
            warnings.extend(table.move_onto(&coarsest));
        }
        let of_field = &meshes[state_refinements(keys, resolution)];
        let periods = parts::periods(keys, &coarsest)?;
        let fields = FieldSpaces::new(keys, [&meshes[0], of_field], &periods, &vocabulary)?;
        elapsed += of_meshes + clock.elapsed();

        kinds::check_keys(keys, &vocabulary)?;
        kinds::check_fields(keys, &coarsest)?;
        let levels = levels::find(keys, &vocabulary, &coarsest, &periods)?;
        let components: Vec<String> =
            keys.mesh.axes()[..dimension].iter().map(|axis| format!("v{axis}")).collect();
        let components: Vec<&str> = components.iter().map(String::as_str).collect();
        let wind =
            keys.model.velocity_file.as_ref().map(|file| read_nodal(job, file, &meshes, &components, ""));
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
            periods,
            fields,
            levels,
            vocabulary,
            table,
            survey,
            points,
            window,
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

    /// Those that the state's mesh was refined from, finest first.
    pub fn coarser(&self) -> &[Mesh] {
        &self.meshes[1..]
    }

    /// The state's mesh, and then those that it was refined from.
    pub fn meshes(&self) -> &[Mesh] {
        &self.meshes
    }

    /// From the case's parameter to the one that its equation takes, if they differ.
    pub fn parameter_map(&self) -> Option<Arc<SparseMatrix>> {
        self.fields.map.clone()
    }

    /// Whether a position is in the window, or there is none.
    pub fn is_of_interest(&self, position: Position) -> bool {
        self.window
            .is_none_or(|[low, high]| (0..2).all(|axis| (low[axis]..=high[axis]).contains(&position[axis])))
    }

    /// The nodes of all fields, which come first in the parameter.
    pub fn nodes(&self) -> usize {
        self.fields.estimated.last().map_or(0, |last| last.range.end)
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
