//! What a chain needs to know of the data.

use std::any::Any;
use std::sync::Arc;

use invero_adjoint::{Problem, Solution};
use invero_solvers::{Result, Variable, Vector};

/// The likelihood of the data. A [`Problem`] is one, and so is a closure that gives the misfit.
pub trait Likelihood: Sync {
    /// Evaluates at `parameter`. A visit `near` it may serve as a warm start.
    ///
    /// A [numerical](invero_solvers::Error::is_numerical) error rejects the proposal; any other ends the run.
    fn visit(&self, parameter: &Vector, near: Option<&dyn Visit>) -> Result<Box<dyn Visit>>;
}

/// A [`Likelihood`] at one parameter.
pub trait Visit: Any + Send {
    /// The negative logarithm of the likelihood, up to a constant.
    fn misfit(&self) -> f64;

    /// The gradient of that, if it is known.
    fn gradient(&self) -> Result<Option<Vector>> {
        Ok(None)
    }
}

impl Visit for f64 {
    fn misfit(&self) -> f64 {
        *self
    }
}

impl<F: Fn(&Vector) -> Result<f64> + Sync> Likelihood for F {
    fn visit(&self, parameter: &Vector, _: Option<&dyn Visit>) -> Result<Box<dyn Visit>> {
        Ok(Box::new(self(parameter)?))
    }
}

struct Solved {
    solution: Arc<dyn Solution>,
    misfit: f64,
    /// The gradient of the misfit in the readings.
    weights: Vector,
}

impl Visit for Solved {
    fn misfit(&self) -> f64 {
        self.misfit
    }

    fn gradient(&self) -> Result<Option<Vector>> {
        self.solution.clone().adjoint(&self.weights)?.gradient(Variable::Parameter).map(Some)
    }
}

/// The problem's regularization plays no part.
impl Likelihood for Problem {
    fn visit(&self, parameter: &Vector, near: Option<&dyn Visit>) -> Result<Box<dyn Visit>> {
        let near =
            near.and_then(|near| (near as &dyn Any).downcast_ref::<Solved>()).map(|near| &*near.solution);
        let solution = self.forward().solve(parameter, near)?;
        let (misfit, weights) = self.noise().misfit(solution.readings(), self.data())?;
        Ok(Box::new(Solved { solution, misfit, weights }))
    }
}
