use std::f64::consts::TAU;
use std::sync::{Arc, Mutex};

use invero_adjoint::{Budget, Forward, Reading, Timeline, Transient};
use invero_optim::{Hessian, Linearization, Mixed, Objective};
use invero_solvers::{
    At, Block, Error, Function, Iterative, Preconditioner, Residual, Result, Scheme, SparseMatrix, Structure,
    Variable, Vector, random,
};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::rod::{NODES, Radiometer, Rod, sensors};
use crate::{check, noise, problem};

/// The built-in schemes, and one whose new state is no stage value: the implicit midpoint rule.
pub fn schemes() -> [Scheme; 5] {
    let midpoint = Scheme::from_tableau(2, &[&[0.5]], &[1.0]).unwrap();
    [Scheme::implicit_euler(), Scheme::crank_nicolson(), Scheme::dirk2(), Scheme::dirk3(), midpoint]
}

fn transient(
    residual: impl Residual + 'static,
    observation: impl Function + 'static,
    scheme: Scheme,
    steps: usize,
    load: f64,
) -> Transient {
    let times =
        [Reading::at(0.0, 0), Reading::at(0.31, 1), Reading::averaged(0.2, 0.77, 0), Reading::at(1.0, 1)];
    let readings: Vec<_> =
        (0..residual.experiments()).flat_map(|e| times.map(|reading| reading.in_experiment(e))).collect();
    let timeline = Timeline::new(scheme, 1.0 / steps as f64, 1.0).unwrap();
    Transient::new(residual, observation, timeline, &readings)
        .unwrap()
        .with_auxiliary(Vector::from_element(1, load))
        .unwrap()
}

fn rod(cubic: f64, experiments: usize) -> Rod {
    Rod { cubic, experiments }
}

#[test]
fn derivatives_pass_for_every_scheme() {
    for scheme in schemes() {
        check(&problem(transient(rod(0.0, 2), sensors(), scheme.clone(), 7, 5.0)));
        check(&problem(transient(rod(4.0, 2), Radiometer, scheme, 7, 5.0)));
    }
}

#[test]
fn periodic_derivatives_pass_for_every_scheme() {
    for scheme in schemes() {
        check(&problem(transient(rod(4.0, 2), Radiometer, scheme.clone(), 24, 5.0).periodic()));
        check(&problem(
            transient(rod(0.0, 1), sensors(), scheme, 24, 5.0).periodic().with_budget(Budget::States(4)),
        ));
    }
}

#[test]
fn the_mixed_derivative_matches_differences_of_gradients() {
    for scheme in schemes() {
        let at = |load| {
            problem(transient(rod(4.0, 1), Radiometer, scheme.clone(), 6, load))
                .evaluate(&noise(NODES + 1, 2), None)
                .unwrap()
        };
        let expected = (at(5.0 + 1e-4).gradient().unwrap() - at(5.0 - 1e-4).gradient().unwrap()) / 2e-4;
        assert!((at(5.0).mixed(&Block::identity(1, 1)).unwrap() - &expected).norm() < 1e-6 * expected.norm());
    }
}

#[test]
fn a_rough_hessian_saves_iterations_and_keeps_its_accuracy() {
    let directions = random::normal(NODES + 1, 0..2, 3);
    for (scheme, budget) in schemes().into_iter().zip([1000, 4].map(Budget::States).into_iter().cycle()) {
        let solver = Arc::new(Iterative::new().preconditioner(Preconditioner::Jacobi));
        let forward = transient(rod(0.0, 1), sensors(), scheme, 40, 5.0).with_budget(budget);
        let problem = problem(forward.with_solver(solver.clone()));
        let point = problem.evaluate(&(noise(NODES + 1, 2) * 0.3), None).unwrap();
        for kind in [Hessian::GaussNewton, Hessian::Full] {
            // The first action also makes the multipliers that later ones reuse.
            let [_, exact, rough] = [0.0, 0.0, 1e-4].map(|accuracy| {
                let before = solver.iterations();
                let action = point.rough_hessian(kind, &directions, accuracy).unwrap();
                (action - &directions, solver.iterations() - before)
            });
            assert!(rough.1 < exact.1, "{} iterations against {}", rough.1, exact.1);
            assert!((rough.0 - &exact.0).norm() < 1e-4 * exact.0.norm());
        }
    }
}

/// `u̇ + u = cos 2πt`, or `u̇ = 1 + u²`, whose solution `tan t` ends at π/2.
struct Scalar(bool);

impl Function for Scalar {
    fn outputs(&self) -> usize {
        1
    }
    fn size(&self, variable: Variable) -> usize {
        usize::from(matches!(variable, Variable::State | Variable::Rate))
    }
    fn value(&self, at: &At<'_>) -> Result<Vector> {
        Ok(vec![
            at.rate[0]
                + if self.0 { -1.0 - at.state[0].powi(2) } else { at.state[0] - (TAU * at.time).cos() },
        ]
        .into())
    }
    fn jacobian(&self, at: &At<'_>, variable: Variable) -> Result<SparseMatrix> {
        SparseMatrix::from_diagonal(&[if self.0 && variable == Variable::State {
            -2.0 * at.state[0]
        } else {
            1.0
        }])
    }
    fn curvature(&self, _: &At<'_>, _: &[f64], _: Variable, _: Variable) -> Result<SparseMatrix> {
        Err(Error::Invalid("these tests take no second derivatives".into()))
    }
}

impl Residual for Scalar {}

pub fn scalar(blows_up: bool, timeline: Timeline, readings: &[Reading]) -> Result<Transient> {
    Transient::new(Scalar(blows_up), SparseMatrix::from_diagonal(&[1.0])?, timeline, readings)
}

#[test]
fn every_scheme_has_its_order_between_steps_over_windows_and_when_periodic() {
    let cycle = |t: f64| ((TAU * t).cos() + TAU * (TAU * t).sin()) / (1.0 + TAU * TAU);
    let times: Vec<f64> =
        (1..5000).map(|k| (f64::from(k) * 2_f64.sqrt() + f64::from(k * k) * 3_f64.sqrt()).fract()).collect();
    let readings = [Reading::all(times.clone(), 1), vec![Reading::averaged(0.123, 0.9, 0)]].concat();
    let mean_of_tan = (0.123_f64.cos() / 0.9_f64.cos()).ln() / (0.9 - 0.123);
    let mean_of_cycle = (cycle(0.9 - 0.25) - cycle(0.123 - 0.25)) / TAU / (0.9 - 0.123);
    for scheme in schemes() {
        for (is_periodic, exact, mean) in
            [(false, &f64::tan as &dyn Fn(f64) -> f64, mean_of_tan), (true, &cycle, mean_of_cycle)]
        {
            let [coarse, fine] = [100.0, 200.0].map(|steps| {
                let forward =
                    scalar(!is_periodic, Timeline::new(scheme.clone(), 1.0 / steps, 1.0).unwrap(), &readings)
                        .unwrap();
                let solution = if is_periodic { forward.periodic() } else { forward }
                    .solve(&Vector::zeros(0), None)
                    .unwrap();
                (solution.readings()
                    - Vector::from_iterator(readings.len(), times.iter().map(|&t| exact(t)).chain([mean])))
                .norm()
            });
            assert!(
                ((coarse / fine).log2() - scheme.order() as f64).abs() < 0.15,
                "{scheme:?}: {}",
                (coarse / fine).log2()
            );
        }
    }
}

#[test]
fn a_solve_that_diverges_names_its_step_and_residual() {
    let forward = scalar(true, Timeline::new(Scheme::dirk2(), 0.1, 3.0).unwrap(), &[]).unwrap();
    let message = forward.solve(&Vector::zeros(0), None).err().unwrap().to_string();
    assert!(message.contains("time step 15 (t = 1.5") && message.contains("the residual is"), "{message}");
}

#[test]
fn bad_readings_and_tableaus_are_named() {
    let timeline = Timeline::new(Scheme::dirk2(), 0.3, 1.0).unwrap();
    assert_eq!((timeline.steps(), Timeline::new(Scheme::dirk2(), 0.1, 0.3 + 1e-16).unwrap().steps()), (4, 3));
    for (reading, words) in [
        (Reading::at(1.5, 0), "reading 1 is at t = 1.5, outside"),
        (Reading::at(f64::NAN, 0), "NaN"),
        (Reading::at(0.5, 1), "output 1"),
    ] {
        assert!(
            scalar(false, timeline.clone(), &[Reading::at(1.0, 0), reading])
                .err()
                .unwrap()
                .to_string()
                .contains(words)
        );
    }
    assert!(
        Scheme::from_tableau(2, &[&[0.0], &[1.0, 0.0]], &[0.5, 0.5]).is_err()
            && Scheme::from_tableau(1, &[&[1.0]], &[0.9]).is_err()
    );
    assert!(Timeline::new(Scheme::dirk2(), -0.1, 1.0).is_err());
}

#[test]
fn a_linear_problem_is_factored_once() {
    for scheme in schemes() {
        let problem = problem(transient(rod(0.0, 3), sensors(), scheme, 20, 5.0));
        let point = problem.evaluate(&noise(NODES + 1, 2), None).unwrap();
        point.gradient().and(point.hessian(Hessian::Full, &random::normal(NODES + 1, 0..20, 1))).unwrap();
        assert_eq!(problem.forward().counts().factorizations, 1);
    }
}

/// A linear rod that notes the time of each residual, of which a step of implicit Euler takes one.
struct Watched(Rod, Arc<Mutex<Vec<f64>>>);

impl Function for Watched {
    fn outputs(&self) -> usize {
        self.0.outputs()
    }
    fn size(&self, variable: Variable) -> usize {
        self.0.size(variable)
    }
    fn structure(&self) -> Structure {
        self.0.structure()
    }
    fn value(&self, at: &At<'_>) -> Result<Vector> {
        self.1.lock().unwrap().push(at.time);
        self.0.value(at)
    }
    fn jacobian(&self, at: &At<'_>, variable: Variable) -> Result<SparseMatrix> {
        self.0.jacobian(at, variable)
    }
    fn curvature(
        &self,
        at: &At<'_>,
        weights: &[f64],
        rows: Variable,
        columns: Variable,
    ) -> Result<SparseMatrix> {
        self.0.curvature(at, weights, rows, columns)
    }
}

impl Residual for Watched {}

#[test]
fn a_gradient_over_2000_steps_needs_30_states_and_no_step_more_than_4_times() {
    let times = Arc::new(Mutex::new(Vec::new()));
    let forward =
        transient(Watched(rod(0.0, 1), times.clone()), sensors(), Scheme::implicit_euler(), 2000, 5.0);
    let limited = problem(forward.with_budget(Budget::States(30)));
    let parameter = noise(NODES + 1, 2);
    let gradient = limited.evaluate(&parameter, None).unwrap().gradient().unwrap();
    let mut repeats = [0; 2001];
    times.lock().unwrap().iter().for_each(|time| repeats[(time * 2000.0).round() as usize] += 1);
    assert_eq!(repeats.iter().max(), Some(&4));
    let counts = limited.forward().counts();
    assert!(counts.stored_states <= 30 && counts.steps == repeats.iter().sum());
    assert_eq!(gradient, problem(forward).evaluate(&parameter, None).unwrap().gradient().unwrap());
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 40, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn every_budget_gives_the_same_bits(scheme in 0..5_usize, steps in 1..25_usize, states in 1..30_usize, bytes in 0..100_000_usize) {
        let forward = transient(rod(4.0, 2), Radiometer, schemes()[scheme].clone(), steps, 5.0);
        let derivatives = |budget| {
            let point = problem(forward.with_budget(budget)).evaluate(&(noise(NODES + 1, 2) * 0.3), None).unwrap();
            let hessian = |kind| point.hessian(kind, &random::normal(NODES + 1, 0..3, 1)).unwrap();
            (point.gradient().unwrap(), hessian(Hessian::Full), hessian(Hessian::GaussNewton), hessian(Hessian::Full))
        };
        let expected = derivatives(Budget::default());
        prop_assert!(derivatives(Budget::States(states)) == expected && derivatives(Budget::Bytes(bytes)) == expected);
    }
}

#[test]
fn a_periodic_solution_nearby_saves_factors_and_changes_nothing() {
    let forward = transient(rod(4.0, 1), Radiometer, Scheme::dirk3(), 24, 5.0).periodic();
    let parameter = noise(forward.size(Variable::Parameter), 2) * 0.3;
    let near = forward.solve(&(&parameter * 0.99), None).unwrap();
    near.transposed_jacobian(Variable::Parameter, 0.0).unwrap();
    let factors = forward.counts().factorizations;
    let guided = forward.solve(&parameter, Some(&*near)).unwrap();
    assert_eq!(forward.counts().factorizations, factors);

    // With checkpoints no step is guided, and a guide from far away does no harm.
    let plain = forward.with_budget(Budget::States(4)).solve(&parameter, None).unwrap();
    let far = forward.solve(&(&parameter * -5.0), None).unwrap();
    far.transposed_jacobian(Variable::Parameter, 0.0).unwrap();
    for found in [guided, forward.solve(&parameter, Some(&*far)).unwrap()] {
        assert!((found.readings() - plain.readings()).norm() < 1e-9 * plain.readings().norm());
    }
}

#[test]
fn warm_steps_save_factors_and_change_nothing() {
    for scheme in schemes() {
        let cold = transient(rod(4.0, 2), Radiometer, scheme, 60, 5.0);
        let parameter = noise(cold.size(Variable::Parameter), 2) * 0.3;
        let expected = cold.solve(&parameter, None).unwrap().readings().clone();
        let warm = cold.with_warm_steps();
        assert!(
            (warm.solve(&parameter, None).unwrap().readings() - &expected).norm() < 1e-8 * expected.norm()
        );
        assert!(4 * warm.counts().factorizations < cold.counts().factorizations);

        // A step that may be computed again starts cold.
        assert_eq!(
            warm.with_budget(Budget::States(4)).solve(&parameter, None).unwrap().readings(),
            &expected
        );
    }
    check(&problem(transient(rod(4.0, 2), Radiometer, Scheme::dirk2(), 7, 5.0).with_warm_steps()));
}
