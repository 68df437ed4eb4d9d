//! An orthonormal basis of polynomials on the reference simplex, in the order of their degrees.
//!
//! In this basis a cell's mean is its first coefficient, raising the degree appends zeros, and the discontinuous Galerkin
//! residual is the first part of the enriched one.

use invero_fem::{Domain, Points, Result};
use invero_mesh::{Mesh, Position, Shape};
use invero_solvers::{Block, Vector};

#[derive(Clone, Debug)]
pub(crate) struct Modes {
    pub shape: Shape,
    pub degree: usize,
    /// The exponents of the monomials, by rising degree.
    exponents: Vec<[usize; 3]>,
    /// Each column has the coefficients of one mode in the monomials.
    coefficients: Block,
    /// A rule that is exact for the product of two modes, with weights that sum to 1.
    pub points: Vec<Position>,
    pub weights: Vec<f64>,
}

impl Modes {
    pub fn new(shape: Shape, degree: usize) -> Result<Self> {
        let corners = shape.vertex_count();
        let cell = Mesh::new(shape, shape.node_positions(1), (0..corners as u32).collect())?;
        let rule = Points::quadrature(&cell, &Domain::Cells, 2 * degree)?;
        let volume: f64 = rule.weights().iter().sum();
        let mut exponents = shape.nodes(degree);
        exponents.sort_by_key(|powers| powers.iter().sum::<usize>());
        let mut modes = Self {
            shape,
            degree,
            coefficients: Block::identity(exponents.len(), exponents.len()),
            exponents,
            points: rule.positions(),
            weights: rule.weights().iter().map(|weight| weight / volume).collect(),
        };
        // With the weighted monomials W = QR, the modes are W R⁻¹. A positive diagonal makes them the same at every degree.
        let mut weighted = modes.at(&modes.points);
        weighted.row_iter_mut().zip(&modes.weights).for_each(|(mut row, weight)| row *= weight.sqrt());
        let mut triangle = weighted.qr().r();
        for k in 0..triangle.nrows() {
            let sign = triangle[(k, k)].signum();
            triangle.row_mut(k).scale_mut(sign);
        }
        triangle.solve_upper_triangular_mut(&mut modes.coefficients);
        Ok(modes)
    }

    pub fn len(&self) -> usize {
        self.exponents.len()
    }

    /// The number of modes below the highest degree.
    pub fn lower(&self) -> usize {
        self.exponents.partition_point(|powers| powers.iter().sum::<usize>() < self.degree)
    }

    /// The value of each mode, by columns, at each of `locals`, by rows.
    pub fn at(&self, locals: &[Position]) -> Block {
        let centre = self.shape.centre();
        let monomial = |point: usize, k: usize| -> f64 {
            (0..3)
                .map(|axis| (locals[point][axis] - centre[axis]).powi(self.exponents[k][axis] as i32))
                .product()
        };
        Block::from_fn(locals.len(), self.len(), monomial) * &self.coefficients
    }

    /// The matrix from values at [`Self::points`] to the coefficients of their projection.
    pub fn projection(&self) -> Block {
        self.at(&self.points).transpose() * Block::from_diagonal(&Vector::from_column_slice(&self.weights))
    }

    /// The matrix from the coefficients in a cell to those in the part of it that has these `corners`.
    pub fn restriction(&self, corners: &[Position]) -> Block {
        let within: Vec<Position> =
            self.points.iter().map(|&point| blend(self.shape, corners, point)).collect();
        self.projection() * self.at(&within)
    }
}

/// The point with the reference coordinates `local` in the simplex that has these `corners`.
pub(crate) fn blend(shape: Shape, corners: &[Position], local: Position) -> Position {
    let weights = shape.weights(local);
    [0, 1, 2].map(|axis| corners.iter().zip(weights).map(|(corner, weight)| weight * corner[axis]).sum())
}
