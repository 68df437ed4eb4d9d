//! Brings the keys of a case to its [`System`].

use super::definitions::Definitions;
use super::fields::FieldKeys;
use super::keys::{Keys, Method};
use super::model::{ModelKeys, ModelKind, StateKeys};
use super::simulation::TruthKeys;
use super::states::{self, Stated};
use super::system::{Field, Keyed, Support, System};
use super::typed::{Formulas, Typed};
use super::{kinds, ready};
use crate::error::{Blame, Result, count, positive, refuse};

/// The most scalar states, with each component of a vector as one.
const MOST_COMPONENTS: usize = 64;

const MOST_FIELDS: usize = 32;

/// What `[labels]` can name in any case.
const LABELLED: [&str; 7] = ["value", "t", "x", "y", "z", "r", "m"];

/// Fills in `case.system` for a mesh with this many axes, and the defaults that depend on it.
pub fn lower(case: &mut Keys, dimension: usize) -> Result<()> {
    kinds::check(&case.model)?;
    count("model.state_degree", case.model.state_degree, 1, 3)?;
    let axes = &case.mesh.axes()[..dimension];
    let is_ready = matches!(case.model.kind, ModelKind::Elasticity | ModelKind::Stokes);
    let ready = is_ready.then(|| ready::write_out(case, axes)).transpose()?;

    let own = case
        .formulas
        .iter()
        .map(|(name, own)| (name.clone(), Keyed { key: format!("formulas.{name}"), formula: own.clone() }));
    let mut given: Vec<(String, Keyed)> = own.collect();
    if let Some(ready) = &ready {
        ready.coefficients.iter().try_for_each(|own| own.formula.formula().map(drop).at(&own.key))?;
        given.extend(ready.definitions.iter().cloned());
    }
    let definitions = Definitions::new(given)?;
    expand_in_place(case, &definitions);

    let keys = &case.model;
    let mut system = System { dimension, ..System::default() };
    let of_model = |name, keys| Stated {
        name,
        key: "model".into(),
        degree: case.model.state_degree,
        degree_key: "model.state_degree".into(),
        keys,
    };
    let single = single_state(keys);
    let mut all = Vec::new();
    match &ready {
        Some(ready) => {
            all.push(of_model("u", &ready.motion));
            let degree = keys.pressure_degree.unwrap_or(keys.state_degree - 1);
            let pressure = ready.pressure.as_ref().map(|own| of_model("p", own));
            all.extend(pressure.map(|own| Stated {
                degree,
                degree_key: "model.pressure_degree".into(),
                ..own
            }));
            system.coefficients = ready
                .coefficients
                .iter()
                .map(|own| definitions.keyed(&own.key, &own.formula))
                .collect::<Result<_>>()?;
        }
        None if keys.kind == ModelKind::System => {
            for (name, own) in &keys.states {
                let key = format!("model.states.{name}");
                if own.flux.is_none() && own.source.is_none() {
                    refuse!(key => "the state {name} has no equation: give its `flux`, its `source` or both");
                }
                let degree = own.degree.unwrap_or(keys.state_degree);
                all.push(Stated { name, degree_key: format!("{key}.degree"), key, degree, keys: own });
            }
        }
        None => {
            all.push(of_model("u", &single));
            system.coefficients = coefficients(keys, dimension, &definitions)?;
        }
    }
    for stated in &all {
        states::add(&mut system, stated, axes, &definitions)?;
        if system.components.len() > MOST_COMPONENTS {
            refuse!(&stated.key => "there can be at most {MOST_COMPONENTS} states, with each component of a vector as one");
        }
    }

    system.fields = fields(case, &system, &definitions)?;
    system.definitions = definitions.0;
    if !system.fields.is_empty() {
        case.map.method.get_or_insert(Method::NewtonCg);
    }
    case.system = system;
    check_labels(case)
}

/// Writes out the named formulas in the keys that the system has no copy of.
fn expand_in_place(case: &mut Keys, definitions: &Definitions) {
    let predicted =
        case.prediction.iter_mut().flat_map(|keys| &mut keys.quantities).map(|own| &mut own.formula);
    let truths = case
        .truth
        .values_mut()
        .filter_map(|own| if let TruthKeys::Formula(own) = own { Some(own) } else { None });
    let priors = case.prior.iter_mut().chain(case.fields.values_mut().filter_map(|own| own.prior.as_mut()));
    let of_priors = priors.flat_map(|own| {
        let anisotropy = own.anisotropy.iter_mut().flatten().flatten();
        own.mean.iter_mut().chain(&mut own.gamma).chain(&mut own.delta).chain(anisotropy)
    });
    let of_transport = case.model.diffusivity.iter_mut().chain(case.model.velocity.iter_mut().flatten());
    let all =
        predicted.chain(truths).chain(of_priors).chain(of_transport).chain(&mut case.observations.formula);
    all.for_each(|formula| definitions.expand(formula));
}

/// The state `u` of the kinds that have no other.
fn single_state(keys: &ModelKeys) -> StateKeys {
    StateKeys {
        storage: keys.storage.as_ref().map(Formulas::from),
        flux: keys.flux.as_ref().map(|flux| flux.iter().map(Formulas::from).collect()),
        source: keys.source.as_ref().map(Formulas::from),
        initial: keys.initial.clone(),
        dirichlet: keys.dirichlet.clone(),
        neumann: keys.neumann.clone(),
        sources: keys.sources.clone(),
        mean: keys.mean.clone(),
        reference: keys.reference.clone(),
        ..StateKeys::default()
    }
}

/// The diffusivity and the velocity, in the kinds that have them.
fn coefficients(keys: &ModelKeys, dimension: usize, definitions: &Definitions) -> Result<Vec<Keyed>> {
    if let Some(count) = keys.velocity.as_ref().map(Vec::len).filter(|&count| count != dimension) {
        refuse!("model.velocity" => "it has {count} components, but the mesh has {dimension} axes");
    }
    let diffusivity = keys.diffusivity.iter().map(|own| definitions.keyed("model.diffusivity", own));
    let velocity = keys.velocity.iter().flatten().enumerate();
    diffusivity
        .chain(velocity.map(|(k, own)| definitions.keyed(format!("model.velocity[{k}]"), own)))
        .collect()
}

/// Whether the case has the field `m`, which `[prior]` and `[model]` describe.
fn has_m(case: &Keys, system: &System) -> bool {
    if case.prior.is_some() || !case.fields.is_empty() {
        return case.prior.is_some();
    } else if !case.is_simulated || !case.is_bayesian() {
        return case.unknowns.is_empty();
    }
    // A model can be solved forward with nothing unknown in it.
    let is_taken = system.states.iter().any(|own| own.name == "m")
        || case.values.contains_key("m")
        || case.unknowns.contains_key("m");
    let is_used = system.formulas().into_iter().chain(system.initials()).any(|own| own.formula.mentions("m"));
    !is_taken && (is_used || !case.model.is_typed() || case.truth.contains_key("m"))
}

/// `m`, if the case has it, and then the entries of `[fields]`.
fn fields(case: &Keys, system: &System, definitions: &Definitions) -> Result<Vec<Field>> {
    let mut fields = Vec::new();
    if has_m(case, system) {
        let keys =
            FieldKeys { fixed: case.model.fixed.clone(), prior: case.prior.clone(), ..FieldKeys::default() };
        let m = field(case, "m", "model".into(), &keys, definitions)?;
        fields.push(Field { degree_key: "model.parameter_degree".into(), prior_key: "prior".into(), ..m });
    } else if !case.model.fixed.is_empty() {
        refuse!("model.fixed" => "it holds the unknown field m in some regions, and that field needs a [prior] table");
    }
    for (name, keys) in &case.fields {
        let key = format!("fields.{name}");
        let strays = [
            ("start", keys.start.is_some()),
            ("scale", keys.scale.is_some()),
            ("lower_bound", keys.lower_bound.is_some()),
            ("upper_bound", keys.upper_bound.is_some()),
        ];
        match strays.iter().find(|stray| stray.1) {
            Some((stray, _)) if case.is_bayesian() => {
                refuse!(format_args!("{key}.{stray}") => "it goes with [regularization], and has no effect under a prior")
            }
            _ if case.regularization.is_none()
                && keys.lower_bound.as_ref().or(keys.upper_bound.as_ref()).is_some() =>
            {
                refuse!(key => "the bounds of one field go with [regularization]")
            }
            _ if keys.prior.is_some() && !case.is_bayesian() => {
                refuse!(format_args!("{key}.prior") => "[regularization] and [identification] take the place of a prior; give only one of them")
            }
            _ if keys.prior.is_none() && case.is_bayesian() && !case.is_simulated => {
                refuse!(key => "the field {name} needs a `prior`, as in prior = {{ variance = 1, correlation_length = 0.3 }}")
            }
            _ if fields.len() == MOST_FIELDS => refuse!(key => "there can be at most {MOST_FIELDS} fields"),
            _ => fields.push(field(case, name, key, keys, definitions)?),
        }
    }
    if !case.model.is_typed() && fields.iter().all(|own| own.name != "m") {
        refuse!("model.kind" => "this kind has the unknown field m, which needs a [prior] table; for constants alone, use kind = \"formula\"");
    }
    Ok(fields)
}

fn field(case: &Keys, name: &str, key: String, keys: &FieldKeys, definitions: &Definitions) -> Result<Field> {
    // A formula of the field's own, or else one that the method has for all fields.
    let keyed = |name: &str, own: &Option<Typed>, table: &str, shared: Option<&Typed>| {
        let own = own.as_ref().map(|own| (format!("{key}.{name}"), own));
        let either = own.or(shared.map(|shared| (format!("{table}.{name}"), shared)));
        either.map(|(key, formula)| definitions.keyed(key, formula)).transpose()
    };
    let regularization = case.regularization.as_ref();
    let start = match &case.identification {
        Some(shared) => keyed("start", &keys.start, "identification", Some(&shared.start))?,
        None => {
            keyed("start", &keys.start, "regularization", regularization.and_then(|own| own.start.as_ref()))?
        }
    };
    let bounds = [
        keyed(
            "lower_bound",
            &keys.lower_bound,
            "regularization",
            regularization.and_then(|own| own.lower_bound.as_ref()),
        )?,
        keyed(
            "upper_bound",
            &keys.upper_bound,
            "regularization",
            regularization.and_then(|own| own.upper_bound.as_ref()),
        )?,
    ];

    let centre =
        keys.prior.as_ref().and_then(|prior| prior.mean.as_ref()).or(start.as_ref().map(|own| &own.formula));
    let support = match (&keys.region, &keys.boundary, &keys.outside) {
        (None, None, None) => Support::Mesh,
        (Some(region), None, None) if centre.is_some_and(|own| own.number() != Some(0.0)) => {
            refuse!(key => "give `outside`, the value that {name} has outside the region {region:?}")
        }
        (Some(region), None, outside) => {
            let zero = Typed::new("0");
            Support::Region(
                region.clone(),
                definitions.keyed(format!("{key}.outside"), outside.as_ref().unwrap_or(&zero))?,
            )
        }
        (None, Some(boundary), None) if keys.fixed.is_empty() => Support::Boundary(boundary.clone()),
        (None, Some(_), None) => {
            refuse!(format_args!("{key}.fixed") => "a field on a boundary has no regions")
        }
        (Some(_), Some(_), _) => refuse!(key => "give either a `region` or a `boundary`"),
        (None, _, Some(_)) => refuse!(format_args!("{key}.outside") => "it goes with a `region`"),
    };
    let fixed = keys
        .fixed
        .iter()
        .map(|(region, own)| Ok((region.clone(), definitions.keyed(format!("{key}.fixed.{region}"), own)?)));
    Ok(Field {
        name: name.to_owned(),
        degree: keys.degree.unwrap_or(case.model.parameter_degree),
        degree_key: format!("{key}.degree"),
        support,
        fixed: fixed.collect::<Result<_>>()?,
        prior: keys.prior.clone(),
        prior_key: format!("{key}.prior"),
        start,
        bounds,
        scale: positive(format_args!("{key}.scale"), keys.scale.unwrap_or(1.0))?,
        key,
    })
}

fn check_labels(case: &Keys) -> Result<()> {
    let states = case.system.states.iter().map(|state| state.name.as_str());
    let mut known: Vec<&str> = LABELLED.to_vec();
    if case.has_own_names() {
        known.extend(
            states
                .filter(|name| case.system.readable().all(|other| other != *name))
                .chain(case.system.readable()),
        );
    }
    match case.labels.keys().find(|key| !known.iter().any(|name| name.eq_ignore_ascii_case(key))) {
        Some(key) => {
            refuse!(format_args!("labels.{key}") => "there is nothing called `{key}` to label; it must be one of `{}`", known.join("`, `"))
        }
        None => Ok(()),
    }
}
