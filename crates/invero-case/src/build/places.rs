//! Tables whose rows are places in the mesh.

use std::path::{Path, PathBuf};

use invero_fem::{self as fem, Points, Space};
use invero_io::Table;
use invero_mesh::{Mesh, Position};
use invero_solvers::{Operator, Vector};

use super::job::Job;
use crate::error::{Error, Result, refuse};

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

/// Rows that give a field by its values at nodes.
pub struct Nodal {
    path: PathBuf,
    pub space: Space,
    /// For each node, its row.
    rows: Vec<Option<usize>>,
}

impl Nodal {
    /// Matches the rows with the nodes of the lowest degree that has them all, or else with the cells.
    pub fn new(mesh: &Mesh, path: &Path, places: &[Place]) -> Result<Self> {
        let points = locate(mesh, path, places, "point")?;
        let mut stray = 0;
        for degree in 1..=3 {
            let space = Space::new(mesh, degree)?;
            let weights = points.values(&space)?;
            let node = |k: usize| {
                let is_node = weights.row(k).all(|(_, weight)| (weight - weight.round()).abs() < 1e-3);
                weights.row(k).find(|entry| is_node && entry.1 > 0.5).map(|entry| entry.0).ok_or(k)
            };
            match (0..places.len()).map(node).collect::<Result<Vec<usize>, usize>>() {
                Ok(nodes) => {
                    let mut rows = vec![None; space.size()];
                    if let Some(k) = (0..nodes.len()).find(|&k| rows[nodes[k]].replace(k).is_some()) {
                        return Err(Error::in_row(path, places[k].0, " repeats the node of an earlier line"));
                    }
                    return Ok(Self { path: path.to_owned(), space, rows });
                }
                Err(k) => stray = stray.max(k),
            }
        }
        let cells = Space::new(mesh, 0)?;
        let owners = points.values(&cells)?;
        let mut rows = vec![None; cells.size()];
        (0..places.len()).for_each(|k| owners.row(k).for_each(|(cell, _)| rows[cell] = Some(k)));
        if places.len() == rows.len() && !rows.contains(&None) {
            return Ok(Self { path: path.to_owned(), space: cells, rows });
        }
        Err(Error::in_row(
            path,
            places[stray].0,
            " is not at a node of the mesh, nor is there one row in each cell",
        ))
    }

    /// Checks that each of `nodes` has a row.
    pub fn require(&self, mut nodes: impl Iterator<Item = usize>) -> Result<()> {
        match nodes.find(|&node| self.rows[node].is_none()) {
            Some(node) => refuse!(
                "{}: there is no row for the node at {:?}",
                self.path.display(),
                &self.space.nodes()[node][..self.space.mesh().dimension()]
            ),
            None => Ok(()),
        }
    }

    /// The field that has `value(row)` at each node with a row, and zero at the others.
    pub fn coefficients(&self, value: impl Fn(usize) -> f64) -> Vector {
        Vector::from_iterator(self.rows.len(), self.rows.iter().map(|row| row.map_or(0.0, &value)))
    }
}

/// Reads fields from a table with a row at every node or in every cell of one of `meshes`, finest first.
pub fn read_nodal(
    job: &Job<'_>,
    file: &Path,
    meshes: &[Mesh],
    fields: &[&str],
) -> Result<(Space, Vec<Vector>)> {
    let rows = Rows::read(job, file, meshes[0].dimension(), fields)?;
    let places = rows.places()?;
    let columns = fields.iter().map(|name| rows.full_column(name)).collect::<Result<Vec<_>>>()?;
    let on = |mesh: &Mesh| {
        let nodal = Nodal::new(mesh, &rows.path, &places)?;
        nodal.require(0..nodal.space.size()).map(|()| nodal)
    };
    let nodal =
        on(&meshes[0]).or_else(|error| meshes[1..].iter().find_map(|mesh| on(mesh).ok()).ok_or(error))?;
    let fields = columns.iter().map(|column| nodal.coefficients(|k| column[k]));
    if nodal.space.mesh().same_cells(&meshes[0]) {
        return Ok((nodal.space.clone(), fields.collect()));
    }
    let space = Space::new(&meshes[0], nodal.space.degree())?;
    let spread = space.interpolation_from(&nodal.space)?;
    Ok((space, fields.map(|field| spread.apply_to(&field)).collect::<Result<_, _>>()?))
}
