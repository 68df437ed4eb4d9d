//! Shapes a cooling fin of a given area so that its base is coolest. The design moves the fin's surface, and the equation is
//! solved on one fixed mesh through the map `(x, s) → (x, s h(x))`, where the thickness `h` is a cubic spline.
//!
//! Heat enters at the base. It is conducted, better where the fin is hot, and leaves the surface by convection and radiation.

use std::sync::Arc;

use invero::fem::cubic_splines;
use invero::io::plot::{Chart, Map};
use invero::models::Source;
use invero::optim::{Approximation, Bounds, Constraint, TrustRegion};
use invero::prelude::*;
use invero::rom::{DesignModel, Fidelity};
use invero::solvers::{Substituted, Variable};
use invero_examples::design::{Run, convergence, costs};
use invero_examples::{Example, Result, json};

const AREA: f64 = 0.1;

#[derive(Clone, Copy)]
struct Fin {
    temperature: Field,
    thickness: Field,
}

/// The inside: the flux is pulled back to the fixed mesh, and weighted by the stretch.
impl WeakForm for Fin {
    #[inline(always)]
    fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
        let h = at.value(self.thickness);
        let [along, across, _] = at.grad(self.temperature).0;
        let shear = at.position()[1] * at.grad(self.thickness)[0];
        let conductivity = at.value(self.temperature) * 0.5 + 1.0;
        let x = along - shear * across / h;
        let y = across / h;
        terms.flux(self.temperature, Vec3([x * h, y - shear * x, S::from(0.0)]) * conductivity);
    }
}

/// The surface: the inflow, which is negative, for each unit of x. The fin is slender, so its slope adds no surface.
impl Expression for Fin {
    #[inline(always)]
    fn evaluate<S: Scalar>(&self, at: &Point<S>) -> S {
        let u = at.value(self.temperature);
        -(u * 0.2 + ((u + 1.0).powi(4) - 1.0) * 0.02)
    }
}

fn main() -> Result {
    let example = Example::new("shape_design");
    let knots = 7;
    let mesh = Mesh::unit_box(Shape::Quadrilateral, &example.size([128, 24], [32, 4]))?;
    let space = Space::new(&mesh, 2)?;
    let shapes = Space::new(&mesh, 2)?;
    let mut pde = PdeBuilder::new(&mesh);
    let fin = Fin { temperature: pde.state(&space), thickness: pde.parameter(&shapes) };
    pde.integrate(Domain::Cells, fin);
    pde.integrate(Domain::boundary("top"), Source::new(fin.temperature, fin));
    pde.integrate(Domain::boundary("left"), Source::new(fin.temperature, 0.2));
    let pde = Arc::new(pde.build()?);
    let over = |side: &str| Points::quadrature(&mesh, &Domain::boundary(side), 4);
    let outputs = Observation::integral(&pde, &over("left")?, fin.temperature)?.and(Observation::integral(
        &pde,
        &over("top")?,
        fin.thickness,
    )?);

    let spline = Arc::new(cubic_splines(knots, &shapes.nodes().iter().map(|x| x[0]).collect::<Vec<_>>())?);
    let model = |fidelity: Fidelity| {
        let residual = Substituted::new(pde.clone(), Variable::Parameter, spline.clone())?;
        DesignModel::new(
            residual,
            Substituted::new(outputs.clone(), Variable::Parameter, spline.clone())?,
            fidelity,
        )
    };
    let start = Vector::from_element(knots + 2, AREA);
    let bounds = Bounds::uniform(knots + 2, 0.01, 0.3)?;
    let mut method = TrustRegion::default();
    method.radius = 0.05;
    method.bounds = Some(&bounds);
    method.constraints = &[Constraint::Equal(AREA)];

    Run::header();
    let mut reduced = Run::new("reduced", &method, model(Fidelity::Reduced { modes: 30 })?, &start)?;
    let full = Run::new("full, quasi-Newton", &method, model(Fidelity::Full)?, &start)?;
    let mut judge = model(Fidelity::Full)?;
    let design = reduced.found.design.clone();
    let before = judge.evaluate(&start)?.values;
    let after = judge.evaluate(&design)?.values;
    let summary = json!({
        "initial_objective": before[0], "objective": after[0], "area": after[1], "quasi_newton_objective": full.found.outputs.values[0],
        "design_difference": (&design - &full.found.design).norm() / design.norm(), "on_bounds": bounds.active(&design),
        "full_solves": reduced.work.full_solves, "quasi_newton_full_solves": full.work.full_solves,
        "seconds": reduced.seconds, "quasi_newton_seconds": full.seconds, "design": design.as_slice(),
    });

    let thickness = |design: &Vector| {
        let places = spline.apply_to(design);
        let shapes = &shapes;
        move |x: f64| shapes.value_at(places.as_ref().ok()?.as_slice(), [x, 0.5, 0.0])
    };
    let map = |title: &str, design: &Vector, state: &Vector| {
        let h = thickness(design);
        Map::new(title, [0.0, 1.0], [-0.3, 0.3], |x, y| {
            space.value_at(state.as_slice(), [x, y.abs() / h(x)?, 0.0])
        })
        .range(0.0, before[0])
        .draw()
    };
    let outline = |design: &Vector| {
        (0..=100)
            .map(|k| f64::from(k) / 100.0)
            .zip(std::iter::repeat(&thickness(design)))
            .filter_map(|(x, h)| Some((x, h(x)?)))
            .collect::<Vec<_>>()
    };
    let shape = Chart::new("Half-thickness", "x", "h")
        .line("start", outline(&start))
        .line("reduced", outline(&design));
    let [plain, shaped] = [&judge.state(&start)?[0], &reduced.model.state(&design)?[0]].map(Vector::clone);
    let runs = [&reduced, &full];
    let panels = [
        map("Temperature at the start", &start, &plain),
        map("Temperature at the optimum", &design, &shaped),
        shape.dots("full", outline(&full.found.design).into_iter().step_by(5)).draw(),
        convergence(&runs).draw(),
        costs(&runs),
    ];
    example.finish(summary, &panels)
}
