//! The `[observations]` table and its files.

use std::collections::HashMap;
use std::path::PathBuf;

use invero::io::{Table, read_matrix};
use invero::prelude::*;
use invero::solvers;

use super::places::{Nodal, locate};
use crate::case::{Case, NoiseKind, ObservationKeys, ObservationKind};
use crate::failure::{Context, Result, refuse};

/// The columns that may name a sensor, in the order in which they are tried.
pub const LABELS: [&str; 7] = ["name", "well", "sensor", "station", "site", "label", "id"];

/// Where a reading was taken.
#[derive(Default)]
pub struct Site {
    /// Its line in the table, unless it is a quadrature point.
    pub line: Option<usize>,
    pub name: String,
    pub position: Position,
    pub time: f64,
}

/// One row of the table.
struct Row {
    line: usize,
    name: String,
    position: Position,
    /// Zero in a steady case.
    time: f64,
    value: f64,
    /// Absent only if there is a covariance.
    sigma: Option<f64>,
}

/// The content of the files.
pub struct Measurements {
    path: PathBuf,
    rows: Vec<Row>,
    covariance: Option<Block>,
    pub skipped: usize,
    pub has_stated_noise: bool,
}

pub struct Observed {
    pub observation: Observation,
    pub data: Vector,
    pub noise: Noise,
    /// In a time-dependent case, the output and time of each datum.
    pub readings: Vec<Reading>,
    pub sites: Vec<Site>,
}

impl Measurements {
    pub fn read(case: &Case, mesh: &Mesh) -> Result<Self> {
        let (keys, path) = (&case.observations, case.folder.join(&case.observations.file));
        keys.sigma.map(|sigma| solvers::Error::check_positive("sigma", sigma)).transpose()?;
        let names =
            [&["x", "y", "z"][..mesh.dimension()], &["t"][..usize::from(case.time.is_some())], &["value"]]
                .concat();
        let table = Table::read(&path, &names)?;
        let has_sigma = keys.sigma.is_some() || table.has("sigma");
        // With a noise level, sigma is only a weight, and is 1 unless it is given.
        let unit = (case.prior.is_none() && keys.covariance.is_none() && !has_sigma).then_some(1.0);
        if keys.covariance.is_some() == has_sigma && unit.is_none() {
            refuse!("give the noise either as `sigma`, here or as a column of the table, or as `covariance`");
        }
        let columns = names.iter().map(|name| table.column(name)).collect::<Result<Vec<_>, _>>()?;
        let sigmas = table.has("sigma").then(|| table.column("sigma")).transpose()?;
        let labels = LABELS.iter().find_map(|name| table.texts(name));
        let (mut rows, mut kept, lines) = (Vec::new(), Vec::new(), table.lines());
        for (k, &line) in lines.iter().enumerate() {
            let Some(value) = columns[names.len() - 1][k] else { continue };
            let mut place = [0.0; 4];
            for (column, name) in columns.iter().zip(&names).take(names.len() - 1) {
                let Some(x) = column[k] else {
                    refuse!("{}: line {line} has a value but no {name}", path.display())
                };
                place["xyzt".find(name).unwrap_or_default()] = x;
            }
            let [position @ .., time] = place;
            let sigma = sigmas.as_ref().and_then(|sigmas| sigmas[k]).or(keys.sigma).or(unit);
            match sigma {
                Some(sigma) => solvers::Error::check_positive("sigma", sigma)
                    .within(format_args!("{}: line {line}", path.display()))?,
                None if keys.covariance.is_none() => refuse!("{}: line {line} has no sigma", path.display()),
                None => {}
            }
            let name = labels.as_ref().map_or("", |labels| labels[k]).to_owned();
            rows.push(Row { line, name, position, time, value, sigma });
            kept.push(k);
        }
        if rows.is_empty() {
            refuse!("{} has no readings", path.display());
        }
        let covariance = keys.covariance.as_ref().map(|file| {
            let matrix = read_matrix(&case.folder.join(file))?;
            if matrix.len() != lines.len() || matrix[0].len() != lines.len() {
                refuse!(
                    "the covariance in {} must have a row and a column for each of the {} rows of the table",
                    file.display(),
                    lines.len()
                );
            }
            if let Some(row) = kept.iter().find(|&&i| kept.iter().any(|&j| !matrix[i][j].is_finite())) {
                refuse!("row {} of the covariance in {} is not all finite numbers", row + 1, file.display());
            }
            Ok(Block::from_fn(kept.len(), kept.len(), |i, j| matrix[kept[i]][kept[j]]))
        });
        Ok(Self {
            covariance: covariance.transpose()?,
            skipped: lines.len() - rows.len(),
            has_stated_noise: unit.is_none(),
            rows,
            path,
        })
    }

    pub fn observe(
        &self,
        keys: &ObservationKeys,
        pde: &Pde,
        state: Field,
        timeline: Option<&Timeline>,
    ) -> Result<Observed> {
        let mut observed = self.with_gaussian_noise(keys, pde, state, timeline)?;
        if keys.noise == NoiseKind::Multiplicative {
            if let Some(row) = self.rows.iter().find(|row| row.value == 0.0) {
                refuse!(
                    "{}: line {}: multiplicative noise cannot give a value of 0",
                    self.path.display(),
                    row.line
                );
            }
            observed.noise = observed.noise.multiplicative();
        }
        if let Some(threshold) = keys.huber {
            if keys.kind != ObservationKind::Points {
                refuse!("`huber` goes with point observations only");
            }
            observed.noise = observed.noise.huber(threshold).within("huber")?;
        }
        Ok(observed)
    }

    fn with_gaussian_noise(
        &self,
        keys: &ObservationKeys,
        pde: &Pde,
        state: Field,
        timeline: Option<&Timeline>,
    ) -> Result<Observed> {
        if let Some(row) =
            self.rows.iter().find(|row| timeline.is_some_and(|timeline| !timeline.contains(row.time)))
        {
            refuse!(
                "{}: line {}: t = {} is outside the time window, from 0 to time.end",
                self.path.display(),
                row.line,
                row.time
            );
        }
        let domain = match (keys.kind, &keys.region, &keys.boundary) {
            (ObservationKind::Points, None, None) => return self.at_points(pde, state, timeline.is_some()),
            _ if timeline.is_some() => refuse!("a time-dependent case takes point observations only"),
            (ObservationKind::Domain, region, None) => region.as_ref().map_or(Domain::Cells, Domain::region),
            (ObservationKind::Boundary, None, boundary) => {
                boundary.as_ref().map_or(Domain::Exterior, Domain::boundary)
            }
            _ => refuse!("`region` goes with kind = \"domain\", and `boundary` with kind = \"boundary\""),
        };
        self.over_domain(&domain, pde, state)
    }

    fn column(&self, entry: impl Fn(&Row) -> f64) -> Vector {
        Vector::from_iterator(self.rows.len(), self.rows.iter().map(entry))
    }

    fn at_points(&self, pde: &Pde, state: Field, is_timed: bool) -> Result<Observed> {
        let noise = match &self.covariance {
            Some(covariance) => Noise::correlated(covariance.clone())?,
            None => Noise::independent(self.column(|row| row.sigma.unwrap_or_default()))?,
        };
        // A sensor that is read many times is one output.
        let (mut sensors, mut outputs, mut readings) = (Vec::new(), HashMap::new(), Vec::new());
        for row in &self.rows {
            let output = if is_timed {
                *outputs.entry(row.position.map(f64::to_bits)).or_insert(sensors.len())
            } else {
                sensors.len()
            };
            sensors.extend((output == sensors.len()).then_some((row.line, row.position)));
            readings.push(Reading::at(row.time, output));
        }
        let points = locate(pde.mesh(), &sensors, "sensor").within(self.path.display())?;
        Ok(Observed {
            observation: Observation::at(pde, &points, state)?,
            data: self.column(|row| row.value),
            noise,
            readings,
            sites: self
                .rows
                .iter()
                .map(|row| Site {
                    line: Some(row.line),
                    name: row.name.clone(),
                    position: row.position,
                    time: row.time,
                })
                .collect(),
        })
    }

    /// The misfit `½ ∫ (u − d)² / σ²`, with `d` and `σ` interpolated from rows at the nodes.
    fn over_domain(&self, domain: &Domain, pde: &Pde, state: Field) -> Result<Observed> {
        if self.covariance.is_some() {
            refuse!("a covariance goes with point observations only");
        }
        let points = Points::quadrature(pde.mesh(), domain, 2 * pde.space(state).degree())?;
        let places: Vec<_> = self.rows.iter().map(|row| (row.line, row.position)).collect();
        let nodal = Nodal::new(pde.mesh(), &places).within(self.path.display())?;
        let spread = points.values(&nodal.space)?;
        let needed = (0..spread.rows()).flat_map(|q| spread.row(q)).filter(|entry| entry.1.abs() > 1e-12);
        nodal.require(needed.map(|entry| entry.0)).within(self.path.display())?;
        let at_points =
            |entry: fn(&Row) -> f64| spread.apply_to(&nodal.coefficients(|k| entry(&self.rows[k])));
        let sigmas = at_points(|row| row.sigma.unwrap_or_default())?
            .map_with_location(|q, _, sigma| sigma / points.weights()[q].sqrt());
        let (observation, data) = (Observation::at(pde, &points, state)?, at_points(|row| row.value)?);
        let sites =
            points.positions().into_iter().map(|position| Site { position, ..Site::default() }).collect();
        Ok(Observed { observation, data, noise: Noise::independent(sigmas)?, readings: Vec::new(), sites })
    }
}
