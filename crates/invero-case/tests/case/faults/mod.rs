//! Inputs that once gave a wrong answer or a false message, with what is right.

mod convergence;
mod folders;
mod readers;
mod reduction;
mod setups;

use std::path::PathBuf;

use invero_case::{Case, Context, Error};

fn path(folder: &str, file: &str) -> PathBuf {
    PathBuf::from(format!("{}/tests/faults/{folder}/{file}", env!("CARGO_MANIFEST_DIR")))
}

/// The case in that folder, with some keys replaced.
pub fn fault(folder: &str, settings: &[(&str, &str)]) -> Case {
    let mut case = Case::read(path(folder, "case.toml")).unwrap();
    settings.iter().for_each(|(key, value)| case.set(key, value).unwrap());
    case
}

/// Checks that the case is refused as bad input, with these words.
fn assert_refused(case: &Case, words: &str) {
    let context = Context::new();
    let error = if case.is_reduction() {
        case.reduce(&context).unwrap_err()
    } else {
        Error::from(case.run(&context).unwrap_err())
    };
    assert!(error.is_bad_input() && error.to_string().contains(words), "{error}");
}

fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    let is_close =
        found.len() == expected.len() && found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= tolerance);
    assert!(is_close, "{found:?} against {expected:?}");
}
