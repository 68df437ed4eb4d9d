//! A parametric model of a case, and its predictions.

use std::fmt;
use std::sync::Arc;
use std::time::Instant;

use invero_adjoint::{Forward, Problem};
use invero_formula::nearest;
use invero_optim::Bounds;
use invero_rom::{FullModel, Surrogate};
use invero_solvers::{Block, Vector};

use crate::build::{Job, Setup, Truth, prepare};
use crate::context::Context;
use crate::error::{Error, Result, refuse};
use crate::folder::Outlet;
use crate::inputs::Inputs;
use crate::schema::{Keys, Source};
use crate::study::{Simulation, record_reduced};

/// The reduced model of a case with `[ranges]`.
///
/// Its parameter has an entry for each of those constants, in their order. One that is trained in its logarithm stands there
/// as its natural logarithm.
pub struct ParametricModel {
    pub(crate) source: Source,
    pub(crate) inputs: Inputs,
    pub(crate) keys: Arc<Keys>,
    pub(crate) setup: Arc<Setup>,
    pub(crate) surrogate: Arc<Surrogate>,
    pub(crate) outlet: Outlet,
    /// Where the files of a saved model are, for as long as it lives.
    pub(super) _unpacked: Option<tempfile::TempDir>,
}

/// The solution of a [`ParametricModel`].
#[derive(Debug)]
pub struct ParametricPrediction {
    pub(crate) simulation: Simulation,
    estimate: f64,
}

impl ParametricPrediction {
    /// It as the simulation that it stands for, with the spaces of its states and its table of readings.
    pub fn simulation(&self) -> &Simulation {
        &self.simulation
    }

    /// The estimate of its relative error, as [`Surrogate`] defines that.
    pub fn error_estimate(&self) -> f64 {
        self.estimate
    }

    /// The value of each row of the case's table of readings, if it has one.
    pub fn readings(&self) -> &[f64] {
        self.simulation.readings()
    }

    /// The states of an experiment, as [`Simulation::snapshots`] has them.
    pub fn states(&self, experiment: usize) -> Option<&Block> {
        self.simulation.snapshots(experiment)
    }

    /// What to know before trusting it.
    pub fn warnings(&self) -> &[String] {
        self.simulation.warnings()
    }
}

/// The equations of a case, and how they are solved.
pub(super) fn full_model(setup: &Setup) -> Result<FullModel> {
    setup
        .model
        .full_model(&setup.geometry)
        .map_err(|error| error.at("ranges").with_advice("reduce each by itself"))
}

pub(super) fn in_words(setup: &Setup, parameter: &Vector) -> String {
    let each = setup
        .unknowns()
        .iter()
        .zip(parameter)
        .map(|(own, &entry)| format!("{} = {:.4e}", own.name, own.value(entry)));
    each.collect::<Vec<_>>().join(", ")
}

impl ParametricModel {
    /// The names of the constants.
    pub fn names(&self) -> Vec<&str> {
        self.setup.unknown_names()
    }

    /// The reduced equations and their basis.
    pub fn surrogate(&self) -> &Surrogate {
        &self.surrogate
    }

    /// The trained ranges, as bounds of the parameter.
    pub fn bounds(&self) -> Result<Bounds> {
        let [lower, upper] = self.surrogate.range();
        Ok(Bounds::new(lower.clone(), upper.clone())?)
    }

    /// The parameter at which the named constants have these `values`. The others are as the case has them.
    ///
    /// # Errors
    /// If there is no such constant, or a value is outside its trained range. The error's key is the constant's name.
    pub fn parameter(&self, values: &[(&str, f64)]) -> Result<Vector> {
        let mut parameter = self.setup.start().clone();
        for (k, &(name, value)) in values.iter().enumerate() {
            let Some((place, _, range)) = self.keys.ranges.get_full(name) else {
                let error = Error::invalid(format_args!(
                    "the model has no constant {name}; it has {}",
                    self.names().join(", ")
                ));
                let guess = nearest(name, self.names());
                return Err(guess
                    .into_iter()
                    .fold(error, |error, guess| error.with_advice(format_args!("did you mean `{guess}`?"))));
            };
            let [lower, upper] = range.ends();
            if values[..k].iter().any(|earlier| earlier.0 == name) {
                refuse!(name => "it is given twice");
            } else if !(lower..=upper).contains(&value) {
                return Err(Error::out_of_range(
                    name,
                    value,
                    format_args!("within the trained range, from {lower} to {upper}"),
                ));
            }
            parameter[place] = if self.setup.unknowns()[place].is_log { value.ln() } else { value };
        }
        Ok(parameter)
    }

    /// The map from the parameter to the readings of `setup`, through the reduced equations.
    fn forward(&self, keys: &Keys, setup: &Setup, context: &Context) -> Result<Arc<dyn Forward>> {
        let job = Job { keys, inputs: &self.inputs, context };
        setup.model.reduced_forward(&job, &setup.geometry, &self.surrogate)
    }

    /// The case's inverse problem with the reduced model as its forward map, for any minimizer or sampler. It has exact
    /// derivatives. Outside the [bounds](Self::bounds) its solves fail numerically, which rejects a step or a proposal.
    ///
    /// # Errors
    /// If the case has no readings with values.
    pub fn problem(&self, context: &Context) -> Result<Problem> {
        context.install(|| {
            let (keys, inputs) = prepare(self.source.parametric_keys(false)?.0, &self.inputs)?;
            let setup =
                Setup::new(&Job { keys: &keys, inputs: &inputs, context }, self.setup.geometry.resolution)?;
            setup.problem_through(&keys, self.forward(&keys, &setup, context)?)
        })
    }

    /// Solves the reduced model where the named constants have these `values`, as for [`Self::parameter`].
    pub fn predict(&self, values: &[(&str, f64)], context: &Context) -> Result<ParametricPrediction> {
        context.install(|| {
            let clock = Instant::now();
            let parameter = self.parameter(values)?;
            let predicted = self.surrogate.predict(&parameter)?;
            let readings =
                self.forward(&self.keys, &self.setup, context)?.solve(&parameter, None)?.readings().clone();
            let record =
                record_reduced(&self.keys, &self.setup, self.surrogate.basis(), &predicted.coordinates)?;
            let tolerance = self.keys.parametric.and_then(|own| own.tolerance).unwrap_or(1e-3);
            let estimate = predicted.estimate;
            let doubt = (estimate > 3.0 * tolerance).then(|| {
                format!("the error is estimated at {estimate:.1e}, well above the tolerance of {tolerance:e}")
            });
            let simulation = Simulation {
                name: self.source.name(),
                keys: self.keys.clone(),
                inputs: self.inputs.clone(),
                setup: self.setup.clone(),
                truth: Truth::of_constants(&parameter),
                parameter,
                exact: readings.clone(),
                readings,
                record,
                warnings: doubt.into_iter().collect(),
                seconds: clock.elapsed().as_secs_f64(),
                outlet: context.outlet(),
            };
            Ok(ParametricPrediction { simulation, estimate })
        })
    }
}

impl fmt::Debug for ParametricModel {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("ParametricModel").field("names", &self.names()).finish_non_exhaustive()
    }
}
