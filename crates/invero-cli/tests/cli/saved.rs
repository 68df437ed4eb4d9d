//! Checkpoints and saved posteriors.

use std::process::{Command, Stdio};

use crate::reduce::read;
use crate::{Case, relative, summary};

const RESUME: [&str; 5] = ["run", "case.toml", "--out", "out", "--resume"];

#[test]
fn a_killed_run_leaves_earlier_results_and_resumes() {
    let case = Case::new("square");
    let settings = ["mesh.box.cells=[96,96]"];
    let expected = case.run(&settings);
    let mut command = Command::new(env!("CARGO_BIN_EXE_invero"));
    command.current_dir(case.path("")).args(&RESUME[..4]).args(["--set", settings[0]]).stdout(Stdio::null());
    let mut child = command.spawn().unwrap();
    while !case.path("out/checkpoint.npz").exists() && child.try_wait().unwrap().is_none() {
        std::thread::yield_now();
    }
    child.kill().unwrap();
    assert!(!child.wait().unwrap().success() && summary(&case.path("out")) == expected);

    std::fs::write(case.path("out/.fields.vtu.1.part"), "left by a kill").unwrap();
    let outcome = case.invoke(&RESUME, &settings);
    assert!(outcome.status == 0 && outcome.text.contains("resuming"), "{}", outcome.text);
    assert!(relative(&summary(&case.path("out"))["cost"], &expected["cost"]) < 1e-10);
    assert_eq!(std::fs::read_dir(case.path("out")).unwrap().count(), 6);
}

#[test]
fn a_resumed_run_keeps_its_history_and_tolerance_and_refuses_another_case() {
    let case = Case::small("square");
    assert!(case.invoke(&RESUME, &[]).text.contains("starts afresh"));
    let whole = summary(&case.path("out"));
    assert_eq!(case.attempt(&["map.max_iterations=5"]).status, 3);
    for other in ["observations.sigma=0.011", "mesh.refine=1"] {
        let outcome = case.invoke(&RESUME, &[other]);
        assert!(outcome.status == 2 && outcome.text.contains("another case"), "{}", outcome.text);
    }
    assert_eq!(case.invoke(&RESUME, &[]).status, 0);
    let found = summary(&case.path("out"));
    assert!((0..=5).all(|k| found["history"][k] == whole["history"][k]));
    assert!(
        relative(&found["cost"], &whole["cost"]) < 1e-10
            && found["factorizations"].as_u64() < whole["factorizations"].as_u64()
    );
    assert_eq!(
        found["history"].as_array().unwrap().len() as u64,
        found["newton_iterations"].as_u64().unwrap() + 1
    );

    case.attempt(&["map.max_iterations=2"]);
    assert!(
        case.attempt(&[]).text.contains("--resume would have")
            && case.path("out/checkpoint.previous.npz").exists()
    );
}

#[test]
fn a_saved_posterior_goes_on_with_the_samples_of_its_run() {
    let priors = [
        "prior.mean=x",
        "prior={kind='laplacian',gamma='1+x',delta=3}",
        "prior={variance=1,correlation_length=0.5,robin=false}",
    ];
    for (prior, degree) in priors.into_iter().map(|prior| (prior, 2)).chain([(priors[0], 0)]) {
        let case = Case::small("square");
        case.run(&[
            prior,
            "posterior.samples=2",
            "posterior.seed=9007199254740993",
            &format!("model.parameter_degree={degree}"),
        ]);
        let draw = |options: &[&str]| {
            let outcome =
                case.invoke(&[&["sample", "out/posterior.npz", "--out", "more"], options].concat(), &[]);
            assert_eq!(outcome.status, 0, "{}", outcome.text);
            read(&case.path("more/samples.npy"))
        };
        let many = draw(&["--first=1", "--count=2000", "--seed=9007199254740993"]);
        assert!((draw(&[]).column(0) - many.column(2)).amax() < 1e-10);
        let columns = crate::parameter_columns(&case.path("out"));
        for (i, row) in many.row_iter().enumerate() {
            assert!(
                (row.mean() - columns[2][i]).abs() < 0.1 * columns[4][i]
                    && (row.variance().sqrt() / columns[4][i] - 1.0).abs() < 0.08
            );
        }
    }
}

#[test]
fn a_damaged_or_newer_saved_file_is_refused() {
    let case = Case::small("square");
    case.attempt(&["map.max_iterations=1"]);
    let attempt = || case.invoke(&["sample", "bad.npz", "--out", "more"], &[]);
    let arrays = invero::io::array::read_npz(&case.path("out/posterior.npz")).unwrap();
    for (victim, filler) in (0..arrays.len()).flat_map(|k| [(k, None), (k, Some(f64::NAN)), (k, Some(1e12))])
    {
        let parts = arrays.iter().enumerate().map(|(k, (name, array))| match (array.shape(), filler) {
            ((rows, columns), _) if k != victim => {
                (name.as_str(), [rows, columns], array.clone().into_values())
            }
            ((rows, columns), Some(filler)) => (name.as_str(), [rows, columns], vec![filler; rows * columns]),
            _ => (name.as_str(), [3, 2], vec![1.0; 6]),
        });
        let parts: Vec<_> = parts.collect();
        let parts: Vec<_> =
            parts.iter().map(|(name, shape, values)| (*name, &shape[..], &values[..])).collect();
        invero::io::array::write_npz(&mut std::fs::File::create(case.path("bad.npz")).unwrap(), &parts)
            .unwrap();
        let outcome = attempt();
        assert!([0, 2].contains(&outcome.status), "{}: {}", arrays[victim].0, outcome.text);
        assert!(victim > 0 || outcome.text.contains("format_version"));
    }
    std::fs::copy(case.path("out/checkpoint.npz"), case.path("bad.npz")).unwrap();
    assert!(attempt().text.contains("not a saved posterior"));
}
