//! The ways to observe a model.

use invero_solvers::SparseMatrix;

use super::Pde;
use crate::observation::AsForm;
use crate::{Expression, Observation, Points, Result};

impl Observation {
    /// One reading per point.
    ///
    /// For a misfit `∫ (u − d)² / σ²` over a domain or a boundary, take its [`Points::quadrature`] and
    /// give each reading the noise `σ / √weight`.
    pub fn at(pde: &Pde, points: &Points, expression: impl Expression) -> Result<Self> {
        Self::mixed(pde, points, expression, SparseMatrix::from_diagonal(&vec![1.0; points.weights().len()])?)
    }

    /// One reading, the weighted sum over the points: for quadrature points, the integral.
    pub fn integral(pde: &Pde, points: &Points, expression: impl Expression) -> Result<Self> {
        let weights = points.weights();
        let sum = SparseMatrix::from_rows(1, weights.len(), |_, row| {
            row.extend(weights.iter().copied().enumerate())
        })?;
        Self::mixed(pde, points, expression, sum)
    }

    /// The readings `mixing · values`, such as averages over voxels. `mixing` has a column per point.
    pub fn mixed(
        pde: &Pde,
        points: &Points,
        expression: impl Expression,
        mixing: SparseMatrix,
    ) -> Result<Self> {
        Self::of_form(pde.fields(), points, Box::new(AsForm(expression, pde.fields().first_state())), mixing)
    }
}
