//! Elastography: infers the logarithm `m` of a soft block's shear modulus from its displacement `u` under a load, with
//! error bars. The block is in plane strain, `∇·(2 eᵐ ε + λ tr(ε) I) = 0` with `ε = sym ∇u`. It is held at the bottom and
//! pressed from the top. The data are synthetic, and made on the same mesh. The MAP point shows the stiff inclusion that they come from.

use invero::models::Force;
use invero::prelude::*;
use invero_examples::{Example, Result, field, json, spectra};

/// The whole inversion, on `cells` by `cells` squares.
fn invert(cells: usize) -> Result<(Space, LaplacePosterior)> {
    let mesh = Mesh::unit_box(Shape::Triangle, &[cells, cells])?;
    let space = Space::new(&mesh, 1)?;
    let mut pde = PdeBuilder::new(&mesh);
    let u = pde.vector_state(&Space::new(&mesh, 2)?);
    let m = pde.parameter(&space);
    let elasticity = weak_form!(|at, terms, u: VectorField, m: Field| {
        let strain = at.vector_grad(u).symmetric();
        let stress = 2.0 * at.value(m).exp() * strain + 1.5 * strain.trace() * Mat3::identity();
        terms.vector_flux(u, stress);
    });
    pde.integrate(Domain::Cells, elasticity);
    pde.integrate(Domain::boundary("top"), Force::new(u, [0.0, -0.1]));
    pde.dirichlet(u, Domain::boundary("bottom"), |_| [0.0, 0.0]);
    let pde = pde.build()?;

    let observation = Observation::at(&pde, &Points::grid(&mesh, &[10, 10])?, u)?;
    let forward = Steady::new(pde, observation)?;
    let noise = Noise::uniform(1e-4, forward.readings())?;
    let data = forward.solve(&space.interpolate(inclusion), None)?.readings() + noise.sample(1);
    let prior = Elliptic::matern(0.2, 0.5).build(&space)?;
    let posterior = BayesianProblem::new(forward, data, noise, prior)?.solve()?;
    Ok((space, posterior))
}

/// The true `m`.
fn inclusion([x, y, _]: Position) -> f64 {
    (-25.0 * ((x - 0.6).powi(2) + (y - 0.5).powi(2))).exp()
}

fn main() -> Result {
    let example = Example::new("elastography");
    let (space, posterior) = invert(example.size(32, 12))?;

    let truth = space.interpolate(inclusion);
    let error = posterior.map_point() - &truth;
    let deviation = posterior.standard_deviation();
    let eigenvalues = posterior.laplace.eigenpairs().values();
    let summary = json!({
        "newton_iterations": posterior.minimum.report.last().iterations,
        "rank": eigenvalues.len(),
        "relative_error": error.norm() / truth.norm(),
        "within_two_deviations": error.zip_map(&deviation, |error, deviation| f64::from(error.abs() < 2.0 * deviation)).mean(),
        "prior_trace": posterior.prior_variance.trace,
        "posterior_trace": posterior.variance.trace,
    });
    let panels = [
        field("Synthetic truth", &space, truth.as_slice(), &[]).draw(),
        field("MAP point", &space, posterior.map_point().as_slice(), &[])
            .range(truth.min(), truth.max())
            .draw(),
        field("Standard deviation", &space, deviation.as_slice(), &[]).draw(),
        spectra(&[("", eigenvalues)]).draw(),
    ];
    example.finish(summary, &panels)
}
