//! What release 0.1.0 stored still opens, and gives what it gave then.

use std::path::Path;

use serde_json::Value;

use crate::reduce::read;
use crate::{Case, relative, summary};

fn copy(from: &Path, to: &Path) {
    std::fs::create_dir_all(to).unwrap();
    for entry in std::fs::read_dir(from).unwrap().map(Result::unwrap) {
        let target = to.join(entry.file_name());
        if entry.path().is_dir() {
            copy(&entry.path(), &target);
        } else {
            std::fs::copy(entry.path(), target).unwrap();
        }
    }
}

fn stored(name: &str) -> Case {
    let folder = tempfile::tempdir().unwrap();
    copy(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/released").join(name), folder.path());
    Case(folder)
}

fn assert_has_keys(now: &Value, then: &Value) {
    for (key, value) in then.as_object().into_iter().flatten() {
        assert_has_keys(now.get(key).unwrap_or_else(|| panic!("the summary has lost {key}")), value);
    }
}

#[test]
fn a_stored_posterior_gives_the_same_samples() {
    let case = stored("inversion");
    let outcome = case.invoke(&["sample", "finished/posterior.npz", "--out", "now", "--count", "3"], &[]);
    assert_eq!(outcome.status, 0, "{}", outcome.text);
    assert!((read(&case.path("now/samples.npy")) - read(&case.path("drawn/samples.npy"))).amax() < 1e-8);
}

#[test]
fn a_stored_checkpoint_leads_to_the_same_summary() {
    let case = stored("inversion");
    let outcome = case.invoke(&["run", "case.toml", "--out", "stopped", "--resume"], &[]);
    assert!(outcome.text.contains("resuming after iteration"), "{}", outcome.text);
    let now = summary(&case.path("stopped"));
    let then = summary(&case.path("finished"));
    assert!(relative(&now["cost"], &then["cost"]) < 1e-7);
    assert_has_keys(&now, &then);
}

#[test]
fn stored_chains_go_on_from_their_draws() {
    let case = stored("inversion");
    let misfits = || {
        let file = std::fs::read(case.path("finished/chains.json")).unwrap();
        let draws: Value = serde_json::from_slice(&file).unwrap();
        draws["posterior"]["misfit"][0].as_array().unwrap().clone()
    };
    let then = misfits();
    let outcome = case.invoke(&["run", "case.toml", "--out", "finished", "--resume"], &["mcmc.steps=400"]);
    assert!(outcome.text.contains("resuming the chains after step 500"), "{}", outcome.text);
    let now = misfits();
    assert_eq!(now.len(), 40);
    assert_eq!(now[..30], then[..]);
}

#[test]
fn stored_chains_are_refused_under_another_prior() {
    let case = stored("inversion");
    let outcome = case.invoke(&["run", "case.toml", "--out", "finished", "--resume"], &["prior.robin=false"]);
    assert!(outcome.status == 2 && outcome.text.contains("another prior"), "{}", outcome.text);
}

#[test]
fn a_stored_model_and_its_case_give_the_same_prediction() {
    let case = stored("reduction");
    let then = read(&case.path("finished/prediction.npy"));
    for command in [["predict", "finished/model.npz"], ["reduce", "case.toml"]] {
        let outcome = case.invoke(&[&command[..], &["--out", "now"]].concat(), &[]);
        assert_eq!(outcome.status, 0, "{}", outcome.text);
        assert!((read(&case.path("now/prediction.npy")) - &then).amax() < 1e-6);
    }
    assert_has_keys(&summary(&case.path("now")), &summary(&case.path("finished")));
}
