//! The enriched residual `R(u, x)` of each cell, and its derivatives in the states and the nodes.
//!
//! One PDE of the higher degree gives both residuals. Its state is the solution of degree `p`, and its mesh is the straight one
//! displaced to the nodes `x`. Tested against the modes up to degree `p`, it is the discontinuous Galerkin residual `r`.

use invero_fem::{Formulation, Pde, PdeBuilder, Space};
use invero_mesh::{Mesh, Position};
use invero_solvers::{At, Block, Function, SparseMatrix, Variable, Vector};
use rayon::prelude::*;

use crate::modes::Modes;
use crate::solution::nodal_values;
use crate::units::Units;
use crate::{Error, Result};

pub(crate) struct Equations {
    pde: Pde,
    /// The space of the displacement.
    pub nodes: Space,
    units: Units,
    /// The modes of degree `p`, and those of the enriched degree, at the nodes of that degree.
    trial: Block,
    test: Block,
    /// For each cell, itself and its neighbours, in ascending order.
    pub stencils: Vec<Vec<usize>>,
}

/// The derivatives of one cell's residual.
pub(crate) struct CellJacobian {
    /// In the modes of the cells of its stencil: by cell, then state, then mode.
    pub states: Block,
    /// In its own nodes: by node, then axis.
    pub nodes: Block,
}

impl Equations {
    /// For states of `degree`, on `mesh` with a displacement of `mesh_degree`.
    pub fn new(
        formulation: &dyn Formulation,
        mesh: &Mesh,
        degree: usize,
        mesh_degree: usize,
        units: &Units,
    ) -> Result<Self> {
        // With one state, a curved cell has more freedom than the modes of degree p + 1 can pin down.
        let is_too_free = units.states.len() == 1 && mesh_degree > 1;
        let test_degree = (degree + 1 + usize::from(is_too_free)).min(6);
        let nodes = Space::new(mesh, mesh_degree)?;
        let mut pde = PdeBuilder::new(mesh);
        formulation.declare(&mut pde, &Space::discontinuous(mesh, test_degree)?);
        let displacement = pde.vector_parameter(&nodes);
        pde.displace(displacement);
        pde.quadrature(2 * test_degree + mesh_degree.max(mesh.degree()));
        let shape = mesh.shape();
        let test = Modes::new(shape, test_degree)?.at(&shape.node_positions(test_degree));
        let trial = test.columns(0, shape.nodes(degree).len()).into_owned();

        let mut stencils: Vec<Vec<usize>> = (0..mesh.cell_count()).map(|cell| vec![cell]).collect();
        for facet in mesh.interior() {
            stencils[facet.near.cell].push(facet.far.cell);
            stencils[facet.far.cell].push(facet.near.cell);
        }
        stencils.iter_mut().for_each(|stencil| stencil.sort_unstable());
        Ok(Self { pde: pde.build()?, nodes, units: units.clone(), trial, test, stencils })
    }

    /// The number of a cell's unknowns, and of its discontinuous Galerkin equations. Those come first in its residual.
    pub fn unknowns(&self) -> usize {
        self.trial.ncols() * self.units.states.len()
    }

    /// The place in a cell's residual of the equation of a state against a mode.
    fn row(&self, state: usize, mode: usize) -> usize {
        let lower = self.trial.ncols();
        match mode.checked_sub(lower) {
            None => state * lower + mode,
            Some(higher) => self.unknowns() + state * (self.test.ncols() - lower) + higher,
        }
    }

    fn with_point<T>(&self, cells: &[Block], nodes: &[Position], evaluate: impl FnOnce(&At<'_>) -> T) -> T {
        let along =
            |axis: usize| nodes.iter().zip(self.nodes.nodes()).map(move |(to, from)| to[axis] - from[axis]);
        let displacement: Vec<f64> = (0..self.pde.mesh().dimension()).flat_map(along).collect();
        evaluate(&At::new(nodal_values(&self.trial, cells).as_slice(), &displacement))
    }

    /// The scaled residual of each cell.
    pub fn residuals(&self, cells: &[Block], nodes: &[Position]) -> Result<Vec<Vector>> {
        let nodal = self.with_point(cells, nodes, |at| self.pde.value(at))?;
        let count = self.test.nrows();
        let of_cell = |cell: usize| {
            let mut residual = Vector::zeros(count * self.units.states.len());
            for (state, scale) in self.units.states.iter().enumerate() {
                let own = nodal.rows((state * cells.len() + cell) * count, count);
                for (mode, column) in self.test.column_iter().enumerate() {
                    residual[self.row(state, mode)] = column.dot(&own) / (scale * self.units.flux);
                }
            }
            residual
        };
        Ok((0..cells.len()).map(of_cell).collect())
    }

    /// The derivatives of those in the scaled modes and nodes.
    pub fn jacobians(&self, cells: &[Block], nodes: &[Position]) -> Result<Vec<CellJacobian>> {
        let (in_states, in_nodes) = self.with_point(cells, nodes, |at| {
            rayon::join(
                || self.pde.jacobian(at, Variable::State),
                || self.pde.jacobian(at, Variable::Parameter),
            )
        });
        let in_states = in_states?;
        let in_nodes = in_nodes?;
        let of_cell = |cell: usize| {
            let states = self.tested(self.state_block(cell, &in_states));
            Ok(CellJacobian { states, nodes: self.tested(self.node_block(cell, &in_nodes)?) })
        };
        (0..cells.len()).into_par_iter().map(of_cell).collect()
    }

    /// The rows of the PDE that belong to a cell, by state and then node.
    fn rows_of(&self, cell: usize) -> impl Iterator<Item = usize> + use<> {
        let count = self.test.nrows();
        let cells = self.stencils.len();
        (0..self.units.states.len() * count).map(move |k| (k / count * cells + cell) * count + k % count)
    }

    fn state_block(&self, cell: usize, jacobian: &SparseMatrix) -> Block {
        let scales = &self.units.states;
        let stencil = &self.stencils[cell];
        let (count, modes) = self.trial.shape();
        let mut block = Block::zeros(scales.len() * count, stencil.len() * self.unknowns());
        for (k, row) in self.rows_of(cell).enumerate() {
            // Each run of a row's entries is that of one state in one cell.
            let values = jacobian.values()[jacobian.pattern().span(row)].chunks(count);
            for (columns, values) in jacobian.pattern().row(row).chunks(count).zip(values) {
                let run = columns[0] as usize / count;
                let state = run / self.stencils.len();
                let place = stencil.partition_point(|&other| other < run % self.stencils.len());
                for (mode, column) in self.trial.as_slice().chunks(count).enumerate() {
                    let sum: f64 = column.iter().zip(values).map(|(a, b)| a * b).sum();
                    block[(k, place * self.unknowns() + state * modes + mode)] = sum * scales[state];
                }
            }
        }
        block
    }

    /// A facet's integral is pulled back through one of its cells, but depends only on the facet's own nodes.
    fn node_block(&self, cell: usize, jacobian: &SparseMatrix) -> Result<Block> {
        let own = self.nodes.cell_unknowns(cell);
        let dimension = self.pde.mesh().dimension();
        let mut block = Block::zeros(self.units.states.len() * self.test.nrows(), own.len() * dimension);
        let mut foreign: f64 = 0.0;
        for (k, row) in self.rows_of(cell).enumerate() {
            for (column, value) in jacobian.row(row) {
                let axis = column / self.nodes.size();
                let value = value * self.units.lengths[axis];
                match own.iter().position(|&node| node as usize == column % self.nodes.size()) {
                    Some(place) => block[(k, place * dimension + axis)] = value,
                    None => foreign = foreign.max(value.abs() / self.units.states[k / self.test.nrows()]),
                }
            }
        }
        if foreign > 1e-4 * self.units.flux {
            return Err(Error::Invalid(
                "shock tracking needs numerical fluxes that read no gradients".into(),
            ));
        }
        Ok(block)
    }

    /// Takes rows against the nodes' shape functions to scaled ones against the modes.
    fn tested(&self, nodal: Block) -> Block {
        let count = self.test.nrows();
        let mut tested = Block::zeros(nodal.nrows(), nodal.ncols());
        for (state, scale) in self.units.states.iter().enumerate() {
            let own = self.test.transpose() * nodal.rows(state * count, count) / (scale * self.units.flux);
            for (mode, row) in own.row_iter().enumerate() {
                tested.set_row(self.row(state, mode), &row);
            }
        }
        tested
    }
}
