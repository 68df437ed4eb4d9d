//! Every minimizer on functions whose minimum is known.

use std::ops::ControlFlow;

use invero_optim::{
    Bounds, Error, Globalization, Hessian, Lbfgs, Linearization, Minimum, NewtonCg, Objective, Termination,
};
use invero_solvers::{self as solvers, Block, Vector};

/// A cost with its gradient and Hessian, or nothing where its solve fails.
type Formula = fn(&Vector) -> Option<(f64, Vector, Block)>;

struct Function(Formula);

#[derive(Debug)]
struct At(Vector, (f64, Vector, Block));

impl Objective for Function {
    type Point = At;
    fn evaluate(&self, parameter: &Vector, _: Option<&At>) -> solvers::Result<At> {
        Ok(At(parameter.clone(), self.0(parameter).ok_or(solvers::Error::Singular { unknown: 0 })?))
    }
}

impl Linearization for At {
    fn parameter(&self) -> &Vector {
        &self.0
    }
    fn cost(&self) -> f64 {
        self.1.0
    }
    fn gradient(&self) -> solvers::Result<Vector> {
        Ok(self.1.1.clone())
    }
    fn hessian(&self, _: Hessian, directions: &Block) -> solvers::Result<Block> {
        Ok(&self.1.2 * directions)
    }
}

fn by_every_method(formula: Formula, start: &[f64], tolerance: f64) -> [Result<Minimum<At>, Error>; 3] {
    let function = Function(formula);
    let start = Vector::from_column_slice(start);
    let mut newton = NewtonCg::default();
    let mut lbfgs = Lbfgs::default();
    newton.tolerances.relative = tolerance;
    lbfgs.tolerances.relative = tolerance;
    let mut trust = newton;
    trust.globalization = Globalization::TrustRegion;
    [newton.minimize(&function, &start), trust.minimize(&function, &start), lbfgs.minimize(&function, &start)]
}

fn reaches_ones(formula: Formula, start: &[f64], tolerance: f64) {
    for (method, result) in by_every_method(formula, start, tolerance).into_iter().enumerate() {
        let minimum = result.unwrap_or_else(|error| panic!("method {method}: {error}"));
        assert!(minimum.point.0.add_scalar(-1.0).norm() < 1e-5, "method {method}: {:?}", minimum.report);
    }
}

fn separable(m: &Vector, each: impl Fn(f64) -> [f64; 3]) -> (f64, Vector, Block) {
    (m.map(|m| each(m)[0]).sum(), m.map(|m| each(m)[1]), Block::from_diagonal(&m.map(|m| each(m)[2])))
}

fn rosenbrock(m: &Vector) -> Option<(f64, Vector, Block)> {
    let x = m[0];
    let valley = m[1] - m[0] * m[0];
    let gradient = Vector::from_vec(vec![2.0 * (x - 1.0) - 400.0 * x * valley, 200.0 * valley]);
    let hessian =
        Block::from_vec(2, 2, vec![2.0 - 400.0 * valley + 800.0 * x * x, -400.0 * x, -400.0 * x, 200.0]);
    Some(((x - 1.0).powi(2) + 100.0 * valley * valley, gradient, hessian))
}

#[test]
fn a_curved_valley_and_negative_curvature_are_handled() {
    reaches_ones(rosenbrock, &[-1.2, 1.0], 1e-10);
    reaches_ones(rosenbrock, &[0.0, 3.0], 1e-10);
    reaches_ones(
        |m| Some(separable(m, |m| [m.powi(4) - 2.0 * m * m, 4.0 * m.powi(3) - 4.0 * m, 12.0 * m * m - 4.0])),
        &[0.1],
        1e-10,
    );
}

#[test]
fn steps_that_fail_or_overflow_are_shortened() {
    let barrier: Formula =
        |m| (m.min() > 0.0).then(|| separable(m, |m| [m - m.ln(), 1.0 - 1.0 / m, 1.0 / (m * m)]));
    reaches_ones(barrier, &[40.0, 0.3], 1e-10);
    reaches_ones(
        |m| Some(separable(m, |m| [(m - 1.0).exp() - m, (m - 1.0).exp() - 1.0, (m - 1.0).exp()])),
        &[-9.0],
        1e-10,
    );
}

#[test]
fn the_rounding_floor_is_convergence() {
    fn noisy(m: &Vector) -> Option<(f64, Vector, Block)> {
        let (cost, gradient, hessian) = rosenbrock(m)?;
        let noise = |m: f64| (m.to_bits().wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 40) as f64 / 16e6 + 0.1;
        Some((30.0 + cost + 1e-9 * noise(m[0]), gradient + m.map(noise) * 1e-10, hessian))
    }
    reaches_ones(noisy, &[-1.2, 1.0], 0.0);
    for result in by_every_method(noisy, &[-1.2, 1.0], 0.0) {
        assert_eq!(result.unwrap().report.termination, Termination::RoundingFloor);
    }
}

#[test]
fn a_wrong_gradient_is_not_mistaken_for_convergence() {
    for result in by_every_method(|m| Some(separable(m, |m| [1.0 + m * m, -2.0 * m, 2.0])), &[1.0], 1e-9) {
        assert!(
            matches!(result, Err(Error::NotConverged { report, .. }) if report.termination == Termination::NoDescent)
        );
    }
}

#[test]
fn limits_and_observers_end_a_run_with_its_last_iterate() {
    let function = Function(rosenbrock);
    let start = Vector::from_vec(vec![-1.2, 1.0]);
    let mut newton = NewtonCg::default();
    let stopped = newton.minimize_observed(&function, &start, &mut |progress, _| {
        if progress.iterations == 2 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    newton.tolerances.max_iterations = 2;
    for (result, expected) in
        [(stopped, Termination::Stopped), (newton.minimize(&function, &start), Termination::IterationLimit)]
    {
        let Err(Error::NotConverged { parameter, report }) = result else { panic!("{result:?}") };
        assert_eq!((report.termination, report.last().iterations), (expected, 2));
        assert_eq!(rosenbrock(&parameter).unwrap().0, report.last().cost);
    }
}

fn bounded(formula: Formula, start: Vector, bounds: &Bounds) -> Minimum<At> {
    let mut newton = NewtonCg::default();
    newton.bounds = Some(bounds);
    newton.minimize(&Function(formula), &start).unwrap()
}

#[test]
fn bounds_are_kept_and_the_optimality_conditions_met() {
    let bounds = Bounds::new(vec![f64::NEG_INFINITY, -1.0].into(), vec![0.5, f64::INFINITY].into()).unwrap();
    let found = bounded(rosenbrock, vec![-1.2, -3.0].into(), &bounds).point.0;
    assert!(found[0] == 0.5 && (found[1] - 0.25).abs() < 1e-8 && bounds.active(&found) == 1);

    // A string under a load of both signs, between two plates.
    let string: Formula = |m| {
        let stiffness = Block::from_fn(60, 60, |i, j| [2.0, -1.0].get(i.abs_diff(j)).copied().unwrap_or(0.0));
        let load = Vector::from_fn(60, |i, _| 0.05 * (i as f64 / 7.0).sin());
        Some((0.5 * m.dot(&(&stiffness * m)) - load.dot(m), &stiffness * m - load, stiffness))
    };
    let bounds = Bounds::uniform(60, -0.3, 0.6).unwrap();
    let Minimum { point: At(m, (_, gradient, _)), report, .. } = bounded(string, Vector::zeros(60), &bounds);
    assert!((bounds.nearest(&(&m - gradient)).unwrap() - &m).amax() < 1e-9 && bounds.active(&m) > 10);
    assert!(report.last().iterations < 30, "{report:?}");
    assert!(Bounds::uniform(2, 1.0, 0.0).is_err() && Bounds::uniform(2, f64::NAN, 0.0).is_err());
}

#[test]
fn a_huge_first_gradient_does_not_end_the_run() {
    reaches_ones(
        |m| Some(separable(m, |m| [(m - 1.0).exp() - m, (m - 1.0).exp() - 1.0, (m - 1.0).exp()])),
        &[40.0],
        1e-10,
    );
}

#[test]
fn a_preconditioner_that_turns_uphill_is_not_taken_for_a_minimum() {
    let indefinite = solvers::SparseMatrix::from_diagonal(&[-1.0, 1.0]).unwrap();
    let start = Vector::from_vec(vec![-1.2, 1.0]);
    let mut newton = NewtonCg::default();
    newton.preconditioner = Some(&indefinite);
    let minimum = newton.minimize(&Function(rosenbrock), &start).unwrap();
    assert!(minimum.point.0.add_scalar(-1.0).norm() < 1e-5, "{:?}", minimum.report);

    newton.globalization = Globalization::TrustRegion;
    let refusal = newton.minimize(&Function(rosenbrock), &start);
    assert!(matches!(refusal, Err(Error::Solver(solvers::Error::NotPositiveDefinite { .. }))));
}
