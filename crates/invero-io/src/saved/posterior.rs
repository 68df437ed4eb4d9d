//! A Laplace approximation as `posterior.npz`.

use std::io::Write;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use invero_bayes::{DenseGaussian, Elliptic, FieldPrior, Laplace, Prior, Trend};
use invero_fem::Space;
use invero_mesh::{Mesh, Position, Shape};
use invero_optim::Regularization;
use invero_solvers::{self as solvers, Block, Team, dense};

use super::archive::{self, Archive, Entry, damaged};
use crate::error::{Result, malformed};

const SHAPES: [Shape; 5] =
    [Shape::Interval, Shape::Triangle, Shape::Quadrilateral, Shape::Tetrahedron, Shape::Hexahedron];

/// An estimated constant, with a normal prior on its entry of the parameter.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Constant {
    /// Its name.
    pub name: String,
    /// Whether its entry is its natural logarithm.
    pub is_log: bool,
    /// The prior mean of that entry.
    pub prior_mean: f64,
    /// The prior standard deviation of that entry.
    pub prior_std: f64,
}

impl Constant {
    /// The constant with these four fields.
    pub fn new(name: &str, is_log: bool, prior_mean: f64, prior_std: f64) -> Self {
        Self { name: name.to_owned(), is_log, prior_mean, prior_std }
    }
}

/// What a parameter is made of, with the prior of each part: the nodes of a field, and then constants.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Unknowns {
    /// The field's space and prior, if there is a field.
    pub field: Option<(Space, Arc<FieldPrior>)>,
    /// The constants.
    pub constants: Vec<Constant>,
    /// The shapes of the [`Trend`], with a column per constant, if the field's mean follows any.
    pub trend: Option<Block>,
}

impl Unknowns {
    /// The prior of the whole parameter.
    pub fn prior(&self) -> solvers::Result<Arc<dyn Prior>> {
        let moments: Vec<_> = self.constants.iter().map(|own| (own.prior_mean, own.prior_std)).collect();
        Ok(match &self.field {
            None if moments.is_empty() => {
                return Err(solvers::Error::Invalid("a posterior needs a field or a constant".into()));
            }
            None => DenseGaussian::independent(&moments)?,
            Some((_, field)) if moments.is_empty() => field.clone(),
            Some((space, field)) => {
                let shapes = self.trend.clone().unwrap_or_else(|| dense::zeros(space.size(), moments.len()));
                Trend::new(field.clone(), DenseGaussian::independent(&moments)?, shapes)?
            }
        })
    }
}

/// A Laplace approximation with all that it takes to sample it again.
#[derive(Clone)]
#[non_exhaustive]
pub struct Posterior {
    /// What it is the posterior of.
    pub unknowns: Unknowns,
    /// The approximation, which narrows [`Unknowns::prior`].
    pub laplace: Laplace,
    /// How many samples have been drawn with `seed`.
    pub samples_drawn: usize,
    /// The seed of the samples.
    pub seed: u64,
    /// The file that it was read from, if any.
    pub path: Option<PathBuf>,
}

impl Posterior {
    /// The posterior with no samples drawn yet, and the seed 1.
    pub fn new(unknowns: Unknowns, laplace: Laplace) -> Self {
        Self { unknowns, laplace, samples_drawn: 0, seed: 1, path: None }
    }

    /// Reads a `posterior.npz`, and builds its prior again.
    pub fn read(path: &Path) -> Result<Self> {
        Archive::read(path, "a saved posterior", 2, |archive| {
            let mean = archive.vector("mean")?;
            let eigenvalues = archive.vector("eigenvalues")?;
            let eigenvectors = archive.block("eigenvectors")?;
            let constants = if archive.has("constants") { read_constants(archive)? } else { Vec::new() };
            let field =
                (constants.is_empty() || archive.has("cells")).then(|| read_field(archive)).transpose()?;
            let trend = archive.has("prior_trend").then(|| archive.block("prior_trend")).transpose()?;
            let unknowns = Unknowns { field, constants, trend };
            let prior = unknowns.prior().map_err(damaged)?;
            let halves = archive.vector("seed")?;
            Ok(Self {
                unknowns,
                laplace: Laplace::from_parts(mean, prior, eigenvalues, eigenvectors).map_err(damaged)?,
                samples_drawn: archive.number("samples_drawn")? as u32 as usize,
                seed: halves.iter().fold(0, |seed: u64, &half| seed << 32 | u64::from(half as u32)),
                path: Some(path.to_owned()),
            })
        })
    }

    /// Writes it as a `posterior.npz`: of version 1, or of version 2 if it has constants.
    pub fn write(&self, out: &mut dyn Write) -> Result<()> {
        let Unknowns { field, constants, trend } = &self.unknowns;
        let pairs = self.laplace.eigenpairs();
        let size = self.laplace.mean().len();
        let rank = pairs.values().len();
        let nodes = field.as_ref().map_or(0, |field| field.0.size());
        solvers::Error::check_size("the posterior's mean", nodes + constants.len(), size).map_err(damaged)?;

        let mut owned = field.as_ref().map_or(Vec::new(), |(space, prior)| field_arrays(space, prior));
        if !constants.is_empty() {
            let column = |entry: fn(&Constant) -> f64| constants.iter().map(entry);
            let table = column(|own| f64::from(own.is_log))
                .chain(column(|own| own.prior_mean))
                .chain(column(|own| own.prior_std));
            let names: Vec<&str> = constants.iter().map(|own| own.name.as_str()).collect();
            let bytes: Vec<f64> = names.join("\n").bytes().map(f64::from).collect();
            owned.push(("constants", vec![constants.len(), 3], table.collect()));
            owned.push(("constant_names", vec![bytes.len()], bytes));
        }
        if let Some(trend) = trend {
            owned.push(("prior_trend", vec![trend.nrows(), trend.ncols()], trend.as_slice().to_vec()));
        }
        owned.push(("samples_drawn", Vec::new(), vec![self.samples_drawn as f64]));
        owned.push(("seed", vec![2], vec![(self.seed >> 32) as f64, f64::from(self.seed as u32)]));
        let laplace: [Entry<'_>; 3] = [
            ("mean", &[size], self.laplace.mean().as_slice()),
            ("eigenvalues", &[rank], pairs.values().as_slice()),
            ("eigenvectors", &[size, rank], pairs.vectors().as_slice()),
        ];
        let others = owned.iter().map(|(name, shape, values)| (*name, shape.as_slice(), values.as_slice()));
        let arrays: Vec<Entry<'_>> = laplace.into_iter().chain(others).collect();
        archive::write(out, if constants.is_empty() { 1 } else { 2 }, &arrays)
    }

    /// The given columns of the endless block of samples for its seed, counted from 0, which `team` shares out.
    /// The rows of the constants hold their values, not their logarithms.
    pub fn samples(&self, columns: Range<usize>, team: &Team) -> solvers::Result<Block> {
        let size = self.laplace.mean().len();
        let group = |own: Range<usize>| {
            self.laplace.samples(columns.start + own.start..columns.start + own.end, self.seed)
        };
        let mut samples = team.by_groups(size, columns.len(), group)?;
        for (row, constant) in (0..size).rev().zip(self.unknowns.constants.iter().rev()) {
            if constant.is_log {
                samples.row_mut(row).apply(|entry| *entry = entry.exp());
            }
        }
        Ok(samples)
    }
}

/// The name, shape and values of each array that gives a field's space and prior.
fn field_arrays(space: &Space, prior: &FieldPrior) -> Vec<(&'static str, Vec<usize>, Vec<f64>)> {
    let mesh = space.mesh();
    let corners = mesh.shape().vertex_count();
    let (coefficients, is_squared) = prior.coefficients();
    let by_columns =
        |points: &[Position]| (0..3).flat_map(|axis| points.iter().map(move |x| x[axis])).collect();
    let cells = (0..corners).flat_map(|k| mesh.cells().iter().skip(k).step_by(corners));
    vec![
        ("nodes", vec![space.size(), 3], by_columns(space.nodes())),
        ("vertices", vec![mesh.vertices().len(), 3], by_columns(mesh.vertices())),
        ("cells", vec![mesh.cell_count(), corners], cells.map(|&vertex| vertex.into()).collect()),
        ("dimension", Vec::new(), vec![mesh.shape().dimension() as f64]),
        ("degree", Vec::new(), vec![space.degree() as f64]),
        ("prior_mean", vec![space.size()], prior.mean().as_slice().to_vec()),
        (
            "prior_coefficients",
            vec![coefficients.nrows(), coefficients.ncols()],
            coefficients.as_slice().to_vec(),
        ),
        ("prior_is_squared", Vec::new(), vec![f64::from(is_squared)]),
    ]
}

fn read_field(archive: &mut Archive) -> Result<(Space, Arc<FieldPrior>)> {
    let vertices = archive.block("vertices")?;
    let cells = archive.block("cells")?;
    let dimension = archive.number("dimension")?;
    let fits = |shape: &Shape| shape.dimension() as f64 == dimension && shape.vertex_count() == cells.ncols();
    let Some(shape) = SHAPES.into_iter().find(fits).filter(|_| vertices.ncols() == 3) else {
        malformed!("its mesh is damaged")
    };
    let vertices = vertices.row_iter().map(|x| [x[0], x[1], x[2]]).collect();
    let mesh = Mesh::new(shape, vertices, cells.transpose().iter().map(|&vertex| vertex as u32).collect())?;
    let space = Space::new(&mesh, archive.number("degree")? as usize).map_err(damaged)?;
    let family =
        Elliptic::tabulated(archive.block("prior_coefficients")?, archive.number("prior_is_squared")? != 0.0);
    let prior = family.mean(archive.vector("prior_mean")?).build(&space).map_err(damaged)?;
    Ok((space, prior))
}

fn read_constants(archive: &mut Archive) -> Result<Vec<Constant>> {
    let table = archive.block("constants")?;
    let bytes = archive.vector("constant_names")?.iter().map(|&byte| byte as u8).collect();
    let names = String::from_utf8(bytes).map_err(damaged)?;
    if table.shape() != (names.lines().count(), 3) {
        malformed!("its constants are damaged");
    }
    let constant = |(k, name)| Constant::new(name, table[(k, 0)] != 0.0, table[(k, 1)], table[(k, 2)]);
    Ok(names.lines().enumerate().map(constant).collect())
}
