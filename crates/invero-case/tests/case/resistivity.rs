//! The template `resistivity`, against the closed forms of a two-layer earth and of a wedge.

use std::f64::consts::TAU;

use invero_case::{Case, Context, Error};
use invero_io::survey::Survey;
use invero_solvers::Vector;

use crate::pumping::template;
use crate::{chi_squared, field_at, has_warning, noise, run};

const ELECTRODES: usize = 24;

/// Wenner, dipole-dipole, pole-dipole and pole-pole readings, with electrodes from 1 and 0 for a remote one.
fn quadrupoles() -> Vec<[usize; 4]> {
    let mut all = Vec::new();
    for (first, k) in (1..=ELECTRODES).step_by(2).flat_map(|first| (1..=7).map(move |k| (first, k))) {
        all.push([first, first + 3 * k, first + k, first + 2 * k]);
        all.push([first + 1, first, first + 1 + k, first + 2 + k]);
        all.push([first, 0, first + k, first + k + 1]);
        all.push([first, 0, first + 3 * k, 0]);
    }
    all.retain(|own| own.iter().all(|&electrode| electrode <= ELECTRODES));
    all
}

/// Each reading's resistance, if `potential` is that of a unit current, from one electrode's number to another's.
fn resistances(potential: impl Fn(usize, usize) -> f64) -> Vector {
    let coupling = |from: usize, to: usize| if from * to == 0 { 0.0 } else { potential(from, to) };
    let reading =
        |[a, b, m, n]: [usize; 4]| coupling(a, m) - coupling(a, n) - coupling(b, m) + coupling(b, n);
    quadrupoles().into_iter().map(reading).collect::<Vec<_>>().into()
}

/// Those over a layer of `thickness` on a half-space, by the series of images.
fn two_layers(spacing: f64, thickness: f64, [upper, lower]: [f64; 2]) -> Vector {
    let reflection = (lower - upper) / (lower + upper);
    resistances(|from, to| {
        let distance = spacing * from.abs_diff(to) as f64;
        let images =
            (1..300).map(|k| 2.0 * reflection.powi(k) / distance.hypot(2.0 * f64::from(k) * thickness));
        upper / TAU * (distance.recip() + images.sum::<f64>())
    })
}

fn text(position: impl Fn(usize) -> String, columns: &str, cells: impl Fn(usize) -> String) -> String {
    let positions: String = (0..ELECTRODES).map(|k| position(k) + "\n").collect();
    let row = |(k, [a, b, m, n]): (usize, [usize; 4])| format!("{a} {b} {m} {n} {}\n", cells(k));
    let rows: String = quadrupoles().into_iter().enumerate().map(row).collect();
    format!("{ELECTRODES}\n{positions}{}\n# a b m n {columns}\n{rows}", quadrupoles().len())
}

fn level(spacing: f64, resistances: &Vector) -> String {
    text(|k| format!("{} 0", spacing * k as f64), "r", |k| format!("{:e}", resistances[k]))
}

fn case(text: &str, settings: &[(&str, &str)]) -> Case {
    let mut case = template("resistivity");
    case.attach("survey.dat", Survey::parse(text.as_bytes()).unwrap());
    settings.iter().for_each(|(key, value)| case.set(key, value).unwrap());
    case
}

/// The largest relative difference between the data and the model at the prior's mean.
fn largest_error(case: &Case) -> f64 {
    let setup = case.build(&Context::new()).unwrap_or_else(|error| panic!("{error}"));
    let solution = setup.problem().forward().solve(setup.start(), None).unwrap();
    assert_eq!(solution.readings().len(), quadrupoles().len());
    solution.readings().component_div(setup.problem().data()).add_scalar(-1.0).amax()
}

#[test]
fn a_two_layer_earth_is_met_to_one_per_cent() {
    for (spacing, thickness, [upper, lower]) in
        [(2.0, 3.0, [100.0, 10.0]), (0.1, 0.25, [3.0, 30.0]), (50.0, 50.0, [2e3, 20.0])]
    {
        let [wide, top] = [1000.0 * spacing, spacing];
        let layer =
            format!("[[-{wide}, {top}], [{wide}, {top}], [{wide}, -{thickness}], [-{wide}, -{thickness}]]");
        let settings = [
            ("mesh.generate.regions.layer", layer.as_str()),
            ("model.fixed.layer", &format!("\"log({upper})\"")),
            ("prior.mean", &format!("\"log({lower})\"")),
        ];
        let error =
            largest_error(&case(&level(spacing, &two_layers(spacing, thickness, [upper, lower])), &settings));
        assert!(error < 0.01, "{spacing}: {error}");
    }
}

#[test]
fn a_right_angled_ridge_has_the_potentials_of_its_images() {
    // The ground is y < −|x|, so each source has an image at the opposite point, and both lie on a face.
    let position = |k: usize| [k as f64 - 12.0, -(k as f64 - 12.0).abs()];
    let data = resistances(|from, to| {
        let [source, sensor] = [from, to].map(|own| position(own - 1));
        let inverse = |sign: f64| (sensor[0] - sign * source[0]).hypot(sensor[1] - sign * source[1]).recip();
        50.0 / TAU * (inverse(1.0) + inverse(-1.0))
    });
    let text = text(|k| format!("{} {}", position(k)[0], position(k)[1]), "r", |k| format!("{:e}", data[k]));
    let settings = [("prior.mean", "log(50)"), ("mesh.generate.far", "4000")];
    let error = largest_error(&case(&(text + "2\n-1500 -1500\n1500 -1500\n"), &settings));
    assert!(error < 0.01, "{error}");
}

#[test]
fn layers_are_found_alike_at_any_scale() {
    let factors = (noise(quadrupoles().len(), 1) * 0.03).map(f64::exp);
    let sections = [(2.0, 1.0), (200.0, 1e-3)].map(|(spacing, unit)| {
        let data = two_layers(spacing, 1.5 * spacing, [100.0 * unit, 10.0 * unit]).component_mul(&factors);
        let result = run(&case(
            &level(spacing, &data),
            &[("evidence.choose", r#"["variance", "correlation_length", "anisotropy"]"#)],
        ));
        assert_eq!(result.warnings().len(), 1);
        assert!(has_warning(&result, "the file gives no errors, so 3% is taken"));
        let summary = result.summary().unwrap();
        assert!((0.6..1.1).contains(&chi_squared(&result)), "{summary}");
        assert!(
            summary["evidence"]["anisotropy"]["value"].as_f64().unwrap() > 3.0,
            "{}",
            summary["evidence"]
        );
        let at = |depth: f64| field_at(&result, [11.0 * spacing, -depth * spacing]);
        [0.5, 3.5].map(|depth| at(depth).exp() / unit)
    });
    for [upper, lower] in sections {
        assert!((80.0..130.0).contains(&upper) && (6.0..14.0).contains(&lower), "{sections:?}");
    }
}

/// Its data are from pyGIMLi's forward model: a lens of 15 Ω m in a cover of 90, on bedrock of 400.
#[test]
fn the_template_finds_its_lens_and_bedrock() {
    let result = run(&template("resistivity"));
    assert_eq!(result.warnings(), [""; 0]);
    assert!((0.6..1.1).contains(&chi_squared(&result)));
    for (point, truth) in [([42.0, 95.5], 15.0_f64), ([20.0, 100.0], 90.0), ([20.0, 90.0], 400.0)] {
        let found = field_at(&result, point);
        assert!((found - truth.ln()).abs() < 0.5, "{point:?}: {}", found.exp());
    }
}

#[test]
fn the_derivatives_pass_under_water_and_beside_an_unknown() {
    let data = two_layers(1.0, 2.0, [30.0, 60.0]);
    let bed = |k: usize| format!("{k} {}", (k as f64 - 11.0).abs() / 5.0 - 1.5);
    let settings = [
        ("mesh.generate.water_level", "0"),
        ("model.fixed.water", "3"),
        ("unknowns.level", "{ guess = 40, log = true }"),
        ("prior.mean", "log(level)"),
    ];
    let checked =
        case(&text(bed, "r", |k| format!("{:e}", data[k])), &settings).check(&Context::new()).unwrap();
    assert!(checked.derivatives.as_ref().unwrap().passed(), "{checked:?}");
}

#[test]
fn readings_that_cannot_be_fitted_are_counted_and_listed() {
    let data = two_layers(1.0, 2.0, [30.0, 60.0]);
    let cells = |k: usize| match k {
        0 | 5 => format!("{:e} 0.1 1", -0.1 * data[k]),
        7 => "0.3 0 1".to_owned(),
        9 => "0.3 0.1 0".to_owned(),
        _ => format!("{:e} 0.1 1", 0.1 * data[k]),
    };
    // The electrodes run north-east on a map.
    let mapped = |k: usize| format!("{} {} 212", 6e5 + 0.6 * k as f64, 5.2e6 + 0.8 * k as f64);
    let text = text(mapped, "u i valid", cells).replacen("\n2 1 3 4 ", "\n2 1 2 4 ", 1);
    let result = run(&case(
        &text,
        &[("observations.relative_error", "0.02"), ("observations.absolute_error", "1e-5")],
    ));
    for words in [
        "2 readings are left out, each since its apparent resistivity is negative",
        "lines 28, 33",
        "line 29 is left out, since it has an electrode twice",
        "line 35 is left out, since it has no value",
        "line 37 is left out, since the file marks it as not valid",
        "x is the distance from the first along their line",
    ] {
        assert!(has_warning(&result, words), "{words}: {:?}", result.warnings());
    }
    assert_eq!(result.summary().unwrap()["skipped_readings"], 5);
    assert!(result.report().unwrap().contains("<td>28, 33</td>"));

    let reversed = case(&level(1.0, &-data), &[]);
    let error = Error::from(reversed.run(&Context::new()).unwrap_err()).to_string();
    assert!(error.contains("line 28 is left out") && error.contains("so is every other reading"), "{error}");
}
