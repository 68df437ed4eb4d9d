//! What a run has found.

use std::fmt;
use std::sync::Arc;

use invero_adjoint::Problem;
use invero_bayes::Prediction;
use invero_bayes::mcmc::Chains;
use invero_io::saved::Posterior;
use invero_mesh::Position;
use invero_optim::Linearization;
use invero_solvers::{Block, Vector};

use crate::analysis::estimate::Estimate;
use crate::analysis::further::Further;
use crate::analysis::posterior::{Information, Spread};
use crate::analysis::timing::Seconds;
use crate::build::Setup;
use crate::error::{Cause, Error};
use crate::folder::{Folder, Outlet};
use crate::schema::Keys;

/// The results of a run, in memory. Printing them gives the lines that the command prints.
pub struct Inference {
    pub(crate) name: String,
    pub(crate) keys: Arc<Keys>,
    pub(crate) setup: Setup,
    pub(crate) estimate: Estimate,
    /// The model's readings at the estimate, with its mean error if that is known.
    pub(crate) fitted: Vector,
    /// That of a field with a prior.
    pub(crate) spread: Option<Spread>,
    /// That of a posterior.
    pub(crate) information: Option<Information>,
    pub(crate) further: Further,
    pub(crate) warnings: Vec<String>,
    pub(crate) seconds: Seconds,
    pub(crate) work: Work,
    pub(crate) threads: usize,
    pub(crate) outlet: Outlet,
    pub(crate) checkpoints: Option<Folder>,
}

/// The solves up to the posterior.
#[derive(Default)]
pub(crate) struct Work {
    pub solves: usize,
    /// Those of a coarse model, besides.
    pub coarse_solves: usize,
    pub factorizations: usize,
    pub time_steps: usize,
    pub linear_iterations: usize,
}

impl Work {
    /// Counts what has been done with one set-up.
    pub fn add(&mut self, setup: &Setup) {
        let counts = setup.problem().forward().counts();
        self.solves += counts.solves();
        self.factorizations += counts.factorizations;
        self.time_steps += counts.steps;
        self.linear_iterations += setup.model.equations.solver.iterations();
    }
}

/// An entry of `[unknowns]`, as estimated.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct EstimatedConstant {
    /// Its name.
    pub name: String,
    /// Its value at the MAP point.
    pub value: f64,
    /// Its standard error; with a logarithm, `value · log_std`. It is infinite if the data do not determine it.
    pub std: f64,
    /// The standard error of its natural logarithm, if that is what is estimated.
    pub log_std: Option<f64>,
    /// Its unit, if the case gives one.
    pub unit: Option<String>,
}

impl Inference {
    /// The problem that was solved, at the resolution that the run ended with.
    pub fn setup(&self) -> &Setup {
        &self.setup
    }

    /// The cost that the estimate minimizes, with any sigma and scales as the run has estimated them. It has no weight of a
    /// `[regularization]`.
    pub fn problem(&self) -> &Problem {
        self.estimate.point().problem()
    }

    /// The estimate of the whole parameter, as [`Setup`] orders it.
    pub fn parameter(&self) -> &Vector {
        self.estimate.point().parameter()
    }

    /// The estimate of the field at the nodes of its space, if the case has one. Several follow one another, as
    /// [`Setup::fields`] says.
    pub fn field(&self) -> Option<&[f64]> {
        self.setup.fields().last().map(|last| &self.parameter().as_slice()[..last.range.end])
    }

    /// The posterior standard deviation of the field at those nodes, if it has a prior.
    pub fn field_std(&self) -> Option<&[f64]> {
        self.spread.as_ref().map(|spread| spread.deviation.as_slice())
    }

    /// The unknowns, in the order of the case.
    pub fn unknowns(&self) -> Vec<EstimatedConstant> {
        let Some(marginal) = self.estimate.bayesian().and_then(|found| found.approximation.marginal.as_ref())
        else {
            return Vec::new();
        };
        let deviations = marginal.deviations();
        let entries = self.setup.entries(self.parameter());
        let estimates = self.setup.unknowns().iter().enumerate().map(|(k, unknown)| {
            let value = unknown.value(entries[k]);
            EstimatedConstant {
                name: unknown.name.clone(),
                value,
                std: if unknown.is_log { value * deviations[k] } else { deviations[k] },
                log_std: unknown.is_log.then_some(deviations[k]),
                unit: unknown.unit.clone(),
            }
        });
        estimates.collect()
    }

    /// The correlations of the unknowns, or of their logarithms where those are estimated.
    pub fn correlations(&self) -> Block {
        let marginal = self.estimate.bayesian().and_then(|found| found.approximation.marginal.as_ref());
        marginal.map_or_else(Block::default, |marginal| marginal.correlations())
    }

    /// The standard deviation of the noise, if it was estimated from the residuals.
    pub fn estimated_sigma(&self) -> Option<f64> {
        self.estimate.bayesian()?.sigma
    }

    /// The model's value for each reading. With `[model_error]` that includes the mean error.
    pub fn fitted(&self) -> &Vector {
        &self.fitted
    }

    /// The state at the nodes of its space; in a time-dependent case, at the end. Of several experiments it is that of
    /// the first that has readings, and of a survey that of its first reading. [`Setup::states`] has its parts.
    pub fn state(&self) -> &Vector {
        self.estimate.point().solution().state(self.setup.model.shown_state)
    }

    /// The Laplace approximation, unless the case has a regularization in place of a prior.
    pub fn posterior(&self) -> Option<&Posterior> {
        Some(&self.estimate.bayesian()?.approximation.posterior)
    }

    /// Each predicted quantity with its name.
    pub fn predictions(&self) -> &[(String, Prediction)] {
        &self.further.predictions
    }

    /// The sensors that `[placement]` has chosen, the most useful first.
    pub fn placed_sensors(&self) -> &[Position] {
        self.further.placement.as_ref().map_or(&[], |placed| &placed.positions)
    }

    /// The chains of `[mcmc]`, and the name of each of their traces.
    pub fn chains(&self) -> Option<(&Chains, &[String])> {
        self.further.mcmc.as_ref().map(|sampled| (&sampled.chains, sampled.names.as_slice()))
    }

    /// What to know before trusting the results.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The time of the run, without that for reading and writing files.
    pub fn seconds(&self) -> f64 {
        self.seconds.total()
    }
}

impl fmt::Debug for Inference {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Inference")
            .field("name", &self.name)
            .field("warnings", &self.warnings)
            .finish_non_exhaustive()
    }
}

/// A run that gave no results, or none to be trusted.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum RunError<T = Inference> {
    /// The case is at fault, or a solve failed.
    #[error(transparent)]
    Failed(#[from] Error),
    /// The minimization fell short, or the chains did not mix.
    #[error("{reason}")]
    #[non_exhaustive]
    NotConverged {
        /// What is wanting.
        reason: String,
        /// The results of the last iterate. They can be written, and say that they have not converged.
        last: Box<T>,
    },
}

impl<T> From<RunError<T>> for Error {
    fn from(error: RunError<T>) -> Self {
        match error {
            RunError::Failed(error) => error,
            RunError::NotConverged { reason, .. } => Cause::NotConverged(reason).into(),
        }
    }
}
