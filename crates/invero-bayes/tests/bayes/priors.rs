use std::sync::Arc;

use invero_bayes::{DenseGaussian, Elliptic, Joint, Prior, Variance, VarianceMethod};
use invero_fem::Space;
use invero_mesh::{Mesh, Shape};
use invero_optim::Regularization;
use invero_solvers::{Block, Vector, dense};

use crate::{check_samples, relative, space};

fn priors() -> Vec<Arc<dyn Prior>> {
    let varied = |prior: Elliptic| {
        prior.varying(|x| 0.1 + x[0], |x| 1.0 + 5.0 * x[1]).varying_anisotropy(|x| [[2.0, x[0]], [x[0], 1.0]])
    };
    let curved =
        Mesh::unit_box(Shape::Hexahedron, &[3, 3, 1]).unwrap().mapped(|[x, y, z]| [x, y, z + x * x]).unwrap();
    let numbers = DenseGaussian::new(
        Vector::from_vec(vec![1.0, 2.0]),
        Block::from_row_slice(2, 2, &[2.0, -1.0, -1.0, 3.0]),
    )
    .unwrap();
    let line = Elliptic::matern(2.0, 0.4).build(&space(Shape::Interval, 4, 3)).unwrap();
    vec![
        Elliptic::bilaplacian(0.1, 0.5)
            .anisotropy([[1.25, 0.75], [0.75, 1.25]])
            .build(&space(Shape::Triangle, 4, 1))
            .unwrap(),
        varied(Elliptic::bilaplacian(1.0, 1.0)).build(&space(Shape::Quadrilateral, 2, 2)).unwrap(),
        varied(Elliptic::laplacian(1.0, 1.0).robin(true)).build(&space(Shape::Triangle, 2, 2)).unwrap(),
        Elliptic::laplacian(0.3, 2.0).build(&space(Shape::Tetrahedron, 2, 1)).unwrap(),
        Elliptic::laplacian(0.3, 2.0).build(&Space::on_boundary(&curved, "top", 1).unwrap()).unwrap(),
        varied(Elliptic::bilaplacian(1.0, 1.0)).build(&space(Shape::Triangle, 3, 0)).unwrap(),
        varied(Elliptic::laplacian(1.0, 1.0).robin(true)).build(&space(Shape::Quadrilateral, 4, 0)).unwrap(),
        Elliptic::matern(1.0, 0.5)
            .build(&Space::new(&curved.boundary_mesh("top").unwrap(), 0).unwrap())
            .unwrap(),
        Joint::new(vec![line.clone(), numbers, line]),
    ]
}

#[test]
fn every_prior_agrees_with_the_dense_inverse_of_its_precision() {
    for prior in priors() {
        let identity = Block::identity(prior.mean().len(), prior.mean().len());
        let factor = prior.precision(&identity).unwrap().cholesky().unwrap();
        let covariance = factor.inverse();
        assert!(relative(prior.covariance(&identity).unwrap().as_slice(), covariance.as_slice()) < 1e-10);
        assert!(relative(prior.variance().unwrap().as_slice(), covariance.diagonal().as_slice()) < 1e-10);
        assert!(relative(&[prior.trace().unwrap()], &[prior.mass(&covariance).unwrap().trace()]) < 1e-10);
        assert!((prior.log_determinant().unwrap() + factor.ln_determinant()).abs() < 1e-8);
        check_samples(&prior.deviations(0..20_000, 1).unwrap(), &covariance);
    }
}

#[test]
fn a_sample_depends_on_its_number_and_seed_alone() {
    for prior in priors() {
        let draw = |threads, columns| {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            pool.install(|| prior.samples(columns, 5).unwrap())
        };
        assert_eq!(draw(1, 0..40), draw(3, 0..40));
        assert!(relative(draw(2, 33..34).as_slice(), dense::column(&draw(2, 0..40), 33)) < 1e-12);
    }
}

#[test]
fn variance_and_correlation_length_mean_what_they_say() {
    // The Matérn correlation at the correlation length, for the smoothness of each dimension.
    for (shape, cells, degree, correlation) in [
        (Shape::Interval, 200, 1, 0.1397),
        (Shape::Triangle, 40, 2, 0.1397),
        (Shape::Hexahedron, 10, 2, 0.1353),
    ] {
        let space = space(shape, cells, degree);
        let tolerance = if shape == Shape::Hexahedron { 0.15 } else { 0.02 };
        let prior = Elliptic::matern(3.0, 0.2).build(&space).unwrap();
        let node = |x: f64| {
            space
                .nodes()
                .iter()
                .position(|node| (0..shape.dimension()).all(|k| (node[k] - [x, 0.5, 0.5][k]).abs() < 1e-9))
                .unwrap()
        };
        let column =
            prior.covariance(&Block::from_fn(space.size(), 1, |i, _| f64::from(i == node(0.4)))).unwrap();
        assert!((column[node(0.4)] / 3.0 - 1.0).abs() < 2.0 * tolerance, "{shape:?} {}", column[node(0.4)]);
        assert!(
            (column[node(0.6)] / 3.0 / correlation - 1.0).abs() < tolerance,
            "{shape:?} {}",
            column[node(0.6)]
        );
    }
}

#[test]
fn a_periodic_prior_has_no_boundary() {
    let variance = Elliptic::matern(1.0, 0.3)
        .build(&space(Shape::Interval, 50, 1).periodic([1.0, 0.0, 0.0]).unwrap())
        .unwrap()
        .variance()
        .unwrap();
    assert!(variance.max() - variance.min() < 1e-10);
}

#[test]
fn the_estimators_approach_the_exact_variance() {
    let prior = Elliptic::bilaplacian(0.1, 0.5).build(&space(Shape::Triangle, 24, 1)).unwrap();
    let exact = Variance::of_prior(&*prior, VarianceMethod::Exact).unwrap();
    for (method, tolerance) in [
        (VarianceMethod::Randomized { rank: 200, seed: 1 }, 0.01),
        (VarianceMethod::Stochastic { probes: 20_000, seed: 1 }, 0.2),
    ] {
        let estimate = Variance::of_prior(&*prior, method).unwrap();
        assert!(
            relative(estimate.pointwise.as_slice(), exact.pointwise.as_slice()) < tolerance,
            "{method:?}"
        );
        assert!(relative(&[estimate.trace], &[exact.trace]) < 0.03, "{method:?}");
    }
}

#[test]
fn bad_coefficients_are_named() {
    let cases = [
        (
            Elliptic::bilaplacian(1.0, 1.0).anisotropy([[1.0, 2.0], [2.0, 1.0]]),
            "anisotropy is not positive definite",
        ),
        (Elliptic::bilaplacian(1.0, 1.0).anisotropy([[1.0, 0.2], [0.0, 1.0]]), "anisotropy is not symmetric"),
        (Elliptic::bilaplacian(-1.0, 1.0), "gamma must be positive"),
        (Elliptic::laplacian(1.0, 1.0).varying(|_| 1.0, |x| x[0]), "delta must be positive"),
        (Elliptic::laplacian(1.0, 1e-30), "singular"),
        (Elliptic::matern(1.0, f64::NAN), "correlation length"),
        (Elliptic::matern(1.0, 1.0).mean(Vector::zeros(2)), "prior mean"),
    ];
    for (prior, words) in cases {
        let message = prior.build(&space(Shape::Triangle, 3, 1)).err().unwrap().to_string();
        assert!(message.contains(words), "{message}");
    }
}

#[test]
fn a_prior_with_no_factor_acts_and_samples_as_the_factored_one() {
    use invero_optim::Regularization;
    let space = space(Shape::Tetrahedron, 9, 1);
    for family in [Elliptic::bilaplacian(0.1, 1.0), Elliptic::laplacian(0.1, 1.0)] {
        let [direct, iterative] =
            [true, false].map(|factored| family.clone().factored(factored).build(&space).unwrap());
        let x = direct.deviations(0..3, 1).unwrap();
        let results = |prior: &dyn Prior| {
            [prior.deviations(0..3, 1), prior.precision(&x), prior.covariance(&x)].map(Result::unwrap)
        };
        for (found, expected) in results(&*iterative).iter().zip(results(&*direct)) {
            assert!(relative(found.as_slice(), expected.as_slice()) < 1e-9);
        }
        assert!(iterative.log_determinant().is_none() && iterative.mean() == direct.mean());
        assert_eq!(iterative.trace().unwrap(), direct.trace().unwrap());
    }
}

#[test]
fn independent_numbers_are_the_gaussian_with_a_diagonal_covariance() {
    let independent = DenseGaussian::independent(&[(1.0, 0.5), (-2.0, 3.0)]).unwrap();
    let covariance = Block::from_diagonal(&Vector::from_vec(vec![0.25, 9.0]));
    let full = DenseGaussian::new(independent.mean().clone(), covariance).unwrap();
    let x = Block::from_vec(2, 2, vec![1.0, 2.0, 3.0, 4.0]);
    assert!((independent.precision(&x).unwrap() - full.precision(&x).unwrap()).amax() < 1e-14);
    assert!((independent.covariance(&x).unwrap() - full.covariance(&x).unwrap()).amax() < 1e-14);
    assert!((independent.samples(0..3, 1).unwrap() - full.samples(0..3, 1).unwrap()).amax() < 1e-14);
    assert_eq!(independent.log_determinant(), full.log_determinant());

    // Their matrix would take eight terabytes.
    assert_eq!(DenseGaussian::independent(&vec![(0.0, 2.0); 1_000_000]).unwrap().trace().unwrap(), 4e6);
}
