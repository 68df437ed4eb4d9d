//! `invero simulate` on conservation laws, against their exact solutions.

use invero::io::{Table, VtuFile};
use serde_json::Value;

use crate::{Case, summary};

/// Simulates at an even grid over `x` and up to `end`. Returns the summary, and the mean distance from `exact(x, t)`.
fn mean_error(
    name: &str,
    settings: &[&str],
    x: [f64; 2],
    end: f64,
    exact: impl Fn(f64, f64) -> f64,
) -> (Value, f64) {
    let point = |k: u32| {
        (x[0] + (x[1] - x[0]) * (f64::from(k % 199) + 0.3) / 199.0, end * f64::from(1 + k / 199) / 10.0)
    };
    let rows: String = (0..1990).map(point).map(|(x, t)| format!("{x},{t}\n")).collect();
    let case = Case::new(name).edit("grid.csv", |_| format!("x,t\n{rows}"));
    let outcome = case.invoke(&["simulate", "case.toml", "--out", "out", "--at", "grid.csv"], settings);
    assert!(outcome.status == 0 && !outcome.text.contains("warning"), "{}", outcome.text);
    let errors = (0..).map(point).zip(values(&case)).map(|((x, t), value)| (value - exact(x, t)).abs());
    (summary(&case.path("out")), errors.sum::<f64>() / 1990.0)
}

fn values(case: &Case) -> Vec<f64> {
    let table = Table::read(&case.path("out/readings.csv"), &["x", "t", "value"]).unwrap();
    table.column("value").unwrap().into_iter().flatten().collect()
}

#[test]
fn the_accelerating_shock_is_tracked_also_where_it_leaves_the_line() {
    let [a, b] = [6.0, 2.5];
    let exact = |x: f64, t: f64| {
        if x < (a / b + 1.0) * (1.0 - (1.0 + b * t).sqrt()) + a * t {
            a
        } else {
            b * (x - 1.0) / (1.0 + b * t)
        }
    };
    let (summary, error) =
        mean_error("accelerating-shock", &["values.a=6", "values.b=2.5"], [-0.2, 1.0], 0.5, exact);
    assert!(
        error < 1e-5 && summary["cells"].as_u64().unwrap() <= 400 && summary["converged"] == true,
        "{error}"
    );
}

#[test]
fn the_shock_tube_has_the_known_solution() {
    // The speeds and the plateaus of Sod's problem.
    let sound = 1.4_f64.sqrt();
    let exact = |x: f64, t: f64| match (x - 0.5) / t {
        speed if speed < -0.070_273 => ((5.0 - speed / sound) / 6.0).min(1.0).powi(5),
        ..0.927_453 => 0.426_319,
        ..1.752_156 => 0.265_574,
        _ => 0.125,
    };
    let (summary, error) = mean_error("shock-tube", &[], [0.0, 1.0], 0.2, exact);
    assert!(error < 1e-3 && summary["cells"].as_u64().unwrap() <= 400, "{error}");
}

#[test]
fn a_typed_flux_meets_an_inflow_that_is_switched_on_and_goes_through_slabs() {
    // Traffic of density 0.1 enters a denser queue from t = 0.2, so the queue's tail moves at 1 − 0.1 − 0.4.
    let settings = [
        "values={}",
        "model.flux=u * (1 - u)",
        "model.initial.u=0.4",
        "model.left.u=0.4 - 0.3 * step(t - 0.2)",
        "model.right=outflow",
        "time={end=1, steps=6}",
        "tracking={degree=0, mesh_degree=1, slabs=2}",
    ];
    let exact = |x: f64, t: f64| if x + 0.2 < 0.5 * (t - 0.2) { 0.1 } else { 0.4 };
    let (summary, error) = mean_error("accelerating-shock", &settings, [-0.2, 1.0], 1.0, exact);
    assert!(error < 1e-9 && summary["slabs"].as_array().unwrap().len() == 2, "{error}");
}

#[test]
fn a_flux_that_is_not_convex_gives_a_fan_with_a_shock_at_its_head() {
    // Buckley and Leverett's flux. One jump from 1 to 0 would conserve u as well, but is not the physical solution.
    let flux = |u: f64| u * u / (u * u + 0.5 * (1.0 - u).powi(2));
    let exact = |x: f64, t: f64| {
        let gain = |u: &f64| flux(*u) - x / t * u;
        (0..=4000).map(|k| f64::from(k) / 4000.0).max_by(|a, b| gain(a).total_cmp(&gain(b))).unwrap()
    };
    let settings = [
        "values={}",
        "model.flux=u^2 / (u^2 + 0.5 * (1 - u)^2)",
        "model.initial.u=step(-x)",
        "tracking.mesh_degree=1",
    ];
    let (_, error) = mean_error("accelerating-shock", &settings, [-0.2, 1.0], 0.5, exact);
    assert!(error < 2e-3, "{error}");
}

#[test]
fn a_wall_reflects_a_stream_and_each_row_reads_its_quantity() {
    // A stream of this speed is stopped by a shock of Mach 2, which then runs back at the speed 0.75.
    let settings =
        ["model.initial={rho=1.4, u=1.25, p=1}", "model.right=wall", "tracking={degree=0, mesh_degree=1}"];
    let table =
        "Well;X (m);T (s);Quantity\r\n007;0,851;0,2;P\r\n<b>;0,849;0,2;p\r\nc;0,9;0,2;rho\r\nd;0,1;0,2;u\r\n";
    let case = Case::new("shock-tube").edit("places.csv", |_| table.into());
    case.succeed("simulate", &settings);
    for (found, expected) in values(&case).into_iter().zip([4.5, 1.0, 1.4 * 8.0 / 3.0, 1.25]) {
        assert!((found - expected).abs() < 1e-8, "{found} for {expected}");
    }
    let written = std::fs::read_to_string(case.path("out/readings.csv")).unwrap();
    assert!(written.contains("007") && written.contains("X (m)"), "{written}");
    assert!(VtuFile::read(&case.path("out/states.vtu")).unwrap().mesh.cell_count() > 100);
}

#[test]
fn a_run_that_misses_its_tolerances_has_status_3_and_leaves_its_last_iterate() {
    let case = Case::new("accelerating-shock");
    let settings =
        ["mesh.box.cells=[6]", "time.steps=2", "tracking={degree=1, optimality=1e-12, max_iterations=2}"];
    let outcome = case.invoke(&["simulate", "case.toml", "--out", "out"], &settings);
    assert!(outcome.status == 3 && outcome.text.contains("did not converge"), "{}", outcome.text);
    assert_eq!(summary(&case.path("out"))["converged"], false);
}

#[test]
fn bad_input_is_named() {
    let table = |rows: &str| Case::new("shock-tube").edit("places.csv", |_| format!("x,t,quantity\n{rows}"));
    let tube = || Case::new("shock-tube");
    let burgers = || Case::new("accelerating-shock");
    for (case, setting, words) in [
        (tube(), "values.p_right=-0.1", "model.initial.p: it must be positive"),
        (tube(), "values.rho_left=0", "model.initial.rho"),
        (tube(), "values.p_left=nan", "values.p_left"),
        (tube(), "model.gamma=1", "above 1"),
        (tube(), "model.initial.v=1", "no such quantity"),
        (tube(), "model.left=wal", "did you mean `wall`"),
        (tube(), "model.kind=eular", "did you mean `euler`"),
        (tube(), "mesh.box.cells=[8, 8]", "one axis"),
        (tube(), "tracking.degree=6", "at most 5"),
        (tube(), "time.end=0", "time.end"),
        (burgers(), "model.flux=v^2", "must depend on the state u"),
        (burgers(), "model.left=wall", "only a gas"),
        (burgers(), "model.initial.u=log(x)", "must be finite"),
        (table("0.5,0.3,p\n"), "time.steps=5", "line 2: t = 0.3 is not between"),
        (table("0.5,0.1,p\n0.5,0.1,T\n"), "time.steps=5", "line 3: the quantity"),
    ] {
        let outcome = case.invoke(&["simulate", "case.toml", "--out", "out"], &[setting]);
        assert!(outcome.status == 2 && outcome.text.contains(words), "{setting}: {}", outcome.text);
        assert!(!case.path("out").exists());
    }
    assert!(tube().attempt(&[]).text.contains("use `invero simulate`"));
    let checked = tube().invoke(&["check", "case.toml"], &["values.p_lft=2"]);
    assert!(checked.status == 0 && checked.text.contains("values.p_lft has no effect"), "{}", checked.text);
}
