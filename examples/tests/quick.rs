//! Every example at its quick size, held to what it should show.

use std::process::Command;

/// The command for an example, which `cargo test` has built.
fn program(name: &str) -> Command {
    Command::new(std::env::current_exe().unwrap().ancestors().nth(2).unwrap().join("examples").join(name))
}

/// Runs an example, and returns a reader of its summary's numbers.
fn run(name: &str) -> impl Fn(&str) -> f64 + use<> {
    let folder = tempfile::tempdir().unwrap();
    let output = program(name).arg("--quick").arg("--out").arg(folder.path()).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    assert!(
        std::fs::read_to_string(folder.path().join(name).with_extension("svg")).unwrap().starts_with("<svg")
    );
    let summary: serde_json::Value =
        serde_json::from_slice(&std::fs::read(folder.path().join("summary.json")).unwrap()).unwrap();
    move |key| summary.pointer(&format!("/{key}")).and_then(|value| value.as_f64()).unwrap()
}

#[test]
fn a_closed_pipe_does_not_stop_an_example() {
    let folder = tempfile::tempdir().unwrap();
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let status =
        program("poisson").arg("--quick").arg("--out").arg(folder.path()).stdout(writer).status().unwrap();
    assert!(status.success() && folder.path().join("summary.json").exists());
}

#[test]
fn elastography() {
    let get = run("elastography");
    assert!(get("newton_iterations") <= 15.0 && get("relative_error") < 0.35);
    assert!(get("posterior_trace") < 0.2 * get("prior_trace") && get("within_two_deviations") > 0.9);
}

#[test]
fn finite_volumes() {
    let get = run("finite_volumes");
    assert!(get("parabola_error") < 1e-13);
    assert!(get("gradient_order") > 1.9 && get("hessian_order") > 2.8);
    assert!(get("posterior_trace") < 0.5 * get("prior_trace") && get("within_two_deviations") > 0.9);
}

#[test]
fn poisson() {
    let get = run("poisson");
    assert!(get("newton_iterations") <= 15.0 && (10.0..40.0).contains(&get("misfit")));
    assert!(get("posterior_trace") < 0.7 * get("prior_trace") && get("within_two_deviations") > 0.9);
}

#[test]
fn ill_posedness() {
    let get = run("ill_posedness");
    for name in ["poisson_source", "initial_heat", "initial_wave", "coefficient", "coefficient_from_points"] {
        assert!(get(&format!("{name}_error")) < 0.01, "{name}");
    }
}

#[test]
fn contaminant() {
    let get = run("contaminant");
    assert!(
        get("informed_from_1") > get("informed_from_2") && get("informed_from_2") > get("informed_from_3")
    );
    assert!(get("factorizations") == 1.0 && get("cg_iterations") < 20.0 && get("relative_error") < 0.5);
    assert!((2.0 * get("misfit") / get("readings") - 1.0).abs() < 0.2);
}

#[test]
fn joint_inversion() {
    let get = run("joint_inversion");
    assert!((get("gradient_order") - 2.0).abs() < 0.1 && (get("hessian_order") - 3.0).abs() < 0.2);
    assert!(get("diffusivity_error_left") < 0.6 && get("initial_error_left") < 0.6);
    assert!(
        (get("log_rate") - get("true_log_rate")).abs() < 3.0 * get("log_rate_deviation")
            && get("log_rate_deviation") < 0.3
    );
}

#[test]
fn waveform() {
    let get = run("waveform");
    assert!(
        get("stored_states") <= 15.0
            && get("gradient_difference") == 0.0
            && get("factorizations_per_gradient") == 1.0
    );
    assert!(get("relative_error") < 0.4 && get("misfit") < 0.2 * get("first_misfit"));
}

#[test]
fn thermal_block() {
    let get = run("thermal_block");
    assert!(get("tested") == 1000.0 && get("least_effectivity") >= 1.0 && get("final_bound") <= 1e-10);
}

#[test]
fn burgers() {
    let get = run("burgers");
    assert!(
        ["galerkin", "least_squares", "inferred"].iter().all(|name| get(&format!("{name}_error")) < 0.01)
    );
    assert!(get("reprojected_operator_error") < 1e-8);
}

#[test]
fn tubular_reactor() {
    let get = run("tubular_reactor");
    assert!(get("stable_swing") < 0.1 * get("oscillating_swing") && get("oscillating_swing") > 0.02);
    // A constant state is off by about 10⁻², so the limits are far below that.
    for (regime, projected, lifted) in [("stable", 1e-8, 5e-6), ("oscillating", 1e-5, 5e-4)] {
        let error = |name: &str| get(&format!("{regime}_{name}_error"));
        assert!(error("pod") < projected && error("deim") < projected, "{regime}");
        assert!(error("quartic") < lifted && error("quadratic") < lifted, "{regime}");
    }
}

#[test]
fn euler_lift_and_learn() {
    let get = run("euler_lift_and_learn");
    assert!(get("lifted_error") < 0.01 && get("lifted_error") < get("conservative_error"));
}

#[test]
fn multigrid() {
    let get = run("multigrid");
    assert!(get("iterations") < 15.0 && get("residual") <= 1e-8);
}

#[test]
fn multigrid_solves_a_file_of_the_user() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("chain.mtx");
    let n = 999;
    let lines: String = (1..n).map(|i| format!("{i} {i} 2\r\n{} {i} -1\r\n", i + 1)).collect();
    let header = format!("%%MatrixMarket matrix coordinate real symmetric\r\n{n} {n} {}", 2 * n - 1);
    std::fs::write(&path, format!("{header}\r\n{lines}{n} {n} 2\r\n")).unwrap();
    let solve = |options: &[&str]| {
        program("multigrid").arg(&path).arg("--out").arg(folder.path()).args(options).output().unwrap()
    };
    assert!(solve(&[]).status.success());
    let file = invero::io::array::ArrayFile::open(&folder.path().join("solution.npy"), None).unwrap();
    assert!((file.columns(0..1).unwrap().into_values()[499] - 125_000.0).abs() < 1e-2);
    let failed = solve(&["--tolerance=1e-25"]);
    assert!(failed.status.code() == Some(3) && String::from_utf8_lossy(&failed.stderr).contains("stagnates"));
}

#[test]
fn trust_region_rb() {
    let get = run("trust_region_rb");
    for method in ["full", "parameter", "parameter_state"] {
        assert!(
            get(&format!("{method}/discrepancy")) <= 3.5e-5
                && get(&format!("{method}/error_to_truth")) <= 0.12,
            "{method}"
        );
    }
    assert!(get("parameter_state/full_solves") + get("parameter_state/estimator_solves") <= 148.0);
}

#[test]
fn continuation() {
    let get = run("continuation");
    for shift in ["0.1", "0.2", "0.3"] {
        let get = |key: &str| get(&format!("perturbations/{shift}/{key}"));
        assert!(
            get("continuation_solves") < get("reoptimization_solves") && get("relative_difference") < 1e-5
        );
    }
}

#[test]
fn ice_bedrock() {
    let get = run("ice_bedrock");
    assert!(get("continuation_solves") < 0.6 * get("published_reoptimization_solves"));
    // At this size it only ties with a Newton-CG that learns its preconditioner.
    assert!(
        get("continuation_solves") < 1.15 * get("reoptimization_solves") && get("relative_difference") < 1e-5
    );
    // The quick size has a 250th of the readings, and its MAP point an error of 0.356. The prior's mean has one of 1.
    assert!(get("error_to_truth") < 0.37);
}

#[test]
fn mcmc_benchmark() {
    let get = run("mcmc_benchmark");
    assert!((0.1..0.4).contains(&get("acceptance")) && get("samples_per_second") > 0.0);
    for (block, mean) in [(2, 0.977), (3, 0.882), (9, 0.0937), (10, 0.1158)] {
        assert!((get(&format!("posterior_mean/{block}")) / mean - 1.0).abs() < 0.1, "{block}");
    }
}

#[test]
fn sensor_placement() {
    let get = run("sensor_placement");
    for criterion in ["a", "d", "goal"] {
        let own = |key: &str| get(&format!("{criterion}/{key}"));
        assert!(
            own("bound") <= own("greedy").min(own("relaxed"))
                && own("greedy").max(own("relaxed")) < own("best_random"),
            "{criterion}"
        );
    }
}

#[test]
fn total_variation() {
    let get = run("total_variation");
    assert!(
        get("total_variation/error") < 0.9 * get("h1/error")
            && get("bounded_variation/error") < get("total_variation/error")
    );
    assert!((get("total_variation/discrepancy") / get("h1/discrepancy") - 1.0).abs() < 0.01);
}

#[test]
fn ice_sheet() {
    let get = run("ice_sheet");
    for (key, tolerance) in
        [("newton_iterations", 0.3), ("cg_iterations", 0.3), ("eigenvalues/0", 0.02), ("eigenvalues/4", 0.1)]
    {
        assert!(
            (get(&format!("refinements/0/{key}")) / get(&format!("refinements/2/{key}")) - 1.0).abs()
                < tolerance,
            "{key}"
        );
    }
    for (found, truth) in [("refinements/2", "true_outflow"), ("solid", "solid/true_outflow")] {
        let deviation = get(&format!("{found}/outflow_deviation"));
        assert!(
            (get(&format!("{found}/outflow")) - get(truth)).abs() < 3.0 * deviation
                && deviation < 0.1 * get(truth)
        );
    }
}

#[test]
fn impedance_tomography() {
    let get = run("impedance_tomography");
    assert!(
        (get("conductivity") / 0.8 - 1.0).abs() < 0.02
            // The simulated instrument has offsets of 0.02, and gains of 1.4%, which the water should reveal.
            && (get("absolute_error") / 0.02 - 1.0).abs() < 0.25
            && get("relative_error") < 0.03
            && get("mean_dice") > 0.85
    );
}

#[test]
fn flow_imaging() {
    let get = run("flow_imaging");
    assert!(
        get("velocity_error") < get("voxel_error") / 3.0
            && (2.0 * get("misfit") / get("readings") - 1.0).abs() < 0.1
    );
    for piece in 0..10 {
        let [found, deviation, truth] = ["wall_shear", "wall_shear_deviation_of_inflow", "true_wall_shear"]
            .map(|key| get(&format!("{key}/{piece}")));
        assert!((found / truth - 1.0).abs() < 0.15 && deviation > 0.0 && deviation < 0.05 * found);
    }
    assert!(get("worst_wall_shear_in_deviations") < 2.0);
}

#[test]
fn burgers_control() {
    let get = run("burgers_control");
    assert!(
        (get("initial_objective") / 8.30e-3 - 1.0).abs() < 0.01
            && get("gradient_norm") < 1e-4 * get("initial_gradient_norm")
    );
    assert!(
        (get("objective") / get("adaptive_grid_objective") - 1.0).abs() < 1e-4
            && 10.0 * get("full_solves") < get("adaptive_grid_full_solves")
    );
}

#[test]
fn step_flow_control() {
    let get = run("step_flow_control");
    assert!(
        get("objective") < 0.7 * get("initial_objective")
            && get("gradient_norm") < 2e-4 * get("initial_gradient_norm")
    );
    assert!(get("design_difference") < 1e-2 && 5.0 * get("full_solves") < get("adaptive_grid_full_solves"));
}

#[test]
fn shape_design() {
    let get = run("shape_design");
    assert!(
        (get("area") - 0.1).abs() < 1e-6
            && get("objective") < 0.9 * get("initial_objective")
            && get("on_bounds") > 0.0
    );
    assert!(get("design_difference") < 1e-4 && 4.0 * get("full_solves") <= get("quasi_newton_full_solves"));
}

#[test]
fn heaving_airfoil() {
    let get = run("heaving_airfoil");
    assert!(get("impulse_error") < 0.04 && get("work_error") < 0.04);
}

#[test]
fn flapping() {
    let get = run("flapping");
    for name in ["rigid", "cambered", "free_frequency"] {
        assert!(
            (get(&format!("{name}/thrust")) - 0.5).abs() < 1e-4 && get(&format!("{name}/optimality")) < 1e-2
        );
    }
    assert!(
        get("rigid_work") > 1.02 * get("cambered_work")
            && get("cambered_work") > 1.005 * get("free_frequency_work")
    );
    assert!(get("traced/1/work") < get("traced/0/work"));
}

#[test]
fn energy_harvesting() {
    let get = run("energy_harvesting");
    assert!((60.0..85.0).contains(&get("amplitude_degrees")) && get("power") > get("best_scanned_power"));
    assert!((get("power") / get("monolithic_power") - 1.0).abs() < 0.15);
}

#[test]
fn airfoil_design() {
    let get = run("airfoil_design");
    assert!(get("shape_error") < 0.1 * get("initial_shape_error") && get("design_difference") < 1e-3);
    assert!(3.5 * get("full_solves") <= get("quasi_newton_full_solves"));
}

#[test]
fn aligned_reduction() {
    let get = run("aligned_reduction");
    assert!(get("burgers_gain") > 10.0 && get("nozzle_gain") > 10.0);
    assert!(get("burgers_aligned_worst") < 2e-3 && get("nozzle_aligned_worst") < 2e-3);
}

#[test]
fn tracking_that_falls_short_ends_with_status_3_and_keeps_its_results() {
    let folder = tempfile::tempdir().unwrap();
    let arguments = ["--quick", "--case", "inlet", "--out"];
    let output = program("shock_tracking").args(arguments).arg(folder.path()).output().unwrap();
    assert_eq!(output.status.code(), Some(3));
    assert!(String::from_utf8_lossy(&output.stderr).contains("did not converge"));
    let summary = std::fs::read_to_string(folder.path().join("summary.json")).unwrap();
    assert!(summary.contains(r#""inlet_converged": false"#), "{summary}");
}

#[test]
fn shock_tracking() {
    let get = run("shock_tracking");
    assert!(get("straight_error") < 1e-13 && get("straight_iterations") <= 15.0);
    assert!(get("curved_jump_distance") < 2e-4 && get("curved_surface_distance") < 5e-3);
    // Three times the slides' errors for p = q = 1 and 2 on their first mesh.
    assert!(get("accelerating/0/error") < 8.2e-2 && get("accelerating/0/path_error") < 7e-3);
    assert!(get("accelerating/2/error") < 1.7e-2 && get("accelerating/2/path_error") < 1.4e-4);
    assert!(get("merging_error") < 1e-2);
    assert!(get("nozzle_rate_tracking_1") > 1.7 && get("nozzle_rate_tracking_2") > 2.5);
    assert!(get("nozzle_rate_capturing_2") < 1.5);
    assert!(
        get("sod_error") < 3e-3 && get("sod_contact_distance") < 1e-4 && get("sod_shock_distance") < 1e-4
    );
    assert!(get("cylinder_enthalpy_error") < 2e-4 && get("cylinder_pitot_error") < 0.01);
    assert!(get("diamond_angle_error_degrees") < 0.3 && get("diamond_front_error") < 5e-3);
}
