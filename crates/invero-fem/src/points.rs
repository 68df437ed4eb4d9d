//! Sets of points in a mesh, and the matrices that evaluate fields there.
//!
//! This is plain scalar code, and so also the reference that the assembly kernels are tested against.

use invero_mesh::{Facet, Location, Mesh, Position};
use invero_solvers::SparseMatrix;

use crate::domain::piece_rule;
use crate::element::{DERIVATIVES, Element};
use crate::form::slot;
use crate::space::ABSENT;
use crate::{Domain, Error, Result, Space};

/// Points in a mesh, each with a weight: sensors, or the quadrature points of a domain.
#[derive(Clone, Debug)]
pub struct Points {
    pub(crate) mesh: Mesh,
    pub(crate) locations: Vec<Location>,
    weights: Vec<f64>,
    /// The outward unit normals, if the points are those of a boundary.
    pub(crate) normals: Vec<Position>,
    /// The heights of the cells above them, likewise.
    pub(crate) depths: Vec<f64>,
}

impl Points {
    /// Sensors at the given positions, with a weight of one.
    pub fn at(mesh: &Mesh, positions: &[Position]) -> Result<Self> {
        let locate = |(index, position): (usize, &Position)| {
            mesh.locate(*position)
                .ok_or_else(|| Error::Outside { index, position: position[..mesh.dimension()].to_vec() })
        };
        Ok(Self::located(mesh, positions.iter().enumerate().map(locate).collect::<Result<_>>()?))
    }

    /// Sensors at the centres of a grid of equal tiles over the box around the mesh, with `counts[k]` tiles along axis `k`
    /// and the first axis running fastest. Those that fall outside the mesh are left out.
    pub fn grid(mesh: &Mesh, counts: &[usize]) -> Result<Self> {
        invero_solvers::Error::check_size("the list of a grid's counts", mesh.dimension(), counts.len())?;
        let (points, inside) = Self::within(mesh, mesh.tile_centres(counts).into_iter());
        if inside.is_empty() {
            return Err(Error::Invalid(format!("no point of a grid of {counts:?} lies in the mesh")));
        }
        Ok(points)
    }

    /// Sensors at those of `positions` that are in the mesh, and the indices of those.
    pub fn within(mesh: &Mesh, positions: impl Iterator<Item = Position>) -> (Self, Vec<usize>) {
        let found =
            positions.enumerate().filter_map(|(index, position)| Some((mesh.locate(position)?, index)));
        let (locations, indices) = found.unzip();
        (Self::located(mesh, locations), indices)
    }

    /// The points and weights that integrate polynomials of `degree` over a domain.
    pub fn quadrature(mesh: &Mesh, domain: &Domain, degree: usize) -> Result<Self> {
        let mut points = Self::located(mesh, Vec::new());
        for run in domain.pieces(mesh)?.chunk_by(|a, b| a.side == b.side) {
            let rule = piece_rule(mesh.shape(), run[0].side, degree)?;
            for piece in run {
                let cell = piece.cell;
                let mut measure = 0.0;
                for (q, &(local, weight)) in rule.iter().enumerate() {
                    if let Some(side) = piece.side {
                        let normal = mesh.normal(Facet { cell, side }, local);
                        measure = normal.iter().map(|x| x * x).sum::<f64>().sqrt();
                        points.normals.push(normal.map(|x| x / measure));
                        points.depths.push(mesh.frame(cell, local).measure / measure);
                    } else if q == 0 || !mesh.is_affine() {
                        measure = mesh.frame(cell, local).measure;
                    }
                    points.locations.push(Location { cell, local });
                    points.weights.push(weight * measure);
                }
            }
        }
        Ok(points)
    }

    /// The nodes of a space, in the order of its unknowns.
    pub fn nodes(space: &Space) -> Self {
        let element = space.element();
        let mut locations = vec![Location { cell: 0, local: [0.0; 3] }; space.size()];
        for cell in (0..space.mesh().cell_count()).rev() {
            for (i, &unknown) in space.cell_unknowns(cell).iter().enumerate() {
                locations[unknown as usize] = Location { cell, local: element.node(i) };
            }
        }
        Self::located(space.mesh(), locations)
    }

    pub(crate) fn located(mesh: &Mesh, locations: Vec<Location>) -> Self {
        Self {
            mesh: mesh.clone(),
            weights: vec![1.0; locations.len()],
            locations,
            normals: Vec::new(),
            depths: Vec::new(),
        }
    }

    /// The same points with each weight times `2πx`, to integrate over the body of revolution about `x = 0`.
    pub fn axisymmetric(mut self) -> Self {
        let positions = self.positions();
        for (weight, position) in self.weights.iter_mut().zip(positions) {
            *weight *= std::f64::consts::TAU * position[0];
        }
        self
    }

    /// The weight of each point.
    pub fn weights(&self) -> &[f64] {
        &self.weights
    }

    /// The position of each point.
    pub fn positions(&self) -> Vec<Position> {
        self.locations.iter().map(|at| self.mesh.position(at.cell, at.local)).collect()
    }

    /// The mixing matrix for an [`Observation`](crate::Observation) of the means over voxels, given quadrature points.
    ///
    /// Along each axis of the mesh a voxel's weight is `s((x − low)/edge) − s((x − high)/edge)`, with the logistic
    /// function `s`. What a voxel holds outside the mesh counts as zero.
    pub fn voxels(&self, centres: &[Position], size: Position, edge: f64) -> Result<SparseMatrix> {
        let positions = self.positions();
        let axes = 0..self.mesh.dimension();
        size[axes.clone()].iter().chain([&edge]).try_for_each(|&length| {
            invero_solvers::Error::check_positive("a voxel's size or edge", length)
        })?;
        let along = |offset: f64, size: f64| {
            (((offset + size / 2.0) / edge / 2.0).tanh() - ((offset - size / 2.0) / edge / 2.0).tanh())
                / (2.0 * size)
        };
        Ok(SparseMatrix::from_rows(centres.len(), positions.len(), |voxel, row| {
            let offset = |q: usize, axis: usize| positions[q][axis] - centres[voxel][axis];
            // Sixteen edges away the weight is 10⁻⁷.
            let is_near =
                |&q: &usize| axes.clone().all(|axis| offset(q, axis).abs() < size[axis] / 2.0 + 16.0 * edge);
            let weight = |q: usize| {
                self.weights()[q]
                    * axes.clone().map(|axis| along(offset(q, axis), size[axis])).product::<f64>()
            };
            row.extend((0..positions.len()).filter(is_near).map(|q| (q, weight(q))));
        })?)
    }

    /// The matrix from the coefficients of a function in `space` to its values at the points.
    pub fn values(&self, space: &Space) -> Result<SparseMatrix> {
        self.matrix(space, slot::VALUE)
    }

    /// The matrix from the coefficients of a function in `space` to its derivatives along `axis`.
    pub fn derivatives(&self, space: &Space, axis: usize) -> Result<SparseMatrix> {
        if axis > 2 {
            return Err(Error::Invalid(format!("the axes are 0, 1 and 2, not {axis}")));
        }
        self.matrix(space, slot::GRADIENT + axis)
    }

    pub(crate) fn matrix(&self, space: &Space, operator: usize) -> Result<SparseMatrix> {
        let table = space.table_on(&self.mesh)?;
        let element = Element::new(self.mesh.shape(), space.degree());
        let mut terms: Vec<(&[usize], f64)> = vec![(&[], 1.0)];
        let fill = |point: usize, row: &mut Vec<(usize, f64)>| {
            let Location { cell, local } = self.locations[point];
            if operator != slot::VALUE {
                let gradients = self.mesh.frame(cell, local).gradients;
                let weight = |axes: &[usize]| match (operator, axes) {
                    (slot::LAPLACIAN, &[a, b]) => {
                        (0..3).map(|k| gradients[a][k] * gradients[b][k]).sum::<f64>()
                            * if a == b { 1.0 } else { 2.0 }
                    }
                    (..slot::LAPLACIAN, &[a]) => gradients[a][operator - slot::GRADIENT],
                    _ => 0.0,
                };
                terms.clear();
                terms.extend(
                    DERIVATIVES.iter().map(|&axes| (axes, weight(axes))).filter(|term| term.1 != 0.0),
                );
            }
            for (i, &unknown) in table[cell * element.len()..][..element.len()].iter().enumerate() {
                let value: f64 =
                    terms.iter().map(|(axes, weight)| weight * element.derivative(i, local, axes)).sum();
                // At a node, all other shape functions vanish up to rounding.
                if unknown != ABSENT && (operator != slot::VALUE || value.abs() > 1e-15) {
                    row.push((unknown as usize, value));
                }
            }
        };
        Ok(SparseMatrix::from_rows(self.locations.len(), space.size(), fill)?)
    }
}
