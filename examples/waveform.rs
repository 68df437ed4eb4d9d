//! Full-waveform inversion: the speed of sound from the pulses of four sources, with few stored states.
//!
//! All sources share one factor. The gradient goes back through time from binomial checkpoints, and is
//! the same as if every step had been stored. The data are synthetic, from a finer mesh.

use std::f64::consts::{PI, TAU};

use invero::io::plot::Chart;
use invero::models::{Acoustics, Exp, Source};
use invero::prelude::*;
use invero_examples::{Example, Result, field, json};

const SOURCES: usize = 4;
const RECEIVERS: usize = 16;
const END: f64 = 1.8;

/// The point at a fraction of a turn on a ring around the middle.
fn ring(turn: f64) -> Position {
    [0.5 + 0.42 * (TAU * turn).cos(), 0.5 + 0.42 * (TAU * turn).sin(), 0.0]
}

fn true_log_speed([x, y, _]: Position) -> f64 {
    let bump = |a: f64, b: f64| (-40.0 * ((x - a).powi(2) + (y - b).powi(2))).exp();
    0.15 * bump(0.4, 0.6) - 0.12 * bump(0.62, 0.38)
}

/// A Ricker wavelet from a small spot, whose centre depends on the experiment.
struct Shot {
    centre: VectorField,
    wavelet: Field,
}

impl Expression for Shot {
    #[inline(always)]
    fn evaluate<S: Scalar>(&self, at: &Point<S>) -> S {
        let offset = at.position() - at.vector(self.centre);
        at.value(self.wavelet) * (offset.dot(offset) * -200.0).exp() * 100.0
    }
}

/// The map from the logarithm of the speed to the traces, and the space of that logarithm.
fn survey(cells: usize, step: f64, receivers: &[Position], times: &[f64]) -> Result<(Transient, Space)> {
    let mesh = Mesh::unit_box(Shape::Quadrilateral, &[cells; 2])?;
    let states = Space::new(&mesh, 2)?;
    let parameters = Space::new(&mesh, 1)?;
    let mut pde = PdeBuilder::new(&mesh);
    let pressure = pde.state(&states);
    let rate = pde.state(&states);
    let log_speed = pde.parameter(&parameters);
    let centre = VectorField::new(
        (0..2).map(|axis| pde.signal(move |_, shot| ring((shot as f64 + 0.5) / SOURCES as f64)[axis])),
    );
    let wavelet = pde.signal(|time, _| {
        let phase = (PI * 2.5 * (time - 0.45)).powi(2);
        (1.0 - 2.0 * phase) * (-phase).exp()
    });
    let waves = Acoustics::new(pressure, rate, Exp(log_speed));
    pde.experiments(SOURCES);
    pde.integrate(Domain::Cells, waves);
    pde.integrate(Domain::Exterior, waves.absorbing());
    pde.integrate(Domain::Cells, Source::new(pressure, Shot { centre, wavelet }));
    let pde = pde.build()?;

    let observation = Observation::at(&pde, &Points::at(&mesh, receivers)?, pressure)?;
    let traces = Reading::all(times.iter().copied(), receivers.len());
    let readings: Vec<_> =
        (0..SOURCES).flat_map(|shot| traces.iter().map(move |reading| reading.in_experiment(shot))).collect();
    Ok((
        Transient::new(pde, observation, Timeline::new(Scheme::crank_nicolson(), step, END)?, &readings)?,
        parameters,
    ))
}

fn main() -> Result {
    let example = Example::new("waveform");
    let (cells, step) = example.size((20, 0.015), (14, 0.03));
    let receivers: Vec<Position> =
        (0..RECEIVERS).map(|k| ring((k as f64 + 0.5) / RECEIVERS as f64)).collect();
    let times: Vec<f64> = (1..=30).map(|k| END * f64::from(k) / 30.0).collect();

    let (nature, fine) = survey(2 * cells, step, &receivers, &times)?;
    let noise = Noise::uniform(example.size(0.001, 0.002), nature.readings())?;
    let data = nature.solve(&fine.interpolate(true_log_speed), None)?.readings() + noise.sample(1);

    let (forward, space) = survey(cells, step, &receivers, &times)?;
    let prior = Elliptic::matern(0.01, 0.4).build(&space)?;
    let under =
        |budget| Problem::new(forward.with_budget(budget), data.clone(), noise.clone(), prior.clone());
    let problem = under(Budget::States(15))?;
    let unlimited = under(Budget::default())?;
    let first = problem.evaluate(prior.mean(), None)?;
    let difference = (first.gradient()? - unlimited.evaluate(prior.mean(), None)?.gradient()?).norm();
    let for_one_gradient = problem.forward().counts();

    // It stops well short of the minimum, on purpose. The data come from a finer model, and further iterations would
    // fit the error of the coarse one, which the noise leaves out.
    let gradient = invero::solvers::dense::as_block(first.gradient()?);
    let first_norm = gradient.dot(&prior.covariance(&gradient)?).sqrt();
    let mut lbfgs = Lbfgs::default();
    lbfgs.tolerances.absolute = example.size(1e-3, 1e-2) * first_norm;
    let minimum = lbfgs.minimize(&problem, prior.mean())?;

    let estimate = minimum.point.parameter();
    let truth = space.interpolate(true_log_speed);
    let summary = json!({
        "steps": (END / step).round() as usize,
        "stored_states": for_one_gradient.stored_states,
        "computations_per_step": for_one_gradient.steps as f64 / SOURCES as f64 / (END / step),
        "gradient_difference": difference,
        "factorizations_per_gradient": for_one_gradient.factorizations,
        "iterations": minimum.report.last().iterations,
        "readings": data.len(),
        "first_misfit": first.misfit(),
        "misfit": minimum.point.misfit(),
        "relative_error": (estimate - &truth).norm() / truth.norm(),
    });
    let trace = |readings: &Vector| -> Vec<_> {
        times
            .iter()
            .zip(readings.iter().skip(8).step_by(RECEIVERS))
            .map(|(&time, &value)| (time, value))
            .collect()
    };
    let traces = Chart::new("First source, heard across the ring", "time", "pressure")
        .line("start", trace(first.solution().readings()));
    let costs = minimum.report.history.iter().map(|progress| (progress.iterations as f64, progress.cost));
    let panels = [
        field("Synthetic log-speed", &space, truth.as_slice(), &receivers).draw(),
        field("Estimate", &space, estimate.as_slice(), &receivers).range(truth.min(), truth.max()).draw(),
        traces.line("estimate", trace(minimum.point.solution().readings())).dots("data", trace(&data)).draw(),
        Chart::new("Convergence", "iteration", "cost").log_y().line("", costs).draw(),
    ];
    example.finish(summary, &panels)
}
