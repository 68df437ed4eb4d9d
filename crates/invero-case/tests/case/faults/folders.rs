//! What is stored belongs to what made it.

use std::path::Path;

use invero_case::{Case, Context, Error, Inference};

use super::{fault, path};

fn run_in(folder: &Path, case: &Case, resumes: bool) -> Result<Inference, Error> {
    let context = Context::new().with_checkpoints(folder).resuming(resumes);
    let result = case.run(&context)?;
    result.write(folder).map(|()| result)
}

#[test]
fn chains_of_another_prior_or_other_predictions_are_refused_and_kept() {
    let folder = tempfile::tempdir().unwrap();
    let chains = |settings: &[(&str, &str)], resumes| {
        run_in(folder.path(), &fault("resume-stale-chains", settings), resumes)
    };
    chains(&[], false).unwrap();
    let moved = r#"[{ name = "pt", formula = "u", at = [0.9, 0.9] }, { name = "avg", formula = "u", average = true }]"#;
    for settings in [
        &[("prior.gamma", "0.025"), ("prior.delta", "0.5")][..],
        &[("prior.mean", "0.1")],
        &[("prediction.quantities", moved)],
    ] {
        let error = chains(settings, true).unwrap_err();
        assert!(error.is_bad_input() && error.to_string().contains("cannot resume"), "{error}");
    }
    assert_eq!(chains(&[("mcmc.steps", "600")], true).unwrap().chains().unwrap().0.steps(), 700);
}

#[test]
fn results_that_a_run_does_not_have_are_set_aside() {
    let folder = tempfile::tempdir().unwrap();
    let has = |name: &str| folder.path().join(name).exists();
    for _ in 0..2 {
        run_in(folder.path(), &fault("arviz-1", &[]), false).unwrap();
        run_in(folder.path(), &fault("stale-outputs-2", &[]), false).unwrap();
    }
    assert!(
        !has("chains.json")
            && !has("chains.npz")
            && has("chains.previous.json")
            && has("chains.previous-2.npz")
    );
    run_in(folder.path(), &Case::read(path("stale-outputs", "h1.toml")).unwrap(), false).unwrap();
    assert!(!has("posterior.npz") && has("posterior.previous.npz"));

    // A file that the case reads is not the earlier run's to lose.
    std::fs::copy(path("stale-outputs", "obs.csv"), folder.path().join("placement.csv")).unwrap();
    let input = format!("{:?}", folder.path().join("placement.csv"));
    run_in(folder.path(), &fault("stale-outputs", &[("observations.file", &input)]), false).unwrap();
    assert!(has("placement.csv"));
}

#[test]
fn two_runs_cannot_write_into_one_folder() {
    let folder = tempfile::tempdir().unwrap();
    let case = fault("stale-outputs-2", &[]);
    let other = case.run(&Context::new()).unwrap();
    let first = Context::new().with_checkpoints(folder.path());
    let result = case.run(&first).unwrap();
    for error in [run_in(folder.path(), &case, false).unwrap_err(), other.write(folder.path()).unwrap_err()] {
        assert!(error.is_bad_input() && error.to_string().contains("another run is writing"), "{error}");
    }
    result.write(folder.path()).unwrap();
    drop(first);
    run_in(folder.path(), &case, false).unwrap();
}

#[test]
fn a_name_is_no_formula_to_a_spreadsheet_that_splits_at_semicolons() {
    let folder = tempfile::tempdir().unwrap();
    run_in(folder.path(), &fault("csv-semicolon-formula", &[]), false).unwrap();
    assert!(std::fs::read_to_string(folder.path().join("fit.csv")).unwrap().contains("w;'=1+1;"));
}
