//! A foil on a damper takes energy from a stream. Its pitch `θ = μ sin 2πft` is imposed, and the lift moves it up and down:
//!
//! `m ḧ + c ḣ = lift`.
//!
//! The gas is isentropic, at Mach 0.2 and Re = 1000. The example finds the amplitude `μ` with the largest mean of `c ḣ² − M θ̇`, which is
//! the damper's power less that of the moment `M` that drives the pitch. A scan confirms it. The foil and the gas are solved one after
//! the other, by an implicit-explicit scheme, and the gradient comes from its adjoint.
//!
//! Zahr's slides (2021) find about 45°, but give no values. Here the mass is 1, the damping 4, the frequency 0.2, and the pivot at a third of the chord. The
//! pitch sets in smoothly, where theirs is a cosine from the start, and the mean is over the second period.

use std::f64::consts::TAU;
use std::sync::Arc;
use std::time::Instant;

use invero::adjoint::{Coupled, Predictor, Subsystem};
use invero::fem::Mapping;
use invero::io::plot::Chart;
use invero::optim::{Bounds, Outputs, Sqp};
use invero::prelude::*;
use invero::solvers::{self, Direct, Newton, Variable};
use invero_examples::foil::{Foil, LIFT, POWER, Resolution, THIRD, rigidly};
use invero_examples::{Example, Result, exit_code, json, say};

const MASS: f64 = 1.0;
const PERIOD: f64 = 5.0;

/// The distance of the far field, in chords.
const FAR: f64 = 60.0;

/// The subsystems, in the order in which they are solved.
const STRUCTURE: usize = 0;
const GAS: usize = 1;

#[derive(clap::Args)]
struct Options {
    /// The damper's force for each unit of speed
    #[arg(long, default_value_t = 4.0)]
    damping: f64,
    /// The order of the time steps
    #[arg(long, default_value_t = 4, value_parser = clap::value_parser!(u8).range(1..=4))]
    order: u8,
    /// The number of time steps in a period
    #[arg(long)]
    steps: Option<u32>,
}

/// The foil's motion near the present time. Its parameters are the amplitude, and the intercept and the slope of the tangent to `h(t)`.
struct Motion;

impl Mapping for Motion {
    fn parameters(&self) -> usize {
        3
    }

    fn position<S: Scalar>(&self, [x, y, _]: Position, time: S, parameters: &[S]) -> Vec3<S> {
        let onset = 1.0 - (-time.powi(2)).exp();
        let angle = parameters[0] * onset * (time * (TAU / PERIOD)).sin();
        rigidly(x, S::from(y), THIRD[0], angle, parameters[1] + parameters[2] * time)
    }
}

/// The foil on its damper, and functions of it.
struct Structure {
    equations: Arc<Pde>,
    /// The parameters of the [`Motion`].
    motion: Observation,
    /// The power that is harvested, and the height.
    outputs: Observation,
}

/// Ordinary differential equations are a PDE on one cell, with constant fields. The loads of the gas are their auxiliary input.
fn structure(damping: f64) -> Result<Structure> {
    let mesh = Mesh::unit_box(Shape::Interval, &[1])?;
    let constants = Space::discontinuous(&mesh, 0)?;
    let mut pde = PdeBuilder::new(&mesh);
    let height = pde.state(&constants);
    let speed = pde.state(&constants);
    let amplitude = pde.parameter(&constants);
    let loads = [(); 3].map(|()| pde.auxiliary(&constants));
    let lift = loads[LIFT];
    let power = loads[POWER];
    pde.integrate(
        Domain::Cells,
        weak_form!(|at, terms, height: Field, speed: Field, lift: Field, damping: f64| {
            terms.value(height, at.rate(height) - at.value(speed));
            terms.value(speed, at.rate(speed) * MASS + at.value(speed) * damping - at.value(lift));
        }),
    );
    let pde = Arc::new(pde.build()?);

    let cell = Points::quadrature(&mesh, &Domain::Cells, 0)?;
    let intercept =
        expression!(|at, height: Field, speed: Field| at.value(height) - at.value(speed) * at.time());
    let motion = Observation::integral(&pde, &cell, amplitude)?
        .and(Observation::integral(&pde, &cell, intercept)?)
        .and(Observation::integral(&pde, &cell, speed)?);
    // The power of the gas is lift · ḣ − M θ̇.
    let harvest = expression!(|at, speed: Field, lift: Field, power: Field, damping: f64| {
        (at.value(speed) * damping - at.value(lift)) * at.value(speed) + at.value(power)
    });
    let outputs =
        Observation::integral(&pde, &cell, harvest)?.and(Observation::integral(&pde, &cell, height)?);
    Ok(Structure { equations: pde, motion, outputs })
}

fn main() -> std::process::ExitCode {
    exit_code(run())
}

fn run() -> Result {
    let (example, options) = Example::with_options::<Options>("energy_harvesting");
    let clock = Instant::now();
    solvers::Error::check_positive("the damping", options.damping)?;
    let resolution = example.size(
        Resolution { size: 0.08, degree: 2, wake: 1, steps: 24 },
        Resolution { size: 0.3, degree: 1, wake: 1, steps: 12 },
    );
    let end = example.size(2.0, 1.0) * PERIOD;
    let steps = options.steps.unwrap_or(resolution.steps);

    // The structure moves the gas's mesh, and the gas loads the structure.
    let foil = Foil::new(Motion, FAR, resolution)?;
    let structure = structure(options.damping)?;
    let mut system = Coupled::new(vec![
        Subsystem::new(structure.equations, Direct::new()),
        Subsystem::new(foil.equations.clone(), Direct::new()),
    ])?;
    system.couple(GAS, Variable::Parameter, system.through(STRUCTURE, structure.motion)?)?;
    system.couple(STRUCTURE, Variable::Auxiliary, system.through(GAS, foil.loads.clone())?)?;
    let outputs = system.through(STRUCTURE, structure.outputs)?;
    let gas = system.range(GAS);

    // The mean power, and then the power and the height at each time.
    let timeline = Timeline::new(Scheme::imex(options.order.into())?, PERIOD / f64::from(steps), end)?;
    let times: Vec<f64> = timeline.times().skip(1).collect();
    let readings = [vec![Reading::averaged(end - PERIOD, end, 0)], Reading::all(times.clone(), 2)].concat();
    let mut newton = Newton::default();
    newton.tolerance = 1e-7;
    newton.reuse = 0.45; // A factor costs as much as thirty iterations.
    let harvester = Transient::partitioned(
        system.clone(),
        Predictor::StrongGaussSeidel,
        outputs.clone(),
        timeline,
        &readings,
    )?
    .with_newton(newton)
    .with_budget(Budget::Bytes(200 << 20));

    // The optimum, from the slides' amplitude. Much more than 85° would invert the mesh.
    let mut path = Vec::new();
    let evaluate = |amplitude: &Vector| -> solvers::Result<Outputs> {
        let solution = harvester.solve(amplitude, None)?;
        let power = solution.readings()[0];
        let slope = solution.pullback(Variable::Parameter, &Block::identity(readings.len(), 1))?;
        say!(
            "{:6.2}°: power {power:.5}, slope {:.2e} per degree",
            amplitude[0].to_degrees(),
            slope[0].to_radians()
        );
        path.push((amplitude[0].to_degrees(), power));
        Ok(Outputs::new(Vector::from_element(1, -power), -slope))
    };
    let bounds = Bounds::uniform(1, 0.0, 85_f64.to_radians())?;
    let mut method = Sqp::default();
    method.bounds = Some(&bounds);
    method.radius = 15_f64.to_radians();
    method.tolerances.relative = example.size(1e-2, 1e-1);
    let best =
        method.minimize(evaluate, &Vector::from_element(1, example.size(45_f64, 65.0).to_radians()))?;

    // The scan, which uses no gradient.
    let mut scan = Vec::new();
    for degrees in
        example.size(&[15.0, 30.0, 45.0, 55.0, 60.0, 65.0, 70.0, 75.0, 80.0, 85.0][..], &[60.0, 85.0])
    {
        let power = harvester.solve(&Vector::from_element(1, f64::to_radians(*degrees)), None)?.readings()[0];
        say!("{degrees:6.2}°: power {power:.5}");
        scan.push((*degrees, power));
    }
    let scanned = scan.iter().copied().max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default();

    // The optimum once more, with both subsystems solved together in steps of half the length.
    let halved = Timeline::new(Scheme::dirk3(), PERIOD / f64::from(2 * steps), end)?;
    let together = Transient::new(system, outputs, halved, &readings[..1])?
        .with_solver(Direct::new())
        .with_newton(newton);
    let solution = harvester.solve(&best.design, None)?;
    let monolithic_power = together.solve(&best.design, None)?.readings()[0];
    if (solution.readings()[0] / monolithic_power - 1.0).abs() > 0.1 {
        say!(
            "warning: solved together, the subsystems give the power {monolithic_power:.5}; the optimum needs more --steps"
        );
    }
    let summary = json!({
        "amplitude_degrees": best.design[0].to_degrees(),
        "power": solution.readings()[0],
        "monolithic_power": monolithic_power,
        "evaluations": best.evaluations,
        "best_scanned_degrees": scanned.0,
        "best_scanned_power": scanned.1,
        "scan": scan,
        "seconds": clock.elapsed().as_secs_f64(),
    });
    let history = &solution.readings().as_slice()[1..];
    let course =
        |output: usize| times.iter().copied().zip(history.chunks(2).map(move |outputs| outputs[output]));
    let state = solution.state(0);
    let motion = [best.design[0], state[0], 0.0];
    let window = [[-0.5, 3.5], [-2.0, 2.0]];
    let panels = [
        foil.vorticity("Vorticity at the end", end, &motion, &state.rows_range(gas).into_owned(), window)?
            .draw(),
        Chart::new("Harvest", "amplitude in degrees", "mean power")
            .line("scan", scan)
            .dots("minimizer", path)
            .draw(),
        Chart::new("At the optimum", "t", "power, or chords")
            .line("power", course(0))
            .line("height", course(1))
            .draw(),
    ];
    example.finish(summary, &panels)
}
