//! Viscous Burgers flow, reduced by projecting its weak form and by learning from its snapshots alone
//! (Ghattas and Willcox, 2021, sections 7 and 9). Each model runs half as far again as the snapshots.

use std::f64::consts::TAU;
use std::sync::Arc;

use invero::io::plot::Chart;
use invero::models::Transport;
use invero::prelude::*;
use invero::rom::{
    Inference, Integrator, Pod, Polynomial, Reduced, Term, Trajectory, Truncation, Tuning, reproject,
};
use invero::solvers::{At, Cholesky, Function, SparseMatrix, Variable, dense, random};
use invero_examples::{Example, Result, json, numbered};

const STEP: f64 = 0.01;
const TRAINED: usize = 200;
const PREDICTED: usize = 300;

fn main() -> Result {
    let example = Example::new("burgers");
    let mesh = Mesh::unit_box(Shape::Interval, &[example.size(512, 64)])?;
    let space = Space::new(&mesh, 2)?.periodic([1.0, 0.0, 0.0])?;
    let mut pde = PdeBuilder::new(&mesh);
    let u = pde.state(&space);
    pde.integrate(Domain::Cells, Transport::new(u, 0.01, [u]));
    pde.initial(u, |site| 1.0 + 0.3 * (TAU * site.position[0]).sin());
    let pde = Arc::new(pde.build()?);
    let timeline = Timeline::new(Scheme::dirk3(), STEP, STEP * PREDICTED as f64)?;
    let truth = Transient::unobserved(pde.clone(), timeline)?.history(&Vector::zeros(0), 0)?.states;

    let mass: SparseMatrix = space.mass()?;
    let snapshots = dense::columns(&truth, 0..TRAINED + 1);
    let mut pod = Pod::new(Truncation::Rank(12));
    pod.center = true;
    pod.inner_product = Some(&mass);
    let basis = pod.compute(&snapshots)?;
    let states = basis.compress(&snapshots)?;
    let start = states.column(0).into_owned();

    let terms = [Term::Constant, Term::Linear, Term::Quadratic];
    let projected = Polynomial::galerkin(&*pde, &basis, &terms)?;
    let march = |equations| {
        Reduced::new(equations).march(&start, &[], |_| Vec::new(), &Scheme::dirk3(), (STEP, PREDICTED))
    };
    let (inferred, weights) =
        Inference::new(&terms).prepare(&[Trajectory::new(states)], STEP)?.search(&Tuning::default())?;
    let predictions = [
        ("galerkin", march(projected.clone())?),
        ("least_squares", march(Polynomial::least_squares(&*pde, &basis, &terms)?)?),
        ("inferred", inferred.predict(&start, PREDICTED, None, &[], Integrator::Automatic)?),
    ];

    // Asked about states within the basis, the full model gives away its projected operators.
    let inverse_mass = Cholesky::new(&mass)?;
    let rate = |_, state: &Vector| inverse_mass.apply_to(&-pde.value(&At::new(state.as_slice(), &[]))?);
    let asked = reproject(&basis, random::normal(basis.rank(), 0..200, 1), false, rate)?;
    let recovered = Inference::new(&terms).prepare(&[asked], STEP)?.fit(|_| 0.0)?;
    let learnt = recovered.polynomial().coefficients();
    let intrusive = -projected.coefficients().columns(0, learnt.ncols());

    let mut summary = json!({
        "unknowns": pde.size(Variable::State),
        "rank": basis.rank(),
        "projection_error": basis.relative_error(),
        "weights": weights,
        "reprojected_operator_error": (learnt - &intrusive).norm() / intrusive.norm(),
    });
    let profile = |states: &Block| -> Vec<_> {
        (0..100)
            .map(|k| f64::from(k) / 99.0)
            .map(|x| (x, space.value_at(dense::column(states, PREDICTED), [x, 0.0, 0.0]).unwrap_or(f64::NAN)))
            .collect()
    };
    let mut errors = Chart::new("Error; snapshots end at t = 2", "time", "relative error").log_y();
    let mut profiles = Chart::new("State at t = 3", "x", "u");
    for (name, reduced) in predictions {
        let states = basis.expand(&reduced)?;
        summary[format!("{name}_error")] = ((&states - &truth).norm() / truth.norm()).into();
        errors = errors.line(
            name,
            (0..=PREDICTED).map(|n| {
                (n as f64 * STEP, (states.column(n) - truth.column(n)).norm() / truth.column(n).norm())
            }),
        );
        profiles = profiles.line(name, profile(&states));
    }
    let values = Chart::new("Singular values", "mode", "value")
        .log_y()
        .dots("", numbered(basis.singular_values().as_slice()));
    example.finish(
        summary,
        &[values.draw(), errors.draw(), profiles.dots("full", profile(&truth).into_iter().step_by(4)).draw()],
    )
}
