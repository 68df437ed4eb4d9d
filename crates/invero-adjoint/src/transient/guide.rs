//! What the nonlinear solves of a step may start from, besides the state before it.

use std::sync::Arc;

use invero_solvers::{Inverse, Vector};

/// By stage, a guess of how its value differs from the one before, and an inverse of a matrix like its own.
#[derive(Default)]
pub(super) struct Guide {
    pub changes: Vec<Vector>,
    pub inverses: Vec<Option<Arc<dyn Inverse>>>,
}

/// How each of a step's `values` differs from the one before.
pub(super) fn changes(values: &[Arc<Vector>]) -> Vec<Vector> {
    values.windows(2).map(|pair| &*pair[1] - &*pair[0]).collect()
}

/// Guides each step by those before it.
#[derive(Default)]
pub(super) struct Trend {
    pub guide: Guide,
    /// The changes in the last step.
    last: Vec<Vector>,
}

impl Trend {
    /// Extrapolates linearly from the `values` of a step, and from those of the one before if that is known.
    pub fn follow(&mut self, values: &[Arc<Vector>]) {
        let before = std::mem::replace(&mut self.last, changes(values));
        let next =
            |(i, last): (usize, &Vector)| before.get(i).map_or_else(|| last.clone(), |own| last * 2.0 - own);
        self.guide.changes = self.last.iter().enumerate().map(next).collect();
    }
}
