//! The ways to observe a model.

use std::sync::Arc;

use invero_solvers::SparseMatrix;

use super::Pde;
use crate::observation::AsForm;
use crate::{Error, Expression, Observation, Points, Result, VectorField};

/// What sensors can read: any [`Expression`], or a [`VectorField`].
///
/// A vector field gives a reading for each component, one point after another: `uₓ` and `u_y` at the first point, then
/// at the second, as in a table with a row per point.
pub trait Observable: sealed::Observe {}

impl<E: Expression> Observable for E {}
impl Observable for VectorField {}

mod sealed {
    use invero_solvers::SparseMatrix;

    use crate::{Observation, Pde, Points, Result};

    pub trait Observe {
        fn observe(
            what: Self,
            pde: &Pde,
            points: &Points,
            mixing: SparseMatrix,
            is_integral: bool,
        ) -> Result<Observation>;
    }
}

impl<E: Expression> sealed::Observe for E {
    fn observe(
        expression: Self,
        pde: &Pde,
        points: &Points,
        mixing: SparseMatrix,
        is_integral: bool,
    ) -> Result<Observation> {
        Observation::of_form(
            pde.fields(),
            points,
            Arc::new(AsForm(expression, pde.fields().first_state())),
            mixing,
            is_integral,
        )
    }
}

impl sealed::Observe for VectorField {
    fn observe(
        field: Self,
        pde: &Pde,
        points: &Points,
        mixing: SparseMatrix,
        is_integral: bool,
    ) -> Result<Observation> {
        let count = field.components().count();
        // Each component fills its own rows, and leaves the others empty.
        let of_component = |(axis, component)| {
            let own = SparseMatrix::from_rows(count * mixing.rows(), mixing.columns(), |i, row| {
                if i % count == axis {
                    row.extend(mixing.row(i / count));
                }
            })?;
            sealed::Observe::observe(component, pde, points, own, is_integral)
        };
        let sum = field.components().enumerate().map(of_component).reduce(|sum, more| sum?.plus(more?));
        sum.unwrap_or_else(|| Err(Error::Invalid("the vector field has no components".into())))
    }
}

impl Observation {
    /// One reading per point, or for a vector field one per point and component.
    ///
    /// For a misfit `∫ (u − d)² / σ²` over a domain or a boundary, take its [`Points::quadrature`] and
    /// give each reading the noise `σ / √weight`.
    pub fn at(pde: &Pde, points: &Points, expression: impl Observable) -> Result<Self> {
        Self::mixed(pde, points, expression, SparseMatrix::from_diagonal(&vec![1.0; points.weights().len()])?)
    }

    /// One reading, the weighted sum over the points: for quadrature points, the integral.
    pub fn integral(pde: &Pde, points: &Points, expression: impl Observable) -> Result<Self> {
        let weights = points.weights();
        let sum = SparseMatrix::from_rows(1, weights.len(), |_, row| {
            row.extend(weights.iter().copied().enumerate())
        })?;
        sealed::Observe::observe(expression, pde, points, sum, true)
    }

    /// The readings `mixing · values`, such as averages over voxels. `mixing` has a column per point.
    pub fn mixed(
        pde: &Pde,
        points: &Points,
        expression: impl Observable,
        mixing: SparseMatrix,
    ) -> Result<Self> {
        sealed::Observe::observe(expression, pde, points, mixing, false)
    }
}
