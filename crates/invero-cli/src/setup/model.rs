//! The `[model]` table.

use invero::models::{Diffusion, Source};
use invero::prelude::*;

use crate::case::{BoundaryKeys, Case};
use crate::failure::{Context, Result, refuse};
use crate::formula::{Compiled, Fields, Scope};

/// The PDE, and its state field.
pub fn build(case: &Case, state_space: &Space, parameter_space: &Space) -> Result<(Pde, Field)> {
    let (keys, mesh) = (&case.model, state_space.mesh());
    if keys.state_degree == 0 {
        refuse!("model.state_degree must be 1, 2 or 3");
    }
    if keys.dirichlet.is_empty() {
        refuse!(
            "the problem is singular: steady diffusion fixes u only up to a constant unless model.dirichlet names a boundary"
        );
    }
    let mut pde = PdeBuilder::new(mesh);
    let fields = Fields { state: pde.state(state_space), parameter: pde.parameter(parameter_space) };
    pde.quadrature(
        keys.quadrature_degree
            .unwrap_or((2 * keys.state_degree + keys.parameter_degree.saturating_sub(1)).max(4)),
    );
    pde.integrate(Domain::Cells, Diffusion::new(fields.state, fields.parameter));

    let scope = Scope::SpaceAndTime;
    if let Some(source) = keys.source.as_ref().filter(|source| !source.is_zero()) {
        let source = Compiled::new(&[source.within(scope).within("model.source")?], fields);
        pde.integrate(Domain::Cells, Source::new(fields.state, source));
    }
    let domain =
        |keys: &BoundaryKeys| mesh.boundary(&keys.boundary).map(|_| Domain::boundary(&keys.boundary));
    for condition in &keys.neumann {
        let inflow = Compiled::new(&[condition.value.within(scope).within("model.neumann")?], fields);
        pde.integrate(domain(condition).within("model.neumann")?, Source::new(fields.state, inflow));
    }
    for condition in &keys.dirichlet {
        let value = condition.value.function(Scope::SpaceAndTime).within("model.dirichlet")?;
        pde.dirichlet(fields.state, domain(condition).within("model.dirichlet")?, move |site| {
            value(site.position, site.time)
        });
    }
    Ok((pde.build().within("model")?, fields.state))
}
