//! The MCMC benchmark's model, against plain assembly and against its authors' numbers.

use invero::bayes::mcmc::Likelihood;
use invero::models::{Diffusion, Exp, Source};
use invero::prelude::*;
use invero::solvers::{At, Function, Tabulated, Variable, random};
use invero_examples::membrane;

#[test]
fn a_table_gives_what_assembly_does_or_is_refused() {
    let mesh = Mesh::unit_box(Shape::Triangle, &[3, 2]).unwrap();
    let mut pde = PdeBuilder::new(&mesh);
    let u = pde.state(&Space::new(&mesh, 2).unwrap());
    let m = pde.parameter(&Space::new(&mesh, 0).unwrap());
    pde.integrate(Domain::Cells, Diffusion::new(u, m));
    pde.integrate(Domain::Cells, Source::new(u, Exp(m)));
    pde.dirichlet(u, Domain::boundary("left"), |site| site.position[1]);
    let pde = std::sync::Arc::new(pde.build().unwrap());
    let table = Tabulated::new(pde.clone(), f64::exp).unwrap();
    let state = random::normal(35, 0..1, 7);
    let parameter = random::normal(12, 0..1, 8);
    let at = At::new(state.as_slice(), parameter.as_slice());
    assert!((table.value(&at).unwrap() - pde.value(&at).unwrap()).amax() < 1e-12);
    assert!(
        (table.jacobian(&at, Variable::State).unwrap().to_dense()
            - pde.jacobian(&at, Variable::State).unwrap().to_dense())
        .amax()
            < 1e-12
    );
    assert!(Tabulated::new(pde, |m| m).is_err());
}

fn numbers(name: &str) -> Vector {
    let folder =
        std::path::PathBuf::from(std::env::var_os("INVERO_REFERENCE").unwrap()).join("mcmc-benchmark");
    std::fs::read_to_string(folder.join(name))
        .unwrap()
        .split_whitespace()
        .map(|word| word.parse().unwrap())
        .collect::<Vec<f64>>()
        .into()
}

#[test]
#[ignore = "needs INVERO_REFERENCE"]
fn the_ten_test_vectors_and_the_measurements_agree() {
    let measurements = numbers("measurements.txt");
    assert!(
        (membrane::measurements(256).unwrap() - &measurements).component_div(&measurements).amax() < 1e-5
    );
    let problem = membrane::problem(measurements).unwrap().0;
    for k in 0..10 {
        let m = numbers(&format!("input.{k}.txt")).map(f64::ln);
        let output = |name: &str| numbers(&format!("output.{k}.{name}.txt"));
        let point = problem.evaluate(&m, None).unwrap();
        assert!((point.solution().readings() - output("z")).component_div(&output("z")).amax() < 1e-9, "{k}");
        assert!(
            (problem.visit(&m, None).unwrap().misfit() / output("loglikelihood")[0] + 1.0).abs() < 1e-9,
            "{k}"
        );
        // The density in θ is that in m over the product of the θ, up to a constant.
        assert!(
            (point.regularization() + m.sum() - 128.0 + output("logprior")[0]).abs()
                < 1e-9 * (1.0 + output("logprior")[0].abs()),
            "{k}"
        );
    }
}
