//! Steers the steady Burgers equation towards `u = 1` when its viscosity and boundary values are uncertain (Zahr, 2021).
//!
//! `−ν u″ + u u′ = z` with `ν = 10^(ξ₁ − 2)`, `u(0) = 1 + ξ₂/1000` and `u(1) = ξ₃/1000`. The control `z` is a cubic spline,
//! and the objective is the mean of `½ ∫ (u − 1)² + 10⁻³ z²`.

use std::sync::Arc;

use invero::fem::cubic_splines;
use invero::io::plot::Chart;
use invero::optim::{Approximation, TrustRegion};
use invero::prelude::*;
use invero::rom::{DesignModel, Fidelity};
use invero::solvers::{Substituted, Variable};
use invero_examples::design::{Run, convergence, costs};
use invero_examples::{Example, Result, json};

#[derive(Clone, Copy)]
struct Burgers {
    u: Field,
    control: Field,
    log_viscosity: Field,
}

impl WeakForm for Burgers {
    #[inline(always)]
    fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
        let viscosity = ((at.value(self.log_viscosity) - 2.0) * std::f64::consts::LN_10).exp();
        terms.flux(self.u, at.grad(self.u) * viscosity);
        terms.value(self.u, at.value(self.u) * at.grad(self.u)[0] - at.value(self.control));
    }
}

/// As an expression it is the integrand of the objective.
impl Expression for Burgers {
    #[inline(always)]
    fn evaluate<S: Scalar>(&self, at: &Point<S>) -> S {
        ((at.value(self.u) - 1.0).powi(2) + at.value(self.control).powi(2) * 1e-3) * 0.5
    }
}

fn main() -> Result {
    let example = Example::new("burgers_control");
    // Every knot is a vertex, and the cells shrink towards the boundary layer at x = 1.
    let (knots, finest) = example.size((51, 32), (21, 32));
    let pieces = |span: usize| (finest >> (knots - 2 - span).min(5)).max(2);
    let inner = (0..knots - 1)
        .flat_map(|span| (0..pieces(span)).map(move |k| (span, k as f64 / pieces(span) as f64)));
    let graded = inner.map(|(span, fraction)| {
        (span as f64 + if span + 2 == knots { 1.0 - (1.0 - fraction).powi(2) } else { fraction })
            / (knots - 1) as f64
    });
    let vertices: Vec<f64> = graded.chain([1.0]).collect();
    let cells = vertices.len() - 1;
    let mesh = Mesh::unit_box(Shape::Interval, &[cells])?
        .mapped(|x| [vertices[(x[0] * cells as f64).round() as usize], 0.0, 0.0])?;

    let space = Space::new(&mesh, 3)?;
    let number = Space::number(&mesh);
    let mut pde = PdeBuilder::new(&mesh);
    let burgers = Burgers {
        u: pde.state(&space),
        control: pde.parameter(&space),
        log_viscosity: pde.auxiliary(&number),
    };
    pde.integrate(Domain::Cells, burgers);
    for (end, value) in [("left", 1.0), ("right", 0.0)] {
        let noise = pde.auxiliary(&number);
        pde.dirichlet(burgers.u, Domain::boundary(end), move |_| value);
        pde.dirichlet_control(burgers.u, Domain::boundary(end), noise, |_| 1e-3);
    }
    pde.initial(burgers.u, |site| (50.0 * (1.0 - site.position[0])).tanh());
    let pde = Arc::new(pde.build()?);
    let cost = Observation::integral(&pde, &Points::quadrature(&mesh, &Domain::Cells, 6)?, burgers)?;

    let spline = Arc::new(cubic_splines(knots, &space.nodes().iter().map(|x| x[0]).collect::<Vec<_>>())?);
    let model = |fidelity: Fidelity| {
        let residual = Substituted::new(pde.clone(), Variable::Parameter, spline.clone())?;
        DesignModel::new(
            residual,
            Substituted::new(cost.clone(), Variable::Parameter, spline.clone())?,
            fidelity,
        )
    };
    let metric = spline.apply_transposed(&space.mass()?.apply(&spline.to_dense())?)?;
    let start = Vector::zeros(knots + 2);
    let mut method = TrustRegion::default();
    method.metric = Some(&metric);
    method.tolerances.relative = 5e-5;

    Run::header();
    let mut reduced =
        Run::new("reduced, adaptive grid", &method, model(Fidelity::Reduced { modes: 100 })?, &start)?;
    let adaptive = Run::new("full, adaptive grid", &method, model(Fidelity::Full)?, &start)?;
    let isotropic = Run::new("full, level 5", &method, model(Fidelity::Full)?.on_fixed_grid(5)?, &start)?;

    // The full model on a much finer grid judges the result.
    let mut judge = model(Fidelity::Full)?.on_fixed_grid(7)?;
    let design = &reduced.found.design;
    let before = judge.evaluate(&start)?;
    let after = judge.evaluate(design)?;
    let inverse = metric.clone().try_inverse().ok_or("the splines are not independent")?;
    let [first, last] =
        [&before, &after].map(|outputs| outputs.gradients.dot(&(&inverse * &outputs.gradients)).sqrt());
    let summary = json!({
        "initial_objective": before.values[0], "objective": after.values[0], "initial_gradient_norm": first, "gradient_norm": last,
        "full_solves": reduced.work.full_solves, "adaptive_grid_full_solves": adaptive.work.full_solves,
        "isotropic_grid_full_solves": isotropic.work.full_solves, "reduced_solves": reduced.work.approximate_solves,
        "adaptive_grid_objective": adaptive.found.outputs.values[0], "depths": reduced.model.grid().depths(),
        "seconds": reduced.seconds, "adaptive_grid_seconds": adaptive.seconds, "isotropic_grid_seconds": isotropic.seconds,
    });

    let curve = |values: &Vector| {
        (0..=400)
            .map(|k| f64::from(k) / 400.0)
            .filter_map(|x| Some((x, space.value_at(values.as_slice(), [x, 0.0, 0.0])?)))
            .collect::<Vec<_>>()
    };
    let control = Chart::new("Optimal control", "x", "z").line("", curve(&spline.apply_to(design)?));
    let [mean, deviation] = reduced.model.state(&design.clone())?;
    let state = Chart::new("Controlled state", "x", "u").line("mean", curve(&mean));
    let state =
        state.band("± 2 deviations", curve(&(&mean - &deviation * 2.0)), curve(&(&mean + &deviation * 2.0)));
    let runs = [&reduced, &adaptive, &isotropic];
    example.finish(summary, &[control.draw(), state.draw(), convergence(&runs).draw(), costs(&runs)])
}
