use std::f64::consts::{PI, TAU};
use std::sync::Arc;

use invero_adjoint::{Forward, Steady, Timeline, Transient};
use invero_fem::{Domain, Expression, Pde, PdeBuilder, Point, Scalar};
use invero_mesh::{Mesh, Position, Shape};
use invero_models::{Acoustics, Elasticity, Force, NavierStokes, PowerLaw, Transport};
use invero_solvers::{At, Function, Scheme, SparseMatrix, Variable, Vector};

use crate::{error, space, square};

/// The model and its steady state, or its state at the end of the timeline.
fn solve(pde: PdeBuilder, timeline: Option<Timeline>) -> (Arc<Pde>, Vector) {
    let pde = Arc::new(pde.build().unwrap());
    let nothing = SparseMatrix::zeros(0, pde.outputs()).unwrap();
    let parameter = Vector::zeros(0);
    let solution = match timeline {
        Some(timeline) => {
            Transient::new(pde.clone(), nothing, timeline, &[]).unwrap().solve(&parameter, None)
        }
        None => Steady::new(pde.clone(), nothing).unwrap().solve(&parameter, None),
    };
    (pde, solution.unwrap().state(0).clone())
}

#[test]
fn a_wave_drifts_spreads_and_decays_with_or_without_stabilization() {
    let exact =
        |x: Position, t: f64| (-(0.02 * 10.0 + 0.5) * t).exp() * (3.0 * (x[0] - t) + x[1] - 0.5 * t).sin();
    for is_stabilized in [false, true] {
        let [coarse, fine] = [8, 16].map(|cells| {
            let mut pde = PdeBuilder::new(&square(cells));
            let u = pde.state(&space(pde.mesh(), 2));
            let form = Transport::new(u, 0.02, [1.0, 0.5]).with_reaction(PowerLaw::new(0.5, u, 1));
            pde.integrate(Domain::Cells, if is_stabilized { form.stabilized(2) } else { form });
            pde.dirichlet(u, Domain::Exterior, move |site| exact(site.position, site.time));
            pde.initial(u, move |site| exact(site.position, 0.0));
            let (pde, state) = solve(pde, Some(Timeline::new(Scheme::dirk3(), 0.005, 0.4).unwrap()));
            error(&pde, u, &state, |x| exact(x, 0.4))
        });
        assert!(fine < 2e-4 && coarse / fine > 6.0, "{coarse} {fine}");
    }
}

#[test]
fn stabilization_keeps_the_mass_matrix_positive() {
    for shape in
        [Shape::Interval, Shape::Triangle, Shape::Quadrilateral, Shape::Tetrahedron, Shape::Hexahedron]
    {
        for degree in 1..=3 {
            let mut pde = PdeBuilder::new(&Mesh::unit_box(shape, &vec![1; shape.dimension()]).unwrap());
            let u = pde.state(&space(pde.mesh(), degree));
            pde.integrate(Domain::Cells, Transport::new(u, 1.0, [0.0]).stabilized(degree));
            let pde = pde.build().unwrap();
            let mass =
                pde.jacobian(&At::new(&vec![0.0; pde.outputs()], &[]), Variable::Rate).unwrap().to_dense();
            assert!((&mass + mass.transpose()).cholesky().is_some(), "{shape:?} of degree {degree}");
        }
    }
}

#[test]
fn stabilization_tames_an_unresolved_layer() {
    let [plain, stabilized] = [false, true].map(|is_stabilized| {
        let mut pde = PdeBuilder::new(&Mesh::unit_box(Shape::Interval, &[20]).unwrap());
        let u = pde.state(&space(pde.mesh(), 1));
        let form = Transport::new(u, 1e-3, [1.0]);
        pde.integrate(Domain::Cells, if is_stabilized { form.stabilized(1) } else { form });
        pde.dirichlet(u, Domain::Exterior, |site| site.position[0]);
        let (pde, state) = solve(pde, None);
        error(&pde, u, &state, |x| ((x[0] - 1.0) / 1e-3).exp())
    });
    assert!(plain > 0.5 && stabilized < 0.03, "{plain} {stabilized}");
}

/// The errors in the first velocity component and the pressure, of a flow with known boundary values.
fn flow_errors(
    cells: usize,
    viscosity: f64,
    timeline: Option<Timeline>,
    exact: fn(Position, f64) -> [f64; 3],
) -> [f64; 2] {
    let mut pde = PdeBuilder::new(&square(cells));
    let velocity = pde.vector_state(&space(pde.mesh(), 2));
    let pressure = pde.state(&space(pde.mesh(), 1));
    pde.integrate(Domain::Cells, NavierStokes::new(velocity, pressure, viscosity));
    pde.pin(pressure, [0.5, 0.5, 0.0], move |site| exact(site.position, site.time)[2]);
    for (k, component) in velocity.components().enumerate() {
        pde.dirichlet(component, Domain::Exterior, move |site| exact(site.position, site.time)[k]);
        if timeline.is_some() {
            pde.initial(component, move |site| exact(site.position, 0.0)[k]);
        }
    }
    let (pde, state) = solve(pde, timeline);
    [(velocity.component(0), 0), (pressure, 2)]
        .map(|(field, k)| error(&pde, field, &state, |x| exact(x, 0.2)[k]))
}

#[test]
fn kovasznay_and_taylor_green_flows_converge() {
    fn kovasznay([x, y, _]: Position, _: f64) -> [f64; 3] {
        let decay = 20.0 - (400.0 + TAU * TAU).sqrt();
        let wake = (decay * x).exp();
        [1.0 - wake * (TAU * y).cos(), decay / TAU * wake * (TAU * y).sin(), -0.5 * wake * wake]
    }
    fn taylor_green([x, y, _]: Position, t: f64) -> [f64; 3] {
        let size = (-0.2 * PI * PI * t).exp();
        [
            -size * (PI * x).cos() * (PI * y).sin(),
            size * (PI * x).sin() * (PI * y).cos(),
            -0.25 * size * size * ((TAU * x).cos() + (TAU * y).cos()),
        ]
    }
    let steady = [12, 24].map(|cells| flow_errors(cells, 1.0 / 40.0, None, kovasznay));
    let unsteady = [8, 16].map(|cells| {
        flow_errors(cells, 0.1, Some(Timeline::new(Scheme::dirk3(), 0.01, 0.2).unwrap()), taylor_green)
    });
    for [coarse, fine] in [steady, unsteady] {
        assert!(
            coarse[0] / fine[0] > 7.0 && coarse[1] / fine[1] > 3.0 && fine[0] < 1e-3,
            "{coarse:?} {fine:?}"
        );
    }
}

#[test]
fn channel_flow_leaves_an_open_outflow_undisturbed() {
    let mut pde = PdeBuilder::new(&square(4));
    let velocity = pde.vector_state(&space(pde.mesh(), 2));
    let pressure = pde.state(&space(pde.mesh(), 1));
    pde.integrate(Domain::Cells, NavierStokes::new(velocity, pressure, 0.1).with_open_outflow());
    for wall in ["left", "bottom", "top"] {
        pde.dirichlet(velocity.component(0), Domain::boundary(wall), |site| {
            site.position[1] * (1.0 - site.position[1])
        });
        pde.dirichlet(velocity.component(1), Domain::boundary(wall), |_| 0.0);
    }
    let (pde, state) = solve(pde, None);
    assert!(error(&pde, velocity.component(0), &state, |x| x[1] * (1.0 - x[1])) < 1e-10);
    assert!(error(&pde, pressure, &state, |x| 0.2 * (1.0 - x[0])) < 1e-10);
}

#[test]
fn a_steel_bar_stretches_and_narrows_by_hookes_law() {
    let mut pde = PdeBuilder::new(&Mesh::unit_box(Shape::Tetrahedron, &[2, 2, 2]).unwrap());
    let u = pde.vector_state(&space(pde.mesh(), 2));
    pde.integrate(Domain::Cells, Elasticity::new(u, 2e11, 0.3));
    pde.integrate(Domain::boundary("right"), Force::new(u, [2e8]));
    ["left", "front", "bottom"].into_iter().for_each(|wall| pde.slip(u, Domain::boundary(wall)));
    let (pde, state) = solve(pde, None);
    assert!(
        error(&pde, u.component(0), &state, |x| 1e-3 * x[0]) < 1e-15
            && error(&pde, u.component(2), &state, |x| -3e-4 * x[2]) < 1e-15
    );
}

#[test]
fn a_pulse_travels_at_the_speed_of_sound_and_is_absorbed() {
    let pulse = |x: f64| (-200.0 * (x - 0.5).powi(2)).exp();
    for (end, amplitude) in [(0.1, 0.5), (0.6, 0.0)] {
        let mut pde = PdeBuilder::new(&Mesh::unit_box(Shape::Interval, &[60]).unwrap());
        let [p, rate] = [(); 2].map(|()| pde.state(&space(pde.mesh(), 3)));
        pde.integrate(Domain::Cells, Acoustics::new(p, rate, 2.0));
        pde.integrate(Domain::Exterior, Acoustics::new(p, rate, 2.0).absorbing());
        pde.initial(p, move |site| pulse(site.position[0]));
        let (pde, state) = solve(pde, Some(Timeline::new(Scheme::crank_nicolson(), 5e-4, end).unwrap()));
        assert!(error(&pde, p, &state, |x| amplitude * (pulse(x[0] - 0.2) + pulse(x[0] + 0.2))) < 1e-3);
    }
}

#[test]
fn a_cubic_reaction_with_a_source_has_its_equilibrium() {
    struct Net(PowerLaw<f64>);
    impl Expression for Net {
        fn evaluate<S: Scalar>(&self, at: &Point<S>) -> S {
            self.0.evaluate(at) - 16.0
        }
    }
    let mut pde = PdeBuilder::new(&square(3));
    let u = pde.state(&space(pde.mesh(), 1));
    pde.integrate(
        Domain::Cells,
        Transport::new(u, 1.0, [1.0, 1.0]).with_reaction(Net(PowerLaw::new(2.0, u, 3))),
    );
    pde.initial(u, |site| 0.1 + site.position[0]);
    let (pde, state) = solve(pde, None);
    assert!(error(&pde, u, &state, |_| 2.0) < 1e-10);
}
