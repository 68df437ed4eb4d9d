//! The command under `mpirun`, on this machine.

#[cfg(not(feature = "mpi"))]
#[test]
fn a_plain_build_refuses_a_launcher_and_the_mpi_solvers() {
    let case = crate::Case::small("square");
    for (rank, is_heard) in [("0", true), ("1", false)] {
        let mut command = std::process::Command::new(env!("CARGO_BIN_EXE_invero"));
        command.current_dir(case.path("")).args(["run", "case.toml", "--out", "out"]);
        let output =
            command.env("OMPI_COMM_WORLD_SIZE", "2").env("OMPI_COMM_WORLD_RANK", rank).output().unwrap();
        assert!(output.status.code() == Some(2) && !case.path("out").exists());
        assert_eq!(
            String::from_utf8_lossy(&output.stderr)
                .contains("started on 2 ranks, but this invero was built without MPI"),
            is_heard
        );
    }
    crate::bad_input::refused(&case, &["solver.kind=mumps"], "--features mpi");
}

#[cfg(feature = "mpi")]
mod launched {
    use std::process::Command;

    use invero::io::array::ArrayFile;

    use crate::{Case, Outcome, parameter_columns, summary};

    fn launch(case: &Case, ranks: usize, words: &str, settings: &[&str]) -> Outcome {
        let mut command = Command::new("mpirun");
        command.args([
            "--oversubscribe",
            "--timeout",
            "600",
            "-n",
            &ranks.to_string(),
            env!("CARGO_BIN_EXE_invero"),
        ]);
        // Containers run tests as root, on fewer cores than there are ranks.
        let flags = [
            "OMPI_ALLOW_RUN_AS_ROOT",
            "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM",
            "OMPI_MCA_mpi_yield_when_idle",
            "OPENBLAS_NUM_THREADS",
        ];
        command.current_dir(case.path("")).envs(flags.map(|name| (name, "1"))).args(words.split(' '));
        let output = command.args(settings.iter().flat_map(|set| ["--set", set])).output().unwrap();
        Outcome {
            status: output.status.code().unwrap(),
            text: String::from_utf8([output.stdout, output.stderr].concat()).unwrap(),
        }
    }

    fn succeed(case: &Case, ranks: usize, words: &str, settings: &[&str]) {
        let outcome = launch(case, ranks, words, settings);
        assert!(
            outcome.status == 0 && outcome.text.matches(" are in ").count() == 1,
            "{ranks} {settings:?}: {}",
            outcome.text
        );
    }

    #[test]
    fn no_answer_of_a_back_end_is_taken_on_trust() {
        for (name, cost) in [("hypre-negative", 0.006675), ("mpi-false-symmetry", 0.052164)] {
            for (solver, ranks) in [("hypre", 1), ("hypre", 2), ("mumps", 1), ("mumps", 2)] {
                let case = Case::fault(name);
                succeed(&case, ranks, "run case.toml --out out", &[&format!("solver.kind={solver}")]);
                assert!(
                    (summary(&case.path("out"))["cost"].as_f64().unwrap() - cost).abs() < 1e-6,
                    "{name}, {solver}"
                );
            }
        }
        let outcome = Case::fault("hypre-indefinite").attempt(&["solver.kind=hypre", "prior.mean=-25"]);
        assert!(outcome.status == 3 && outcome.text.contains("error: hypre"), "{}", outcome.text);
    }

    #[test]
    fn the_launcher_of_another_mpi_is_refused() {
        let case = Case::small("square");
        let mut command = Command::new(env!("CARGO_BIN_EXE_invero"));
        command.current_dir(case.path("")).args(["run", "case.toml", "--out", "out"]);
        let output = command.env("PMI_SIZE", "4").env("PMI_RANK", "2").output().unwrap();
        assert!(output.status.code() == Some(2) && !case.path("out").exists());
        assert!(String::from_utf8_lossy(&output.stderr).contains("the launcher started 4 ranks"));
    }

    fn array(case: &Case, name: &str) -> Vec<f64> {
        let file = ArrayFile::open(&case.path(name), None).unwrap();
        file.columns(0..file.shape().1).unwrap().into_values()
    }

    fn is_close(found: &[f64], expected: &[f64]) -> bool {
        let size = expected.iter().fold(0.0, |most: f64, value| most.max(value.abs()));
        found.len() == expected.len()
            && found
                .iter()
                .zip(expected)
                .all(|(a, b)| (a - b).abs() <= 1e-6 * size || a.is_nan() && b.is_nan())
    }

    #[test]
    fn any_ranks_and_solver_give_the_serial_posterior_and_samples() {
        for (name, solvers) in [
            ("square", ["automatic", "mumps", "hypre", "automatic"]),
            ("cube", ["mumps", "automatic", "automatic", "hypre"]),
            ("plume", ["hypre", "automatic", "automatic", "mumps"]),
        ] {
            let case = Case::small(name);
            let draw = |out: &str| format!("sample {out}/posterior.npz --out {out} --first 1 --count 20");
            let settings = if name == "plume" { &["posterior.rank=289"][..] } else { &[] };
            case.run(settings);
            case.invoke(&draw("out").split(' ').collect::<Vec<_>>(), &[]);
            for (ranks, solver) in (1..).zip(solvers) {
                succeed(
                    &case,
                    ranks,
                    "run case.toml --out many",
                    &[settings, &[&format!("solver.kind={solver}")]].concat(),
                );
                succeed(&case, ranks, &draw("many"), &[]);
                let [found, expected] = ["many", "out"].map(|out| {
                    [parameter_columns(&case.path(out)).concat(), array(&case, &format!("{out}/samples.npy"))]
                });
                assert!(
                    is_close(&found[0], &expected[0]) && is_close(&found[1], &expected[1]),
                    "{name} {ranks} {solver}"
                );
                assert_eq!(summary(&case.path("many"))["ranks"], ranks);
            }
        }
    }

    #[test]
    fn chains_and_further_analyses_are_those_of_one_rank() {
        let case = Case::small("square");
        let settings = [
            "mcmc={chains=2,steps=30,warm_up=10}",
            "prediction.quantities=[{name='u',formula='u',at=[0.5,0.8]}]",
            "placement={grid=[5,5],count=2}",
            "values.k={value=0,sigma=0.1}",
            "model.source=k",
        ];
        assert_eq!(
            (case.attempt(&settings).status, launch(&case, 3, "run case.toml --out many", &settings).status),
            (3, 3)
        );
        let [found, expected] = ["many", "out"].map(|out| summary(&case.path(out)));
        for key in [
            "/mcmc/traces/misfit/mean",
            "/prediction/u/monte_carlo/mean",
            "/placement/criterion/2",
            "/sensitivity/indices/k",
        ] {
            assert!(
                crate::relative(found.pointer(key).unwrap(), expected.pointer(key).unwrap()) < 1e-6,
                "{key}"
            );
        }
        let resumed = launch(
            &case,
            2,
            "run case.toml --out many --resume",
            &[&settings[..], &["mcmc.steps=40"]].concat(),
        );
        assert_eq!(resumed.text.matches("resuming the chains").count(), 1, "{}", resumed.text);
    }

    #[test]
    fn snapshots_are_reduced_by_rows() {
        let case = Case::new("burgers");
        for (ranks, settings) in (1..).zip([
            &[][..],
            &["basis.method=accurate"],
            &["basis.method=streaming", "basis.center=true"],
            &[],
        ]) {
            case.succeed("reduce", settings);
            succeed(&case, ranks, "reduce case.toml --out many", settings);
            for name in ["basis.npy", "prediction.npy"] {
                assert!(
                    is_close(&array(&case, &format!("many/{name}")), &array(&case, &format!("out/{name}"))),
                    "{ranks} {name}"
                );
            }
        }
    }

    #[test]
    fn an_error_on_one_rank_ends_them_all_with_its_message() {
        // Only the last rank reads the bad row, and only the first writes.
        let rows = (0..9).map(|i| format!("{i},1,{}\n", if i == 8 { "nan" } else { "2" }));
        let case = Case::new("burgers")
            .edit("own.csv", |_| rows.collect())
            .edit("case.toml", |_| "[snapshots]\nfile='own.csv'\n[basis]\nrank=1\n".into());
        let square = Case::small("square").edit("blocked", |_| "a file".into());
        let outcomes = [
            (launch(&case, 3, "reduce case.toml --out out", &[]), "row 8, column 2 is NaN"),
            (
                launch(&square, 3, "run case.toml --out blocked", &["solver.kind=mumps"]),
                "cannot make the folder",
            ),
            (launch(&square, 2, "run case.toml --out out", &["prior.gamma=-1"]), "gamma must be positive"),
        ];
        for (outcome, words) in outcomes {
            assert!(outcome.status == 2 && outcome.text.matches(words).count() == 1, "{}", outcome.text);
        }
        let short =
            launch(&square, 2, "run case.toml --out out", &["solver={kind='hypre',max_iterations=1}"]);
        assert!(short.status == 3 && short.text.contains("hypre did not converge"), "{}", short.text);
    }
}
