//! The limited-memory BFGS approximation of an inverse Hessian.

use std::collections::VecDeque;

use invero_solvers::simd::{axpy, dot};
use invero_solvers::{Result, Vector};

/// Steps with the changes of gradient that they caused, oldest first.
pub(crate) struct QuasiNewton {
    pairs: VecDeque<(Vector, Vector, f64)>,
    capacity: usize,
}

impl QuasiNewton {
    pub fn new(capacity: usize) -> Self {
        Self { pairs: VecDeque::new(), capacity }
    }

    /// Makes the approximation take `change` to `step`, unless that would spoil its positivity.
    pub fn update(&mut self, step: Vector, change: Vector) {
        let curvature = dot(step.as_slice(), change.as_slice());
        if curvature > 0.0 && curvature.recip().is_finite() {
            self.pairs.push_back((step, change, curvature));
        }
        if self.pairs.len() > self.capacity {
            self.pairs.pop_front();
        }
    }

    /// Applies the approximation that is built on `initial`, by the two-loop recursion.
    pub fn apply(
        &self,
        mut gradient: Vector,
        initial: impl FnOnce(Vector) -> Result<Vector>,
    ) -> Result<Vector> {
        let mut shares = Vec::with_capacity(self.pairs.len());
        for (step, change, curvature) in self.pairs.iter().rev() {
            shares.push(dot(step.as_slice(), gradient.as_slice()) / curvature);
            axpy(-shares[shares.len() - 1], change.as_slice(), gradient.as_mut_slice());
        }
        let mut direction = initial(gradient)?;
        for ((step, change, curvature), share) in self.pairs.iter().zip(shares.iter().rev()) {
            let excess = share - dot(change.as_slice(), direction.as_slice()) / curvature;
            axpy(excess, step.as_slice(), direction.as_mut_slice());
        }
        Ok(direction)
    }
}
