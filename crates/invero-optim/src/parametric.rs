//! Objectives that depend on auxiliary inputs `θ` as well.

use invero_solvers::{Block, Result, Vector};

use crate::{Linearization, Objective};

/// A cost `J(m, θ)`. As a plain objective it holds `θ` at its nominal value.
pub trait Parametric: Objective<Point: Mixed> {
    /// Evaluates at `parameter` and `auxiliary`. A point `near` them may serve as a warm start.
    fn evaluate_at(
        &self,
        parameter: &Vector,
        auxiliary: &Vector,
        near: Option<&Self::Point>,
    ) -> Result<Self::Point>;

    /// The objective with `θ` held at `auxiliary`.
    fn held_at(&self, auxiliary: Vector) -> impl Objective<Point = Self::Point>
    where
        Self: Sized,
    {
        Held(self, auxiliary)
    }
}

/// A [`Parametric`] objective at one point, with the mixed second derivative `B = ∂²J/∂m∂θ`.
pub trait Mixed: Linearization {
    /// The auxiliary inputs.
    fn auxiliary(&self) -> &Vector;

    /// `B` applied to each column of `changes` to the auxiliary inputs: the change of the gradient.
    fn mixed(&self, changes: &Block) -> Result<Block>;

    /// `Bᵀ` applied to each column of `directions`.
    fn mixed_transposed(&self, directions: &Block) -> Result<Block>;
}

struct Held<'a, O>(&'a O, Vector);

impl<O: Parametric> Objective for Held<'_, O> {
    type Point = O::Point;

    fn evaluate(&self, parameter: &Vector, near: Option<&O::Point>) -> Result<O::Point> {
        self.0.evaluate_at(parameter, &self.1, near)
    }

    fn precondition(&self, gradients: &Block) -> Result<Block> {
        self.0.precondition(gradients)
    }

    fn resolution(&self) -> f64 {
        self.0.resolution()
    }

    fn is_quadratic(&self) -> bool {
        self.0.is_quadratic()
    }

    fn is_log_posterior(&self) -> bool {
        self.0.is_log_posterior()
    }
}
