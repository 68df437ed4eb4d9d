//! Cases with uncertain constants.

use invero::io::Table;

use crate::Case;
use crate::bad_input::refused;

fn column(case: &Case, name: &str) -> Vec<f64> {
    Table::read(&case.path("out/parameter.csv"), &["map"])
        .unwrap()
        .column(name)
        .unwrap()
        .into_iter()
        .flatten()
        .collect()
}

fn distance(first: &[f64], second: impl Iterator<Item = f64>) -> f64 {
    let error: f64 = first.iter().zip(second).map(|(a, b)| (a - b).powi(2)).sum();
    (error / first.iter().map(|a| a * a).sum::<f64>()).sqrt()
}

#[test]
fn sensitivities_are_the_differences_of_whole_runs() {
    let steady = [
        "model.source=k*exp(-(x - 0.3)^2/0.05) - u^3",
        "model.dirichlet=[{boundary='left',value='(k - 10)*y/100'}]",
    ];
    let timed = [
        "model.diffusivity=k/1000",
        "model.source=(k - 10)*x/100",
        "time.step=0.5",
        "observations.sigma=0.05",
    ];
    for (case, model) in [(Case::small("nonlinear"), &steady[..]), (Case::small("plume"), &timed)] {
        let [low, high] = ["values.k=9.99", "values.k=10.01"].map(|value| {
            case.run(&[model, &[value]].concat());
            column(&case, "map")
        });
        let summary =
            case.run(&[model, &["values.k={value=10,sigma=0.02}", "sensitivity.samples=30"]].concat());
        let response = column(&case, "sensitivity_k");
        assert!(distance(&response, high.iter().zip(&low).map(|(high, low)| high - low)) < 1e-3, "{model:?}");
        // For so small a sigma the estimate is linear in the constant.
        assert!(distance(&column(&case, "ensemble_std"), response.iter().map(|change| change.abs())) < 0.4);
        assert!(
            summary["sensitivity"]["samples"] == 30
                && summary["sensitivity"]["indices"]["k"].as_f64() > Some(0.0)
        );
        assert!(
            std::fs::read_to_string(case.path("out/report.html"))
                .unwrap()
                .contains("If the constants are wrong")
        );
    }
}

#[test]
fn an_uncertain_constant_is_refused_where_it_would_be_ignored() {
    let case = Case::small("nonlinear");
    refused(&case, &["values.k={value=1,sigma=0.1}", "prior.mean=k"], "k is uncertain");
    refused(&case, &["values.k={value=1,sigma=-1}"], "sigma");
}

#[test]
fn a_rough_point_with_an_indefinite_hessian_does_not_end_a_path() {
    let summary =
        Case::new("aquifer").run(&["values.recharge={value=5e-9,sigma=1e-9}", "model.source=recharge"]);
    assert_eq!(summary["sensitivity"]["samples"], 20);
}
