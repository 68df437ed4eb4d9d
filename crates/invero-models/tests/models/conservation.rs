use std::f64::consts::PI;

use invero_adjoint::{Forward, Noise, Reading, Steady, Timeline, Transient, check_derivatives};
use invero_bayes::{BayesianProblem, Elliptic, Prior};
use invero_fem::{
    Domain, Field, Formulation, Observation, Pde, PdeBuilder, Point, Points, Scalar, Space, Vec3,
};
use invero_mesh::{Mesh, Position, Shape};
use invero_models::conservation::{Advection, Burgers, Conservation, ConservationLaw, Euler, Given, Wall};
use invero_models::{Exp, InteriorPenalty, Source};
use invero_solvers::precondition::BlockIlu;
use invero_solvers::{
    At, BlockIterative, BlockSparse, Cholesky, Direct, Function, LinearSolver, Operator, Residual, Scheme,
    Variable, Vector, check_function, dense, random,
};

use crate::{error, space, square};

type Known = fn(Position) -> f64;

fn broken(mesh: &Mesh, degree: usize) -> Space {
    Space::discontinuous(mesh, degree).unwrap()
}

/// The state of a linear PDE whose parameter is zero.
fn solve(pde: &Pde, solver: &dyn LinearSolver) -> Vector {
    let zeros = [Variable::State, Variable::Parameter].map(|variable| vec![0.0; pde.size(variable)]);
    let at = At::new(&zeros[0], &zeros[1]);
    -solver
        .prepare(&pde.jacobian(&at, Variable::State).unwrap())
        .unwrap()
        .apply_to(&pde.value(&at).unwrap())
        .unwrap()
}

fn wave([x, y, _]: Position) -> f64 {
    (2.0 * x - y).sin()
}

/// `−∇·(eᵐ ∇u) = 5 wave`, whose solution for `m = 0` is the wave.
fn diffusion(mesh: &Mesh, degree: usize) -> (Pde, Field) {
    let mut pde = PdeBuilder::new(mesh);
    let states = broken(mesh, degree);
    let u = pde.state(&states);
    let diffusion = InteriorPenalty::new(u, &states, Exp(pde.parameter(&space(mesh, 1))));
    diffusion.integrate(&mut pde);
    diffusion.dirichlet(&mut pde, Domain::Exterior, wave as Known);
    pde.integrate(Domain::Cells, Source::new(u, (|x| 5.0 * wave(x)) as Known));
    (pde.build().unwrap(), u)
}

fn advection(mesh: &Mesh, degree: usize) -> (Pde, Field) {
    let inflow = Given([wave as Known]);
    let law = Conservation::new(Advection([0.5, 1.0]), [1.0])
        .with_boundary("left", inflow)
        .with_boundary("bottom", inflow);
    let mut pde = PdeBuilder::new(mesh);
    let u = law.declare(&mut pde, &broken(mesh, degree))[0];
    (pde.build().unwrap(), u)
}

#[test]
fn advection_and_diffusion_converge_at_optimal_rates_on_curved_cells() {
    let bend =
        |[x, y, z]: Position| [x + 0.05 * (PI * x).sin() * (3.0 * y).cos(), y + 0.05 * x * (PI * y).sin(), z];
    for degree in 0..=5 {
        let meshes = [4, 8]
            .map(square)
            .map(|mesh| mesh.curved(3, |cell, local| bend(mesh.position(cell, local))).unwrap());
        let builders = [advection as fn(&Mesh, usize) -> (Pde, Field), diffusion];
        for (k, build) in builders.iter().enumerate().take(1 + degree) {
            let [coarse, fine] = meshes.each_ref().map(|mesh| {
                let (pde, u) = build(mesh, degree);
                let state = solve(&pde, &Direct::new());
                let points = Points::quadrature(mesh, &Domain::Cells, 14).unwrap();
                let values = points.values(pde.space(u)).unwrap().apply_to(&state).unwrap();
                let terms = points.positions().into_iter().zip(points.weights()).zip(&values);
                terms.map(|((x, weight), value)| weight * (value - wave(x)).powi(2)).sum::<f64>().sqrt()
            });
            assert!(
                (coarse / fine).log2() > degree as f64 + 0.7,
                "model {k}, degree {degree}: {coarse} to {fine}"
            );
        }
    }
}

#[test]
fn the_penalty_keeps_diffusion_definite_on_thin_cells() {
    let mesh = square(3).mapped(|[x, y, z]| [x + 0.5 * y, 1e-3 * y * y + 1e-4 * y, z]).unwrap();
    for degree in [1, 3, 5] {
        let (pde, _) = diffusion(&mesh, degree);
        let matrix = pde.jacobian(&At::new(&vec![0.0; pde.outputs()], &[0.0; 16]), Variable::State).unwrap();
        let symmetric = matrix.transpose().plus(1.0, &matrix).unwrap().scaled(0.5);
        assert!((symmetric.to_dense() - matrix.to_dense()).amax() < 1e-13 * matrix.to_dense().amax());
        Cholesky::new(&symmetric).unwrap();
    }
}

#[test]
fn the_block_factorization_follows_the_wind() {
    let (pde, u) = advection(&square(10), 2);
    let matrix = pde.jacobian(&At::new(&vec![0.0; pde.outputs()], &[]), Variable::State).unwrap();
    let factors = BlockIlu::new(BlockSparse::new(&matrix, &pde.cells_of_unknowns()).unwrap()).unwrap();
    let x = random::normal(pde.outputs(), 0..1, 1);
    assert!((factors.apply(&matrix.apply(&x).unwrap()).unwrap() - x).amax() < 1e-9);
    assert!(error(&pde, u, &solve(&pde, &BlockIterative::new(pde.cells_of_unknowns())), wave) < 1e-3);
}

#[test]
fn a_field_is_inferred_through_a_discontinuous_model() {
    let mesh = square(6);
    let (pde, u) = diffusion(&mesh, 2);
    let observation = Observation::at(&pde, &Points::grid(&mesh, &[7, 7]).unwrap(), u).unwrap();
    let forward = Steady::new(pde, observation).unwrap();
    let prior = Elliptic::bilaplacian(0.3, 1.5).build(&space(&mesh, 1)).unwrap();
    let truth = dense::as_vector(prior.samples(0..1, 1).unwrap());
    let noise = Noise::uniform(2e-4, 49).unwrap();
    let data = forward.solve(&truth, None).unwrap().readings() + noise.sample(2);
    let problem = BayesianProblem::new(forward, data, noise, prior).unwrap();
    let directions = random::normal(truth.len(), 0..2, 3) * 0.1;
    assert!(check_derivatives(problem.problem(), &(&truth * 0.5), &directions).unwrap().passed());

    let posterior = problem.solve().unwrap();
    let errors = posterior.map_point() - &truth;
    assert!(
        errors.norm() < 0.2 * truth.norm()
            && errors.component_div(&posterior.standard_deviation()).amax() < 4.0
    );
    assert!(Elliptic::bilaplacian(0.3, 1.5).build(&broken(&mesh, 1)).is_err());
}

#[test]
fn burgers_equation_is_stepped_in_time() {
    // u = x / (1 + t) is of degree 1 in space.
    let mesh = Mesh::unit_box(Shape::Interval, &[4]).unwrap();
    let mut pde = PdeBuilder::new(&mesh);
    let u = pde.state(&broken(&mesh, 1));
    pde.initial(u, |at| at.position[0]);
    Conservation::new(Burgers, [1.0]).with_boundary("left", Given([0.0])).integrate(&mut pde, [u]);
    let pde = pde.build().unwrap();
    let observation = Observation::at(&pde, &Points::at(&mesh, &[[0.6, 0.0, 0.0]]).unwrap(), u).unwrap();
    let timeline = Timeline::new(Scheme::dirk3(), 0.025, 1.0).unwrap();
    let forward = Transient::new(pde, observation, timeline, &Reading::all([1.0], 1)).unwrap();
    assert!((forward.solve(&Vector::zeros(0), None).unwrap().readings()[0] - 0.3).abs() < 1e-5);
}

#[test]
fn a_scalar_law_has_exact_derivatives_at_rough_and_uniform_states() {
    let mesh = square(2);
    let mut pde = PdeBuilder::new(&mesh);
    Conservation::new(Burgers, [1.0]).in_space_time().declare(&mut pde, &broken(&mesh, 1));
    let pde = pde.build().unwrap();
    let uniform = Vector::repeat(pde.outputs(), 0.3);
    let mistakes = check_function(&pde, &At::new(uniform.as_slice(), &[])).unwrap();
    assert!(mistakes.is_empty(), "{mistakes:?}");

    // The wind turns within the fixed step of that check's differences, so a rough state gets a Taylor test with shorter steps.
    let [rough, weights, direction] =
        [1, 2, 3].map(|seed| dense::as_vector(random::normal(pde.outputs(), 0..1, seed)));
    let at = At::new(rough.as_slice(), &[]);
    let gradient = |at: &At<'_>| pde.gradient(at, weights.as_slice(), Variable::State).unwrap();
    let slope = pde.jacobian(&at, Variable::State).unwrap().apply_to(&direction).unwrap();
    let curvature = pde.curvature(&at, weights.as_slice(), Variable::State, Variable::State).unwrap();
    let bend = curvature.apply_to(&direction).unwrap();
    let [long, short] = [1e-4, 1e-5].map(|length| {
        let state = &rough + &direction * length;
        let there = At::new(state.as_slice(), &[]);
        let of_value = pde.value(&there).unwrap() - pde.value(&at).unwrap() - &slope * length;
        let of_gradient = gradient(&there) - gradient(&at) - &bend * length;
        [of_value.norm(), of_gradient.norm()]
    });
    assert!((0..2).all(|k| (long[k] / short[k]).log10() > 1.95), "{long:?} and {short:?}");
}

/// The Euler equations by their flux alone, as a user would add them.
struct FluxOnly;

impl ConservationLaw<3> for FluxOnly {
    fn flux<S: Scalar>(&self, at: &Point<S>, state: [S; 3]) -> [Vec3<S>; 3] {
        Euler::new(1.4).flux(at, state)
    }
}

/// The residual of a cell in the `left` state, whose only other neighbour is in the `right` one.
fn imbalance(law: impl ConservationLaw<3>, left: [f64; 3], right: [f64; 3]) -> f64 {
    let mesh = Mesh::unit_box(Shape::Interval, &[2]).unwrap();
    let mut pde = PdeBuilder::new(&mesh);
    Conservation::new(law, left).declare(&mut pde, &broken(&mesh, 0));
    let state: Vec<f64> = (0..3).flat_map(|k| [left[k], right[k]]).collect();
    pde.build()
        .unwrap()
        .value(&At::new(&state, &[]))
        .unwrap()
        .iter()
        .step_by(2)
        .fold(0.0, |most, r| r.abs().max(most))
}

#[test]
fn fluxes_are_upwind_and_exact_across_shocks_and_contacts_but_not_across_expansions() {
    let state = |density: f64, velocity: f64, pressure: f64| {
        Euler::new(1.4).state(density, [velocity, 0.0, 0.0], pressure)
    };
    // A standing shock at Mach 2.
    let ahead = state(1.4, 2.0, 1.0);
    let behind = state(1.4 * 8.0 / 3.0, 0.75, 4.5);
    let both = |left, right| [imbalance(Euler::new(1.4), left, right), imbalance(FluxOnly, left, right)];
    let below = |found: [f64; 2], bound: f64| assert!(found.iter().all(|&own| own < bound), "{found:?}");
    below(both(ahead, behind), 1e-13);
    below(both(state(1.0, 0.0, 1.0), state(0.2, 0.0, 1.0)), 1e-13);
    // A supersonic compression sends nothing upstream.
    below(both(state(1.4, 3.3, 1.0), state(1.0, 3.0, 0.8)), 1e-8);
    assert!(both(behind, ahead).iter().all(|&own| own > 0.1), "{:?}", both(behind, ahead));
}

#[test]
fn euler_keeps_a_free_stream_on_a_moved_mesh_and_has_exact_derivatives() {
    let mesh = square(2);
    let gas = Euler::new(1.4);
    let stream: [f64; 4] = gas.state(1.4, [0.6, 0.0, 0.0], 1.0);
    let law = Conservation::new(gas, stream)
        .with_boundary("left", Given(stream))
        .with_boundary("right", gas.outlet(1.0));
    let mut pde = PdeBuilder::new(&mesh);
    law.with_boundary("bottom", Wall).declare(&mut pde, &broken(&mesh, 1));
    let nodes = space(&mesh, 2);
    let displacement = pde.vector_parameter(&nodes);
    pde.displace(displacement);
    let pde = pde.build().unwrap();

    let along = nodes.interpolate(|[x, y, _]| 0.1 * (3.0 * x + y).sin());
    let across = nodes.interpolate(|[x, y, _]| 0.1 * y * (2.0 * x).cos());
    let displacement = [along.as_slice(), across.as_slice()].concat();
    let uniform = pde.initial_state(&At::new(&[], &displacement)).unwrap();
    assert!(pde.value(&At::new(uniform.as_slice(), &displacement)).unwrap().amax() < 1e-14);

    let state = uniform + dense::as_vector(random::normal(pde.outputs(), 0..1, 1)) * 0.05;
    let mistakes = check_function(&pde, &At::new(state.as_slice(), &displacement)).unwrap();
    assert!(mistakes.is_empty(), "{mistakes:?}");
}
