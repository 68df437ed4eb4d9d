use std::ops::ControlFlow;
use std::sync::Arc;

use invero_adjoint::{Combined, Evaluation, Forward, Noise, Problem, Steady, check_derivatives};
use invero_optim::{Hessian, Lbfgs, Linearization, Minimum, Mixed, NewtonCg, Objective};
use invero_solvers::{Block, Function, Newton, Operator, Result, Variable, Vector, random};

use crate::rod::{NODES, Radiometer, Rod, sensors};
use crate::{Ridge, check, noise, problem};

fn steady(cubic: f64, experiments: usize, observation: impl Function + 'static, load: f64) -> Steady {
    Steady::new(Rod { cubic, experiments }, observation)
        .unwrap()
        .with_auxiliary(Vector::from_element(1, load))
        .unwrap()
}

#[test]
fn derivatives_pass_for_linear_and_nonlinear_models_and_observations() {
    for (cubic, experiments) in [(0.0, 1), (0.0, 3), (4.0, 1), (4.0, 2)] {
        check(&problem(steady(cubic, experiments, sensors(), 2.0)));
        check(&problem(steady(cubic, experiments, Radiometer, 2.0)));
    }
}

#[test]
fn the_check_catches_a_wrong_gradient_or_hessian() {
    struct Spoilt<T>(T, [f64; 2]);
    impl Objective for Spoilt<Problem> {
        type Point = Spoilt<Evaluation>;
        fn evaluate(&self, parameter: &Vector, _: Option<&Self::Point>) -> Result<Self::Point> {
            Ok(Spoilt(self.0.evaluate(parameter, None)?, self.1))
        }
    }
    impl Linearization for Spoilt<Evaluation> {
        fn parameter(&self) -> &Vector {
            self.0.parameter()
        }
        fn cost(&self) -> f64 {
            self.0.cost()
        }
        fn gradient(&self) -> Result<Vector> {
            Ok(self.0.gradient()? * self.1[0])
        }
        fn hessian(&self, kind: Hessian, directions: &Block) -> Result<Block> {
            Ok(self.0.hessian(kind, directions)? * self.1[1])
        }
    }
    for factors in [[1.0001, 1.0], [1.0, 1.01]] {
        let spoilt = Spoilt(problem(steady(4.0, 1, sensors(), 2.0)), factors);
        let taylor =
            check_derivatives(&spoilt, &noise(NODES + 1, 2), &random::normal(NODES + 1, 0..2, 3)).unwrap();
        assert!(!taylor.passed(), "{taylor}");
    }
}

#[test]
fn the_mixed_derivative_matches_differences_of_gradients() {
    let at = |load| problem(steady(4.0, 2, Radiometer, load)).evaluate(&noise(NODES + 1, 2), None).unwrap();
    let expected = (at(2.0 + 1e-5).gradient().unwrap() - at(2.0 - 1e-5).gradient().unwrap()) / 2e-5;
    let found = at(2.0).mixed(&Block::identity(1, 1)).unwrap();
    assert!((found - &expected).norm() < 1e-6 * expected.norm());
}

#[test]
fn the_gauss_newton_hessian_is_the_square_of_its_root() {
    let point = problem(steady(4.0, 2, Radiometer, 2.0)).evaluate(&noise(NODES + 1, 2), None).unwrap();
    let root = point.gauss_newton_root(0.0).unwrap();
    let hessian = point.misfit_hessian(Hessian::GaussNewton, &Block::identity(NODES + 1, NODES + 1)).unwrap();
    assert!((&root * root.transpose() - &hessian).norm() < 1e-12 * hessian.norm());
}

#[test]
fn experiments_and_derivatives_share_one_factor() {
    let problem = problem(steady(0.0, 5, sensors(), 2.0));
    let point = problem.evaluate(&noise(NODES + 1, 2), None).unwrap();
    point.gradient().unwrap();
    point.hessian(Hessian::Full, &random::normal(NODES + 1, 0..20, 1)).unwrap();
    let counts = problem.forward().counts();
    assert_eq!((counts.factorizations, counts.forward, counts.adjoint, counts.solves()), (1, 5, 5, 210));
}

#[test]
fn a_warm_start_saves_factorizations() {
    let forward = steady(50.0, 1, sensors(), 20.0);
    let first = forward.solve(&Vector::zeros(NODES + 1), None).unwrap();
    let cold = forward.counts().factorizations;
    let near = forward.solve(&(noise(NODES + 1, 1) * 0.01), Some(&*first)).unwrap();
    assert!(forward.counts().factorizations - cold <= 1 && cold >= 3);
    assert!(
        (near.readings() - forward.solve(&(noise(NODES + 1, 1) * 0.01), None).unwrap().readings()).norm()
            < 1e-10
    );
}

#[test]
fn newton_and_lbfgs_find_the_same_estimate() {
    let problem = problem(steady(4.0, 3, sensors(), 2.0));
    let start = Vector::zeros(NODES + 1);
    let newton = NewtonCg::default().minimize(&problem, &start).unwrap();
    let lbfgs = Lbfgs::default().minimize(&problem, &start).unwrap();
    assert!(
        (newton.point.parameter() - lbfgs.point.parameter()).norm() < 1e-5
            && newton.point.parameter().norm() > 0.5
    );
}

#[test]
fn bad_data_and_noise_are_named() {
    let make = |data: Vec<f64>, noise: Result<Noise>| {
        let result = noise.and_then(|noise| {
            Problem::new(
                steady(0.0, 1, sensors(), 1.0),
                data.into(),
                noise,
                Arc::new(Ridge(Vector::zeros(NODES + 1))),
            )
        });
        result.err().unwrap().to_string()
    };
    assert!(make(vec![0.0, f64::NAN, 0.0], Noise::uniform(1.0, 3)).contains("entry 1 of the data is NaN"));
    assert!(make(vec![0.0; 2], Noise::uniform(1.0, 3)).contains("size 2, but 3"));
    assert!(
        make(vec![0.0; 3], Noise::independent(vec![1.0, 1.0, -2.0].into())).contains("-2e0 for reading 2")
    );
    assert!(
        make(vec![0.0; 3], Noise::correlated(Block::from_fn(3, 3, |i, j| (1 + i.abs_diff(j)) as f64)))
            .contains("not positive definite")
    );
    let covariance = Block::from_row_slice(2, 2, &[4.0, 1.0, 1.0, 2.0]);
    assert!(
        (Noise::correlated(covariance.clone()).unwrap().apply(&covariance).unwrap() - Block::identity(2, 2))
            .norm()
            < 1e-14
    );
}

#[test]
fn whole_jacobians_and_combined_readings_agree_with_tangents() {
    let agrees = |forward: &dyn Forward| {
        let size = forward.size(Variable::Parameter);
        let solution = forward.solve(&(noise(size, 2) * 0.3), None).unwrap();
        let whole = solution.transposed_jacobian(Variable::Parameter, 0.0).unwrap();
        let columns = Block::identity(size, size);
        assert!(
            (solution.tangent(Variable::Parameter, &columns).unwrap() - whole.transpose()).norm()
                < 1e-10 * whole.norm()
        );
    };
    for (cubic, experiments) in [(0.0, 1), (0.0, 3), (4.0, 2)] {
        for forward in
            [steady(cubic, experiments, sensors(), 2.0), steady(cubic, experiments, Radiometer, 2.0)]
                .map(Arc::new)
        {
            agrees(&forward);
            for rows in [1, 40] {
                let combined =
                    Combined::new(forward.clone(), random::normal(rows, 0..forward.readings(), 1) * 0.3)
                        .unwrap();
                agrees(&combined);
                check(&problem(combined));
            }
        }
    }
    // Experiments that share their matrix share their adjoints.
    let shared = steady(0.0, 3, sensors(), 2.0);
    shared
        .solve(&Vector::zeros(shared.size(Variable::Parameter)), None)
        .unwrap()
        .transposed_jacobian(Variable::Parameter, 0.0)
        .unwrap();
    assert_eq!(shared.counts().incremental_adjoint, sensors().rows());
}

#[test]
fn a_projected_hessian_takes_no_adjoint_solves() {
    let basis = random::normal(NODES + 1, 0..20, 1);
    for (cubic, kind) in [(0.0, Hessian::Full), (0.0, Hessian::GaussNewton), (4.0, Hessian::GaussNewton)] {
        let problem = problem(steady(cubic, 3, sensors(), 2.0));
        let point = problem.evaluate(&(noise(NODES + 1, 2) * 0.3), None).unwrap();
        let projected = point.projected_misfit_hessian(kind, &basis).unwrap().unwrap();
        assert_eq!(problem.forward().counts().incremental_adjoint, 0);
        let expected = basis.transpose() * point.misfit_hessian(kind, &basis).unwrap();
        assert!((projected - &expected).norm() < 1e-11 * expected.norm());
    }
    // A second derivative in the state, of the equation or of what is read, needs them.
    for forward in [steady(4.0, 1, sensors(), 2.0), steady(0.0, 1, Radiometer, 2.0)] {
        let point = problem(forward).evaluate(&Vector::zeros(NODES + 1), None).unwrap();
        assert!(point.projected_misfit_hessian(Hessian::Full, &basis).unwrap().is_none());
    }
}

#[test]
fn a_released_factor_is_made_again() {
    let problem = problem(steady(0.0, 2, sensors(), 2.0));
    let point = problem.evaluate(&noise(NODES + 1, 2), None).unwrap();
    let directions = random::normal(NODES + 1, 0..2, 1);
    let before = point.hessian(Hessian::Full, &directions).unwrap();
    point.release();
    assert_eq!(point.hessian(Hessian::Full, &directions).unwrap(), before);
    assert_eq!(problem.forward().counts().factorizations, 2);
}

#[test]
fn a_coarse_model_takes_the_early_steps_if_it_is_borne_out() {
    let exact = problem(steady(4.0, 3, sensors(), 2.0));
    let start = Vector::zeros(NODES + 1);
    let newton = NewtonCg::default();
    let plain = newton.minimize(&exact, &start).unwrap();
    let with_coarse = |coarse: Steady| {
        let coarse = exact.with_forward(coarse).unwrap();
        newton.minimize_two_level(&exact, coarse, &start, &mut |_, _| ControlFlow::Continue(())).unwrap()
    };
    let costs =
        |found: &Minimum<Evaluation>| found.report.history.iter().map(|at| at.cost).collect::<Vec<_>>();

    let helped = with_coarse(steady(4.05, 3, sensors(), 2.0));
    assert!((helped.point.parameter() - plain.point.parameter()).norm() < 1e-7);
    assert!(costs(&helped).len() + 2 <= costs(&plain).len(), "{:?}", costs(&helped));
    assert_eq!(costs(&helped)[0], costs(&plain)[0]);

    // Neither a model that is far off nor one that cannot be solved leaves a trace.
    let mut hopeless = Newton::default();
    hopeless.max_iterations = 1;
    for coarse in [steady(4.0, 3, sensors(), -20.0), steady(4.0, 3, sensors(), 2.0).with_newton(hopeless)] {
        assert_eq!(costs(&with_coarse(coarse)), costs(&plain));
    }
}
