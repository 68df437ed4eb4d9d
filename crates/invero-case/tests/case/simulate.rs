//! Simulations against closed forms, and their files as the input of other commands.

use std::f64::consts::PI;

use invero_case::{Case, Context};
use invero_io::{Table, VtuFile};
use invero_solvers::Vector;

use crate::{Rows, assert_close, chi_squared, on, run, simulated, template};

/// Two modes of the heat equation, with nothing unknown and no readings.
const HEAT: &str = r#"
mesh.box.cells = [24]
time.end = 0.1

[model]
kind = "formula"
flux = ["u_x"]
initial = "sin(pi * x) + sin(2 * pi * x)"
dirichlet = [{ boundary = "left", value = 0 }, { boundary = "right", value = 0 }]
"#;

fn heat(x: f64, t: f64) -> f64 {
    [PI, 2.0 * PI].iter().map(|root| (root * x).sin() * (-root * root * t).exp()).sum()
}

#[test]
fn the_frames_and_the_snapshots_are_the_solution_and_reduce_takes_them() {
    let folder = tempfile::tempdir().unwrap();
    let mut case = Case::parse(HEAT).unwrap();
    let simulation = case.simulate(&Context::new()).unwrap();
    simulation.write(folder.path()).unwrap();
    let nodes = simulation.setup().state_space().nodes();
    let snapshots = simulation.snapshots(0).unwrap();
    for (k, snapshot) in snapshots.column_iter().enumerate() {
        let time = 0.1 * k as f64 / (snapshots.ncols() - 1) as f64;
        assert!(
            nodes.iter().zip(&snapshot).all(|(node, value)| (value - heat(node[0], time)).abs() < 3e-3),
            "{time}"
        );
    }

    let series = std::fs::read_to_string(folder.path().join("states.pvd")).unwrap();
    let frames: Vec<Vec<&str>> = series
        .lines()
        .filter(|line| line.contains("timestep"))
        .map(|line| line.split('"').collect())
        .collect();
    assert!(frames.len() > 10);
    for frame in &frames {
        let VtuFile { mesh, arrays, .. } = VtuFile::read(&folder.path().join(frame[3])).unwrap();
        let mut values = mesh.vertices().iter().zip(&arrays[0].components[0]);
        assert!(values.all(|(x, value)| (value - heat(x[0], frame[1].parse().unwrap())).abs() < 1e-3));
    }
    let reduction = Case::read(folder.path().join("reduce.toml")).unwrap().reduce(&Context::new()).unwrap();
    assert_eq!(reduction.summary()["rank"], 2);

    // A shorter series in the same folder leaves no frame of the longer one in its place.
    case.set("simulate.frames", "3").unwrap();
    case.simulate(&Context::new()).unwrap().write(folder.path()).unwrap();
    assert!(!folder.path().join(frames[3][3]).exists() && folder.path().join(frames[2][3]).exists());
}

#[test]
fn a_finer_simulation_is_nearer_to_the_closed_form() {
    let error = |refine: &str| {
        let settings = [
            ("mesh.box.cells", "[8]"),
            ("model.state_degree", "1"),
            ("time.step", "0.0125"),
            ("simulate.refine", refine),
        ];
        (simulated(&on(
            HEAT,
            &[&settings[..], &[("observations.file", "readings")]].concat(),
            &Rows::new("x,t", ["0.25,0.1"]),
        ))[0]
            - heat(0.25, 0.1))
        .abs()
    };
    assert_close(&[error("0") / error("1")], &[4.0], 0.05);
}

#[test]
fn the_rows_of_another_table_come_back_with_their_values() {
    let folder = tempfile::tempdir().unwrap();
    let at = folder.path().join("places.csv");
    std::fs::write(&at, "Well;R (m);t;note\n007;30;0,5;=first\nP2;90;1;\n").unwrap();
    let mut case = template("pumping-test");
    case.observe_at(at).unwrap();
    case.set("truth", "{ T = 250, S = 1e-4 }").unwrap();
    case.simulate(&Context::new()).unwrap().write(folder.path()).unwrap();

    // Theis, by the series of the exponential integral.
    let theis = |r: f64, t: f64| {
        let u = r * r * 1e-4 / (1000.0 * t);
        (-0.577_215_664_901_5 - u.ln() + u - u * u / 4.0) / PI
    };
    let table = Table::read(&folder.path().join("readings.csv"), &["r", "t", "value"]).unwrap();
    let values: Vec<f64> = table.column("value").unwrap().into_iter().flatten().collect();
    assert_close(&values, &[theis(30.0, 0.5), theis(90.0, 1.0)], 1e-3);
    assert_eq!(
        (table.texts("well").unwrap(), table.texts("note").unwrap()[0], table.unit("r")),
        (vec!["007", "P2"], "'=first", Some("m"))
    );
}

#[test]
fn noise_has_the_size_that_the_case_states() {
    let rows = Rows::new("x,t", (0..2000).map(|k| format!("{},0.05", 0.1 + 1e-4 * f64::from(k))));
    let with = |settings: &[(&str, &str)]| {
        Vector::from_vec(simulated(&on(
            HEAT,
            &[&[("observations.file", "readings"), ("time.step", "0.002")], settings].concat(),
            &rows,
        )))
    };
    let exact = with(&[]);
    let noisy = |settings: &[(&str, &str)]| with(&[&[("simulate.noise", "true")], settings].concat());
    let errors = [
        (noisy(&[("observations.sigma", "0.3")]) - &exact) / 0.3,
        (noisy(&[("observations.relative_error", "0.1")]) - &exact).component_div(&exact) / 0.1,
        noisy(&[("observations.sigma", "0.5"), ("observations.noise", "multiplicative")])
            .component_div(&exact)
            .map(f64::ln)
            / 0.5,
    ];
    assert!(errors.iter().all(|own| own.mean().abs() < 0.07 && (own.variance() - 1.0).abs() < 0.1));
    assert_ne!(
        noisy(&[("observations.sigma", "1")]),
        noisy(&[("observations.sigma", "1"), ("simulate.seed", "2")])
    );
}

#[test]
fn a_run_on_draws_from_its_prior_covers_them_nineteen_times_in_twenty() {
    let folder = tempfile::tempdir().unwrap();
    let mut covered = 0.0;
    for draw in 0..20 {
        let mut case = template("square");
        let settings = [
            ("mesh.box.cells", "[10, 10]"),
            ("prior", "{ variance = 0.1, correlation_length = 0.4 }"),
            ("posterior.samples", "0"),
        ];
        settings.iter().for_each(|(key, value)| case.set(key, value).unwrap());
        case.set("truth.m.draw", &draw.to_string()).unwrap();
        case.set("simulate", &format!("{{ noise = true, seed = {draw}, refine = 1 }}")).unwrap();
        let simulation = case.simulate(&Context::new()).unwrap();
        let sites = Table::read(&crate::templates().join("square/observations.csv"), &["x", "y"]).unwrap();
        let [x, y] =
            ["x", "y"].map(|axis| sites.column(axis).unwrap().into_iter().flatten().collect::<Vec<_>>());
        case.observe_at(
            Table::from_columns(&[], &[("x", &x), ("y", &y), ("value", simulation.readings())]).unwrap(),
        )
        .unwrap();
        let score = run(&case).summary().unwrap()["truth"]["m"].clone();
        covered += score["within_two_deviations"].as_f64().unwrap() / 20.0;

        // The table of the finer simulation's field tells the run the same truth.
        if draw == 0 {
            simulation.write(folder.path()).unwrap();
            case.set("truth.m", "{ file = 'truth' }").unwrap();
            case.attach("truth", folder.path().join("truth.csv"));
            let again = run(&case).summary().unwrap()["truth"]["m"]["rms_error"].as_f64().unwrap();
            assert_close(&[again], &[score["rms_error"].as_f64().unwrap()], 1e-9);
        }
    }
    assert!((covered - 0.954).abs() < 0.025, "{covered}");
}

#[test]
fn a_simulated_survey_is_uniform_ground_and_can_be_run() {
    let folder = tempfile::tempdir().unwrap();
    let mut case = template("resistivity");
    case.set("truth.m", "'log(70)'").unwrap();
    let simulation = case.simulate(&Context::new()).unwrap();
    assert!(simulation.readings().iter().all(|value| (value / 70.0 - 1.0).abs() < 0.01));
    simulation.write(folder.path()).unwrap();
    case.observe_at(folder.path().join("survey.dat")).unwrap();
    let setup = case.build(&Context::new()).unwrap();
    assert_close(setup.problem().data().as_slice(), simulation.readings(), 1e-9);
}

#[test]
fn readings_of_a_system_feed_its_run_and_never_replace_measured_ones() {
    let folder = tempfile::tempdir().unwrap();
    let path = invero_case::Template::named("two-species").unwrap().write(folder.path()).unwrap();
    let measured = std::fs::read(folder.path().join("readings.csv")).unwrap();
    let mut case = Case::read(path).unwrap();
    for (key, value) in
        [("mesh.box.cells", "[16]"), ("time.step", "0.05"), ("truth", "{ Da = 0.15, Db = 0.08, k = 10 }")]
    {
        case.set(key, value).unwrap();
    }
    let simulation = case.simulate(&Context::new()).unwrap();
    assert!(
        simulation
            .write(folder.path())
            .unwrap_err()
            .to_string()
            .contains("which the simulation would replace")
    );
    assert_eq!(std::fs::read(folder.path().join("readings.csv")).unwrap(), measured);

    simulation.write(folder.path().join("made")).unwrap();
    case.set("observations.file", "made/readings.csv").unwrap();
    let result = run(&case);
    assert!(chi_squared(&result) < 1e-10);
    assert_close(
        &result.unknowns().iter().map(|own| own.value).collect::<Vec<_>>(),
        &[0.15, 0.08, 10.0],
        1e-6,
    );
    assert!(result.summary().unwrap()["truth"]["k"]["standard_errors"].as_f64().unwrap().abs() < 1e-4);
}

#[test]
fn what_a_simulation_lacks_is_named() {
    let cases = [
        (vec![("model.flux", "['exp(m) * u_x']")], "truth.m", "say what the field m is"),
        (vec![("model.flux", "['exp(m) * u_x']"), ("truth.m.draw", "1")], "truth.m", "no prior to draw from"),
        (vec![("truth.k", "1")], "truth.k", "neither a field nor in [unknowns]"),
        (vec![("simulate.noise", "true")], "simulate.noise", "give observations.sigma"),
        (vec![("time", "{}")], "time", "give `end`"),
    ];
    for (settings, key, words) in cases {
        let error = on(HEAT, &settings, &Rows::new("x", ["0"])).simulate(&Context::new()).unwrap_err();
        assert!(error.key() == Some(key) && error.to_string().contains(words), "{error}");
    }
}
