//! A problem along a few directions of its parameter.

use std::sync::Arc;

use invero_optim::{Hessian, Linearization, Objective};
use invero_solvers::{Block, Error, Lazy, Operator, Result, Vector};

use crate::{Evaluation, Problem};

/// The cost `J(origin + W x)` of a [`Problem`], as an objective in the few coefficients `x`.
///
/// It forms the Jacobian of the readings by one block of tangent solves, which gives the gradient and the whole
/// Gauss-Newton Hessian with no adjoint. That suits a handful of constants, and
/// [`LevenbergMarquardt`](invero_optim::LevenbergMarquardt).
pub struct Restricted {
    problem: Problem,
    origin: Vector,
    directions: Arc<Block>,
}

impl Restricted {
    /// The problem along the columns of `directions`, which are `W`, through `origin`.
    pub fn new(problem: &Problem, origin: Vector, directions: Block) -> Result<Self> {
        Error::check_size("a direction", origin.len(), directions.nrows())?;
        Ok(Self { problem: problem.clone(), origin, directions: Arc::new(directions) })
    }
}

/// A [`Restricted`] problem at one set of coefficients.
pub struct RestrictedPoint {
    whole: Evaluation,
    coefficients: Vector,
    directions: Arc<Block>,
    /// The gradient and the Gauss-Newton Hessian.
    derivatives: Lazy<(Vector, Block)>,
}

impl RestrictedPoint {
    /// The problem itself at this point.
    pub fn whole(&self) -> &Evaluation {
        &self.whole
    }

    /// The same by value.
    pub fn into_whole(self) -> Evaluation {
        self.whole
    }

    fn derivatives(&self) -> Result<&(Vector, Block)> {
        self.derivatives.try_get(|| self.whole.along(&self.directions))
    }
}

impl Objective for Restricted {
    type Point = RestrictedPoint;

    fn evaluate(&self, coefficients: &Vector, near: Option<&RestrictedPoint>) -> Result<RestrictedPoint> {
        let parameter = &self.origin + self.directions.apply_to(coefficients)?;
        Ok(RestrictedPoint {
            whole: self.problem.evaluate(&parameter, near.map(|near| &near.whole))?,
            coefficients: coefficients.clone(),
            directions: self.directions.clone(),
            derivatives: Lazy::default(),
        })
    }

    fn resolution(&self) -> f64 {
        self.problem.resolution()
    }

    fn is_quadratic(&self) -> bool {
        self.problem.is_quadratic()
    }
}

impl Linearization for RestrictedPoint {
    fn parameter(&self) -> &Vector {
        &self.coefficients
    }

    fn cost(&self) -> f64 {
        self.whole.cost()
    }

    fn gradient(&self) -> Result<Vector> {
        Ok(self.derivatives()?.0.clone())
    }

    fn hessian(&self, kind: Hessian, changes: &Block) -> Result<Block> {
        if kind == Hessian::GaussNewton {
            return self.derivatives()?.1.apply(changes);
        }
        self.directions.apply_transposed(&self.whole.hessian(kind, &self.directions.apply(changes)?)?)
    }
}
