//! Infers the bed of an ice sheet from ten years of surface velocities, then follows that estimate as the
//! friction and the accumulation change (Hart, Alexanderian and van Bloemen Waanders, section 4.2).
//! The sheet and its data are synthetic, from a finer mesh and shorter steps, and the prior is our own.

use std::f64::consts::TAU;
use std::sync::Arc;

use invero::adjoint::Counts;
use invero::models::ShallowIce;
use invero::optim::Continuation;
use invero::prelude::*;
use invero::solvers::{SparseMatrix, Substituted, Variable};
use invero_examples::{Example, Result, field, json, say};

/// The region in metres, and the years.
const SIZE: [f64; 2] = [550e3, 450e3];
const END: f64 = 10.0;

fn bed([x, y, _]: Position) -> f64 {
    let hill = |a: f64, b: f64, width: f64| (-((x - a).powi(2) + (y - b).powi(2)) / (width * width)).exp();
    450.0 * hill(110e3, 360e3, 80e3) - 250.0 * hill(250e3, 150e3, 110e3)
        + 80.0 * (x / 60e3).sin() * (y / 75e3).cos()
}

/// The surface rises inland, from a coast on the left.
fn surface([x, y, _]: Position) -> f64 {
    1500.0 + 1700.0 * (x / SIZE[0] * 1.2).sin() + 120.0 * (y / SIZE[1] * TAU / 2.0).cos()
}

/// A known field times `1 + 0.2 θ`.
#[derive(Clone, Copy)]
struct Perturbed(Field, Field);

impl Expression for Perturbed {
    #[inline(always)]
    fn evaluate<S: Scalar>(&self, at: &Point<S>) -> S {
        at.value(self.0) * (at.value(self.1) * 0.2 + 1.0)
    }
}

fn space(cells: usize) -> Result<Space> {
    Ok(Space::new(&Mesh::new_box(Shape::Quadrilateral, &[cells; 2], &[0.0; 2], &SIZE)?, 1)?)
}

/// The map to both components of the velocity at `sensors` and `times`. The two perturbations are fields in `coarse`.
fn model(
    space: &Space,
    coarse: &Space,
    steps: usize,
    sensors: &[Position],
    times: &[f64],
) -> Result<Transient> {
    let mut pde = PdeBuilder::new(space.mesh());
    let height = pde.state(space);
    let bed = pde.parameter(space);
    let mut perturbed = |nominal: fn(Position) -> f64| {
        Perturbed(pde.known(space, space.interpolate(nominal).as_slice()), pde.auxiliary(space))
    };
    let ice = ShallowIce::new(
        height,
        bed,
        perturbed(|x| 9.0 + 2.0 * x[0] / SIZE[0]),
        perturbed(|x| 1.5 * x[0] / SIZE[0] - 1.0),
    );
    pde.integrate(Domain::Cells, ice);
    pde.initial(height, |site| surface(site.position));
    let pde = pde.build()?;
    let points = Points::at(space.mesh(), sensors)?;
    let observation = Observation::at(&pde, &points, ice.velocity(0))?.and(Observation::at(
        &pde,
        &points,
        ice.velocity(1),
    )?);

    let one = space.interpolation_from(coarse)?;
    let rows = space.size();
    let columns = coarse.size();
    let both = Arc::new(SparseMatrix::from_rows(2 * rows, 2 * columns, |i, row| {
        row.extend(one.row(i % rows).map(|(j, weight)| (i / rows * columns + j, weight)));
    })?);
    let pde = Substituted::new(pde, Variable::Auxiliary, both.clone())?;
    let observation = Substituted::new(observation, Variable::Auxiliary, both)?;
    let timeline = Timeline::new(Scheme::implicit_euler(), END / steps as f64, END)?;
    Ok(Transient::new(pde, observation, timeline, &Reading::all(times.iter().copied(), 2 * sensors.len()))?)
}

fn main() -> Result {
    let example = Example::new("ice_bedrock");
    let (cells, steps) = example.size((70, 61), (14, 6));
    let fine = space(cells * 10 / 7)?;
    let coarse = space(example.size(30, 6))?;
    let space = space(cells)?;
    let sensors: Vec<Position> = (0..cells * cells).map(|cell| space.mesh().centre(cell)).collect();
    let times: Vec<f64> = (1..=steps).map(|k| END * k as f64 / steps as f64).collect();
    let exact = model(&fine, &coarse, 2 * steps - 1, &sensors, &times)?
        .solve(&fine.interpolate(bed), None)?
        .readings()
        .clone();
    let noise = Noise::uniform(0.05 * exact.amax(), exact.len())?;
    let prior = Elliptic::matern(150_f64.powi(2), 400e3).build(&space)?;
    let problem = Problem::new(
        model(&space, &coarse, steps, &sensors, &times)?,
        exact + noise.sample(1),
        noise,
        prior.clone(),
    )?;

    let mut newton = NewtonCg::default();
    newton.tolerances.relative = 1e-7;
    let nominal = newton.minimize(&problem, prior.mean())?;
    let tolerance = newton.tolerances.relative * nominal.report.history[0].gradient_norm;
    let wave = |turn: fn(f64) -> f64| {
        coarse.interpolate(|[x, y, _]| turn(TAU * x / SIZE[0]) * turn(TAU * y / SIZE[1]))
    };
    let target = Vector::from_vec([wave(f64::sin).as_slice(), wave(f64::cos).as_slice()].concat());

    // As in the paper's table, a state solve counts as 4 linear solves.
    let mut last = problem.forward().counts();
    let mut row = |name: &str, mixed: usize| {
        let before: Counts = last;
        let now = problem.forward().counts();
        let states = now.forward - before.forward;
        let gradients = now.adjoint - before.adjoint;
        let products = now.incremental_forward - before.incremental_forward;
        let total = 4 * states + gradients + 2 * products;
        say!("{name:<22}{states:>7}{gradients:>10}{mixed:>5}{:>7}{total:>15}", products - mixed);
        last = now;
        total
    };
    say!("{:<22}{:>7}{:>10}{:>5}{:>7}{:>15}", "method", "state", "gradient", "B", "H", "linear solves");
    let mut settings = Continuation::default();
    settings.tolerance = tolerance;
    let continued = settings.follow(&problem, &nominal.point, &target)?;
    let cost = row("continuation", continued.effort.mixed_actions);
    // The paper's best: three equal steps, each corrected in full.
    settings.steps = 3;
    settings.is_adaptive = false;
    settings.slack = 0.0;
    settings.cg_tolerance = 0.1;
    settings.update_rank = 80;
    let published =
        row("as in the paper", settings.follow(&problem, &nominal.point, &target)?.effort.mixed_actions);

    newton.gauss_newton_iterations = 0;
    newton.tolerances.relative = 0.0;
    newton.tolerances.absolute = tolerance;
    let moved_problem = problem.held_at(target.clone());
    let again = newton.minimize(&moved_problem, nominal.point.parameter())?.point;
    let baseline = row("optimization", 0);
    // The paper's learns no preconditioner.
    newton.memory = 0;
    newton.minimize(&moved_problem, nominal.point.parameter())?;
    let published_baseline = row("as in the paper", 0);

    let estimate = nominal.point.parameter();
    let truth = space.interpolate(bed);
    let moved = continued.point.parameter();
    let summary = json!({
        "auxiliary_parameters": target.len(),
        "continuation_solves": cost,
        "reoptimization_solves": baseline,
        "published_continuation_solves": published,
        "published_reoptimization_solves": published_baseline,
        "relative_difference": (moved - again.parameter()).norm() / again.parameter().norm(),
        "error_to_truth": (estimate - &truth).norm() / truth.norm(),
    });
    let panels = [
        field("Surface after ten years (m)", &space, nominal.point.solution().state(0).as_slice(), &[])
            .draw(),
        field("Synthetic bed (m)", &space, truth.as_slice(), &[]).draw(),
        field("Estimated bed (m)", &space, estimate.as_slice(), &[]).range(truth.min(), truth.max()).draw(),
        field("Change under the perturbation (m)", &space, (moved - estimate).as_slice(), &[]).draw(),
    ];
    example.finish(summary, &panels)
}
