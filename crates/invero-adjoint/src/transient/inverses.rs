//! The inverse matrices that steps share.

use std::sync::{Arc, Mutex};

use invero_solvers::{Inverse, Lazy};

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
