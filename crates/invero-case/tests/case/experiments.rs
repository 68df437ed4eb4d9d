//! Steady experiments, readings that are combinations or formulas, and generated meshes, against closed forms.

use invero_case::{Case, Cause, Context, Error};
use invero_io::Table;
use invero_solvers::Vector;

use crate::{Reference, noise, run};

/// `−(k D u′)′ = 0` with a point source `Q` at `x`, `u(0) = 0`, and `u(1) = level`.
const ROD: &str = r#"
    mesh.box.cells = [10]
    experiments.file = "runs"
    unknowns.k = { guess = 1, log = true }
    observations = { file = "readings", relative_error = 0.01, absolute_error = 0.001 }

    [model]
    kind = "formula"
    flux = ["k * D * u_x"]
    sources = [{ at = ["x"], rate = "Q" }]
    dirichlet = [{ boundary = "left", value = 0 }, { boundary = "right", value = "level" }]
"#;

const RUNS: &str =
    "experiment,x,Q,level,D,note\n1,0.2,3,0,1,a\n2,0.7,5,0.5,2,b\n3,0.5,4,0.1,1,c\n4,0.2,1,1,2,d\n";
const SETTINGS: [[f64; 4]; 4] =
    [[0.2, 3.0, 0.0, 1.0], [0.7, 5.0, 0.5, 2.0], [0.5, 4.0, 0.1, 1.0], [0.2, 1.0, 1.0, 2.0]];

/// The experiment and the two points of each reading, in no order.
const READINGS: [(usize, f64, f64); 7] = [
    (3, 0.9, 0.1),
    (0, 0.35, 0.9),
    (1, 0.6, 0.15),
    (2, 0.35, 0.9),
    (0, 0.6, 0.05),
    (1, 0.9, 0.1),
    (2, 0.6, 0.15),
];

fn state(experiment: usize, x: f64, log_k: f64) -> f64 {
    let [source, rate, level, factor] = SETTINGS[experiment];
    level * x + rate * x.min(source) * (1.0 - x.max(source)) / (factor * log_k.exp())
}

fn case(values: &Vector, settings: &[(&str, &str)]) -> Case {
    let numbers = READINGS.map(|own| (own.0 + 1) as f64);
    let [first, second] = [READINGS.map(|own| own.1), READINGS.map(|own| own.2)];
    let columns = [
        ("experiment", &numbers[..]),
        ("x", &first),
        ("x2", &second),
        ("gain", &[2.0; 7]),
        ("value", values.as_slice()),
    ];
    let mut case = crate::case(ROD, settings, &columns);
    case.attach("runs", Table::parse(RUNS.as_bytes(), &["experiment"]).unwrap());
    case
}

/// Compares the estimate with a weighted least-squares fit of `reading`, or of its logarithm.
fn agrees(settings: &[(&str, &str)], is_log: bool, reading: fn(&dyn Fn(f64) -> f64, f64, f64) -> f64) {
    let model = |log_k: f64| {
        Vector::from_iterator(7, READINGS.map(|(own, x, other)| reading(&|x| state(own, x, log_k), x, other)))
    };
    let values = model(0.4).component_mul(&(noise(7, 1) * 0.01).add_scalar(1.0));
    let sigmas = values.map(|value| (0.01 * value.abs() + 0.001) / if is_log { value.abs() } else { 1.0 });
    let scaled =
        |own: Vector| own.map(|value| if is_log { value.abs().ln() } else { value }).component_div(&sigmas);
    let reference =
        Reference::new(|entries| scaled(model(entries[0])), &scaled(values.clone()), &[0.4], Some(1.0));
    reference.check(&run(&case(&values, settings)));
}

const DIFFERENCE: (&str, &str) =
    ("observations.combination", r#"[{ at = ["x"], weight = "gain" }, { at = ["x2"], weight = -1 }]"#);

#[test]
fn values_differences_formulas_and_logarithms_are_fitted_as_their_closed_forms_are() {
    agrees(&[], false, |u, x, _| u(x));
    agrees(&[DIFFERENCE], false, |u, x, other| 2.0 * u(x) - u(other));
    let squared = [DIFFERENCE, ("observations.formula", "u^2"), ("observations.noise", "multiplicative")];
    agrees(&squared, true, |u, x, other| 2.0 * u(x).powi(2) - u(other).powi(2));
}

fn exact() -> Vector {
    Vector::from_iterator(7, READINGS.map(|(own, x, _)| state(own, x, 0.4)))
}

#[test]
fn experiments_with_one_operator_share_its_factor() {
    let setup = case(&exact(), &[]).build(&Context::new()).unwrap();
    let forward = setup.problem().forward();
    forward.solve(setup.start(), None).unwrap();
    assert_eq!([forward.counts().forward, forward.counts().factorizations], [4, 2]);
    assert!(case(&exact(), &[]).check(&Context::new()).unwrap().derivatives.unwrap().passed());
}

#[test]
fn a_prediction_names_its_experiment() {
    let quantity = |own: &str| format!(r#"[{{ name = "peak", formula = "D * u", at = [0.7]{own} }}]"#);
    let result = run(&case(&exact(), &[("prediction.quantities", &quantity(", experiment = 2"))]));
    assert!((result.predictions()[0].1.quadratic.mean / (2.0 * state(1, 0.7, 0.4)) - 1.0).abs() < 1e-3);
    let error =
        case(&exact(), &[("prediction.quantities", &quantity(""))]).check(&Context::new()).unwrap_err();
    assert_eq!(error.key(), Some("prediction.quantities[0].experiment"));
}

#[test]
fn faults_in_the_tables_are_named_with_their_line() {
    for (from, to, line, words) in
        [("3,0.5", "1,0.5", 4, "repeats the experiment"), ("0.7,5", "0.7,", 3, "has no Q")]
    {
        let mut case = case(&exact(), &[]);
        case.attach("runs", Table::parse(RUNS.replace(from, to).as_bytes(), &["experiment"]).unwrap());
        let error = case.check(&Context::new()).unwrap_err();
        assert!(matches!(error.cause(), Cause::Row { line: own, .. } if *own == line), "{error}");
        assert!(error.to_string().contains(words), "{error}");
    }

    let mut values = exact();
    values[4] *= -1.0;
    let error = Error::from(
        case(&values, &[("observations.noise", "multiplicative")]).run(&Context::new()).unwrap_err(),
    );
    assert!(matches!(error.cause(), Cause::Row { line: 5, .. }) && error.is_bad_input(), "{error}");
    assert!(error.to_string().contains("its sign cannot be fitted"), "{error}");
}

/// Flow from left to right through two materials in series, of which the left one is known.
const PLATE: &str = r#"
    observations = { file = "readings", sigma = 1e-4 }
    prior = { variance = 4, correlation_length = 40 }

    [mesh]
    refine_state = 1
    generate = { outline = "outline", regions.known = [[-1, -1], [1, -1], [1, 2], [-1, 2]], largest_size = 0.4 }

    [model]
    kind = "diffusion"
    fixed.known = "log(4)"
    dirichlet = [{ boundary = "inlet", value = 0 }]
    neumann = [{ boundary = "outlet", value = 1 }]
"#;

fn plate(outline: &str) -> Case {
    // The conductivity is 4 up to x = 1, and 2 beyond.
    let x = [0.5, 1.4, 1.4, 1.9, 1.9];
    let values = x.map(|x: f64| x.min(1.0) / 4.0 + (x - 1.0).max(0.0) / 2.0);
    let mut case =
        crate::case(PLATE, &[], &[("x", &x), ("y", &[0.5, 0.2, 0.8, 0.2, 0.8]), ("value", &values)]);
    case.attach("outline", Table::parse(outline.as_bytes(), &["x", "y"]).unwrap());
    case
}

#[test]
fn a_field_on_a_coarser_mesh_is_estimated_beside_a_fixed_region() {
    let mut case = plate("x,y,boundary\n0,0,\n2,0,outlet\n2,1,\n0,1,inlet\n");
    for degree in ["0", "1"] {
        case.set("model.parameter_degree", degree).unwrap();
        assert!(case.check(&Context::new()).unwrap().derivatives.unwrap().passed());
        let result = run(&case);
        let space = result.setup().parameter_space().unwrap();
        assert!(space.nodes().iter().all(|node| node[0] > 1.0 - 1e-12));
        assert!(4 * space.mesh().cell_count() < result.setup().state_space().mesh().cell_count());
        assert!(
            result.field().unwrap().iter().all(|own| (own - 2_f64.ln()).abs() < 0.02),
            "{:?}",
            result.field()
        );
        assert!(result.report().is_ok());
    }
}

#[test]
fn an_outline_that_crosses_itself_is_named_with_its_lines() {
    let error = plate("x,y\n0,0\n\n2,1\n2,0\n0,1\n").check(&Context::new()).unwrap_err();
    assert!(matches!(error.cause(), Cause::Row { line: 2, .. }), "{error}");
    assert!(
        error.to_string().contains("the outline crosses itself") && error.to_string().contains("on line 5")
    );

    let listed = PLATE.replace("\"outline\"", "[[0, 0], [2, 1], [2, 0], [0, 1]]");
    let error =
        crate::case(&listed, &[], &[("x", &[1.0]), ("y", &[0.5]), ("value", &[1.0])]).check(&Context::new());
    assert_eq!(error.unwrap_err().span().map(|span| span.line), Some(7));
}
