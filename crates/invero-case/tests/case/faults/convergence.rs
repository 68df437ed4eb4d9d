//! A run ends at the minimum, or says that it has not.

use invero_case::{Context, Error, Inference};
use invero_io::Table;

use super::{assert_close, fault, path};
use crate::pumping::template;
use crate::{has_warning, run};

fn cost(result: &Inference) -> f64 {
    result.summary().unwrap()["cost"].as_f64().unwrap()
}

/// Holds the field and its deviation against those of dense algebra on another program's elements.
fn matches_expected(folder: &str, result: &Inference) {
    let table = Table::read(&path(folder, "expected.csv"), &["x", "map"]).unwrap();
    let column =
        |name: &str| table.column(name).ok().map(|own| own.into_iter().flatten().collect::<Vec<_>>());
    let space = result.setup().parameter_space().unwrap();
    let [xs, ys] = ["x", "y"].map(column);
    let at_rows = |field: &[f64]| -> Vec<f64> {
        let position = |(k, &x): (usize, &f64)| [x, ys.as_ref().map_or(0.0, |ys| ys[k]), 0.0];
        xs.iter().flatten().enumerate().map(|row| space.value_at(field, position(row)).unwrap()).collect()
    };
    assert_close(&at_rows(result.field().unwrap()), &column("map").unwrap(), 1e-4);
    assert_close(&at_rows(result.field_std().unwrap()), &column("posterior_std").unwrap(), 1e-4);
}

#[test]
fn a_huge_first_gradient_does_not_end_any_method_early() {
    for method in ["newton-cg", "trust-region", "lbfgs"] {
        let settings = [("map.method", method)];
        matches_expected("early-stop", &run(&fault("early-stop", &settings)));
        assert_close(&[cost(&run(&fault("false-convergence", &settings)))], &[1.5802], 1e-4);
    }
    let mut aquifer = template("aquifer");
    aquifer.set("prior.mean", "-16").unwrap();
    let result = run(&aquifer);
    assert_close(&[cost(&result)], &[387.14], 0.01);
    assert!(has_warning(&result, "the data contradict the prior"));
}

#[test]
fn nearly_exact_readings_give_the_right_estimate_and_deviations() {
    for solver in ["direct", "iterative"] {
        assert_close(&[cost(&run(&fault("rounding-floor", &[("solver.kind", solver)])))], &[18.346], 1e-3);
    }
    for folder in ["noise-free-data", "one-exact-reading"] {
        let direct = run(&fault(folder, &[]));
        matches_expected(folder, &direct);
        assert_close(
            run(&fault(folder, &[("solver.kind", "iterative")])).field().unwrap(),
            direct.field().unwrap(),
            1e-4,
        );
    }
}

#[test]
fn what_rounding_hides_is_a_failure_with_its_cause() {
    for case in [
        fault("noise-free-data", &[("observations.sigma", "1e-15")]),
        fault("one-exact-reading", &[("map.method", "lbfgs")]),
    ] {
        let error = Error::from(case.run(&Context::new()).unwrap_err());
        assert!(!error.is_bad_input() && error.to_string().contains("sigmas are too small"), "{error}");
    }
}

#[test]
fn estimates_of_the_variance_say_what_they_lack() {
    let stochastic = run(&fault(
        "stochastic-variance",
        &[("posterior.rank", "100"), ("posterior.variance", "stochastic")],
    ));
    assert!(has_warning(&stochastic, "at 122 nodes, and is clipped at 0"), "{stochastic:?}");
    assert!(has_warning(
        &run(&fault("stochastic-variance", &[("posterior.variance", "randomized")])),
        "too low"
    ));
}

#[test]
fn a_level_that_total_variation_leaves_free_draws_a_warning() {
    assert!(has_warning(&run(&fault("tv-runaway", &[])), "the level of m is not determined"));
}
