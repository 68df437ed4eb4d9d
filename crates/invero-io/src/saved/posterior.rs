//! A Laplace approximation as `posterior.npz`.

use std::io::Write;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use invero_bayes::{DenseGaussian, Elliptic, FieldPrior, Joint, Laplace, Prior, Trend};
use invero_fem::Space;
use invero_mesh::{Mesh, Position, Shape};
use invero_optim::Regularization;
use invero_solvers::{self as solvers, Block, BlockLayout, DividedBlock, Team, dense};

use super::archive::{self, Archive, Entry, Owned, damaged, names_array};
use crate::array::read_npz_rows;
use crate::error::{Result, malformed};

const EIGENVECTORS: &str = "eigenvectors";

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

/// What a parameter is made of, with the prior of each part: the nodes of its fields, and then constants.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Unknowns {
    /// The first field's space and prior, if there is a field.
    pub field: Option<(Space, Arc<FieldPrior>)>,
    /// Those of the fields after it, which are independent of it and of each other.
    pub further_fields: Vec<(Space, Arc<FieldPrior>)>,
    /// The name of each field. One field alone needs none.
    pub field_names: Vec<String>,
    /// The constants.
    pub constants: Vec<Constant>,
    /// The shapes of the [`Trend`], with a column per constant, if the fields' means follow any.
    pub trend: Option<Block>,
}

impl Unknowns {
    /// The space and the prior of each field.
    pub fn fields(&self) -> impl Iterator<Item = &(Space, Arc<FieldPrior>)> {
        self.field.iter().chain(&self.further_fields)
    }

    /// The prior of all fields, less their trend, if there is a field.
    pub fn prior_of_fields(&self) -> Option<Arc<dyn Prior>> {
        let mut priors: Vec<Arc<dyn Prior>> = self.fields().map(|field| field.1.clone() as _).collect();
        if priors.len() > 1 { Some(Joint::new(priors)) } else { priors.pop() }
    }

    /// The prior of the whole parameter.
    pub fn prior(&self) -> solvers::Result<Arc<dyn Prior>> {
        let moments: Vec<_> = self.constants.iter().map(|own| (own.prior_mean, own.prior_std)).collect();
        Ok(match self.prior_of_fields() {
            None if moments.is_empty() => {
                return Err(solvers::Error::Invalid("a posterior needs a field or a constant".into()));
            }
            None => DenseGaussian::independent(&moments)?,
            Some(fields) if moments.is_empty() => fields,
            Some(fields) => {
                let shapes =
                    self.trend.clone().unwrap_or_else(|| dense::zeros(fields.mean().len(), moments.len()));
                Trend::new(fields, DenseGaussian::independent(&moments)?, shapes)?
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
        Self::read_in(path, &BlockLayout::default())
    }

    /// The same with each rank keeping only its rows of the eigenvectors. The prior is one that a rank solves with alone.
    pub fn read_in(path: &Path, layout: &BlockLayout) -> Result<Self> {
        let is_divided = layout.team().size() > 1;
        Archive::read_but(path, is_divided.then_some(EIGENVECTORS), "a saved posterior", 3, |archive| {
            let mean = archive.vector("mean")?;
            let eigenvalues = archive.vector("eigenvalues")?;
            let eigenvectors = if is_divided {
                let (rows, own) = read_npz_rows(path, EIGENVECTORS, |rows| layout.team().share(rows))?;
                let own = Block::from_vec(own.shape().0, own.shape().1, own.into_values());
                DividedBlock::new(layout, rows, own).map_err(damaged)?
            } else {
                archive.block(EIGENVECTORS)?.into()
            };
            let constants = if archive.has("constants") { read_constants(archive)? } else { Vec::new() };
            let field =
                (constants.is_empty() || archive.has("cells")).then(|| read_field(archive, 0)).transpose()?;
            let count = (1..).take_while(|&number| archive.has(&numbered("cells", number))).count();
            let further_fields =
                (1..=count).map(|number| read_field(archive, number)).collect::<Result<_>>()?;
            let field_names =
                if archive.has("field_names") { archive.names("field_names")? } else { Vec::new() };
            if field_names.len() != count + 1 && (count > 0 || !field_names.is_empty()) {
                malformed!("the names of its fields are damaged");
            }
            let trend = archive.has("prior_trend").then(|| archive.block("prior_trend")).transpose()?;
            let unknowns = Unknowns { field, further_fields, field_names, constants, trend };
            let prior = unknowns.prior().map_err(damaged)?;
            let halves = archive.vector("seed")?;
            Ok(Self {
                unknowns,
                laplace: Laplace::from_divided_parts(mean, prior, eigenvalues, eigenvectors)
                    .map_err(damaged)?,
                samples_drawn: archive.number("samples_drawn")? as u32 as usize,
                seed: halves.iter().fold(0, |seed: u64, &half| seed << 32 | u64::from(half as u32)),
                path: Some(path.to_owned()),
            })
        })
    }

    /// Writes it as a `posterior.npz`: of version 1; of version 2 if it has constants; and of version 3 if it has several
    /// fields, or a named or periodic one.
    ///
    /// If the eigenvectors are divided, the ranks call this together, and only the first writes.
    pub fn write(&self, out: &mut dyn Write) -> Result<()> {
        let Unknowns { field_names, constants, trend, .. } = &self.unknowns;
        let pairs = self.laplace.eigenpairs();
        let size = self.laplace.mean().len();
        let rank = pairs.values().len();
        let nodes: usize = self.unknowns.fields().map(|field| field.0.size()).sum();
        solvers::Error::check_size("the posterior's mean", nodes + constants.len(), size).map_err(damaged)?;

        if !self.unknowns.further_fields.is_empty() {
            solvers::Error::check_size(
                "the list of the fields' names",
                self.unknowns.fields().count(),
                field_names.len(),
            )
            .map_err(damaged)?;
        }
        let mut owned: Vec<Owned> = Vec::new();
        for (number, (space, prior)) in self.unknowns.fields().enumerate() {
            let arrays = field_arrays(space, prior).into_iter();
            owned.extend(arrays.map(|(name, shape, values)| (numbered(name, number), shape, values)));
        }
        if !field_names.is_empty() {
            owned.push(names_array("field_names", field_names.iter()));
        }
        if !constants.is_empty() {
            let column = |entry: fn(&Constant) -> f64| constants.iter().map(entry);
            let table = column(|own| f64::from(own.is_log))
                .chain(column(|own| own.prior_mean))
                .chain(column(|own| own.prior_std));
            owned.push(("constants".into(), vec![constants.len(), 3], table.collect()));
            owned.push(names_array("constant_names", constants.iter().map(|own| &own.name)));
        }
        if let Some(trend) = trend {
            owned.push(("prior_trend".into(), vec![trend.nrows(), trend.ncols()], trend.as_slice().to_vec()));
        }
        owned.push(("samples_drawn".into(), Vec::new(), vec![self.samples_drawn as f64]));
        owned.push(("seed".into(), vec![2], vec![(self.seed >> 32) as f64, f64::from(self.seed as u32)]));
        let laplace: [Entry<'_>; 2] = [
            ("mean", &[size], self.laplace.mean().as_slice()),
            ("eigenvalues", &[rank], pairs.values().as_slice()),
        ];
        let others =
            owned.iter().map(|(name, shape, values)| (name.as_str(), shape.as_slice(), values.as_slice()));
        let arrays: Vec<Entry<'_>> = laplace.into_iter().chain(others).collect();
        let is_periodic = self.unknowns.fields().any(|field| !field.0.periods().is_empty());
        let version =
            if is_periodic || !field_names.is_empty() { 3 } else { 1 + u32::from(!constants.is_empty()) };
        archive::write_with_tall(out, version, &arrays, (EIGENVECTORS, pairs.divided_vectors()))
    }

    /// The given columns of the endless block of samples for its seed, counted from 0, which `team` shares out.
    /// The rows of the constants hold their values, not their logarithms.
    pub fn samples(&self, columns: Range<usize>, team: &Team) -> solvers::Result<Block> {
        self.divided_samples(columns, team)?.gathered()
    }

    /// The same in the layout of the eigenvectors. If that divides them, it also says which ranks share the work.
    pub fn divided_samples(&self, columns: Range<usize>, team: &Team) -> solvers::Result<DividedBlock> {
        let size = self.laplace.mean().len();
        let group = |own: Range<usize>| {
            self.laplace.samples(columns.start + own.start..columns.start + own.end, self.seed)
        };
        let samples = match self.laplace.layout().team().size() {
            1 => team.by_groups(size, columns.len(), group)?.into(),
            _ => self.laplace.divided_samples(columns, self.seed)?,
        };
        let rows = samples.layout().team().share(size);
        Ok(samples.map_rows(|mut own| {
            for (row, constant) in (0..size).rev().zip(self.unknowns.constants.iter().rev()) {
                if constant.is_log && rows.contains(&row) {
                    own.row_mut(row - rows.start).apply(|entry| *entry = entry.exp());
                }
            }
            own
        }))
    }
}

/// What an array of the field with this number, counted from 0, is called: `cells`, `cells_2`, `cells_3` and so on.
fn numbered(name: &str, number: usize) -> String {
    if number == 0 { name.to_owned() } else { format!("{name}_{}", number + 1) }
}

/// The name, shape and values of each array that gives a field's space and prior.
fn field_arrays(space: &Space, prior: &FieldPrior) -> Vec<(&'static str, Vec<usize>, Vec<f64>)> {
    let mesh = space.mesh();
    let corners = mesh.shape().vertex_count();
    let (coefficients, is_squared) = prior.coefficients();
    let by_columns =
        |points: &[Position]| (0..3).flat_map(|axis| points.iter().map(move |x| x[axis])).collect();
    let cells = (0..corners).flat_map(|k| mesh.cells().iter().skip(k).step_by(corners));
    let mut arrays = vec![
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
    ];
    if !space.periods().is_empty() {
        arrays.push(("periods", vec![space.periods().len(), 3], by_columns(space.periods())));
    }
    arrays
}

fn read_field(archive: &mut Archive, number: usize) -> Result<(Space, Arc<FieldPrior>)> {
    let own = |name: &str| numbered(name, number);
    let vertices = archive.block(&own("vertices"))?;
    let cells = archive.block(&own("cells"))?;
    let dimension = archive.number(&own("dimension"))?;
    let fits = |shape: &Shape| shape.dimension() as f64 == dimension && shape.vertex_count() == cells.ncols();
    let Some(shape) = SHAPES.into_iter().find(fits).filter(|_| vertices.ncols() == 3) else {
        malformed!("its mesh is damaged")
    };
    let vertices = vertices.row_iter().map(|x| [x[0], x[1], x[2]]).collect();
    let mesh = Mesh::new(shape, vertices, cells.transpose().iter().map(|&vertex| vertex as u32).collect())?;
    let mut space = Space::new(&mesh, archive.number(&own("degree"))? as usize).map_err(damaged)?;
    if archive.has(&own("periods")) {
        for shift in archive.block(&own("periods"))?.row_iter() {
            space = space
                .periodic([0, 1, 2].map(|axis| shift.get(axis).copied().unwrap_or(0.0)))
                .map_err(damaged)?;
        }
    }
    let family = Elliptic::tabulated(
        archive.block(&own("prior_coefficients"))?,
        archive.number(&own("prior_is_squared"))? != 0.0,
    );
    let prior = family.mean(archive.vector(&own("prior_mean"))?).build(&space).map_err(damaged)?;
    Ok((space, prior))
}

fn read_constants(archive: &mut Archive) -> Result<Vec<Constant>> {
    let table = archive.block("constants")?;
    let names = archive.names("constant_names")?;
    if table.shape() != (names.len(), 3) {
        malformed!("its constants are damaged");
    }
    let constant =
        |(k, name): (usize, &String)| Constant::new(name, table[(k, 0)] != 0.0, table[(k, 1)], table[(k, 2)]);
    Ok(names.iter().enumerate().map(constant).collect())
}
