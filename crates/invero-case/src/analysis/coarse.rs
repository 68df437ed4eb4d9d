//! The model with elements of one degree less, as a cheap stand-in for the case's own.

use std::sync::Arc;

use invero_adjoint::{Forward, Problem};
use invero_optim::Objective;

use crate::build::{Job, Model, Setup};
use crate::schema::{Method, ObservationKind};

/// Below this many state unknowns, no coarse model is looked for.
const FEWEST_UNKNOWNS: usize = 2000;

/// A limit on the iterations below this is meant to cut the search short, and a coarse model would go past it.
const FEWEST_ITERATIONS: usize = 10;

/// That model, if the case has one and is large enough to gain by it.
pub fn model(job: &Job<'_>, setup: &Setup) -> Option<Arc<dyn Forward>> {
    let is_worth_trying = setup.model.size() >= FEWEST_UNKNOWNS
        && job.keys.system.states.iter().any(|state| state.degree > 1)
        && job.keys.observations.kind == ObservationKind::Points
        && job.keys.model_error.is_none()
        && setup.bounds().is_none();
    // Lower degrees may be unstable, as in a flow. The exact model then serves alone.
    Some(is_worth_trying.then(|| Model::rough(job, &setup.geometry))?.ok()?.forward)
}

/// The `problem` through that model, if Newton's method is to take its early steps on it.
pub fn for_early_steps(job: &Job<'_>, setup: &Setup, problem: &Problem) -> Option<Problem> {
    let keys = job.keys;
    let is_suited = keys.map.method == Some(Method::NewtonCg)
        && keys.map.max_iterations.is_none_or(|most| most >= FEWEST_ITERATIONS)
        && keys.system.states.iter().all(|state| state.degree > 1)
        && !keys.solver.kind.is_divided()
        && !problem.is_quadratic();
    problem.with_forward(is_suited.then(|| model(job, setup))??).ok()
}
