//! Priors on cellwise constant fields, against the Matérn covariance.

use invero_bayes::{Elliptic, Prior};
use invero_fem::Space;
use invero_mesh::{Mesh, Position, Shape};
use invero_optim::Regularization;
use invero_solvers::{Block, Vector};

fn cells(shape: Shape, counts: &[usize], warp: f64) -> Space {
    let dimension = shape.dimension();
    let warp = |x: Position| {
        let bump: f64 = x[..dimension].iter().map(|x| 4.0 * x * (1.0 - x)).product();
        [0, 1, 2].map(|k| if k < dimension { x[k] + warp * (1 + k) as f64 * bump } else { 0.0 })
    };
    Space::new(&Mesh::unit_box(shape, counts).unwrap().mapped(warp).unwrap(), 0).unwrap()
}

fn energy(prior: &dyn Prior, values: &Vector) -> f64 {
    values.dot(&prior.precision(&Block::from_column_slice(values.len(), 1, values.as_slice())).unwrap())
}

#[test]
fn the_energy_of_a_smooth_field_converges_at_second_order_on_every_shape_and_under_an_anisotropy() {
    // For u = sin(2x + y), ∇u·Θ∇u = 11 cos²(2x + y), and the mean of cos(4x + 2y) over the unit box is `wave`.
    let wave = 3_f64.cos() * 2_f64.sin() / 2.0 * 1_f64.sin();
    let exact = 11.0 * (1.0 + wave) / 2.0 + (1.0 - wave) / 2.0;
    for (shape, coarse) in
        [(Shape::Triangle, 16), (Shape::Quadrilateral, 16), (Shape::Tetrahedron, 6), (Shape::Hexahedron, 6)]
    {
        let error = |count: usize| {
            let space = cells(shape, &vec![count; shape.dimension()], 0.03);
            let prior =
                Elliptic::laplacian(1.0, 1.0).anisotropy([[2.0, 0.5], [0.5, 1.0]]).build(&space).unwrap();
            (energy(&*prior, &space.interpolate(|[x, y, _]| (2.0 * x + y).sin())) / exact - 1.0).abs()
        };
        let errors = [error(coarse), error(2 * coarse)];
        assert!(errors[1] < 0.03 && errors[1] < 0.3 * errors[0], "{shape:?}: {errors:?}");
    }
}

#[test]
fn a_matern_prior_has_its_variance_on_cells_in_any_units() {
    for (shape, counts, tolerance) in [
        (Shape::Interval, &[100][..], 0.01),
        (Shape::Quadrilateral, &[50, 50], 0.05),
        (Shape::Quadrilateral, &[40, 200], 0.05),
        (Shape::Triangle, &[50, 50], 0.05),
        (Shape::Triangle, &[40, 120], 0.05),
    ] {
        for unit in [1e-3, 1e4] {
            let mesh = cells(shape, counts, 0.02).mesh().mapped(|x| x.map(|x| unit * (x + 100.0))).unwrap();
            let space = Space::new(&mesh, 0).unwrap();
            let variance = Elliptic::matern(3.0, 0.25 * unit).build(&space).unwrap().variance().unwrap();
            let centre = [0, 1, 2].map(|k| unit * if k < shape.dimension() { 100.5 } else { 100.0 });
            let found = space.value_at(variance.as_slice(), centre).unwrap();
            assert!((found / 3.0 - 1.0).abs() < tolerance, "{shape:?} {counts:?}: {found}");
            assert!(
                variance.min() > 2.0 && variance.max() < 4.0,
                "{shape:?}: {} {}",
                variance.min(),
                variance.max()
            );
        }
    }
}

#[test]
fn inside_a_grid_the_scheme_is_the_two_point_one() {
    let space = cells(Shape::Quadrilateral, &[7, 7], 0.0);
    let precision =
        Elliptic::laplacian(2.0, 49.0).build(&space).unwrap().precision(&Block::identity(49, 49)).unwrap();
    let expected = Vector::from_fn(49, |cell, _| match cell {
        24 => 9.0,
        17 | 23 | 25 | 31 => -2.0,
        _ => 0.0,
    });
    assert!((precision.column(24) - expected).amax() < 1e-12);
    assert_eq!(precision.column(24).iter().filter(|&&entry| entry != 0.0).count(), 5);
}

#[test]
fn multigrid_gives_the_covariance_that_the_factor_does() {
    let space = cells(Shape::Tetrahedron, &[6, 6, 6], 0.02);
    let load = Block::from_fn(space.size(), 1, |cell, _| f64::from(cell == 600));
    let [factored, iterated] = [true, false].map(|is_factored| {
        Elliptic::matern(1.0, 0.5).factored(is_factored).build(&space).unwrap().covariance(&load).unwrap()
    });
    assert!((iterated - &factored).amax() < 1e-7 * factored.amax());
    assert!(
        Elliptic::matern(1.0, 0.5)
            .build(&Space::number(space.mesh()))
            .err()
            .unwrap()
            .to_string()
            .contains("DenseGaussian")
    );
}
