use invero_adjoint::{Forward, Steady};
use invero_bayes::{Criterion, Placement, Prior, Spectrum};
use invero_fem::{Domain, Observation, Points};
use invero_mesh::Shape;
use invero_optim::{Linearization, Objective};
use invero_solvers::{Variable, random};

use crate::{Study, covariance, diagonal, space};

#[test]
fn placement_matches_dense_algebra_and_exhaustive_search() {
    // Twelve candidates with two readings each, for a nonlinear model that already has some data.
    let states = space(Shape::Triangle, 6, 1);
    let places = random::uniform(2, 0..24, 5);
    let positions: Vec<_> = places.column_iter().map(|x| [x[0], x[1], 0.0]).collect();
    let study = Study::new(&states, false, &positions, 0.05);
    let known = Study::new(&states, false, &diagonal(2), 0.3).laplace(2);
    let sensors: Vec<usize> = (0..24).map(|k| k % 12).collect();
    let points: Vec<_> = known
        .samples(0..2, 1)
        .unwrap()
        .column_iter()
        .map(|m| study.problem.evaluate(&m.into_owned(), None).unwrap())
        .collect();
    let top = Points::quadrature(states.mesh(), &Domain::boundary("top"), 2).unwrap();
    let goal =
        Steady::new(study.pde.clone(), Observation::integral(&study.pde, &top, study.fields[0]).unwrap())
            .unwrap();

    for criterion in [Criterion::A, Criterion::D, Criterion::Goal(&goal)] {
        let placement = Placement::new(&points, &sensors, &known, criterion, &Spectrum::new(24)).unwrap();
        let solves = study.problem.forward().counts().solves() + goal.counts().solves();
        let triples = (0..12).flat_map(|a| (0..a).flat_map(move |b| (0..b).map(move |c| [a, b, c])));
        let least = triples.map(|triple| placement.value(&triple).unwrap()).fold(f64::INFINITY, f64::min);
        let greedy = placement.greedy(3).unwrap();
        let relaxed = placement.relaxed(3).unwrap();
        assert!(
            [greedy.value(), relaxed.design.value()].iter().all(|value| (value / least - 1.0).abs() < 1e-9),
            "{greedy:?} {relaxed:?} {least}"
        );
        assert!(
            relaxed.bound <= least
                && (relaxed.weights.sum() - 3.0).abs() < 1e-9
                && greedy.values.is_sorted_by(|a, b| a > b)
        );
        assert!(least - relaxed.bound < 0.5 * (greedy.values[0] - least) && placement.truncation() == 0.0);
        assert_eq!(study.problem.forward().counts().solves() + goal.counts().solves(), solves);

        let dense = points.iter().map(|point| {
            let readings: Vec<usize> = (0..24).filter(|&k| greedy.sensors.contains(&sensors[k])).collect();
            let root = point.gauss_newton_root(0.0).unwrap().select_columns(&readings);
            let before = covariance(&known);
            let after =
                (before.clone().try_inverse().unwrap() + &root * root.transpose()).try_inverse().unwrap();
            let gradient = goal
                .solve(point.parameter(), None)
                .unwrap()
                .transposed_jacobian(Variable::Parameter, 0.0)
                .unwrap();
            match criterion {
                Criterion::A => known.mass(&after).unwrap().trace(),
                Criterion::D => 0.5 * (after * before.try_inverse().unwrap()).determinant().ln(),
                _ => gradient.dot(&(after * &gradient)),
            }
        });
        assert!((dense.sum::<f64>() / 2.0 / greedy.value() - 1.0).abs() < 1e-6);
        assert!(
            placement.greedy(13).is_err() && placement.relaxed(0).is_err() && placement.value(&[12]).is_err()
        );
        assert_eq!(placement.relaxed(12).unwrap().design.sensors.len(), 12);
    }
    assert!(
        Placement::new(&points, &sensors, &known, Criterion::D, &Spectrum::new(2)).unwrap().truncation()
            > 1.0
    );
}
