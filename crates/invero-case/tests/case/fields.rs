//! Several unknown fields, on a mesh, a region and a boundary, with all that a case can ask of them.

use std::ops::ControlFlow;

use invero_case::{Case, Context, Event, Posterior, Samples};
use invero_io::{Table, VtuFile};
use invero_solvers::{Block, Team, Variable};

use crate::{Rows, assert_close, on, run, simulated};

/// It is linear in all that is unknown: a source in a region, a flux through a side, a source everywhere, and a level.
const SOURCES: &str = r#"
mesh = { box.cells = [6, 6], regions.east = "x - 0.5" }
unknowns.level = { guess = 0, sigma = 1 }
formulas.sum = "a + b"
observations = { file = "readings", sigma = 0.02 }
posterior.rank = 100
model.kind = "system"

[fields]
f = { region = "east", prior = { variance = 1, correlation_length = 0.6 } }
g = { boundary = "right", prior = { variance = 1, correlation_length = 0.6 } }
h = { degree = 0, prior = { variance = 1, correlation_length = 0.6, mean = "level" } }

[model.states.a]
flux = ["a_x", "a_y"]
source = "f"
dirichlet = [{ boundary = "left", value = "level" }]
neumann = [{ boundary = "right", value = "g" }]

[model.states.b]
degree = 1
flux = ["0.1 * b_x", "0.1 * b_y"]
source = "h - b"

[truth]
level = 0.5
f = 2
g = -1
h = 3
"#;

fn places() -> Vec<String> {
    let place = |k: usize| {
        format!("{},{},{}", ["a", "b", "sum"][k % 3], 0.1 + 0.15 * (k % 7) as f64, 0.1 + 0.2 * (k % 5) as f64)
    };
    (0..45).map(place).chain(["g,1,0.5".to_owned(), "f,0.8,0.3".to_owned()]).collect()
}

/// The case with readings of a draw from its priors, which its `[truth]` has.
fn drawn(text: &str, settings: &[(&str, &str)]) -> Case {
    let truth =
        [("truth", "{ level = 0.5, f.draw = 1, g.draw = 1, h.draw = 1 }"), ("simulate.noise", "true")];
    let values = simulated(&on(SOURCES, &truth, &Rows::new("quantity,x,y", places())));
    let lines = places().into_iter().zip(values).map(|(place, value)| format!("{place},{value}"));
    on(
        text,
        &[&truth[..usize::from(text == SOURCES)], settings].concat(),
        &Rows::new("quantity,x,y,value", lines),
    )
}

#[test]
fn each_field_acts_where_it_lives() {
    // −a″ = 2 beyond x = ½, with a′(1) = −1, has a′ = 0 before that.
    let rows =
        Rows::new("quantity,x,y", ["a,0.3,0.2", "a,1,1", "b,0.4,0.4", "sum,0.75,0", "f,0.2,0.5", "g,1,0.5"]);
    let found = simulated(&on(SOURCES, &[("mesh.refine_state", "1")], &rows));
    assert_close(&found, &[0.5, 0.25, 3.0, 3.4375, 0.0, -1.0], 1e-9);
    let off =
        on(SOURCES, &[], &Rows::new("quantity,x,y", ["g,0.9,0.5"])).simulate(&Context::new()).unwrap_err();
    assert!(off.to_string().contains("g lives on a boundary"), "{off}");
}

#[test]
fn the_posterior_is_that_of_dense_algebra_and_is_written_by_name() {
    let case = drawn(SOURCES, &[]);
    assert!(case.check(&Context::new()).unwrap().derivatives.unwrap().passed());
    let result = run(&case);
    let setup = result.setup();
    let size = setup.start().len();
    let sizes: Vec<_> = setup.fields().iter().map(|field| (field.name.as_str(), field.range.len())).collect();
    assert_eq!(sizes, [("f", 28), ("g", 7), ("h", 72)]);

    let identity = Block::identity(size, size);
    let solution = setup.problem().forward().solve(setup.start(), None).unwrap();
    let jacobian = solution.tangent(Variable::Parameter, &identity).unwrap() / 0.02;
    let covariance = (jacobian.tr_mul(&jacobian) + setup.prior().unwrap().precision(&identity).unwrap())
        .try_inverse()
        .unwrap();
    let mean =
        setup.start() + &covariance * jacobian.tr_mul(&(setup.problem().data() - solution.readings())) / 0.02;
    let deviations = covariance.diagonal().map(f64::sqrt);
    assert!((result.parameter() - mean).amax() < 1e-6);
    assert_close(result.field_std().unwrap(), &deviations.as_slice()[..size - 1], 1e-5);
    assert_close(&[result.unknowns()[0].std], &[deviations[size - 1]], 1e-5);

    let folder = tempfile::tempdir().unwrap();
    result.write(folder.path()).unwrap();
    let table = Table::read(&folder.path().join("parameter.csv"), &["field", "map", "truth"]).unwrap();
    assert_eq!(table.texts("field").unwrap()[27..29], ["f", "g"]);
    let arrays = VtuFile::read(&folder.path().join("fields.vtu")).unwrap().arrays;
    for name in ["a", "b", "f_map", "g_posterior_std", "h_sample_01", "h_error"] {
        assert!(
            arrays.iter().any(|array| array.name == name && array.is_cellwise == name.starts_with('h')),
            "{name}"
        );
    }
    let report = result.report().unwrap();
    assert!(
        ["Estimate of g", "h: Posterior deviation", "sum: Residuals", "f: Truth"]
            .iter()
            .all(|title| report.contains(title))
    );

    // What is saved gives the same samples, and an earlier estimate can be the truth of a simulation.
    let saved = Posterior::read(&folder.path().join("posterior.npz")).unwrap();
    let [before, after] =
        [result.posterior().unwrap(), &saved].map(|own| own.samples(0..2, Team::ALONE).unwrap());
    assert!((before - after).amax() < 1e-9);
    Samples::draw(&saved, 0..1, &Context::new()).unwrap().write(folder.path()).unwrap();
    let mut again = case.clone();
    for field in ["f", "g", "h"] {
        again.set(&format!("truth.{field}"), "{ file = 'earlier', column = 'map' }").unwrap();
    }
    again.set("truth.level", &result.unknowns()[0].value.to_string()).unwrap();
    again.set("simulate.noise", "false").unwrap();
    again.attach("earlier", folder.path().join("parameter.csv"));
    assert_close(&simulated(&again), result.fitted().as_slice(), 1e-8);
}

#[test]
fn chains_predictions_new_sensors_and_the_evidence_work_on_a_system() {
    let settings = [
        ("mcmc", "{ steps = 400, warm_up = 20, sampler = 'independence' }"),
        (
            "prediction",
            "{ samples = 0, quantities = [{ name = 'inflow', formula = 'g', boundary = 'right' }] }",
        ),
        ("placement", "{ count = 2, grid = [3, 3], quantities = ['a', 'b'], criterion = 'goal' }"),
    ];
    let result = run(&drawn(SOURCES, &settings));
    let summary = result.summary().unwrap();
    // The posterior is Gaussian, so every proposal is accepted, and the side is of unit length.
    let traces = &summary["mcmc"]["traces"];
    let inflow = result.predictions()[0].1.linear;
    assert!(summary["mcmc"]["acceptance"][0].as_f64().unwrap() > 0.99);
    assert!(
        (traces["mean_of_g"]["mean"].as_f64().unwrap() - inflow.mean).abs() < 0.15 * inflow.variance.sqrt()
    );
    assert_close(&[traces["inflow"]["std"].as_f64().unwrap()], &[inflow.variance.sqrt()], 0.1);
    let criterion = &summary["placement"]["criterion"];
    assert_close(&[criterion[0].as_f64().unwrap()], &[inflow.variance], 1e-3);
    assert!(criterion[2].as_f64().unwrap() < inflow.variance && result.placed_sensors()[0][0] > 0.5);

    let wide = [
        ("fields.h.prior.variance", "400"),
        ("evidence", "{ field = 'h', choose = ['variance'] }"),
        ("truth", "{}"),
    ];
    let variance =
        run(&drawn(SOURCES, &wide)).summary().unwrap()["evidence"]["variance"]["value"].as_f64().unwrap();
    assert!((0.2..5.0).contains(&variance), "{variance}");
}

#[test]
fn a_stopped_run_resumes_to_the_same_estimate() {
    let case = drawn(SOURCES, &[("model.states.a.source", "'f - a^3'")]);
    let folder = tempfile::tempdir().unwrap();
    let stop = |event: &Event<'_>| match event {
        Event::Iteration(at) if at.iterations == 2 && at.cg_iterations > 0 => ControlFlow::Break(()),
        _ => ControlFlow::Continue(()),
    };
    case.run(&Context::new().with_checkpoints(folder.path()).with_observer(stop)).unwrap_err();
    assert!(folder.path().join("checkpoint.npz").exists());
    let resumed = case.run(&Context::new().with_checkpoints(folder.path()).resuming(true)).unwrap();
    assert!((resumed.parameter() - run(&case).parameter()).amax() < 1e-6);
}

#[test]
fn a_regularization_measures_each_field_by_its_own_scale() {
    let start = SOURCES.find("[model.states.a]").unwrap();
    let head = r#"
        mesh = { box.cells = [6, 6], regions.east = "x - 0.5" }
        values = { level = 0.5, unit = 1 }
        formulas.sum = "a + b"
        observations = { file = "readings", sigma = 0.02 }
        model.kind = "system"
        fields = { f.region = "east", g = { boundary = "right", upper_bound = 0 }, h.degree = 1 }
    "#;
    let text =
        head.to_owned() + &SOURCES[start..SOURCES.find("[truth]").unwrap()].replace("h - b", "h / unit - b");
    for kind in ["h1", "total-variation"] {
        let estimate = |unit: &str| {
            let settings = [
                ("regularization.kind", kind),
                ("regularization.weight", "1"),
                ("values.unit", unit),
                ("fields.h.scale", unit),
            ];
            run(&drawn(&text, &settings))
        };
        let [plain, scaled] = ["1", "1000"].map(estimate);
        assert_close(scaled.fitted().as_slice(), plain.fitted().as_slice(), 1e-3);
        assert!(
            plain.parameter().as_slice()[plain.setup().fields()[1].range.clone()].iter().all(|&g| g <= 0.0)
        );
    }
}
