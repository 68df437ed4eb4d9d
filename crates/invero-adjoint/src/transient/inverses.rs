//! The inverse matrices that steps share.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use invero_solvers::{Inverse, Lazy, LinearSolver, Result, SparseMatrix};

use super::timeline::Timeline;

pub(super) type LazyInverse = Lazy<Arc<dyn Inverse>>;

/// The inverse matrices that steps share. Stages with equal coefficients use that of the first of them.
pub(super) struct Inverses {
    /// By length of step, then stage.
    pub kept: Vec<LazyInverse>,
    /// By stage: the last one made that the budget does not keep, with the index of its length.
    pub latest: Vec<Mutex<Option<Latest>>>,
}

pub(super) type Latest = (usize, Arc<dyn Inverse>);

impl Inverses {
    pub fn new(timeline: &Timeline) -> Self {
        let stages = timeline.scheme.stages().len();
        Self {
            kept: vec![Lazy::default(); timeline.lengths().len() * stages],
            latest: (0..stages).map(|_| Mutex::default()).collect(),
        }
    }
}

/// A solver that remembers its last inverse, for the next stage of a nonlinear step.
pub(super) struct Remembering<'a> {
    pub solver: &'a dyn LinearSolver,
    pub last: Mutex<Option<Arc<dyn Inverse>>>,
}

impl Remembering<'_> {
    pub fn last(&self) -> MutexGuard<'_, Option<Arc<dyn Inverse>>> {
        self.last.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl LinearSolver for Remembering<'_> {
    fn prepare(&self, matrix: &SparseMatrix) -> Result<Arc<dyn Inverse>> {
        // The old one is let go first, so that two factors are never held at once.
        *self.last() = None;
        self.solver.prepare(matrix).inspect(|inverse| *self.last() = Some(inverse.clone()))
    }
}
