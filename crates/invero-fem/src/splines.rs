//! Smooth curves from a few coefficients, as for a control or a shape.

use invero_solvers::SparseMatrix;

use crate::{Error, Result};

/// The matrix from the coefficients of a cubic spline to its values at `places`, which lie from 0 to 1.
///
/// The basis is the uniform cubic B-splines on `knots` even knots from 0 to 1. There are `knots + 2` of them, and they
/// add up to one. With [`Substituted`](invero_solvers::Substituted), the coefficients become a model's parameter.
///
/// # Errors
/// `Invalid` for fewer than two knots, or a place outside that range.
pub fn cubic_splines(knots: usize, places: &[f64]) -> Result<SparseMatrix> {
    if knots < 2 {
        return Err(Error::Invalid(format!("a spline needs at least two knots, not {knots}")));
    } else if let Some(place) = places.iter().find(|place| !(-1e-12..=1.0 + 1e-12).contains(*place)) {
        return Err(Error::Invalid(format!("a spline's places must lie from 0 to 1, but one is {place}")));
    }
    let spans = (knots - 1) as f64;
    // The B-spline at a distance from its centre, in spans.
    let bell =
        |distance: f64| ((2.0 - distance).max(0.0).powi(3) - 4.0 * (1.0 - distance).max(0.0).powi(3)) / 6.0;
    Ok(SparseMatrix::from_rows(places.len(), knots + 2, |i, row| {
        let values = (0..knots + 2).map(|k| (k, bell((places[i] * spans + 1.0 - k as f64).abs())));
        row.extend(values.filter(|&(_, value)| value > 0.0));
    })?)
}
