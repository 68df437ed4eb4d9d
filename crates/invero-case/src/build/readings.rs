//! The table of readings, and their covariance.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use invero_mesh::{Mesh, Position};
use invero_solvers::{Block, Vector};

use super::job::Job;
use super::places::{LABELS, Rows, onto_mesh};
use crate::error::{Blame, Error, Result, positive, refuse};
use crate::schema::{NoiseKind, ObservationKind};

/// One row of the table.
pub struct Row {
    pub line: usize,
    pub name: String,
    pub position: Position,
    /// The same, or the nearest point of the boundary if that is just outside the mesh.
    pub on_mesh: Position,
    /// Zero in a steady case.
    pub time: f64,
    pub value: f64,
    /// It is 1 if the case gives none.
    pub sigma: f64,
}

/// What a case says of the size of its noise.
#[derive(Clone, Copy, PartialEq)]
pub enum NoiseLevel {
    /// It gives sigmas or a covariance.
    Stated,
    /// One sigma for all readings is to be estimated from the residuals.
    Estimated,
    /// It has a regularization, and needs none.
    Unused,
}

pub struct Readings {
    pub path: PathBuf,
    pub rows: Vec<Row>,
    pub covariance: Option<Block>,
    /// The rows that had no value.
    pub skipped: usize,
    pub noise_level: NoiseLevel,
    /// The units that the header gives, by the name of their column.
    pub units: Vec<(&'static str, String)>,
    /// The columns that the case has no use for.
    pub ignored_columns: Vec<String>,
    /// The lines that look like readings, but are comments or totals.
    pub ignored_lines: Vec<usize>,
}

impl Readings {
    pub fn read(job: &Job<'_>, dimension: usize) -> Result<Self> {
        let keys = &job.keys.observations;
        keys.sigma.map(|sigma| positive("observations.sigma", sigma)).transpose()?;
        let others: &[&str] = if job.keys.time.is_some() { &["t", "value"] } else { &["value"] };
        let table = Rows::read(job, &keys.file, dimension, others).at("observations.file")?;
        let noise_level = match (keys.sigma.is_some() || table.table.has("sigma"), keys.covariance.is_some())
        {
            (true, true) => refuse!("observations.covariance" =>
                "give the noise either as `sigma`, here or as a column of the table, or as `covariance`"),
            (true, false) | (false, true) => NoiseLevel::Stated,
            (false, false) if !job.keys.is_bayesian() => NoiseLevel::Unused,
            (false, false) if keys.kind == ObservationKind::Points => NoiseLevel::Estimated,
            (false, false) => {
                refuse!("observations.sigma" => "only the noise of point readings can be estimated, so give `sigma`")
            }
        };
        let rows = read_rows(job, &table).at("observations.file")?;

        let lines = table.table.lines();
        let covariance = keys.covariance.as_ref().map(|file| read_covariance(job, file, &lines, &rows));
        let columns = table.axes.iter().copied().chain(["t", "value"]);
        let label = LABELS.into_iter().find(|name| table.table.has(name));
        let used = [&table.axes, others, &["sigma", ""], label.as_slice()].concat();
        Ok(Self {
            ignored_columns: table
                .table
                .names()
                .iter()
                .filter(|name| !used.contains(&name.as_str()))
                .cloned()
                .collect(),
            ignored_lines: table.table.ignored_lines().to_vec(),
            covariance: covariance.transpose().at("observations.covariance")?,
            skipped: lines.len() - rows.len(),
            units: columns.filter_map(|name| Some((name, table.table.unit(name)?.to_owned()))).collect(),
            path: table.path,
            rows,
            noise_level,
        })
    }

    /// Moves the sensors that are just outside `mesh` onto it, and says how far.
    pub fn move_onto(&mut self, mesh: &Mesh) -> Option<String> {
        let mut moves = HashMap::new();
        let mut farthest: Option<(f64, usize)> = None;
        for row in &mut self.rows {
            let (position, distance) = *moves.entry(row.position.map(f64::to_bits)).or_insert_with(|| {
                let mut position = row.position;
                let distance = onto_mesh(mesh, &mut position);
                (position, distance)
            });
            row.on_mesh = position;
            if let Some(distance) = distance.filter(|&distance| farthest.is_none_or(|most| distance > most.0))
            {
                farthest = Some((distance, row.line));
            }
        }
        let (distance, line) = farthest?;
        let count = moves.values().filter(|own| own.1.is_some()).count();
        let sensors = if count == 1 { "a sensor lies".to_owned() } else { format!("{count} sensors lie") };
        Some(format!(
            "{sensors} just outside the mesh, and {} moved onto its boundary; the greatest distance is {distance:.2e}, on line {line}",
            if count == 1 { "was" } else { "were" }
        ))
    }

    pub fn column(&self, entry: impl Fn(&Row) -> f64) -> Vector {
        Vector::from_iterator(self.rows.len(), self.rows.iter().map(entry))
    }
}

/// The rows that have a value.
fn read_rows(job: &Job<'_>, Rows { path, table, axes }: &Rows) -> Result<Vec<Row>> {
    let keys = &job.keys.observations;
    let coordinates = axes.iter().map(|name| table.column(name)).collect::<Result<Vec<_>, _>>()?;
    let times = job.keys.time.as_ref().map(|_| table.column("t")).transpose()?;
    let values = table.column("value")?;
    let sigmas = table.has("sigma").then(|| table.column("sigma")).transpose()?;
    let labels = LABELS.iter().find_map(|name| table.texts(name));
    let mut rows = Vec::new();
    for (k, line) in table.lines().into_iter().enumerate() {
        let Some(value) = values[k] else { continue };
        let fault = |problem: String| Error::in_row(path, line, problem);
        let needed = |column: &[Option<f64>], name: &str| {
            column[k].ok_or_else(|| fault(format!(" has a value but no {name}")))
        };
        let mut position = [0.0; 3];
        for (axis, name) in axes.iter().enumerate() {
            position[axis] = needed(&coordinates[axis], name)?;
        }
        let time = times.as_ref().map_or(Ok(0.0), |times| needed(times, "t"))?;
        let sigma = match sigmas.as_ref().and_then(|sigmas| sigmas[k]).or(keys.sigma) {
            Some(sigma) if sigma <= 0.0 => {
                return Err(fault(format!(": sigma must be positive, but is {sigma}")));
            }
            None if sigmas.is_some() => return Err(fault(" has no sigma".into())),
            sigma => sigma.unwrap_or(1.0),
        };
        if keys.noise == NoiseKind::Multiplicative && value == 0.0 {
            return Err(fault(": multiplicative noise cannot give a value of 0".into()));
        }
        let name = labels.as_ref().map_or("", |labels| labels[k]).to_owned();
        rows.push(Row { line, name, position, on_mesh: position, time, value, sigma });
    }
    if rows.is_empty() {
        refuse!("{} has no readings", path.display());
    }
    Ok(rows)
}

/// The covariance of `rows`, from a file that has one for all `lines` of the table.
fn read_covariance(job: &Job<'_>, file: &Path, lines: &[usize], rows: &[Row]) -> Result<Block> {
    let whole = job.inputs.rectangle(file)?;
    if whole.shape() != (lines.len(), lines.len()) {
        refuse!(
            "the covariance in {} must have a row and a column for each of the {} rows of the table",
            file.display(),
            lines.len()
        );
    }
    let kept: Vec<usize> = rows.iter().map(|row| lines.partition_point(|&line| line < row.line)).collect();
    if let Some(row) = kept.iter().find(|&&i| kept.iter().any(|&j| !whole[(i, j)].is_finite())) {
        refuse!("row {} of the covariance in {} is not all finite numbers", row + 1, file.display());
    }
    Ok(whole.select_rows(&kept).select_columns(&kept))
}
