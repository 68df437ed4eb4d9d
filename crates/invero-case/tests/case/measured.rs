//! Measured pumping tests, against least-squares fits of the closed forms with SciPy.
//!
//! The data are those of Kruseman and de Ridder (1970), and are not in the repository.

use std::path::PathBuf;

use crate::pumping::template;
use crate::run;

/// Each of `expected` is a value with the standard error of its logarithm.
fn agrees(site: &str, name: &str, rate: &str, expected: &[[f64; 2]]) {
    let folder =
        PathBuf::from(std::env::var_os("INVERO_FIELD").expect("INVERO_FIELD names the folder of the data"));
    let mut case = template(name);
    case.attach("drawdowns.csv", folder.join(site).join("drawdowns.csv"));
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
