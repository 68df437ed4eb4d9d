//! Formulas that cannot have the effect that they seem to.

use std::collections::BTreeSet;

use crate::build::{Scope, Setup, Symbol};
use crate::error::{Blame, Result};
use crate::schema::{Keyed, Keys, Typed};

/// Every formula of the model, the prior and the predictions, with its key and whether it stands on a boundary.
fn all_formulas(keys: &Keys) -> Vec<(String, &Typed, bool)> {
    let system = &keys.system;
    let fluxes = || system.components.iter().flat_map(|own| &own.neumann);
    let is_flux = |formula: &Keyed| fluxes().any(|own| std::ptr::eq(&own.value, formula));
    let of_model = system.formulas().into_iter().chain(system.initials());
    // A ready-made kind puts its coefficients into formulas of its own.
    let is_typed = |own: &&Keyed| {
        system.coefficients.is_empty()
            || !["model.flux", "model.source["].iter().any(|key| own.key.starts_with(key))
    };
    let mut formulas: Vec<_> =
        of_model.filter(is_typed).map(|own| (own.key.clone(), &own.formula, is_flux(own))).collect();
    formulas
        .extend(keys.observations.formula.iter().map(|own| ("observations.formula".to_owned(), own, false)));
    for (field, prior) in system.fields.iter().filter_map(|field| Some((field, field.prior.as_ref()?))) {
        let own = [("mean", &prior.mean), ("gamma", &prior.gamma), ("delta", &prior.delta)];
        formulas.extend(
            own.into_iter()
                .filter_map(|(key, own)| Some((format!("{}.{key}", field.prior_key), own.as_ref()?, false))),
        );
    }
    let quantities = keys.quantities().enumerate();
    formulas.extend(quantities.map(|(k, own)| {
        (format!("prediction.quantities[{k}].formula"), &own.formula, own.boundary.is_some())
    }));
    formulas
}

/// Names that never vary where they stand.
pub fn idle_names(keys: &Keys, setup: &Setup) -> Result<Vec<String>> {
    let mesh = setup.geometry.mesh();
    let mut warnings = BTreeSet::new();
    for (key, formula, is_on_boundary) in all_formulas(keys) {
        for symbol in setup.geometry.vocabulary.term(formula, Scope::Equation).at(&key)?.inputs() {
            let axis_name = |axis: usize| keys.mesh.axes()[axis];
            let lacking = |axis: usize| format!("the mesh does not extend along {}", axis_name(axis));
            let (name, value, reason) = match symbol {
                Symbol::Time if keys.time.is_none() => {
                    ("t".to_owned(), 0.0, "the case has no [time] table".to_owned())
                }
                Symbol::Coordinate(axis) if axis >= mesh.dimension() => {
                    (axis_name(axis).to_owned(), mesh.bounds()[0][axis], lacking(axis))
                }
                Symbol::StateDerivative(k, axis) if axis >= mesh.dimension() => {
                    (format!("{}_{}", keys.system.components[k].name, axis_name(axis)), 0.0, lacking(axis))
                }
                Symbol::StateRate(k) if keys.time.is_none() => (
                    format!("{}_t", keys.system.components[k].name),
                    0.0,
                    "the case has no [time] table".to_owned(),
                ),
                Symbol::Normal(axis) if axis >= mesh.dimension() => {
                    (format!("n_{}", axis_name(axis)), 0.0, lacking(axis))
                }
                Symbol::Normal(axis) if !is_on_boundary => {
                    (format!("n_{}", axis_name(axis)), 0.0, "only a boundary has a normal".to_owned())
                }
                _ => continue,
            };
            warnings.insert(format!("{key}: `{name}` is always {value} here, since {reason}"));
        }
    }
    Ok(warnings.into_iter().collect())
}

/// Neumann values on boundaries that have a Dirichlet value throughout.
pub fn overridden_fluxes(keys: &Keys, setup: &Setup) -> Result<Vec<String>> {
    let mesh = setup.geometry.mesh();
    let facets =
        |name: &str| mesh.boundary(name).map(|facets| facets.iter().map(|facet| (facet.cell, facet.side)));
    let mut warnings = BTreeSet::new();
    for component in &keys.system.components {
        let mut prescribed = BTreeSet::new();
        for condition in &component.dirichlet {
            prescribed.extend(facets(&condition.boundary)?);
        }
        let is_vector = keys.system.states[component.state].is_vector;
        // A traction must list every component, so a zero in it means nothing.
        for condition in
            component.neumann.iter().filter(|own| !is_vector || own.value.formula.number() != Some(0.0))
        {
            if facets(&condition.boundary)?.all(|facet| prescribed.contains(&facet)) {
                let key = if is_vector { &condition.value.key } else { &condition.key };
                warnings.insert(format!(
                    "{key} is ignored, since the boundary {:?} has a Dirichlet value; take out one of the two",
                    condition.boundary
                ));
            }
        }
    }
    Ok(warnings.into_iter().collect())
}
