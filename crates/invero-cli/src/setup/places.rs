//! Finds the rows of a table in the mesh.

use invero::fem;
use invero::prelude::*;

use crate::failure::{Result, refuse};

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
    /// Matches the rows with the nodes of the lowest degree that has them all.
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
        refuse!("line {} is not at a node of the mesh", places[stray].0)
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
