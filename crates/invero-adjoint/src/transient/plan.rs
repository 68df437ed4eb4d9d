//! What all solves of a transient problem share, and the memory that they may take.

use std::sync::Arc;

use invero_solvers::StageTerm;

use super::inverses::Inverses;
use super::readings::Tap;
use super::timeline::Timeline;
use crate::local::{Model, Role, Scope};

/// What a time-dependent solution may hold for its backward sweeps.
///
/// The answers are the same under any budget. When not every step fits, steps are computed again from
/// binomial checkpoints. A Hessian action holds as much again while it runs, on each thread.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Budget {
    /// About this many bytes. What the states leave over keeps the steps' matrices and factors. The factors that
    /// a linear model shares among unequal steps may take as much again.
    Bytes(usize),
    /// This many states for each experiment, besides the step being worked on, and no matrices.
    States(usize),
}

impl Default for Budget {
    /// One gibibyte.
    fn default() -> Self {
        Self::Bytes(1 << 30)
    }
}

pub(super) struct Plan {
    pub model: Arc<Model>,
    pub timeline: Timeline,
    pub readings: usize,
    /// By experiment and step.
    pub taps: Arc<Vec<Vec<Vec<Tap>>>>,
    /// The nodes of the scheme's quadrature if a reading is an integral, and otherwise none.
    pub nodes: Vec<StageTerm>,
    pub budget: Budget,
    pub is_periodic: bool,
    /// Whether nonlinear steps start from what those before them have left.
    pub is_warm: bool,
    /// For each stage, the first whose matrix has the same coefficients.
    pub twins: Vec<usize>,
    /// The inverses that do not even depend on the parameter.
    pub inverses: Inverses,
}

impl Plan {
    /// The states that one experiment may store, if each takes `width` vectors.
    pub(super) fn slots(&self, width: usize) -> usize {
        match self.budget {
            Budget::States(states) => states,
            Budget::Bytes(bytes) => bytes / (self.taps.len() * width * self.state_bytes()),
        }
    }

    pub(super) fn state_bytes(&self) -> usize {
        size_of::<f64>() * self.model.state_share().max(1)
    }

    /// For how many lengths of step the factors are kept. The others' are made again for each run of steps.
    pub(super) fn lengths_to_keep(&self) -> usize {
        let Budget::Bytes(bytes) = self.budget else { return 1 };
        let distinct = (0..self.twins.len()).filter(|&i| self.twins[i] == i).count();
        (bytes / (distinct * self.model.largest_matrix().1).max(1)).max(1)
    }

    /// The steps whose matrices one experiment may keep, beside `states` stored states.
    pub(super) fn steps_to_keep(&self, states: usize) -> usize {
        let Budget::Bytes(bytes) = self.budget else { return 0 };
        let (matrix, factor) = self.model.largest_matrix();
        let are_shared = self.model.part(Role::Residual).solve_scope() > Scope::Point;
        if matrix == 0 && !are_shared {
            // Another map's factors have served all steps, so the size of its own is not known.
            return 0;
        }
        let factor = if are_shared { 0 } else { factor };
        let per_term = self.model.part(Role::Residual).point_matrices() * matrix + 3 * self.state_bytes();
        let per_step: usize =
            self.timeline.scheme.stages().iter().map(|stage| factor + stage.terms.len() * per_term).sum();
        (bytes / self.taps.len()).saturating_sub(states * self.state_bytes()) / per_step
    }
}
