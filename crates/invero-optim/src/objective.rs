//! What a minimizer needs to know.

use invero_solvers::{Block, BlockLayout, Mistake, Operator, Result, Vector};

/// Which second derivative to apply.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Hessian {
    /// The exact one.
    #[default]
    Full,
    /// The part that needs only first derivatives of the model, which is never indefinite.
    GaussNewton,
}

/// A cost to minimize.
pub trait Objective: Sync {
    /// The cost at one parameter, with all that its derivatives need.
    type Point: Linearization;

    /// Evaluates at `parameter`. A point `near` it may serve as a warm start.
    ///
    /// A [numerical](invero_solvers::Error::is_numerical) error makes a minimizer shorten its step.
    fn evaluate(&self, parameter: &Vector, near: Option<&Self::Point>) -> Result<Self::Point>;

    /// The Riesz map, which turns gradients into directions. It defines every norm, and it is the
    /// starting preconditioner. By default it is the identity.
    fn precondition(&self, gradients: &Block) -> Result<Block> {
        Ok(gradients.clone())
    }

    /// The change in cost that rounding hides even where the cost is zero.
    fn resolution(&self) -> f64 {
        0.0
    }

    /// Whether the cost is exactly quadratic, so that one accurate Newton step suffices.
    fn is_quadratic(&self) -> bool {
        false
    }

    /// Whether the cost is a negative log-posterior whose prior covariance is the Riesz map. It then has no units, and
    /// a minimizer can bound the distance to the minimum in posterior deviations. See [`Tolerances`](crate::Tolerances).
    fn is_log_posterior(&self) -> bool {
        false
    }

    /// What its model declares wrongly of itself near `parameter`. The cost is then that of another model, which a
    /// Taylor test of the cost cannot show.
    fn mistakes(&self, _parameter: &Vector) -> Result<Vec<Mistake>> {
        Ok(Vec::new())
    }

    /// How the ranks hold the many vectors that a method may remember of it. Parameters and gradients are always whole.
    fn layout(&self) -> BlockLayout {
        BlockLayout::default()
    }
}

/// An objective at one parameter. It never changes, and threads may share it.
pub trait Linearization: Sync {
    /// The parameter.
    fn parameter(&self) -> &Vector;

    /// The cost.
    fn cost(&self) -> f64;

    /// The derivative of the cost with respect to each entry of the parameter: a dual vector.
    fn gradient(&self) -> Result<Vector>;

    /// The Hessian applied to each column of `directions`: dual vectors.
    fn hessian(&self, kind: Hessian, directions: &Block) -> Result<Block>;

    /// The same, where the solves within may have the relative error `accuracy`.
    fn rough_hessian(&self, kind: Hessian, directions: &Block, _accuracy: f64) -> Result<Block> {
        self.hessian(kind, directions)
    }

    /// An approximate inverse Hessian that is better than the Riesz map, if one can be made here for the
    /// price of `budget` Hessian actions.
    fn preconditioner(&self, _budget: usize) -> Result<Option<Box<dyn Operator>>> {
        Ok(None)
    }

    /// Tells it that no further derivative is likely to be asked for. It may let go of what it can make again, such as a factor.
    fn release(&self) {}
}

/// The penalty `½ (m − mean)ᵀ R (m − mean)`, with `R` symmetric positive definite.
pub trait Regularization: Send + Sync {
    /// Where the penalty is zero.
    fn mean(&self) -> &Vector;

    /// Applies `R`.
    fn precision(&self, directions: &Block) -> Result<Block>;

    /// Applies `R⁻¹`.
    fn covariance(&self, gradients: &Block) -> Result<Block>;

    /// The sizes of its independent parts, in their order, if it is made of any.
    fn parts(&self) -> Vec<usize> {
        Vec::new()
    }
}
