//! Discontinuous states on a mesh.

use std::fmt;
use std::sync::Arc;

use invero_fem::{Error, Result, Space};
use invero_mesh::{Location, Mesh, Position};
use invero_solvers::{Block, Vector};

use crate::modes::Modes;

/// States that are polynomials in each cell of a mesh, which may be curved.
#[derive(Clone)]
pub struct Solution {
    pub(crate) mesh: Mesh,
    pub(crate) modes: Arc<Modes>,
    /// For each cell, a row for each mode and a column for each state.
    pub(crate) cells: Vec<Block>,
}

impl fmt::Debug for Solution {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut own = out.debug_struct("Solution");
        own.field("cells", &self.cells.len()).field("degree", &self.degree()).finish_non_exhaustive()
    }
}

impl Solution {
    /// The solution whose states have the `values` at the nodes of `space`, one state after another.
    pub(crate) fn from_nodal(space: &Space, values: &[f64]) -> Result<Self> {
        let mesh = space.mesh().clone();
        let modes = Modes::new(mesh.shape(), space.degree())?;
        let at_nodes = modes.at(&mesh.shape().node_positions(space.degree())).lu();
        let states = values.len() / space.size();
        let of_cell = |cell: usize| {
            let unknowns = space.cell_unknowns(cell);
            let value = |i: usize, state: usize| values[state * space.size() + unknowns[i] as usize];
            let mut own = Block::from_fn(modes.len(), states, value);
            at_nodes.solve_mut(&mut own);
            own
        };
        let cells = (0..mesh.cell_count()).map(of_cell).collect();
        Ok(Self { mesh, modes: Arc::new(modes), cells })
    }

    /// The mesh.
    pub fn mesh(&self) -> &Mesh {
        &self.mesh
    }

    /// The degree of the states.
    pub fn degree(&self) -> usize {
        self.modes.degree
    }

    /// The number of states.
    pub fn state_count(&self) -> usize {
        self.cells[0].ncols()
    }

    /// The states at `position`, if that is in the mesh. On a facet they are those of either side.
    pub fn at(&self, position: Position) -> Option<Vec<f64>> {
        self.mesh.locate(position).map(|Location { cell, local }| self.in_cell(cell, local))
    }

    /// The states at the reference coordinates `local` of a cell.
    ///
    /// # Panics
    /// If the mesh has no such cell.
    pub fn in_cell(&self, cell: usize, local: Position) -> Vec<f64> {
        (self.modes.at(&[local]) * &self.cells[cell]).as_slice().to_vec()
    }

    /// The values at the nodes of [`Space::discontinuous`] of its mesh and degree, one state after another. That is the
    /// state of a [`Pde`](invero_fem::Pde) on this space.
    pub fn nodal_values(&self) -> Vector {
        let at_nodes = self.modes.at(&self.mesh.shape().node_positions(self.degree()));
        nodal_values(&at_nodes, &self.cells)
    }

    /// The same functions on the mesh with every edge halved.
    ///
    /// # Errors
    /// If there would be too many cells.
    pub fn refined(&self) -> invero_mesh::Result<Self> {
        let shape = self.mesh.shape();
        let nodes = shape.node_positions(2);
        let restriction =
            |tile: &Vec<usize>| self.modes.restriction(&Vec::from_iter(tile.iter().map(|&k| nodes[k])));
        let restrictions: Vec<Block> = shape.tiles(2).iter().map(restriction).collect();
        let cells = self.cells.iter().flat_map(|own| restrictions.iter().map(move |matrix| matrix * own));
        Ok(Self { mesh: self.mesh.refined()?, modes: self.modes.clone(), cells: cells.collect() })
    }

    /// The projection on polynomials of another degree.
    pub(crate) fn with_degree(&self, degree: usize) -> Result<Self> {
        if degree > 5 {
            return Err(Error::Invalid(format!("the states have a degree from 0 to 5, not {degree}")));
        }
        let modes = Modes::new(self.mesh.shape(), degree)?;
        let cells = self.cells.iter().map(|own| own.clone().resize_vertically(modes.len(), 0.0)).collect();
        Ok(Self { mesh: self.mesh.clone(), modes: Arc::new(modes), cells })
    }

    /// How much a cell's states oscillate: the norm of their modes of the highest degree, over the states' `scales`.
    /// This is the indicator of Persson and Peraire, with a fixed scale in place of the cell's own norm, which may be zero.
    pub(crate) fn oscillation(&self, cell: usize, scales: &[f64]) -> f64 {
        let highest = self.modes.lower().max(1)..self.modes.len();
        let of_state = |(state, scale): (usize, &f64)| {
            self.cells[cell].column(state).rows_range(highest.clone()).norm() / scale
        };
        scales.iter().enumerate().map(of_state).fold(0.0, f64::max)
    }
}

/// The values at each cell's nodes, one state after another. `at_nodes` has the modes there.
pub(crate) fn nodal_values(at_nodes: &Block, cells: &[Block]) -> Vector {
    let nodes = at_nodes.nrows();
    let mut values = Vector::zeros(nodes * cells.len() * cells[0].ncols());
    for (cell, coefficients) in cells.iter().enumerate() {
        for (state, own) in (at_nodes * coefficients).column_iter().enumerate() {
            values.rows_mut((state * cells.len() + cell) * nodes, nodes).copy_from(&own);
        }
    }
    values
}
