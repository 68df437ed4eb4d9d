//! What a system cannot have, or cannot have together with the rest of its case.

use std::collections::BTreeSet;

use invero_mesh::{Facet, Mesh};

use super::vocabulary::{Scope, Vocabulary, constant};
use crate::error::{Blame, Error, Result, refuse};
use crate::schema::{Keyed, Keys, ObservationKind, Plane, SchemeKind, Stabilization, Support};

/// Refuses coefficients that cannot be right, and keys that have no effect.
pub fn check_keys(case: &Keys, vocabulary: &Vocabulary) -> Result<()> {
    let system = &case.system;
    let value =
        |own: &Keyed| vocabulary.term(&own.formula, Scope::Equation).at(&own.key).map(|term| constant(&term));
    for own in &system.coefficients {
        let most_poisson = if case.model.plane == Some(Plane::Stress) || system.states.len() > 1 {
            0.5
        } else {
            0.5 - f64::EPSILON
        };
        match (own.key.as_str(), value(own)?) {
            ("model.diffusivity", Some(value)) if !(value >= 0.0) => {
                refuse!(&own.key => "it cannot be negative")
            }
            ("model.shear_modulus" | "model.young" | "model.viscosity", Some(value)) if !(value > 0.0) => {
                return Err(Error::out_of_range(&own.key, value, "positive"));
            }
            ("model.poisson", Some(value)) if !(value > -1.0 && value <= most_poisson) => {
                return Err(Error::out_of_range(
                    &own.key,
                    value,
                    "above -1 and below 0.5, or 0.5 with a `pressure_degree`",
                ));
            }
            _ => {}
        }
    }
    for component in &system.components {
        let Some(storage) = &component.storage else { continue };
        if value(storage)?.is_some_and(|value| !(value >= 0.0)) {
            refuse!(&storage.key => "it cannot be negative");
        } else if case.time.is_none() && !(case.model.is_system() && component.is_algebraic()) {
            refuse!(&storage.key => "it multiplies the time derivative, so it needs a [time] table");
        }
    }

    let algebraic = system.components.iter().find(|own| own.is_algebraic() && case.model.is_system());
    let scheme = case.time.as_ref().map(|time| time.scheme());
    if let Some(own) = algebraic.filter(|_| scheme == Some(SchemeKind::CrankNicolson)) {
        refuse!("time.scheme" => "{} has no time derivative, and would swing from step to step under this scheme; use `dirk2`", own.name);
    } else if case.model.stabilization == Some(Stabilization::Gls) && case.mesh.is_axisymmetric() {
        refuse!("model.stabilization" => "it does not go with axisymmetric coordinates");
    }
    Ok(())
}

/// Refuses a field that nothing depends on, and a field on a boundary in a formula that holds elsewhere.
pub fn check_fields(case: &Keys, mesh: &Mesh) -> Result<()> {
    let system = &case.system;
    let conditions = || system.components.iter().flat_map(|own| own.dirichlet.iter().chain(&own.neumann));
    let has_initial = case.time.as_ref().is_some_and(|time| !time.periodic);
    let formulas: Vec<&Keyed> =
        system.formulas().into_iter().chain(system.initials().filter(|_| has_initial)).collect();
    for field in system.fields.iter().filter(|_| case.has_own_names()) {
        let name = &field.name;
        let mut uses = formulas.iter().filter(|own| own.formula.mentions(name)).peekable();
        let is_in_kind = name == "m" && !case.model.is_typed();
        let mut read = system.definitions.iter().map(|own| &own.1.formula).chain(&case.observations.formula);
        if uses.peek().is_none() && !is_in_kind && !read.any(|own| own.mentions(name)) {
            match field.key.as_str() {
                "model" if field.prior.is_none() => {
                    refuse!("model" => "there is nothing to estimate; add [unknowns] or [fields]")
                }
                "model" => {
                    refuse!("prior" => "[prior] is that of the field m, which no formula uses; give other fields under [fields.NAME]")
                }
                key => {
                    refuse!(key => "no formula uses the field {name}; use it in the model, or take it out")
                }
            }
        }
        let Support::Boundary(boundary) = &field.support else { continue };
        let own: BTreeSet<&Facet> =
            mesh.boundary(boundary).at(format_args!("{}.boundary", field.key))?.iter().collect();
        let is_on_boundary = |formula: &Keyed| {
            let condition = conditions().find(|condition| std::ptr::eq(&condition.value, formula));
            // A boundary that does not exist is refused by name later.
            condition.is_some_and(|condition| {
                mesh.boundary(&condition.boundary).unwrap_or(&[]).iter().all(|facet| own.contains(facet))
            })
        };
        match uses
            .find(|formula| !is_on_boundary(formula))
            .map(|own| own.key.as_str())
            .or(is_in_kind.then_some("model.kind"))
        {
            Some(key) => {
                refuse!(key => "{name} lives on the boundary {boundary:?}, and so can stand only in the conditions there")
            }
            None => continue,
        }
    }
    Ok(())
}

/// Refuses what a resistivity survey has no use for, before its file is read.
pub fn check_survey(case: &Keys) -> Result<()> {
    let Keys { model, observations, .. } = case;
    let strays = [
        ("time", case.time.is_some()),
        ("experiments", case.experiments.is_some()),
        ("prediction", case.prediction.is_some()),
        ("placement", case.placement.is_some()),
        ("mesh.graded", case.mesh.graded.is_some()),
        ("mesh.coordinates", case.mesh.is_axisymmetric()),
        ("mesh.periodic", !case.mesh.periodic.is_empty()),
        ("fields", !case.fields.is_empty()),
        ("model.mean", model.mean.is_some()),
        ("model.reference", model.reference.is_some()),
        ("observations.quantities", !observations.quantities.is_empty()),
        ("model.source", model.source.is_some()),
        ("model.sources", !model.sources.is_empty()),
        ("model.initial", model.initial.is_some()),
        ("model.dirichlet", !model.dirichlet.is_empty()),
        ("model.neumann", !model.neumann.is_empty()),
        ("observations.kind", observations.kind != ObservationKind::Points),
        ("observations.formula", observations.formula.is_some()),
        ("observations.combination", observations.combination.is_some()),
        ("observations.covariance", observations.covariance.is_some()),
    ];
    match strays.iter().find(|stray| stray.1) {
        Some((key, _)) => {
            refuse!(key => "it does not go with kind = \"resistivity\", whose sources and readings are those of the survey")
        }
        None => Ok(()),
    }
}
