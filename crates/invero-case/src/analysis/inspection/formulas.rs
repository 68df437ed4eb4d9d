//! Formulas that cannot have the effect that they seem to.

use std::collections::BTreeSet;

use crate::build::{Scope, Setup, Symbol};
use crate::error::Result;
use crate::schema::{Keys, Typed};

/// Every formula of the model, the prior and the predictions, with its key and whether it stands on a boundary.
fn all_formulas(keys: &Keys) -> Vec<(String, &Typed, bool)> {
    let is_flux = |formula: &Typed| keys.model.neumann.iter().any(|own| std::ptr::eq(&own.value, formula));
    let mut formulas: Vec<_> =
        keys.model.formulas().into_iter().map(|(key, own)| (key, own, is_flux(own))).collect();
    let mut others =
        vec![("model.initial", &keys.model.initial), ("observations.formula", &keys.observations.formula)];
    if let Some(prior) = &keys.prior {
        others.extend([
            ("prior.mean", &prior.mean),
            ("prior.gamma", &prior.gamma),
            ("prior.delta", &prior.delta),
        ]);
    }
    formulas.extend(others.into_iter().filter_map(|(key, own)| Some((key.to_owned(), own.as_ref()?, false))));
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
        for symbol in setup.geometry.vocabulary.term(formula, Scope::Equation)?.inputs() {
            let axis_name = |axis: usize| keys.mesh.axes()[axis];
            let lacking = |axis: usize| format!("the mesh does not extend along {}", axis_name(axis));
            let (name, value, reason) = match symbol {
                Symbol::Time if keys.time.is_none() => {
                    ("t".to_owned(), 0.0, "the case has no [time] table".to_owned())
                }
                Symbol::Coordinate(axis) if axis >= mesh.dimension() => {
                    (axis_name(axis).to_owned(), mesh.bounds()[0][axis], lacking(axis))
                }
                Symbol::StateDerivative(axis) if axis >= mesh.dimension() => {
                    (format!("u_{}", axis_name(axis)), 0.0, lacking(axis))
                }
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
    let mut prescribed = BTreeSet::new();
    for condition in &keys.model.dirichlet {
        prescribed.extend(facets(&condition.boundary)?);
    }
    let mut warnings = Vec::new();
    for (k, condition) in keys.model.neumann.iter().enumerate() {
        if facets(&condition.boundary)?.all(|facet| prescribed.contains(&facet)) {
            warnings.push(format!(
                "model.neumann[{k}] is ignored, since the boundary {:?} has a Dirichlet value; take out one of the two",
                condition.boundary
            ));
        }
    }
    Ok(warnings)
}
