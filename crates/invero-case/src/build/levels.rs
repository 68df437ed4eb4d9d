//! What the form of a system says of its solvability: states that are fixed only up to a constant, and pressures.

use std::collections::BTreeSet;

use invero_fem::Domain;
use invero_mesh::{Facet, Mesh, Position};

use super::parts;
use super::places::{onto_mesh, outside};
use super::vocabulary::{Scope, Symbol, Vocabulary};
use crate::error::{Blame, Result, refuse};
use crate::schema::{Component, Keyed, Keys, Level, ModelKind, Typed};

/// A component whose level is fixed by a mean, or by its value at a point.
pub struct Levelled {
    pub component: usize,
    pub level: Level,
    pub position: Option<Position>,
    /// Whether it is a pressure, whose equation is that of other states.
    pub is_pressure: bool,
}

/// The inputs of some formulas.
fn symbols<'a>(
    vocabulary: &Vocabulary,
    formulas: impl IntoIterator<Item = &'a Keyed>,
) -> Result<Vec<Symbol>> {
    let mut symbols = Vec::new();
    for Keyed { key, formula } in formulas {
        symbols.extend(vocabulary.term(formula, Scope::Equation).at(key)?.inputs());
    }
    Ok(symbols)
}

fn has_rate(keys: &Keys, component: &Component) -> bool {
    keys.time.is_some() && !component.is_algebraic()
}

/// If a component is a pressure, the terms of its constraint: each a component, and the axis along which it is differentiated.
///
/// A pressure does not stand in its own equation, which is a divergence of other states. That may be typed as a source of
/// derivatives, or as a flux of values.
fn constraint(keys: &Keys, vocabulary: &Vocabulary, own: usize) -> Result<Vec<(usize, usize)>> {
    let component = &keys.system.components[own];
    let has_itself =
        symbols(vocabulary, component.in_cells())?.iter().any(|symbol| symbol.component() == Some(own));
    if has_itself || has_rate(keys, component) || !keys.model.is_system() {
        return Ok(Vec::new());
    }
    let mut terms = Vec::new();
    for (axis, flux) in component.flux.iter().enumerate() {
        for symbol in symbols(vocabulary, [flux])? {
            match symbol {
                Symbol::State(other) => terms.push((other, axis)),
                Symbol::StateDerivative(..) => return Ok(Vec::new()),
                _ => {}
            }
        }
    }
    let derivatives = symbols(vocabulary, &component.source)?.into_iter();
    terms.extend(
        derivatives.filter_map(|own| {
            if let Symbol::StateDerivative(k, axis) = own { Some((k, axis)) } else { None }
        }),
    );
    Ok(terms)
}

/// Refuses a pressure that has too many unknowns for the velocity to hold. `degrees` has one for each state.
pub fn check_stable(keys: &Keys, vocabulary: &Vocabulary, mesh: &Mesh, degrees: &[usize]) -> Result<()> {
    let system = &keys.system;
    // A constant in each simplex needs an unknown of the velocity inside each facet.
    let least_for_constants = if mesh.shape().is_simplex() { mesh.shape().dimension() } else { 2 };
    for (k, component) in system.components.iter().enumerate() {
        let own = degrees[component.state];
        for (other, _) in constraint(keys, vocabulary, k)? {
            let other = system.components[other].state;
            let needed = if own == 0 { least_for_constants } else { own + 1 };
            if degrees[other] < needed {
                let [pressure, velocity] = [component.state, other].map(|state| &system.states[state]);
                let is_stated = keys.model.kind == ModelKind::System || keys.model.pressure_degree.is_some();
                refuse!(if is_stated { &pressure.degree_key } else { &velocity.degree_key } =>
                    "degree {} for {} with degree {own} for {} is not a stable pair of elements, and the pressure would oscillate or lock; \
                     give {1} degree 2 and {2} degree 1 (Taylor-Hood)", degrees[other], velocity.name, pressure.name);
            }
        }
    }
    Ok(())
}

/// Whether the flow of a constraint's `terms` is prescribed across the whole boundary, so that nothing sets the pressure's level.
fn is_enclosed(keys: &Keys, mesh: &Mesh, periods: &[Position], terms: &[(usize, usize)]) -> Result<bool> {
    let held = |component: usize| -> BTreeSet<Facet> {
        let component = &keys.system.components[component];
        let names = component
            .dirichlet
            .iter()
            .map(|own| &own.boundary)
            .chain(&keys.system.states[component.state].slip);
        names.filter_map(|name| mesh.boundary(name).ok()).flatten().copied().collect()
    };
    let held: Vec<(BTreeSet<Facet>, usize)> =
        terms.iter().map(|&(component, axis)| (held(component), axis)).collect();
    let is_closed = |facet: &Facet| {
        let centre = mesh.shape().on_side(facet.side, mesh.shape().facet().centre());
        let normal = mesh.normal(*facet, centre);
        let size = normal.iter().copied().fold(0.0, f64::hypot);
        let is_axis = keys.mesh.is_axisymmetric()
            && mesh.position(facet.cell, centre)[0] <= 1e-12 * mesh.bounds()[1][0];
        is_axis
            || held.iter().all(|(facets, axis)| normal[*axis].abs() < 1e-9 * size || facets.contains(facet))
    };
    Ok(match parts::space(mesh, 1, periods)?.exterior() {
        Domain::Facets(facets) => facets.iter().all(is_closed),
        _ => false,
    })
}

/// Whether adding a constant to a component changes no equation and no condition.
fn is_floating(keys: &Keys, vocabulary: &Vocabulary, own: usize) -> Result<bool> {
    let component = &keys.system.components[own];
    let is_stepped = has_rate(keys, component) && keys.time.as_ref().is_some_and(|time| !time.periodic);
    let is_held = !component.dirichlet.is_empty() || !keys.system.states[component.state].slip.is_empty();
    let is_in_kind = matches!(keys.model.kind, ModelKind::ReactionCoefficient | ModelKind::Resistivity);
    let used = symbols(vocabulary, keys.system.formulas())?;
    let is_used =
        used.contains(&Symbol::State(own)) || keys.time.is_some() && used.contains(&Symbol::StateRate(own));
    Ok(!is_stepped && !is_held && !is_in_kind && !is_used)
}

/// The levels that the case states, and a mean of zero for the pressure of an enclosed flow. A state that needs a level
/// and has none is refused. `mesh` is the one before any refinement.
pub fn find(
    keys: &Keys,
    vocabulary: &Vocabulary,
    mesh: &Mesh,
    periods: &[Position],
) -> Result<Vec<Levelled>> {
    let mut levels = Vec::new();
    for (k, component) in keys.system.components.iter().enumerate() {
        let name = &component.name;
        let table = &keys.system.states[component.state].key;
        let terms = constraint(keys, vocabulary, k)?;
        let is_pressure = !terms.is_empty();
        let is_free_pressure =
            is_pressure && component.dirichlet.is_empty() && is_enclosed(keys, mesh, periods, &terms)?;
        let level = match &component.level {
            Some(Level { key, .. }) if !component.dirichlet.is_empty() => {
                refuse!(key => "{name} has a Dirichlet value, which sets its level already")
            }
            Some(Level { key, .. }) if has_rate(keys, component) => {
                refuse!(key => "it is for a state with no time derivative; the level of {name} follows from its initial state")
            }
            Some(Level { key, .. }) if is_pressure && !is_free_pressure => {
                refuse!(key => "the flow is not enclosed, so its open boundary sets the level of {name} already")
            }
            Some(level) => level.clone(),
            None if is_free_pressure => Level {
                key: table.clone(),
                at: None,
                value: Keyed { key: table.clone(), formula: Typed::new("0") },
            },
            None if is_floating(keys, vocabulary, k)? => refuse!(format_args!("{table}.dirichlet") =>
            "the problem is singular: its equation fixes {name} only up to a constant unless a boundary has a Dirichlet value{}",
            match keys.time {
                None => "; with fluxes alone, give its `mean` or a `reference` point, or add the [time] in which it changes",
                Some(_) if component.is_algebraic() => "; with fluxes alone, give its `mean` or a `reference` point",
                Some(_) => "",
            }),
            None => continue,
        };
        let mut position =
            level.at.as_ref().map(|at| [0, 1, 2].map(|axis| at.get(axis).copied().unwrap_or(0.0)));
        if let Some(position) = &mut position {
            onto_mesh(mesh, position);
            if mesh.locate(*position).is_none() {
                refuse!(format_args!("{}.at", level.key) => "the point {}", outside(mesh, &position[..mesh.dimension()]));
            }
        }
        levels.push(Levelled { component: k, level, position, is_pressure });
    }
    Ok(levels)
}
