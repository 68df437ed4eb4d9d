//! Finds where a contaminant was released, from 80 sensors on two buildings in the wind (Villa, Petra
//! and Ghattas, 2021, section 5.2). The data are synthetic, and made on the inversion's own mesh, so the model has no error.
//!
//! The wind is a steady Navier-Stokes flow at Reynolds number 50, driven by the side walls. The problem is
//! linear, so the posterior is exactly Gaussian and its covariance can precondition the search for its mean.

use std::sync::Arc;

use invero::models::{NavierStokes, Transport};
use invero::prelude::*;
use invero_examples::{Example, Result, field, json, spectra};

/// The lower left and upper right corner of each building.
const BUILDINGS: [[f64; 4]; 2] = [[0.25, 0.15, 0.5, 0.4], [0.6, 0.6, 0.75, 0.85]];

/// The unit square without the buildings. The grid line nearest to each wall is moved onto it.
fn streets(cells: usize) -> Result<Mesh> {
    let snap = |x: f64, axis: usize| {
        let mut walls = BUILDINGS.iter().flat_map(|corners| [corners[axis], corners[axis + 2]]);
        walls.find(|wall| (wall * cells as f64).round() == (x * cells as f64).round()).unwrap_or(x)
    };
    let is_outdoors = |[x, y, _]: Position| {
        BUILDINGS.iter().all(|&[left, bottom, right, top]| x < left || x > right || y < bottom || y > top)
    };
    Ok(Mesh::unit_box(Shape::Triangle, &[cells; 2])?
        .mapped(|[x, y, z]| [snap(x, 0), snap(y, 1), z])?
        .restricted(is_outdoors)?)
}

/// The two components of the wind.
fn wind(space: &Space) -> Result<[Vector; 2]> {
    let mut pde = PdeBuilder::new(space.mesh());
    let velocity = pde.vector_state(space);
    let pressure = pde.state(&Space::new(space.mesh(), 1)?);
    pde.integrate(Domain::Cells, NavierStokes::new(velocity, pressure, 1.0 / 50.0));
    velocity.components().for_each(|component| pde.dirichlet(component, Domain::Exterior, |_| 0.0));
    for (wall, speed) in [("left", 1.0), ("right", -1.0)] {
        // The corners are at rest, so that nothing leaks through the floor or the lid.
        pde.dirichlet(velocity.component(1), Domain::boundary(wall), move |site| {
            if (1e-9..1.0 - 1e-9).contains(&site.position[1]) { speed } else { 0.0 }
        });
    }
    pde.pin(pressure, [0.0; 3], |_| 0.0);
    let pde = Arc::new(pde.build()?);
    let flow = Steady::unobserved(pde.clone())?.solve(&Vector::zeros(0), None)?;
    Ok([0, 1].map(|axis| flow.state(0).rows_range(pde.range(velocity.component(axis))).into_owned()))
}

/// Ten sensors along each wall of each building.
fn sensors() -> Vec<Position> {
    let around = |[left, bottom, right, top]: [f64; 4]| {
        (0..10).map(|k| (f64::from(k) + 0.5) / 10.0).flat_map(move |fraction| {
            let x = left + fraction * (right - left);
            let y = bottom + fraction * (top - bottom);
            [[x, bottom, 0.0], [x, top, 0.0], [left, y, 0.0], [right, y, 0.0]]
        })
    };
    BUILDINGS.into_iter().flat_map(around).collect()
}

fn main() -> Result {
    let example = Example::new("contaminant");
    let mesh = streets(example.size(52, 20))?;
    let space = Space::new(&mesh, 2)?;
    let sensors = sensors();
    let wind = wind(&space)?;

    let mut pde = PdeBuilder::new(&mesh);
    let u = pde.state(&space);
    let m = pde.parameter(&space);
    let velocity = VectorField::new(wind.iter().map(|component| pde.known(&space, component.as_slice())));
    pde.integrate(Domain::Cells, Transport::new(u, 0.001, velocity).stabilized(2));
    pde.initial_from(u, m);
    let pde = Arc::new(pde.build()?);
    let observation = Observation::at(&pde, &Points::at(&mesh, &sensors)?, u)?;
    let timeline = Timeline::new(Scheme::implicit_euler(), 0.1, 4.0)?;

    let prior = Elliptic::bilaplacian(1.0, 8.0).build(&space)?;
    let truth =
        space.interpolate(|[x, y, _]| (-100.0 * ((x - 0.35).powi(2) + (y - 0.7).powi(2))).exp().min(0.5));
    // The sensors are read every 0.2 time units, from `start` to 4.
    let window = |start: u32| -> Result<(Problem, Laplace)> {
        let readings = Reading::all((5 * start..=20).map(|k| f64::from(k) / 5.0), sensors.len());
        let forward = Transient::new(pde.clone(), observation.clone(), timeline.clone(), &readings)?;
        let noise = Noise::uniform(2.45e-7_f64.sqrt(), readings.len())?;
        let data = forward.solve(&truth, None)?.readings() + noise.sample(1);
        let problem = Problem::new(forward, data, noise, prior.clone())?;
        let posterior = Laplace::new(
            &problem.evaluate(prior.mean(), None)?,
            prior.clone(),
            &Spectrum::new(example.size(120, 100)),
        )?;
        Ok((problem, posterior))
    };
    let (problem, posterior) = window(1)?;
    let (_, later) = window(2)?;
    let (_, latest) = window(3)?;

    let mut newton = NewtonCg::default();
    newton.preconditioner = Some(&posterior);
    let minimum = newton.minimize(&problem, prior.mean())?;
    let posterior = posterior.centred_at(minimum.point.parameter().clone())?;
    let before = Variance::of_prior(&*prior, VarianceMethod::Exact)?;
    let after = posterior.variance(&before)?;

    let windows = [&posterior, &later, &latest].map(|posterior| posterior.eigenpairs().values());
    let informed = windows.map(|values| values.iter().filter(|&&value| value > 1.0).count());
    let summary = json!({
        "unknowns": space.size(),
        "steps": timeline.steps(),
        "readings": problem.data().len(),
        "misfit": minimum.point.misfit(),
        "cg_iterations": minimum.report.last().cg_iterations,
        "factorizations": problem.forward().counts().factorizations,
        "informed_from_1": informed[0],
        "informed_from_2": informed[1],
        "informed_from_3": informed[2],
        "relative_error": (posterior.mean() - &truth).norm() / truth.norm(),
        "prior_trace": before.trace,
        "posterior_trace": after.trace,
        "eigenvalues": windows.map(|values| values.as_slice()),
    });
    let speed = wind[0].zip_map(&wind[1], f64::hypot);
    let eigenvectors = posterior.eigenpairs().vectors();
    let maps = [
        ("Wind speed", speed.as_slice()),
        ("Synthetic release", truth.as_slice()),
        ("Estimate", posterior.mean().as_slice()),
        ("Estimate, carried to t = 4", minimum.point.solution().state(0).as_slice()),
        ("Prior deviation", before.deviation().as_slice()),
        ("Posterior deviation", after.deviation().as_slice()),
        ("Posterior sample", posterior.samples(0..1, 1)?.as_slice()),
        ("Eigenvector 7", eigenvectors.column(6).as_slice()),
    ]
    .map(|(title, values)| field(title, &space, values, &sensors).draw());
    let chart =
        spectra(&[("from t = 1", windows[0]), ("from t = 2", windows[1]), ("from t = 3", windows[2])]);
    example.finish(summary, &[&maps[..], &[chart.draw()]].concat())
}
