//! Set-ups and meshes that are not what their authors meant.

use invero_case::Context;
use invero_io::Table;

use super::{assert_close, assert_refused, fault};
use crate::{has_warning, run};

#[test]
fn check_and_run_name_what_is_doubtful_in_a_set_up() {
    let flux = r#"[{ boundary = "top", value = 5 }]"#;
    for (folder, settings, words) in [
        ("advection-silent", &[][..], "model.stabilization = \"gls\""),
        ("unresolved-prior", &[], "the mesh cannot resolve the prior"),
        ("unglued-surfaces", &[], "touch but are not connected"),
        ("msh-unmerged", &[], "touch but are not connected"),
        ("overlapping-surfaces", &[], "parts of the mesh overlap"),
        ("prior-conflict", &[], "the data contradict the prior"),
        ("msh-periodic", &[], "$Periodic section is not applied"),
        ("hypre-negative", &[], "the diffusivity is negative"),
        ("formula-traps", &[("model.source", "1 + sin(t)")], "`t` is always 0"),
        ("formula-traps", &[("model.source", "z")], "`z` is always 0"),
        ("formula-traps", &[("model.neumann", flux)], "model.neumann[0] is ignored"),
    ] {
        let case = fault(folder, settings);
        let checked = case.check(&Context::new()).unwrap();
        assert!(checked.warnings.iter().any(|warning| warning.contains(words)), "{folder}: {checked:?}");
        assert!(has_warning(&run(&case), words), "{folder}");
    }
    assert!(!has_warning(&run(&fault("advection-silent", &[("model.stabilization", "gls")])), "advection"));
}

#[test]
fn advection_is_found_however_it_is_typed() {
    for (flux, source) in
        [(r#"["1e-5 * u_x - u", "1e-5 * u_y"]"#, "m"), (r#"["1e-5 * u_x", "1e-5 * u_y"]"#, "m - u_y")]
    {
        let case = fault(
            "formula-traps",
            &[("model.kind", "formula"), ("model.flux", flux), ("model.source", source)],
        );
        assert!(
            case.check(&Context::new()).unwrap().warnings.iter().any(|warning| warning.contains("Péclet"))
        );
    }
}

#[test]
fn what_cannot_be_right_is_refused() {
    assert_refused(&fault("negative-diffusivity", &[]), "cannot be negative");
    assert_refused(
        &fault("negative-diffusivity", &[("model.diffusivity", "0.01 * (x - 0.3)")]),
        "cannot be negative",
    );
    let typed = r#"{ kind = "formula", flux = ["-0.001 * u_x", "-0.001 * u_y"] }"#;
    assert_refused(&fault("negative-diffusivity", &[("model", typed)]), "a diffusive flux is +k * u_x");
    assert_refused(&fault("formula-traps", &[("model.kind", "diffusion-coefficient")]), "m = 0 at the start");
    for undefined in ["step(sqrt(x - 2))", "max(0, sqrt(x - 2))", "min(0, sqrt(x - 2))"] {
        assert_refused(&fault("formula-traps", &[("model.source", undefined)]), "undefined");
    }
    assert_refused(&fault("msh22-saveall", &[]), "without SaveAll");
    assert_refused(&fault("no-physical-surface", &[]), "it holds only lines");
}

#[test]
fn log10_is_no_natural_logarithm() {
    let setup =
        fault("formula-traps", &[("prior.mean", "log10(100) + log2(8)")]).build(&Context::new()).unwrap();
    assert_close(&[setup.start()[0]], &[5.0], 1e-14);
}

#[test]
fn sensors_just_outside_are_moved_and_those_really_outside_refused() {
    for refine in ["0", "2"] {
        let rim = run(&fault("rim-sensors", &[("mesh.refine", refine)]));
        assert_close(rim.fitted().as_slice(), &[1.0; 4], 0.02);
        assert!(has_warning(&rim, "the greatest distance is 3.60e-3"), "{rim:?}");
    }
    assert_close(
        run(&fault("slope-sensors", &[])).fitted().as_slice(),
        &[0.11667, 0.23333, 0.36667, 0.68333],
        1e-5,
    );

    let mut case = fault("rim-sensors", &[]);
    case.attach(
        "obs.csv",
        Table::from_columns(&[], &[("x", &[0.74]), ("y", &[0.74]), ("value", &[1.0])]).unwrap(),
    );
    assert_refused(&case, "from the boundary");
}
