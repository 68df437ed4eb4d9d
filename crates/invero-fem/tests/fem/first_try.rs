//! What a newcomer writes compiles, and means what it says.

use invero_fem::{
    Domain, Field, Mat3, Observation, PdeBuilder, Points, Scalar, Space, Vec3, VectorField, cubic_splines,
    expression, weak_form,
};
use invero_mesh::{Mesh, Position, Shape};
use invero_solvers::nalgebra::{Matrix3, Vector3};
use invero_solvers::{At, Function, Operator, Residual, Variable, Vector, check_function, random};

use crate::{solve, warped};

#[test]
fn tensor_algebra_matches_dense_algebra() {
    let rows = [[2.0, 0.3, -1.0], [0.5, 1.5, 0.2], [0.1, -0.7, 3.0]];
    let matrix = Mat3::<f64>::from(rows);
    let dense = Matrix3::from_fn(|i, j| rows[i][j]);
    let as_dense = |matrix: Mat3<f64>| Matrix3::from_fn(|i, j| matrix[i][j]);
    assert!((matrix.determinant() - dense.determinant()).abs() < 1e-14);
    assert!((as_dense(matrix.inverse()) - dense.try_inverse().unwrap()).amax() < 1e-15);
    assert!((as_dense(matrix * matrix.transpose()) - dense * dense.transpose()).amax() < 1e-14);
    let mut vector = matrix * Vec3([1.0, 2.0, 3.0]);
    vector *= 2.0;
    vector -= matrix[0].cross(matrix[1]);
    let expected = dense * Vector3::new(2.0, 4.0, 6.0) - dense.row(0).cross(&dense.row(1)).transpose();
    assert!((Vector3::from(vector.0) - expected).amax() < 1e-14);
}

/// Plain arithmetic inside generic code is inferred as it is outside.
fn mixed<S: Scalar>(u: S, weights: &[f64]) -> S {
    let total: f64 = weights.iter().map(|weight| 2.0 * weight * weight).sum();
    let scale = (total * 0.5).sqrt() + weights[0] * weights.len() as f64;
    scale * u - 1.0 / u
}

#[test]
fn a_hyperelastic_form_with_a_vector_parameter_and_an_unknown_exponent_has_exact_derivatives() {
    assert_eq!(mixed(2.0, &[3.0, 4.0]), 21.5);
    let mesh = warped(Shape::Triangle, 2);
    let space = Space::new(&mesh, 1).unwrap();
    let mut pde = PdeBuilder::new(&mesh);
    let u = pde.vector_state(&space);
    let force = pde.vector_parameter(&space);
    let n = pde.parameter(&Space::number(&mesh));
    let neo_hooke = weak_form!(|at, terms, u: VectorField, force: VectorField, n: Field| {
        let deformation = Mat3::identity() + at.vector_grad(u) * 0.01;
        let volume = deformation.determinant();
        let mut stress = deformation * (deformation.transpose() * deformation);
        stress += (volume.powf(at.value(n)) - 1.0) * deformation.inverse().transpose();
        stress /= 2.0;
        terms.vector_flux(u, stress);
        terms.vector_source(u, 2.0 * at.vector(force) / volume);
    });
    pde.integrate(Domain::Cells, neo_hooke);
    let pde = pde.build().unwrap();
    assert_eq!(pde.parameter_parts(), [9, 9, 1]);
    let state = random::normal(18, 0..1, 1);
    let parameter = random::normal(19, 0..1, 2);
    let mistakes = check_function(&pde, &At::new(state.as_slice(), parameter.as_slice())).unwrap();
    assert!(mistakes.is_empty(), "{mistakes:?}");
}

#[test]
fn a_vector_field_is_prescribed_and_observed_whole() {
    let mesh = warped(Shape::Quadrilateral, 3);
    let build = |is_short: bool| {
        let mut pde = PdeBuilder::new(&mesh);
        let u = pde.vector_state(&Space::new(&mesh, 1).unwrap());
        pde.integrate(
            Domain::Cells,
            weak_form!(|at, terms, u: VectorField| terms.vector_flux(u, at.vector_grad(u))),
        );
        pde.initial(u, |_| 0.5);
        pde.dirichlet(u, Domain::Exterior, |site| [site.position[1], 2.0 - site.position[0]]);
        if is_short {
            pde.dirichlet(u, Domain::Exterior, |_| [1.0]);
        }
        pde.build().map(|pde| (pde, u))
    };
    assert!(
        build(true)
            .err()
            .unwrap()
            .to_string()
            .contains("has 2 components, but its boundary or initial value has 1")
    );

    let (pde, u) = build(false).unwrap();
    let points = Points::grid(&mesh, &[2, 1]).unwrap();
    let readings =
        Observation::at(&pde, &points, u).unwrap().value(&At::new(solve(&pde, &[]).as_slice(), &[])).unwrap();
    assert!((readings - Vector::from_vec(vec![0.5, 1.75, 0.5, 1.25])).amax() < 1e-13);
}

#[test]
fn closures_are_expressions() {
    let mesh = Mesh::unit_box(Shape::Triangle, &[3, 3]).unwrap();
    let space = Space::new(&mesh, 1).unwrap();
    let mut pde = PdeBuilder::new(&mesh);
    let u = pde.state(&space);
    let slope = 3.0;
    pde.integrate(Domain::Cells, weak_form!(|at, terms, u: Field| terms.flux(u, at.grad(u))));
    pde.dirichlet_expression(u, Domain::Exterior, move |[x, y, _]: Position| slope * x + 4.0 * y);
    let pde = pde.build().unwrap();
    assert!(pde.structure().is_affine_in(Variable::ALL));

    let state = solve(&pde, &[]);
    let at = At::new(state.as_slice(), &[]);
    let points = Points::quadrature(&mesh, &Domain::Cells, 3).unwrap();
    let known = Observation::integral(&pde, &points, |[x, y, _]: Position| x * x * y).unwrap();
    assert!((known.value(&at).unwrap()[0] - 1.0 / 6.0).abs() < 1e-14);
    let steepness =
        Observation::integral(&pde, &points, expression!(|at, u: Field| at.grad(u).norm())).unwrap();
    assert!((steepness.value(&at).unwrap()[0] - 5.0).abs() < 1e-13);
}

#[test]
fn cubic_splines_reproduce_a_parabola() {
    let places = [0.0, 0.13, 0.5, 0.99, 1.0];
    // The coefficients of x² are t² − h²/3, at the centres t of the splines.
    let coefficients = Vector::from_fn(7, |k, _| (0.25 * (k as f64 - 1.0)).powi(2) - 0.0625 / 3.0);
    let values = cubic_splines(5, &places).unwrap().apply_to(&coefficients).unwrap();
    assert!(values.iter().zip(places).all(|(value, x)| (value - x * x).abs() < 1e-14));
    assert!(cubic_splines(1, &places).is_err() && cubic_splines(5, &[1.1]).is_err());
}
