//! Constants beside a field: their prior, their marginal, and bounds on them.

use std::sync::Arc;

use invero_adjoint::{Noise, Problem, Steady};
use invero_bayes::mcmc::{Proposal, Sampler};
use invero_bayes::{DenseGaussian, Elliptic, Marginal, Prior, Trend};
use invero_fem::{Domain, Field, Observation, PdeBuilder, Point, Points, Scalar, Space, Terms, WeakForm};
use invero_mesh::Shape;
use invero_optim::{Bounds, Hessian, Linearization, NewtonCg, Objective, Regularization};
use invero_solvers::{Block, Identity, Result, Vector};

use crate::{Model, check_samples, covariance, diagonal, relative, space};

const NODES: usize = 7;

/// A field whose mean is `a + b x`, for two correlated constants.
fn trend(space: &Space) -> (Arc<Trend>, Block) {
    let field = Elliptic::matern(0.5, 0.5).build(space).unwrap();
    let own = Block::from_row_slice(2, 2, &[1.0, 0.3, 0.3, 0.5]);
    let constants = DenseGaussian::new(Vector::from_vec(vec![0.2, -0.1]), own.clone()).unwrap();
    let shapes = Block::from_columns(&[space.interpolate(|_| 1.0), space.interpolate(|x| x[0])]);

    let mut independent = Block::zeros(NODES + 2, NODES + 2);
    independent.view_mut((0, 0), (NODES, NODES)).copy_from(&covariance(&*field));
    independent.view_mut((NODES, NODES), (2, 2)).copy_from(&own);
    let mut shear = Block::identity(NODES + 2, NODES + 2);
    shear.view_mut((0, NODES), (NODES, 2)).copy_from(&shapes);
    (Trend::new(field, constants, shapes).unwrap(), &shear * independent * shear.transpose())
}

#[test]
fn a_trend_is_the_dense_gaussian_that_it_stands_for() {
    let space = space(Shape::Interval, NODES - 1, 1);
    let (prior, expected) = trend(&space);
    let identity = Block::identity(NODES + 2, NODES + 2);
    assert!(
        relative(&prior.mean().as_slice()[..NODES], space.interpolate(|x| 0.2 - 0.1 * x[0]).as_slice())
            < 1e-14
    );
    assert!(relative(covariance(&*prior).as_slice(), expected.as_slice()) < 1e-10);
    assert!((prior.precision(&expected).unwrap() - identity).amax() < 1e-8);
    assert!(relative(prior.variance().unwrap().as_slice(), expected.diagonal().as_slice()) < 1e-10);
    assert!(relative(&[prior.trace().unwrap()], &[prior.mass(&expected).unwrap().trace()]) < 1e-10);
    assert!((prior.log_determinant().unwrap() - expected.determinant().ln()).abs() < 1e-8);
    check_samples(&prior.deviations(0..20_000, 3).unwrap(), &expected);
}

/// The source `a + b xᵖ`.
struct Recharge(Field, [Field; 2], i32);

impl WeakForm for Recharge {
    fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
        let [a, b] = self.1.map(|constant| at.value(constant));
        terms.source(self.0, a + b * at.position()[0].powi(self.2));
    }
}

fn problem(power: i32, penalty: Arc<dyn Regularization>) -> Problem {
    let space = space(Shape::Interval, NODES - 1, 1);
    let mut pde = PdeBuilder::new(space.mesh());
    let u = pde.state(&space);
    let m = pde.parameter(&space);
    let constants = [(); 2].map(|()| pde.parameter(&Space::number(space.mesh())));
    pde.integrate(Domain::Cells, Model(u, m, false));
    pde.integrate(Domain::Cells, Recharge(u, constants, power));
    pde.dirichlet(u, Domain::boundary("left"), |_| 0.0);
    let pde = pde.build().unwrap();
    let observation = Observation::at(&pde, &Points::at(space.mesh(), &diagonal(4)).unwrap(), u).unwrap();
    let data = Vector::from_vec(vec![0.9, 1.7, 2.0, 2.3]);
    Problem::new(Steady::new(pde, observation).unwrap(), data, Noise::uniform(0.05, 4).unwrap(), penalty)
        .unwrap()
}

#[test]
fn the_marginal_is_the_corner_of_the_inverse_hessian() {
    let prior = trend(&space(Shape::Interval, NODES - 1, 1)).0;
    let point = NewtonCg::default().minimize(&problem(1, prior.clone()), prior.mean()).unwrap().point;
    for kind in [Hessian::GaussNewton, Hessian::Full] {
        let hessian = point.hessian(kind, &Block::identity(NODES + 2, NODES + 2)).unwrap();
        let expected = hessian.try_inverse().unwrap().view((NODES, NODES), (2, 2)).into_owned();
        let marginal = Marginal::new(&point, 2, kind, &Identity(NODES + 2)).unwrap();
        assert!(relative(marginal.covariance.as_slice(), expected.as_slice()) < 1e-8);
        let correlation = expected[(0, 1)] / (expected[(0, 0)] * expected[(1, 1)]).sqrt();
        assert!((marginal.correlations()[(0, 1)] - correlation).abs() < 1e-8);
    }
}

/// `½ ‖m‖²` for the field, and nothing for the constants.
struct FieldOnly(Vector);

impl Regularization for FieldOnly {
    fn mean(&self) -> &Vector {
        &self.0
    }
    fn precision(&self, directions: &Block) -> Result<Block> {
        Ok(directions.map_with_location(|i, _, entry| if i < NODES { entry } else { 0.0 }))
    }
    fn covariance(&self, gradients: &Block) -> Result<Block> {
        Ok(gradients.clone())
    }
}

#[test]
fn constants_that_only_appear_as_a_sum_are_not_determined() {
    let zero = Vector::zeros(NODES + 2);
    for (power, is_determined) in [(0, false), (1, true)] {
        let point = problem(power, Arc::new(FieldOnly(zero.clone()))).evaluate(&zero, None).unwrap();
        let marginal = Marginal::new(&point, 2, Hessian::GaussNewton, &Identity(NODES + 2)).unwrap();
        assert_eq!(marginal.is_determined, [is_determined; 2]);
        assert_eq!(marginal.deviations()[0].is_finite(), is_determined);
    }
}

#[test]
fn chains_within_bounds_sample_the_truncated_normal() {
    let no_data = |_: &Vector| Ok(0.0);
    let bounds = Bounds::uniform(1, 0.0, f64::INFINITY).unwrap();
    for proposal in [Proposal::Pcn, Proposal::Independence, Proposal::RandomWalk] {
        let prior = DenseGaussian::independent(&[(0.0, 1.0)]).unwrap();
        let mut sampler = Sampler::around_prior(&no_data, prior, proposal).unwrap();
        sampler.bounds = Some(&bounds);
        let pooled = sampler.run(20_000).unwrap().pooled().unwrap();
        let mean = std::f64::consts::FRAC_2_PI.sqrt();
        assert!((pooled.mean[0] - mean).abs() < 0.02, "{proposal:?}: {}", pooled.mean[0]);
        assert!((pooled.deviation[0] - (1.0 - mean * mean).sqrt()).abs() < 0.02, "{proposal:?}");
    }
}
