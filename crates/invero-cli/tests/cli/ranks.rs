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
    use std::process::{Command, Stdio};

    use invero::io::VtuFile;
    use invero::io::array::{ArrayFile, read_npz};

    use crate::{Case, Outcome, parameter_columns, summary};

    /// Each rank leaves the number of its process in the file `pid.RANK`.
    fn launcher(case: &Case, ranks: usize, words: &str, settings: &[&str]) -> Command {
        let mut command = Command::new("mpirun");
        command.args([
            "--oversubscribe",
            "--timeout",
            "600",
            "-n",
            &ranks.to_string(),
            "sh",
            "-c",
            "echo $$ > pid.$OMPI_COMM_WORLD_RANK; exec \"$0\" \"$@\"",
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
        command.args(settings.iter().flat_map(|set| ["--set", set]));
        command
    }

    fn launch(case: &Case, ranks: usize, words: &str, settings: &[&str]) -> Outcome {
        let output = launcher(case, ranks, words, settings).output().unwrap();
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

    /// Runs a case alone, and then on each number of ranks with its solver. Every rank's rows must have reached the files.
    fn assert_same_on(case: &Case, settings: &[&str], launches: &[(usize, &str)]) {
        let expected = case.run(settings);
        let results = |out: &str| {
            let saved = read_npz(&case.path(&format!("{out}/posterior.npz"))).unwrap();
            let vectors = saved.into_iter().find(|array| array.0 == "eigenvectors").unwrap().1;
            let rows = vectors.shape().0;
            let fields = VtuFile::read(&case.path(&format!("{out}/fields.vtu"))).unwrap().arrays;
            let shown =
                fields.into_iter().filter(|array| array.name.contains("sample") || array.name == "state");
            let fields: Vec<f64> = shown.flat_map(|array| array.components.concat()).collect();
            (parameter_columns(&case.path(out)).concat(), vectors.into_values()[..rows].to_vec(), fields)
        };
        let alone = results("out");
        for &(ranks, solver) in launches {
            let kind = format!("solver.kind={solver}");
            succeed(case, ranks, "run case.toml --out many", &[settings, &[&kind]].concat());
            let (found, many) = (summary(&case.path("many")), results("many"));
            let is_same = |key: &str| crate::relative(&found[key], &expected[key]) < 1e-6;
            let is_sound =
                is_close(&many.0, &alone.0) && is_close(&many.1, &alone.1) && is_close(&many.2, &alone.2);
            assert!(
                is_same("cost") && is_same("posterior_trace") && is_sound,
                "{settings:?} on {ranks} with {solver}"
            );
        }
    }

    #[test]
    fn tomography_shares_out_its_wavenumbers() {
        for name in ["resistivity", "hydraulic-tomography"] {
            let case = Case::new(name);
            assert_same_on(&case, &[], &[(2, "automatic"), (3, "automatic"), (4, "automatic")]);
            let [many, alone] =
                ["many", "out"].map(|out| summary(&case.path(out))["pde_solves"].as_f64().unwrap());
            assert!(many < 0.35 * alone, "{name}: {many} of {alone} solves");
        }
    }

    #[test]
    fn experiments_are_shared_out_or_solved_together() {
        let readings = |text: String| {
            let mut lines = text.lines().filter(|line| !line.starts_with('#'));
            let header = format!("experiment,{}\n", lines.next().unwrap());
            header + &lines.enumerate().map(|(k, line)| format!("{},{line}\n", 1 + k % 5)).collect::<String>()
        };
        let case = Case::small("square")
            .edit("observations.csv", readings)
            .edit("runs.csv", |_| "experiment,q,c\n1,0,0\n2,0.2,1\n3,-0.1,0\n4,0.1,1\n5,0.3,0\n".into());
        let shared = ["experiments.file=runs.csv", "model.source=q", "model.state_degree=1"];
        let launches = [(2, "automatic"), (3, "automatic"), (4, "automatic"), (3, "mumps")];
        assert_same_on(&case, &shared, &launches);
        // Two operators, which are not linear, and a field on a mesh of its own.
        let model = "model={kind='formula',flux=['exp(m)*u_x','exp(m)*u_y'],source='q-c*u^3',\
                     dirichlet=[{boundary='bottom',value=0},{boundary='top',value=1}]}";
        assert_same_on(&case, &[shared[0], model, "mesh.refine_state=1"], &launches[1..]);
    }

    #[test]
    fn systems_and_unknowns_go_through_subdomains() {
        let coarse = ["mesh.box.cells=[10,10]", "posterior.rank=121"];
        assert_same_on(&Case::new("elastography"), &coarse, &[(3, "hypre"), (2, "mumps")]);
        assert_same_on(&Case::small("nonlinear"), &[], &[(4, "mumps"), (2, "hypre")]);
    }

    #[test]
    fn a_killed_rank_ends_the_job_and_its_checkpoint_resumes_on_other_ranks() {
        let case = Case::small("square");
        let expected = case.run(&[]);
        // Chains that never end keep the job alive until a rank is killed.
        let endless = ["solver.kind=mumps", "mcmc={steps=1000000,warm_up=1000000,sampler='pcn'}"];
        let mut command = launcher(&case, 2, "run case.toml --out many", &endless);
        let mut job = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
        while !case.path("many/checkpoint.npz").exists() {
            assert!(job.try_wait().unwrap().is_none(), "{:?}", job.wait_with_output());
            std::thread::sleep(std::time::Duration::from_millis(2));
        }
        assert!(
            Command::new("sh")
                .args(["-c", "kill -KILL $(cat pid.1)"])
                .current_dir(case.path(""))
                .status()
                .unwrap()
                .success()
        );
        let ended = job.wait_with_output().unwrap();
        let text = String::from_utf8_lossy(&ended.stderr);
        assert!(
            !ended.status.success() && text.contains("signal 9") && !text.contains("time limit"),
            "{text}"
        );
        assert!(!case.path("many/summary.json").exists());

        // It goes on for two more iterations on three ranks, and from there to the end on four.
        let done =
            invero::io::saved::Checkpoint::read(&case.path("many/checkpoint.npz")).unwrap().history.len();
        let limit = format!("map.max_iterations={}", done + 1);
        let stages =
            [(3, vec!["solver.kind=hypre", &limit, "map.rel_tolerance=0"]), (4, vec!["solver.kind=mumps"])];
        for (ranks, settings) in stages {
            let outcome = launch(&case, ranks, "run case.toml --out many --resume", &settings);
            assert!(
                outcome.text.contains("resuming after iteration") && (ranks == 3 || outcome.status == 0),
                "{}",
                outcome.text
            );
        }
        assert!(crate::relative(&summary(&case.path("many"))["cost"], &expected["cost"]) < 1e-9);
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
