//! The keys of `[model]` that each kind needs, and those that it does not take.

use super::model::{ModelKeys, ModelKind};
use crate::error::{Result, refuse};

pub fn check(keys: &ModelKeys) -> Result<()> {
    use ModelKind::{Elasticity, Formula, ReactionCoefficient, Stokes, System, Transport};
    let owned: [(&str, bool, &[ModelKind], &str); 14] = [
        ("states", !keys.states.is_empty(), &[System], "system"),
        ("flux", keys.flux.is_some(), &[Formula, System], "formula"),
        ("diffusivity", keys.diffusivity.is_some(), &[Transport, ReactionCoefficient], "transport"),
        ("velocity", keys.velocity.is_some(), &[Transport], "transport"),
        ("velocity_file", keys.velocity_file.is_some(), &[Transport], "transport"),
        ("stabilization", keys.stabilization.is_some(), &[Transport], "transport"),
        ("shear_modulus", keys.shear_modulus.is_some(), &[Elasticity], "elasticity"),
        ("young", keys.young.is_some(), &[Elasticity], "elasticity"),
        ("poisson", keys.poisson.is_some(), &[Elasticity], "elasticity"),
        ("plane", keys.plane.is_some(), &[Elasticity], "elasticity"),
        ("viscosity", keys.viscosity.is_some(), &[Stokes], "stokes"),
        ("force", keys.force.is_some(), &[Elasticity, Stokes], "elasticity\" or \"stokes"),
        (
            "pressure_degree",
            keys.pressure_degree.is_some(),
            &[Elasticity, Stokes],
            "elasticity\" or \"stokes",
        ),
        ("slip", !keys.slip.is_empty(), &[Elasticity, Stokes, System], "elasticity\" or \"stokes"),
    ];
    if let Some((key, .., owner)) = owned.iter().find(|own| own.1 && !own.2.contains(&keys.kind)) {
        refuse!(format_args!("model.{key}") => "it belongs to kind = \"{owner}\"");
    }

    let of_one_state = [
        ("flux", keys.flux.is_some()),
        ("storage", keys.storage.is_some()),
        ("source", keys.source.is_some()),
        ("initial", keys.initial.is_some()),
        ("dirichlet", !keys.dirichlet.is_empty()),
        ("neumann", !keys.neumann.is_empty()),
        ("slip", !keys.slip.is_empty()),
        ("sources", !keys.sources.is_empty()),
        ("mean", keys.mean.is_some()),
        ("reference", keys.reference.is_some()),
    ];
    match (keys.kind, of_one_state.iter().find(|own| own.1)) {
        (System, Some((key, _))) => {
            refuse!(format_args!("model.{key}") => "in a system each state has its own, under [model.states.NAME]")
        }
        (System, _) if keys.states.is_empty() => {
            refuse!("model.kind" => "a system needs a table [model.states.NAME] for each of its states")
        }
        (Elasticity | Stokes, _) if keys.source.is_some() => {
            refuse!("model.source" => "this kind takes a `force`, with a formula for each axis")
        }
        (Formula, _) if keys.flux.is_none() => refuse!("model.flux" => "a formula model needs one"),
        (Transport, _)
            if keys.diffusivity.is_none() || keys.velocity.is_some() == keys.velocity_file.is_some() =>
        {
            refuse!("model" => "a transport model needs `diffusivity`, and either `velocity` or `velocity_file`")
        }
        _ => Ok(()),
    }
}
