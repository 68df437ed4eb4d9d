//! The three ways to an estimate, behind one interface.

use invero_adjoint::Evaluation;
use invero_io::saved::Checkpoint;
use invero_optim::{Linearization, Objective};
use invero_solvers::Vector;

use super::bayesian::{self, Bayesian, Start};
use super::evidence;
use super::identification::{self, Identified};
use super::recorder::Recorder;
use super::regularization::{self, Regularized};
use super::timing::Seconds;
use crate::build::{Job, Setup};
use crate::error::{Blame, Result, refuse};
use crate::schema::Keys;

/// The method of a case, with its keys checked.
pub enum Method<'a> {
    Bayesian,
    Regularization(Box<regularization::Plan<'a>>),
    Identification(identification::Plan),
}

pub enum Estimate {
    Bayesian(Box<Bayesian>),
    Regularized(Regularized),
    Identified(Identified),
}

/// What an estimate starts from.
#[derive(Clone, Copy)]
pub enum Origin<'a> {
    /// The prior's mean and the guesses.
    Guess,
    Checkpoint(&'a Checkpoint),
    /// The estimate at a coarser resolution.
    Coarser(&'a Setup, &'a Estimate),
    /// The estimate under other scales, and the sigma to go on with if that is estimated.
    Retuned(&'a Estimate, Option<f64>),
}

impl Origin<'_> {
    /// Whether the estimate from here is only the first of those that the evidence needs.
    pub fn is_rough(self, keys: &Keys) -> bool {
        keys.evidence.is_some() && matches!(self, Self::Guess)
    }
}

impl Estimate {
    pub fn point(&self) -> &Evaluation {
        match self {
            Self::Bayesian(found) => &found.point,
            Self::Regularized(found) => &found.point,
            Self::Identified(found) => &found.point,
        }
    }

    pub fn is_converged(&self) -> bool {
        match self {
            Self::Bayesian(found) => found.shortfall.is_none(),
            Self::Regularized(found) => found.trials.is_some(),
            Self::Identified(found) => found.is_converged(),
        }
    }

    pub fn bayesian(&self) -> Option<&Bayesian> {
        if let Self::Bayesian(found) = self { Some(found) } else { None }
    }
}

impl<'a> Method<'a> {
    pub fn new(job: &Job<'a>, setup: &Setup) -> Result<Self> {
        Ok(match (&job.keys.regularization, &job.keys.identification) {
            (Some(keys), _) => Self::Regularization(Box::new(
                regularization::Plan::new(job, keys, setup).at("regularization")?,
            )),
            (_, Some(keys)) => {
                Self::Identification(identification::Plan::new(job, keys, setup).at("identification")?)
            }
            _ => {
                bayesian::check(job, setup).and(evidence::check(job.keys, setup)).map(|()| Self::Bayesian)?
            }
        })
    }

    /// Makes sure that a checkpoint is of this case.
    pub fn check_checkpoint(&self, job: &Job<'_>, setup: &Setup, checkpoint: &Checkpoint) -> Result<()> {
        let Checkpoint { parameter, history, weight, sigma, .. } = checkpoint;
        let mut fits = parameter.len() == setup.start().len()
            && weight.is_some() == matches!(self, Self::Regularization(_))
            && sigma.is_some() == setup.geometry.is_sigma_estimated();
        // Any change to the mesh, the model, the data or the prior shows in the cost. A search for a weight keeps no
        // history: its iterate is only a start, so any of the right size will do.
        if let Some(saved) = history.last().map(|at| at.cost).filter(|_| fits) {
            let problem = setup.problem_with(job.keys, *sigma, parameter)?;
            let point = problem.evaluate(parameter, None)?;
            let cost = if matches!(self, Self::Bayesian) { point.cost() } else { point.misfit() };
            fits = (cost - saved).abs() <= 1e-7 * saved + problem.resolution();
        }
        if !fits {
            refuse!("the checkpoint is of another case, or the case or its files have changed");
        }
        Ok(())
    }

    pub fn estimate(
        &self,
        job: &Job<'_>,
        setup: &Setup,
        origin: Origin<'_>,
        recorder: &mut Recorder<'_>,
        seconds: &mut Seconds,
    ) -> Result<Estimate> {
        let checkpoint = if let Origin::Checkpoint(checkpoint) = origin { Some(checkpoint) } else { None };
        let parameter: &Vector = checkpoint.map_or(setup.start(), |checkpoint| &checkpoint.parameter);
        let spent = checkpoint.map_or(0, |_| recorder.earlier_iterations());
        recorder.resolution = setup.geometry.resolution;
        recorder.tuning = setup.tuning;
        Ok(match self {
            Self::Regularization(plan) => {
                let reached = checkpoint.and_then(|checkpoint| Some((checkpoint.weight?, parameter)));
                Estimate::Regularized(bayesian::timed(recorder, seconds, |recorder| {
                    plan.estimate(setup, reached, recorder)
                })?)
            }
            Self::Identification(plan) => {
                Estimate::Identified(bayesian::timed(recorder, seconds, |recorder| {
                    plan.estimate(setup, parameter, spent, recorder)
                })?)
            }
            Self::Bayesian => {
                let is_rough = origin.is_rough(job.keys);
                let start = match origin {
                    Origin::Coarser(coarser, estimate) => Start {
                        parameter: setup.transfer(coarser, estimate.point().parameter()),
                        sigma: estimate.bayesian().and_then(|found| found.sigma),
                        // A boundary that was too near may have hidden the minimum.
                        is_near: job.keys.has_field()
                            || coarser.geometry.resolution.far == setup.geometry.resolution.far,
                        spent,
                        is_rough,
                    },
                    Origin::Retuned(estimate, sigma) => Start {
                        parameter: estimate.point().parameter().clone(),
                        sigma,
                        is_near: true,
                        spent,
                        is_rough,
                    },
                    _ => Start {
                        parameter: parameter.clone(),
                        sigma: checkpoint.map_or(setup.first_sigma(job.keys), |checkpoint| checkpoint.sigma),
                        is_near: checkpoint.is_some() && job.keys.has_field(),
                        spent,
                        is_rough,
                    },
                };
                Estimate::Bayesian(Box::new(bayesian::estimate(job, setup, start, recorder, seconds)?))
            }
        })
    }
}
