//! Why inverse problems are hard: the singular values of four parameter-to-observable maps on the unit
//! interval, against their closed forms (Ghattas and Willcox, 2021, section 2).
//!
//! Noise in a mode is divided by its singular value, so the faster they decay, the less can be learnt.

use std::f64::consts::PI;

use invero::io::plot::Chart;
use invero::models::{Acoustics, Diffusion, Source, Storage};
use invero::prelude::*;
use invero::solvers::{Function, SparseMatrix, Variable, dense};
use invero_examples::{Example, Result, json, numbered};

const HEAT_TIME: f64 = 0.004;
const WAVE_TIME: f64 = 0.13;
const SENSORS: usize = 10;

#[derive(Clone, Copy, PartialEq)]
enum Unknown {
    PoissonSource,
    InitialHeat,
    InitialWave,
    Coefficient,
    CoefficientFromPoints,
}

/// The matrix of the linearized map, from coefficients of `m` to readings whose norm is that of L².
fn jacobian(unknown: Unknown, space: &Space, steps: f64) -> Result<Block> {
    let mesh = space.mesh();
    let mut pde = PdeBuilder::new(space.mesh());
    let u = pde.state(space);
    let m = pde.parameter(space);
    let is_coefficient = matches!(unknown, Unknown::Coefficient | Unknown::CoefficientFromPoints);
    pde.dirichlet(u, Domain::Exterior, move |site| if is_coefficient { site.position[0] } else { 0.0 });
    let mut end = None;
    match unknown {
        Unknown::PoissonSource => {
            pde.integrate(Domain::Cells, Diffusion::new(u, 0.0));
            pde.integrate(Domain::Cells, Source::new(u, m));
        }
        Unknown::InitialHeat => {
            pde.integrate(Domain::Cells, Diffusion::new(u, 0.0));
            pde.integrate(Domain::Cells, Storage::new(u));
            end = Some(HEAT_TIME);
        }
        Unknown::InitialWave => {
            let rate = pde.state(space);
            pde.integrate(Domain::Cells, Acoustics::new(u, rate, 1.0));
            pde.dirichlet(rate, Domain::Exterior, |_| 0.0);
            end = Some(WAVE_TIME);
        }
        _ => pde.integrate(Domain::Cells, Diffusion::new(u, m)),
    }
    pde.initial_from(u, m);
    let pde = pde.build()?;

    let sensors: Vec<Position> =
        (0..SENSORS).map(|k| [(k as f64 + 0.5) / SENSORS as f64, 0.0, 0.0]).collect();
    let points = if unknown == Unknown::CoefficientFromPoints {
        Points::at(mesh, &sensors)?
    } else {
        Points::quadrature(mesh, &Domain::Cells, 6)?
    };
    let total: f64 = points.weights().iter().sum();
    let roots: Vec<f64> = points.weights().iter().map(|weight| (weight / total).sqrt()).collect();
    let observation = Observation::mixed(&pde, &points, u, SparseMatrix::from_diagonal(&roots)?)?;
    let forward: Box<dyn Forward> = match end {
        Some(end) => {
            let readings = Reading::all([end], observation.outputs());
            Box::new(Transient::new(
                pde,
                observation,
                Timeline::new(Scheme::dirk3(), end / steps, end)?,
                &readings,
            )?)
        }
        None => Box::new(Steady::new(pde, observation)?),
    };
    Ok(forward
        .solve(&Vector::zeros(space.size()), None)?
        .tangent(Variable::Parameter, &Block::identity(space.size(), space.size()))?)
}

fn main() -> Result {
    let example = Example::new("ill_posedness");
    let space = Space::new(&Mesh::unit_box(Shape::Interval, &[example.size(100, 80)])?, 3)?;
    let modes = example.size(20, 12);
    let steps = example.size(400.0, 100.0);
    let whitening = dense::cholesky("the mass matrix", space.mass()?.to_dense())?.1.transpose();
    let values = Points::quadrature(space.mesh(), &Domain::Cells, 6)?;
    let sines = Block::from_fn(space.size(), modes, |i, j| {
        2_f64.sqrt() * ((j + 1) as f64 * PI * space.nodes()[i][0]).sin()
    });
    let weighted_sines = values
        .values(&space)?
        .apply(&sines)?
        .map_with_location(|q, _, value| value * values.weights()[q].sqrt());

    type ClosedForm = fn(f64) -> f64;
    let problems: [(&str, Unknown, ClosedForm); 5] = [
        ("poisson_source", Unknown::PoissonSource, |j| (j * PI).powi(-2)),
        ("initial_heat", Unknown::InitialHeat, |j| (-HEAT_TIME * (j * PI).powi(2)).exp()),
        ("initial_wave", Unknown::InitialWave, |j| (j * PI * WAVE_TIME).cos()),
        ("coefficient", Unknown::Coefficient, |j| 1.0 / (j * PI)),
        ("coefficient_from_points", Unknown::CoefficientFromPoints, |j| {
            0.5 / (SENSORS as f64 * (0.5 * j * PI / SENSORS as f64).sin())
        }),
    ];
    let mut summary = json!({});
    let mut panels = Vec::new();
    for (name, unknown, closed_form) in problems {
        let jacobian = jacobian(unknown, &space, steps)?;
        let is_wave = unknown == Unknown::InitialWave;
        // The wave's eigenvalues do not decay, so they cannot be told apart by size: take them mode by mode.
        let found = if is_wave {
            weighted_sines.tr_mul(&(jacobian * &sines)).diagonal()
        } else {
            (jacobian * &whitening).singular_values()
        };
        let found = &found.as_slice()[..modes.min(found.len())];
        let error = numbered(found)
            .map(|(j, value)| (value - closed_form(j)).abs() / if is_wave { 1.0 } else { closed_form(j) })
            .fold(0.0, f64::max);
        summary[format!("{name}_error")] = error.into();
        summary[name] = found.into();
        let chart = Chart::new(
            &name.replace('_', " "),
            "mode",
            if is_wave { "eigenvalue" } else { "singular value" },
        );
        let chart = chart
            .line("closed form", numbered(found).map(|(j, _)| (j, closed_form(j))))
            .dots("computed", numbered(found));
        panels.push(if is_wave { chart } else { chart.log_y() }.draw());
    }
    example.finish(summary, &panels)
}
