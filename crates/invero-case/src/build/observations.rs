//! The `[observations]` table: what the model's readings are, and their noise.

use std::collections::HashMap;

use invero_adjoint::{Noise, Reading, Timeline};
use invero_fem::{Domain, Field, Observation, Pde, Points};
use invero_mesh::{Mesh, Position};
use invero_solvers::{Operator, Vector};

use super::places::{Nodal, locate};
use super::readings::{Readings, Row};
use crate::error::{Blame, Error, Result, refuse};
use crate::schema::{Keys, NoiseKind, ObservationKeys, ObservationKind};

/// Where a reading was taken.
#[derive(Default)]
pub struct Site {
    /// Its line in the table, unless it is a quadrature point.
    pub line: Option<usize>,
    pub name: String,
    pub position: Position,
    pub time: f64,
}

pub struct Observed {
    pub observation: Observation,
    pub data: Vector,
    /// With a sigma of 1 where the case gives none.
    pub noise: Noise,
    /// In a time-dependent case, the output and time of each datum.
    pub readings: Vec<Reading>,
    pub sites: Vec<Site>,
}

pub fn observe(
    case: &Keys,
    table: &Readings,
    pde: &Pde,
    state: Field,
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
        (ObservationKind::Points, None, None) => at_points(table, pde, state, timeline.is_some()),
        _ if timeline.is_some() => {
            refuse!("observations.kind" => "a time-dependent case takes point observations only")
        }
        _ if table.covariance.is_some() => {
            refuse!("observations.covariance" => "it goes with point observations only")
        }
        _ if keys.huber.is_some() => {
            refuse!("observations.huber" => "`huber` goes with point observations only")
        }
        (ObservationKind::Domain, region, None) => {
            let domain = region.as_ref().map_or(Domain::Cells, Domain::region);
            let points = quadrature(case, pde.mesh(), &domain, 2 * pde.space(state).degree());
            over_points(table, &points.at("observations.region")?, pde, state)
        }
        (ObservationKind::Boundary, None, boundary) => {
            let domain = boundary.as_ref().map_or(Domain::Exterior, Domain::boundary);
            let points = quadrature(case, pde.mesh(), &domain, 2 * pde.space(state).degree());
            over_points(table, &points.at("observations.boundary")?, pde, state)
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

fn at_points(table: &Readings, pde: &Pde, state: Field, is_timed: bool) -> Result<Observed> {
    let noise = match &table.covariance {
        Some(covariance) => Noise::correlated(covariance.clone()).at("observations.covariance")?,
        None => Noise::independent(table.column(|row| row.sigma)).at("observations.sigma")?,
    };
    // A sensor that is read many times is one output.
    let mut sensors = Vec::new();
    let mut outputs = HashMap::new();
    let mut readings = Vec::new();
    for row in &table.rows {
        let output = if is_timed {
            *outputs.entry(row.position.map(f64::to_bits)).or_insert(sensors.len())
        } else {
            sensors.len()
        };
        sensors.extend((output == sensors.len()).then_some((row.line, row.on_mesh)));
        readings.push(Reading::at(row.time, output));
    }
    let points = locate(pde.mesh(), &table.path, &sensors, "sensor")?;
    let site = |row: &Row| Site {
        line: Some(row.line),
        name: row.name.clone(),
        position: row.position,
        time: row.time,
    };
    Ok(Observed {
        observation: Observation::at(pde, &points, state)?,
        data: table.column(|row| row.value),
        noise,
        readings,
        sites: table.rows.iter().map(site).collect(),
    })
}

/// The misfit `½ ∫ (u − d)² / σ²` by the quadrature `points`, with `d` and `σ` interpolated from rows at the nodes.
fn over_points(table: &Readings, points: &Points, pde: &Pde, state: Field) -> Result<Observed> {
    let places: Vec<_> = table.rows.iter().map(|row| (row.line, row.position)).collect();
    let nodal = Nodal::new(pde.mesh(), &table.path, &places)?;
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
        observation: Observation::at(pde, points, state)?,
        data: at_points(|row| row.value)?,
        noise: Noise::independent(sigmas)?,
        readings: Vec::new(),
        sites: points.positions().into_iter().map(|position| Site { position, ..Site::default() }).collect(),
    })
}
