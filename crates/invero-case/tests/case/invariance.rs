//! The same problem, stated in another way, has the same answer or a named failure.

use invero_case::{Case, Context, Inference, RunError};
use invero_optim::{Linearization, Objective};
use invero_solvers::{Block, Variable, Vector};
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;

use crate::{case, noise, run};

const READINGS: usize = 12;

/// Steady flow, nonlinear in `m` or linear, in units that `[values]` gives.
fn flow(is_linear: bool, length: f64, head: f64) -> String {
    let model = if is_linear {
        "flux = [\"u_x\", \"u_y\"]\nsource = \"m * H / L^2\""
    } else {
        "flux = [\"exp(m) * u_x\", \"exp(m) * u_y\"]\nsource = \"H / L^2\""
    };
    format!(
        r#"
        mesh.box = {{ cells = [6, 6], upper = [{length:e}, {length:e}] }}
        values = {{ H = {head:e}, L = {length:e} }}
        prior = {{ variance = 1, correlation_length = {:e} }}
        observations.file = "readings"
        [model]
        kind = "formula"
        dirichlet = [{{ boundary = "left", value = 0 }}, {{ boundary = "right", value = 0 }}]
        {model}
        "#,
        0.5 * length
    )
}

/// Rows of `x`, `y`, `value` and `sigma`, in units of 1.
fn rows() -> Vec<[f64; 4]> {
    let errors = noise(READINGS, 5);
    let row = |k: usize| {
        let [x, y] = [0.755, 0.57].map(|step| 0.1 + 0.8 * (step * (k + 1) as f64).fract());
        [x, y, 0.5 * x * (1.0 - x) * (1.0 + 0.3 * y) + 0.003 * errors[k], 0.003]
    };
    (0..READINGS).map(row).collect()
}

fn stated(is_linear: bool, [length, head]: [f64; 2], rows: &[[f64; 4]], settings: &[(&str, &str)]) -> Case {
    let [x, y, value, sigma] = [(0, length), (1, length), (2, head), (3, head)]
        .map(|(k, unit)| rows.iter().map(|row| row[k] * unit).collect::<Vec<_>>());
    case(
        &flow(is_linear, length, head),
        settings,
        &[("x", &x), ("y", &y), ("value", &value), ("sigma", &sigma)],
    )
}

/// The greatest difference of the estimates, in posterior deviations, and of the deviations, as a fraction.
fn distance(result: &Inference, field: &[f64], deviations: &[f64]) -> f64 {
    let of_node = |k: usize| {
        let own = [result.field().unwrap()[k] - field[k], result.field_std().unwrap()[k] - deviations[k]];
        own[0].abs().max(own[1].abs()) / deviations[k]
    };
    (0..field.len()).map(of_node).fold(0.0, f64::max)
}

/// The posterior of a linear problem by the Kalman formulas, which work on the readings and so take any sigmas.
fn kalman(case: &Case, rows: &[[f64; 4]]) -> [Vector; 2] {
    let setup = case.build(&Context::new()).unwrap();
    let size = setup.start().len();
    let point = setup.problem().evaluate(setup.start(), None).unwrap();
    let transposed = point.solution().transposed_jacobian(Variable::Parameter, 0.0).unwrap();
    let prior = setup.problem().precondition(&Block::identity(size, size)).unwrap();
    let cross = &prior * &transposed;
    let of_readings = transposed.tr_mul(&cross)
        + Block::from_diagonal(&Vector::from_fn(rows.len(), |k, _| rows[k][3].powi(2)));
    let gain = &cross * of_readings.cholesky().unwrap().inverse();
    let mean = point.parameter() + &gain * (setup.problem().data() - point.solution().readings());
    [mean, (prior - gain * cross.transpose()).diagonal().map(f64::sqrt)]
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 24, rng_seed: RngSeed::Fixed(1), failure_persistence: None, max_shrink_iters: 0, ..Default::default() })]

    #[test]
    fn units_and_the_order_of_the_rows_change_nothing(
        is_linear: bool,
        decades in [-6.0..6.0_f64, -12.0..12.0],
        shuffled in Just(rows()).prop_shuffle(),
        solver in prop::sample::select(&["automatic", "iterative"][..]),
    ) {
        let settings = [("solver.kind", solver)];
        let plain = run(&stated(is_linear, [1.0; 2], &rows(), &settings));
        let other = run(&stated(is_linear, decades.map(|decade| 10_f64.powf(decade)), &shuffled, &settings));
        // With no factor the deviations are sampled, and a warning says so.
        let deviations = if solver == "iterative" { &other } else { &plain }.field_std().unwrap();
        prop_assert!(distance(&other, plain.field().unwrap(), deviations) < 1e-3);
        prop_assert_eq!(other.warnings().len(), plain.warnings().len());
    }

    #[test]
    fn sigmas_that_span_ten_decades_give_the_kalman_posterior(tiny in prop::collection::vec((any::<Index>(), 0.0..10.0_f64), 1..READINGS)) {
        let mut rows = rows();
        tiny.iter().for_each(|(row, decades)| row.get_mut(&mut rows)[3] = 0.003 * 10_f64.powf(-decades));
        let case = stated(true, [1.0; 2], &rows, &[]);
        let [mean, deviations] = kalman(&case, &rows);
        prop_assert!(distance(&run(&case), mean.as_slice(), deviations.as_slice()) < 1e-3);
    }

    #[test]
    fn from_a_far_start_a_success_is_at_the_minimum(
        mean in -14.0..6.0_f64,
        decades in 0.0..4.0_f64,
        method in prop::sample::select(&["newton-cg", "trust-region", "lbfgs"][..]),
    ) {
        let mut rows = rows();
        rows[0][3] *= 10_f64.powf(-decades);
        let mean = mean.to_string();
        match stated(false, [1.0; 2], &rows, &[("prior.mean", &mean), ("map.method", method)]).run(&Context::new()) {
            Ok(result) => {
                let point = result.setup().problem().evaluate(result.parameter(), None).unwrap();
                let identity = Block::identity(result.parameter().len(), result.parameter().len());
                let hessian = point.hessian(invero_optim::Hessian::GaussNewton, &identity).unwrap();
                let gradient = point.gradient().unwrap();
                let decrement = 0.5 * gradient.dot(&hessian.lu().solve(&gradient).unwrap());
                prop_assert!(decrement.abs() < 1e-3, "{decrement}");
            }
            Err(error) => prop_assert!(matches!(error, RunError::NotConverged { .. }), "{error}"),
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_damaged_case_is_an_error_or_a_problem(edits in prop::collection::vec((any::<Index>(), prop::sample::select(&b"[]{}\"'=,.#\n\\ ea0-"[..])), 1..4)) {
        let mut text = crate::unknowns::ROD.as_bytes().to_vec();
        edits.iter().for_each(|(place, byte)| *place.get_mut(&mut text) = *byte);
        let built = Case::parse(std::str::from_utf8(&text).unwrap()).and_then(|mut case| {
            case.attach("readings", invero_io::Table::from_columns(&[], &[("x", &[0.1, 0.5, 0.7]), ("value", &[1.0; 3])])?);
            case.build(&Context::new())
        });
        match built {
            Ok(setup) => prop_assert_eq!(setup.problem().data().len(), 3),
            Err(error) => prop_assert!(error.is_bad_input(), "{error}"),
        }
    }
}
