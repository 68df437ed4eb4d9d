//! Infers the log-conductivity `m` in `−∇·(eᵐ ∇u) = 0` from 50 noisy readings of `u`, with error bars
//! (Villa, Petra and Ghattas, 2021, section 5.1). The truth is a sample of the prior, and the synthetic data are made on the
//! inversion's own mesh, so the model has no error.

use invero::prelude::*;
use invero_examples::{Example, Result, field, json, spectra};

/// The weak form `∫ exp(m) ∇u·∇v`. Every derivative is made from this.
struct Conduction {
    u: Field,
    m: Field,
}

impl WeakForm for Conduction {
    #[inline(always)]
    fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
        terms.flux(self.u, at.grad(self.u) * at.value(self.m).exp());
    }
}

fn main() -> Result {
    let example = Example::new("poisson");
    let mesh = Mesh::unit_box(Shape::Triangle, &[example.size(64, 16); 2])?;
    let states = Space::new(&mesh, 2)?;
    let parameters = Space::new(&mesh, 1)?;

    let mut pde = PdeBuilder::new(&mesh);
    let u = pde.state(&states);
    let m = pde.parameter(&parameters);
    pde.integrate(Domain::Cells, Conduction { u, m });
    pde.dirichlet(u, Domain::boundary("bottom"), |_| 0.0);
    pde.dirichlet(u, Domain::boundary("top"), |_| 1.0);
    let pde = pde.build()?;

    let sensors: Vec<Position> =
        (0..50).map(|k| [0.05 + 0.1 * f64::from(k % 10), 0.1 + 0.1 * f64::from(k / 10), 0.0]).collect();
    let observation = Observation::at(&pde, &Points::at(&mesh, &sensors)?, u)?;
    let forward = Steady::new(pde, observation)?;

    let prior =
        Elliptic::bilaplacian(0.1, 0.5).anisotropy([[1.25, 0.75], [0.75, 1.25]]).build(&parameters)?;
    let noise = Noise::uniform(0.01, sensors.len())?;
    let truth = prior.samples(0..1, 1)?.column(0).into_owned();
    let data = forward.solve(&truth, None)?.readings() + noise.sample(2);

    let problem = BayesianProblem::new(forward, data, noise, prior)?;
    let posterior = problem.solve()?;

    let deviation = posterior.standard_deviation();
    let errors = (posterior.map_point() - &truth).component_div(&deviation);
    let last = posterior.minimum.report.last();
    let summary = json!({
        "newton_iterations": last.iterations,
        "cg_iterations": last.cg_iterations,
        "misfit": posterior.minimum.point.misfit(),
        "prior_trace": posterior.prior_variance.trace,
        "posterior_trace": posterior.variance.trace,
        "within_two_deviations": errors.map(|error| f64::from(error.abs() < 2.0)).mean(),
    });
    let panels = [
        field("Synthetic truth", &parameters, truth.as_slice(), &[]).draw(),
        field("MAP point", &parameters, posterior.map_point().as_slice(), &sensors)
            .range(truth.min(), truth.max())
            .draw(),
        field("Standard deviation", &parameters, deviation.as_slice(), &sensors).draw(),
        spectra(&[("", posterior.laplace.eigenpairs().values())]).draw(),
    ];
    example.finish(summary, &panels)
}
