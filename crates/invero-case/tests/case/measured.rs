//! Measured data, which are not in the repository, against the results of other programs.
//!
//! The pumping tests are those of Kruseman and de Ridder (1970), beside least-squares fits of the closed forms with SciPy.
//! `docs/benchmarks.md` gives the origin of the surveys.

use std::path::PathBuf;

use invero_io::Table;
use invero_solvers::Vector;

use crate::pumping::template;
use crate::{chi_squared, field_at, run};

fn file(site: &str, name: &str) -> PathBuf {
    let folder = std::env::var_os("INVERO_FIELD").expect("INVERO_FIELD names the folder of the data");
    PathBuf::from(folder).join(site).join(name)
}

/// Each of `expected` is a value with the standard error of its logarithm.
fn agrees(site: &str, name: &str, rate: &str, expected: &[[f64; 2]]) {
    let mut case = template(name);
    case.attach("drawdowns.csv", file(site, "drawdowns.csv"));
    case.set("values.Q", rate).unwrap();
    let result = run(&case);
    assert_eq!(result.warnings(), [""; 0]);
    assert_eq!(result.unknowns().len(), expected.len());
    for (found, [value, log_std]) in result.unknowns().iter().zip(expected) {
        assert!((found.value / value).ln().abs() < 0.02 * log_std, "{found:?}");
        assert!((found.log_std.unwrap() / log_std - 1.0).abs() < 0.01, "{found:?}");
    }
}

#[test]
#[ignore = "needs INVERO_FIELD"]
fn oude_korendijk() {
    agrees("oude-korendijk", "pumping-test", "788", &[[462.62, 0.0248], [1.7788e-4, 0.0939]]);
}

#[test]
#[ignore = "needs INVERO_FIELD"]
fn dalem() {
    agrees("dalem", "leaky-pumping-test", "761", &[[1677.3, 0.0259], [1.762e-3, 0.0648], [331.14, 0.228]]);
}

#[test]
#[ignore = "needs INVERO_FIELD"]
fn horkheim() {
    let mut case = template("hydraulic-tomography");
    for name in ["tests.csv", "drawdowns.csv"] {
        case.attach(name, file("horkheim", name));
    }
    let result = run(&case);
    assert_eq!(result.summary().unwrap()["readings"], 1011);
    assert!(chi_squared(&result) <= 1.9, "{}", chi_squared(&result));
    assert!((result.unknowns()[0].value / 0.0049).ln().abs() < 1.5_f64.ln(), "{:?}", result.unknowns());
}

#[test]
#[ignore = "needs INVERO_FIELD"]
fn bedrock() {
    let mut case = template("resistivity");
    case.attach("survey.dat", file("ert-bedrock", "bedrock.dat"));
    let result = run(&case);
    assert!(chi_squared(&result) <= 1.0);

    // The half of pyGIMLi's cells that the data cover best.
    let table = Table::read(&file("ert-bedrock", "pygimli_model.csv"), &["x"]).unwrap();
    let [x, z, resistivity, coverage] = ["x", "z", "resistivity", "log10_coverage"]
        .map(|name| table.column(name).unwrap().into_iter().flatten().collect::<Vec<f64>>());
    let mut cells: Vec<usize> = (0..x.len()).collect();
    cells.sort_by(|&a, &b| coverage[b].total_cmp(&coverage[a]));
    let centred = |value: &dyn Fn(usize) -> f64| {
        let values = Vector::from_fn(cells.len() / 2, |k, _| value(cells[k]));
        values.add_scalar(-values.mean()).normalize()
    };
    let correlation = centred(&|k| field_at(&result, [x[k], z[k]])).dot(&centred(&|k| resistivity[k].ln()));
    assert!(correlation > 0.85, "{correlation}");
}

#[test]
#[ignore = "needs INVERO_FIELD"]
fn lake() {
    let mut case = template("resistivity");
    case.attach("survey.dat", file("ert-lake", "lake.ohm"));
    for (key, value) in [
        ("mesh.generate.water_level", "0"),
        ("model.fixed.water", "\"log(22.5)\""),
        ("observations.relative_error", "0.02"),
        ("observations.absolute_error", "20e-6"),
    ] {
        case.set(key, value).unwrap();
    }
    let result = run(&case);
    assert!(chi_squared(&result) <= 1.0 && result.summary().unwrap()["readings"] == 658);
}
