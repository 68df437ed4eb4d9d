//! Lift & Learn for the Euler equations (Ghattas and Willcox, 2021, section 9.4). The data are synthetic.
//!
//! The simulator works in density, momentum and energy. In velocity, pressure and specific volume the
//! equations are quadratic, so a quadratic model fits those better. Both are tested on a new flow.

use std::f64::consts::TAU;

use invero::io::plot::Chart;
use invero::prelude::*;
use invero::rom::{Inference, Integrator, Pod, Term, Trajectory, Truncation, Tuning, lift};
use invero::solvers::{dense, random};
use invero_examples::{Example, Result, json};

const GAMMA: f64 = 1.4;
const STEP: f64 = 0.002;
const STEPS: usize = 100;

fn to_specific([density, momentum, energy]: [f64; 3]) -> [f64; 3] {
    [momentum / density, (GAMMA - 1.0) * (energy - momentum * momentum / density / 2.0), 1.0 / density]
}

fn to_conservative([velocity, pressure, volume]: [f64; 3]) -> [f64; 3] {
    [1.0 / volume, velocity / volume, pressure / (GAMMA - 1.0) + velocity * velocity / volume / 2.0]
}

/// The simulator: fourth-order differences and Runge-Kutta steps on a periodic grid, from waves of the
/// given amplitudes in each specific variable.
fn simulate(points: usize, amplitudes: &[f64]) -> Result<Block> {
    let rate = |state: &Block| -> Result<Block> {
        let flux = lift(state, |own: [f64; 3]| {
            let [velocity, pressure, _] = to_specific(own);
            [own[1], own[1] * velocity + pressure, (own[2] + pressure) * velocity]
        })?;
        let beside = |i: usize, shift: usize| flux[i / points * points + (i + shift) % points];
        let slope =
            |i: usize| 8.0 * (beside(i, 1) - beside(i, points - 1)) - (beside(i, 2) - beside(i, points - 2));
        Ok(Block::from_fn(3 * points, 1, |i, _| -slope(i) * points as f64 / 12.0))
    };
    let wave = |i: usize, _| {
        let k = i / points;
        let (sin, cos) = (TAU * i as f64 / points as f64).sin_cos();
        [0.3, 1.0, 1.0][k] + [0.05, 0.08, 0.3][k] * (amplitudes[2 * k] * sin + amplitudes[2 * k + 1] * cos)
    };
    let mut state = lift(&Block::from_fn(3 * points, 1, wave), to_conservative)?;
    let mut snapshots = state.clone();
    for _ in 0..STEPS {
        let first = rate(&state)?;
        let second = rate(&(&state + &first * (STEP / 2.0)))?;
        let third = rate(&(&state + &second * (STEP / 2.0)))?;
        let fourth = rate(&(&state + &third * STEP))?;
        state += (first + (second + third) * 2.0 + fourth) * (STEP / 6.0);
        snapshots.extend(state.iter().copied());
    }
    Ok(snapshots)
}

/// Learns a quadratic model of `flows`, and predicts from the first state of `test`.
fn learn(flows: &[Block], test: &Block, rank: usize) -> Result<Block> {
    let mut pod = Pod::new(Truncation::Rank(rank));
    let variables = [test.nrows() / 3; 3];
    pod.center = true;
    pod.variables = &variables;
    let basis = pod.compute(&Block::from_iterator(
        test.nrows(),
        flows.len() * test.ncols(),
        flows.iter().flatten().copied(),
    ))?;
    let trajectories =
        flows.iter().map(|flow| Ok(Trajectory::new(basis.compress(flow)?))).collect::<Result<Vec<_>>>()?;
    let regression =
        Inference::new(&[Term::Constant, Term::Linear, Term::Quadratic]).prepare(&trajectories, STEP)?;
    let mut tuning = Tuning::default();
    tuning.candidates = [1e-6, 1e-3, 1.0, 1e3].map(|weight| [1e-6, weight]).into();
    let start = dense::as_vector(basis.compress(&dense::columns(test, 0..1))?);
    Ok(basis.expand(&regression.search(&tuning)?.0.predict(
        &start,
        STEPS,
        None,
        &[],
        Integrator::Automatic,
    )?)?)
}

fn main() -> Result {
    let example = Example::new("euler_lift_and_learn");
    let (points, count, rank) = example.size((200, 150, 24), (64, 80, 18));
    let amplitudes = random::normal(6, 0..count + 1, 1).map(f64::tanh);
    let mut flows =
        (0..=count).map(|k| simulate(points, dense::column(&amplitudes, k))).collect::<Result<Vec<_>>>()?;
    let test = flows.swap_remove(0);

    let lifted = flows.iter().map(|flow| Ok(lift(flow, to_specific)?)).collect::<Result<Vec<_>>>()?;
    let predictions = [
        ("lifted", lift(&learn(&lifted, &lift(&test, to_specific)?, rank)?, to_conservative)?),
        ("conservative", learn(&flows, &test, rank)?),
    ];

    let mut summary = json!({ "flows": count, "rank": rank });
    let density = |states: &Block| -> Vec<_> {
        (0..points).map(|i| (i as f64 / points as f64, states[(i, STEPS)])).collect()
    };
    let mut errors = Chart::new("Error on a new flow", "time", "relative error").log_y();
    let mut profiles = Chart::new("Density at the end", "x", "density");
    for (name, states) in predictions {
        summary[format!("{name}_error")] = ((&states - &test).norm() / test.norm()).into();
        errors = errors.line(
            name,
            (1..=STEPS).map(|n| {
                (n as f64 * STEP, (states.column(n) - test.column(n)).norm() / test.column(n).norm())
            }),
        );
        profiles = profiles.line(name, density(&states));
    }
    example.finish(
        summary,
        &[errors.draw(), profiles.dots("simulator", density(&test).into_iter().step_by(points / 30)).draw()],
    )
}
