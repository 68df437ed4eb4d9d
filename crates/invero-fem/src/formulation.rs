//! Equations apart from any one mesh.

use crate::{Error, Field, PdeBuilder, Result, Space};

/// Equations that can be set up again on another mesh or at another degree, as shock tracking needs.
pub trait Formulation: Send + Sync {
    /// Declares the states, all in `space`, with their integrals and their first guess. Returns the states.
    fn declare(&self, pde: &mut PdeBuilder, space: &Space) -> Vec<Field>;

    /// The typical size of each state, which makes them comparable.
    fn scales(&self) -> Vec<f64>;

    /// Whether the states may have these values at a point, as they may not if a pressure would be negative.
    fn admits(&self, _state: &[f64]) -> bool {
        true
    }

    /// Adds the term `−∇·(ν ∇u)` to the equation of each state, for capturing shocks with the viscosity `ν`.
    ///
    /// # Errors
    /// `Invalid` if the equations have no such term, which is the default.
    fn add_viscosity(
        &self,
        _pde: &mut PdeBuilder,
        _space: &Space,
        _states: &[Field],
        _viscosity: Field,
    ) -> Result<()> {
        Err(Error::Invalid("these equations take no artificial viscosity".into()))
    }
}
