//! Follows the estimate of a log-conductivity as the source term changes, and compares that with optimizing
//! again (Hart, Alexanderian and van Bloemen Waanders, section 4.1). The truth and the grid of sensors
//! are our own, and the data are synthetic, from a finer mesh.

use std::f64::consts::TAU;
use std::sync::Arc;

use invero::io::plot::{Chart, bars};
use invero::models::{Diffusion, Source};
use invero::optim::{Continuation, Predictor, Sensitivity};
use invero::prelude::*;
use invero::solvers::{SparseMatrix, Substituted, Variable, random};
use invero_examples::{Example, Result, field, grid, json, say};

const TOLERANCE: f64 = 1e-6;

fn truth([x, y, _]: Position) -> f64 {
    let bump = |a: f64, b: f64| (-15.0 * ((x - a).powi(2) + (y - b).powi(2))).exp();
    1.5 * bump(0.3, 0.65) - bump(0.7, 0.3)
}

/// The weights of the nine modes of the source: the first is 1, and all are raised by `shift`.
fn weights(shift: f64) -> Vector {
    Vector::from_fn(9, |k, _| f64::from(k == 0) + shift)
}

fn model(cells: usize, sensors: &[Position], shift: f64) -> Result<(Steady, Space)> {
    let mesh = Mesh::unit_box(Shape::Quadrilateral, &[cells; 2])?;
    let space = Space::new(&mesh, 1)?;
    let mut pde = PdeBuilder::new(&mesh);
    let u = pde.state(&space);
    let m = pde.parameter(&space);
    let source = pde.auxiliary(&space);
    pde.integrate(Domain::Cells, Diffusion::new(u, m));
    pde.integrate(Domain::Cells, Source::new(u, source));
    pde.dirichlet(u, Domain::boundary("bottom"), |site| (2.0 * TAU * site.position[0]).cos());
    pde.dirichlet(u, Domain::boundary("top"), |site| (TAU * site.position[0]).sin());
    let pde = pde.build()?;

    let mode =
        |[x, y, _]: Position, i: f64, j: f64| 100.0 * (TAU * i * x).sin() * (TAU * j * y).sin() / (i * j);
    let modes = Arc::new(SparseMatrix::from_rows(space.size(), 9, |node, row| {
        row.extend((0..9).map(|k| (k, mode(space.nodes()[node], (1 + k / 3) as f64, (1 + k % 3) as f64))));
    })?);
    let observation = Substituted::new(
        Observation::at(&pde, &Points::at(&mesh, sensors)?, u)?,
        Variable::Auxiliary,
        modes.clone(),
    )?;
    Ok((
        Steady::new(Substituted::new(pde, Variable::Auxiliary, modes)?, observation)?
            .with_auxiliary(weights(shift))?,
        space,
    ))
}

fn main() -> Result {
    let example = Example::new("continuation");
    let sensors = grid(10);
    let (fine, fine_space) = model(example.size(200, 60), &sensors, 0.25)?;
    let exact = fine.solve(&fine_space.interpolate(truth), None)?.readings().clone();
    let data = exact.map_with_location({
        let noise = random::normal(sensors.len(), 0..1, 1);
        move |k, _, value| value * (1.0 + 0.02 * noise[k])
    });
    let (forward, space) = model(example.size(50, 20), &sensors, 0.0)?;
    let prior = Elliptic::bilaplacian(1e-2, 1e-3).robin(false).build(&space)?;
    let problem = Problem::new(forward, data, Noise::uniform(1.0, sensors.len())?, prior.clone())?;
    let mut newton = NewtonCg::default();
    newton.tolerances.relative = 0.0;
    newton.tolerances.absolute = TOLERANCE;
    let nominal = newton.minimize(&problem, prior.mean())?.point;

    // Each returns the minimizer for a shift, and the PDE solves that it took.
    let solves = || problem.forward().counts().solves() as f64;
    newton.gauss_newton_iterations = 0;
    let mut unlearning = newton;
    unlearning.memory = 0;
    let reoptimize = |newton: &NewtonCg<'_>, shift: f64| -> Result<_> {
        let before = solves();
        Ok((
            newton.minimize(&problem.held_at(weights(shift)), nominal.parameter())?.point.parameter().clone(),
            solves() - before,
        ))
    };
    let follow = |settings: &Continuation<'_>, shift: f64| -> Result<_> {
        let before = solves();
        let found = settings.follow(&problem, &nominal, &weights(shift))?;
        Ok((found.point.parameter().clone(), solves() - before, found.effort))
    };
    let mut settings = Continuation::default();
    settings.tolerance = TOLERANCE;

    let mut summary = json!({});
    let mut panels =
        vec![field("Estimate, nominal source", &space, nominal.parameter().as_slice(), &sensors).draw()];
    say!("PDE solves of continuation and of optimizing again, each with the paper's settings and with ours");
    say!("perturbation  continuation: paper  ours  optimizing: paper  ours  difference");
    let mut studies = Vec::new();
    for shift in [0.1, 0.2, 0.3] {
        let (expected, baseline) = reoptimize(&newton, shift)?;
        let (_, published_baseline) = reoptimize(&unlearning, shift)?;
        let (_, published, _) = follow(&as_published(Predictor::ModifiedEuler, 3, 1e-2), shift)?;
        let (found, cost, _) = follow(&settings, shift)?;
        let difference = (&found - &expected).norm() / expected.norm();
        say!("{shift:>12}{published:>21}{cost:>6}{published_baseline:>19}{baseline:>6}{difference:>12.1e}");
        let row = json!({
            "continuation_solves": cost as usize,
            "reoptimization_solves": baseline as usize,
            "published_continuation_solves": published as usize,
            "published_reoptimization_solves": published_baseline as usize,
            "relative_difference": difference,
        });
        summary["perturbations"][shift.to_string()] = row.clone();
        if shift == 0.2 {
            row.as_object().into_iter().flatten().for_each(|(key, value)| summary[key] = value.clone());
            panels.push(field("Estimate, perturbation 0.2", &space, found.as_slice(), &sensors).draw());
        }
        let mut chart =
            Chart::new(&format!("Steps, perturbation {shift}"), "steps", "PDE solves").level(baseline);
        for (name, predictor) in
            [("forward Euler", Predictor::ForwardEuler), ("modified Euler", Predictor::ModifiedEuler)]
        {
            let cost = |steps: usize| {
                follow(&as_published(predictor, steps, 1e-4), shift).map(|found| (steps as f64, found.1))
            };
            chart = chart.line(name, (2..=example.size(9, 3)).map(cost).collect::<Result<Vec<_>>>()?);
        }
        studies.push(chart.draw());
    }

    let by_tolerance = |k: i32| {
        follow(&as_published(Predictor::ModifiedEuler, 3, 0.1_f64.powi(k)), 0.2)
            .map(|found| (0.1_f64.powi(k), found.1))
    };
    studies.push(
        Chart::new("CG tolerance", "tolerance", "PDE solves")
            .log_x()
            .line("", (1..=example.size(6, 2)).map(by_tolerance).collect::<Result<Vec<_>>>()?)
            .draw(),
    );

    let mut charts =
        ["PDE solves", "stored vectors"].map(|what| Chart::new("Ranks", "rank of each update", what));
    for first in (0..=20).step_by(example.size(5, 20)) {
        let before = solves();
        let low_rank =
            (first > 0).then(|| Laplace::new(&nominal, prior.clone(), &Spectrum::new(first))).transpose()?;
        let price = solves() - before;
        let mut rows = Vec::new();
        for rank in (0..=20).step_by(example.size(5, 20)) {
            let mut settings = as_published(Predictor::ModifiedEuler, 3, 1e-2);
            settings.update_rank = rank;
            settings.preconditioner = low_rank.as_ref().map(|own| own as &dyn Operator);
            let (_, cost, effort) = follow(&settings, 0.2)?;
            rows.push(
                [cost + price, (effort.stored_vectors + first) as f64].map(|value| (rank as f64, value)),
            );
        }
        charts =
            [0, 1].map(|k| charts[k].clone().line(&format!("start {first}"), rows.iter().map(|row| row[k])));
    }

    let posterior = Laplace::new(&nominal, prior.clone(), &Spectrum::new(40))?;
    let indices = Sensitivity::new(&nominal, &posterior).indices(&space.mass()?)?;
    let names: Vec<String> = (0..9).map(|k| format!("mode {}, {}", 1 + k / 3, 1 + k % 3)).collect();
    panels.push(bars(
        "Sensitivity indices",
        "L² change of m per unit weight",
        &names.iter().map(String::as_str).zip(indices.iter().copied()).collect::<Vec<_>>(),
    ));
    panels.extend(studies.into_iter().chain(charts.iter().map(Chart::draw)));
    example.finish(summary, &panels)
}

/// The paper's settings: equal steps, each corrected to the full tolerance, and updates of rank 20.
fn as_published<'a>(predictor: Predictor, steps: usize, cg_tolerance: f64) -> Continuation<'a> {
    let mut settings = Continuation::default();
    settings.predictor = predictor;
    settings.steps = steps;
    settings.cg_tolerance = cg_tolerance;
    settings.is_adaptive = false;
    settings.slack = 0.0;
    settings.update_rank = 20;
    settings.tolerance = TOLERANCE;
    settings
}
