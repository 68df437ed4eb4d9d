//! Infers a diffusivity, an initial condition and a reaction rate together, in
//! `u̇ + v·∇u − ∇·(eᵐ ∇u) + c u³ = 0` (Ghattas and Willcox, 2021, section 5.1). The data are synthetic,
//! and made on the inversion's own mesh, so the model has no error.

use std::f64::consts::PI;
use std::sync::Arc;

use invero::models::{Exp, PowerLaw, Transport};
use invero::prelude::*;
use invero_examples::{Example, Result, field, grid, json};

fn main() -> Result {
    let example = Example::new("joint_inversion");
    let mesh = Mesh::unit_box(Shape::Triangle, &[example.size(32, 12); 2])?;
    let space = Space::new(&mesh, 1)?;

    let mut pde = PdeBuilder::new(&mesh);
    let u = pde.state(&space);
    let log_diffusivity = pde.parameter(&space);
    let initial = pde.parameter(&space);
    let log_rate = pde.parameter(&Space::number(&mesh));
    let reaction = PowerLaw::new(Exp(log_rate), u, 3);
    pde.integrate(Domain::Cells, Transport::new(u, Exp(log_diffusivity), [0.2, 0.1]).with_reaction(reaction));
    pde.dirichlet(u, Domain::Exterior, |_| 0.0);
    pde.initial_from(u, initial);
    let pde = Arc::new(pde.build()?);

    // The parameter lists its fields in the order of their declaration, and so does the prior.
    let prior = Joint::new(vec![
        Elliptic::matern(0.3, 0.5).mean(space.interpolate(|_| -3.0)).build(&space)?,
        Elliptic::matern(0.5, 0.5).mean(space.interpolate(|_| 0.5)).build(&space)?,
        DenseGaussian::independent(&[(0.0, 1.0)])?,
    ]);
    let bump = |x: Position, centre: [f64; 2]| {
        (-25.0 * ((x[0] - centre[0]).powi(2) + (x[1] - centre[1]).powi(2))).exp()
    };
    let parts = [
        space.interpolate(|x| -3.0 + bump(x, [0.35, 0.6]) - 0.8 * bump(x, [0.7, 0.3])),
        space.interpolate(|x| {
            (PI * x[0]).sin() * (PI * x[1]).sin() * (0.6 + 1.5 * bump(x, [0.3, 0.35]) + bump(x, [0.65, 0.7]))
        }),
        Vector::from_element(1, 2_f64.ln()),
    ];
    let truth = Vector::from_vec(parts.each_ref().map(Vector::as_slice).concat());

    let sensors = grid(8);
    let readings = Reading::all((1..=8).map(|k| 0.0625 * f64::from(k)), sensors.len());
    let observation = Observation::at(&pde, &Points::at(&mesh, &sensors)?, u)?;
    let forward = Transient::new(
        pde.clone(),
        observation,
        Timeline::new(Scheme::dirk2(), example.size(0.025, 0.05), 0.5)?,
        &readings,
    )?;
    let noise = Noise::uniform(0.005, readings.len())?;
    let data = forward.solve(&truth, None)?.readings() + noise.sample(1);
    let problem = Problem::new(forward, data, noise, prior.clone())?;

    let check = check_derivatives(&problem, prior.mean(), &prior.deviations(0..2, 1)?)?;
    let minimum = NewtonCg::default().minimize(&problem, prior.mean())?;
    let posterior = Laplace::new(&minimum.point, prior.clone(), &Spectrum::new(200))?;
    let deviation = posterior.variance(&Variance::of_prior(&*prior, VarianceMethod::Exact)?)?.deviation();

    let part = |vector: &Vector, field: Field| vector.rows_range(pde.range(field)).into_owned();
    let error = |field: Field| {
        part(&(posterior.mean() - &truth), field).norm() / part(&(prior.mean() - &truth), field).norm()
    };
    let summary = json!({
        "gradient_order": check.gradient_order,
        "hessian_order": check.hessian_order,
        "newton_iterations": minimum.report.last().iterations,
        "cg_iterations": minimum.report.last().cg_iterations,
        "readings": readings.len(),
        "misfit": minimum.point.misfit(),
        "diffusivity_error_left": error(log_diffusivity),
        "initial_error_left": error(initial),
        "log_rate": part(posterior.mean(), log_rate)[0],
        "log_rate_deviation": part(&deviation, log_rate)[0],
        "true_log_rate": parts[2][0],
    });
    let panels = [("Log-diffusivity", log_diffusivity), ("Initial state", initial)].map(|(name, own)| {
        let map = |what: &str, vector: &Vector| {
            field(&format!("{name}: {what}"), &space, part(vector, own).as_slice(), &sensors)
        };
        let low = part(&truth, own).min();
        let high = part(&truth, own).max();
        [
            map("synthetic truth", &truth).range(low, high),
            map("estimate", posterior.mean()).range(low, high),
            map("deviation", &deviation),
        ]
        .map(|map| map.draw())
    });
    example.finish(summary, panels.as_flattened())
}
