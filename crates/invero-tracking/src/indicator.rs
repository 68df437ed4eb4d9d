//! An indicator of the error that the minimization has not seen.
//!
//! The enriched residual has only a few entries in each cell. A curved cell has enough freedom to make them all vanish while it still
//! holds a shock. The residual of the same functions on the mesh with every edge halved cannot be deceived so.

use crate::equations::Equations;
use crate::problem::Setup;
use crate::program::norm;
use crate::{Error, Result, Solution};

/// For each cell, the norm of the enriched residuals of its children. It is infinite if those cannot be computed.
pub(crate) fn of_cells(setup: Setup<'_>, solution: &Solution) -> Result<Vec<f64>> {
    let count = solution.mesh().cell_count();
    let on_children = || -> Result<Vec<f64>> {
        let fine = solution.refined()?;
        let equations = Equations::new(setup.formulation, fine.mesh(), fine.degree(), 1, setup.units)?;
        let residuals = equations.residuals(&fine.cells, fine.mesh().vertices())?;
        let norms = residuals.chunks(residuals.len() / count).map(norm);
        Ok(norms.map(|norm| if norm.is_nan() { f64::INFINITY } else { norm }).collect())
    };
    match on_children() {
        Err(Error::Mesh(invero_mesh::Error::Degenerate { .. })) => Ok(vec![f64::INFINITY; count]),
        other => other,
    }
}

/// The indicator of the whole mesh, from those of its cells.
pub(crate) fn total(cells: &[f64]) -> f64 {
    cells.iter().map(|own| own * own).sum::<f64>().sqrt()
}
