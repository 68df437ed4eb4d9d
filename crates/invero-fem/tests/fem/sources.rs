//! Forms at a point, and bodies of revolution.

use std::f64::consts::{PI, TAU};

use invero_fem::{Domain, Field, PdeBuilder, Point, Points, Scalar, Space, Terms, WeakForm};
use invero_mesh::{Mesh, Shape};

use crate::{Laplace, error, solve, warped};

struct Source(Field, f64);

impl WeakForm for Source {
    fn terms<S: Scalar>(&self, _: &Point<S>, terms: &mut Terms<S>) {
        terms.source(self.0, self.1);
    }
}

#[test]
fn a_point_source_gives_greens_function() {
    let source = [0.43, 0.52, 0.0];
    let green = move |[x, y, _]: [f64; 3]| -(x - source[0]).hypot(y - source[1]).ln() / TAU;
    for shape in [Shape::Triangle, Shape::Quadrilateral] {
        let space = Space::new(&warped(shape, 24), 2).unwrap();
        let mut pde = PdeBuilder::new(space.mesh());
        let u = pde.state(&space);
        pde.integrate(Domain::Cells, Laplace(u));
        pde.at_point(source, Source(u, 1.0));
        pde.dirichlet(u, Domain::Exterior, move |site| green(site.position));
        let state = solve(&pde.build().unwrap(), &[]);
        for sensor in [[0.15, 0.2, 0.0], [0.8, 0.6, 0.0]] {
            assert!((space.value_at(state.as_slice(), sensor).unwrap() - green(sensor)).abs() < 2e-5);
        }
    }
}

#[test]
fn a_well_on_the_axis_gives_thiems_drawdown() {
    let space = Space::new(&Mesh::graded_line([0.0, 500.0], &[0.0], &[2.0, 40.0], 1.1).unwrap(), 2).unwrap();
    let mut pde = PdeBuilder::new(space.mesh());
    let u = pde.state(&space);
    pde.axisymmetric();
    pde.integrate(Domain::Cells, Laplace(u));
    pde.at_point([0.0; 3], Source(u, 3.0));
    pde.dirichlet(u, Domain::boundary("right"), |_| 0.0);
    let state = solve(&pde.build().unwrap(), &[]);
    for radius in [2.0, 40.0_f64] {
        let expected = 3.0 / TAU * (500.0 / radius).ln();
        assert!(
            (space.value_at(state.as_slice(), [radius, 0.0, 0.0]).unwrap() / expected - 1.0).abs() < 1e-6
        );
    }
}

#[test]
fn an_axisymmetric_problem_with_a_flux_through_its_rim_converges() {
    // In cylindrical coordinates, u = r⁴ + z² has the Laplacian 16 r² + 2, and the flux 4 through r = 1.
    struct Load(Field);
    impl WeakForm for Load {
        fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
            terms.value(self.0, at.position()[0].powi(2) * 16.0 + 2.0);
        }
    }
    let exact = |[r, z, _]: [f64; 3]| r.powi(4) + z * z;
    let [coarse, fine] = [8, 16].map(|cells| {
        let mut pde = PdeBuilder::new(&warped(Shape::Triangle, cells));
        let u = pde.state(&Space::new(pde.mesh(), 2).unwrap());
        pde.axisymmetric();
        pde.integrate(Domain::Cells, Laplace(u));
        pde.integrate(Domain::Cells, Load(u));
        pde.integrate(Domain::boundary("right"), Source(u, 4.0));
        pde.dirichlet(u, Domain::boundary("top"), move |site| exact(site.position));
        let pde = pde.build().unwrap();
        error(&pde, u, &solve(&pde, &[]), exact)
    });
    assert!((coarse / fine).log2() > 2.8, "{coarse} {fine}");

    let cylinder = Points::quadrature(&warped(Shape::Triangle, 3), &Domain::Cells, 2).unwrap().axisymmetric();
    assert!((cylinder.weights().iter().sum::<f64>() - PI).abs() < 1e-12);
}

#[test]
fn a_point_outside_and_a_negative_radius_are_refused() {
    let mesh = Mesh::new_box(Shape::Interval, &[4], &[-1.0], &[1.0]).unwrap();
    let build = |finish: &dyn Fn(&mut PdeBuilder, Field)| {
        let mut pde = PdeBuilder::new(&mesh);
        let u = pde.state(&Space::new(&mesh, 1).unwrap());
        pde.integrate(Domain::Cells, Laplace(u));
        finish(&mut pde, u);
        pde.build()
    };
    assert!(build(&|pde, u| pde.at_point([0.5, 0.0, 0.0], Source(u, 1.0))).is_ok());
    assert!(build(&|pde, u| pde.at_point([1.5, 0.0, 0.0], Source(u, 1.0))).is_err());
    assert!(build(&|pde, _| pde.axisymmetric()).is_err());
}
