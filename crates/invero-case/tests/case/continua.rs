//! The kinds `elasticity` and `stokes`, against closed forms, FEniCS and hIPPYlib.

use invero_case::Context;

use crate::{Rows, assert_close, on, refusal, run, simulated, template};

const BAR: &str = r#"
mesh.box = { cells = [4, 2], upper = [1, 0.1] }
observations.file = "readings"

[model]
kind = "elasticity"
young = 2e11
poisson = 0.3
slip = ["left"]
dirichlet = [{ boundary = "bottom", component = "y", value = 0 }]
traction = [{ boundary = "right", value = [1e6, 0] }]
"#;

#[test]
fn a_steel_bar_stretches_as_it_should_in_plane_strain_and_in_plane_stress() {
    let rows =
        Rows::new("quantity,x,y", ["ux,1,0.1", "uy,1,0.1", "stress_xx,0.3,0.05", "von_mises,0.3,0.05"]);
    for (plane, ratio) in [("stress", 0.3), ("stress", 0.5), ("strain", 0.3), ("strain", 0.5_f64)] {
        let expected = match plane {
            "stress" => [5e-6, -5e-7 * ratio, 1e6, 1e6],
            _ => [
                5e-6 * (1.0 - ratio * ratio),
                -5e-7 * ratio * (1.0 + ratio),
                1e6,
                1e6 * (1.0 - ratio + ratio * ratio).sqrt(),
            ],
        };
        let found =
            simulated(&on(BAR, &[("model.plane", plane), ("model.poisson", &ratio.to_string())], &rows));
        (0..4).for_each(|k| assert_close(&found[k..=k], &expected[k..=k], 1e-8));
    }
    let locked = on(BAR, &[("model.poisson", "0.499"), ("model.state_degree", "1")], &rows);
    assert!(locked.simulate(&Context::new()).unwrap().warnings()[0].contains("lock"));
}

#[test]
fn a_thick_tube_under_pressure_follows_lame() {
    let text = r#"
        mesh = { coordinates = "axisymmetric", box = { cells = [24, 1], lower = [1, 0], upper = [2, 0.5] } }
        observations.file = "readings"
        model = { kind = "elasticity", shear_modulus = 5, poisson = 0.25, slip = ["bottom", "top"] }
    "#;
    let text =
        text.replace("slip", "traction = [{ boundary = 'left', value = ['-3 * n_r', '-3 * n_z'] }], slip");
    // u = A r + B / r, with 2 (λ + μ) A = 1 and 2 μ B = 4.
    let found = simulated(&on(
        &text,
        &[],
        &Rows::new("quantity,r,z", ["ur,1,0.2", "ur,2,0.2", "stress_hoop,1.5,0.2"]),
    ));
    (0..3).for_each(|k| assert_close(&found[k..=k], &[[0.45, 0.3, 1.0 + 4.0 / 2.25][k]], 5e-4));
}

/// The stream function `(x (1 − x) y (1 − y))²` and the pressure `x − ½`, in a box of mantle 100 km wide.
const MANTLE: &str = r#"
mesh.box = { cells = [12, 12], upper = [1e5, 1e5] }
values = { eta = 1e21, U = 1e-9, L = 1e5 }
observations.file = "readings"

[formulas]
X = "x / L"
Y = "y / L"
f = "(X * (1 - X))^2"
f1 = "2 * X - 6 * X^2 + 4 * X^3"
g = "(Y * (1 - Y))^2"
g1 = "2 * Y - 6 * Y^2 + 4 * Y^3"
size = "eta * U / L^2"

[model]
kind = "stokes"
viscosity = "eta"
force = ["size * (1 - (2 - 12 * X + 12 * X^2) * g1 - f * (24 * Y - 12))", "size * ((24 * X - 12) * g + f1 * (2 - 12 * Y + 12 * Y^2))"]
dirichlet = [{ boundary = "left", value = 0 }, { boundary = "right", value = 0 }, { boundary = "bottom", value = 0 }, { boundary = "top", value = 0 }]
"#;

#[test]
fn an_enclosed_flow_converges_in_si_units_with_a_mean_pressure_of_zero() {
    let rows = Rows::new("quantity,x,y", ["ux,5e4,2.5e4", "p,7.5e4,5e4"]);
    let errors = |settings: &[(&str, &str)]| {
        let simulation = on(MANTLE, settings, &rows).simulate(&Context::new()).unwrap();
        assert_eq!(simulation.warnings(), &[] as &[String]);
        [0, 1].map(|k| (simulation.readings()[k] / [1e-9 * 0.0625 * 0.1875, 1e7 * 0.25][k] - 1.0).abs())
    };
    let [coarse, fine] = [errors(&[]), errors(&[("mesh.refine", "1")])];
    assert!(coarse[0] < 1e-3 && fine[0] < coarse[0] / 7.0 && fine[1] < 1e-3, "{coarse:?} {fine:?}");
    assert_close(&errors(&[("solver.kind", "iterative")]), &coarse, 1e-3);

    let leaking = MANTLE.replace("\"left\", value = 0", "\"left\", value = [\"U * g\", 0]");
    assert!(
        on(&leaking, &[], &rows).simulate(&Context::new()).unwrap().warnings()[0]
            .contains("let more in than out")
    );
}

#[test]
fn an_unstable_pair_is_refused_by_its_line() {
    let rows = Rows::new("quantity,x,y,value", ["ux,5e4,2.5e4,0"]);
    let text = MANTLE
        .replace("eta = 1e21, ", "")
        .replace("[formulas]", "unknowns.eta.guess = 1\nobservations.sigma = 1\n[formulas]");
    for (line, key) in
        [("pressure_degree = 2", "model.pressure_degree"), ("state_degree = 1", "model.state_degree")]
    {
        let error = refusal(&on(&format!("{text}{line}"), &[], &rows));
        assert_eq!((error.key(), error.span().unwrap().text.as_str()), (Some(key), line));
        assert!(error.to_string().contains("not a stable pair"), "{error}");
    }
}

#[test]
fn a_periodic_slab_of_ice_slides_as_fenics_has_it() {
    // ISMIP-HOM D at 20 km, along the slope. The speeds are those of Taylor-Hood elements in FEniCS.
    let text = r#"
        mesh = { box = { cells = [40, 6], upper = [2e4, 1000] }, periodic = [["left", "right"]] }
        formulas.tilt = "0.1 * pi / 180"
        observations.file = "readings"

        [model]
        kind = "stokes"
        viscosity = "0.5 * 1e-16^(-1/3) * (strain_squared + 1e-10)^(-1/3)"
        force = ["910 * 9.81 * sin(tilt)", "-910 * 9.81 * cos(tilt)"]
        slip = ["bottom"]
        traction = [{ boundary = "bottom", value = ["-(1000 + 1000 * sin(2 * pi * x / 2e4)) * ux", 0] }]
    "#;
    let rows = Rows::new("quantity,x,y", ["ux,0,1000", "ux,2000,1000", "ux,5000,1000"]);
    assert_close(&simulated(&on(text, &[], &rows)), &[18.349, 16.37, 15.369], 1e-3);
}

#[test]
fn elastography_agrees_with_hippylib() {
    // From benches/peers/hippylib_run.py on the same case.
    let summary = run(&template("elastography")).summary().unwrap();
    let found = [&summary["cost"], &summary["eigenvalues"][0]].map(|number| number.as_f64().unwrap());
    assert_close(&found[..1], &[1_557.519_034_066_8], 1e-10);
    assert_close(&found[1..], &[546_782.424_6], 1e-7);
    assert!(summary["truth"]["m"]["within_two_deviations"].as_f64().unwrap() > 0.95);
}

#[test]
fn the_stokes_template_finds_its_viscosity_and_its_friction() {
    let truth = &run(&template("stokes")).summary().unwrap()["truth"];
    assert!(truth["eta"]["standard_errors"].as_f64().unwrap().abs() < 2.0);
    assert!(
        truth["friction"]["rms_error"].as_f64().unwrap()
            < 0.1 * truth["friction"]["rms_error_at_start"].as_f64().unwrap()
    );
}

#[test]
fn displacements_read_the_same_in_rows_or_in_columns_under_several_loads() {
    let text = BAR
        .replace("2e11", "'E'")
        .replace("1e6", "'load'")
        .replace("[model]", "experiments.file = 'loads'\nunknowns.E = { guess = 1e10, log = true }\n[model]");
    let long = ["ux,1,0.1,1,5e-6", "uy,1,0.1,1,-1.5e-7", "ux,0.5,0,2,7.6e-6"];
    let wide = ["1,0.1,1,5e-6,-1.5e-7", "0.5,0,2,7.6e-6,"];
    let layouts = [
        (Rows::new("quantity,x,y,test,value", long), "{}"),
        (Rows::new("x,y,test,ux,uy", wide), "{}"),
        (Rows::new("X,Y,Test,U (m),V (m)", wide), "{}"),
        (Rows::new("x,y,test,dx,dy", wide), "{ ux.column = 'dx', uy.column = 'DY' }"),
    ];
    for (rows, quantities) in layouts {
        let settings = [
            ("model.plane", "stress"),
            ("observations.sigma", "1e-7"),
            ("observations.quantities", quantities),
        ];
        let mut case = on(&text, &settings, &rows);
        case.attach("loads", Rows::new("test,load", ["1,1e6", "2,3e6"]).table());
        // Least squares in 1/E, for the readings 10⁶ (1, −0.03, 1.5) / E.
        assert_close(&[run(&case).unknowns()[0].value], &[1e6 * 3.2509 / (5e-6 + 4.5e-9 + 1.14e-5)], 1e-7);
    }
}
