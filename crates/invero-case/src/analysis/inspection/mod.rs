//! A look at the set-up before anything is solved. What may be meant draws a warning, and what cannot be right is refused.

mod coefficients;
mod domain;
mod formulas;
mod readings;
mod system;

use invero_solvers::Vector;

use crate::build::Setup;
use crate::error::{Error, Result};
use crate::schema::Keys;

pub use domain::unresolved_prior;

/// The warnings, each with its cause and its cure. `parameter` is the one that is solved for first.
pub fn inspect(keys: &Keys, setup: &Setup, parameter: &Vector) -> Result<Vec<String>> {
    let mut warnings = setup.geometry.warnings.clone();
    warnings.extend(domain::flaws(keys, setup));
    for field in 0..setup.fields().len() {
        warnings.extend(unresolved_prior(keys, setup, field)?);
    }
    warnings.extend(formulas::idle_names(keys, setup)?);
    warnings.extend(formulas::overridden_fluxes(keys, setup)?);
    warnings.extend(coefficients::inspect(keys, setup, parameter)?);
    warnings.extend(system::locking(keys, setup)?);
    warnings.extend(system::unsolved_start(keys, setup));
    warnings.extend(readings::other_units(keys, setup));
    warnings.extend(readings::left_out(keys, setup));
    warnings.extend(readings::on_source(keys, setup));
    if keys.is_laplace() {
        // Only a solve shows whether the equation is symmetric and has no source of its own.
        if let Err(error @ invero_solvers::Error::Invalid(_)) =
            setup.problem().forward().solve(parameter, None)
        {
            return Err(Error::from(error)
                .at("time.scheme")
                .with_advice("leave `scheme` out to take time steps"));
        }
    }
    Ok(warnings)
}
