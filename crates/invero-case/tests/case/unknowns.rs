//! `[unknowns]` in each place that they can stand, and with each analysis.

use std::f64::consts::{PI, TAU};

use invero_case::{Context, Inference};
use invero_mesh::{Mesh, Shape};
use invero_optim::{Hessian, Linearization, Objective};
use invero_solvers::{Block, Vector};

use crate::{Reference, case, has_warning, noise, run};

/// `−k u″ = 1` with `u(0) = a` and `u(1) = 0`, whose solution quadratic elements hold exactly.
pub const ROD: &str = r#"
[mesh]
box.cells = [4]

[unknowns]
k = { guess = 1, log = true }
a = { guess = 0 }

[model]
kind = "formula"
flux = ["k * u_x"]
source = 1
dirichlet = [{ boundary = "left", value = "a" }, { boundary = "right", value = 0 }]

[observations]
file = "readings"
"#;

pub const SENSORS: [f64; 8] = [0.1, 0.2, 0.3, 0.45, 0.55, 0.7, 0.8, 0.9];

/// The solution at `x`, for `ln k` and `a`.
fn rod(entries: &Vector, x: f64) -> f64 {
    x * (1.0 - x) / (2.0 * entries[0].exp()) + entries[1] * (1.0 - x)
}

fn rod_readings(entries: &Vector) -> Vector {
    Vector::from_iterator(SENSORS.len(), SENSORS.map(|x| rod(entries, x)))
}

pub fn rod_data() -> Vector {
    rod_readings(&Vector::from_vec(vec![0.25_f64.ln(), 0.3])) + noise(SENSORS.len(), 1) * 0.01
}

fn run_rod(settings: &[(&str, &str)]) -> Inference {
    run(&case(ROD, settings, &[("x", &SENSORS), ("value", rod_data().as_slice())]))
}

#[test]
fn a_coefficient_and_a_dirichlet_value_are_fitted_by_every_method() {
    let estimated = Reference::new(rod_readings, &rod_data(), &[-1.0, 0.0], None);
    estimated.check(&run_rod(&[]));
    for method in ["newton-cg", "trust-region", "lbfgs"] {
        estimated.check(&run_rod(&[("map.method", method)]));
    }
    let stated = run_rod(&[("observations.sigma", "0.01")]);
    Reference::new(rod_readings, &rod_data(), &[-1.0, 0.0], Some(0.01)).check(&stated);
    assert_eq!(stated.estimated_sigma(), None);
}

#[test]
fn a_prior_counts_as_one_more_reading() {
    let with_prior = |entries: &Vector| rod_readings(entries).push(entries[1] * 0.01 / 0.004);
    let data = rod_data().push(0.28 * 0.01 / 0.004);
    let result =
        run_rod(&[("observations.sigma", "0.01"), ("unknowns.a", "{ guess = 0.28, sigma = 0.004 }")]);
    Reference::new(with_prior, &data, &[-1.0, 0.0], Some(0.01)).check(&result);
}

#[test]
fn a_bound_holds_its_unknown_and_the_other_makes_up_for_it() {
    let result = run_rod(&[("unknowns.a.upper_bound", "0.25")]);
    let held = |entries: &Vector| rod_readings(&entries.push(0.25));
    let expected = Reference::new(held, &rod_data(), &[-1.0], None).estimate[0].exp();
    assert_eq!(result.unknowns()[1].value, 0.25);
    assert!((result.unknowns()[0].value / expected - 1.0).abs() < 1e-4);
    assert!(has_warning(&result, "a is held at its upper bound"));
}

#[test]
fn constants_that_the_data_cannot_tell_apart_draw_a_warning() {
    let result = run_rod(&[("unknowns.f", "{ guess = 2, log = true }"), ("model.source", "f")]);
    assert!(has_warning(&result, "cannot tell k and f apart"), "{result:?}");
    let [k, a, f] = &result.unknowns()[..] else { panic!("there are three") };
    assert!(k.std.is_infinite() && f.std.is_infinite() && a.std < 0.02);
    assert!((k.value / f.value / run_rod(&[]).unknowns()[0].value - 1.0).abs() < 1e-4);
}

#[test]
fn an_initial_value_and_a_storage_coefficient_are_fitted() {
    let text = r#"
        mesh.box.cells = [16]
        unknowns = { A = { guess = 1, log = true }, C = { guess = 50, log = true } }
        observations.file = "readings"
        time = {}
        [model]
        kind = "formula"
        storage = "C"
        flux = ["u_x"]
        initial = "A^2 * sin(pi * x)"
        dirichlet = [{ boundary = "left", value = 0 }, { boundary = "right", value = 0 }]
    "#;
    let times: Vec<f64> = (0..8).map(|k| 0.1 * f64::from(k)).collect();
    let model = |entries: &Vector| {
        let decayed = |k: usize, _| {
            (2.0 * entries[0] - PI * PI * times[k] / entries[1].exp()).exp() * (PI * SENSORS[k]).sin()
        };
        Vector::from_fn(times.len(), decayed)
    };
    let truth = [2.0, 3.0].map(f64::ln);
    let data = model(&Vector::from_column_slice(&truth)) + noise(8, 2) * 0.02;
    let case = case(text, &[], &[("x", &SENSORS), ("t", &times), ("value", data.as_slice())]);
    Reference::new(model, &data, &truth, None).check(&run(&case));
    assert!(case.check(&Context::new()).unwrap().derivatives.unwrap().passed());
}

#[test]
fn the_rate_of_a_source_at_a_named_point_is_fitted() {
    let text = r#"
        mesh.file = "plate"
        unknowns.q.guess = 1
        observations = { file = "readings", sigma = 0.01 }
        [model]
        kind = "formula"
        flux = ["u_x", "u_y"]
        sources = [{ point = "well", rate = "q" }]
        dirichlet = [{ boundary = "rim", value = "-q * ln((x - 0.43)^2 + (y - 0.52)^2) / (4 * pi)" }]
    "#;
    let heights = [0.2, 0.8, 0.1, 0.9, 0.15, 0.4, 0.7, 0.5];
    let green = Vector::from_fn(8, |k, _| -(SENSORS[k] - 0.43).hypot(heights[k] - 0.52).ln() / TAU);
    let data = &green * -5.0 + noise(8, 3) * 0.01;
    let mut case = case(text, &[], &[("x", &SENSORS), ("y", &heights), ("value", data.as_slice())]);
    let plate = Mesh::unit_box(Shape::Triangle, &[20, 20]).unwrap();
    let rim = plate.exterior().to_vec();
    case.attach("plate", plate.with_boundary("rim", rim).unwrap().with_point("well", [0.43, 0.52, 0.0]));
    Reference::new(|entries| &green * entries[0], &data, &[0.0], Some(0.01)).check(&run(&case));
}

#[test]
fn predictions_and_chains_of_a_linear_model_match_its_gaussian() {
    let result = run_rod(&[
        ("unknowns", "{ f = { guess = 1 }, a = { guess = 0, sigma = 10 } }"),
        ("model.flux", r#"["u_x"]"#),
        ("model.source", "f"),
        ("observations.sigma", "0.01"),
        ("prediction.quantities", r#"[{ name = "middle", formula = "u + a", at = [0.5] }]"#),
        ("mcmc.steps", "4000"),
    ]);
    let linear = |entries: &Vector| {
        Vector::from_iterator(8, SENSORS.map(|x| (0.5 * entries[0] * x + entries[1]) * (1.0 - x)))
    };
    let expected = Reference::new(linear, &rod_data(), &[0.0, 0.0], Some(0.01));
    expected.check(&result);

    let slopes = Vector::from_vec(vec![0.125, 1.5]);
    let predicted = result.predictions()[0].1.linear;
    assert!((predicted.mean - slopes.dot(&expected.estimate)).abs() < 1e-6);
    assert!((predicted.variance / slopes.dot(&(&expected.covariance * &slopes)) - 1.0).abs() < 1e-3);

    let traces = &result.summary().unwrap()["mcmc"]["traces"];
    for (k, name) in ["f", "a"].into_iter().enumerate() {
        let deviation = expected.covariance[(k, k)].sqrt();
        assert!((traces[name]["mean"].as_f64().unwrap() - expected.estimate[k]).abs() < 0.05 * deviation);
        assert!((traces[name]["std"].as_f64().unwrap() / deviation - 1.0).abs() < 0.05);
    }
}

/// A field whose level and inflow are unknown too.
pub const LAYERS: &str = r#"
mesh.box.cells = [12]
unknowns = { level = { guess = 0.5 }, q = { guess = 3, log = true } }
prior = { variance = 0.1, correlation_length = 0.5, mean = "level" }
observations = { file = "readings", sigma = 0.01 }

[model]
kind = "diffusion"
source = 1
dirichlet = [{ boundary = "right", value = 0 }]
neumann = [{ boundary = "left", value = "q" }]
"#;

pub fn layers_data() -> Vector {
    Vector::from_iterator(8, SENSORS.map(|x| 2.0 * (1.0 - x * x) + 1.5 * (1.0 - x) + 0.03 * (9.0 * x).sin()))
}

#[test]
fn constants_beside_a_field_have_the_covariance_of_the_dense_hessian() {
    let case = case(LAYERS, &[], &[("x", &SENSORS), ("value", layers_data().as_slice())]);
    let result = run(&case);
    let point = result.setup().problem().evaluate(result.parameter(), None).unwrap();
    let covariance =
        point.hessian(Hessian::GaussNewton, &Block::identity(15, 15)).unwrap().try_inverse().unwrap();
    let gradient = point.gradient().unwrap();
    assert!(gradient.dot(&(&covariance * &gradient)) < 1e-8, "it is not at the minimum");

    let constants = result.unknowns();
    let found =
        result.field_std().unwrap().iter().copied().chain([constants[0].std, constants[1].log_std.unwrap()]);
    for (found, variance) in found.zip(&covariance.diagonal()) {
        assert!((found / variance.sqrt() - 1.0).abs() < 1e-3, "{found} against {}", variance.sqrt());
    }
    assert!(case.check(&Context::new()).unwrap().derivatives.unwrap().passed());
}

#[test]
fn the_sigma_of_a_field_is_estimated_close_to_that_of_the_noise() {
    let sensors: Vec<f64> = (0..400).map(|k| f64::from(k) / 400.0).collect();
    let errors = noise(400, 4) * 0.02;
    let data =
        Vector::from_fn(400, |k, _| 2.0 * (1.0 - sensors[k].powi(2)) + 1.5 * (1.0 - sensors[k])) + &errors;
    let settings = [("observations", r#"{ file = "readings" }"#)];
    let result = run(&case(LAYERS, &settings, &[("x", &sensors), ("value", data.as_slice())]));
    assert!((result.estimated_sigma().unwrap() / (errors.norm() / 20.0) - 1.0).abs() < 0.02);
}
