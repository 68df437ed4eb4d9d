//! Parts that do not belong together are refused.

use invero_adjoint::{Noise, Problem, Steady};
use invero_bayes::{DenseGaussian, Elliptic, Joint, Laplace, Prior, Spectrum, Variance, VarianceMethod};
use invero_fem::{Domain, Observation, PdeBuilder, Points, Space};
use invero_mesh::Shape;
use invero_optim::{Objective, Regularization};
use invero_solvers::Vector;

use crate::{Model, Study, diagonal, space};

#[test]
fn another_prior_and_its_variance_are_refused_but_an_equal_one_is_not() {
    let space = space(Shape::Triangle, 4, 1);
    let study = Study::new(&space, true, &diagonal(3), 0.01);
    let point = study.problem.evaluate(study.prior.mean(), None).unwrap();
    for (variance, is_own) in [(0.5, true), (0.05, false)] {
        let prior = Elliptic::matern(variance, 0.5).build(&space).unwrap();
        assert_eq!(Laplace::new(&point, prior.clone(), &Spectrum::new(3)).is_ok(), is_own);
        let variance = Variance::of_prior(&*prior, VarianceMethod::Exact).unwrap();
        assert_eq!(study.laplace(3).variance(&variance).is_ok(), is_own);
    }
}

#[test]
fn a_joint_prior_in_the_wrong_order_is_refused() {
    let space = space(Shape::Interval, 4, 1);
    let field: std::sync::Arc<dyn Prior> = Elliptic::matern(0.5, 0.5).build(&space).unwrap();
    let number: std::sync::Arc<dyn Prior> = DenseGaussian::independent(&[(0.0, 1.0)]).unwrap();
    for (parts, is_in_order) in [([&field, &number], true), ([&number, &field], false)] {
        let mut pde = PdeBuilder::new(space.mesh());
        let u = pde.state(&space);
        let m = pde.parameter(&space);
        pde.parameter(&Space::number(space.mesh()));
        pde.integrate(Domain::Cells, Model(u, m, false));
        let pde = pde.build().unwrap();
        let observation = Observation::at(&pde, &Points::at(space.mesh(), &diagonal(2)).unwrap(), u).unwrap();
        let prior = Joint::new(parts.map(Clone::clone).to_vec());
        let problem = Problem::new(
            Steady::new(pde, observation).unwrap(),
            Vector::zeros(2),
            Noise::uniform(1.0, 2).unwrap(),
            prior,
        );
        assert_eq!(problem.is_ok(), is_in_order);
    }
}

#[test]
fn a_field_of_another_builder_is_refused() {
    let space = space(Shape::Interval, 4, 1);
    let mut other = PdeBuilder::new(space.mesh());
    let strangers = [
        other.parameter(&space),
        other.known(&space, &[0.0; 5]),
        other.parameter(&space),
        other.state(&space),
    ];
    for stranger in strangers {
        let build = |in_form: bool| {
            let mut pde = PdeBuilder::new(space.mesh());
            let u = pde.state(&space);
            let m = pde.parameter(&space);
            pde.integrate(Domain::Cells, Model(u, if in_form { stranger } else { m }, false));
            pde.dirichlet(if in_form { u } else { stranger }, Domain::Exterior, |_| 0.0);
            pde.build().err().unwrap().to_string()
        };
        assert!(build(true).contains("another PdeBuilder") && build(false).contains("another PdeBuilder"));
    }
}
