//! The keys that each kind of model needs, and those that it does not take.

use super::equation::constant;
use super::vocabulary::{Scope, Vocabulary};
use crate::error::{Blame, Result, count, refuse};
use crate::schema::{Keys, ModelKeys, ModelKind, ObservationKind, Stabilization};

/// Refuses keys that the kind of model lacks or does not take.
pub fn check_keys(case: &Keys, dimension: usize, vocabulary: &Vocabulary) -> Result<()> {
    let keys = &case.model;
    check_kind(keys)?;
    count("model.state_degree", keys.state_degree, 1, 3)?;
    for (key, formulas) in [("model.flux", &keys.flux), ("model.velocity", &keys.velocity)] {
        if let Some(count) = formulas.as_ref().map(Vec::len).filter(|&count| count != dimension) {
            refuse!(key => "it has {count} components, but the mesh has {dimension} axes");
        }
    }
    for (key, formula) in [("model.diffusivity", &keys.diffusivity), ("model.storage", &keys.storage)] {
        let term =
            formula.as_ref().map(|formula| vocabulary.term(formula, Scope::Equation)).transpose().at(key)?;
        if term.as_ref().and_then(constant).is_some_and(|value| !(value >= 0.0)) {
            refuse!(key => "it cannot be negative");
        }
    }
    let is_diffusion = matches!(keys.kind, ModelKind::Diffusion | ModelKind::DiffusionCoefficient);
    if keys.storage.is_some() && case.time.is_none() {
        refuse!("model.storage" => "it multiplies the time derivative, so it needs a [time] table");
    } else if !keys.fixed.is_empty() && !case.has_field() {
        refuse!("model.fixed" => "it holds the unknown field m in some regions, and that field needs a [prior] table");
    } else if !keys.is_typed() && !case.has_field() {
        refuse!("model.kind" => "this kind has the unknown field m, which needs a [prior] table; for constants alone, use kind = \"formula\"");
    } else if keys.stabilization == Some(Stabilization::Gls) && case.mesh.is_axisymmetric() {
        refuse!("model.stabilization" => "it does not go with axisymmetric coordinates");
    } else if is_diffusion && keys.dirichlet.is_empty() && case.time.as_ref().is_none_or(|time| time.periodic)
    {
        refuse!("model.dirichlet" => "the problem is singular: diffusion fixes u only up to a constant unless a boundary has a Dirichlet value");
    }
    Ok(())
}

fn check_kind(keys: &ModelKeys) -> Result<()> {
    let is_transport = keys.kind == ModelKind::Transport;
    let strays = [
        ("diffusivity", keys.diffusivity.is_some() && keys.kind != ModelKind::ReactionCoefficient),
        ("velocity", keys.velocity.is_some()),
        ("velocity_file", keys.velocity_file.is_some()),
        ("stabilization", keys.stabilization.is_some()),
    ];
    if keys.flux.is_some() && keys.kind != ModelKind::Formula {
        refuse!("model.flux" => "it belongs to kind = \"formula\"");
    } else if let Some((key, _)) = strays.iter().find(|stray| stray.1 && !is_transport) {
        refuse!(format_args!("model.{key}") => "it belongs to kind = \"transport\"");
    } else if keys.kind == ModelKind::Formula && keys.flux.is_none() {
        refuse!("model.flux" => "a formula model needs one");
    } else if is_transport
        && (keys.diffusivity.is_none() || keys.velocity.is_some() == keys.velocity_file.is_some())
    {
        refuse!("model" => "a transport model needs `diffusivity`, and either `velocity` or `velocity_file`");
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
