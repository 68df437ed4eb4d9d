use crate::Case;

pub fn refused(case: &Case, settings: &[&str], words: &str) {
    for outcome in [case.attempt(settings), case.invoke(&["check", "case.toml"], settings)] {
        assert!(
            outcome.status == 2 && outcome.text.contains(words),
            "{settings:?} gave {}: {}",
            outcome.status,
            outcome.text
        );
    }
    assert!(!case.path("out/summary.json").exists());
}

#[test]
fn bad_settings_are_named() {
    let case = Case::small("square");
    let cases = [
        ("model.dirichlet=[{boundary='lid',value=0}]", "no boundary named \"lid\""),
        ("model.neumann=[{boundary='Top',value=0}]", "model.neumann: the mesh has no boundary named \"Top\""),
        ("model.dirichlet=[]", "singular"),
        ("model.source=1 +* x", "character 4"),
        ("model.source=u", "model.source: this formula can depend on"),
        ("model.source=log(x - 2)", "NaN"),
        ("model.state_degree=7", "state_degree"),
        ("model.parameter_degree=4", "a degree from 0 to 3"),
        ("model.quadrature_degree=99", "quadrature"),
        ("model.kind=difusion", "did you mean `diffusion`"),
        ("observations.sigma=0", "sigma must be positive"),
        ("observations.sigma=nan", "sigma must be positive"),
        ("observations.file=missing.csv", "missing.csv"),
        ("observations.kind=domain", "line 2 is not at a node"),
        ("prior.anisotropy=[[1,2],[2,1]]", "anisotropy is not positive definite"),
        ("prior.anisotropy=[[1]]", "2 rows"),
        ("prior.gama=1", "did you mean `gamma`"),
        ("prior.delta=-1", "delta must be positive"),
        ("prior.variance=1", "give either"),
        ("prior.mean=1/x", "prior mean"),
        ("prior.mean=900", "overflows"),
        ("mesh.box.cells=[0,4]", "cells"),
        ("mesh.box.cells=[100000,100000]", "100 million"),
        ("mesh.refine=40", "limit"),
        ("mesh.file=observations.csv", "not a Gmsh mesh"),
        ("map.rel_tolerance=-1", "rel_tolerance"),
        ("posterior.rank=0", "posterior.rank"),
        ("posterior.rank=-3", "posterior.rank"),
        ("format_version=2", "format_version"),
        ("nonsense", "KEY=VALUE"),
    ];
    cases.iter().for_each(|(setting, words)| refused(&case, &[setting], words));
}

#[test]
fn bad_files_are_named_by_line() {
    let table = |text: &'static str| Case::small("square").edit("observations.csv", |_| text.into());
    refused(
        &table("x,y,value\n0.5,0.5,1\n0.5,1.01,1\n"),
        &[],
        "line 3: the sensor at [0.5, 1.01] lies outside the mesh",
    );
    refused(&table("x,y,value\n0.5,0.5,nan\n"), &[], "line 2, column value");
    refused(&table("x,y,value,sigma\n0.5,0.5,1,-1\n"), &[], "line 2: sigma must be positive");
    refused(&table("x,y,value\n0.5,,1\n"), &[], "line 2 has a value but no y");
    refused(&table("x,y,value\n"), &[], "no readings");
    let misspelt = Case::small("square").edit("case.toml", |text| text.replace("oversampling", "oversample"));
    refused(&misspelt, &[], "oversample = 20");
    refused(&misspelt, &["map.max_iterations=5"], "did you mean `oversampling`");
}

#[test]
fn a_part_of_the_mesh_that_floats_is_singular() {
    let nodes = "6\n1 0 0 0\n2 1 0 0\n3 0 1 0\n4 2 0 0\n5 3.3 0.1 0\n6 2 1.7 0";
    let elements = "3\n1 1 1 7 1 2\n2 2 0 1 2 3\n3 2 0 4 5 6";
    let mesh = format!(
        "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{nodes}\n$EndNodes\n$Elements\n{elements}\n$EndElements\n"
    );
    let case = Case::small("square")
        .edit("two.msh", |_| mesh)
        .edit("observations.csv", |_| "x,y,value\n0.2,0.2,1\n".into());
    refused(
        &case,
        &["mesh={file='two.msh',refine=3}", "model.dirichlet=[{boundary='7',value=1}]"],
        "singular",
    );
}

#[test]
fn a_failed_run_leaves_earlier_results_and_a_blocked_folder_is_found() {
    let case = Case::small("square");
    let before = case.run(&[]);
    assert_eq!(case.attempt(&["prior.mean=900"]).status, 2);
    assert_eq!(crate::summary(&case.path("out")), before);
    assert_eq!(std::fs::read_dir(case.path("out")).unwrap().count(), 6);
    let outcome = case.invoke(&["run", "case.toml", "--out", "case.toml/out"], &[]);
    assert!(outcome.status == 2 && outcome.text.contains("cannot make the folder"), "{}", outcome.text);
}
