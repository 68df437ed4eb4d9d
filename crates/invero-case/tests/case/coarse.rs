//! Early Newton steps on elements of lower degree.

use invero_case::{Context, Inference};
use serde_json::Value;

use crate::{assert_close, template};

/// The run of a template with this limit on the iterations, and its summary.
fn run(name: &str, most: &str) -> (Inference, Value) {
    let mut case = template(name);
    case.set("map.max_iterations", most).unwrap();
    case.set("posterior.verdict", "false").unwrap();
    let found = case.run(&Context::new()).unwrap();
    let summary = found.summary().unwrap();
    (found, summary)
}

#[test]
fn a_coarse_start_halves_the_factorizations_and_keeps_the_answer() {
    for name in ["square", "nonlinear"] {
        let (plain, without) = run(name, "9");
        let (helped, with) = run(name, "100");
        assert_close(helped.parameter().as_slice(), plain.parameter().as_slice(), 1e-6);
        assert_close(helped.field_std().unwrap(), plain.field_std().unwrap(), 1e-6);
        let count = |summary: &Value, key: &str| summary[key].as_u64().unwrap();
        assert!(count(&with, "coarse_solves") > 0 && count(&without, "coarse_solves") == 0);
        assert!(3 * count(&with, "factorizations") <= 2 * count(&without, "factorizations"));
        assert_eq!(with["history"][0], without["history"][0]);
    }
}
