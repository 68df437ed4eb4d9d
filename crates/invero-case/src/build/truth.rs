//! The `[truth]` table: the values that a simulation takes, and that an estimate is scored against.

use invero_bayes::Prior;
use invero_fem::Space;
use invero_mesh::Mesh;
use invero_solvers::{Vector, dense, random};

use super::job::Job;
use super::nodal::read_on_any;
use super::prior;
use super::setup::Setup;
use super::solver::PriorSolver;
use super::tuning::Tuning;
use super::values::by_region;
use super::vocabulary::{Arguments, Function, Scope, constant};
use crate::error::{Blame, Error, Result, finite, refuse};
use crate::schema::{TruthKeys, TruthTable};

/// A table may be on a mesh that has been refined this often beyond that of the field, if that has no more cells than this.
const MOST_REFINEMENTS: usize = 4;
const MOST_CELLS: usize = 2_000_000;

/// A true field, which can be evaluated on any mesh of the case.
enum TrueField {
    Formula(Function),
    Nodal(Space, Vector),
}

/// What a case says is true. It need not say that of everything.
pub struct Truth {
    fields: Vec<Option<TrueField>>,
    /// For each unknown, its entry of the parameter.
    pub entries: Vec<Option<f64>>,
}

/// The seed of a draw, which differs between names, and from that of any noise.
fn seed(draw: u64, name: &str) -> u64 {
    name.bytes().fold(draw, |seed, byte| random::split(seed, u64::from(byte)))
}

impl Truth {
    /// That of a case with no field, whose unknowns have the entries of `parameter`.
    pub fn of_constants(parameter: &Vector) -> Self {
        Self { fields: Vec::new(), entries: parameter.iter().copied().map(Some).collect() }
    }

    /// `setup` must be the first of the case, so that a draw is the same in a simulation and in a run.
    pub fn read(job: &Job<'_>, setup: &Setup) -> Result<Self> {
        let mut truth = Self {
            fields: setup.fields().iter().map(|_| None).collect(),
            entries: vec![None; setup.unknowns().len()],
        };
        let field = |name: &str| setup.fields().iter().position(|own| own.name == name);
        for (name, keys) in job.keys.truth.iter().filter(|own| field(own.0).is_none()) {
            let key = format!("truth.{name}");
            let Some(k) = setup.unknowns().iter().position(|own| own.name == *name) else {
                let known: Vec<&str> =
                    setup.fields().iter().map(|own| own.name.as_str()).chain(setup.unknown_names()).collect();
                refuse!(key => "{name} is neither a field nor in [unknowns]; the case has {known:?}");
            };
            truth.entries[k] = Some(entry(setup, k, keys).at(key)?);
        }
        // A field's formula or prior may have the constants in it.
        for (name, keys) in &job.keys.truth {
            if let Some(k) = field(name) {
                truth.fields[k] = Some(truth.field(job, setup, k, keys).at(format_args!("truth.{name}"))?);
            }
        }
        truth.parameter(setup).map(|_| truth)
    }

    /// The entries of the unknowns, with its guess for one that has no truth.
    fn all_entries(&self, setup: &Setup) -> Vec<f64> {
        self.entries
            .iter()
            .zip(setup.unknowns())
            .map(|(entry, unknown)| entry.unwrap_or(unknown.guess))
            .collect()
    }

    fn field(&self, job: &Job<'_>, setup: &Setup, k: usize, keys: &TruthKeys) -> Result<TrueField> {
        let geometry = &setup.geometry;
        let part = &setup.fields()[k];
        let table = match keys {
            TruthKeys::Formula(formula) => {
                return geometry.vocabulary.function(formula, Scope::Position).map(TrueField::Formula);
            }
            TruthKeys::Table(table) => table,
        };
        match table {
            TruthTable { draw: Some(draw), file: None, column: None, regions: None, default: None } => {
                match &job.keys.system.fields[k].prior {
                    None => refuse!("{} has no prior to draw from", part.name),
                    Some(own) if own.mean.is_none() && job.keys.is_survey() => {
                        refuse!(
                            "give prior.mean, since the mean that a survey's readings suggest would change with the draw"
                        )
                    }
                    Some(_) => {}
                }
                let (prior, trend) =
                    prior::of_field(job.keys, k, geometry, Tuning::default(), &PriorSolver::new(job))?;
                let mut sample = dense::as_vector(prior.samples(0..1, seed(*draw, &part.name))?);
                if let Some(trend) = trend {
                    sample += trend * Vector::from_vec(self.all_entries(setup));
                }
                Ok(TrueField::Nodal(part.space.clone(), sample))
            }
            TruthTable { draw: None, file: Some(file), column, regions: None, default: None } => {
                // The table may be of a simulation on a finer mesh, or for the mesh before it was refined.
                let refine =
                    |mesh: &Mesh| (mesh.cell_count() < MOST_CELLS).then(|| mesh.refined().ok()).flatten();
                let finer = std::iter::successors(Some(part.space.mesh().clone()), refine)
                    .skip(1)
                    .take(MOST_REFINEMENTS);
                let meshes = [part.space.mesh()].into_iter().chain(geometry.meshes()).cloned().chain(finer);
                let columns = [column.as_deref().unwrap_or("value")];
                let (space, mut values) = read_on_any(job, file, meshes, &columns, &part.name)?;
                if let Some(node) =
                    part.space.nodes().iter().find(|&&node| space.mesh().locate(node).is_none())
                {
                    refuse!(
                        "{} does not reach the node at {:?}",
                        file.display(),
                        &node[..job.keys.system.dimension]
                    );
                }
                Ok(TrueField::Nodal(space, values.remove(0)))
            }
            TruthTable { draw: None, file: None, column: None, regions: Some(regions), default } => {
                let (space, values) = by_region(regions, *default, geometry.mesh())?;
                Ok(TrueField::Nodal(space, values))
            }
            _ => refuse!(
                "give a `draw`, or a `file` with an optional `column`, or `regions` with an optional `default`"
            ),
        }
    }

    /// Whether the case says what a field is.
    pub fn has_field(&self, field: usize) -> bool {
        self.fields[field].is_some()
    }

    /// The true parameter of `setup`, which is the case at any resolution. What has no truth is as it starts.
    pub fn parameter(&self, setup: &Setup) -> Result<Vector> {
        let entries = self.all_entries(setup);
        let shift =
            Vector::from_column_slice(&entries) - Vector::from_column_slice(setup.entries(setup.start()));
        let mut parameter = setup.start() + setup.constant_directions() * shift;
        for (part, field) in setup.fields().iter().zip(&self.fields) {
            let Some(field) = field else { continue };
            for (entry, &position) in
                parameter.as_mut_slice()[part.range.clone()].iter_mut().zip(part.space.nodes())
            {
                let value = match field {
                    TrueField::Formula(function) => {
                        function.with(Arguments { position, entries: &entries, ..Arguments::default() })
                    }
                    TrueField::Nodal(space, values) => {
                        space.value_at(values.as_slice(), position).unwrap_or(*entry)
                    }
                };
                *entry = finite(format_args!("truth.{}", part.name), value)?;
            }
        }
        Ok(parameter)
    }
}

/// The true entry of the unknown `k`.
fn entry(setup: &Setup, k: usize, keys: &TruthKeys) -> Result<f64> {
    let unknown = &setup.unknowns()[k];
    let name = &unknown.name;
    match keys {
        TruthKeys::Formula(formula) => {
            let value = constant(&setup.geometry.vocabulary.term(formula, Scope::Position)?);
            match value.map(|value| finite(format_args!("truth.{name}"), value)).transpose()? {
                None => refuse!("{name} is a constant, so its truth is a number"),
                Some(value) if unknown.is_log && value <= 0.0 => Err(Error::out_of_range(
                    format_args!("truth.{name}"),
                    value,
                    "positive, since its logarithm is estimated",
                )),
                Some(value) => Ok(if unknown.is_log { value.ln() } else { value }),
            }
        }
        TruthKeys::Table(TruthTable {
            draw: Some(draw),
            file: None,
            column: None,
            regions: None,
            default: None,
        }) => {
            let Some(sigma) = unknown.sigma else {
                refuse!("{name} has no prior to draw from; give it a `sigma`")
            };
            let normals = random::normal(1000, 0..1, seed(*draw, name));
            let mut draws = normals.iter().map(|normal| unknown.guess + sigma * normal);
            match draws.find(|entry| (unknown.bounds[0]..=unknown.bounds[1]).contains(entry)) {
                Some(entry) => Ok(entry),
                None => refuse!("the bounds of {name} leave almost nothing of its prior to draw from"),
            }
        }
        TruthKeys::Table(_) => refuse!("{name} is a constant, so its truth is a number or a `draw`"),
    }
}
