//! Partitioned steps of coupled systems.

use std::sync::Arc;

use invero_adjoint::{Budget, Coupled, Forward, Predictor, Reading, Subsystem, Timeline, Transient};
use invero_solvers::Variable::{Auxiliary, Parameter, State};
use invero_solvers::{
    At, Block, Direct, Function, Inverse, LinearSolver, Operator, Request, Result, Scheme, SparseMatrix,
    Variable, Vector, check_function, check_structure,
};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::quadratic::{Quadratic, sparse};
use crate::{check, noise, problem};

const PREDICTORS: [Predictor; 4] = [
    Predictor::WeakJacobi,
    Predictor::StrongJacobi,
    Predictor::WeakGaussSeidel,
    Predictor::StrongGaussSeidel,
];

/// A solver for matrices of one size alone.
struct Only(usize);

impl LinearSolver for Only {
    fn prepare(&self, matrix: &SparseMatrix) -> Result<Arc<dyn Inverse>> {
        assert_eq!(matrix.rows(), self.0);
        Direct::new().prepare(matrix)
    }
}

/// The equations `u̇ = A u`, each as a subsystem that starts from its entry of the parameter. The fraction `own` of each diagonal
/// entry is the subsystem's own, and the rest is a part of its coupling.
fn linear(matrix: &Block, own: f64) -> Coupled {
    let size = matrix.nrows();
    let subsystem = |i: usize| {
        let entries = [&[-own * matrix[(i, i)], 1.0], &vec![0.0; size][..], &[-1.0]].concat();
        let mut equation = Quadratic::linear([1, 1, size, 1], &entries);
        equation.start = Some(Block::from_fn(1, size, |_, j| f64::from(i == j)));
        Subsystem::new(equation, Only(1))
    };
    let mut system = Coupled::new((0..size).map(subsystem).collect()).unwrap();
    for i in 0..size {
        let row = Block::from_fn(1, size, |_, j| matrix[(i, j)] * if i == j { 1.0 - own } else { 1.0 });
        system.couple(i, Auxiliary, sparse(&row)).unwrap();
    }
    system
}

/// The map that reads the whole state at `t = 1`.
fn stepped(system: &Coupled, predictor: Predictor, order: usize, steps: u32) -> Transient {
    let timeline = Timeline::new(Scheme::imex(order).unwrap(), 1.0 / f64::from(steps), 1.0).unwrap();
    let size = system.outputs();
    let whole = sparse(&Block::identity(size, size));
    Transient::partitioned(system.clone(), predictor, whole, timeline, &Reading::all([1.0], size)).unwrap()
}

/// Checks that each scheme up to the order `highest` approaches the state `exact` at its order.
fn assert_orders(system: &Coupled, predictor: Predictor, highest: usize, parameter: &Vector, exact: &Vector) {
    for order in 1..=highest {
        let error = |steps| {
            (stepped(system, predictor, order, steps).solve(parameter, None).unwrap().readings() - exact)
                .norm()
        };
        let found = (error(40) / error(80)).log2();
        assert!((found - order as f64).abs() < 0.1, "{predictor:?} has the order {found}, not {order}");
    }
}

#[test]
fn every_predictor_has_the_schemes_order_on_a_linear_model() {
    let matrix = Block::from_row_slice(3, 3, &[-1.0, 2.0, 1.0, -2.0, -0.5, 1.0, 0.5, -1.0, -2.0]);
    let start = Vector::from_vec(vec![1.0, 0.0, 2.0]);
    for predictor in PREDICTORS {
        assert_orders(&linear(&matrix, 0.5), predictor, 4, &start, &(matrix.exp() * &start));
    }
}

/// The spectral radius of one step on `u̇₁ = λ₁ (u₁ + u₂)`, `u̇₂ = λ₂ (u₁ + u₂)`. Each coupling is `(1 − α) uᵢ + uⱼ`.
fn amplification(predictor: Predictor, order: usize, rates: [f64; 2], alpha: f64) -> f64 {
    let system = linear(&Block::from_fn(2, 2, |i, _| rates[i]), alpha);
    let solution = stepped(&system, predictor, order, 1).solve(&Vector::zeros(2), None).unwrap();
    let step = solution.tangent(Parameter, &Block::identity(2, 2)).unwrap();
    // The steady states have the eigenvalue 1, which leaves the other as the rest of the trace.
    (step.trace() - 1.0).abs()
}

/// The largest of those for `−h λ` from 0.01 to 10⁴.
fn worst_amplification(predictor: Predictor, order: usize, alpha: f64) -> f64 {
    let rates = || (-4..=8).map(|k| -10_f64.powf(f64::from(k) / 2.0));
    let pairs = rates().flat_map(|first| rates().map(move |second| [first, second]));
    pairs.map(|rates| amplification(predictor, order, rates, alpha)).fold(0.0, f64::max)
}

#[test]
fn the_strong_gauss_seidel_predictor_is_stable_at_any_step() {
    for order in 1..=4 {
        assert!(worst_amplification(Predictor::StrongGaussSeidel, order, 0.5) <= 1.0, "order {order}");
        assert!(worst_amplification(Predictor::WeakJacobi, order, 0.5) > 2.0, "order {order}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, cases: 32, ..Default::default() })]

    /// The Euler pair solves `(1 − z₁) u₁ = u₁⁰ + z₁ u₂⁰` and then `(1 − z₂) u₂ = u₂⁰ + z₂ u₁`.
    #[test]
    fn the_euler_pair_has_its_closed_form(first in -1e3..0.0_f64, second in -1e3..0.0_f64, alpha in 0.0..1.0_f64) {
        let exact = 1.0 / ((1.0 - first) * (1.0 - second));
        let found = amplification(Predictor::StrongGaussSeidel, 1, [first, second], alpha);
        prop_assert!((found - exact).abs() < 1e-12);
    }
}

/// Two subsystems whose masses depend on their states and their couplings. The first shares the system's parameter, and the second
/// its auxiliary input. The second is coupled through a function of the first's state and coupling.
fn nonlinear() -> Coupled {
    let mut first = Quadratic::linear(
        [2, 2, 2, 1],
        &[2.0, -1.0, 1.0, 0.2, 0.5, 0.0, 1.0, /**/ 1.0, 3.0, 0.1, 1.0, 0.0, -0.5, 0.5],
    )
    .bent(1);
    first.start = Some(Block::from_row_slice(2, 2, &[1.0, 0.0, 0.5, 1.0]));
    let second = Quadratic::linear([1, 1, 2, 1], &[2.0, 1.0, 1.0, -0.7, 0.6]).bent(2);
    let mut system =
        Coupled::new(vec![Subsystem::new(first, Only(2)), Subsystem::new(second, Only(1))]).unwrap();
    let of_system = Quadratic::linear([3, 0, 2, 1], &[0.3, 0.0, -1.0, 0.2, 0.0, 0.4]).bent(3);
    system.couple(0, Auxiliary, of_system).unwrap();
    let of_first =
        Quadratic::linear([2, 0, 2, 1], &[1.0, 0.0, 0.0, 0.3, 0.5, /**/ 0.0, 1.0, 0.4, 0.0, -0.5]).bent(4);
    system.couple(1, Parameter, system.through(0, of_first).unwrap()).unwrap();
    system
}

/// The state at `t = 1` from very many steps of the system as a whole.
fn converged(system: &Coupled, parameter: &Vector) -> Vector {
    let timeline = Timeline::new(Scheme::dirk4(), 1.0 / 800.0, 1.0).unwrap();
    Transient::unobserved(system.clone(), timeline).unwrap().solve(parameter, None).unwrap().state(0).clone()
}

#[test]
fn the_orders_hold_with_masses_that_vary() {
    let parameter = Vector::from_vec(vec![0.5, -0.3]);
    let exact = converged(&nonlinear(), &parameter);
    for predictor in [Predictor::WeakJacobi, Predictor::StrongGaussSeidel] {
        assert_orders(&nonlinear(), predictor, 4, &parameter, &exact);
    }
}

#[test]
fn the_system_has_the_derivatives_that_it_declares() {
    let values =
        Variable::ALL.iter().map(|&own| noise(nonlinear().size(own), own as u64)).collect::<Vec<_>>();
    let at = Variable::ALL
        .iter()
        .zip(&values)
        .fold(At::new(&[], &[]), |at, (&own, values)| at.with(own, values.as_slice()));
    assert!(check_function(&nonlinear(), &at.at_time(0.3)).unwrap().is_empty());
    assert!(check_structure(&nonlinear(), &at.at_time(0.3)).unwrap().is_empty());
}

/// The map with nonlinear readings of the last subsystem, at times and as an integral.
fn observed(system: &Coupled, predictor: Predictor, order: usize) -> Transient {
    let sensor = Quadratic::linear([1, 0, 2, 1], &[1.0, 0.3, 0.0, 0.2]).bent(5);
    let timeline = Timeline::new(Scheme::imex(order).unwrap(), 0.125, 1.0).unwrap();
    let readings = [Reading::at(0.4, 0), Reading::at(1.0, 0), Reading::integral(0)];
    Transient::partitioned(system.clone(), predictor, system.through(1, sensor).unwrap(), timeline, &readings)
        .unwrap()
}

#[test]
fn the_adjoint_is_that_of_the_partitioned_steps() {
    for (k, predictor) in PREDICTORS.into_iter().enumerate() {
        check(&problem(observed(&nonlinear(), predictor, k + 1)));
        check(&problem(observed(&nonlinear(), predictor, 4 - k).with_budget(Budget::States(3))));
    }
    check(&problem(observed(&nonlinear(), Predictor::default(), 3).periodic()));
}

/// The second of the last subsystem's unknowns is prescribed as a forcing plus `coupled` times the coupling, and its rate enters the
/// other's equation through the mass matrix.
fn prescribed(coupled: f64) -> Coupled {
    let first = Quadratic::linear([1, 1, 2, 1], &[2.0, 1.0, 1.0, -0.7, 0.6]).bent(2);
    let entries = [2.0, -1.0, 1.0, 0.4, 1.0, 0.0, 0.3, /**/ 0.0, 1.0, 0.0, 0.0, 0.0, coupled, 0.0];
    let mut second = Quadratic::linear([2, 2, 2, 1], &entries);
    second.forcing = Vector::from_vec(vec![0.5, 1.0]);
    let mut system =
        Coupled::new(vec![Subsystem::new(first, Only(1)), Subsystem::new(second, Only(2))]).unwrap();
    let rows = |entries: &[f64]| sparse(&Block::from_row_slice(entries.len() / 3, 3, entries));
    system.couple(0, Auxiliary, rows(&[0.0, 1.0, 0.0])).unwrap();
    system.couple(1, Parameter, rows(&[1.0, 0.0, 0.0, /**/ 1.0, 0.0, 0.0])).unwrap();
    system
}

#[test]
fn equations_with_no_rate_hold_at_every_step_and_keep_the_order() {
    let parameter = Vector::from_vec(vec![0.5, -0.3]);
    let system = prescribed(0.0);
    let history = stepped(&system, Predictor::WeakJacobi, 3, 7).history(&parameter, 0).unwrap();
    for (time, value) in history.times.iter().zip(&history.states.row(2)) {
        assert!((value + (std::f64::consts::TAU * time).sin()).abs() < 1e-12);
    }
    assert_orders(&system, Predictor::WeakJacobi, 4, &parameter, &converged(&system, &parameter));
    check(&problem(stepped(&system, Predictor::WeakJacobi, 3, 7)));
}

#[test]
fn a_prescribed_value_may_follow_an_earlier_subsystem_up_to_the_second_order() {
    let parameter = Vector::from_vec(vec![0.5, -0.3]);
    let system = prescribed(0.8);
    assert_orders(&system, Predictor::StrongGaussSeidel, 2, &parameter, &converged(&system, &parameter));
    let refusal = stepped(&system, Predictor::StrongJacobi, 3, 7).solve(&parameter, None).err().unwrap();
    assert!(refusal.to_string().contains("equation 1 of subsystem 1 has no rate"), "{refusal}");
}

#[test]
fn what_does_not_fit_is_refused() {
    let timeline = |scheme| Timeline::new(scheme, 0.5, 1.0).unwrap();
    let nothing = SparseMatrix::zeros(0, 3).unwrap();
    assert!(Scheme::imex(0).is_err() && Scheme::imex(5).is_err() && Coupled::new(Vec::new()).is_err());
    assert!(Transient::unobserved(nonlinear(), timeline(Scheme::imex(2).unwrap())).is_err());
    assert!(
        Transient::partitioned(nonlinear(), Predictor::default(), nothing, timeline(Scheme::dirk2()), &[])
            .is_err()
    );

    let matrix = |rows, columns| SparseMatrix::zeros(rows, columns).unwrap();
    let mut system = nonlinear();
    assert!(
        system.couple(2, Auxiliary, matrix(1, 3)).is_err() && system.couple(1, State, matrix(1, 3)).is_err()
    );
    assert!(
        system.couple(0, Auxiliary, matrix(2, 3)).is_err()
            && system.couple(0, Auxiliary, matrix(1, 2)).is_err()
    );
    assert!(system.through(0, matrix(1, 3)).is_err());

    // The first subsystem starts from its parameter.
    system.couple(0, Parameter, matrix(2, 3)).unwrap();
    let refusal = stepped(&system, Predictor::default(), 2, 2).solve(&Vector::zeros(2), None).err().unwrap();
    assert!(refusal.to_string().contains("initial state of subsystem 0"), "{refusal}");
}

#[test]
fn the_budget_counts_the_subsystems_matrices() {
    // With a factor of a megabyte for each subsystem, no step fits, and each sweep factors all stages again.
    struct Heavy(Arc<dyn Inverse>);
    impl Operator for Heavy {
        fn shape(&self) -> (usize, usize) {
            self.0.shape()
        }
        fn apply(&self, x: &Block) -> Result<Block> {
            self.0.apply(x)
        }
    }
    impl Inverse for Heavy {
        fn solve_as(&self, b: Block, request: Request<'_>) -> Result<Block> {
            self.0.solve_as(b, request)
        }
        fn bytes(&self) -> usize {
            1 << 20
        }
    }
    struct Wasteful;
    impl LinearSolver for Wasteful {
        fn prepare(&self, matrix: &SparseMatrix) -> Result<Arc<dyn Inverse>> {
            Ok(Arc::new(Heavy(Direct::new().prepare(matrix)?)))
        }
    }
    let equation = Quadratic::linear([1, 1, 1, 0], &[2.0, 1.0, 1.0]).bent(2);
    let system = Coupled::new(vec![Subsystem::new(equation, Wasteful); 2]).unwrap();
    for (bytes, again) in [(1 << 20, 8), (1 << 30, 0)] {
        let forward = stepped(&system, Predictor::default(), 1, 8).with_budget(Budget::Bytes(bytes));
        let solution = forward.solve(&Vector::zeros(1), None).unwrap();
        let factors_after_a_sweep = || {
            solution.pullback(Parameter, &Block::identity(2, 1)).unwrap();
            forward.counts().factorizations
        };
        let first = factors_after_a_sweep();
        assert_eq!(factors_after_a_sweep() - first, again);
    }
}
