//! The `[model]` table.

use std::sync::Arc;

use invero::models::{Conduction, Diffusion, Reaction, Source, Storage, Transport};
use invero::prelude::*;

use super::places::read_nodal;
use super::values::{certain, moved, uncertain};
use crate::case::{BoundaryKeys, Case, ModelKeys, ModelKind, Stabilization};
use crate::failure::{Context, Result, refuse};
use crate::formula::{Compiled, Fields, Formula, Input, MOST_VALUES, Scope, Values};

/// A velocity from a file: its space, and the coefficients of each component.
pub type Wind = (Space, Vec<Vector>);

pub fn read_velocity(case: &Case, meshes: &[&Mesh]) -> Result<Option<Wind>> {
    let names = &["vx", "vy", "vz"][..meshes[0].dimension()];
    case.model
        .velocity_file
        .as_ref()
        .map(|file| read_nodal(&case.folder.join(file), meshes, names))
        .transpose()
}

/// The PDE, and its fields.
pub fn build(
    case: &Case,
    state_space: &Space,
    parameter_space: &Space,
    wind: Option<&Wind>,
    values: &Values,
) -> Result<(Pde, Fields)> {
    let (keys, mesh) = (&case.model, state_space.mesh());
    check_keys(case, mesh.dimension())?;
    let mut pde = PdeBuilder::new(mesh);
    pde.divide(case.teams()[0]);
    let (state, parameter) = (pde.state(state_space), pde.parameter(parameter_space));
    let mut fields = Fields { state, parameter, values: [(state, 1.0, 0.0); MOST_VALUES] };
    for ((field, (space, own)), keys) in fields.values.iter_mut().zip(values.iter()).zip(case.values.values())
    {
        // The auxiliary inputs count sigmas from the stated values.
        *field = match keys.0.sigma {
            Some(sigma) => (pde.auxiliary(space), sigma, own[0]),
            None => (pde.known(space, own.as_slice()), 1.0, 0.0),
        };
    }
    pde.quadrature(
        keys.quadrature_degree
            .unwrap_or((2 * keys.state_degree + keys.parameter_degree.saturating_sub(1)).max(4)),
    );

    let scope = if is_typed(keys.kind) { Scope::Fields } else { Scope::SpaceAndTime };
    let zero = Formula::parse("0")?;
    let source = keys.source.as_ref().unwrap_or(&zero).within(scope).within("model.source")?;
    match keys.kind {
        ModelKind::Diffusion => pde.integrate(Domain::Cells, Diffusion::new(state, parameter)),
        ModelKind::DiffusionCoefficient => pde.integrate(Domain::Cells, Conduction::new(state, parameter)),
        ModelKind::ReactionCoefficient => {
            let one = Formula::parse("1")?;
            let diffusivity =
                keys.diffusivity.as_ref().unwrap_or(&one).within(scope).within("model.diffusivity")?;
            pde.integrate(
                Domain::Cells,
                Reaction::new(state, Compiled::new(&[diffusivity], fields), parameter),
            );
        }
        ModelKind::Formula => {
            let formulas: Vec<_> = [source].into_iter().chain(keys.flux.iter().flatten()).collect();
            pde.integrate(Domain::Cells, Compiled::new(&formulas, fields));
        }
        ModelKind::Transport => {
            let velocity = match wind {
                Some((space, parts)) => Velocity::Field(VectorField::new(
                    parts.iter().map(|part| pde.known(space, part.as_slice())),
                )),
                None => Velocity::Formulas(Box::new(Compiled::new(
                    &keys.velocity.iter().flatten().collect::<Vec<_>>(),
                    fields,
                ))),
            };
            let diffusivity = Compiled::new(&[keys.diffusivity.as_ref().unwrap_or(&zero)], fields);
            let form = Transport::new(fields.state, diffusivity, velocity)
                .with_reaction(Compiled::new(&[&source.negated()], fields));
            let is_stabilized = keys.stabilization == Some(Stabilization::Gls);
            pde.integrate(
                Domain::Cells,
                if is_stabilized { form.stabilized(state_space.degree()) } else { form },
            );
        }
    }
    if !is_typed(keys.kind) && !source.is_zero() {
        pde.integrate(Domain::Cells, Source::new(state, Compiled::new(&[source], fields)));
    }
    if case.time.is_some() && keys.kind != ModelKind::Transport {
        pde.integrate(Domain::Cells, Storage::new(fields.state));
    }

    let domain =
        |keys: &BoundaryKeys| mesh.boundary(&keys.boundary).map(|_| Domain::boundary(&keys.boundary));
    for condition in &keys.neumann {
        let inflow = Compiled::new(&[condition.value.within(scope).within("model.neumann")?], fields);
        pde.integrate(domain(condition).within("model.neumann")?, Source::new(fields.state, inflow));
    }
    for condition in &keys.dirichlet {
        let value = condition.value.function(Scope::SpaceAndTime, values).within("model.dirichlet")?;
        pde.dirichlet(fields.state, domain(condition).within("model.dirichlet")?, move |site| {
            value(site.position, site.time)
        });
        add_controls(case, condition, &mut pde, fields, values).within("model.dirichlet")?;
    }
    set_initial(case, &mut pde, fields, state_space, values).within("model.initial")?;
    Ok((pde.build().within("model")?, fields))
}

/// Lets a Dirichlet value follow the uncertain constants in it, in which it must be affine.
fn add_controls(
    case: &Case,
    condition: &BoundaryKeys,
    pde: &mut PdeBuilder,
    fields: Fields,
    values: &Values,
) -> Result<()> {
    let at = |steps: &dyn Fn(usize) -> f64| {
        condition.value.function(Scope::SpaceAndTime, &moved(case, values, steps))
    };
    let (spread, mut slopes) = (|k: usize| -1.3 - 0.1 * k as f64, Vec::new());
    for (k, ..) in uncertain(case).filter(|own| condition.value.reads(|input| input == Input::Value(own.0))) {
        let (nominal, raised) = (at(&|_| 0.0)?, at(&|other| f64::from(other == k))?);
        let slope = Arc::new(move |x: Position, time: f64| raised(x, time) - nominal(x, time));
        slopes.push((spread(k), slope.clone()));
        pde.dirichlet_control(
            fields.state,
            Domain::boundary(&condition.boundary),
            fields.values[k].0,
            move |site| slope(site.position, site.time),
        );
    }
    let (mesh, nominal, far, time) =
        (pde.mesh(), at(&|_| 0.0)?, at(&spread)?, case.time.as_ref().map_or(0.0, |time| 0.37 * time.end));
    let is_curved = |x: Position| {
        let change: f64 = slopes.iter().map(|(steps, slope)| steps * slope(x, time)).sum();
        (far(x, time) - nominal(x, time) - change).abs()
            > 1e-9 * (change.abs() + 1e-4 * nominal(x, time).abs())
    };
    if mesh
        .boundary(&condition.boundary)?
        .iter()
        .flat_map(|&facet| mesh.facet_vertices(facet))
        .any(|vertex| is_curved(mesh.vertices()[vertex as usize]))
    {
        refuse!("the value on {:?} must be affine in its uncertain constants", condition.boundary);
    }
    Ok(())
}

/// Whether the formulas of this kind of model may have `u` and `m`.
fn is_typed(kind: ModelKind) -> bool {
    matches!(kind, ModelKind::Formula | ModelKind::Transport)
}

enum Velocity {
    Formulas(Box<Compiled>),
    Field(VectorField),
}

impl VectorExpression for Velocity {
    #[inline(always)]
    fn evaluate<S: Scalar>(&self, at: &Point<S>) -> Vec3<S> {
        match self {
            Self::Formulas(formulas) => VectorExpression::evaluate(&**formulas, at),
            Self::Field(field) => at.vector(*field),
        }
    }
}

/// Refuses keys that the kind of model lacks or does not take.
fn check_keys(case: &Case, dimension: usize) -> Result<()> {
    let keys = &case.model;
    let owners = [
        ("flux", keys.flux.is_some(), "formula", ModelKind::Formula),
        (
            "diffusivity",
            keys.diffusivity.is_some() && keys.kind != ModelKind::ReactionCoefficient,
            "transport",
            ModelKind::Transport,
        ),
        ("velocity", keys.velocity.is_some(), "transport", ModelKind::Transport),
        ("velocity_file", keys.velocity_file.is_some(), "transport", ModelKind::Transport),
        ("stabilization", keys.stabilization.is_some(), "transport", ModelKind::Transport),
    ];
    if let Some((key, _, kind, _)) = owners.iter().find(|owner| owner.1 && owner.3 != keys.kind) {
        refuse!("model.{key} belongs to kind = \"{kind}\"");
    }
    for (key, formulas) in [("flux", &keys.flux), ("velocity", &keys.velocity)] {
        if let Some(count) = formulas.as_ref().map(Vec::len).filter(|&count| count != dimension) {
            refuse!("model.{key} has {count} components, but the mesh has {dimension} axes");
        }
    }
    let constant = keys.diffusivity.as_ref().and_then(Formula::constant);
    match keys.kind {
        _ if keys.state_degree == 0 => refuse!("model.state_degree must be 1, 2 or 3"),
        ModelKind::Diffusion | ModelKind::DiffusionCoefficient
            if keys.dirichlet.is_empty() && case.time.as_ref().is_none_or(|time| time.periodic) =>
        {
            refuse!(
                "the problem is singular: diffusion fixes u only up to a constant unless model.dirichlet names a boundary"
            )
        }
        ModelKind::Formula if keys.flux.is_none() => refuse!("a formula model needs model.flux"),
        ModelKind::Transport
            if keys.diffusivity.is_none() || keys.velocity.is_some() == keys.velocity_file.is_some() =>
        {
            refuse!("a transport model needs `diffusivity`, and either `velocity` or `velocity_file`")
        }
        _ if constant.is_some_and(|value| !(value >= 0.0)) => refuse!("model.diffusivity cannot be negative"),
        _ => Ok(()),
    }
}

fn equation_has_parameter(keys: &ModelKeys) -> bool {
    let lists = keys.flux.iter().chain(&keys.velocity).flatten();
    let mut formulas = lists
        .chain(&keys.source)
        .chain(&keys.diffusivity)
        .chain(keys.neumann.iter().map(|inflow| &inflow.value));
    !is_typed(keys.kind) || formulas.any(|formula| formula.reads(|input| input == Input::Parameter))
}

/// Sets the initial state. Where the equation has no `m`, the initial state is the unknown.
fn set_initial(
    case: &Case,
    pde: &mut PdeBuilder,
    fields: Fields,
    space: &Space,
    values: &Values,
) -> Result<()> {
    let is_in_equation = equation_has_parameter(&case.model);
    let default = Formula::parse(if is_in_equation { "0" } else { "m" })?;
    let formula = certain(case, case.model.initial.as_ref().unwrap_or(&default))?;
    let (value, is_unknown) =
        (formula.of_parameter(values)?, formula.reads(|input| input == Input::Parameter));
    let has_effect = case.time.as_ref().is_some_and(|time| !time.periodic);
    if !(is_in_equation || is_unknown && has_effect) {
        refuse!(
            "nothing depends on m: use it in a formula of the equation, or as the initial state of a case with [time]"
        );
    }
    if is_unknown {
        let is_shifted = |x: Position, m: f64| {
            (value(x, m) - value(x, 0.0) - m).abs() <= 1e-9 * (1.0 + value(x, 0.0).abs())
        };
        if !space.nodes().iter().all(|&x| is_shifted(x, 0.7) && is_shifted(x, -3.1)) {
            refuse!("it must be m plus a function of position, or leave m out");
        }
        pde.initial_from(fields.state, fields.parameter);
    }
    pde.initial(fields.state, move |site| value(site.position, 0.0));
    Ok(())
}
