use crate::{Case, parameter_columns, relative, summary};

#[test]
fn every_method_and_hessian_finds_the_same_minimum() {
    let case = Case::small("square");
    let expected = case.run(&[]);
    for setting in [
        "map.method=trust-region",
        "map.method=lbfgs",
        "map.rel_tolerance=0",
        "posterior.passes=3",
        "posterior.threshold=0.01",
    ] {
        let found = case.run(&[setting]);
        assert!(relative(&found["cost"], &expected["cost"]) < 1e-9, "{setting}");
        assert!(relative(&found["posterior_trace"], &expected["posterior_trace"]) < 1e-3, "{setting}");
    }
    let rough =
        case.run(&["posterior.passes=1", "posterior.variance=randomized", "posterior.hessian=gauss-newton"]);
    assert!(
        relative(&rough["posterior_trace"], &expected["posterior_trace"]) < 0.1
            && rough["variance_is_exact"] == false
    );
}

#[test]
fn results_do_not_depend_on_the_thread_count() {
    let case = Case::new("square");
    let [one, three] = ["1", "3"].map(|threads| {
        assert_eq!(case.invoke(&["run", "case.toml", "--out", threads, "--threads", threads], &[]).status, 0);
        std::fs::read(case.path(threads).join("fields.vtu")).unwrap()
    });
    assert!(one == three);
}

#[test]
fn the_three_forms_of_noise_agree() {
    let expected = Case::small("square").run(&[]);
    let without_sigma = || Case::small("square").edit("case.toml", |text| text.replace("sigma = 0.01", ""));
    let by_row = without_sigma().edit("observations.csv", |text| {
        text.replace('\n', ",0.01\n").replacen("0.01", "Sigma", 1) + "0.5,0.5,,\n"
    });
    let row = |i: usize| (0..50).map(|j| if i == j { "1e-4," } else { "0," }).collect::<String>() + "\n";
    let full = without_sigma().edit("covariance.csv", |_| (0..50).map(row).collect());
    let by_row = by_row.run(&[]);
    let full = full.run(&["observations.covariance=covariance.csv"]);
    assert!(
        relative(&by_row["cost"], &expected["cost"]) < 1e-10
            && relative(&full["cost"], &expected["cost"]) < 1e-10
    );
    assert_eq!(by_row["skipped_readings"], 1);
}

#[test]
fn domain_and_boundary_misfits_are_integrals() {
    // At the prior mean u = y, so the residual against these data is x.
    let rows = (0..169)
        .map(|k| (f64::from(k % 13) / 12.0, f64::from(k / 13) / 12.0))
        .map(|(x, y)| format!("{x:.6},{y:.6},{}\n", y - x));
    let case = Case::small("square")
        .edit("observations.csv", |_| "x,y,value\n".to_owned() + &rows.collect::<String>());
    for (settings, integral) in [
        (&["observations.kind=domain"][..], 1.0 / 3.0),
        (&["observations.kind=boundary"], 5.0 / 3.0),
        (&["observations.kind=boundary", "observations.boundary=right"], 1.0),
    ] {
        let found = case.run(&[settings, &["observations.sigma=0.5"]].concat());
        assert!(relative(&found["history"][0]["cost"], &(2.0 * integral).into()) < 1e-10, "{settings:?}");
    }
}

#[test]
fn other_shapes_degrees_and_priors_run_and_pass_the_check() {
    let variants: [(&str, &[&str]); 5] = [
        (
            "square",
            &[
                "mesh.box.shape=quadrilateral",
                "model.state_degree=3",
                "model.parameter_degree=2",
                "mesh.box.cells=[3,3]",
                "mesh.refine=1",
            ],
        ),
        ("square", &["prior={variance=1.5,correlation_length=0.4,mean='x/2'}", "model.state_degree=1"]),
        ("square", &["prior={kind='laplacian',gamma='1+x',delta=3,anisotropy=[['1+y',0],[0,1]]}"]),
        (
            "square",
            &[
                "mesh.box.cells=[20]",
                "prior={gamma=0.1,delta=1}",
                "model.dirichlet=[{boundary='left',value=0.3}]",
                "model.source=0.2",
            ],
        ),
        ("cube", &["mesh.box.shape=hexahedron", "mesh.box.upper=[1.5,1,1]"]),
    ];
    for (name, settings) in variants {
        let case = Case::small(name);
        assert_eq!(case.run(settings)["converged"], true);
        let columns = parameter_columns(&case.path("out"));
        assert!(columns[columns.len() - 1].iter().all(|&deviation| deviation > 0.0));
        let check = case.invoke(&["check", "case.toml"], settings);
        assert!(check.status == 0 && check.text.contains("derivatives pass"), "{}", check.text);
    }
}

#[test]
fn sensors_on_corners_and_edges_are_found_and_few_readings_give_zero_eigenvalues() {
    let case = Case::small("square")
        .edit("observations.csv", |_| "x,y,value\n0,0,0\n1,1,1\n1,0.5,0.6\n0.25,0.25,0.2\n".into());
    let found = case.run(&["posterior.hessian=gauss-newton"]);
    assert_eq!(
        found["eigenvalues"].as_array().unwrap().iter().filter(|value| value.as_f64() != Some(0.0)).count(),
        2
    );
    assert_eq!(case.run(&[])["eigenvalues"].as_array().unwrap().len(), 50);
}

#[test]
fn data_that_the_prior_mean_fits_exactly_converge_at_once() {
    let case =
        Case::small("square").edit("observations.csv", |_| "x,y,value\n0.3,0.4,0.4\n0.7,0.2,0.2\n".into());
    assert!(case.run(&[])["newton_iterations"].as_u64().unwrap() <= 1);
}

#[test]
fn an_unconverged_run_writes_its_last_iterate_and_exits_3() {
    let case = Case::small("square");
    let outcome = case.attempt(&["map.max_iterations=2"]);
    assert!(outcome.status == 3 && outcome.text.contains("iteration limit"), "{}", outcome.text);
    let found = summary(&case.path("out"));
    assert!(
        found["converged"] == false
            && found["newton_iterations"] == 2
            && found["settings"]["map"]["max_iterations"] == 2
    );
    assert!(parameter_columns(&case.path("out"))[2].iter().any(|&value| value != 0.0));
}

#[test]
fn a_case_saved_on_windows_reads_the_same() {
    let case = Case::small("square");
    let expected = case.run(&[]);
    let case = case.edit("case.toml", |text| format!("\u{feff}{}", text.replace('\n', "\r\n")));
    let case =
        case.edit("observations.csv", |text| text.replace(',', ";").replace('.', ",").replace('\n', "\r\n"));
    assert_eq!(case.run(&[])["cost"], expected["cost"]);
}
