//! The diffusivity and the velocity of an equation, however it is typed.

use invero_mesh::Position;
use invero_solvers::Vector;

use super::domain::{cell_size, place, some_cells};
use crate::build::{Arguments, Function, Scope, Setup};
use crate::error::{Result, refuse};
use crate::schema::{Component, Keyed, Keys, ModelKind, Stabilization, Typed};

/// Galerkin solutions start to oscillate at a cell Péclet number of 1, and are spoilt from about this one.
const MOST_PECLET: f64 = 3.0;

/// The formulas that the coefficients are read from.
struct Coefficients<'a> {
    kind: ModelKind,
    setup: &'a Setup,
    /// The place of the field `m`.
    m: Option<usize>,
    diffusivity: Option<Function>,
    storage: Option<Function>,
    source: Option<Function>,
    flux: Vec<Function>,
    velocity: Vec<Function>,
    /// A change of the state, and one of its gradient, of the size that the readings suggest.
    changes: [f64; 2],
}

impl Coefficients<'_> {
    /// The least diffusivity along an axis. That of a flux is its secant from a gradient of zero.
    fn diffusivity(&self, at: Arguments<'_>) -> f64 {
        let along = |(axis, flux): (usize, &Function)| {
            (flux.with(self.sloped(at, axis)) - flux.with(at)) / self.changes[1]
        };
        match self.kind {
            _ if !self.flux.is_empty() => {
                self.flux.iter().enumerate().map(along).fold(f64::INFINITY, f64::min)
            }
            ModelKind::DiffusionCoefficient => self.m.map_or(1.0, |m| at.fields[m]),
            _ => self.diffusivity.as_ref().map_or(1.0, |own| own.with(at)),
        }
    }

    fn sloped<'a>(&self, mut at: Arguments<'a>, axis: usize) -> Arguments<'a> {
        at.gradient[axis] = self.changes[1];
        at
    }

    /// The speed at which the state is carried: by a velocity, a flux that has `u`, or a source that has its gradient.
    fn speed(&self, at: Arguments<'_>) -> f64 {
        let step = 1e-3 * self.changes[0];
        let of_formulas = self.flux.iter().enumerate().map(|(axis, flux)| {
            let by_flux = (flux.with(Arguments { change: step, ..at }) - flux.with(at)) / step;
            let by_source = self.source.as_ref().map_or(0.0, |own| {
                let [forward, backward] = [1e-3, -1e-3].map(|fraction| {
                    let mut sloped = at;
                    sloped.gradient[axis] = fraction * self.changes[1];
                    own.with(sloped)
                });
                (forward - backward) / (2e-3 * self.changes[1])
            });
            by_flux + by_source
        });
        let wind = self.setup.geometry.wind.iter().flat_map(|(space, components)| {
            components.iter().filter_map(move |own| space.value_at(own.as_slice(), at.position))
        });
        self.velocity.iter().map(|own| own.with(at)).chain(wind).chain(of_formulas).fold(0.0, f64::hypot)
    }
}

/// A typical value of a component, and a typical change of it: by its readings, or else by its initial and boundary values.
fn typical(keys: &Keys, setup: &Setup, own: usize) -> Result<[f64; 2]> {
    let geometry = &setup.geometry;
    let component = &keys.system.components[own];
    let is_own = |quantity: usize| {
        let quantity = &geometry.table.quantities[quantity];
        quantity.name == component.name || quantity.name.is_empty() && keys.system.components.len() == 1
    };
    let readings = setup.model.observed.sites.iter().zip(setup.problem().data().iter());
    let mut values: Vec<f64> =
        readings.filter(|own| is_own(own.0.quantity) && !keys.is_simulated).map(|own| *own.1).collect();
    if values.is_empty() {
        let mesh = geometry.mesh();
        for Keyed { formula, .. } in
            component.initial.iter().chain(component.dirichlet.iter().map(|own| &own.value))
        {
            let function = geometry.vocabulary.function(formula, Scope::Equation)?;
            values.extend(
                some_cells(mesh)
                    .step_by(mesh.cell_count().div_ceil(100).min(100))
                    .map(|cell| function.at(mesh.centre(cell))),
            );
        }
        values.retain(|value| value.is_finite());
    }
    let values = Vector::from_vec(if values.is_empty() { vec![0.0] } else { values });
    let spreads = [values.variance().sqrt(), values.amax(), 1.0];
    Ok([values.mean(), spreads.into_iter().find(|&size| size > 1e-6 * values.amax()).unwrap_or(1.0)])
}

/// Looks for a negative diffusivity and for advection that the cells cannot resolve, at `parameter` and with each
/// state at a typical value.
pub fn inspect(keys: &Keys, setup: &Setup, parameter: &Vector) -> Result<Vec<String>> {
    let kind = keys.model.kind;
    let m = setup.fields().iter().find(|field| field.name == "m");
    if matches!(
        kind,
        ModelKind::Diffusion | ModelKind::Resistivity | ModelKind::Elasticity | ModelKind::Stokes
    ) {
        return Ok(Vec::new());
    } else if kind == ModelKind::DiffusionCoefficient
        && m.is_some_and(|m| parameter.as_slice()[m.range.clone()].iter().all(|&m| m == 0.0))
    {
        let key = if keys.is_bayesian() { "prior.mean" } else { "regularization.start" };
        refuse!(key => "m = 0 at the start, but in this kind of model m is the diffusivity; give a positive value");
    }
    let components = &keys.system.components;
    let typical = (0..components.len()).map(|k| typical(keys, setup, k)).collect::<Result<Vec<_>>>()?;
    let states: Vec<f64> = typical.iter().map(|own| own[0]).collect();
    let mut warnings = Vec::new();
    for (k, component) in
        components.iter().enumerate().filter(|own| !keys.model.is_system() || !own.1.flux.is_empty())
    {
        let at = Arguments {
            states: &states,
            component: k,
            entries: setup.entries(parameter),
            ..Arguments::default()
        };
        warnings.extend(inspect_component(keys, setup, parameter, component, at, typical[k][1])?);
    }
    Ok(warnings)
}

/// `spread` is a typical change of the component.
fn inspect_component(
    keys: &Keys,
    setup: &Setup,
    parameter: &Vector,
    component: &Component,
    at: Arguments<'_>,
    spread: f64,
) -> Result<Vec<String>> {
    let model = &keys.model;
    let mesh = setup.geometry.mesh();
    let function = |formula: &Typed| setup.geometry.vocabulary.function(formula, Scope::Equation);
    let of_keyed = |own: &Keyed| function(&own.formula);
    let [low, high] = mesh.bounds();
    let extent = (0..3).map(|axis| high[axis] - low[axis]).fold(0.0, f64::hypot);
    let coefficients = Coefficients {
        kind: model.kind,
        setup,
        m: setup.fields().iter().position(|field| field.name == "m"),
        diffusivity: model.diffusivity.as_ref().map(function).transpose()?,
        storage: component.storage.as_ref().map(of_keyed).transpose()?,
        source: component.source.as_ref().map(of_keyed).transpose()?,
        flux: component.flux.iter().map(of_keyed).collect::<Result<_>>()?,
        velocity: model.velocity.iter().flatten().map(function).collect::<Result<_>>()?,
        changes: [spread, spread / extent],
    };
    let times = setup
        .timeline()
        .map_or(vec![0.0], |timeline| [0.01, 0.5, 1.0].map(|fraction| fraction * timeline.end()).to_vec());
    let formulas = keys.system.formulas();
    let is_needed = |name: &str| !model.is_typed() || formulas.iter().any(|own| own.formula.mentions(name));
    let needed: Vec<bool> = setup.fields().iter().map(|field| is_needed(&field.name)).collect();
    let is_stabilized = model.stabilization == Some(Stabilization::Gls);
    let degree = keys.system.states[component.state].degree;

    let mut negative: Option<(f64, Position)> = None;
    let mut steepest = (0.0, [0.0; 3]);
    for cell in some_cells(mesh) {
        let position = mesh.centre(cell);
        let mut fields = vec![0.0; needed.len()];
        for (k, field) in setup.fields().iter().enumerate().filter(|own| needed[own.0]) {
            let known = setup.geometry.fields.in_model[k].fixed.as_ref().map(|fixed| fixed.values[cell]);
            fields[k] = field
                .space
                .value_at(&parameter.as_slice()[field.range.clone()], position)
                .or(known)
                .unwrap_or(0.0);
        }
        for &time in &times {
            let at = Arguments { position, time, fields: &fields, ..at };
            let diffusivity = coefficients.diffusivity(at);
            if diffusivity * coefficients.storage.as_ref().map_or(1.0, |own| own.with(at)) < 0.0 {
                negative.get_or_insert((diffusivity, position));
            }
            let speed = if is_stabilized { 0.0 } else { coefficients.speed(at) };
            let peclet = speed * cell_size(mesh, cell) / (2.0 * degree as f64 * diffusivity.abs());
            if peclet > steepest.0 {
                steepest = (peclet, position);
            }
        }
    }

    let mut warnings = Vec::new();
    if let Some((diffusivity, position)) = negative {
        warnings.push(of_negative(keys, component, diffusivity, &place(setup, position))?);
    }
    if steepest.0 > MOST_PECLET {
        let cure = match model.kind {
            ModelKind::System => {
                format!("Refine the mesh, or add diffusion to the flux of {}", component.name)
            }
            ModelKind::Transport => "Set model.stabilization = \"gls\", or refine the mesh".to_owned(),
            _ => "Set model.stabilization = \"gls\" with kind = \"transport\", or refine the mesh".to_owned(),
        };
        warnings.push(format!(
            "advection outweighs diffusion on this mesh: the cell Péclet number reaches {:.1e} at {}, so the solution may oscillate, and the \
             estimate with it. {cure}",
            steepest.0,
            place(setup, steepest.1)
        ));
    }
    Ok(warnings)
}

/// A heat equation that runs backwards cannot be right. A steady one can, and so can one that is negative only at the start.
fn of_negative(keys: &Keys, component: &Component, diffusivity: f64, place: &str) -> Result<String> {
    let model = &keys.model;
    let (key, cure) = match model.kind {
        ModelKind::Formula | ModelKind::System => (
            format!("{}.flux", keys.system.states[component.state].key),
            format!("the equation is −∇·flux = source, so a diffusive flux is +k * {}_x", component.name),
        ),
        ModelKind::DiffusionCoefficient => {
            ("model".into(), "m is the diffusivity here, so start it at a positive value".into())
        }
        _ => ("model.diffusivity".into(), "check its sign".into()),
    };
    let problem = if diffusivity < 0.0 {
        format!("the diffusivity is negative: it is {diffusivity:.3e} at {place}")
    } else {
        format!("the storage is negative at {place}")
    };
    let mut formulas =
        component.flux.iter().chain(&component.storage).map(|own| &own.formula).chain(&model.diffusivity);
    let has_state = |formula: &Typed| keys.system.components.iter().any(|own| formula.mentions(&own.name));
    let may_change = model.kind == ModelKind::DiffusionCoefficient || formulas.any(has_state);
    if keys.time.is_some() && !may_change {
        refuse!(key => "{problem}, and it cannot be negative, since time would run backwards; {cure}");
    }
    Ok(format!("{key}: {problem}; {cure}"))
}
