use invero::io::Table;

use crate::bad_input::refused;
use crate::{Case, summary};

const METHODS: [&str; 3] = [
    "identification.method=full",
    "identification.method=parameter",
    "identification.method=parameter-state",
];

/// `−(m u′)′ = 1` or `−u″ + m u = source` on a line, with readings of the exact solution for m = 1 + x.
fn line(kind: &str) -> Case {
    let (source, exact): (_, fn(f64) -> f64) = match kind {
        "diffusion" => ("1", |x| x.ln_1p() / 2_f64.ln() - x),
        _ => ("2 + (1 + x)*x*(1 - x)", |x| x * (1.0 - x)),
    };
    let rows: String = (1..40).map(|k| f64::from(k) / 40.0).map(|x| format!("{x},{}\n", exact(x))).collect();
    let text = format!(
        "mesh.box.cells = [80]\nobservations.file = 'observations.csv'\n[model]\nkind = '{kind}-coefficient'\nsource = '{source}'\n\
         dirichlet = [{{ boundary = 'left', value = 0 }}, {{ boundary = 'right', value = 0 }}]\n\
         [identification]\nstart = 1.2\nnoise_level = 1e-5\nnorm = 'h1'\n"
    );
    Case::new("square").edit("case.toml", |_| text).edit("observations.csv", |_| format!("x,value\n{rows}"))
}

fn estimate(case: &Case) -> Vec<f64> {
    Table::read(&case.path("out/parameter.csv"), &["estimate"])
        .unwrap()
        .column("estimate")
        .unwrap()
        .into_iter()
        .flatten()
        .collect()
}

#[test]
fn every_method_finds_both_coefficients() {
    for (case, method) in
        ["reaction", "diffusion"].into_iter().flat_map(|kind| METHODS.map(|method| (line(kind), method)))
    {
        let found = case.run(&[method]);
        assert!(found["discrepancy"].as_f64().unwrap() <= 1.5e-5, "{method}");
        let errors =
            estimate(&case).into_iter().zip(0..).map(|(value, k)| (value - 1.0 - f64::from(k) / 80.0).abs());
        assert!(errors.skip(16).take(49).all(|error| error < 0.03), "{method}");
        assert_eq!(case.invoke(&["check", "case.toml"], &[method]).status, 0);
    }
}

#[test]
fn the_lower_bound_is_kept_and_an_unreachable_level_is_explained() {
    for method in METHODS {
        let case = line("reaction");
        let outcome = case.attempt(&[method, "identification.start=1.5", "identification.lower_bound=1.4"]);
        assert!(
            outcome.status == 3
                && outcome.text.contains("noise level is too low")
                && !outcome.text.contains("at case.toml"),
            "{method}: {}",
            outcome.text
        );
        let values = estimate(&case);
        let found = summary(&case.path("out"));
        assert!(values.iter().all(|&value| value >= 1.4) && values[10] < 1.41, "{method}");
        assert!(
            found["converged"] == false
                && found["discrepancy"].as_f64().unwrap() < 0.9 * found["history"][0].as_f64().unwrap()
        );
    }
}

#[test]
fn a_logarithmic_coefficient_on_a_mesh_file_is_identified_but_its_state_is_not_reduced() {
    let case = Case::new("aquifer").edit("case.toml", |text| {
        text.split("[prior]").next().unwrap().to_owned() + "[identification]\nstart = -7\n"
    });
    refused(&case, &["identification.tau=1"], "tau must be above 1");
    let outcome = case.attempt(&[METHODS[2]]);
    assert!(outcome.status == 2 && outcome.text.contains("affine in the parameter"), "{}", outcome.text);
    for method in &METHODS[..2] {
        assert!(case.run(&[method])["discrepancy"].as_f64().unwrap() <= 1.5 * 40_f64.sqrt());
    }
    assert_eq!(case.attempt(&["identification.max_iterations=2"]).status, 3);
    assert!(
        case.invoke(&["run", "case.toml", "--out", "out", "--resume"], &[])
            .text
            .contains("resuming after iteration 2")
    );
    assert_eq!(summary(&case.path("out"))["converged"], true);
}
