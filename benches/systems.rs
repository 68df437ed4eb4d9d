//! Systems that are typed in a case, beside the same forms in Rust. Both get the same readings, noise and prior.

use invero::case::{Case, Context, Setup};
use invero::io::Table;
use invero::models::Force;
use invero::prelude::*;
use invero_examples::Result;
use invero_examples::timing::timed;

const TEMPLATES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../crates/invero-case/templates");

/// Each time is the least of this many.
const REPEATS: usize = 3;

/// The two species of the template on a square, with a field for the rate of their reaction.
const REACTION: &str = r#"
mesh.box.cells = [24, 24]
model.kind = "system"
time = { step = 0.02, end = 1 }
observations = { file = "readings", sigma = 0.005 }
fields.rate.prior = { mean = 2, variance = 0.25, correlation_length = 0.5 }

[model.states.a]
flux = ["0.1 * a_x", "0.1 * a_y"]
source = "-exp(rate) * a * b"
initial = "exp(-20 * x^2)"
dirichlet = [{ boundary = "left", value = 1 }]

[model.states.b]
flux = ["0.05 * b_x", "0.05 * b_y"]
source = "-exp(rate) * a * b"
initial = "exp(-20 * (1 - x)^2)"
dirichlet = [{ boundary = "right", value = 1 }]
"#;

/// Times `work` on the problem of a case and on that with the map `in_rust`, and checks that it gives the same number.
fn compare(
    name: &str,
    setup: &Setup,
    in_rust: impl Forward + 'static,
    work: impl Fn(&Problem) -> Result<f64>,
) -> Result {
    let typed = setup.problem();
    let prior = setup.prior().ok_or("the case has no prior")?;
    let compiled = Problem::new(in_rust, typed.data().clone(), typed.noise().clone(), prior)?;
    let (typed_seconds, typed_number) = timed(REPEATS, || work(typed))?;
    let (seconds, number) = timed(REPEATS, || work(&compiled))?;
    if (typed_number / number - 1.0).abs() > 1e-6 {
        return Err(format!("{name}: the typed system gives {typed_number}, but Rust {number}").into());
    }
    println!("{name:<18}{typed_seconds:>11.3}{seconds:>11.3}{:>9.2}", typed_seconds / seconds);
    Ok(())
}

/// The MAP point of the template.
fn elastography() -> Result {
    let setup = Case::read(format!("{TEMPLATES}/elastography/case.toml"))?.build(&Context::new())?;
    let mesh = setup.state_space().mesh();
    let mut pde = PdeBuilder::new(mesh);
    let u = pde.vector_state(setup.state_space());
    let m = pde.parameter(&setup.fields()[0].space);
    // With a Poisson ratio of 0.45, λ = 9μ.
    let elasticity = weak_form!(|at, terms, u: VectorField, m: Field| {
        let strain = at.vector_grad(u).symmetric();
        terms.vector_flux(u, at.value(m).exp() * (2.0 * strain + 9.0 * strain.trace() * Mat3::identity()));
    });
    pde.integrate(Domain::Cells, elasticity);
    pde.integrate(Domain::boundary("top"), Force::new(u, [0.0, -0.5]));
    pde.dirichlet(u, Domain::boundary("bottom"), |_| [0.0, 0.0]);
    let pde = pde.build()?;
    let observation = Observation::at(&pde, &Points::grid(mesh, &[40, 40])?, u)?;

    let mut newton = NewtonCg::default();
    newton.memory = 160; // as the command takes for the template's rank
    let least_cost = |problem: &Problem| Ok(newton.minimize(problem, setup.start())?.point.cost());
    compare("elastography", &setup, Steady::new(pde, observation)?, least_cost)
}

/// A cost, its gradient and a Hessian action of a nonlinear system in time, where assembly counts for most.
fn reaction() -> Result {
    let times = [0.2, 0.6, 1.0];
    let mut case = Case::parse(REACTION)?;
    let columns: [(&str, &[f64]); 4] =
        [("x", &[0.5; 3]), ("y", &[0.4; 3]), ("t", &times), ("value", &[0.1; 3])];
    case.attach("readings", Table::from_columns(&[("quantity", &["a"; 3])], &columns)?);
    let setup = case.build(&Context::new())?;

    let mesh = setup.state_space().mesh();
    let mut pde = PdeBuilder::new(mesh);
    let a = pde.state(setup.state_space());
    let b = pde.state(setup.state_space());
    let rate = pde.parameter(&setup.fields()[0].space);
    let species = weak_form!(|at, terms, a: Field, b: Field, rate: Field| {
        let reaction = at.value(rate).exp() * at.value(a) * at.value(b);
        terms.value(a, at.rate(a) + reaction);
        terms.flux(a, 0.1 * at.grad(a));
        terms.value(b, at.rate(b) + reaction);
        terms.flux(b, 0.05 * at.grad(b));
    });
    pde.integrate(Domain::Cells, species);
    pde.initial(a, |site| (-20.0 * site.position[0].powi(2)).exp());
    pde.initial(b, |site| (-20.0 * (1.0 - site.position[0]).powi(2)).exp());
    pde.dirichlet(a, Domain::boundary("left"), |_| 1.0);
    pde.dirichlet(b, Domain::boundary("right"), |_| 1.0);
    let pde = pde.build()?;
    let observation = Observation::at(&pde, &Points::at(mesh, &[[0.5, 0.4, 0.0]])?, a)?;
    let timeline = setup.timeline().ok_or("the case has no steps")?.clone();
    let forward = Transient::new(pde, observation, timeline, &times.map(|time| Reading::at(time, 0)))?;

    let curvature = |problem: &Problem| {
        let point = problem.evaluate(setup.start(), None)?;
        let gradient = invero::solvers::dense::as_block(point.gradient()?.clone());
        Ok(gradient.dot(&point.misfit_hessian(Hessian::Full, &gradient)?))
    };
    compare("reaction", &setup, forward, curvature)
}

fn main() -> Result {
    println!("{:<18}{:>11}{:>11}{:>9}", "seconds", "typed", "in Rust", "ratio");
    elastography()?;
    reaction()
}
