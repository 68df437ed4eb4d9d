//! The compressible Navier-Stokes equations on a mesh that moves.

use std::array::from_fn;

use invero_adjoint::{Forward, Reading, Timeline, Transient};
use invero_fem::{
    Domain, Expression, Field, MeshMotion, Observation, PdeBuilder, Point, Points, Scalar, Space,
};
use invero_mesh::{Mesh, Position};
use invero_models::conservation::{Conservation, Euler, Gas, Given, Isentropic, NoSlip, Viscous};
use invero_solvers::{Operator, Scheme, Vector};

use crate::moving::{Swaying, check};
use crate::{space, square};

const GAMMA: f64 = 1.4;

/// Flows with closed forms. Their density and pressure are about 1.
#[derive(Clone, Copy)]
enum Flow {
    Uniform,
    /// An isentropic vortex that a stream carries, with no viscosity.
    Vortex,
    /// Couette's flow of unit shear over an adiabatic wall at y = 0 that slides at this speed.
    Shear(f64),
}

impl Flow {
    fn state<S: Scalar>(self, x: S, y: S, time: S) -> [S; 4] {
        let [zero, one] = [0.0, 1.0].map(S::from);
        let (density, velocity, pressure) = match self {
            Self::Uniform => (one, [0.3, -0.2].map(S::from), one),
            Self::Vortex => {
                let [dx, dy] = [x - 0.45 - 0.3 * time, y - 0.5 + 0.2 * time].map(|offset| offset / 0.35);
                let swirl = 0.5 * (-0.5 * (dx * dx + dy * dy)).exp();
                let temperature = 1.0 - (GAMMA - 1.0) / (2.0 * GAMMA) * swirl * swirl;
                let density = temperature.powf(1.0 / (GAMMA - 1.0));
                (density, [0.3 - swirl * dy, swirl * dx - 0.2], density * temperature)
            }
            // Conduction carries the heat of friction away from the wall.
            Self::Shear(speed) => {
                let temperature = 1.0 + 0.72 * (GAMMA - 1.0) / (2.0 * GAMMA) * (1.0 - y * y);
                (temperature.recip(), [y + speed, zero], one)
            }
        };
        Euler::new(GAMMA).state(density, [velocity[0], velocity[1], zero], pressure)
    }
}

/// One state of a flow, when the period is 1.
struct Exact(Flow, usize);

impl Expression for Exact {
    #[inline(never)]
    fn evaluate<S: Scalar>(&self, at: &Point<S>) -> S {
        self.0.state(at.position()[0], at.position()[1], at.time())[self.1]
    }
}

fn full(viscosity: f64) -> Viscous<Euler> {
    Viscous::new(Euler::new(GAMMA), viscosity)
}

fn isentropic(viscosity: f64) -> Viscous<Isentropic> {
    Viscous::new(Isentropic::new(GAMMA, 1.0, 1.0), viscosity)
}

/// A flow in the swaying square, which starts from the closed form and is given it on the boundary, except on any `wall`.
struct Trial {
    flow: Flow,
    wall: Option<&'static str>,
    mesh: Mesh,
    degree: usize,
    timeline: Timeline,
}

/// What has become of a [`Trial`].
struct Outcome {
    state: Vector,
    /// The L² error of the last state.
    error: f64,
    readings: Vector,
}

impl Trial {
    fn new(flow: Flow, cells: usize, degree: usize, timeline: Timeline) -> Self {
        let mesh = square(cells).with_boundary_where("all", |_| true).unwrap();
        Self { flow, wall: None, mesh, degree, timeline }
    }

    /// With a wall, its readings are the integrals in time of the loads, and then each state's total at the start and the end.
    fn model<G: Gas<N>, const N: usize>(&self, gas: G) -> (Transient, MeshMotion<Swaying>) {
        let flow = self.flow;
        let typical = flow.state(0.5, 0.5, 0.0);
        let mut law = Conservation::new(gas, from_fn(|k| typical[k]))
            .with_boundary("all", Given(from_fn(|k| Exact(flow, k))));
        if let Some(name) = self.wall {
            law = law.with_boundary(name, NoSlip);
        }
        let mut pde = PdeBuilder::new(&self.mesh);
        let motion = MeshMotion::new(&mut pde, &space(&self.mesh, self.degree), Swaying).unwrap();
        let broken = Space::discontinuous(&self.mesh, self.degree).unwrap();
        let states: [Field; N] = from_fn(|_| pde.state(&broken));
        for (k, state) in states.into_iter().enumerate() {
            pde.initial(state, move |at| flow.state(at.position[0], at.position[1], 0.0)[k]);
        }
        law.integrate(&mut pde, states);
        let degree = 2 * (self.degree + 1);
        pde.quadrature(degree);
        let pde = pde.build().unwrap();
        let timeline = self.timeline.clone();
        let Some(name) = self.wall else {
            return (Transient::unobserved(motion.drive(pde).unwrap(), timeline).unwrap(), motion);
        };
        assert!(law.loads(&pde, states, "top", NoSlip).is_err());
        let cells = Points::quadrature(&self.mesh, &Domain::Cells, degree).unwrap();
        let totals = states.map(|state| Observation::integral(&pde, &cells, state).unwrap());
        let observation =
            totals.into_iter().fold(law.loads(&pde, states, name, NoSlip).unwrap(), Observation::and);
        let ends = (3..3 + N).flat_map(|output| [0.0, timeline.end()].map(|time| Reading::at(time, output)));
        let readings: Vec<Reading> = (0..3).map(Reading::integral).chain(ends).collect();
        (
            Transient::new(
                motion.drive(pde).unwrap(),
                motion.drive(observation).unwrap(),
                timeline,
                &readings,
            )
            .unwrap(),
            motion,
        )
    }

    fn run<G: Gas<N>, const N: usize>(&self, gas: G, drift: f64, sway: f64) -> Outcome {
        let (forward, motion) = self.model(gas);
        let parameter = Vector::from_vec(vec![drift, sway, 1.0]);
        let solution = forward.solve(&parameter, None).unwrap();
        let end = self.timeline.end();
        let moved = motion.mesh_at(end, parameter.as_slice()).unwrap();
        let broken = Space::discontinuous(&moved, self.degree).unwrap();
        let points = Points::quadrature(&moved, &Domain::Cells, 2 * self.degree + 2).unwrap();
        let squares = |k: usize| {
            let own = solution.state(0).rows(k * broken.size(), broken.size()).into_owned();
            let found = points.values(&broken).unwrap().apply_to(&own).unwrap();
            let square =
                |([x, y, _], found): (Position, &f64)| (found - self.flow.state(x, y, end)[k]).powi(2);
            points
                .positions()
                .into_iter()
                .zip(&found)
                .map(square)
                .zip(points.weights())
                .map(|(a, b)| a * b)
                .sum::<f64>()
        };
        let error = (0..N).map(squares).sum::<f64>().sqrt();
        Outcome { state: solution.state(0).clone(), error, readings: solution.readings().clone() }
    }
}

fn steps(scheme: Scheme, count: u32, end: f64) -> Timeline {
    Timeline::new(scheme, end / f64::from(count), end).unwrap()
}

#[test]
fn a_uniform_flow_stays_uniform() {
    for degree in 1..=3 {
        let trial = Trial::new(Flow::Uniform, 3, degree, steps(Scheme::dirk3(), 3, 0.7));
        assert!(trial.run::<_, 4>(full(0.01), 0.4, 0.15).error < 1e-13);
        assert!(trial.run::<_, 3>(isentropic(0.01), 0.4, 0.15).error < 1e-13);
    }
}

#[test]
fn a_vortex_converges_at_the_optimal_order_in_space() {
    for degree in 1..=3 {
        let [coarse, fine] = [4, 8].map(|cells| {
            let trial = Trial::new(Flow::Vortex, cells, degree, steps(Scheme::dirk4(), 8, 0.2));
            [
                trial.run::<_, 4>(full(0.0), 0.1, 0.08).error,
                trial.run::<_, 3>(isentropic(0.0), 0.1, 0.08).error,
            ]
        });
        let orders = [0, 1].map(|k| (coarse[k] / fine[k]).log2());
        assert!(orders.iter().all(|&order| order > degree as f64 + 0.7), "degree {degree}: {orders:?}");
    }
}

#[test]
fn a_vortex_converges_at_the_order_of_the_scheme_in_time() {
    for scheme in [Scheme::implicit_euler(), Scheme::dirk2(), Scheme::dirk3(), Scheme::dirk4()] {
        let [coarse, middle, fine] = [16, 32, 64].map(|count| {
            Trial::new(Flow::Vortex, 2, 2, steps(scheme.clone(), count, 0.2))
                .run::<_, 4>(full(0.0), 0.1, 0.08)
                .state
        });
        let order = ((coarse - &middle).norm() / (middle - fine).norm()).log2();
        assert!((order - scheme.order() as f64).abs() < 0.25, "{order}");
    }
}

#[test]
fn couette_flow_over_a_sliding_wall_has_its_profile_and_its_loads() {
    let [viscosity, speed, end] = [0.1, 0.25, 2.0];
    let [coarse, fine] = [2, 4].map(|cells| {
        let trial = Trial::new(Flow::Shear(speed), cells, 2, steps(Scheme::implicit_euler(), 4, end));
        Trial { wall: Some("bottom"), ..trial }.run::<_, 4>(full(viscosity), speed, 0.0)
    });
    let exact = Vector::from_vec(vec![viscosity, -1.0, viscosity * speed]) * end;
    assert!((coarse.error / fine.error).log2() > 2.7, "{} and {}", coarse.error, fine.error);
    assert!((fine.readings.rows(0, 3) - exact).amax() < 1e-4);
}

#[test]
fn a_closed_box_takes_from_the_gas_what_its_loads_say() {
    let trial = Trial { wall: Some("all"), ..Trial::new(Flow::Vortex, 2, 2, steps(Scheme::dirk3(), 3, 0.3)) };
    let readings = trial.run::<_, 4>(full(0.02), 0.1, 0.0).readings;
    let loss = |k: usize| readings[3 + 2 * k] - readings[4 + 2 * k];
    assert!(readings.rows(0, 3).iter().all(|load| load.abs() > 1e-3));
    assert!(loss(0).abs() < 1e-11 && (0..3).all(|k| (loss(1 + k) - readings[k]).abs() < 1e-11), "{readings}");
}

#[test]
fn the_derivatives_of_the_loads_in_the_motion_pass() {
    let trial =
        Trial { wall: Some("bottom"), ..Trial::new(Flow::Shear(0.2), 2, 1, steps(Scheme::dirk2(), 2, 0.3)) };
    let parameter = Vector::from_vec(vec![0.3, 0.1, 1.2]);
    check(trial.model::<_, 4>(full(0.05)).0, &parameter, 0.02);
    check(trial.model::<_, 3>(isentropic(0.05)).0, &parameter, 0.02);
}
