use std::f64::consts::FRAC_PI_2;

use invero_fem::{Domain, PdeBuilder, Points, Space};
use invero_mesh::{Mesh, Position, Shape};

use crate::{Laplace, error, solve};

fn onto_circle(radius: f64) -> impl Fn(Position) -> Position {
    move |[x, y, z]| [x * radius / x.hypot(y), y * radius / x.hypot(y), z]
}

/// A quarter of the ring between the radii 1 and 2, with maps of `degree`.
fn ring(shape: Shape, cells: usize, degree: usize) -> Mesh {
    let polar = |[r, angle, z]: Position| {
        [(1.0 + r) * (FRAC_PI_2 * angle).cos(), (1.0 + r) * (FRAC_PI_2 * angle).sin(), z]
    };
    let mesh = Mesh::unit_box(shape, &vec![cells; shape.dimension()]).unwrap().mapped(polar).unwrap();
    let inner = mesh.with_curved_boundary("left", degree, onto_circle(1.0)).unwrap();
    inner.with_curved_boundary("right", degree, onto_circle(2.0)).unwrap()
}

/// The rate of the L² error of `ln r`, whose values on the two circles are prescribed as constants.
fn rate(shape: Shape, degree: usize, mesh_degree: usize) -> f64 {
    let cells = if shape.dimension() == 3 { 3 } else { 6 };
    let [coarse, fine] = [cells, 2 * cells].map(|cells| {
        let mesh = ring(shape, cells, mesh_degree);
        let mut pde = PdeBuilder::new(&mesh);
        let u = pde.state(&Space::new(&mesh, degree).unwrap());
        pde.integrate(Domain::Cells, Laplace(u));
        pde.dirichlet(u, Domain::boundary("left"), |_| 0.0);
        pde.dirichlet(u, Domain::boundary("right"), |_| 2_f64.ln());
        let pde = pde.build().unwrap();
        error(&pde, u, &solve(&pde, &[]), |[x, y, _]| x.hypot(y).ln())
    });
    (coarse / fine).log2()
}

#[test]
fn continuous_elements_converge_at_optimal_rates_on_a_curved_domain() {
    for shape in [Shape::Triangle, Shape::Quadrilateral, Shape::Tetrahedron] {
        for degree in [2, 3] {
            let found = rate(shape, degree, degree);
            assert!(found > degree as f64 + 0.8, "{shape:?} of degree {degree}: {found}");
        }
    }
    assert!(rate(Shape::Triangle, 3, 1) < 2.2);
}

#[test]
fn a_curved_mesh_keeps_its_shape_in_the_meshes_made_from_it() {
    let measure =
        |mesh: &Mesh| Points::quadrature(mesh, &Domain::Cells, 12).unwrap().weights().iter().sum::<f64>();
    let mesh = ring(Shape::Triangle, 3, 4);
    // Edges of degree 4 give the area and the length of the arc to the order 6.
    let errors = |mesh: &Mesh| {
        [measure(mesh) - 1.5 * FRAC_PI_2, measure(&mesh.boundary_mesh("right").unwrap()) - 2.0 * FRAC_PI_2]
    };
    let [coarse, fine] = [&mesh, &ring(Shape::Triangle, 6, 4)].map(errors);
    assert!((0..2).all(|k| fine[k].abs() < 1e-7 && (coarse[k] / fine[k]).log2() > 5.9));
    assert!((measure(&mesh.refined().unwrap()) - measure(&mesh)).abs() < 1e-13);
    assert!((measure(&mesh.mapped(|x| x.map(|x| 2.0 * x)).unwrap()) - 4.0 * measure(&mesh)).abs() < 1e-12);
    let halves = [true, false].map(|side| measure(&mesh.restricted(|[x, y, _]| (x > y) == side).unwrap()));
    assert!((halves[0] + halves[1] - measure(&mesh)).abs() < 1e-13);

    // Points between the chords and the circles belong to the curved mesh alone, or to the straight one alone.
    let straight = ring(Shape::Triangle, 3, 1);
    let at = |radius: f64| [radius * 0.5_f64.sqrt(), radius * 0.5_f64.sqrt(), 0.0];
    assert!(mesh.locate(at(1.99)).is_some() && straight.locate(at(1.99)).is_none());
    assert!(mesh.locate(at(0.99)).is_none() && straight.locate(at(0.99)).is_some());
    assert!(!mesh.same_cells(&straight));
}

#[test]
fn a_fold_between_the_corners_is_refused() {
    let mesh = Mesh::unit_box(Shape::Triangle, &[1, 1]).unwrap();
    let bulge = |[x, y, z]: Position| [x, y + 3.0 * x * (1.0 - x) * (1.0 - y), z];
    let error = mesh.with_curved_boundary("bottom", 2, bulge).unwrap_err();
    assert!(matches!(error, invero_mesh::Error::Degenerate { .. }), "{error}");
}
