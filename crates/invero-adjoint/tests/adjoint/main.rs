//! Adjoints of a finite-difference model that implements the discrete traits by hand, with no mesh.

mod coupled;
mod experiments;
mod integrals;
mod inversion;
mod mistakes;
mod quadratic;
mod reciprocal;
mod restricted;
mod rod;
mod steady;
mod timeline;
mod transient;

use std::sync::Arc;

use invero_adjoint::{Forward, Noise, Problem, check_derivatives};
use invero_optim::Regularization;
use invero_solvers::{Block, Operator, Result, Variable, Vector, dense, random};

/// The penalty `½ ‖m‖²`.
struct Ridge(Vector);

impl Regularization for Ridge {
    fn mean(&self) -> &Vector {
        &self.0
    }
    fn precision(&self, directions: &Block) -> Result<Block> {
        Ok(directions.clone())
    }
    fn covariance(&self, gradients: &Block) -> Result<Block> {
        Ok(gradients.clone())
    }
}

fn noise(size: usize, seed: u64) -> Vector {
    dense::as_vector(random::normal(size, 0..1, seed))
}

/// A problem with correlated noise, and data that the model cannot fit.
fn problem(forward: impl Forward + 'static) -> Problem {
    let readings = forward.readings();
    let size = forward.size(Variable::Parameter);
    let covariance = Block::from_fn(readings, readings, |i, j| 0.01 * 0.5_f64.powi(i.abs_diff(j) as i32));
    Problem::new(
        forward,
        noise(readings, 1) * 0.3,
        Noise::correlated(covariance).unwrap(),
        Arc::new(Ridge(Vector::zeros(size))),
    )
    .unwrap()
}

/// Runs the Taylor test and the dot-product test.
fn check(problem: &Problem) {
    let size = problem.forward().size(Variable::Parameter);
    let parameter = noise(size, 2) * 0.3;
    let directions = random::normal(size, 0..2, 3);
    let taylor = check_derivatives(problem, &parameter, &directions).unwrap();
    assert!(taylor.passed() && taylor.gradient_order < 2.2, "{taylor}");
    assert!(problem.forward().is_affine() == taylor.hessian_order.is_infinite(), "{taylor}");

    let solution = problem.forward().solve(&parameter, None).unwrap();
    for variable in [Variable::Parameter, Variable::Auxiliary] {
        let directions = random::normal(problem.forward().size(variable), 0..3, 4);
        let weights = problem.noise().apply(&random::normal(problem.data().len(), 0..5, 5)).unwrap();
        let forward = weights.tr_mul(&solution.tangent(variable, &directions).unwrap());
        let backward = solution.pullback(variable, &weights).unwrap().tr_mul(&directions);
        assert!((&forward - backward).norm() < 1e-9 * forward.norm());
    }
}
