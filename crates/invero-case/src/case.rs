//! A case, and what can be done with it.

use std::path::Path;

use crate::build::{Job, Resolution, Setup, prepare};
use crate::context::Context;
use crate::error::{Cause, Result, refuse};
use crate::flow::{self, Flow};
use crate::inputs::{Data, Inputs};
use crate::linear::{self, SystemReduction};
use crate::parametric::{self, ParametricReduction};
use crate::reduction::{self, Reduction};
use crate::schema::Source;
use crate::study::{self, Checked, Inference, RunError, Simulation};

const MOST_BYTES: u64 = 1 << 20;

/// The text of a case, with the keys that have been replaced and the data that have been attached since.
///
/// Reading checks only that the text is TOML. Its keys and files are checked by what is done with it.
#[derive(Clone)]
pub struct Case {
    source: Source,
    inputs: Inputs,
}

impl Case {
    /// Reads a case file of up to 1 MiB. The paths in it are relative to its folder.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        if path.is_dir() {
            refuse!(
                "{} is a folder; name the case file in it, such as {}",
                path.display(),
                path.join("case.toml").display()
            );
        }
        let source = Source::parse(&invero_io::read_text(path, MOST_BYTES)?, Some(path))?;
        Ok(Self { source, inputs: Inputs::in_folder(path.parent().unwrap_or(Path::new(""))) })
    }

    /// The case with this text. The paths in it are relative to the working directory.
    pub fn parse(text: &str) -> Result<Self> {
        Ok(Self { source: Source::parse(text, None)?, inputs: Inputs::default() })
    }

    /// Replaces a dotted key, such as `mesh.refine`, by a TOML value. What is not valid TOML is taken as a string.
    pub fn set(&mut self, key: &str, value: &str) -> Result<()> {
        self.source.set(key, value)
    }

    /// Has a mesh, a table or an array in memory stand for the file that the case calls `name`.
    pub fn attach(&mut self, name: impl AsRef<Path>, data: impl Into<Data>) {
        self.inputs.attach(name.as_ref(), data.into());
    }

    /// Whether one of its keys has this `name` for its value. Data that are attached under any other name are never read.
    pub fn mentions(&self, name: impl AsRef<Path>) -> bool {
        self.source.strings().into_iter().any(|own| Path::new(own) == name.as_ref())
    }

    /// Whether it has snapshots, and so is for [`Case::reduce`] and not for [`Case::run`].
    pub fn is_reduction(&self) -> bool {
        self.source.is_reduction()
    }

    /// Whether it has a linear `[system]`, and so is for [`Case::reduce_system`].
    pub fn has_system(&self) -> bool {
        self.source.has_system()
    }

    /// Whether it gives `[ranges]` of its constants, for [`Case::reduce_parametric`]. It can still be run and simulated.
    pub fn has_ranges(&self) -> bool {
        self.source.has_ranges()
    }

    /// Whether its model is a conservation law, and so is for [`Case::track`].
    pub fn has_shocks(&self) -> bool {
        self.source.has_shocks()
    }

    /// Whether its solver is MUMPS or hypre, which need MPI and one thread on each rank.
    pub fn needs_mpi(&self) -> bool {
        self.source.simulation_keys().is_ok_and(|keys| keys.solver.kind.is_divided())
    }

    /// Does `work` on the context's threads, and gives an error the span of its key.
    fn attempt<T: Send>(&self, context: &Context, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
        let outcome = context.install(work).map_err(|error| self.source.locate(error));
        // Some steps go on after a failed solve, and what they then give is not to be used.
        context.interrupt().check().map_err(|_| Cause::Stopped)?;
        outcome
    }

    /// The same for `work` on the case's keys and files.
    fn with_job<T: Send>(
        &self,
        context: &Context,
        work: impl FnOnce(&Job<'_>) -> Result<T> + Send,
    ) -> Result<T> {
        self.attempt(context, || {
            let (keys, inputs) = prepare(self.source.keys()?, &self.inputs)?;
            work(&Job { keys: &keys, inputs: &inputs, context })
        })
    }

    /// Builds the problem, and solves nothing.
    pub fn build(&self, context: &Context) -> Result<Setup> {
        self.with_job(context, |job| {
            Ok(Setup::new(job, Resolution::default())?.with_model_error(job)?.with_warnings(job.keys))
        })
    }

    /// Checks every key and file, and runs a Taylor test of the derivatives. A reduction is carried out.
    pub fn check(&self, context: &Context) -> Result<Checked> {
        if self.has_shocks() {
            let prepared =
                self.attempt(context, || flow::prepare(&self.source.flow_keys()?, &self.inputs))?;
            return Ok(Checked { derivatives: None, warnings: prepared.warnings() });
        } else if self.is_reduction() {
            return Ok(Checked { derivatives: None, warnings: self.reduce(context)?.warnings().to_vec() });
        } else if self.has_system() {
            return Ok(Checked {
                derivatives: None,
                warnings: self.reduce_system(context)?.warnings().to_vec(),
            });
        } else if self.has_ranges() {
            self.attempt(context, || parametric::check(&self.source, &self.inputs))?;
            if !self.source.is_inverse_problem() {
                return Ok(Checked {
                    derivatives: None,
                    warnings: self.simulate(context)?.warnings().to_vec(),
                });
            }
        }
        self.with_job(context, study::check)
    }

    /// Estimates the field and the unknowns, with their uncertainty and whatever further analyses the case asks for.
    ///
    /// # Errors
    /// [`RunError::NotConverged`] has the results of the last iterate.
    pub fn run(&self, context: &Context) -> Result<Inference, RunError> {
        let run = || {
            let (keys, inputs) = prepare(self.source.keys()?, &self.inputs)?;
            study::run(keys, &inputs, context, self.source.name())
        };
        self.attempt(context, run)?.judged()
    }

    /// Solves the model forward, with the fields and the unknowns of `[truth]`. What that does not give is at its prior's
    /// mean or its guess. The readings are those of the case's table, if it has one, whose values are not needed.
    pub fn simulate(&self, context: &Context) -> Result<Simulation> {
        self.attempt(context, || {
            let (keys, inputs) = prepare(self.source.simulation_keys()?, &self.inputs)?;
            study::simulate(keys, &inputs, context, self.source.name())
        })
    }

    /// Solves a conservation law in space-time, on a mesh that moves to follow its shocks.
    ///
    /// # Errors
    /// [`RunError::NotConverged`] has the last iterate, if the optimality conditions are not met.
    pub fn track(&self, context: &Context) -> Result<Flow, RunError<Flow>> {
        let track = || flow::track(self.source.flow_keys()?, &self.inputs, context, self.source.name());
        let flow = self.attempt(context, track)?;
        match flow.shortfall.clone() {
            Some(reason) => Err(RunError::NotConverged { reason, last: Box::new(flow) }),
            None => Ok(flow),
        }
    }

    /// Has a table, or for a resistivity model a survey, take the place of the case's readings, whether it has any or not.
    pub fn observe_at(&mut self, table: impl Into<Data>) -> Result<()> {
        let table = table.into();
        let name = if let Data::File(path) = &table {
            path.to_string_lossy().into_owned()
        } else {
            "readings".into()
        };
        self.source.set("observations.file", &toml::Value::from(name.as_str()).to_string())?;
        self.attach(name, table);
        Ok(())
    }

    /// Builds a basis from the snapshots, and the model and the prediction that the case asks for.
    pub fn reduce(&self, context: &Context) -> Result<Reduction> {
        self.attempt(context, || {
            reduction::reduce(self.source.reduction_keys()?, &self.inputs, context, self.source.name())
        })
    }

    /// Reduces the linear system of `[system]`, or fits one to its frequency response.
    pub fn reduce_system(&self, context: &Context) -> Result<SystemReduction> {
        self.attempt(context, || {
            linear::reduce(self.source.linear_keys()?, &self.inputs, context, self.source.name())
        })
    }

    /// Trains a reduced model over the `[ranges]` of its constants, and checks it at parameters that it has not seen.
    pub fn reduce_parametric(&self, context: &Context) -> Result<ParametricReduction> {
        self.attempt(context, || parametric::reduce(&self.source, &self.inputs, context))
    }
}

impl std::fmt::Debug for Case {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("Case").field("name", &self.source.name()).finish_non_exhaustive()
    }
}
