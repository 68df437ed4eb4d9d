//! The Levenberg-Marquardt method on least-squares problems whose minimum is known.

use invero_optim::{Bounds, Error, Hessian, LevenbergMarquardt, Linearization, Objective, Termination};
use invero_solvers::{self as solvers, Block, Vector};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

/// Half the squared norm of residuals, which a function gives with their Jacobian.
struct Squares<F>(F);

#[derive(Debug)]
struct At {
    parameter: Vector,
    residuals: Vector,
    jacobian: Block,
}

impl<F: Fn(&Vector) -> (Vector, Block) + Sync> Objective for Squares<F> {
    type Point = At;
    fn evaluate(&self, parameter: &Vector, _: Option<&At>) -> solvers::Result<At> {
        let (residuals, jacobian) = self.0(parameter);
        solvers::Error::check_finite("the residuals", residuals.as_slice())?;
        Ok(At { parameter: parameter.clone(), residuals, jacobian })
    }
}

impl Linearization for At {
    fn parameter(&self) -> &Vector {
        &self.parameter
    }
    fn cost(&self) -> f64 {
        0.5 * self.residuals.norm_squared()
    }
    fn gradient(&self) -> solvers::Result<Vector> {
        Ok(self.jacobian.tr_mul(&self.residuals))
    }
    fn hessian(&self, _: Hessian, directions: &Block) -> solvers::Result<Block> {
        Ok(self.jacobian.tr_mul(&(&self.jacobian * directions)))
    }
}

fn pair(first: f64, second: f64) -> Vector {
    Vector::from_vec(vec![first, second])
}

fn rosenbrock(x: &Vector) -> (Vector, Block) {
    (
        pair(10.0 * (x[1] - x[0] * x[0]), 1.0 - x[0]),
        Block::from_row_slice(2, 2, &[-20.0 * x[0], 10.0, -1.0, 0.0]),
    )
}

#[test]
fn a_curved_valley_is_followed_to_its_end_or_to_a_bound() {
    let mut method = LevenbergMarquardt::default();
    let free = method.minimize(&Squares(rosenbrock), &pair(-1.2, 1.0)).unwrap();
    assert!((free.point.parameter - pair(1.0, 1.0)).norm() < 1e-7);

    let bounds = Bounds::new(pair(-2.0, -2.0), pair(0.5, 2.0)).unwrap();
    method.bounds = Some(&bounds);
    let held = method.minimize(&Squares(rosenbrock), &pair(-1.2, 1.0)).unwrap();
    assert!((held.point.parameter - pair(0.5, 0.25)).norm() < 1e-5);
}

#[test]
fn a_singular_hessian_is_no_obstacle() {
    let product = |x: &Vector| {
        let residuals = pair(x[0] * x[1] - 5.0, x[0] * x[1] - 7.0);
        (residuals, Block::from_row_slice(2, 2, &[x[1], x[0], x[1], x[0]]))
    };
    let found = LevenbergMarquardt::default().minimize(&Squares(product), &pair(1.0, 0.5)).unwrap();
    assert!((found.point.parameter.product() - 6.0).abs() < 1e-4);
}

#[test]
fn the_iteration_limit_is_a_failure_with_the_last_iterate() {
    let mut method = LevenbergMarquardt::default();
    method.max_iterations = 2;
    let Err(Error::NotConverged { parameter, report }) =
        method.minimize(&Squares(rosenbrock), &pair(-1.2, 1.0))
    else {
        panic!("two iterations are too few")
    };
    assert_eq!(report.termination, Termination::IterationLimit);
    assert_eq!(0.5 * rosenbrock(&parameter).0.norm_squared(), report.last().cost);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 100, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_decay_is_fitted_in_any_units_from_a_poor_guess(
        size in -8.0..8.0_f64,
        rate in -8.0..8.0_f64,
        guess in [-2.0..2.0_f64, -1.0..0.5],
    ) {
        let truth = pair(10_f64.powf(size), 10_f64.powf(rate));
        let times = Vector::from_fn(12, |k, _| 0.25 * k as f64 / truth[1]);
        let decay = |x: &Vector| {
            let shape = times.map(|time| (-x[1] * time).exp());
            let data = times.map(|time| truth[0] * (-truth[1] * time).exp());
            let jacobian = Block::from_columns(&[shape.clone(), -x[0] * shape.component_mul(&times)]);
            (x[0] * shape - data, jacobian)
        };
        let start = truth.component_mul(&pair(10_f64.powf(guess[0]), 10_f64.powf(guess[1])));
        let found = LevenbergMarquardt::default().minimize(&Squares(decay), &start).unwrap();
        prop_assert!(found.point.parameter.component_div(&truth).add_scalar(-1.0).amax() < 1e-6, "{:?}", found.report);
    }
}
