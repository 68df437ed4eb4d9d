//! The `[observations]` table: what the model's readings are, and their noise.

use std::collections::HashMap;

use indexmap::IndexMap;
use invero_adjoint::{Noise, Timeline};
use invero_fem::{Domain, Points};
use invero_mesh::{Mesh, Position};
use invero_solvers::{Operator, SparseMatrix, Vector};

use super::nodal::Nodal;
use super::places::locate;
use super::quantities::Quantity;
use super::rows::{Readings, Row};
use crate::error::{Blame, Error, Result, refuse};
use crate::schema::{Keys, NoiseKind, ObservationKeys, ObservationKind, Typed};

/// Where a reading was taken.
pub struct Site {
    /// Its line in the table, unless it is a quadrature point.
    pub line: Option<usize>,
    pub name: String,
    pub experiment: usize,
    pub quantity: usize,
    pub position: Position,
    pub time: f64,
}

impl Site {
    /// A site with no line and no name, that reads what `row` does at its time and in its experiment.
    fn like(row: &Row, position: Position) -> Self {
        Self {
            line: None,
            name: String::new(),
            experiment: row.experiment,
            quantity: row.quantity,
            position,
            time: row.time,
        }
    }
}

/// Some outputs of the model: `mixing` times the values of a formula at `points`.
pub struct Probe {
    /// With none it is the first state.
    pub formula: Option<Typed>,
    pub points: Points,
    /// With none, each point is an output.
    pub mixing: Option<SparseMatrix>,
}

/// An output in one experiment. A steady case has no use for the time.
#[derive(Clone, Copy)]
pub struct Wanted {
    pub output: usize,
    pub experiment: usize,
    pub time: f64,
}

pub struct Observed {
    /// One for each quantity.
    pub probes: Vec<Probe>,
    /// For each datum.
    pub wanted: Vec<Wanted>,
    pub data: Vector,
    /// With a sigma of 1 where the case gives none.
    pub noise: Noise,
    pub sites: Vec<Site>,
}

/// `degree` is the highest of the states.
pub fn observe(
    case: &Keys,
    table: &Readings,
    mesh: &Mesh,
    degree: usize,
    timeline: Option<&Timeline>,
) -> Result<Observed> {
    let keys = &case.observations;
    if let Some(row) =
        table.rows.iter().find(|row| timeline.is_some_and(|timeline| !timeline.contains(row.time)))
    {
        let problem = format!(": t = {} is outside the time window, from 0 to time.end", row.time);
        return Err(Error::in_row(&table.path, row.line, problem).at(if row.time < 0.0 {
            "observations.file"
        } else {
            "time.end"
        }));
    }
    let observed = match (keys.kind, &keys.region, &keys.boundary) {
        (ObservationKind::Points, None, None) => {
            at_points(table, mesh, timeline.is_some() || case.experiments.is_some())
        }
        _ if case.is_laplace() => {
            refuse!("observations.kind" => "time.scheme = \"laplace\" takes point observations only")
        }
        _ if keys.combination.is_some() => {
            refuse!("observations.combination" => "it goes with point observations only")
        }
        _ if table.covariance.is_some() => {
            refuse!("observations.covariance" => "it goes with point observations only")
        }
        _ if keys.huber.is_some() => {
            refuse!("observations.huber" => "`huber` goes with point observations only")
        }
        (ObservationKind::Domain, region, None) => {
            let domain = region.as_ref().map_or(Domain::Cells, Domain::region);
            over_points(table, quadrature(case, mesh, &domain, 2 * degree).at("observations.region")?, mesh)
        }
        (ObservationKind::Boundary, None, boundary) => {
            let domain = boundary.as_ref().map_or(Domain::Exterior, Domain::boundary);
            over_points(table, quadrature(case, mesh, &domain, 2 * degree).at("observations.boundary")?, mesh)
        }
        _ => {
            refuse!("observations.kind" => "`region` goes with kind = \"domain\", and `boundary` with kind = \"boundary\"")
        }
    };
    let observed = observed.at("observations.file")?;
    Ok(Observed { noise: with_loss(keys, observed.noise)?, ..observed })
}

/// The points and weights of an integral in the case's coordinates.
pub fn quadrature(case: &Keys, mesh: &Mesh, domain: &Domain, degree: usize) -> Result<Points> {
    if case.mesh.is_axisymmetric() {
        return Ok(Points::quadrature(mesh, domain, degree + 1)?.axisymmetric());
    }
    Ok(Points::quadrature(mesh, domain, degree)?)
}

/// Makes Gaussian noise multiplicative or robust, as the keys ask.
pub fn with_loss(keys: &ObservationKeys, gaussian: Noise) -> Result<Noise> {
    let noise = if keys.noise == NoiseKind::Multiplicative { gaussian.multiplicative() } else { gaussian };
    keys.huber.into_iter().try_fold(noise, Noise::huber).at("observations.huber")
}

/// If sensors are `repeated`, in time or in experiments, one that is read many times is one output.
fn at_points(table: &Readings, mesh: &Mesh, repeated: bool) -> Result<Observed> {
    let noise = match &table.covariance {
        Some(covariance) => Noise::correlated(covariance.clone()).at("observations.covariance")?,
        None => Noise::independent(table.column(|row| row.sigma)).at("observations.sigma")?,
    };
    let mut probes = Vec::new();
    let mut wanted: Vec<Wanted> = table
        .rows
        .iter()
        .map(|row| Wanted { output: 0, experiment: row.experiment, time: row.time })
        .collect();
    let mut earlier = 0;
    for (k, quantity) in table.quantities.iter().enumerate() {
        let mut sensors: Vec<&Row> = Vec::new();
        let mut outputs = HashMap::new();
        for (row, wanted) in table.rows.iter().zip(&mut wanted).filter(|own| own.0.quantity == k) {
            let bits = |&([x, y, z], weight): &(Position, f64)| [x, y, z, weight].map(f64::to_bits);
            let output = match repeated {
                true => {
                    *outputs.entry(row.terms.iter().map(bits).collect::<Vec<_>>()).or_insert(sensors.len())
                }
                false => sensors.len(),
            };
            sensors.extend((output == sensors.len()).then_some(row));
            wanted.output = earlier + output;
        }
        earlier += sensors.len();
        let places: Vec<_> =
            sensors.iter().flat_map(|row| row.terms.iter().map(|term| (row.line, term.0))).collect();
        let weights = sensors
            .iter()
            .enumerate()
            .flat_map(|(output, row)| row.terms.iter().map(move |term| (output, term.1)));
        let entries = weights.enumerate().map(|(point, (output, weight))| (output, point, weight));
        probes.push(Probe {
            formula: quantity.formula.clone(),
            points: locate(mesh, &table.path, &places, "sensor")?,
            mixing: Some(SparseMatrix::from_triplets(sensors.len(), places.len(), entries)?),
        });
    }
    let site =
        |row: &Row| Site { line: Some(row.line), name: row.name.clone(), ..Site::like(row, row.position) };
    Ok(Observed {
        probes,
        wanted,
        data: table.column(|row| row.value),
        noise,
        sites: table.rows.iter().map(site).collect(),
    })
}

/// The misfit `½ ∫ (u − d)² / σ²` by the quadrature `points`, with `d` and `σ` interpolated from rows at the nodes.
/// There is one such integral for each quantity at each time of each experiment.
fn over_points(table: &Readings, points: Points, mesh: &Mesh) -> Result<Observed> {
    let mut images: IndexMap<_, Vec<&Row>> = IndexMap::new();
    for row in &table.rows {
        images.entry((row.quantity, row.experiment, row.time.to_bits())).or_default().push(row);
    }
    let positions = points.positions();
    // A point on the axis of a body of revolution has no weight.
    let roots = Vector::from_iterator(
        positions.len(),
        points.weights().iter().map(|weight| weight.max(1e-200).sqrt()),
    );
    let mut wanted = Vec::new();
    let mut sites = Vec::new();
    let mut data = Vec::new();
    let mut sigmas = Vec::new();
    for rows in images.values() {
        let first = rows[0];
        let places: Vec<_> = rows.iter().map(|row| (row.line, row.position)).collect();
        let nodal = Nodal::new(mesh, &table.path, &places)?;
        let interpolation = points.values(&nodal.space)?;
        let needed = (0..interpolation.rows())
            .flat_map(|q| interpolation.row(q))
            .filter(|entry| entry.1.abs() > 1e-12);
        let complete = nodal.require(needed.map(|entry| entry.0));
        if images.len() > 1 {
            complete.within(format_args!("among the readings that go with line {}", first.line))
        } else {
            complete
        }?;
        let at_points =
            |entry: fn(&Row) -> f64| interpolation.apply_to(&nodal.coefficients(|k| entry(rows[k])));
        data.extend(at_points(|row| row.value)?.iter());
        sigmas.extend(at_points(|row| row.sigma)?.component_div(&roots).iter());
        let outputs = (first.quantity * positions.len()..).take(positions.len());
        wanted.extend(outputs.map(|output| Wanted {
            output,
            experiment: first.experiment,
            time: first.time,
        }));
        sites.extend(positions.iter().map(|&position| Site::like(first, position)));
    }
    let probe = |own: &Quantity| Probe { formula: own.formula.clone(), points: points.clone(), mixing: None };
    Ok(Observed {
        probes: table.quantities.iter().map(probe).collect(),
        wanted,
        data: Vector::from_vec(data),
        noise: Noise::independent(Vector::from_vec(sigmas))?,
        sites,
    })
}
