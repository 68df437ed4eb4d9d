//! The tracking problem on one set of cells: its unknowns `z = (u, y)`, its residuals and their derivatives.
//!
//! The modes `u` come cell by cell. The unknowns `y` move the nodes along the directions that keep the domain.

use std::ops::Range;
use std::sync::Arc;

use invero_fem::Formulation;
use invero_mesh::{Mesh, Position};
use invero_solvers::{Block, Vector};
use rayon::prelude::*;

use crate::distortion::Distortion;
use crate::equations::Equations;
use crate::modes::Modes;
use crate::program::{CellModel, Residuals};
use crate::sliding::{Restraints, Sliding};
use crate::units::Units;
use crate::{Result, Solution};

/// The factor on a cell's departure from its mean up to which its states must be physical. That keeps them clear of a vacuum.
const MARGIN: f64 = 1.05;

/// What stays the same through a run.
#[derive(Clone, Copy)]
pub(crate) struct Setup<'a> {
    pub formulation: &'a dyn Formulation,
    pub restraints: &'a Restraints,
    pub units: &'a Units,
}

/// The states and the nodes.
#[derive(Clone)]
pub(crate) struct Iterate {
    pub cells: Vec<Block>,
    pub nodes: Vec<Position>,
}

pub(crate) struct Problem<'a> {
    setup: Setup<'a>,
    modes: Arc<Modes>,
    /// The modes at the points where the states must be physical.
    probes: Block,
    equations: Equations,
    distortion: Distortion,
    sliding: Sliding,
    /// For each node of the reference cell, the nodes that lead it, with their weights.
    leaders: Vec<Vec<(usize, f64)>>,
    /// The unknowns of each node, which only a leading node has.
    unknowns: Vec<Range<usize>>,
    pub size: usize,
}

impl<'a> Problem<'a> {
    /// The problem on the cells of `solution`, and that solution as an iterate. The motion has the degree `motion`: if
    /// that is 1 on a curved mesh, the other nodes follow the vertices.
    pub fn new(setup: Setup<'a>, solution: &Solution, motion: usize) -> Result<(Self, Iterate)> {
        let mesh = solution.mesh();
        let shape = mesh.shape();
        let mesh_degree = mesh.degree().max(motion);
        let straight = mesh.curved(1, |cell, local| mesh.position(cell, local))?;
        let equations =
            Equations::new(setup.formulation, &straight, solution.degree(), mesh_degree, setup.units)?;
        let sliding = Sliding::new(mesh, mesh_degree, setup.restraints, setup.units)?;

        let locals = shape.node_positions(mesh_degree);
        let node_at =
            |corner: usize| locals.iter().position(|&local| local == shape.corner(corner)).unwrap_or(0);
        let leaders_of = |i: usize| -> Vec<(usize, f64)> {
            if motion > 1 {
                return vec![(i, 1.0)];
            }
            let corners =
                (0..shape.vertex_count()).map(|corner| (node_at(corner), shape.weights(locals[i])[corner]));
            corners.filter(|corner| corner.1 > 1e-9).collect()
        };
        let leaders: Vec<_> = (0..locals.len()).map(leaders_of).collect();

        let mut nodes = vec![[0.0; 3]; equations.nodes.size()];
        let mut unknowns = vec![0..0; nodes.len()];
        let mut size = mesh.cell_count() * equations.unknowns();
        for cell in 0..mesh.cell_count() {
            for (i, node) in equations.nodes.cell_unknowns(cell).iter().map(|&node| node as usize).enumerate()
            {
                nodes[node] = mesh.position(cell, locals[i]);
                if leaders[i].len() == 1 && unknowns[node].is_empty() {
                    unknowns[node] = size..size + sliding.freedom(node);
                    size = unknowns[node].end;
                }
            }
        }
        let problem = Self {
            setup,
            modes: solution.modes.clone(),
            probes: solution.modes.at(&shape.node_positions(2 * solution.degree())),
            distortion: Distortion::new(&equations.nodes, setup.units)?,
            equations,
            sliding,
            leaders,
            unknowns,
            size,
        };
        Ok((problem, Iterate { cells: solution.cells.clone(), nodes }))
    }

    pub fn degree(&self) -> usize {
        self.modes.degree
    }

    /// The number of each cell's constraints, which come first in its residual.
    pub fn constraints(&self) -> usize {
        self.equations.unknowns()
    }

    /// For each cell, the runs of unknowns that its residuals depend on: the modes of its stencil, then its nodes.
    pub fn columns(&self) -> Vec<Vec<Range<usize>>> {
        let count = self.equations.unknowns();
        let of_cell = |(cell, stencil): (usize, &Vec<usize>)| {
            let nodes = self
                .equations
                .nodes
                .cell_unknowns(cell)
                .iter()
                .map(|&node| self.unknowns[node as usize].clone());
            let states = stencil.iter().map(|other| other * count..(other + 1) * count);
            states.chain(nodes.filter(|run| !run.is_empty())).collect()
        };
        self.equations.stencils.iter().enumerate().map(of_cell).collect()
    }

    fn mesh(&self, nodes: &[Position]) -> invero_mesh::Result<Mesh> {
        let space = &self.equations.nodes;
        let locals = space.mesh().shape().node_positions(space.degree());
        let place = |local: Position| locals.iter().position(|&other| other == local).unwrap_or(0);
        space
            .mesh()
            .curved(space.degree(), |cell, local| nodes[space.cell_unknowns(cell)[place(local)] as usize])
    }

    pub fn solution(&self, iterate: &Iterate) -> Result<Solution> {
        Ok(Solution {
            mesh: self.mesh(&iterate.nodes)?,
            modes: self.modes.clone(),
            cells: iterate.cells.clone(),
        })
    }

    /// Whether a cell's states are physical throughout, and would still be if they departed a little further from their means.
    fn admits(&self, coefficients: &Block) -> bool {
        let mut stretched = coefficients.clone();
        stretched.rows_range_mut(1..).scale_mut(MARGIN);
        let states = (&self.probes * stretched).transpose();
        states.as_slice().chunks(states.nrows()).all(|state| self.setup.formulation.admits(state))
    }

    /// Shortens a cell's step from the coefficients `before` to those `after`, until its states are physical.
    pub fn shorten(&self, before: &Block, after: &mut Block) {
        for share in [0.5, 0.5, 0.5, 0.0] {
            if self.admits(after) {
                return;
            }
            *after = before + (&*after - before) * share;
        }
    }

    /// The residuals, unless a state is not physical or a cell is inverted.
    pub fn residuals(&self, iterate: &Iterate) -> Result<Option<Residuals>> {
        let are_finite = |cells: &[Vector]| cells.iter().flatten().all(|entry| entry.is_finite());
        if !iterate.cells.iter().all(|own| self.admits(own)) {
            return Ok(None);
        }
        let mesh = self.distortion.residuals(&iterate.nodes)?;
        if !are_finite(&mesh) || self.mesh(&iterate.nodes).is_err() {
            return Ok(None);
        }
        let flow = self.equations.residuals(&iterate.cells, &iterate.nodes)?;
        Ok(are_finite(&flow).then_some(Residuals { flow, mesh }))
    }

    /// The matrix from the unknowns of a cell's nodes to their scaled displacements, by node and then axis.
    fn motion(&self, cell: usize, nodes: &[Position]) -> Block {
        let own: Vec<usize> =
            self.equations.nodes.cell_unknowns(cell).iter().map(|&node| node as usize).collect();
        let dimension = self.modes.shape.dimension();
        let count = |node: &usize| self.unknowns[*node].len();
        let mut motion = Block::zeros(own.len() * dimension, own.iter().map(count).sum());
        for (i, leaders) in self.leaders.iter().enumerate() {
            for &(leader, weight) in leaders {
                let first: usize = own[..leader].iter().map(count).sum();
                for (k, tangent) in self.sliding.tangents(own[leader], nodes[own[leader]]).iter().enumerate()
                {
                    (0..dimension)
                        .for_each(|axis| motion[(i * dimension + axis, first + k)] = weight * tangent[axis]);
                }
            }
        }
        motion
    }

    /// The derivatives of each cell's residuals in the unknowns of [`Self::columns`].
    pub fn linearize(&self, iterate: &Iterate) -> Result<Vec<CellModel>> {
        let flows = self.equations.jacobians(&iterate.cells, &iterate.nodes)?;
        let meshes = self.distortion.jacobians(&iterate.nodes)?;
        let models = flows.into_par_iter().zip(meshes).enumerate().map(|(cell, (flow, mesh))| {
            let motion = self.motion(cell, &iterate.nodes);
            let states = flow.states.ncols();
            let mut whole = flow.states.resize_horizontally(states + motion.ncols(), 0.0);
            whole.columns_mut(states, motion.ncols()).copy_from(&(flow.nodes * &motion));
            let stiffness = motion.transpose() * mesh.stiffness * &motion;
            CellModel { flow: whole, mesh: mesh.jacobian * motion, stiffness }
        });
        Ok(models.collect())
    }

    /// The iterate after a `step`.
    pub fn moved(&self, iterate: &Iterate, step: &Vector) -> Iterate {
        let units = self.setup.units;
        let dimension = self.modes.shape.dimension();
        let mut moved = iterate.clone();
        let mut is_moved = vec![false; moved.nodes.len()];
        for (cell, own) in moved.cells.iter_mut().enumerate() {
            let changes = &step.as_slice()[cell * own.len()..];
            for (k, (coefficient, change)) in own.iter_mut().zip(changes).enumerate() {
                *coefficient += change * units.states[k / self.modes.len()];
            }
            self.shorten(&iterate.cells[cell], own);
            let nodes = self.equations.nodes.cell_unknowns(cell).iter().map(|&node| node as usize);
            let changes =
                nodes.clone().flat_map(|node| self.unknowns[node].clone()).map(|unknown| step[unknown]);
            let shifts = self.motion(cell, &iterate.nodes) * Vector::from_vec(changes.collect());
            for (i, node) in nodes.enumerate() {
                if !std::mem::replace(&mut is_moved[node], true) && !self.sliding.is_fixed[node] {
                    let position = &mut moved.nodes[node];
                    (0..dimension).for_each(|axis| {
                        position[axis] += shifts[i * dimension + axis] * units.lengths[axis]
                    });
                    *position = self.sliding.project(&self.sliding.of_nodes[node], *position);
                }
            }
        }
        moved
    }
}
