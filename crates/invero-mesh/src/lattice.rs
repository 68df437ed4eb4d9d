//! A global numbering of the evenly spaced nodes of every cell.

use crate::{Error, Mesh, Position, Result};

const NONE: u32 = u32::MAX;

/// The nodes of one degree on a mesh, shared between the cells that meet at them.
///
/// At degree 1 they are the vertices, in their order.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Lattice {
    /// The position of each node.
    pub positions: Vec<Position>,
    /// The nodes of all cells, one cell after another, in the order of [`Shape::nodes`](crate::Shape::nodes).
    pub cells: Vec<u32>,
}

impl Lattice {
    /// Numbers the nodes of a degree from 1 to 6.
    pub fn new(mesh: &Mesh, degree: usize) -> Result<Self> {
        if !(1..=6).contains(&degree) {
            return Err(Error::Invalid(format!("a lattice has a degree from 1 to 6, not {degree}")));
        }
        if degree == 1 {
            return Ok(Self { positions: mesh.vertices().to_vec(), cells: mesh.cells().to_vec() });
        }
        let shape = mesh.shape();
        let locals = shape.node_positions(degree);
        if mesh.cell_count() * locals.len() >= NONE as usize {
            return Err(Error::Invalid(format!(
                "{} cells are too many for degree {degree}",
                mesh.cell_count()
            )));
        }
        // A node is known by the vertices that have a weight in it, and by those weights as whole numbers.
        let weights = |local: &Position| -> Vec<(usize, u64)> {
            let whole = shape.weights(*local).map(|weight| (weight * degree.pow(3) as f64).round() as u64);
            whole.into_iter().enumerate().filter(|&(_, weight)| weight > 0).collect()
        };
        let weights: Vec<_> = locals.iter().map(weights).collect();

        let mut lattice =
            Self { positions: Vec::new(), cells: Vec::with_capacity(mesh.cell_count() * locals.len()) };
        // The shared nodes hang in lists from their highest vertex: `(key, node, next)`.
        let mut heads = vec![NONE; mesh.vertices().len()];
        let mut known: Vec<([u64; 4], u32, u32)> = Vec::new();
        for cell in 0..mesh.cell_count() {
            let vertices = mesh.cell(cell);
            for (local, weights) in locals.iter().zip(&weights) {
                let mut node = lattice.positions.len() as u32;
                if weights.len() < vertices.len() {
                    let mut key = [0; 4];
                    key.iter_mut().zip(weights).for_each(|(key, &(corner, weight))| {
                        *key = u64::from(vertices[corner]) << 8 | weight
                    });
                    key[..weights.len()].sort_unstable();
                    let head = &mut heads[(key[weights.len() - 1] >> 8) as usize];
                    let mut list =
                        std::iter::successors(known.get(*head as usize), |entry| known.get(entry.2 as usize));
                    match list.find(|entry| entry.0 == key) {
                        Some(entry) => node = entry.1,
                        None => known.push((key, node, std::mem::replace(head, known.len() as u32))),
                    }
                }
                if node as usize == lattice.positions.len() {
                    lattice.positions.push(mesh.position(cell, *local));
                }
                lattice.cells.push(node);
            }
        }
        Ok(lattice)
    }
}
