//! What cannot fit in memory is refused before it is taken.

#![cfg(target_os = "linux")]

use std::process::Command;

use crate::Case;

/// Runs the command with an address space of 2 GB, and returns its error.
fn refusal(case: &Case, words: &str) -> String {
    let script = format!("ulimit -v 2000000; exec \"$0\" {words}");
    let output = Command::new("sh")
        .args(["-c", &script, env!("CARGO_BIN_EXE_invero")])
        .current_dir(case.path(""))
        .output()
        .unwrap();
    let text = String::from_utf8_lossy(&output.stderr).into_owned();
    assert_eq!(output.status.code(), Some(2), "{words}: {text}");
    text
}

#[test]
fn what_cannot_fit_is_refused_by_its_key() {
    let case = Case::fault("out-of-memory-abort");
    for (setting, key) in [
        ("mesh.refine=9", "mesh.refine"),
        ("mesh.box.cells=[5000,5000]", "mesh.box"),
        ("mesh.box.cells=[700,700]", "mesh.box"),
        ("posterior.samples=10000000", "posterior.samples"),
    ] {
        let text = refusal(&case, &format!("run case.toml --out out --threads 1 --set '{setting}'"));
        assert!(text.contains(&format!("{key}: ")) && text.contains("MB can be used"), "{text}");
    }
    crate::bad_input::refused(&case, &["posterior.variance_probes=1000000000"], "at most");
    case.run(&[]);
    assert!(
        refusal(&case, "sample out/posterior.npz --out more --count 10000000")
            .contains("the samples would take")
    );

    let steps = "run case.toml --out out --threads 1 --set values.k=-1 --set time.step=1e-6 --set time.end=1";
    assert!(refusal(&Case::fault("negative-diffusivity"), steps).contains("the stored time steps"));
}
