//! A dense BFGS matrix, for the Hessian of a Lagrangian in a few design variables.

use invero_solvers::{Block, Vector};

/// A positive definite estimate of a Hessian that need not be so itself.
pub(crate) struct DampedBfgs {
    pub matrix: Block,
    is_learnt: bool,
}

impl DampedBfgs {
    /// It starts as `matrix`, whose scale the first update corrects.
    pub fn new(matrix: Block) -> Self {
        Self { matrix, is_learnt: false }
    }

    /// The BFGS update, with Powell's damping where the curvature is too small to keep the matrix positive.
    pub fn update(&mut self, step: &Vector, mut change: Vector) {
        if !self.is_learnt && step.dot(&change) > 0.0 {
            self.matrix *= step.dot(&change) / step.dot(&(&self.matrix * step));
        }
        let image = &self.matrix * step;
        let old = step.dot(&image);
        let new = step.dot(&change);
        if new < 0.2 * old {
            change = change.lerp(&image, 1.0 - 0.8 * old / (old - new));
        }
        if old.is_normal() {
            self.matrix.ger(-1.0 / old, &image, &image, 1.0);
            self.matrix.ger(1.0 / step.dot(&change), &change, &change, 1.0);
            self.is_learnt = true;
        }
    }
}
