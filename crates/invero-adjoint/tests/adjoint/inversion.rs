use std::sync::Arc;

use invero_adjoint::{
    Inversion, Inverted, Noise, Penalty, Problem, Steady, TotalVariation, Weight, check_derivatives,
};
use invero_optim::{Error, GeodesicLevenbergMarquardt, Hessian, Linearization, Objective, Termination};
use invero_solvers::{
    At, Block, Function, Residual, Result, SparseMatrix, Structure, Variable, Vector, random,
};

use crate::{Ridge, noise};

const SIZE: usize = 40;

/// The equation `u = m`, which leaves the whole model to the observation.
struct Mirror(usize);

impl Function for Mirror {
    fn outputs(&self) -> usize {
        self.0
    }
    fn size(&self, variable: Variable) -> usize {
        if variable == Variable::Auxiliary { 0 } else { self.0 }
    }
    fn structure(&self) -> Structure {
        Structure::affine_in(&[Variable::State, Variable::Parameter])
    }
    fn value(&self, at: &At<'_>) -> Result<Vector> {
        Ok(Vector::from_fn(self.0, |i, _| at.state[i] - at.parameter[i]))
    }
    fn jacobian(&self, _: &At<'_>, variable: Variable) -> Result<SparseMatrix> {
        SparseMatrix::from_diagonal(&vec![if variable == Variable::State { 1.0 } else { -1.0 }; self.0])
    }
    fn curvature(&self, _: &At<'_>, _: &[f64], _: Variable, _: Variable) -> Result<SparseMatrix> {
        SparseMatrix::zeros(self.0, self.0)
    }
}

impl Residual for Mirror {}

fn linear(matrix: &Block, data: Vector, noise: Noise, centre: f64) -> Problem {
    let (rows, size) = matrix.shape();
    let sparse =
        SparseMatrix::from_rows(rows, size, |i, row| row.extend((0..size).map(|j| (j, matrix[(i, j)]))));
    let forward = Steady::new(Mirror(size), sparse.unwrap()).unwrap();
    Problem::new(forward, data, noise, Arc::new(Ridge(Vector::from_element(size, centre)))).unwrap()
}

/// A blur with twice as many readings as unknowns, a truth, and noisy data.
fn blurred() -> (Block, Vector, Vector) {
    let blur =
        Block::from_fn(2 * SIZE, SIZE, |i, j| 0.15 * (-((i as f64 / 2.0 - j as f64) / 4.0).powi(2)).exp());
    let truth = Vector::from_fn(SIZE, |i, _| 1.5 + (i as f64 / 5.0).sin());
    let data = &blur * &truth + noise(2 * SIZE, 1) * 0.01;
    (blur, truth, data)
}

fn invert(problem: &Problem, penalty: Penalty<'_>, weight: Weight) -> Inverted {
    Inversion::new(penalty, weight).solve(problem).unwrap()
}

#[test]
fn tikhonov_and_truncation_are_filters_of_the_dense_svd() {
    let (blur, truth, data) = blurred();
    let problem = linear(&blur, data.clone(), Noise::uniform(0.01, 2 * SIZE).unwrap(), 0.0);
    let svd = (blur * 100.0).svd(true, true);
    let coordinates = svd.u.as_ref().unwrap().tr_mul(&(data * 100.0)).component_div(&svd.singular_values);
    let level = noise(2 * SIZE, 1).norm();
    for penalty in [Penalty::Tikhonov, Penalty::TruncatedSvd { rank: 30 }] {
        let is_smooth = matches!(penalty, Penalty::Tikhonov);
        for rule in [Weight::Fixed(0.7), Weight::Morozov(level), Weight::LCurve] {
            let found = invert(&problem, penalty, rule);
            let weight = found.chosen.weight;
            let filter = svd.singular_values.map(|s| {
                if is_smooth { s * s / (s * s + weight) } else { f64::from(s * s > 0.999 * weight) }
            });
            let expected = svd.v_t.as_ref().unwrap().tr_mul(&coordinates.component_mul(&filter));
            assert!((found.point.parameter() - &expected).norm() < 1e-4 * expected.norm(), "{rule:?}");
            assert!((expected - &truth).norm() < 0.15 * truth.norm(), "{rule:?}: {:?}", found.trials);
            if rule == Weight::Morozov(level) {
                assert!(
                    found.chosen.discrepancy < 1.005 * level
                        && (!is_smooth || found.chosen.discrepancy > 0.995 * level)
                );
                assert!(
                    is_smooth
                        || found
                            .trials
                            .iter()
                            .all(|trial| trial.weight <= weight || trial.discrepancy > level)
                );
            }
        }
        let Err(Error::NotConverged { report, .. }) =
            Inversion::new(penalty, Weight::Morozov(1.0)).solve(&problem)
        else {
            panic!()
        };
        assert_eq!(report.termination, Termination::NoiseLevel);
    }
}

#[test]
fn total_variation_shrinks_a_step_by_the_known_amount() {
    // Denoising a clean step moves each level towards the other by the weight over its length.
    let data = Vector::from_fn(SIZE, |i, _| f64::from(i >= 10));
    let problem = linear(&Block::identity(SIZE, SIZE), data, Noise::uniform(1.0, SIZE).unwrap(), 0.0);
    let differences =
        SparseMatrix::from_rows(SIZE - 1, SIZE, |i, row| row.extend([(i, -1.0), (i + 1, 1.0)])).unwrap();
    let variation =
        TotalVariation::new(vec![differences], vec![1.0; SIZE - 1]).unwrap().smoothed(1e-7).unwrap();
    let found = invert(&problem, Penalty::TotalVariation(&variation), Weight::Fixed(1.5));
    let expected = Vector::from_fn(SIZE, |i, _| if i < 10 { 0.15 } else { 0.95 });
    assert!(
        (found.point.parameter() - expected).amax() < 1e-5 && found.report.last().iterations < 25,
        "{:?}",
        found.report
    );
}

#[test]
fn a_huber_misfit_shrugs_off_outliers() {
    let (blur, truth, mut data) = blurred();
    data[11] += 2.0;
    data[50] -= 3.0;
    let plain = Noise::uniform(0.01, 2 * SIZE).unwrap();
    let rule = Weight::Fixed(10.0);
    let error = |noise: Noise, rule: Weight| {
        (invert(&linear(&blur, data.clone(), noise, 0.0), Penalty::Tikhonov, rule).point.parameter() - &truth)
            .norm()
            / truth.norm()
    };
    let robust = plain.clone().huber(1.345).unwrap();
    assert!(
        error(plain, rule) > 0.5
            && error(robust.clone(), rule) < 0.1
            && error(robust, Weight::Morozov(9.5)) < 0.1
    );
}

#[test]
fn multiplicative_noise_gives_the_geometric_mean() {
    let ones = Block::from_element(3, 1, 1.0);
    let noise = Noise::uniform(0.1, 3).unwrap().multiplicative();
    let problem = linear(&ones, vec![1e-3, 1e-2, 1e-4].into(), noise, 1.0);
    assert!(
        (invert(&problem, Penalty::Tikhonov, Weight::Fixed(1e-6)).point.parameter()[0] / 1e-3 - 1.0).abs()
            < 1e-6
    );
    assert!(problem.evaluate(&vec![-1.0].into(), None).is_err_and(|failure| failure.is_numerical()));
}

#[test]
fn every_misfit_has_its_taylor_orders_and_its_root() {
    let (blur, truth, data) = blurred();
    let covariance = Block::from_fn(2 * SIZE, 2 * SIZE, |i, j| 1e-4 * 0.4_f64.powi(i.abs_diff(j) as i32));
    for base in [Noise::uniform(0.01, 2 * SIZE).unwrap(), Noise::correlated(covariance).unwrap()] {
        for noise in [
            base.clone().multiplicative(),
            base.clone().huber(1.0).unwrap(),
            base.multiplicative().huber(1.0).unwrap(),
        ] {
            let problem = linear(&blur, data.clone(), noise, 0.0);
            let directions = random::normal(SIZE, 0..2, 3) * 0.01;
            let taylor = check_derivatives(&problem, &truth, &directions).unwrap();
            assert!(taylor.passed(), "{taylor}");
            let point = problem.evaluate(&truth, None).unwrap();
            let root = point.gauss_newton_root(0.0).unwrap();
            let action = point.misfit_hessian(Hessian::GaussNewton, &directions).unwrap();
            assert!((&root * root.tr_mul(&directions) - &action).norm() < 1e-12 * action.norm());
        }
    }
}

#[test]
fn geodesic_steps_reach_the_solution_of_the_normal_equations() {
    let (blur, _, data) = blurred();
    let problem = linear(&blur, data.clone(), Noise::uniform(0.01, 2 * SIZE).unwrap(), 0.0);
    let start = Vector::from_element(SIZE, 30.0);
    let found = GeodesicLevenbergMarquardt::default().minimize(&problem, &start).unwrap();
    let hessian = blur.tr_mul(&blur) * 1e4 + Block::identity(SIZE, SIZE);
    let expected = hessian.clone().cholesky().unwrap().solve(&(blur.tr_mul(&data) * 1e4));
    let error = found.point.parameter() - expected;
    let deviations = error.dot(&(hessian * &error)).sqrt();
    assert!(deviations < 0.01, "{deviations}: {:?}", found.report);

    let mut hasty = GeodesicLevenbergMarquardt::default();
    hasty.max_iterations = 1;
    assert!(matches!(hasty.minimize(&problem, &start), Err(Error::NotConverged { .. })));
}
