use invero_adjoint::{Noise, Problem, Steady};
use invero_bayes::{BayesianProblem, Elliptic, Laplace, Prior, Spectrum, Variance, VarianceMethod};
use invero_fem::{Domain, Observation, PdeBuilder, Points};
use invero_mesh::Shape;
use invero_optim::{Hessian, Linearization, NewtonCg, Regularization};
use invero_solvers::{Block, Operator, Vector};

use crate::{Model, Study, check_samples, relative, space};

#[test]
fn the_posterior_matches_the_dense_inverse_hessian() {
    for (is_linear, hessian, domain) in [
        (true, Hessian::Full, Domain::Cells),
        (false, Hessian::Full, Domain::boundary("top")),
        (false, Hessian::GaussNewton, Domain::Exterior),
    ] {
        let states = space(Shape::Triangle, 5, 2);
        let parameters = space(Shape::Triangle, 5, 1);
        let mut pde = PdeBuilder::new(states.mesh());
        let u = pde.state(&states);
        let m = pde.parameter(&parameters);
        pde.integrate(Domain::Cells, Model(u, m, is_linear));
        pde.dirichlet(u, Domain::boundary("left"), |_| 0.0);
        let pde = pde.build().unwrap();
        let points = Points::quadrature(states.mesh(), &domain, 2).unwrap();
        let observation = Observation::at(&pde, &points, u).unwrap();
        let data = Vector::from_vec(
            points.positions().iter().map(|x| x[0] * (1.5 - 0.5 * x[0]) * (2.0 + x[1])).collect(),
        );
        let noise = Noise::independent(Vector::from_vec(
            points.weights().iter().map(|weight| 0.05 / weight.sqrt()).collect(),
        ))
        .unwrap();
        let prior = Elliptic::matern(0.5, 0.5)
            .mean(parameters.interpolate(|x| 0.1 * x[0]))
            .build(&parameters)
            .unwrap();
        let problem =
            Problem::new(Steady::new(pde, observation).unwrap(), data, noise, prior.clone()).unwrap();
        let point = NewtonCg::default().minimize(&problem, prior.mean()).unwrap().point;
        let mut spectrum = Spectrum::new(100);
        spectrum.hessian = hessian;
        let posterior = Laplace::new(&point, prior.clone(), &spectrum).unwrap();

        let identity = Block::identity(36, 36);
        let factor = point.hessian(hessian, &identity).unwrap().cholesky().unwrap();
        let covariance = factor.inverse();
        let variance =
            posterior.variance(&Variance::of_prior(&*prior, VarianceMethod::Exact).unwrap()).unwrap();
        assert!(relative(posterior.apply(&identity).unwrap().as_slice(), covariance.as_slice()) < 1e-8);
        assert!(relative(variance.pointwise.as_slice(), covariance.diagonal().as_slice()) < 1e-8);
        assert!(relative(&[variance.trace], &[prior.mass(&covariance).unwrap().trace()]) < 1e-8);
        assert!((posterior.log_determinant().unwrap() + factor.ln_determinant()).abs() < 1e-7);
        let [before, after] = posterior.sampled_variances(50, 1).unwrap();
        // With every eigenvector of a full-rank Hessian there is nothing left to sample.
        let tolerance = if posterior.eigenpairs().values().len() == 36 { 1e-7 } else { 0.2 };
        assert!(relative(before.pointwise.as_slice(), prior.variance().unwrap().as_slice()) < tolerance);
        assert!(relative(&[after.trace], &[variance.trace]) < tolerance && !after.is_exact);
        let trace = prior.precision(&covariance).unwrap().trace();
        let divergence = point.regularization()
            + 0.5 * (trace - 36.0 + prior.log_determinant().unwrap() + factor.ln_determinant());
        assert!((posterior.divergence_from_prior().unwrap() - divergence).abs() < 1e-7);
        check_samples(
            &posterior
                .samples(0..20_000, 3)
                .unwrap()
                .map_with_location(|i, _, value| value - point.parameter()[i]),
            &covariance,
        );
    }
}

#[test]
fn one_call_gives_the_map_point_and_the_dense_variance_of_a_linear_problem() {
    let sensors: Vec<_> = (1..30).map(|k| [f64::from(k) / 30.0, f64::from(k * 7 % 30) / 30.0, 0.0]).collect();
    let study = Study::new(&space(Shape::Triangle, 8, 1), true, &sensors, 0.01);
    let points = invero_fem::Points::at(study.pde.mesh(), &sensors).unwrap();
    let observation = invero_fem::Observation::at(&study.pde, &points, study.fields[0]).unwrap();
    let forward = invero_adjoint::Steady::new(study.pde.clone(), observation).unwrap();
    let noise = study.problem.noise().clone();
    let problem =
        BayesianProblem::new(forward, study.problem.data().clone(), noise, study.prior.clone()).unwrap();

    let posterior = problem.solve().unwrap();
    let point = &posterior.minimum.point;
    let covariance = point.hessian(Hessian::Full, &Block::identity(81, 81)).unwrap().try_inverse().unwrap();
    assert!((&covariance * point.gradient().unwrap()).amax() < 1e-6);
    let ratios = posterior.variance.pointwise.component_div(&covariance.diagonal());
    assert!(ratios.min() > 1.0 - 1e-9 && ratios.max() < 1.01 && !posterior.is_truncated);
    assert!(problem.solve_with(&NewtonCg::default(), &Spectrum::new(2)).unwrap().is_truncated);
}
