//! A problem along a few directions, against the adjoints of the whole.

use invero_adjoint::{Reading, Restricted, Timeline, Transient};
use invero_optim::{Hessian, Linearization, Objective};
use invero_solvers::{Block, Scheme, Vector, random};

use crate::rod::{NODES, Radiometer, Rod};
use crate::{noise, problem};

#[test]
fn tangent_solves_give_the_gradient_and_the_hessians_that_adjoints_give() {
    let timeline = Timeline::new(Scheme::dirk2(), 0.1, 1.0).unwrap();
    let readings = Reading::all([0.25, 0.6, 1.0], 2);
    let forward =
        Transient::new(Rod { cubic: 4.0, experiments: 1 }, Radiometer, timeline, &readings).unwrap();
    let problem = problem(forward.with_auxiliary(Vector::from_element(1, 5.0)).unwrap());

    let origin = noise(NODES + 1, 2) * 0.3;
    let directions = random::normal(NODES + 1, 0..3, 3);
    let coefficients = noise(3, 4) * 0.1;
    let whole = problem.evaluate(&(&origin + &directions * &coefficients), None).unwrap();
    let restricted = Restricted::new(&problem, origin, directions.clone()).unwrap();
    let point = restricted.evaluate(&coefficients, None).unwrap();

    assert!((point.cost() / whole.cost() - 1.0).abs() < 1e-12);
    let gradient = directions.tr_mul(&whole.gradient().unwrap());
    assert!((point.gradient().unwrap() - &gradient).norm() < 1e-9 * gradient.norm());
    for kind in [Hessian::GaussNewton, Hessian::Full] {
        let expected = directions.tr_mul(&whole.hessian(kind, &directions).unwrap());
        let found = point.hessian(kind, &Block::identity(3, 3)).unwrap();
        assert!((found - &expected).norm() < 1e-9 * expected.norm());
    }
}
