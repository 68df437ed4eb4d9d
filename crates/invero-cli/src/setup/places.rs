//! Finds the rows of a table in the mesh.

use std::path::Path;

use invero::fem;
use invero::io::Table;
use invero::prelude::*;

use crate::failure::{Context, Result, refuse};

/// A line of a table, and the position that it gives.
pub type Place = (usize, Position);

pub fn locate(mesh: &Mesh, places: &[Place], noun: &str) -> Result<Points> {
    match Points::at(mesh, &places.iter().map(|place| place.1).collect::<Vec<_>>()) {
        Err(fem::Error::Outside { index, position }) => {
            let ([low, high], line) =
                (mesh.bounds().map(|corner| corner[..position.len()].to_vec()), places[index].0);
            refuse!(
                "line {line}: the {noun} at {position:?} lies outside the mesh, whose box runs from {low:?} to {high:?}"
            )
        }
        points => Ok(points?),
    }
}

/// Rows that give a field by its values at nodes.
pub struct Nodal {
    pub space: Space,
    /// For each node, its row.
    rows: Vec<Option<usize>>,
}

impl Nodal {
    /// Matches the rows with the nodes of the lowest degree that has them all, or else with the cells.
    pub fn new(mesh: &Mesh, places: &[Place]) -> Result<Self> {
        let (points, mut stray) = (locate(mesh, places, "point")?, 0);
        for degree in 1..=3 {
            let space = Space::new(mesh, degree)?;
            let shares = points.values(&space)?;
            let node = |k: usize| {
                let is_node = shares.row(k).all(|(_, share)| (share - share.round()).abs() < 1e-3);
                shares.row(k).find(|entry| is_node && entry.1 > 0.5).map(|entry| entry.0).ok_or(k)
            };
            match (0..places.len()).map(node).collect::<Result<Vec<usize>, usize>>() {
                Ok(nodes) => {
                    let mut rows = vec![None; space.size()];
                    if let Some(k) = (0..nodes.len()).find(|&k| rows[nodes[k]].replace(k).is_some()) {
                        refuse!("line {} repeats the node of an earlier line", places[k].0);
                    }
                    return Ok(Self { space, rows });
                }
                Err(k) => stray = stray.max(k),
            }
        }
        let cells = Space::new(mesh, 0)?;
        let (owners, mut rows) = (points.values(&cells)?, vec![None; cells.size()]);
        (0..places.len()).for_each(|k| owners.row(k).for_each(|(cell, _)| rows[cell] = Some(k)));
        if places.len() == rows.len() && !rows.contains(&None) {
            return Ok(Self { space: cells, rows });
        }
        refuse!("line {} is not at a node of the mesh, nor is there one row in each cell", places[stray].0)
    }

    /// Checks that each of `nodes` has a row.
    pub fn require(&self, mut nodes: impl Iterator<Item = usize>) -> Result<()> {
        match nodes.find(|&node| self.rows[node].is_none()) {
            Some(node) => refuse!(
                "there is no row for the node at {:?}",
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
pub fn read_nodal(path: &Path, meshes: &[&Mesh], fields: &[&str]) -> Result<(Space, Vec<Vector>)> {
    let dimension = meshes[0].dimension();
    let names = [&["x", "y", "z"][..dimension], fields].concat();
    let table = Table::read(path, &names)?;
    let (lines, mut columns) = (table.lines(), Vec::new());
    for name in names {
        let column = table.column(name)?;
        if let Some(k) = column.iter().position(Option::is_none) {
            refuse!("{}: line {} has no {name}", path.display(), lines[k]);
        }
        columns.push(column.into_iter().flatten().collect::<Vec<f64>>());
    }
    let position = |k: usize| [0, 1, 2].map(|axis| if axis < dimension { columns[axis][k] } else { 0.0 });
    let places: Vec<_> = lines.iter().enumerate().map(|(k, &line)| (line, position(k))).collect();
    let on = |mesh: &Mesh| {
        Nodal::new(mesh, &places).and_then(|nodal| nodal.require(0..nodal.space.size()).map(|()| nodal))
    };
    let nodal = on(meshes[0])
        .or_else(|failure| meshes[1..].iter().find_map(|mesh| on(mesh).ok()).ok_or(failure))
        .within(path.display())?;
    let fields = columns[dimension..].iter().map(|column| nodal.coefficients(|k| column[k]));
    if nodal.space.mesh().same_cells(meshes[0]) {
        return Ok((nodal.space.clone(), fields.collect()));
    }
    let space = Space::new(meshes[0], nodal.space.degree())?;
    let spread = space.interpolation_from(&nodal.space)?;
    Ok((space, fields.map(|field| spread.apply_to(&field)).collect::<Result<_, _>>()?))
}
