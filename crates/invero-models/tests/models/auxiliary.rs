//! Models with auxiliary inputs: their mixed derivatives, and the estimate as those inputs change.

use std::sync::Arc;

use invero_adjoint::{Forward, Noise, Problem, Reading, Steady, Timeline, Transient, check_derivatives};
use invero_bayes::{DenseGaussian, Elliptic};
use invero_fem::{Domain, Observation, PdeBuilder, Points, Space};
use invero_mesh::{Mesh, Shape};
use invero_models::{Diffusion, ShallowIce, Source};
use invero_optim::{Continuation, Linearization, Mixed, NewtonCg, Objective, Parametric};
use invero_solvers::{Block, Scheme, SparseMatrix, Substituted, Variable, Vector, dense, random};

use crate::{space, square};

/// A sheet 100 km wide. Three numbers give its friction and accumulation.
fn ice() -> Transient {
    let mesh = Mesh::new_box(Shape::Quadrilateral, &[3, 3], &[0.0; 2], &[1e5; 2]).unwrap();
    let space = space(&mesh, 1);
    let mut pde = PdeBuilder::new(&mesh);
    let surface = pde.state(&space);
    let ice = ShallowIce::new(surface, pde.parameter(&space), pde.auxiliary(&space), pde.auxiliary(&space));
    pde.integrate(Domain::Cells, ice);
    pde.initial(surface, |site| 2000.0 + 0.004 * site.position[0]);
    let pde = pde.build().unwrap();
    let points = Points::at(&mesh, &[[4e4, 2e4, 0.0], [8e4, 9e4, 0.0]]).unwrap();
    let observation = Observation::at(&pde, &points, ice.velocity(0)).unwrap();
    let map = SparseMatrix::from_rows(32, 3, |i, row| row.extend([(i / 16, 1.0), (2, 0.1 * (i % 5) as f64)]));
    let map = Arc::new(map.unwrap());
    let forward = Transient::new(
        Substituted::new(pde, Variable::Auxiliary, map.clone()).unwrap(),
        Substituted::new(observation, Variable::Auxiliary, map).unwrap(),
        Timeline::new(Scheme::dirk2(), 2.0, 10.0).unwrap(),
        &Reading::all([0.0, 5.0, 10.0], 2),
    );
    forward.unwrap().with_auxiliary(Vector::from_vec(vec![7.0, 0.5, 0.0])).unwrap()
}

#[test]
fn shallow_ice_has_its_closed_form_speed_and_exact_derivatives() {
    let speed = -0.5e-16 * (910.0 * 9.81 * 0.004_f64).powi(3) * 2160_f64.powi(4);
    assert!((ice().solve(&Vector::zeros(16), None).unwrap().readings()[0] / speed - 1.0).abs() < 1e-12);

    let prior = DenseGaussian::independent(&[(0.0, 100.0); 16]).unwrap();
    let problem =
        Problem::new(ice(), Vector::from_element(6, -30.0), Noise::uniform(1.0, 6).unwrap(), prior).unwrap();
    let bed = dense::as_vector(random::normal(16, 0..1, 1)) * 50.0;
    let directions = random::normal(16, 0..2, 2) * 100.0;
    let taylor = check_derivatives(&problem, &bed, &directions).unwrap();
    assert!(taylor.passed(), "{taylor}");

    let point = problem.evaluate(&bed, None).unwrap();
    let mixed = point.mixed(&Block::identity(3, 3)).unwrap();
    let [far, near] = [0.02, 0.01].map(|h| {
        let change = Vector::from_vec(vec![h, -2.0 * h, h]);
        let moved = problem.evaluate_at(&bed, &(point.auxiliary() + &change), None).unwrap();
        (moved.gradient().unwrap() - point.gradient().unwrap() - &mixed * change).norm()
    });
    assert!(((far / near).log2() - 2.0).abs() < 0.1, "{far} and {near}");
    assert!(
        (point.mixed_transposed(&directions).unwrap() - mixed.tr_mul(&directions)).norm()
            < 1e-9 * mixed.norm() * directions.norm()
    );
}

/// The PDE solves of a continuation in the strength of a source.
fn continuation_solves(cells: usize) -> f64 {
    let mesh = square(cells);
    let mut pde = PdeBuilder::new(&square(cells));
    let space = space(&mesh, 1);
    let u = pde.state(&space);
    let m = pde.parameter(&space);
    let strength = pde.auxiliary(&Space::number(&mesh));
    pde.integrate(Domain::Cells, Diffusion::new(u, m));
    pde.integrate(Domain::Cells, Source::new(u, strength));
    pde.dirichlet(u, Domain::Exterior, |site| site.position[1]);
    let sensors: Vec<_> =
        (0..16).map(|k| [0.2 * f64::from(1 + k % 4), 0.2 * f64::from(1 + k / 4), 0.0]).collect();
    let pde = pde.build().unwrap();
    let target = Vector::from_element(1, 6.0);
    let observation = Observation::at(&pde, &Points::at(&mesh, &sensors).unwrap(), u).unwrap();
    let forward =
        Steady::new(pde, observation).unwrap().with_auxiliary(Vector::from_element(1, 4.0)).unwrap();
    let data =
        forward.solve(&space.interpolate(|[x, y, _]| (3.0 * x).sin() * y), None).unwrap().readings().clone();
    let prior = Elliptic::matern(1.0, 0.5).build(&space).unwrap();
    let problem = Problem::new(forward, data, Noise::uniform(0.01, 16).unwrap(), prior).unwrap();
    let start = NewtonCg::default().minimize(&problem, &Vector::zeros(space.size())).unwrap().point;

    let before = problem.forward().counts().solves();
    let found = Continuation::default().follow(&problem, &start, &target).unwrap().point;
    let solves = problem.forward().counts().solves() - before;
    let expected = NewtonCg::default().minimize(&problem.held_at(target), start.parameter()).unwrap().point;
    assert!((found.parameter() - expected.parameter()).norm() < 1e-5 * expected.parameter().norm());
    solves as f64
}

#[test]
fn continuation_matches_optimization_in_solves_that_do_not_grow_with_the_mesh() {
    let [coarse, fine] = [20, 80].map(continuation_solves);
    assert!(fine < 1.2 * coarse, "{coarse} and {fine}");
}
