//! PDEs on a mesh that moves.

use std::f64::consts::{PI, TAU};

use invero_adjoint::{Forward, Noise, Problem, Reading, Timeline, Transient, check_derivatives};
use invero_bayes::DenseGaussian;
use invero_fem::{
    Blended, Domain, Field, Mapping, MeshMotion, Observation, PdeBuilder, Points, Scalar, Vec3, expression,
    weak_form,
};
use invero_mesh::{Mesh, Position, Shape};
use invero_solvers::{Block, Error, Scheme, Vector, random};

use crate::{space, square};

/// The unit square drifts along x, and its inside sways. The parameters are the drift's speed, the sway's amplitude and the period.
pub struct Swaying;

impl Mapping for Swaying {
    fn parameters(&self) -> usize {
        3
    }

    fn position<S: Scalar>(&self, [x, y, _]: Position, time: S, parameters: &[S]) -> Vec3<S> {
        let sway = parameters[1] * (PI * x).sin() * (PI * y).sin();
        let drift = parameters[0] * time * self.period(parameters);
        Vec3([
            x + drift + sway * (TAU * time).sin(),
            y + sway * (1.0 - (TAU * time).cos()) * 0.4,
            S::from(0.0),
        ])
    }

    fn period<S: Scalar>(&self, parameters: &[S]) -> S {
        parameters[2]
    }
}

/// Runs the Taylor test of a misfit of the readings, and the dot-product test, with parameters that change by about `change`.
pub fn check(forward: Transient, parameter: &Vector, change: f64) {
    let directions = random::normal(parameter.len(), 0..2, 1) * change;
    let solution = forward.solve(parameter, None).unwrap();
    let weights = random::normal(forward.readings(), 0..1, 2);
    let pushed = weights.tr_mul(&solution.tangent(invero_solvers::Variable::Parameter, &directions).unwrap());
    let pulled =
        solution.pullback(invero_solvers::Variable::Parameter, &weights).unwrap().tr_mul(&directions);
    assert!((&pushed - pulled).norm() < 1e-9 * pushed.norm());

    let data = solution.readings().add_scalar(0.1);
    let noise = Noise::uniform(0.01, data.len()).unwrap();
    let prior =
        DenseGaussian::new(parameter.clone(), Block::identity(parameter.len(), parameter.len())).unwrap();
    let problem = Problem::new(forward, data, noise, prior).unwrap();
    let taylor = check_derivatives(&problem, parameter, &directions).unwrap();
    assert!(taylor.passed(), "{taylor}");
}

/// Heat on continuous elements, with the conductivity declared before the motion and the first amplitude after it. It reads `∫ u`.
fn heat(cells: usize, steps: f64) -> (Transient, MeshMotion<Swaying>) {
    let mesh = square(cells);
    let number = invero_fem::Space::number(&mesh);
    let space = space(&mesh, 2);
    let mut pde = PdeBuilder::new(&mesh);
    let conductivity = pde.parameter(&number);
    let motion = MeshMotion::new(&mut pde, &space, Swaying).unwrap();
    let amplitude = pde.parameter(&number);
    let u = pde.state(&space);
    let form = weak_form!(|at, terms, u: Field, conductivity: Field| {
        terms.value(u, at.rate(u));
        terms.flux(u, at.grad(u) * at.value(conductivity));
    });
    pde.integrate(Domain::Cells, form);
    pde.dirichlet(u, Domain::Exterior, |_| 0.0);
    pde.initial_expression(
        u,
        expression!(|at, amplitude: Field| at.value(amplitude)
            * (PI * at.position()[0]).sin()
            * (PI * at.position()[1]).sin()),
    );
    let pde = pde.build().unwrap();
    let total =
        Observation::integral(&pde, &Points::quadrature(&mesh, &Domain::Cells, 6).unwrap(), u).unwrap();
    let timeline = Timeline::new(Scheme::dirk3(), 0.75 / steps, 0.75).unwrap();
    let readings = [Reading::at(0.75, 0), Reading::integral(0)];
    (
        Transient::new(motion.drive(pde).unwrap(), motion.drive(total).unwrap(), timeline, &readings)
            .unwrap(),
        motion,
    )
}

#[test]
fn heat_does_not_feel_the_motion_of_its_mesh() {
    let [conductivity, period] = [0.05, 2.0];
    let decay = 2.0 * PI * PI * conductivity * period;
    let last = (-0.75 * decay).exp();
    let exact = Vector::from_vec(vec![last, (1.0 - last) / decay]) * (12.0 / (PI * PI));
    let parameter = Vector::from_vec(vec![conductivity, 0.0, 0.1, period, 3.0]);
    let [coarse, fine] =
        [4, 8].map(|cells| (heat(cells, 40.0).0.solve(&parameter, None).unwrap().readings() - &exact).norm());
    assert!(fine < 3e-4 && coarse / fine > 10.0, "{coarse} and {fine}");
}

#[test]
fn the_derivatives_in_a_motion_and_its_period_pass() {
    check(heat(2, 3.0).0, &Vector::from_vec(vec![0.2, 0.3, 0.1, 0.7, 1.5]), 0.03);
}

#[test]
fn a_motion_that_inverts_the_mesh_is_refused_with_its_time_and_place() {
    let (forward, motion) = heat(4, 15.0);
    let Err(Error::Step { cause, .. }) =
        forward.solve(&Vector::from_vec(vec![0.05, 0.0, 0.6, 1.0, 1.0]), None)
    else {
        panic!("the motion was taken");
    };
    // The right edge is crushed once 0.6 π sin 2πt reaches 1, at t = 0.089.
    let Error::Inverted { time, ref place } = *cause else { panic!("{cause}") };
    assert!((0.07..0.11).contains(&time) && place[0] > 0.7 && (0.3..0.8).contains(&place[1]), "{cause}");
    assert!(cause.is_numerical());
    assert!(
        motion
            .mesh_at(0.25, &[0.0, 0.6, 1.0])
            .unwrap_err()
            .to_string()
            .contains("inverts the mesh at t = 0.25")
    );
    assert!(motion.mesh_at(0.25, &[0.0, 0.1, 0.0]).unwrap_err().to_string().contains("period"));
    assert!(motion.mesh_at(0.25, &[0.0]).unwrap_err().to_string().contains("parameters"));
}

#[test]
fn a_blended_motion_follows_the_body_and_leaves_the_far_field() {
    let mesh = Mesh::new_box(Shape::Triangle, &[8, 8], &[-4.0, -4.0], &[4.0, 4.0]).unwrap();
    let blended = Blended::new(Swaying, [0.0; 3], [1.0, 3.0]).unwrap();
    let motion = MeshMotion::new(&mut PdeBuilder::new(&mesh), &space(&mesh, 1), blended).unwrap();
    let moved = motion.mesh_at(0.5, &[0.25, 0.0, 2.0]).unwrap();
    let shift = |x: f64| {
        moved.vertices()[mesh.vertices().iter().position(|&own| own == [x, 0.0, 0.0]).unwrap()][0] - x
    };
    assert_eq!([0.0, 1.0, 2.0, 3.0, 4.0].map(shift), [0.25, 0.25, 0.125, 0.0, 0.0]);
    assert!(Blended::new(Swaying, [0.0; 3], [2.0, 2.0]).is_err());
}
