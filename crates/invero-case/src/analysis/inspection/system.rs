//! What is doubtful in a system of several states.

use crate::build::{Scope, Setup, constant};
use crate::error::Result;
use crate::schema::{Keys, Plane};

/// Above this Poisson ratio, elements of degree 1 are far too stiff. Those of higher degrees last a hundred times nearer to ½.
const LOCKING: f64 = 0.45;

/// A nearly incompressible solid whose elements have no pressure to keep them from locking.
pub fn locking(keys: &Keys, setup: &Setup) -> Result<Option<String>> {
    let system = &keys.system;
    let is_plain = system.states.len() == 1 && keys.model.plane != Some(Plane::Stress);
    let Some(own) = system.coefficients.iter().find(|own| own.key == "model.poisson" && is_plain) else {
        return Ok(None);
    };
    let ratio = constant(&setup.geometry.vocabulary.term(&own.formula, Scope::Equation)?);
    let gap = (0.5 - LOCKING) * if system.states[0].degree == 1 { 1.0 } else { 0.01 };
    Ok(ratio.filter(|ratio| 0.5 - ratio < gap).map(|ratio| {
        format!(
            "with a Poisson ratio of {ratio}, elements of degree {} lock, and the solid comes out too stiff; \
             set model.state_degree = 2 and model.pressure_degree = 1",
            system.states[0].degree
        )
    }))
}

/// A reading at the very start, when a state with no time derivative has yet to be solved for.
pub fn unsolved_start(keys: &Keys, setup: &Setup) -> Option<String> {
    keys.time.as_ref().filter(|time| !time.periodic && keys.model.is_system())?;
    let table = &setup.geometry.table;
    let is_unsolved = |quantity: usize| {
        let formula = table.quantities[quantity].formula.as_ref();
        let mut algebraic = keys.system.components.iter().enumerate().filter(|own| own.1.is_algebraic());
        algebraic.any(|(k, _)| {
            match formula.and_then(|own| setup.geometry.vocabulary.term(own, Scope::Equation).ok()) {
                Some(term) => term.inputs().any(|symbol| symbol.component() == Some(k)),
                None => k == 0,
            }
        })
    };
    let row = table.rows.iter().find(|row| row.time == 0.0 && is_unsolved(row.quantity))?;
    Some(format!(
        "the reading on line {} is at t = 0, where a state with no storage is not solved for, but has its `initial` value",
        row.line
    ))
}
