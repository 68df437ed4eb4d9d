//! Checks that the point at which a model is evaluated has the model's sizes.

use invero_solvers::{At, Error, Result, Variable};

/// Checks every variable against its `size`. The rate may be absent.
pub(crate) fn check_point(at: &At<'_>, size: impl Fn(Variable) -> usize) -> Result<()> {
    Error::check_size("the state", size(Variable::State), at.state.len())?;
    if !at.rate.is_empty() {
        Error::check_size("the rate", at.state.len(), at.rate.len())?;
    }
    check_inputs(at, size)
}

/// Checks only the parameter and the auxiliary inputs, which are all that an initial state reads.
pub(crate) fn check_inputs(at: &At<'_>, size: impl Fn(Variable) -> usize) -> Result<()> {
    Error::check_size("the parameter", size(Variable::Parameter), at.parameter.len())?;
    Error::check_size("the auxiliary input", size(Variable::Auxiliary), at.auxiliary.len())
}
