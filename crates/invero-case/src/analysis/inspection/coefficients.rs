//! The diffusivity and the velocity of an equation, however it is typed.

use invero_mesh::Position;

use super::domain::{cell_size, place, some_cells};
use crate::build::{Arguments, Function, Scope, Setup};
use crate::error::{Result, refuse};
use crate::schema::{Keys, ModelKind, Stabilization, Typed};

/// Galerkin solutions start to oscillate at a cell Péclet number of 1, and are spoilt from about this one.
const MOST_PECLET: f64 = 3.0;

/// The formulas that the coefficients are read from.
struct Coefficients<'a> {
    kind: ModelKind,
    setup: &'a Setup,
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
            ModelKind::Formula => self.flux.iter().enumerate().map(along).fold(f64::INFINITY, f64::min),
            ModelKind::DiffusionCoefficient => at.m,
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
            let by_flux = (flux.with(Arguments { state: at.state + step, ..at }) - flux.with(at)) / step;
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

/// Looks for a negative diffusivity and for advection that the cells cannot resolve, with the parameter at its start
/// and the state at the mean of the readings.
pub fn inspect(keys: &Keys, setup: &Setup) -> Result<Vec<String>> {
    let model = &keys.model;
    let field = &setup.start().as_slice()[..setup.geometry.nodes()];
    if matches!(model.kind, ModelKind::Diffusion | ModelKind::Resistivity) {
        return Ok(Vec::new());
    } else if model.kind == ModelKind::DiffusionCoefficient && field.iter().all(|&m| m == 0.0) {
        let key = if keys.is_bayesian() { "prior.mean" } else { "regularization.start" };
        refuse!(key => "m = 0 at the start, but in this kind of model m is the diffusivity; give a positive value");
    }
    let mesh = setup.geometry.mesh();
    let data = setup.problem().data();
    let function = |formula: &Typed| setup.geometry.vocabulary.function(formula, Scope::Equation);
    let [low, high] = mesh.bounds();
    let extent = (0..3).map(|axis| high[axis] - low[axis]).fold(0.0, f64::hypot);
    let spread = [data.variance().sqrt(), data.amax(), 1.0]
        .into_iter()
        .find(|&size| size > 1e-6 * data.amax())
        .unwrap_or(1.0);
    let coefficients = Coefficients {
        kind: model.kind,
        setup,
        diffusivity: model.diffusivity.as_ref().map(function).transpose()?,
        storage: model.storage.as_ref().map(function).transpose()?,
        source: model.source.as_ref().map(function).transpose()?,
        flux: model.flux.iter().flatten().map(function).collect::<Result<_>>()?,
        velocity: model.velocity.iter().flatten().map(function).collect::<Result<_>>()?,
        changes: [spread, spread / extent],
    };
    let times = setup
        .timeline()
        .map_or(vec![0.0], |timeline| [0.01, 0.5, 1.0].map(|fraction| fraction * timeline.end()).to_vec());
    let needs_m = !model.is_typed() || model.formulas().iter().any(|own| own.1.mentions("m"));
    let is_stabilized = model.stabilization == Some(Stabilization::Gls);

    let mut negative: Option<(f64, Position)> = None;
    let mut steepest = (0.0, [0.0; 3]);
    let state = data.mean();
    for cell in some_cells(mesh) {
        let position = mesh.centre(cell);
        let m = setup
            .parameter_space()
            .filter(|_| needs_m)
            .and_then(|space| space.value_at(field, position))
            .unwrap_or(0.0);
        for &time in &times {
            let at = Arguments { position, time, m, state, ..Arguments::default() };
            let diffusivity = coefficients.diffusivity(at);
            if diffusivity * coefficients.storage.as_ref().map_or(1.0, |own| own.with(at)) < 0.0 {
                negative.get_or_insert((diffusivity, position));
            }
            let speed = if is_stabilized { 0.0 } else { coefficients.speed(at) };
            let peclet =
                speed * cell_size(mesh, cell) / (2.0 * model.state_degree as f64 * diffusivity.abs());
            if peclet > steepest.0 {
                steepest = (peclet, position);
            }
        }
    }

    let mut warnings = Vec::new();
    if let Some((diffusivity, position)) = negative {
        warnings.push(of_negative(keys, diffusivity, &place(setup, position))?);
    }
    if steepest.0 > MOST_PECLET {
        let kind = if model.kind == ModelKind::Transport { "" } else { " with kind = \"transport\"" };
        warnings.push(format!(
            "advection outweighs diffusion on this mesh: the cell Péclet number reaches {:.1e} at {}, so the solution may oscillate, and the \
             estimate with it. Set model.stabilization = \"gls\"{kind}, or refine the mesh",
            steepest.0,
            place(setup, steepest.1)
        ));
    }
    Ok(warnings)
}

/// A heat equation that runs backwards cannot be right. A steady one can, and so can one that is negative only at the start.
fn of_negative(keys: &Keys, diffusivity: f64, place: &str) -> Result<String> {
    let model = &keys.model;
    let (key, cure) = match model.kind {
        ModelKind::Formula => {
            ("model.flux", "the equation is −∇·flux = source, so a diffusive flux is +k * u_x")
        }
        ModelKind::DiffusionCoefficient => {
            ("model", "m is the diffusivity here, so start it at a positive value")
        }
        _ => ("model.diffusivity", "check its sign"),
    };
    let problem = if diffusivity < 0.0 {
        format!("the diffusivity is negative: it is {diffusivity:.3e} at {place}")
    } else {
        format!("the storage is negative at {place}")
    };
    let formulas = || model.flux.iter().flatten().chain(&model.diffusivity).chain(&model.storage);
    let may_change = model.kind == ModelKind::DiffusionCoefficient || formulas().any(|own| own.mentions("u"));
    if keys.time.is_some() && !may_change {
        refuse!(key => "{problem}, and it cannot be negative, since time would run backwards; {cure}");
    }
    Ok(format!("{key}: {problem}; {cure}"))
}
