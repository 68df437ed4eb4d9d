use crate::bad_input::refused;
use crate::{Case, parameter_columns, relative};

#[test]
fn every_solver_finds_the_same_posterior() {
    let variants: [(&str, &[&str]); 9] = [
        ("cube", &["mesh.box.cells=[6,6,6]"]),
        ("square", &["mesh.refine=2", "solver.preconditioner=geometric-multigrid"]),
        ("square", &["model.state_degree=3", "solver.method=minres"]),
        ("square", &["solver.preconditioner=incomplete-cholesky"]),
        ("square", &["solver.preconditioner=chebyshev"]),
        ("nonlinear", &["mesh.box.cells=[16,16]"]),
        ("nonlinear", &["solver.method=bicgstab", "solver.preconditioner=ilu"]),
        ("nonlinear", &["solver.preconditioner=gauss-seidel"]),
        ("plume", &["posterior.rank=10"]),
    ];
    for (name, settings) in variants {
        let case = Case::small(name);
        let expected = case.run(settings);
        let found = case.run(&[settings, &["solver.kind=iterative", "posterior.variance=exact"]].concat());
        assert!(expected["linear_solver"] == "direct" && found["linear_solver"] == "iterative");
        assert!(relative(&found["cost"], &expected["cost"]) < 1e-8, "{settings:?}");
        assert!(relative(&found["posterior_trace"], &expected["posterior_trace"]) < 1e-6, "{settings:?}");
    }
}

#[test]
fn with_no_factor_the_variance_is_an_estimate_and_says_so() {
    let case = Case::small("square");
    assert_eq!(case.run(&[])["variance_is_exact"], true);
    let exact = parameter_columns(&case.path("out"));
    let found = case.run(&["solver.kind=iterative"]);
    assert!(found["variance_is_exact"] == false && found["warnings"].to_string().contains("estimates"));
    let estimated = parameter_columns(&case.path("out"));
    for k in [3, 4] {
        let errors = estimated[k].iter().zip(&exact[k]).map(|(a, b)| (a / b - 1.0).powi(2));
        assert!((errors.sum::<f64>() / 169.0).sqrt() < 0.06);
    }
}

#[test]
fn a_lack_of_memory_turns_to_multigrid_or_is_named() {
    let case = Case::new("square");
    refused(&case, &["solver={kind='direct',memory_mb=1}"], "only 1 MB can be used");
    refused(&case, &["solver.preconditioner=geometric-multigrid"], "mesh.refine");
    refused(&case, &["solver.tolerance=2"], "between 0 and 1");
    let outcome = case.attempt(&["solver={kind='iterative',max_iterations=2}", "model.source=1"]);
    assert!(outcome.status == 3 && outcome.text.contains("CG did not converge"), "{}", outcome.text);
    assert_eq!(
        case.run(&["solver.memory_mb=1", "posterior.hessian=gauss-newton"])["linear_solver"],
        "iterative"
    );
}
