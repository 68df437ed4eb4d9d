//! Scales that the evidence chooses for a nonlinear model, against those that the data were drawn with.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use invero_case::{Case, Context, Event};
use invero_solvers::Vector;

use crate::{noise, run};

const READINGS: usize = 120;

/// The state follows `exp(−m)`, blurred over about a hundredth of the interval.
const BLUR: &str = r#"
    mesh.box.cells = [120]
    model = { kind = "formula", flux = ["1e-4 * u_x"], source = "1 - exp(m) * u", state_degree = 1 }
    observations = { file = "readings", sigma = 0.01, noise = "multiplicative" }
    prior = { variance = 1, correlation_length = 0.3 }
    evidence.choose = ["variance", "correlation_length", "noise"]
"#;

const TRUTH: [(&str, f64); 3] = [("variance", 0.25), ("correlation_length", 0.12), ("noise", 3.0)];

fn case(text: &str, values: &Vector, settings: &[(&str, &str)]) -> Case {
    let x: Vec<f64> = (0..READINGS).map(|k| (k as f64 + 0.5) / READINGS as f64).collect();
    crate::case(text, settings, &[("x", &x), ("value", values.as_slice())])
}

fn draw(seed: u64) -> Vector {
    let truth = [("prior.variance", "0.25"), ("prior.correlation_length", "0.12")];
    let setup = case(BLUR, &Vector::from_element(READINGS, 1.0), &truth).build(&Context::new()).unwrap();
    let field = setup.prior().unwrap().samples(0..1, seed).unwrap().column(0).into_owned();
    let exact = setup.problem().forward().solve(&field, None).unwrap().readings().clone();
    exact.component_mul(&(noise(READINGS, 100 + seed) * 0.03).map(f64::exp))
}

#[test]
fn the_chosen_scales_cover_the_true_ones() {
    const DRAWS: u64 = 30;
    let mut covered = [0; 3];
    for seed in 0..DRAWS {
        let summary = run(&case(BLUR, &draw(seed), &[])).summary().unwrap();
        for (count, (name, truth)) in covered.iter_mut().zip(TRUTH) {
            let [value, log_std] =
                ["value", "log_std"].map(|key| summary["evidence"][name][key].as_f64().unwrap());
            assert!(log_std < 0.6, "{name}: {log_std}");
            *count += u64::from((value / truth).ln().abs() < 2.0 * log_std);
        }
    }
    // Exact intervals would cover 28.6 ± 1.2.
    assert!(covered.iter().all(|&count| count >= 25), "{covered:?}");
}

#[test]
fn a_sigma_that_is_not_given_comes_out_as_a_factor_on_a_wrong_one_does() {
    let values = draw(1);
    let stated = run(&case(BLUR, &values, &[])).summary().unwrap();
    let estimated = run(&case(&BLUR.replace("sigma = 0.01, ", ""), &values, &[]));
    let sigma = 0.01 * stated["evidence"]["noise"]["value"].as_f64().unwrap();
    assert!((estimated.estimated_sigma().unwrap() / sigma - 1.0).abs() < 0.05);
    assert!(estimated.report().unwrap().contains("Evidence for the correlation length"));
}

#[test]
fn a_run_resumes_with_the_scales_that_it_had_reached() {
    let folder = tempfile::tempdir().unwrap();
    let case = case(BLUR, &draw(2), &[]);
    let rounds = AtomicUsize::new(0);
    let stopping = Context::new().with_checkpoints(folder.path()).with_observer(move |event| {
        rounds.fetch_add(usize::from(matches!(event, Event::Phase("evidence"))), Relaxed);
        if rounds.load(Relaxed) == 1 && matches!(event, Event::Iteration(_)) {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    });
    assert!(case.run(&stopping).is_err());
    drop(stopping);
    let resumed = case.run(&Context::new().with_checkpoints(folder.path()).resuming(true)).unwrap();
    assert!((resumed.parameter() - run(&case).parameter()).amax() < 1e-6);
}

#[test]
fn scales_that_the_case_lacks_are_refused() {
    let values = draw(3);
    for (key, value) in [
        ("evidence.choose", "[]"),
        ("evidence.choose", "[\"anisotropy\"]"),
        ("prior", "{ gamma = 1, delta = 1 }"),
    ] {
        let error = case(BLUR, &values, &[(key, value)]).check(&Context::new()).unwrap_err();
        assert_eq!(error.key(), Some("evidence.choose"), "{error}");
    }
}
