//! The `[observations]` table: what the model's readings are, and their noise.

use std::collections::HashMap;

use invero_adjoint::{Noise, Timeline};
use invero_fem::{Domain, Points};
use invero_mesh::{Mesh, Position};
use invero_solvers::{Operator, SparseMatrix, Vector};

use super::places::{Nodal, locate};
use super::rows::{Readings, Row};
use crate::error::{Blame, Error, Result, refuse};
use crate::schema::{Keys, NoiseKind, ObservationKeys, ObservationKind, Typed};

/// Where a reading was taken.
#[derive(Default)]
pub struct Site {
    /// Its line in the table, unless it is a quadrature point.
    pub line: Option<usize>,
    pub name: String,
    pub experiment: usize,
    pub position: Position,
    pub time: f64,
}

/// Some outputs of the model: `mixing` times the values of a formula at `points`.
pub struct Probe {
    /// With none it is the state.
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
    pub probe: Probe,
    /// For each datum.
    pub wanted: Vec<Wanted>,
    pub data: Vector,
    /// With a sigma of 1 where the case gives none.
    pub noise: Noise,
    pub sites: Vec<Site>,
}

/// `degree` is that of the state.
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
        _ if timeline.is_some() => {
            refuse!("observations.kind" => "a time-dependent case takes point observations only")
        }
        _ if case.experiments.is_some() => {
            refuse!("observations.kind" => "a case with [experiments] takes point observations only")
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
    let mut observed = observed.at("observations.file")?;
    observed.probe.formula.clone_from(&keys.formula);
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
    let mut sensors: Vec<&Row> = Vec::new();
    let mut outputs = HashMap::new();
    let mut wanted = Vec::new();
    for row in &table.rows {
        let bits = |&([x, y, z], weight): &(Position, f64)| [x, y, z, weight].map(f64::to_bits);
        let output = match repeated {
            true => *outputs.entry(row.terms.iter().map(bits).collect::<Vec<_>>()).or_insert(sensors.len()),
            false => sensors.len(),
        };
        sensors.extend((output == sensors.len()).then_some(row));
        wanted.push(Wanted { output, experiment: row.experiment, time: row.time });
    }
    let places: Vec<_> =
        sensors.iter().flat_map(|row| row.terms.iter().map(|term| (row.line, term.0))).collect();
    let weights = sensors
        .iter()
        .enumerate()
        .flat_map(|(output, row)| row.terms.iter().map(move |term| (output, term.1)));
    let entries = weights.enumerate().map(|(point, (output, weight))| (output, point, weight));
    let mixing = SparseMatrix::from_triplets(sensors.len(), places.len(), entries)?;
    let site = |row: &Row| Site {
        line: Some(row.line),
        name: row.name.clone(),
        experiment: row.experiment,
        position: row.position,
        time: row.time,
    };
    Ok(Observed {
        probe: Probe {
            formula: None,
            points: locate(mesh, &table.path, &places, "sensor")?,
            mixing: Some(mixing),
        },
        wanted,
        data: table.column(|row| row.value),
        noise,
        sites: table.rows.iter().map(site).collect(),
    })
}

/// The misfit `½ ∫ (u − d)² / σ²` by the quadrature `points`, with `d` and `σ` interpolated from rows at the nodes.
fn over_points(table: &Readings, points: Points, mesh: &Mesh) -> Result<Observed> {
    let places: Vec<_> = table.rows.iter().map(|row| (row.line, row.position)).collect();
    let nodal = Nodal::new(mesh, &table.path, &places)?;
    let interpolation = points.values(&nodal.space)?;
    let needed =
        (0..interpolation.rows()).flat_map(|q| interpolation.row(q)).filter(|entry| entry.1.abs() > 1e-12);
    nodal.require(needed.map(|entry| entry.0))?;
    let at_points =
        |entry: fn(&Row) -> f64| interpolation.apply_to(&nodal.coefficients(|k| entry(&table.rows[k])));
    // A point on the axis of a body of revolution has no weight.
    let weights = points.weights().iter().map(|weight| weight.max(1e-200));
    let sigmas = at_points(|row| row.sigma)?
        .component_div(&Vector::from_iterator(points.weights().len(), weights.map(f64::sqrt)));
    Ok(Observed {
        wanted: (0..sigmas.len()).map(|output| Wanted { output, experiment: 0, time: 0.0 }).collect(),
        data: at_points(|row| row.value)?,
        noise: Noise::independent(sigmas)?,
        sites: points.positions().into_iter().map(|position| Site { position, ..Site::default() }).collect(),
        probe: Probe { formula: None, points, mixing: None },
    })
}
