//! Tracking against closed forms, and its inner parts against differences and dense algebra.

use invero_fem::{Domain, Points, expression};
use invero_mesh::{Lattice, Mesh, Position, Shape};
use invero_models::conservation::{Burgers, Conservation, Given};
use invero_solvers::{Block, Vector, dense, random};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::editor::Editor;
use crate::problem::{Problem, Setup};
use crate::program::{Layout, Program, Residuals, Weights, norm};
use crate::sliding::Sliding;
use crate::units::Units;
use crate::{Capturing, Error, Solution, Tracking, steady};

/// Burgers' equation in space-time, from a step at the origin. The state `left` also comes in through the sides.
fn riemann(left: f64, right: f64) -> Conservation<Burgers, 1> {
    let data = Given([expression!(
        |at, left: f64, right: f64| at.position()[0].select(S::from(right), S::from(left))
    )]);
    let law = Conservation::new(Burgers, [left.abs().max(right.abs())]).in_space_time();
    ["bottom", "left", "right"].into_iter().fold(law, |law, side| law.with_boundary(side, data))
}

fn slab(half_width: f64, end: f64) -> Mesh {
    Mesh::new_box(Shape::Triangle, &[8, 3], &[-half_width, 0.0], &[half_width, end]).unwrap()
}

fn from_origin(degree: usize, mesh_degree: usize) -> Tracking {
    Tracking::new(degree, mesh_degree).with_fixed_point([0.0; 3])
}

fn mean_error(solution: &Solution, exact: impl Fn(Position) -> f64) -> f64 {
    let points = Points::quadrature(solution.mesh(), &Domain::Cells, 8).unwrap();
    let errors = points.positions().into_iter().map(|x| (solution.at(x).unwrap()[0] - exact(x)).abs());
    errors.zip(points.weights()).map(|(error, weight)| error * weight).sum::<f64>()
        / points.weights().iter().sum::<f64>()
}

fn area(mesh: &Mesh) -> f64 {
    Points::quadrature(mesh, &Domain::Cells, 6).unwrap().weights().iter().sum()
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 8, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_straight_shock_is_exact_in_any_units(right in -1.5..0.3_f64, jump in 0.02..1.0_f64, length in -6..6, time in -6..6) {
        let [length, time] = [length, time].map(|power| 10_f64.powi(power));
        let [left, right] = [right + jump, right].map(|speed| 0.6 * speed * length / time);
        let tracked = from_origin(0, 1).solve(&riemann(left, right), &slab(length, time)).unwrap();
        let exact = |[x, t, _]: Position| if x < (left + right) / 2.0 * t { left } else { right };
        prop_assert!(mean_error(&tracked.solution, exact) < 1e-9 * (left - right));
        prop_assert!((area(tracked.solution.mesh()) / (2.0 * length * time) - 1.0).abs() < 1e-13);
    }
}

#[test]
fn a_rise_becomes_a_fan_and_not_a_jump() {
    let tracked = from_origin(2, 2).solve(&riemann(-0.4, 0.7), &slab(1.0, 1.0)).unwrap();
    assert!(mean_error(&tracked.solution, |[x, t, _]| (x / t).clamp(-0.4, 0.7)) < 1e-3);
}

#[test]
fn a_uniform_state_has_converged() {
    let tracked = from_origin(2, 1).solve(&riemann(0.7, 0.7), &slab(1.0, 1.0)).unwrap();
    assert!(mean_error(&tracked.solution, |_| 0.7) < 1e-12);
}

#[test]
fn data_stay_in_place_while_nodes_slide_along_them() {
    // The ramp u = (x − 1)/(1 + t) lies ahead of a shock that stays left of x = 0.1.
    let ramp = |[x, t, _]: Position| (x - 1.0) / (1.0 + t);
    let data = Given([move |at: Position| if at[0] < 0.0 { 0.5 } else { ramp(at) }]);
    let law =
        ["bottom", "right"].into_iter().fold(riemann(0.5, 0.5), |law, side| law.with_boundary(side, data));
    let solution = from_origin(2, 2).solve(&law, &slab(1.0, 0.5)).unwrap().solution;
    let error = |x: Position| (solution.at(x).unwrap()[0] - ramp(x)).abs();
    assert!(
        solution.mesh().tile_centres(&[20, 20]).into_iter().filter(|x| x[0] > 0.1).all(|x| error(x) < 1e-3)
    );
}

#[test]
fn an_edge_between_fixed_points_is_held() {
    let mesh = Mesh::new_box(Shape::Tetrahedron, &[2, 1, 1], &[-1.0, 0.0, 0.0], &[1.0; 3]).unwrap();
    let tracking = from_origin(0, 2).with_fixed_point([0.0, 1.0, 0.0]);
    let units = Units { lengths: [1.0; 3].into(), states: vec![1.0], flux: 1.0 };
    let sliding = Sliding::new(&mesh, 2, &tracking.restraints, &units).unwrap();
    let nodes = Lattice::new(&mesh, 2).unwrap().positions;
    let freedom = |x: Position| sliding.freedom(nodes.iter().position(|&node| node == x).unwrap());
    assert_eq!(
        [[0.0, 0.5, 0.0], [0.0, 0.5, 1.0], [0.0, 0.5, 0.5], [0.5, 0.0, 0.0]].map(freedom),
        [0, 2, 3, 1]
    );
}

#[test]
fn a_shock_slides_along_a_curved_boundary() {
    // The last time is an arc around (0, −1).
    let onto_arc =
        |[x, t, z]: Position| [2.0 * x / x.hypot(t + 1.0), 2.0 * (t + 1.0) / x.hypot(t + 1.0) - 1.0, z];
    let mesh = slab(1.0, 1.0).with_curved_boundary("top", 2, onto_arc).unwrap();
    let tracked =
        from_origin(0, 2).with_curved_boundary("top", onto_arc).solve(&riemann(0.8, 0.0), &mesh).unwrap();
    assert!(mean_error(&tracked.solution, |[x, t, _]| if x < 0.4 * t { 0.8 } else { 0.0 }) < 1e-9);
    let top = tracked.solution.mesh().boundary_mesh("top").unwrap();
    assert!(top.nodes().iter().all(|[x, t, _]| (x.hypot(t + 1.0) - 2.0).abs() < 1e-12));
}

#[test]
fn a_shock_goes_on_through_slabs() {
    let first = from_origin(0, 1).solve(&riemann(1.0, 0.0), &slab(1.0, 0.5)).unwrap().solution;
    let law = riemann(1.0, 0.0).with_boundary("bottom", Given([first.last_state(0)]));
    let second = from_origin(0, 1).solve_next_slab(&law, &first, &[0.8, 1.1], 8).unwrap().solution;
    assert!(mean_error(&second, |[x, t, _]| f64::from(x < 0.5 * t)) < 1e-9);
    assert!(matches!(from_origin(0, 1).solve_next_slab(&law, &first, &[0.4], 8), Err(Error::Invalid(_))));
}

#[test]
fn failures_and_mistakes_are_told() {
    let law = riemann(-0.4, 0.7);
    let mesh = slab(1.0, 1.0);
    let mut hasty = from_origin(1, 1);
    hasty.optimality = 1e-12;
    hasty.max_iterations = 1;
    let Err(Error::NotConverged(last)) = hasty.solve(&law, &mesh) else { panic!("it cannot have converged") };
    assert!((area(last.solution.mesh()) - 2.0).abs() < 1e-13);

    let refusal = |tracking: Tracking, mesh: &Mesh| tracking.solve(&law, mesh).unwrap_err().to_string();
    assert!(refusal(Tracking::new(6, 1), &mesh).contains("0 to 5"));
    assert!(refusal(Tracking::new(1, 4), &mesh).contains("to 3"));
    assert!(refusal(Tracking::new(1, 1).with_fixed_point([0.1, 0.0, 0.0]), &mesh).contains("no vertex"));
    assert!(refusal(Tracking::new(1, 1).with_fixed_boundary("tpo"), &mesh).contains("tpo"));
    assert!(
        refusal(Tracking::new(1, 1), &Mesh::unit_box(Shape::Quadrilateral, &[2, 2]).unwrap())
            .contains("triangles")
    );
    assert!(Capturing::new(2).solve(&law, &mesh).unwrap_err().to_string().contains("backwards in time"));

    let stopped = Tracking::new(1, 1);
    stopped.interrupt.raise();
    assert!(refusal(stopped, &mesh).contains("interrupted"));
}

/// Calls `test` with a rough solution of degree 2 on a curved mesh.
fn with_rough_solution(test: impl FnOnce(Setup<'_>, Solution)) {
    let law = riemann(1.0, 0.2);
    let straight = Mesh::new_box(Shape::Triangle, &[4, 2], &[-1.0, 0.0], &[1.0, 1.0]).unwrap();
    let bent = |[x, t, z]: Position| [x + 0.2 * (1.0 - x * x) * t * t, t + 0.2 * x * t * (1.0 - t), z];
    let mesh = straight.curved(2, |cell, local| bent(straight.position(cell, local))).unwrap();
    let tracking = from_origin(2, 2);
    let start = steady::first_order(&law, &mesh, &tracking.interrupt).unwrap();
    let units = Units::new(&law, &start).unwrap();
    let mut solution = start.with_degree(2).unwrap();
    solution.cells.iter_mut().zip(0..).for_each(|(own, seed)| *own += random::normal(6, 0..1, seed) * 0.02);
    test(Setup { formulation: &law, restraints: &tracking.restraints, units: &units }, solution);
}

fn stacked(cells: &[Vector]) -> Vector {
    Vector::from_vec(cells.iter().flatten().copied().collect())
}

#[test]
fn the_linear_model_passes_a_taylor_test_and_its_program_is_solved() {
    with_rough_solution(|setup, solution| {
        for motion in [1, 2] {
            let (problem, iterate) = Problem::new(setup, &solution, motion).unwrap();
            let layout = Layout::new(problem.size, problem.columns(), problem.constraints()).unwrap();
            let cells = problem.linearize(&iterate).unwrap();
            let weights = Weights { distortion: 0.1, regularization: 0.01, relaxation: None };
            let program = Program::new(&layout, &cells, weights).unwrap();
            let here = problem.residuals(&iterate).unwrap().unwrap();
            let direction = dense::as_vector(random::normal(problem.size, 0..1, 1));
            let [long, short] = [1e-4, 1e-5].map(|length| {
                let step = &direction * length;
                let there = problem.residuals(&problem.moved(&iterate, &step)).unwrap().unwrap();
                let linear = program.predicted(&here, &step);
                [stacked(&there.flow) - stacked(&linear.flow), stacked(&there.mesh) - stacked(&linear.mesh)]
                    .map(|own| own.norm())
            });
            assert!((0..2).all(|k| (long[k] / short[k]).log10() > 1.95), "{long:?} and {short:?}");

            // The transposed products against the plain ones.
            let step = program.solve(&here).unwrap();
            let zero = |cells: &[Vector]| cells.iter().map(|own| own * 0.0).collect::<Vec<_>>();
            let image =
                program.predicted(&Residuals { flow: zero(&here.flow), mesh: zero(&here.mesh) }, &direction);
            let slope = stacked(&image.flow).dot(&stacked(&here.flow))
                + 0.01 * stacked(&image.mesh).dot(&stacked(&here.mesh));
            assert!(
                (program.gradient(&here, &zero(&step.multipliers), None).dot(&direction) / slope - 1.0).abs()
                    < 1e-12
            );

            // Without the distortion, no pass is damped.
            let program = Program::new(&layout, &cells, Weights { distortion: 0.0, ..weights }).unwrap();
            let step = program.solve(&here).unwrap();
            let after = program.predicted(&here, &step.change);
            assert!(layout.infeasibility(&after.flow) <= 1e-3 * layout.infeasibility(&here.flow));
            assert!(
                program.gradient(&after, &step.multipliers, Some(&step.change)).norm()
                    < 1e-6 * norm(&here.flow)
            );
        }
    });
}

#[test]
fn splits_keep_the_functions_and_collapses_keep_the_domain() {
    with_rough_solution(|setup, solution| {
        let editor = Editor::new(setup, &solution).unwrap();
        let mut split = editor.clone();
        let middle = split.split(6, 7, 0.3);
        split.split(0, 1, 0.5);
        split.split(middle, 12, 0.5);
        for finer in [split.finish().unwrap(), solution.refined().unwrap()] {
            assert!(mean_error(&finer, |x| solution.at(x).unwrap()[0]) < 1e-12);
            assert!(finer.mesh().boundary("bottom").unwrap().len() > 4);
        }

        // The vertices go by rows of five. A corner and the fixed point stay, and the others stay on their boundaries.
        let collapse = |from, to| editor.collapsed(from, to).map(|edited| edited.0.finish().unwrap());
        assert!([(0, 1), (2, 1), (1, 6), (5, 11)].iter().all(|&(from, to)| collapse(from, to).is_none()));
        for (from, to, removed) in [(1, 2, 1), (7, 2, 2), (7, 8, 2), (5, 0, 1)] {
            let mesh = collapse(from, to).unwrap().mesh().clone();
            assert_eq!(mesh.cell_count(), 16 - removed);
            assert!((area(&mesh) - 2.0).abs() < 1e-13);
            assert_eq!(mesh.boundaries().map(|own| own.1.len()).sum::<usize>(), mesh.exterior().len());
        }
    });
}

#[test]
fn modes_are_orthonormal_and_the_same_at_every_degree() {
    for shape in [Shape::Interval, Shape::Triangle, Shape::Tetrahedron] {
        let [low, high] = [3, 6].map(|degree| crate::modes::Modes::new(shape, degree).unwrap());
        assert!(
            (high.projection() * high.at(&high.points) - Block::identity(high.len(), high.len())).amax()
                < 1e-10
        );
        assert!((high.at(&low.points).columns(0, low.len()) - low.at(&low.points)).amax() < 1e-10);
    }
}
