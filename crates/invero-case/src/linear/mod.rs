//! From a linear system, or its frequency response, to a small one.

mod drive;
mod matrices;
mod methods;
mod samples;

use std::fmt;
use std::path::PathBuf;
use std::time::Instant;

pub use drive::{Driven, drive};
use invero_lti::{Balancing, StateSpace};
use invero_solvers::Block;
pub use methods::Original;

use crate::context::{Context, Event};
use crate::error::{Blame, Result, refuse};
use crate::folder::{self, Outlet};
use crate::inputs::Inputs;
use crate::schema::linear::{LinearKeys, MethodKind};

/// A relative error above this earns a warning.
const POOR: f64 = 0.1;

/// The reduction of a linear system, in memory. Printing it gives the lines that the command prints.
pub struct SystemReduction {
    pub(crate) name: String,
    pub(crate) keys: LinearKeys,
    pub(crate) original: Original,
    /// The seconds for the Gramians or the pencil, for the model, and for all but reading.
    pub(crate) seconds: [f64; 3],
    /// The files that the case reads.
    pub(crate) read: Vec<PathBuf>,
    /// The outputs of the full system for the inputs of the prediction.
    pub(crate) full_outputs: Option<Block>,
    pub(crate) outlet: Outlet,
    model: StateSpace,
    prediction: Option<Driven>,
    warnings: Vec<String>,
}

impl SystemReduction {
    /// The reduced system.
    pub fn model(&self) -> &StateSpace {
        &self.model
    }

    /// The balanced full system, with its Hankel singular values and norms, unless the case has frequency data.
    pub fn balancing(&self) -> Option<&Balancing> {
        if let Original::System { balancing, .. } = &self.original { Some(balancing) } else { None }
    }

    /// The model's response, if the case has a `[predict]`.
    pub fn prediction(&self) -> Option<&Driven> {
        self.prediction.as_ref()
    }

    /// What to know before trusting the results.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }
}

impl fmt::Debug for SystemReduction {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("SystemReduction")
            .field("name", &self.name)
            .field("warnings", &self.warnings)
            .finish_non_exhaustive()
    }
}

/// Builds the model and the prediction of the case called `name`.
pub fn reduce(keys: LinearKeys, inputs: &Inputs, context: &Context, name: String) -> Result<SystemReduction> {
    methods::check(&keys.model)?;
    let given = &keys.system;
    let matrices = [&given.a, &given.b, &given.c, &given.d, &given.e];
    let names = [&given.file, &given.response]
        .into_iter()
        .chain(matrices)
        .chain(keys.predict.iter().map(|own| &own.inputs));
    let read = names.flatten().filter_map(|name| inputs.path(name).canonicalize().ok()).collect();
    if let Some(path) = context.checkpoints() {
        context.outlet().folder(path).prepare(&[folder::SYSTEM, folder::REPORT, folder::SUMMARY])?;
    }

    context.tell(Event::Phase("reading"))?;
    let mut warnings = Vec::new();
    let clock;
    let methods::Reduced { model, original, first_seconds, model_seconds } = if keys.model.kind
        == MethodKind::Loewner
    {
        let (Some(name), true) =
            (given.response.as_ref().xor(given.file.as_ref()), matrices.iter().all(|own| own.is_none()))
        else {
            refuse!("system" => "a Loewner model takes one file of frequency data, as `response`, and no matrices")
        };
        let samples = samples::read(inputs, name).at(if given.file.is_some() {
            "system.file"
        } else {
            "system.response"
        })?;
        clock = Instant::now();
        methods::of_samples(&keys.model, samples, context, &mut warnings)?
    } else if given.response.is_some() {
        refuse!("model.kind" => "frequency data need kind = \"loewner\"; the other methods take matrices");
    } else {
        let system = matrices::read(given, inputs, &mut warnings)?.with_interrupt(context.interrupt());
        let (outputs, count) = system.d().shape();
        context
            .tell(Event::Note(&format!("{} states; inputs: {count}, outputs: {outputs}", system.order())))?;
        clock = Instant::now();
        methods::of_system(&keys.model, &system, context, &mut warnings)?
    };
    let error = match original {
        Original::System { hinf_error, .. } => hinf_error,
        Original::Samples { error, .. } => error,
    };
    if error > POOR {
        warnings.push(format!(
            "the order is low: at its worst frequency the model is off by {:.0}% of the peak gain",
            100.0 * error
        ));
    }

    let prediction =
        keys.predict.as_ref().map(|own| drive(&model, own, inputs, "predict.", context.outlet()));
    let prediction = prediction.transpose().at("predict")?;
    let full_outputs = match (&original, &prediction) {
        (Original::System { balancing, .. }, Some(driven))
            if driven.is_cheap_for(balancing.minimal_order()) =>
        {
            Some(balancing.truncate(balancing.minimal_order())?.simulate(driven.times(), driven.inputs())?)
        }
        _ => None,
    };
    let seconds = [first_seconds, model_seconds, clock.elapsed().as_secs_f64()];
    let outlet = context.outlet();
    Ok(SystemReduction {
        name,
        keys,
        original,
        seconds,
        read,
        full_outputs,
        outlet,
        model,
        prediction,
        warnings,
    })
}
