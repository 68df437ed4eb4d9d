//! Identifies a reaction or diffusion coefficient from the whole noisy state, by the three methods of
//! Kartmann, Keil, Ohlberger, Volkwein and Kaltenbacher (section 4). The data are synthetic, from a finer mesh.

use std::f64::consts::TAU;
use std::sync::Arc;
use std::time::Instant;

use invero::io::plot::Chart;
use invero::models::{Conduction, Reaction, Source};
use invero::optim::{Fit, Irgnm, Norm, Report};
use invero::prelude::*;
use invero::rom::{ReducedParameter, ReducedTrustRegion};
use invero::solvers::{SparseMatrix, random};
use invero_examples::{Example, Result, field, json, say};

const NOISE_LEVEL: f64 = 1e-5;
const BACKGROUND: f64 = 3.0;

#[derive(clap::Args)]
struct Options {
    /// The paper's run: a reaction coefficient in 1 and 3, a diffusion coefficient in 2 and 4
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..=4))]
    run: u8,
    /// Cells per side [default: 300]
    #[arg(long, value_parser = clap::value_parser!(u16).range(2..=2000))]
    cells: Option<u16>,
}

/// What one method found.
struct Outcome {
    estimate: Vector,
    discrepancy: f64,
    report: Report,
    work: Work,
}

#[derive(Default)]
struct Work {
    /// Solves of the full model.
    full: usize,
    /// Solves for the error estimator.
    estimator: usize,
    /// The sizes of the two reduced bases.
    parameters: usize,
    states: usize,
}

fn truth(run: u8, [x, y, _]: Position) -> f64 {
    let bump =
        |scale: f64| (-((scale * x - 0.5).powi(2) + (scale * y - 0.5).powi(2)) / 0.02).exp() / (0.01 * TAU);
    let inside =
        |[left, right, bottom, top]: [f64; 4]| (left..=right).contains(&x) && (bottom..=top).contains(&y);
    let disc = |a: f64, b: f64, radius: f64| f64::from((x - a).hypot(y - b) < radius);
    let hat = |x: f64, peak: f64| (1.0 - (x - peak).abs() / 0.15).max(0.0);
    let bars = [[5.0, 9.0, 3.0, 27.0], [9.0, 27.0, 3.0, 7.0], [9.0, 27.0, 23.0, 27.0]]
        .map(|bar| bar.map(|k| k / 30.0));
    let gaussian = (-20.0 * ((x - 0.75).powi(2) + (y - 0.75).powi(2))).exp();
    BACKGROUND
        + match run {
            1 => bump(2.0) + bump(0.8),
            2 => 2.0 * f64::from(bars.into_iter().any(inside)) - 2.0 * disc(0.6, 0.5, 4.0 / 30.0),
            _ => {
                5.0 * (gaussian
                    + hat(x, 0.75) * hat(y, 0.25)
                    + disc(0.25, 0.25, 0.1)
                    + f64::from(inside([0.2, 0.3, 0.7, 0.8])))
            }
        }
}

/// The PDE on bilinear cells, its space and its state.
fn model(is_reaction: bool, cells: usize) -> Result<(Arc<Pde>, Space, Field)> {
    let mesh = Mesh::unit_box(Shape::Quadrilateral, &[cells; 2])?;
    let space = Space::new(&mesh, 1)?;
    let mut pde = PdeBuilder::new(&mesh);
    let u = pde.state(&space);
    let q = pde.parameter(&space);
    if is_reaction {
        pde.integrate(Domain::Cells, Reaction::new(u, 1.0, q));
    } else {
        pde.integrate(Domain::Cells, Conduction::new(u, q));
    }
    pde.integrate(Domain::Cells, Source::new(u, 1.0));
    pde.dirichlet(u, Domain::Exterior, |_| 0.0);
    Ok((Arc::new(pde.build()?), space, u))
}

/// The state of the truth on the finer mesh, at the nodes of `space`, plus uniform noise of the given level in L².
fn measure(run: u8, space: &Space, cells: usize, mass: &SparseMatrix) -> Result<Vector> {
    let (pde, fine, _) = model(run % 2 == 1, 2 * cells)?;
    let forward = Steady::unobserved(pde.clone())?;
    let exact = space
        .interpolation_from(&fine)?
        .apply_to(forward.solve(&fine.interpolate(|x| truth(run, x)), None)?.state(0))?;
    let noise = Vector::from(random::uniform(space.size(), 0..1, 1).column(0)).add_scalar(-0.5);
    Ok(exact + &noise * (NOISE_LEVEL / noise.dot(&mass.apply_to(&noise)?).sqrt()))
}

fn main() -> Result {
    let (example, Options { run, cells }) = Example::with_options("trust_region_rb");
    let cells = cells.map_or(example.size(300, 60), usize::from);
    let is_reaction = run % 2 == 1;
    let (pde, space, u) = model(is_reaction, cells)?;
    let mass = space.mass()?;
    let exact = space.interpolate(|x| truth(run, x));
    let start = space.interpolate(|_| BACKGROUND);

    // Readings at the quadrature points, weighted as the rule is, make the L² norm.
    let points = Points::quadrature(space.mesh(), &Domain::Cells, 2)?;
    let observation = Observation::at(&pde, &points, u)?;
    let data = points.values(&space)?.apply_to(&measure(run, &space, cells, &mass)?)?;
    let noise = Noise::independent(Vector::from_iterator(
        data.len(),
        points.weights().iter().map(|weight| weight.sqrt().recip()),
    ))?;
    let norm = Norm::new(
        if is_reaction { mass.clone() } else { mass.clone().plus(1.0, &space.stiffness()?)? },
        start.clone(),
    )?;
    let mut irgnm = Irgnm::new(NOISE_LEVEL);
    irgnm.tau = 3.5;
    irgnm.lower_bound = Some(1e-3);
    irgnm.alpha = Some(if is_reaction { 1.0 } else { 1e-3 });

    let size = |field: &Vector| mass.apply_to(field).map(|weighted| weighted.dot(field).sqrt());
    let mut panels = vec![field("Synthetic truth", &space, exact.as_slice(), &[]).draw()];
    let mut chart =
        Chart::new("Discrepancy", "outer iteration", "discrepancy").log_y().level(3.5 * NOISE_LEVEL);
    let mut summary = json!({});
    say!(
        "{:<17}{:>9}{:>13}{:>11}{:>5}{:>5}{:>7}{:>8}{:>13}",
        "method",
        "seconds",
        "full solves",
        "estimator",
        "n_Q",
        "n_V",
        "steps",
        "error",
        "discrepancy"
    );
    for (name, title) in [
        ("full", "Full"),
        ("parameter", "Reduced parameter"),
        ("parameter_state", "Reduced parameter and state"),
    ] {
        let problem = Problem::new(
            Steady::new(pde.clone(), observation.clone())?,
            data.clone(),
            noise.clone(),
            norm.clone(),
        )?;
        let clock = Instant::now();
        let solves = || problem.forward().counts().solves();
        let Outcome { estimate, discrepancy, report, work } = match name {
            "full" => {
                let found = irgnm.solve(&problem, &start)?;
                Outcome {
                    estimate: found.point.parameter().clone(),
                    discrepancy: found.point.discrepancy(),
                    report: found.report,
                    work: Work { full: solves(), ..Work::default() },
                }
            }
            "parameter" => {
                let found = ReducedParameter::new(irgnm).solve(&problem, &start)?;
                let work = Work { full: solves(), parameters: found.parameter_basis, ..Work::default() };
                Outcome {
                    estimate: found.parameter,
                    discrepancy: found.discrepancy,
                    report: found.report,
                    work,
                }
            }
            _ => {
                let trusted = ReducedTrustRegion::new(irgnm).solve(&problem, &pde, &observation, &start)?;
                let (parameters, states) = trusted.model.dimensions();
                let work = Work {
                    full: trusted.full_solves,
                    estimator: trusted.estimator_solves,
                    parameters,
                    states,
                };
                let found = trusted.identified;
                Outcome {
                    estimate: found.parameter,
                    discrepancy: found.discrepancy,
                    report: found.report,
                    work,
                }
            }
        };
        let Work { full, estimator, parameters, states } = work;
        let seconds = clock.elapsed().as_secs_f64();
        let steps = report.last().iterations;
        let error = size(&(&estimate - &exact))? / size(&exact)?;
        say!(
            "{name:<17}{seconds:>9.2}{full:>13}{estimator:>11}{parameters:>5}{states:>5}{steps:>7}{:>7.1}%{discrepancy:>13.2e}",
            100.0 * error
        );
        summary[name] = json!({
            "discrepancy": discrepancy, "full_solves": full, "estimator_solves": estimator, "outer_iterations": steps,
            "parameter_basis": parameters, "state_basis": states, "error_to_truth": error, "seconds": seconds,
        });
        panels.push(field(title, &space, estimate.as_slice(), &[]).range(exact.min(), exact.max()).draw());
        chart =
            chart.line(name, report.history.iter().map(|at| (at.iterations as f64, (2.0 * at.cost).sqrt())));
    }
    panels.push(chart.draw());
    example.finish(summary, &panels)
}
