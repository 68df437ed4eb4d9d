//! The flapping stroke that gives a required mean thrust for the least work, in a flow that is periodic in time.
//!
//! A NACA 0012 flies through an isentropic gas at Mach 0.2 and Re = 1000. With the phase `φ = 2πft`, it rises by `−h cos φ`, pitches by
//! `θ sin(φ + ψ)` about a third of its chord, and bends by `(a sin φ + b cos φ) exp(−((x − 0.5)/0.35)²)`. The example optimizes `h`, `θ`
//! and `ψ`; then also the camber `a` and `b`; then also `f`. It checks each optimum on a finer mesh, and traces the least work against
//! the thrust. Gradients come from the adjoint of the periodic problem.
//!
//! Zahr's slides (2021) do not give their set-up in full. Here the work is that in five units of time, which is the first period, and
//! the mean thrust is 0.5. Its impulse over that time is then their 2.5.

use std::f64::consts::TAU;
use std::sync::Arc;
use std::time::Instant;

use invero::fem::Mapping;
use invero::io::plot::{Chart, Panel};
use invero::optim::{Bounds, Constraint, Designed, Outputs, Sqp};
use invero::prelude::*;
use invero::solvers::{self, Direct, Newton, Variable};
use invero_examples::foil::{DRAG, Foil, POWER, Resolution, THIRD, rigidly};
use invero_examples::{Example, Result, exit_code, json, say};

/// The time over which work is counted.
const SPAN: f64 = 5.0;

/// The distance of the far field, in chords.
const FAR: f64 = 15.0;

/// The design is the heave, the pitch and its phase in radians, the two parts of the camber, and the frequency.
const START: [f64; 6] = [1.2, 0.75, 0.0, 0.0, 0.0, 1.0 / SPAN];
const LOWER: [f64; 6] = [0.1, 0.0, -0.8, -0.2, -0.2, 0.1];
const UPPER: [f64; 6] = [1.5, 1.2, 0.8, 0.2, 0.2, 0.4];
const SCALES: [f64; 6] = [0.3, 0.2, 0.2, 0.1, 0.1, 0.04];

/// Each kind of stroke, with the number of the design's entries that it may change.
const FREEDOMS: [(&str, usize); 3] = [("rigid", 3), ("cambered", 5), ("free_frequency", 6)];

#[derive(clap::Args)]
struct Options {
    /// The mean thrust that is required
    #[arg(long, default_value_t = 0.5, allow_negative_numbers = true)]
    thrust: f64,
}

/// The foil's motion, with the time as a fraction of the period.
struct Stroke;

impl Mapping for Stroke {
    fn parameters(&self) -> usize {
        START.len()
    }

    fn position<S: Scalar>(&self, [x, y, _]: Position, time: S, design: &[S]) -> Vec3<S> {
        let phase = time * TAU;
        let camber = design[3] * phase.sin() + design[4] * phase.cos();
        let bent = camber * (-((x - 0.5) / 0.35).powi(2)).exp() + y;
        rigidly(x, bent, THIRD[0], design[1] * (phase + design[2]).sin(), -design[0] * phase.cos())
    }

    fn period<S: Scalar>(&self, design: &[S]) -> S {
        design[5].recip()
    }
}

/// The flow over some `periods`, with these `readings` of the loads.
fn flow(foil: &Foil<Stroke>, steps: u32, periods: f64, readings: &[Reading]) -> Result<Transient> {
    let timeline = Timeline::new(Scheme::dirk3(), 1.0 / f64::from(steps), periods)?;
    let mut newton = Newton::default();
    newton.tolerance = 3e-7;
    newton.reuse = 0.45; // A factor costs as much as thirty iterations.
    Ok(Transient::new(foil.equations.clone(), foil.loads.clone(), timeline, readings)?
        .with_solver(Direct::new())
        .with_newton(newton))
}

/// The work and the thrust, of a solution whose first readings are the means of the power and the drag.
fn work_and_thrust(readings: &[f64]) -> [f64; 2] {
    [-SPAN * readings[0], -readings[1]]
}

/// The same with their gradients.
fn outputs(solution: &dyn Solution) -> solvers::Result<Outputs> {
    let readings = solution.readings();
    let gradients = solution.transposed_jacobian(Variable::Parameter, 1e-4)?;
    let factors = Block::from_partial_diagonal(readings.len(), 2, &work_and_thrust(&[1.0, 1.0]));
    Ok(Outputs::new(factors.tr_mul(readings), gradients * factors))
}

/// How far a `design` is from the optimality conditions in its first `free` entries: the part of the work's gradient that neither
/// the thrust's gradient nor a bound accounts for. It is measured in the design's scales, against the whole gradient.
fn optimality(design: &Vector, free: usize, outputs: &Outputs) -> f64 {
    let gradients = Block::from_partial_diagonal(6, 6, &SCALES) * &outputs.gradients;
    let inside: Vec<usize> = (0..free).filter(|&k| LOWER[k] < design[k] && design[k] < UPPER[k]).collect();
    let of_inside = gradients.select_rows(&inside);
    let multiplier = of_inside.column(0).dot(&of_inside.column(1)) / of_inside.column(1).norm_squared();
    let slopes = gradients.column(0) - gradients.column(1) * multiplier;
    let is_held = |k: usize| design[k] == if slopes[k] > 0.0 { LOWER[k] } else { UPPER[k] };
    (0..free).filter(|&k| !is_held(k)).map(|k| slopes[k]).fold(0.0, f64::hypot) / gradients.column(0).norm()
}

/// The search for the best strokes.
struct Search {
    periodic: Transient,
    /// The last solution, which the next one starts from.
    last: Option<Arc<dyn Solution>>,
    /// The last optimum, likewise.
    design: Vector,
    tolerance: f64,
}

impl Search {
    /// The best stroke with this `thrust`, of those that differ from the last in the first `free` entries.
    fn optimize(&mut self, name: &str, thrust: f64, free: usize) -> Result<Designed> {
        let limits =
            |own: [f64; 6]| Vector::from_fn(6, |k, _| if k < free { own[k] } else { self.design[k] });
        let bounds = Bounds::new(limits(LOWER), limits(UPPER))?;
        let scales = Vector::from_column_slice(&SCALES);
        let constraints = [Constraint::Equal(thrust)];
        let mut method = Sqp::default();
        method.bounds = Some(&bounds);
        method.scales = Some(&scales);
        method.constraints = &constraints;
        method.radius = 0.5;
        method.feasibility = 5e-5;
        method.tolerances.relative = self.tolerance;
        let evaluate = |design: &Vector| {
            let solution = self.periodic.solve(design, self.last.as_deref())?;
            outputs(&**self.last.insert(solution))
        };
        let found = method.minimize(evaluate, &self.design)?;
        self.design = found.design.clone();

        let Designed { design, outputs, evaluations, .. } = &found;
        say!(
            "{name:<16}{:>8.4}{:>9.5}{:>7.3}{:>7.1}{:>7.1}{:>8.3}{:>11.4}{:>12.1e}{evaluations:>7}",
            outputs.values[0],
            outputs.values[1],
            design[0],
            design[1].to_degrees(),
            design[2].to_degrees(),
            design[3].hypot(design[4]),
            design[5],
            optimality(design, free, outputs),
        );
        Ok(found)
    }
}

fn summary_of(found: &Designed, free: usize) -> serde_json::Value {
    json!({
        "work": found.outputs.values[0],
        "thrust": found.outputs.values[1],
        "design": found.design.as_slice(),
        "optimality": optimality(&found.design, free, &found.outputs),
        "evaluations": found.evaluations,
    })
}

fn main() -> std::process::ExitCode {
    exit_code(run())
}

fn run() -> Result {
    let (example, Options { thrust }) = Example::with_options("flapping");
    let clock = Instant::now();
    solvers::Error::check_positive("the thrust", thrust)?;
    let coarse = example.size(
        Resolution { size: 0.1, degree: 2, wake: 1, steps: 16 },
        Resolution { size: 0.3, degree: 1, wake: 1, steps: 4 },
    );
    let fine = example.size(
        Resolution { size: 0.07, degree: 3, wake: 5, steps: 32 },
        Resolution { size: 0.2, degree: 1, wake: 1, steps: 6 },
    );

    // The three kinds of stroke at the required thrust, and then the last kind at less thrust.
    let means = [Reading::integral(POWER), Reading::integral(DRAG)];
    let periodic = flow(&Foil::new(Stroke, FAR, coarse)?, coarse.steps, 1.0, &means)?.periodic();
    let mut search = Search {
        periodic: periodic.with_budget(Budget::Bytes(4 << 30)),
        last: None,
        design: Vector::from_column_slice(&START),
        tolerance: example.size(2e-3, 1e-2),
    };
    say!("stroke              work   thrust  heave  pitch  phase  camber  frequency  optimality  flows");
    let mut optima = Vec::new();
    for (name, free) in FREEDOMS {
        optima.push(search.optimize(name, thrust, free)?);
    }
    let mut traced = vec![optima[2].clone()];
    for fraction in example.size(&[0.6, 0.3, 0.0][..], &[0.95]) {
        traced.push(search.optimize("less thrust", fraction * thrust, 6)?);
    }
    drop(search);
    let mut summary =
        json!({ "traced": traced.iter().map(|found| summary_of(found, 6)).collect::<Vec<_>>() });

    // On the finer mesh the matrices of a period would not fit the memory. The flow is followed from the free stream, and its last two
    // periods are read, which shows how nearly it repeats.
    let foil = Foil::new(Stroke, FAR, fine)?;
    let periods = example.size(4.0, 2.0);
    let over = |end: f64| [POWER, DRAG].map(|output| Reading::averaged(end - 1.0, end, output));
    let settling = flow(&foil, fine.steps, periods, &[over(periods), over(periods - 1.0)].concat())?;
    let mut panels = Vec::new();
    for ((name, free), found) in FREEDOMS.into_iter().zip(&optima) {
        let solution = settling.solve(&found.design, None)?;
        let [fine_work, fine_thrust] = work_and_thrust(solution.readings().as_slice());
        // The multiplier is the price of thrust, which makes the works comparable.
        let at_required = |[work, own]: [f64; 2]| work + found.multipliers[0] * (own - thrust);
        let comparable = at_required([fine_work, fine_thrust]);
        let earlier = at_required(work_and_thrust(&solution.readings().as_slice()[2..]));
        say!(
            "{name} on the finer mesh: work {fine_work:.4} at thrust {fine_thrust:.4}, so {comparable:.4} at {thrust}"
        );
        summary[name] = summary_of(found, free);
        summary[name]["finer"] = json!({
            "work": fine_work,
            "thrust": fine_thrust,
            "work_at_required_thrust": comparable,
            "the_same_a_period_earlier": earlier,
        });
        summary[format!("{name}_work")] = found.outputs.values[0].into();
        if free == START.len() {
            summary["finer_optimality"] = optimality(&found.design, free, &outputs(&*solution)?).into();
        }
        let title = format!("Vorticity: {}", name.replace('_', " "));
        let window = [[-0.5, 4.0], [-2.25, 1.25]];
        panels.push(foil.vorticity(&title, 0.0, found.design.as_slice(), solution.state(0), window)?.draw());
    }
    summary["seconds"] = clock.elapsed().as_secs_f64().into();

    let point = |found: &Designed| (found.outputs.values[1], found.outputs.values[0]);
    let trace = Chart::new("Least work", "mean thrust", "work")
        .line("free frequency", traced.iter().map(point))
        .dots("rigid", [point(&optima[0])])
        .dots("cambered", [point(&optima[1])]);
    let along = |k: usize| traced.iter().map(move |found| (found.outputs.values[1], found.design[k]));
    let designs = Chart::new("Best strokes", "mean thrust", "chords, radians, or 1 / time")
        .line("heave", along(0))
        .line("pitch", along(1))
        .line("frequency", along(5));
    panels.extend([chords(&optima[2].design), trace.draw(), designs.draw()]);
    example.finish(summary, &panels)
}

/// The foil's chord at twelve times of a period, as it flies through the gas.
fn chords(design: &Vector) -> Panel {
    let chord = |time: f64| {
        let points =
            (0..=20).map(move |k| Stroke.position([f64::from(k) / 20.0, 0.0, 0.0], time, design.as_slice()));
        points.map(move |point| (point[0] - time / design[5], point[1]))
    };
    let points = (0..=12).flat_map(|k| chord(f64::from(k) / 12.0));
    Chart::new("The last stroke, flying to the left", "x", "y").dots("", points).draw()
}
