use crate::{Case, expected_folder, parameter_columns, relative, summary};

/// Holds a run against the answers of hIPPYlib and dense algebra.
fn agrees(name: &str) {
    let case = Case::new(name);
    let folder = expected_folder(name);
    let found = case.run(&[]);
    let expected = summary(&folder);
    assert_eq!(found["converged"], true);
    for (key, tolerance) in [
        ("cost", 1e-4),
        ("misfit", 1e-3),
        ("regularization", 1e-3),
        ("prior_trace", 1e-5),
        ("posterior_trace", 1e-2),
    ] {
        assert!(relative(&found[key], &expected[key]) < tolerance, "{key}");
    }
    assert!((0..10).all(|k| relative(&found["eigenvalues"][k], &expected["eigenvalues"][k]) < 1e-2));

    let found = parameter_columns(&case.path("out"));
    let expected = parameter_columns(&folder);
    let dimension = expected.len() - 3;
    assert_eq!((found.len(), found[0].len()), (expected.len(), expected[0].len()));
    let extremes = |column: &[f64]| {
        column.iter().fold((f64::MAX, f64::MIN), |(low, high), &value| (low.min(value), high.max(value)))
    };
    let scales: Vec<f64> = expected
        .iter()
        .map(|column| extremes(column))
        .enumerate()
        .map(|(k, (low, high))| if k <= dimension { high - low } else { high })
        .collect();
    for row in 0..expected[0].len() {
        let error = |other: usize, k: usize| (found[k][other] - expected[k][row]).abs() / scales[k];
        let same = (0..found[0].len()).find(|&other| (0..dimension).all(|k| error(other, k) < 1e-6)).unwrap();
        assert!(
            [1e-3, 1e-5, 2e-2]
                .iter()
                .enumerate()
                .all(|(k, &tolerance)| error(same, dimension + k) < tolerance),
            "row {row}"
        );
    }
}

#[test]
fn square_agrees() {
    agrees("square");
}

#[test]
fn cube_agrees() {
    agrees("cube");
}

#[test]
fn aquifer_agrees() {
    agrees("aquifer");
}

#[test]
fn nonlinear_agrees() {
    agrees("nonlinear");
}

#[test]
fn plume_agrees() {
    agrees("plume");
}

#[test]
fn iteration_counts_do_not_grow_with_the_mesh() {
    let case = Case::new("square");
    let runs = [32, 64, 128, 256].map(|cells| {
        case.run(&[
            &format!("mesh.box.cells=[{cells},{cells}]"),
            "posterior={rank=1,oversampling=0,samples=0}",
        ])
    });
    for (key, most) in [("newton_iterations", 13), ("cg_iterations", 94)] {
        let counts = runs.each_ref().map(|run| run[key].as_u64().unwrap());
        let low = counts.iter().min().unwrap();
        let high = counts.iter().max().unwrap();
        assert!(4 * high <= 5 * low && *high <= most, "{key}: {counts:?}");
    }
}

#[test]
#[ignore = "needs the folder of reference cases in INVERO_REFERENCE"]
fn every_saved_form_of_the_aquifer_mesh_agrees() {
    let formats = std::path::Path::new(&std::env::var("INVERO_REFERENCE").unwrap()).join("aquifer/formats");
    let case = Case::new("aquifer");
    let expected = summary(&expected_folder("aquifer"));
    let costs: Vec<_> = std::fs::read_dir(formats)
        .unwrap()
        .map(|entry| case.run(&[&format!("mesh.file={:?}", entry.unwrap().path())])["cost"].clone())
        .collect();
    assert!(costs.len() >= 6 && costs.iter().all(|cost| relative(cost, &expected["cost"]) < 1e-7));
}
