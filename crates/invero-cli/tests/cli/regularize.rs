//! Inversion with a weighted penalty, and misfits that are not Gaussian.

use invero::io::Table;

use crate::bad_input::refused;
use crate::{Case, relative};

/// The square case, with a penalty in place of its prior.
fn square(kind: &str) -> Case {
    Case::small("square").edit("case.toml", |text| {
        format!("{}[regularization]\nkind = '{kind}'\n", text.split("[prior]").next().unwrap())
    })
}

fn field(case: &Case, name: &str) -> Vec<f64> {
    Table::read(&case.path("out/parameter.csv"), &[name])
        .unwrap()
        .column(name)
        .unwrap()
        .into_iter()
        .flatten()
        .collect()
}

#[test]
fn every_penalty_meets_morozovs_rule() {
    for (kind, degree) in
        [("l2", 1), ("h1", 1), ("truncated-svd", 1), ("total-variation", 1), ("total-variation", 0)]
    {
        let found =
            square(kind).run(&[&format!("model.parameter_degree={degree}"), "regularization.noise_level=9"]);
        let discrepancy = found["discrepancy"].as_f64().unwrap();
        assert!(
            discrepancy < 9.05 && (discrepancy > 8.95 || kind == "truncated-svd"),
            "{kind}: {discrepancy}"
        );
    }
}

#[test]
fn a_weighted_h1_norm_is_a_laplacian_prior() {
    let case = square("h1");
    let bayesian = Case::small("square");
    case.run(&["regularization.weight=3", "regularization.length=0.5"]);
    bayesian.run(&["prior={kind='laplacian',gamma=0.75,delta=3}"]);
    assert!(field(&case, "estimate").iter().zip(field(&bayesian, "map")).all(|(a, b)| (a - b).abs() < 1e-4));
}

#[test]
fn bounds_hold_and_an_unreachable_level_leaves_a_checkpoint() {
    let case = square("h1");
    let bounds = ["regularization.lower_bound=-0.1", "regularization.upper_bound=0.1*x"];
    let outcome = case.attempt(&bounds);
    assert!(
        outcome.status == 3
            && outcome.text.contains("noise level is too low")
            && outcome.text.contains("on a bound"),
        "{}",
        outcome.text
    );
    assert!(
        field(&case, "estimate").iter().zip(field(&case, "x")).all(|(&m, x)| (-0.1..=0.1 * x).contains(&m))
    );

    let case = square("h1");
    let level = "regularization.noise_level=9";
    let whole = case.run(&[level]);
    assert_eq!(case.attempt(&[level, "regularization.max_iterations=1"]).status, 3);
    assert_eq!(case.invoke(&["run", "case.toml", "--out", "out", "--resume"], &[level]).status, 0);
    assert!(relative(&crate::summary(&case.path("out"))["weight"], &whole["weight"]) < 0.05);
}

#[test]
fn huber_withstands_a_wild_reading_and_multiplicative_noise_is_relative() {
    let clean = Case::small("square");
    let wild = Case::small("square").edit("observations.csv", |text| text + "0.5,0.3,0.9\n");
    clean.run(&[]);
    let [plain, robust] = [&[][..], &["observations.huber=1.5"]].map(|settings| {
        wild.attempt(settings);
        field(&wild, "map").iter().zip(field(&clean, "map")).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max)
    });
    assert!(robust < 0.2 * plain, "{robust} {plain}");

    let found = clean.run(&["observations.noise=multiplicative", "observations.sigma=0.05"]);
    let fit = Table::read(&clean.path("out/fit.csv"), &["value", "fitted"]).unwrap();
    let pairs = fit
        .column("value")
        .unwrap()
        .into_iter()
        .flatten()
        .zip(fit.column("fitted").unwrap().into_iter().flatten());
    assert!(
        relative(&found["misfit"], &pairs.map(|(a, b)| 200.0 * (a / b).ln().powi(2)).sum::<f64>().into())
            < 1e-9
    );
    let zero = Case::small("square").edit("observations.csv", |text| text + "0.5,0.3,0\n");
    refused(&zero, &["observations.noise=multiplicative"], "line 52");
}

#[test]
fn bad_regularizations_are_named() {
    let cases = [
        ("regularization.weight=0", "regularization.weight must be positive"),
        ("regularization={kind='l2',weight=1,rule='l-curve'}", "a `weight` or a `rule`"),
        ("regularization.smoothing=1", "does not go with this kind"),
        ("regularization={kind='truncated-svd',lower_bound=0}", "lower_bound does not go"),
        ("regularization={kind='l2',lower_bound=1,upper_bound=0}", "leave no room"),
        ("prior={gamma=1,delta=1}", "takes the place of [prior]"),
        ("mcmc.steps=10", "[mcmc] goes with a prior"),
    ];
    cases.into_iter().for_each(|(setting, words)| refused(&square("l2"), &[setting], words));
}
