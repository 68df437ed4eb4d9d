//! Tables whose rows are places in the mesh.

use std::path::{Path, PathBuf};

use invero_fem::{self as fem, Points};
use invero_io::Table;
use invero_mesh::{Mesh, Position};

use super::job::Job;
use crate::error::{Error, Result};

/// The columns that may name a sensor, in the order in which they are tried.
pub const LABELS: [&str; 7] = ["name", "well", "sensor", "station", "site", "label", "id"];

/// A line of a table, and the position that it gives.
pub type Place = (usize, Position);

/// A table with a column for each axis of the mesh.
pub struct Rows {
    pub path: PathBuf,
    pub table: Table,
    /// What it calls the axes.
    pub axes: Vec<&'static str>,
}

impl Rows {
    /// Reads the table, which must have the columns `others` too. In axisymmetric coordinates, `x` and `y` may stand
    /// for `r` and `z`.
    pub fn read(job: &Job<'_>, file: &Path, dimension: usize, others: &[&str]) -> Result<Self> {
        let with_axes = |axes: &[&'static str]| {
            let table = job.inputs.table(file, &[&axes[..dimension], others].concat())?;
            Ok(Self { path: job.inputs.path(file), table, axes: axes[..dimension].to_vec() })
        };
        with_axes(&job.keys.mesh.axes()).or_else(|error: Error| {
            // With both x and y beside one radius, the table is a map, and x is no distance from the axis.
            let is_radial =
                |rows: &Self| job.keys.mesh.is_axisymmetric() && (dimension == 2 || !rows.table.has("y"));
            job.keys
                .mesh
                .is_axisymmetric()
                .then(|| with_axes(&["x", "y"]).ok())
                .flatten()
                .filter(is_radial)
                .ok_or(error)
        })
    }

    /// A column with no empty cell.
    pub fn full_column(&self, name: &str) -> Result<Vec<f64>> {
        let cells = self.table.column(name)?.into_iter().zip(self.table.lines());
        cells
            .map(|(cell, line)| {
                cell.ok_or_else(|| Error::in_row(&self.path, line, format_args!(" has no {name}")))
            })
            .collect()
    }

    pub fn places(&self) -> Result<Vec<Place>> {
        let mut places: Vec<Place> = self.table.lines().into_iter().map(|line| (line, [0.0; 3])).collect();
        for (axis, name) in self.axes.iter().enumerate() {
            places.iter_mut().zip(self.full_column(name)?).for_each(|(place, x)| place.1[axis] = x);
        }
        Ok(places)
    }
}

/// The lowest and the highest corner of the box around some positions.
pub fn bounding_box(positions: &[Position]) -> [Position; 2] {
    let along = |axis: usize| positions.iter().map(move |position| position[axis]);
    [
        [0, 1, 2].map(|axis| along(axis).fold(f64::INFINITY, f64::min)),
        [0, 1, 2].map(|axis| along(axis).fold(f64::NEG_INFINITY, f64::max)),
    ]
}

pub fn distance(a: Position, b: Position) -> f64 {
    (0..3).map(|axis| a[axis] - b[axis]).fold(0.0, f64::hypot)
}

/// About the greatest distance between some positions: that from the one farthest from the first to the one farthest from it.
pub fn span(positions: &[Position]) -> f64 {
    let farthest = |from: Position| {
        positions.iter().copied().max_by(|&a, &b| distance(from, a).total_cmp(&distance(from, b)))
    };
    let end = positions.first().copied().and_then(farthest);
    end.and_then(|end| Some(distance(end, farthest(end)?))).unwrap_or(0.0)
}

/// Says that `position` is outside the mesh, as the end of a sentence.
pub fn outside(mesh: &Mesh, position: &[f64]) -> String {
    let [low, high] = mesh.bounds().map(|corner| corner[..position.len()].to_vec());
    let whole = [0, 1, 2].map(|axis| position.get(axis).copied().unwrap_or(0.0));
    let gap = mesh
        .nearest_on_boundary(whole)
        .map_or(String::new(), |nearest| format!("; it is {:.2e} from the boundary", nearest.distance));
    format!("at {position:?} lies outside the mesh, whose box runs from {low:?} to {high:?}{gap}")
}

/// Moves a position onto the boundary if it is outside by no more than a curve or rounding explains, and returns how far that was.
///
/// `mesh` is the one before any refinement, whose facets show how the true boundary bends.
pub fn onto_mesh(mesh: &Mesh, position: &mut Position) -> Option<f64> {
    if mesh.locate(*position).is_some() {
        return None;
    }
    let nearest = mesh.nearest_on_boundary(*position).filter(|nearest| nearest.distance <= nearest.leeway)?;
    *position = nearest.position;
    Some(nearest.distance)
}

/// Finds the `places` of the table at `path`. An error calls one a `noun`.
pub fn locate(mesh: &Mesh, path: &Path, places: &[Place], noun: &str) -> Result<Points> {
    match Points::at(mesh, &places.iter().map(|place| place.1).collect::<Vec<_>>()) {
        Err(fem::Error::Outside { index, position }) => Err(Error::in_row(
            path,
            places[index].0,
            format_args!(": the {noun} {}", outside(mesh, &position)),
        )),
        points => Ok(points?),
    }
}
