//! Every example at its quick size, held to what it should show.

use std::process::Command;

/// Runs an example, which `cargo test` has built, and returns a reader of its summary's numbers.
fn run(name: &str) -> impl Fn(&str) -> f64 + use<> {
    let (folder, this) = (tempfile::tempdir().unwrap(), std::env::current_exe().unwrap());
    let program = this.ancestors().nth(2).unwrap().join("examples").join(name);
    let output = Command::new(program).arg("--quick").arg("--out").arg(folder.path()).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    assert!(
        std::fs::read_to_string(folder.path().join(name).with_extension("svg")).unwrap().starts_with("<svg")
    );
    let summary: serde_json::Value =
        serde_json::from_slice(&std::fs::read(folder.path().join("summary.json")).unwrap()).unwrap();
    move |key| summary.pointer(&format!("/{key}")).and_then(|value| value.as_f64()).unwrap()
}

#[test]
fn poisson() {
    let get = run("poisson");
    assert!(get("newton_iterations") <= 15.0 && (10.0..40.0).contains(&get("misfit")));
    assert!(get("posterior_trace") < 0.7 * get("prior_trace") && get("within_two_deviations") > 0.9);
}
