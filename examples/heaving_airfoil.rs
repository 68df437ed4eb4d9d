//! An airfoil that rises by one chord through a viscous gas: case C1 of the mesh-motion suite of the 2024 High-Fidelity CFD
//! Verification Workshop.
//!
//! The compressible Navier-Stokes equations hold at Mach 0.2 and Re = 1000, and the wall is adiabatic. From the steady flow, the airfoil
//! rises by `t³(8 − 3t)/16` until `t = 2`, and may also pitch. The example gives the vertical impulse on it and the work done on it, and
//! draws the vorticity. The mesh moves rigidly near the airfoil, and rests far from it.
//!
//! Zahr's slides (2021) step the states times the mapping's determinant. Here the states are the physical ones, which keeps a uniform
//! flow uniform with no further equation.

use std::time::Instant;

use invero::fem::{Blended, Mapping, MeshMotion};
use invero::io::plot::Chart;
use invero::models::conservation::{Conservation, Euler, Given, NoSlip, Viscous};
use invero::prelude::*;
use invero::solvers::krylov::Stopping;
use invero::solvers::{BlockIterative, Direct, Newton};
use invero_examples::foil::{THIRD, rigidly, vorticity};
use invero_examples::{Example, Result, airfoil, exit_code, json, say};

const GAMMA: f64 = 1.4;
const MACH: f64 = 0.2;
const REYNOLDS: f64 = 1000.0;
const END: f64 = 2.0;

/// The distance of the far field, in chords.
const FAR: f64 = 100.0;

/// The places of the density, the two momenta and the energy among the state's fields.
const ORDER: [usize; 4] = [3, 0, 1, 2];

/// The workshop's impulse and work, with no pitch.
const REFERENCE: [f64; 2] = [-2.3692, -1.6577];

/// Where the vortices go, along the chord and away from it.
const WAKE: [[f64; 2]; 9] = [
    [0.0, 0.25],
    [0.35, 0.3],
    [0.7, 0.35],
    [1.05, 0.4],
    [1.3, 0.0],
    [1.4, 0.4],
    [0.2, 0.6],
    [0.6, 0.7],
    [1.0, 0.75],
];

#[derive(clap::Args)]
struct Options {
    /// Add a nose-up rotation of this times t³(2 − t)³ about a third of the chord
    #[arg(long, value_name = "DEGREES", default_value_t = 0.0, allow_negative_numbers = true)]
    pitch: f64,
    /// The length of the cells on the airfoil
    #[arg(long)]
    size: Option<f64>,
    /// The degree of the states
    #[arg(long, value_parser = clap::value_parser!(u8).range(1..=5))]
    degree: Option<u8>,
    /// The number of time steps
    #[arg(long)]
    steps: Option<u32>,
}

/// The airfoil's motion. Its parameter is the largest angle of pitch.
struct Manoeuvre;

impl Mapping for Manoeuvre {
    fn parameters(&self) -> usize {
        1
    }

    fn position<S: Scalar>(&self, [x, y, _]: Position, time: S, parameters: &[S]) -> Vec3<S> {
        let rise = time.powi(3) * (8.0 - 3.0 * time) / 16.0;
        let angle = parameters[0] * (time * (2.0 - time)).powi(3);
        rigidly(x, S::from(y), THIRD[0], angle, rise)
    }
}

fn main() -> std::process::ExitCode {
    exit_code(run())
}

fn run() -> Result {
    let (example, options) = Example::with_options::<Options>("heaving_airfoil");
    let clock = Instant::now();
    invero::solvers::Error::check_finite("the pitch", &[options.pitch])?;
    let pitch = Vector::from_element(1, options.pitch.to_radians());
    let degree = usize::from(options.degree.unwrap_or(example.size(3, 2)));
    let mesh_degree = degree.min(3);
    let steps = options.steps.unwrap_or(example.size(32, 6));
    // Rising sheds vortices below the airfoil, and pitching nose-up above it.
    let side = if options.pitch > 20.0 { 1.0 } else { -1.0 };
    let wake = WAKE.map(|[x, y]| [x, side * y]);
    let mesh = airfoil::mesh(options.size.unwrap_or(example.size(0.025, 0.2)), mesh_degree, FAR, &wake)?;

    // The equations, on the moving mesh. Their initial state is an auxiliary input.
    let gas = Euler::new(GAMMA);
    let free_stream: [f64; 4] = gas.state(1.0, [1.0, 0.0, 0.0], 1.0 / (GAMMA * MACH * MACH));
    let flow = Conservation::new(Viscous::new(gas, 1.0 / REYNOLDS), free_stream)
        .with_boundary("far", Given(free_stream))
        .with_boundary("airfoil", NoSlip);
    let space = Space::discontinuous(&mesh, degree)?;
    let mut pde = PdeBuilder::new(&mesh);
    // The density comes last. Its equation has next to nothing on the diagonal, and the direct solver is quick only if that is filled first.
    let declared = [(); 4].map(|()| pde.state(&space));
    let states = ORDER.map(|place| declared[place]);
    for state in declared {
        let initial = pde.auxiliary(&space);
        pde.initial_from(state, initial);
    }
    let mapping = Blended::new(Manoeuvre, THIRD, [4.0, 0.9 * FAR])?;
    let motion = MeshMotion::new(&mut pde, &Space::new(&mesh, mesh_degree)?, mapping)?;
    flow.integrate(&mut pde, states);
    pde.quadrature(2 * degree + 2);
    let pde = pde.build()?;
    let by_blocks = BlockIterative::new(pde.cells_of_unknowns()).stopping(Stopping::new(1e-2, 1000));
    let loads = motion.drive(flow.loads(&pde, states, "airfoil", NoSlip)?)?;
    let equations = std::sync::Arc::new(motion.drive(pde)?);

    // A motion that inverts the mesh is refused before anything is solved.
    let timeline = Timeline::new(Scheme::dirk4(), END / f64::from(steps), END)?;
    timeline.times().try_for_each(|time| motion.mesh_at(time, pitch.as_slice()).map(drop))?;

    // The steady flow, by Newton's method from the free stream. Rough linear solves are enough for that.
    let mut uniform = Vector::zeros(4 * space.size());
    ORDER
        .iter()
        .zip(free_stream)
        .for_each(|(place, value)| uniform.rows_mut(place * space.size(), space.size()).fill(value));
    let at_rest =
        Steady::new(equations.clone(), loads.clone())?.with_solver(by_blocks).with_auxiliary(uniform)?;
    let steady = at_rest.solve(&pitch, None)?;
    say!("the steady flow on {} cells took {:.1} s", mesh.cell_count(), clock.elapsed().as_secs_f64());

    // The integrals of the lift and the power, and then the three loads at each time.
    let integrals = [Reading::integral(1), Reading::integral(2)];
    let readings = [&integrals[..], &Reading::all(timeline.times(), 3)].concat();
    let mut newton = Newton::default();
    newton.tolerance = 1e-6;
    newton.reuse = 0.4; // A factor costs as much as fifty solves.
    let moving = Transient::new(equations, loads, timeline.clone(), &readings)?
        .with_solver(Direct::new())
        .with_newton(newton)
        .with_auxiliary(steady.state(0).clone())?;
    let solution = moving.solve(&pitch, None)?;
    let (integrals, history) = solution.readings().as_slice().split_at(2);

    let mut summary = json!({
        "impulse": integrals[0],
        "work": integrals[1],
        "steady_drag": steady.readings()[0],
        "pitch_degrees": options.pitch,
        "cells": mesh.cell_count(),
        "unknowns": 4 * space.size(),
        "steps": steps,
        "seconds": clock.elapsed().as_secs_f64(),
    });
    if options.pitch == 0.0 {
        summary["impulse_error"] = (integrals[0] / REFERENCE[0] - 1.0).abs().into();
        summary["work_error"] = (integrals[1] / REFERENCE[1] - 1.0).abs().into();
    }
    let course = |output: usize| timeline.times().zip(history.chunks(3).map(move |loads| loads[output]));
    let chart = Chart::new("Loads on the airfoil", "t", "force, or power");
    let window = [[-0.4, 2.4], [-0.6, 1.9]];
    let moved = Space::discontinuous(&motion.mesh_at(END, pitch.as_slice())?, degree)?;
    let panels = [
        vorticity("Vorticity at t = 0", &space, steady.state(0), window, 15.0)?.mesh(&mesh).draw(),
        vorticity("Vorticity at t = 2", &moved, solution.state(0), window, 15.0)?.draw(),
        chart.line("drag", course(0)).line("lift", course(1)).line("power", course(2)).draw(),
    ];
    example.finish(summary, &panels)
}
