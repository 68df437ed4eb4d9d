use invero_adjoint::Steady;
use invero_bayes::{Moments, Predictor, Prior};
use invero_fem::{Expression, Field, Observation, Point, Points, Scalar};
use invero_mesh::Shape;
use invero_solvers::Block;

use crate::{Study, covariance, diagonal, space};

/// `m`, `−m²`, `exp(m)`, or `√m`.
struct Of(Field, usize);

impl Expression for Of {
    fn evaluate<S: Scalar>(&self, at: &Point<S>) -> S {
        let m = at.value(self.0);
        match self.1 {
            0 => m,
            1 => -m * m,
            2 => m.exp(),
            _ => m.sqrt(),
        }
    }
}

#[test]
fn predictions_match_the_moments_of_functions_of_a_normal() {
    let study = Study::new(&space(Shape::Interval, 20, 1), false, &diagonal(3), 0.2);
    let posterior = study.laplace(3);
    let point = Points::at(study.pde.mesh(), &[[0.5, 0.0, 0.0]]).unwrap();
    let observations =
        (0..3).map(|kind| Observation::at(&study.pde, &point, Of(study.fields[1], kind)).unwrap());
    let quantities = Steady::new(study.pde.clone(), observations.reduce(Observation::and).unwrap()).unwrap();
    let mean = posterior.mean()[10];
    let variance = covariance(&posterior)[(10, 10)];
    let mut predictor = Predictor::default();
    predictor.rank = 4;
    predictor.samples = 2000;
    let [plain, square, exponential] =
        predictor.predict(&quantities, &posterior).unwrap().try_into().unwrap();

    let close = |found: f64, expected: f64| (found / expected - 1.0).abs() < 1e-8;
    assert!(close(plain.linear.mean, mean) && close(plain.linear.variance, variance));
    let exact = [-mean * mean - variance, 4.0 * mean * mean * variance + 2.0 * variance * variance];
    for moments in [square.quadratic, square.monte_carlo.unwrap().moments] {
        assert!(close(moments.mean, exact[0]) && close(moments.variance, exact[1]), "{moments:?}");
    }
    let sampled = exponential.monte_carlo.unwrap();
    let lognormal = (mean + variance / 2.0).exp();
    assert!(
        (sampled.moments.mean - lognormal).abs() < 4.0 * sampled.mean_error && sampled.gain > 30.0,
        "{sampled:?}"
    );
    assert!(
        (sampled.moments.variance - lognormal * lognormal * variance.exp_m1()).abs()
            < 4.0 * sampled.variance_error
    );
    assert!(
        (exponential.quadratic.mean - lognormal).abs() < 0.2 * (exponential.linear.mean - lognormal).abs()
    );

    let root =
        Steady::new(study.pde.clone(), Observation::at(&study.pde, &point, Of(study.fields[1], 3)).unwrap())
            .unwrap();
    let own = predictor.predict(&root, &posterior).unwrap().remove(0);
    assert!(
        own.monte_carlo
            .is_some_and(|sampled| sampled.failures > 0 && sampled.failures + own.samples.len() == 2000)
    );
}

#[test]
fn the_trace_beyond_the_rank_is_estimated() {
    let study = Study::new(&space(Shape::Triangle, 16, 1), false, &diagonal(3), 0.2);
    let points = Points::quadrature(study.pde.mesh(), &invero_fem::Domain::Cells, 2).unwrap();
    let energy = Steady::new(
        study.pde.clone(),
        Observation::integral(&study.pde, &points, Of(study.fields[1], 1)).unwrap(),
    )
    .unwrap();
    let mut predictor = Predictor::default();
    predictor.rank = 15;
    predictor.samples = 0;
    let own = predictor.predict(&energy, &*study.prior).unwrap().remove(0);
    assert!(
        ((own.linear.mean - own.quadratic.mean) / study.prior.trace().unwrap() - 1.0).abs() < 0.03
            && own.monte_carlo.is_none()
    );
}

#[test]
fn a_posterior_serves_as_a_prior() {
    let posterior = Study::new(&space(Shape::Interval, 9, 1), false, &diagonal(3), 0.2).laplace(3);
    let next: &dyn Prior = &posterior;
    let covariance = covariance(&posterior);
    assert!((next.precision(&covariance).unwrap() - Block::identity(10, 10)).amax() < 1e-9);
    assert!((next.variance().unwrap() - covariance.diagonal()).amax() < 1e-12);
    assert!((next.trace().unwrap() - next.mass(&covariance).unwrap().trace()).abs() < 1e-12);
}

#[test]
fn many_quantities_are_linearized_either_way() {
    for count in [3, 30] {
        let study = Study::new(&space(Shape::Interval, 9, 1), false, &diagonal(count), 0.2);
        let quantities = study.problem.forward();
        let mut predictor = Predictor::default();
        predictor.rank = 1;
        predictor.samples = 0;
        let each = predictor.predict(quantities, &*study.prior).unwrap();
        let together = Moments::linearized(quantities, &*study.prior, None).unwrap();
        assert!(each.iter().zip(together).all(|(own, other)| own.linear.mean == other.mean
            && (own.linear.variance / other.variance - 1.0).abs() < 1e-10));
    }
}
