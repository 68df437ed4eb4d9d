//! The `[identification]` table: a noise level in place of a prior.

use invero_adjoint::Evaluation;
use invero_optim::{Fit, Irgnm, Linearization, Objective, Progress, Report, Termination};
use invero_rom::{ReducedParameter, ReducedTrustRegion};
use invero_solvers::Vector;

use super::outcome::last_iterate;
use super::recorder::Recorder;
use super::regularization::noise_level;
use crate::build::{Job, Setup};
use crate::error::{Blame, Error, Result, positive, refuse};
use crate::schema::{IdentificationKeys, IdentificationMethod, ModelKind};

/// The lower bound of a coefficient, unless one is given, as a fraction of the least value of the start.
const DEFAULT_BOUND: f64 = 1e-3;

pub struct Plan {
    method: IdentificationMethod,
    irgnm: Irgnm,
}

pub struct Identified {
    pub point: Evaluation,
    pub report: Report,
    pub settings: Irgnm,
    /// What the method has counted, by the names that the summary gives them.
    pub counts: Vec<(&'static str, usize)>,
}

impl Identified {
    pub fn is_converged(&self) -> bool {
        self.report.termination == Termination::Discrepancy
    }

    pub fn discrepancy(&self) -> f64 {
        self.point.discrepancy()
    }

    /// The nodes at which `m` is at its lower bound.
    pub fn on_bound(&self) -> usize {
        let is_held = |&&entry: &&f64| {
            self.settings.lower_bound.is_some_and(|bound| entry <= bound + 1e-6 * bound.abs())
        };
        self.point.parameter().iter().filter(is_held).count()
    }
}

impl Plan {
    pub fn new(job: &Job<'_>, keys: &IdentificationKeys, setup: &Setup) -> Result<Self> {
        let case = job.keys;
        let least = setup.start().min();
        let is_coefficient =
            [ModelKind::ReactionCoefficient, ModelKind::DiffusionCoefficient].contains(&case.model.kind);
        let mut irgnm = Irgnm::new(noise_level(job, setup, "identification", keys.noise_level)?);
        irgnm.lower_bound = keys.lower_bound.or(is_coefficient.then_some(DEFAULT_BOUND * least.max(0.0)));
        irgnm.tau = keys.tau.unwrap_or(irgnm.tau);
        irgnm.alpha = keys.alpha.map(|alpha| positive("identification.alpha", alpha)).transpose()?;
        irgnm.max_iterations = keys.max_iterations.unwrap_or(irgnm.max_iterations);
        if !(irgnm.tau > 1.0 && irgnm.tau.is_finite()) {
            return Err(Error::out_of_range("identification.tau", irgnm.tau, "above 1"));
        }
        if case.model.kind == ModelKind::DiffusionCoefficient {
            positive("identification.start", least)?;
            positive("identification.lower_bound", irgnm.lower_bound.unwrap_or(0.0))?;
        }
        if let Some(bound) = irgnm.lower_bound.filter(|&bound| !(bound <= least)) {
            return Err(Error::out_of_range(
                "identification.lower_bound",
                bound,
                format_args!("at most {least}, to which the start falls"),
            ));
        }
        if keys.method == IdentificationMethod::ParameterState {
            if case.time.is_some() || case.model.parameter_degree > 1 {
                refuse!("identification.method" => "the state can be reduced only in a steady case whose parameter has degree 0 or 1");
            } else if case.experiments.is_some()
                || case.is_survey()
                || setup.geometry.parameter_map().is_some()
            {
                refuse!("identification.method" => "the state can be reduced only in one experiment, with m on all of its own mesh");
            } else if case.has_own_names()
                || !setup.geometry.levels.is_empty()
                || !case.mesh.periodic.is_empty()
            {
                refuse!("identification.method" => "the state can be reduced only in a case with u and m alone, Dirichlet values and no periodic sides");
            } else if case.solver.kind.is_divided() {
                refuse!("identification.method" => "the state cannot be reduced with MUMPS or hypre");
            }
        }
        Ok(Self { method: keys.method, irgnm })
    }

    /// `spent` iterations of an earlier run count towards the limit.
    pub fn estimate(
        &self,
        setup: &Setup,
        start: &Vector,
        spent: usize,
        recorder: &mut Recorder<'_>,
    ) -> Result<Identified> {
        let problem = setup.problem();
        let mut irgnm = self.irgnm;
        irgnm.max_iterations = irgnm.max_iterations.saturating_sub(spent);
        let observer = &mut |at: &Progress, parameter: &Vector| recorder.record(at, parameter);
        let solves = || ("full_solves", problem.forward().counts().solves());
        let mut counts = Vec::new();
        let outcome = match self.method {
            IdentificationMethod::Full => irgnm.solve_observed(problem, start, observer).map(|found| {
                counts = vec![solves()];
                (found.point.parameter().clone(), found.report)
            }),
            IdentificationMethod::Parameter => {
                ReducedParameter::new(irgnm).solve_observed(problem, start, observer).map(|found| {
                    counts = vec![solves(), ("parameter_basis", found.parameter_basis)];
                    (found.parameter, found.report)
                })
            }
            IdentificationMethod::ParameterState => {
                let group = &setup.model.equations.groups[0];
                let pde = &group.pde;
                let observation = &group.observation(&setup.geometry, &setup.model.observed.probes[0])?;
                ReducedTrustRegion::new(irgnm).solve_observed(problem, pde, observation, start, observer).map(
                    |found| {
                        let (parameters, states) = found.model.dimensions();
                        counts = vec![
                            ("full_solves", found.full_solves),
                            ("estimator_solves", found.estimator_solves),
                            ("parameter_basis", parameters),
                            ("state_basis", states),
                        ];
                        (found.identified.parameter, found.identified.report)
                    },
                )
            }
        };
        let (parameter, report) = outcome.or_else(last_iterate).map_err(|error| {
            // Only the method can tell whether the model suits it.
            let is_unsuited = matches!(error.cause().of_solver(), Some(invero_solvers::Error::Invalid(_)));
            if is_unsuited { error.at("identification.method") } else { error }
        })?;
        Ok(Identified {
            point: problem.evaluate(&parameter, None).at("identification")?,
            report: recorder.finish(report),
            settings: self.irgnm,
            counts,
        })
    }
}
