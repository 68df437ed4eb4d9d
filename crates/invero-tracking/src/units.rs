//! The scales that make a run independent of the units of its axes and its states.

use invero_fem::{Formulation, PdeBuilder, Space};
use invero_mesh::{Mesh, Position};
use invero_solvers::nalgebra::Vector3;
use invero_solvers::{self as solvers, At, Function, Variable, Vector};

use crate::{Result, Solution};

/// A smaller variation would raise the rounding error of the residuals above the tolerances.
const LEAST_AMPLITUDE: f64 = 1e-3;

#[derive(Clone, Debug)]
pub(crate) struct Units {
    /// Along each axis, the mean extent of a cell. Shapes are judged in these units, so the first mesh counts as isotropic.
    pub lengths: Vector3<f64>,
    pub states: Vec<f64>,
    /// The flux out of a cell for a unit of its state: the speed of the waves times the area of the cell's outflow.
    pub flux: f64,
}

impl Units {
    pub fn new(equations: &dyn Formulation, solution: &Solution) -> Result<Self> {
        let mesh = solution.mesh();
        let mut states = equations.scales();
        solvers::Error::check_size("the list of scales", solution.state_count(), states.len())?;
        states.iter().try_for_each(|&scale| solvers::Error::check_positive("the scale of a state", scale))?;
        // A weak shock is to count as much as a strong one, so the scales shrink to the largest variation of any state.
        let variation = |(state, scale): (usize, &f64)| {
            let means =
                Vector::from_iterator(solution.cells.len(), solution.cells.iter().map(|own| own[(0, state)]));
            (means.max() - means.min()) / scale
        };
        let amplitude = states.iter().enumerate().map(variation).fold(LEAST_AMPLITUDE, f64::max);
        states.iter_mut().for_each(|scale| *scale *= amplitude);

        let mut pde = PdeBuilder::new(mesh);
        equations.declare(&mut pde, &Space::discontinuous(mesh, 0)?);
        let means = solution.with_degree(0)?.nodal_values();
        let diagonal = pde.build()?.jacobian(&At::new(means.as_slice(), &[]), Variable::State)?.diagonal();
        let flux = diagonal.iter().map(|entry| entry.abs()).sum::<f64>() / diagonal.len() as f64;
        solvers::Error::check_positive("the speed of the waves", flux)?;
        Ok(Self { lengths: mean_extents(mesh).into(), states, flux })
    }

    /// The vector from one position to another, in these units.
    pub fn between(&self, from: Position, to: Position) -> Vector3<f64> {
        (Vector3::from(to) - Vector3::from(from)).component_div(&self.lengths)
    }
}

fn mean_extents(mesh: &Mesh) -> Position {
    let extent = |cell: usize, axis: usize| {
        let coordinates = mesh.cell(cell).iter().map(|&vertex| mesh.vertices()[vertex as usize][axis]);
        coordinates.clone().fold(f64::NEG_INFINITY, f64::max) - coordinates.fold(f64::INFINITY, f64::min)
    };
    let mean =
        |axis| (0..mesh.cell_count()).map(|cell| extent(cell, axis)).sum::<f64>() / mesh.cell_count() as f64;
    [0, 1, 2].map(|axis| if axis < mesh.dimension() { mean(axis) } else { 1.0 })
}
