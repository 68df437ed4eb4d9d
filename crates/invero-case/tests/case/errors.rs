//! Bad input is refused with its key, its line and its cause as data.

use invero_case::{Case, Cause, Context, Error};

use crate::case;
use crate::unknowns::{ROD, SENSORS, rod_data};

/// The error for the rod with some of its text replaced, and with its first `readings` readings.
fn refusal(old: &str, new: &str, readings: usize) -> Error {
    assert!(ROD.contains(old));
    let data = rod_data();
    let columns = [("x", &SENSORS[..readings]), ("value", &data.as_slice()[..readings])];
    let error = Error::from(case(&ROD.replace(old, new), &[], &columns).run(&Context::new()).unwrap_err());
    assert!(error.is_bad_input(), "{error}");
    error
}

/// Checks the key, and that the span is the line of the case that has `on_line`.
fn blames(error: &Error, key: &str, on_line: &str) {
    assert_eq!(error.key(), Some(key), "{error}");
    let span = error.span().unwrap_or_else(|| panic!("{error}"));
    assert!(span.text.contains(on_line), "{error}");
    assert!(error.to_string().contains(&format!("line {}", span.line)), "{error}");
}

#[test]
fn unknowns_that_cannot_be_estimated_are_refused_by_name_and_line() {
    let unused = refusal("a = { guess = 0 }", "a = { guess = 0 }\nspare = { guess = 1 }", 8);
    blames(&unused, "unknowns.spare", "spare =");
    assert_eq!(unused.span().unwrap().line, 8);

    let logarithm = refusal("guess = 1, log", "guess = 0, log", 8);
    blames(&logarithm, "unknowns.k.guess", "k =");
    assert!(matches!(logarithm.cause(), Cause::OutOfRange { value: 0.0, .. }));

    blames(&refusal("[mesh]", "[mesh]", 1), "unknowns.a", "a =");
    blames(&refusal("[mesh]", "[mesh]", 2), "observations.sigma", "[observations]");
    blames(&refusal("guess = 0 }", "guess = 0, lower_bound = 1 }", 8), "unknowns.a.lower_bound", "a =");
    blames(&refusal("guess = 0 }", "guess = 0, sigma = 0 }", 8), "unknowns.a.sigma", "a =");
    blames(&refusal("a = { guess = 0 }", "a = { guess = 0 }\nx = { guess = 1 }", 8), "unknowns.x", "x =");
}

#[test]
fn sources_that_cannot_be_are_refused_by_their_own_line() {
    let sources = |second: &str| format!("sources = [\n{{ at = [0.5], rate = 1 }},\n{second},\n]");
    for (second, key) in [
        ("{ at = [1.5], rate = 2 }", "model.sources[1].at"),
        ("{ at = [0.5, 0.5], rate = 2 }", "model.sources[1].at"),
        ("{ point = \"well\", rate = 2 }", "model.sources[1].point"),
        ("{ at = [0.5], rate = 2, stop = 1 }", "model.sources[1]"),
        ("{ at = [0.5], rate = \"2 * Q\" }", "model.sources[1].rate"),
    ] {
        blames(&refusal("source = 1", &sources(second), 8), key, second);
    }
}

#[test]
fn the_line_is_that_of_the_key_and_not_of_a_word_in_the_message() {
    let file = "file = \"readings\"";
    let tolerances = format!("{file}\n[map]\nrel_tolerance = 1e-6\nabs_tolerance = -1");
    blames(&refusal(file, &tolerances, 8), "map.abs_tolerance", "abs_tolerance");

    let missing = refusal(file, "sigma = 0.1\nfile = \"sigma.csv\"", 8);
    blames(&missing, "observations.file", "sigma.csv");
    assert!(matches!(missing.cause(), Cause::Io(_)));

    let misspelt = refusal("source = 1", "sorce = 1", 8);
    blames(&misspelt, "model.sorce", "sorce");
    assert!(matches!(misspelt.cause(), Cause::UnknownKey { name, .. } if name == "sorce"));

    let formula = refusal("k * u_x", "k * * u_x", 8);
    blames(&formula, "model.flux[0]", "flux");
    assert!(matches!(formula.cause(), Cause::Formula(_)));
}

#[test]
fn a_bad_row_has_its_line() {
    let columns = [("x", &[0.1, 0.2, 7.0, 0.4][..]), ("value", &[1.0; 4])];
    let error = case(ROD, &[], &columns).build(&Context::new()).err().unwrap();
    assert!(matches!(error.cause(), Cause::Row { line: 3, .. }), "{error}");
}

#[test]
fn a_reduction_with_no_snapshots_is_asked_for_them() {
    let error = Case::parse("[basis]\nrank = 3").unwrap().reduce(&Context::new()).err().unwrap();
    assert_eq!(error.key(), Some("snapshots"));
    assert!(matches!(error.cause(), Cause::MissingKey), "{error}");
}
