//! Linear elasticity and Stokes flow, written out as the systems that a user could have typed.
//!
//! Both are `−∇·σ = force` with `σ = 2μ ε + P I` and `ε = sym ∇u`. In a solid `P = λ ∇·u`. In a fluid, or a solid that is
//! given a pressure of its own, `P = −p` with `∇·u + p/λ = 0`, where a fluid has no second term.

use super::keys::Keys;
use super::model::{ModelKind, Plane, StateKeys};
use super::system::Keyed;
use super::typed::{Formulas, Typed};
use crate::error::{Error, Result, count, refuse};

/// The equations of a ready-made kind.
pub struct Ready {
    /// The displacement or the velocity, `u`.
    pub motion: StateKeys,
    /// The pressure `p`, if it is a state.
    pub pressure: Option<StateKeys>,
    /// The case's own formulas.
    pub coefficients: Vec<Keyed>,
    /// The strains and the stresses, by name.
    pub definitions: Vec<(String, Keyed)>,
}

/// The material as formulas of `MU` and `NU`, which stand for two formulas of the case.
struct Material {
    /// That of `MU`, and then that of `NU`.
    coefficients: Vec<Keyed>,
    shear: &'static str,
    /// `P`.
    normal: String,
    /// The source of the pressure's equation, if it has one.
    continuity: Option<String>,
}

fn keyed(key: &str, formula: &Typed) -> Keyed {
    Keyed { key: format!("model.{key}"), formula: formula.clone() }
}

/// The coefficient of a case that gives none: the exponential of its field `m`.
fn usual(case: &Keys, key: &str) -> Result<Keyed> {
    let has_m = case.prior.is_some()
        || case.fields.contains_key("m")
        || case.fields.is_empty() && case.unknowns.is_empty();
    if !has_m {
        refuse!("model" => "give its `{key}`, as a number or a formula");
    }
    Ok(keyed(key, &Typed::new("exp(m)")))
}

fn solid(case: &Keys, dimension: usize) -> Result<Material> {
    let keys = &case.model;
    let (modulus, shear) = match (&keys.shear_modulus, &keys.young) {
        (Some(modulus), None) => (keyed("shear_modulus", modulus), "MU"),
        (None, Some(modulus)) => (keyed("young", modulus), "(MU / (2 + 2 * NU))"),
        (None, None) => (usual(case, "shear_modulus")?, "MU"),
        (Some(_), Some(_)) => refuse!("model.young" => "give either `young` or `shear_modulus`"),
    };
    let Some(poisson) = &keys.poisson else {
        refuse!("model" => "give `poisson`, the solid's Poisson ratio")
    };
    if keys.plane.is_some() && (dimension != 2 || case.mesh.is_axisymmetric()) {
        refuse!("model.plane" => "it is for a mesh with two Cartesian axes");
    }
    let is_thin = keys.plane == Some(Plane::Stress);
    let ratio = poisson.number();
    if let Some(ratio) = ratio.filter(|&ratio| !(ratio > -1.0 && ratio <= 0.5)) {
        return Err(Error::out_of_range("model.poisson", ratio, "above -1, and at most 0.5"));
    }
    let is_mixed = keys.pressure_degree.is_some() || ratio == Some(0.5) && !is_thin;
    if let Some(degree) = keys.pressure_degree {
        if is_thin {
            refuse!("model.pressure_degree" => "in plane stress nothing locks, so there is no need for a pressure");
        }
        count("model.pressure_degree", degree, 0, keys.state_degree.saturating_sub(1))?;
    }
    let normal = match is_thin {
        _ if is_mixed => "-p".to_owned(),
        true => format!("2 * {shear} * NU / (1 - NU) * div_u"),
        false => format!("2 * {shear} * NU / (1 - 2 * NU) * div_u"),
    };
    let compression =
        if ratio == Some(0.5) { String::new() } else { format!(" + p * (1 - 2 * NU) / (2 * {shear} * NU)") };
    let continuity = is_mixed.then(|| format!("div_u{compression}"));
    Ok(Material { coefficients: vec![modulus, keyed("poisson", poisson)], shear, normal, continuity })
}

fn fluid(case: &Keys) -> Result<Material> {
    let viscosity = case.model.viscosity.as_ref().map(|own| keyed("viscosity", own));
    Ok(Material {
        coefficients: vec![viscosity.map_or_else(|| usual(case, "viscosity"), Ok)?],
        shear: "MU",
        normal: "-p".to_owned(),
        continuity: Some("div_u".to_owned()),
    })
}

/// The name of an entry of a symmetric tensor.
fn entry(tensor: &str, axes: &[&str], i: usize, j: usize) -> String {
    format!("{tensor}_{}{}", axes[i.min(j)], axes[i.max(j)])
}

/// Each name of the kind with its formula.
fn named(case: &Keys, axes: &[&str], material: &Material) -> Vec<(String, String)> {
    let Material { shear, normal, .. } = material;
    let mut named = Vec::new();
    let mut stretches = Vec::new();
    let mut shears = Vec::new();
    for (i, j) in (0..axes.len()).flat_map(|j| (0..=j).map(move |i| (i, j))) {
        let [a, b] = [axes[i], axes[j]];
        let strain = if i == j { format!("u{a}_{a}") } else { format!("(u{a}_{b} + u{b}_{a}) / 2") };
        named.push((format!("strain_{a}{b}"), strain));
        if i == j { &mut stretches } else { &mut shears }.push(format!("{a}{b}"));
    }
    if case.mesh.is_axisymmetric() {
        named.push(("strain_hoop".to_owned(), "ur / r".to_owned()));
        stretches.push("hoop".to_owned());
    }
    named.extend(
        stretches
            .iter()
            .map(|own| (format!("stress_{own}"), format!("2 * {shear} * strain_{own} + ({normal})"))),
    );
    named.extend(shears.iter().map(|own| (format!("stress_{own}"), format!("2 * {shear} * strain_{own}"))));

    let sum = |terms: Vec<String>| if terms.is_empty() { "0".to_owned() } else { terms.join(" + ") };
    let squares = |tensor: &str, entries: &[String]| {
        sum(entries.iter().map(|own| format!("{tensor}_{own}^2")).collect())
    };
    named.push(("div_u".to_owned(), sum(stretches.iter().map(|own| format!("strain_{own}")).collect())));
    if case.model.kind == ModelKind::Stokes {
        let squared = format!("({}) / 2 + {}", squares("strain", &stretches), squares("strain", &shears));
        named.push(("strain_squared".to_owned(), squared));
        named.push((
            "speed".to_owned(),
            format!("sqrt({})", sum(axes.iter().map(|axis| format!("u{axis}^2")).collect())),
        ));
    } else {
        // Along an axis that the mesh lacks there is no strain, or else no stress.
        let mut normals: Vec<String> = stretches.iter().map(|own| format!("stress_{own}")).collect();
        normals.resize(
            3,
            if case.model.plane == Some(Plane::Stress) { "0".to_owned() } else { format!("({normal})") },
        );
        let gaps = sum((0..3).map(|k| format!("({} - {})^2", normals[k], normals[(k + 1) % 3])).collect());
        named.push((
            "von_mises".to_owned(),
            format!("sqrt(({gaps}) / 2 + 3 * ({}))", squares("stress", &shears)),
        ));
    }
    named
}

/// The system of a case of the kind `elasticity` or `stokes`, on a mesh with these `axes`.
pub fn write_out(case: &Keys, axes: &[&str]) -> Result<Ready> {
    let keys = &case.model;
    let material = if keys.kind == ModelKind::Stokes { fluid(case)? } else { solid(case, axes.len())? };
    let with_material = |text: &str| {
        let given = ["MU", "NU"].into_iter().zip(&material.coefficients);
        Typed::new(text).substituted(|name| given.clone().find(|own| own.0 == name).map(|own| &own.1.formula))
    };
    let one = |text: &str| Formulas::One(with_material(text));

    let mut force = keys.force.clone().unwrap_or_else(|| vec![Typed::new("0"); axes.len()]);
    if force.len() != axes.len() {
        refuse!("model.force" => "it has {} components, but the mesh has {} axes", force.len(), axes.len());
    }
    let mut coefficients = material.coefficients.clone();
    coefficients
        .extend(keys.force.iter().flatten().enumerate().map(|(k, own)| keyed(&format!("force[{k}]"), own)));
    if case.mesh.is_axisymmetric() {
        force[0] =
            Typed::new("FORCE - stress_hoop / r").substituted(|name| (name == "FORCE").then_some(&force[0]));
    }

    // Neither kind has inertia. A `mean` or a `reference` is that of the pressure, if there is one.
    let no_storage = || case.time.as_ref().map(|_| one("0"));
    let row = |i: usize| Formulas::List((0..axes.len()).map(|j| one(&entry("stress", axes, i, j))).collect());
    let mut motion = StateKeys {
        vector: true,
        storage: keys.storage.as_ref().map(Formulas::from).or_else(no_storage),
        flux: Some((0..axes.len()).map(row).collect()),
        source: Some(Formulas::List(force.iter().map(Formulas::from).collect())),
        initial: keys.initial.clone(),
        dirichlet: keys.dirichlet.clone(),
        neumann: keys.neumann.clone(),
        slip: keys.slip.clone(),
        sources: keys.sources.clone(),
        ..StateKeys::default()
    };
    let mut pressure = material.continuity.as_ref().map(|own| StateKeys {
        storage: no_storage(),
        source: Some(one(own)),
        ..StateKeys::default()
    });
    let levelled = pressure.as_mut().unwrap_or(&mut motion);
    levelled.mean.clone_from(&keys.mean);
    levelled.reference.clone_from(&keys.reference);

    let definition =
        |(name, text): (String, String)| (name, Keyed { key: "model".into(), formula: with_material(&text) });
    let definitions = named(case, axes, &material).into_iter().map(definition).collect();
    Ok(Ready { motion, pressure, coefficients, definitions })
}
