//! The residual `R_msh(x)` that measures how far each cell is from a regular simplex, and the matrix `D` of the regularization.
//!
//! Let `G` be the derivative of the map from the regular simplex to the cell, in `d` dimensions. At each point of a lattice the residual has
//! the entries of `G Gᵀ / det(G)^(2/d) − I`, which vanish for a similar shape and grow without bound as the cell flattens. It also has
//! `ln det G` less its mean in the cell, which keeps a curved cell from pinching, and a little of that mean, which evens out the sizes.
//!
//! The simplex of a curved cell's corners counts as one more point. It must not turn over, since the cell is its displacement.

use invero_fem::local::{Entries, Equations, LocalResidual, LocalTerm};
use invero_fem::{Mat3, Scalar, Space};
use invero_mesh::Position;
use invero_solvers::nalgebra::Matrix3;
use invero_solvers::{At, Block, Function, Variable, Vector};
use rayon::prelude::*;

use crate::Result;
use crate::units::Units;

/// The weight of a cell's size beside its shape.
const SIZE_WEIGHT: f64 = 0.3;

pub(crate) struct Distortion {
    space: Space,
    units: Units,
    dimension: usize,
    /// For each point, the gradient of each shape function on the regular simplex, by rows.
    slopes: Vec<Block>,
    /// From the entries of `G` at all points to the residuals there.
    pointwise: LocalResidual,
}

/// The derivatives of one cell, in its nodes by node and then axis.
pub(crate) struct CellDistortion {
    pub jacobian: Block,
    /// The mean of `|∇δx|²` over the cell: the stiffness matrix with a coefficient of one over the cell's volume.
    pub stiffness: Block,
}

/// The residuals at one point. Its inputs and its equations start at `first`, and the first equation is `ln det G`.
struct AtPoint {
    first: usize,
    dimension: usize,
}

impl LocalTerm for AtPoint {
    fn add_to<S: Scalar>(&self, at: &Entries<'_, S>, equations: &mut Equations<S>) {
        let Self { first, dimension } = *self;
        let mut map = Mat3::<S>::identity();
        for k in 0..dimension * dimension {
            map[k / dimension][k % dimension] = at.state(first + k);
        }
        let log_volume = map.determinant().ln();
        equations.add(first, log_volume);
        if dimension > 1 {
            let shrink = (log_volume * (-2.0 / dimension as f64)).exp();
            for (k, (i, j)) in (0..dimension).flat_map(|i| (0..=i).map(move |j| (i, j))).enumerate() {
                let entry = map[i].dot(map[j]) * shrink;
                equations.add(first + 1 + k, if i == j { entry - 1.0 } else { entry * 2_f64.sqrt() });
            }
        }
    }
}

impl Distortion {
    /// For the maps through the nodes of `space`, whose mesh has the cells' orientations.
    pub fn new(space: &Space, units: &Units) -> Result<Self> {
        let mesh = space.mesh();
        let shape = mesh.shape();
        let dimension = shape.dimension();
        // The edges of the regular simplex from its first vertex are the columns of this matrix.
        let regular = Matrix3::new(
            1.0,
            0.5,
            0.5,
            0.0,
            0.75_f64.sqrt(),
            12_f64.sqrt().recip(),
            0.0,
            0.0,
            (2.0_f64 / 3.0).sqrt(),
        );
        let to_reference = regular.try_inverse().unwrap_or_default();
        let nodes = shape.nodes(space.degree());
        let slopes_at = |local: Position| {
            let reference = |i: usize, axis: usize| shape.lagrange(space.degree(), nodes[i], local, &[axis]);
            Block::from_fn(nodes.len(), dimension, reference)
                * to_reference.view((0, 0), (dimension, dimension))
        };
        let lattice = if space.degree() == 1 { 0 } else { 3 * space.degree() - 2 };
        let mut slopes: Vec<Block> = shape.node_positions(lattice).into_iter().map(slopes_at).collect();
        if space.degree() > 1 {
            let of_corners = |i: usize, axis: usize| {
                let is_corner = nodes[i].iter().all(|index| index % space.degree() == 0);
                let corner = nodes[i].map(|index| index / space.degree());
                if is_corner { shape.lagrange(1, corner, shape.centre(), &[axis]) } else { 0.0 }
            };
            let straight = Block::from_fn(nodes.len(), dimension, of_corners);
            slopes.push(straight * to_reference.view((0, 0), (dimension, dimension)));
        }
        let points = mesh.cell_count() * slopes.len();
        let terms = (0..points).map(|point| AtPoint { first: point * dimension * dimension, dimension });
        let pointwise = LocalResidual::new(points * dimension * dimension, 0).with_terms(terms)?;
        Ok(Self { space: space.clone(), units: units.clone(), dimension, slopes, pointwise })
    }

    /// The scaled nodes of a cell, by columns. A cell that is listed the other way round is mirrored in the first axis.
    fn corners(&self, cell: usize, nodes: &[Position]) -> (Block, f64) {
        let own = self.space.cell_unknowns(cell);
        let offsets = |nodes: &[Position]| {
            let offset = |axis: usize, i: usize| {
                self.units.between(nodes[own[0] as usize], nodes[own[i] as usize])[axis]
            };
            Block::from_fn(self.dimension, own.len(), offset)
        };
        let orientation = (offsets(self.space.nodes()) * &self.slopes[0]).determinant().signum();
        let mut corners = offsets(nodes);
        corners.row_mut(0).scale_mut(orientation);
        (corners, orientation)
    }

    /// The entries of `G` at every point, row by row.
    fn maps(&self, nodes: &[Position]) -> Vec<f64> {
        let mut maps = Vec::new();
        for cell in 0..self.space.mesh().cell_count() {
            let (corners, _) = self.corners(cell, nodes);
            self.slopes.iter().for_each(|slopes| maps.extend((&corners * slopes).transpose().iter()));
        }
        maps
    }

    /// Subtracts most of the mean of `ln det G` from its rows, and weighs all rows so that their squares sum to a mean.
    fn centre(&self, rows: &mut Block) {
        let logarithms = (0..rows.nrows()).step_by(self.dimension * self.dimension);
        for mut column in rows.column_iter_mut() {
            let mean = logarithms.clone().map(|row| column[row]).sum::<f64>() / self.slopes.len() as f64;
            logarithms.clone().for_each(|row| column[row] -= (1.0 - SIZE_WEIGHT) * mean);
        }
        *rows /= (self.slopes.len() as f64).sqrt();
    }

    /// The residual of each cell. It is NaN in one that is inverted.
    pub fn residuals(&self, nodes: &[Position]) -> Result<Vec<Vector>> {
        let values = self.pointwise.value(&At::new(&self.maps(nodes), &[]))?;
        let rows = self.slopes.len() * self.dimension * self.dimension;
        let mut by_cell = Block::from_column_slice(rows, values.len() / rows, values.as_slice());
        self.centre(&mut by_cell);
        Ok(by_cell.column_iter().map(|column| column.into_owned()).collect())
    }

    pub fn jacobians(&self, nodes: &[Position]) -> Result<Vec<CellDistortion>> {
        let maps = self.maps(nodes);
        let pointwise = self.pointwise.jacobian(&At::new(&maps, &[]), Variable::State)?;
        let dimension = self.dimension;
        let entries = dimension * dimension;
        let count = self.slopes[0].nrows();
        let of_cell = |cell: usize| {
            let (_, orientation) = self.corners(cell, nodes);
            let mut jacobian = Block::zeros(self.slopes.len() * entries, count * dimension);
            let mut scalar_stiffness = Block::zeros(count, count);
            for (point, slopes) in self.slopes.iter().enumerate() {
                let first = (cell * self.slopes.len() + point) * entries;
                for row in 0..entries {
                    for (input, derivative) in pointwise.row(first + row) {
                        let axis = (input - first) / dimension;
                        let sign = if axis == 0 { orientation } else { 1.0 };
                        for (node, slope) in slopes.column((input - first) % dimension).iter().enumerate() {
                            jacobian[(point * entries + row, node * dimension + axis)] +=
                                sign * derivative * slope;
                        }
                    }
                }
                let map = Block::from_row_slice(dimension, dimension, &maps[first..first + entries]);
                let gradients =
                    slopes * map.try_inverse().unwrap_or_else(|| Block::identity(dimension, dimension));
                scalar_stiffness += &gradients * gradients.transpose() / self.slopes.len() as f64;
            }
            self.centre(&mut jacobian);
            CellDistortion {
                jacobian,
                stiffness: scalar_stiffness.kronecker(&Block::identity(dimension, dimension)),
            }
        };
        Ok((0..self.space.mesh().cell_count()).into_par_iter().map(of_cell).collect())
    }
}
