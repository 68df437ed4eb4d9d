//! Typed systems against closed forms, and what is refused in them.

use std::f64::consts::PI;

use invero_case::Context;

use crate::{Rows, assert_close, has_warning, on, refusal, run, simulated, template};

#[test]
fn two_species_gives_the_constants_and_the_errors_of_finite_differences() {
    // From SciPy, on 400 intervals.
    let expected = [[0.099_865_58, 0.017_380_6], [0.049_687_21, 0.027_222_1], [8.213_258, 0.061_837_9]];
    let result = run(&template("two-species"));
    for (found, [value, log_std]) in result.unknowns().iter().zip(expected) {
        assert!((found.value / value).ln().abs() < 0.02 * log_std, "{found:?}");
        assert!((found.log_std.unwrap() / log_std - 1.0).abs() < 0.005, "{found:?}");
    }
    assert_eq!((result.unknowns().len(), result.warnings()), (3, &[][..]));
}

/// Terzaghi's column in SI units: a displacement and a strain with no storage, and a pressure that feels the strain's rate.
const CONSOLIDATION: &str = r#"
mesh.box = { cells = [40], upper = [10] }
values = { M = 1e8, S = 1e-9, mobility = 1e-13, load = 1e5 }
formulas.undrained = "load / (1 + M * S)"
observations.file = "readings"
time = { step = 2e4, end = 4e6 }
model.kind = "system"

[model.states.w]
storage = 0
flux = ["M * w_x - p"]
dirichlet = [{ boundary = "left", value = 0 }]
neumann = [{ boundary = "right", value = "-load" }]

[model.states.e]
storage = 0
source = "w_x - e"
initial = "-S * undrained"

[model.states.p]
storage = "S"
flux = ["mobility * p_x"]
source = "-e_t"
initial = "undrained"
dirichlet = [{ boundary = "right", value = 0 }]
"#;

#[test]
fn a_column_consolidates_as_terzaghi_says_in_si_units() {
    let pressure = |x: f64, t: f64| {
        let term = |k: i32| {
            let root = f64::from(2 * k + 1) * PI / 2.0;
            2.0 * f64::from(1 - k % 2 * 2) / root
                * (root * x / 10.0).cos()
                * (-root * root * 1e-13 / 1.1e-8 * t / 100.0).exp()
        };
        1e5 / 1.1 * (0..50).map(term).sum::<f64>()
    };
    let rows = Rows::new("quantity,x,t", ["p,0,1e6", "p,7,1e6", "p,3,4e6"]);
    assert_close(
        &simulated(&on(CONSOLIDATION, &[], &rows)),
        &[pressure(0.0, 1e6), pressure(7.0, 1e6), pressure(3.0, 4e6)],
        1e-3,
    );
}

#[test]
fn a_trace_beside_a_temperature_reacts_as_it_should() {
    // c′ = −k c², at 10⁻¹⁵ of the other state's size.
    let text = r#"
        mesh.box.cells = [4]
        observations.file = "readings"
        time = { step = 0.02, end = 1, scheme = "dirk3" }
        model.kind = "system"
        model.states.T = { flux = ["T_x"], initial = 300 }
        model.states.n = { flux = ["n_x"], source = "-3e13 * n^2 * T / 300", initial = 1e-13 }
    "#;
    assert_close(&simulated(&on(text, &[], &Rows::new("quantity,x,t", ["n,0.3,1"]))), &[1e-13 / 4.0], 1e-4);
}

const INSULATED: &str = r#"
mesh.box = { cells = [12, 12], upper = [1e4, 1e4] }
observations.file = "readings"

[model]
kind = "formula"
flux = ["2e-9 * u_x", "2e-9 * u_y"]
source = "2e-9 * (pi / 1e4)^2 * cos(pi * x / 1e4)"
"#;

#[test]
fn with_fluxes_alone_a_mean_or_a_reference_point_sets_the_level() {
    let rows = Rows::new("x,y", ["0,0", "2500,7000"]);
    for level in [("model.mean", "5"), ("model.reference", "{ at = [3333.3333333, 123], value = 5.5 }")] {
        let simulation = on(INSULATED, &[level], &rows).simulate(&Context::new()).unwrap();
        assert_close(simulation.readings(), &[6.0, 5.0 + 0.5_f64.sqrt()], 1e-4);
        assert_eq!(simulation.warnings(), &[] as &[String]);
        let unbalanced =
            on(INSULATED, &[level, ("model.source", "1e-17")], &rows).simulate(&Context::new()).unwrap();
        assert!(unbalanced.warnings()[0].contains("do not add up to zero"), "{:?}", unbalanced.warnings());
    }
    let message = on(INSULATED, &[], &rows).simulate(&Context::new()).unwrap_err().to_string();
    assert!(message.contains("give its `mean` or a `reference`"), "{message}");
}

/// A wave that drifts around a ring and decays, while it is carried along a second periodic axis.
const RING: &str = r#"
mesh = { box.cells = [24, 3], periodic = [["left", "right"], ["bottom", "top"]] }
unknowns = { v = { guess = 0.5 }, D = { guess = 0.03, log = true } }
observations = { file = "readings", sigma = 0.01 }
time = { step = 0.02, end = 0.6, scheme = "dirk3" }
model.kind = "system"
model.states.c = { flux = ["D * c_x", "D * c_y"], source = "-v * c_x - 0.1 * c_y", initial = "sin(2 * pi * x)" }
"#;

#[test]
fn images_of_a_periodic_domain_or_of_its_boundary_in_time_give_the_closed_form_errors() {
    let wave = |x: f64, t: f64| (-4.0 * PI * PI * 0.02 * t).exp() * (2.0 * PI * (x - 0.7 * t)).sin();
    let times = [0.3, 0.6];
    for (kind, heights) in [("domain", 7), ("boundary", 1)] {
        let mut lines = Vec::new();
        for (t, i, j) in
            times.into_iter().flat_map(|t| (0..49).flat_map(move |i| (0..heights).map(move |j| (t, i, j))))
        {
            let x = f64::from(i) / 48.0;
            lines.push(format!("{x},{},{t},{}", f64::from(j) / 6.0, wave(x, t)));
        }
        let mut settings = vec![("observations.kind", kind)];
        settings.extend((kind == "boundary").then_some(("observations.boundary", "bottom")));
        let result = run(&on(RING, &settings, &Rows::new("x,y,t,value", lines)));
        let [speed, diffusivity] = &result.unknowns()[..] else { panic!() };
        assert_close(&[speed.value, diffusivity.value], &[0.7, 0.02], 2e-3);
        // The information on v is Σ ∫ (∂c/∂v)² / σ², over a unit square or a unit line.
        let information: f64 = times
            .iter()
            .map(|t| (2.0 * PI * t * (-4.0 * PI * PI * 0.02 * t).exp() / 0.01).powi(2) / 2.0)
            .sum();
        assert_close(&[speed.std], &[information.powf(-0.5)], 5e-3);
    }
}

const PAIR: &str = r#"mesh.box.cells = [4, 4]
unknowns.k = { guess = 1 }
observations = { file = "readings", sigma = 0.1 }
model.kind = "system"

[model.states.a]
flux = ["k * a_x", "k * a_y"]
source = "b"
dirichlet = [{ boundary = "left", value = 0 }]

[model.states.b]
source = "1 - b"
"#;

#[test]
fn a_faulty_system_is_refused_by_its_name_and_its_line() {
    let rows = Rows::new("quantity,x,y,value", ["a,0.5,0.5,1", "B,0.5,0.5,1"]);
    run(&on(PAIR, &[], &rows));
    let rows = Rows::new("quantity,x,y,value", ["a,0.5,0.5,1"]);
    let stokes = "source = \"1 - b + p\"\n[model.states.p]\nsource = \"a_x + b_y\"";
    let field = "source = \"1 - b + f\"\n[fields.f]\nboundary = \"top\"\nprior = { gamma = 1, delta = 1 }";
    let cases = [
        ("source = \"1 - b\"", "initial = 1", "model.states.b", 11, "the state b has no equation"),
        (
            "\"k * a_x\", \"k * a_y\"",
            "\"k * a_x\"",
            "model.states.a.flux",
            7,
            "it has 1 components, but the mesh has 2 axes",
        ),
        (
            "\"k * a_x\", \"k * a_y\"",
            "[1, 2], [3, 4]",
            "model.states.a.flux[0]",
            7,
            "unless it has `vector = true`",
        ),
        ("source = \"1 - b\"", "source = 1\nvector = true", "model.states.b.source", 12, "needs a list"),
        ("source = \"1 - b\"", stokes, "model.states.p.degree", 13, "not a stable pair"),
        ("source = \"1 - b\"", field, "model.states.b.source", 12, "only in the conditions there"),
        ("source = \"b\"", "source = \"c\"", "model.states.a.source", 8, "unknown name `c`"),
        ("source = \"b\"", "source = \"b\"\nmean = 0", "model.states.a.mean", 9, "sets its level already"),
        ("states.b]", "states.x]", "model.states.x", 11, "already has a meaning"),
        (
            "model.kind",
            "formulas = { f = \"g\", g = \"1 + f\" }\nmodel.kind",
            "formulas.f",
            4,
            "in terms of itself",
        ),
        ("model.kind", "formulas.f = \"2 * kk\"\nmodel.kind", "formulas.f", 4, "unknown name `kk`"),
        (
            "model.kind",
            "fields.f.prior = { gamma = 1, delta = 1 }\nmodel.kind",
            "fields.f",
            4,
            "no formula uses the field f",
        ),
        ("[4, 4]", "[4, 4]\nmesh.periodic = [[\"left\", \"top\"]]", "mesh.periodic[0]", 2, "no shift"),
    ];
    for (sound, faulty, key, line, words) in cases {
        let error = refusal(&on(&PAIR.replace(sound, faulty), &[], &rows));
        assert_eq!((error.key(), error.span().map(|span| span.line)), (Some(key), Some(line)), "{error}");
        assert!(error.to_string().contains(words), "{error}");
    }
    let tables = [
        (
            Rows::new("quantity,x,y,value", ["a,0.5,0.5,1", "c,0.5,0.5,1"]),
            "line 3: there is no quantity \"c\"",
        ),
        (
            Rows::new("quantity,x,y,value", ["a,0.5,0.5,1", ",0.5,0.5,1"]),
            "line 3 has a value but no quantity",
        ),
        (Rows::new("x,y,value", ["0.5,0.5,1"]), "has no column \"quantity\""),
    ];
    for (rows, words) in tables {
        let message = refusal(&on(PAIR, &[], &rows)).to_string();
        assert!(message.contains(words), "{message}");
    }
}

#[test]
fn a_chain_of_sixty_four_states_is_solved_and_one_more_is_refused() {
    let chain = |count: usize| {
        let state = |k: usize| {
            let parent = if k == 0 { "0".to_owned() } else { format!("c{}", k - 1) };
            format!(
                "model.states.c{k} = {{ flux = [\"c{k}_x\"], source = \"40 * ({parent} - c{k})\", initial = {} }}\n",
                u8::from(k == 0)
            )
        };
        let head = "mesh.box.cells = [1]\ntime = { step = 0.01, end = 1.5, scheme = \"dirk3\" }\nmodel.kind = \"system\"\nobservations.file = \"readings\"\n";
        on(
            &(head.to_owned() + &(0..count).map(state).collect::<String>()),
            &[],
            &Rows::new("quantity,x,t", ["c63,0.5,1.5"]),
        )
    };
    // Poisson's distribution.
    assert_close(
        &simulated(&chain(64)),
        &[(1..=63).fold((-60.0_f64).exp(), |mass, k| mass * 60.0 / f64::from(k))],
        1e-3,
    );
    assert!(refusal(&chain(65)).to_string().contains("at most 64 states"));
}

#[test]
fn one_sigma_for_quantities_of_different_sizes_draws_a_warning() {
    let errors = crate::noise(40, 3);
    let line = |k: usize| match k % 2 {
        0 => format!("a,0.5,0.5,{}", 0.375 + 0.001 * errors[k]),
        _ => format!("b,0.5,0.5,{}", 1.0 + 0.1 * errors[k]),
    };
    let rows = Rows::new("quantity,x,y,value", (0..40).map(line));
    let text = PAIR.replace(", sigma = 0.1", "");
    assert!(has_warning(&run(&on(&text, &[], &rows)), "the residuals of b are"));
    let weighted =
        run(&on(&text, &[("observations.quantities", "{ a.sigma = 0.001, b.sigma = 0.1 }")], &rows));
    assert_eq!(weighted.warnings(), &[] as &[String]);
    // a = 0.375 / k, from twenty readings.
    assert_close(&[weighted.unknowns()[0].std], &[0.001 / 0.375 / 20_f64.sqrt()], 0.01);
}
