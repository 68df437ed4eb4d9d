use std::f64::consts::TAU;

use invero_fem::{
    Domain, Error, Field, Mat3, PdeBuilder, Point, Points, Scalar, Space, Terms, Vec3, VectorField, WeakForm,
};
use invero_mesh::{Mesh, Position, Shape};

use crate::{Laplace, error, solve, warped};

#[test]
fn the_later_dirichlet_condition_holds_at_a_corner() {
    let mesh = warped(Shape::Triangle, 3);
    let mut pde = PdeBuilder::new(&mesh);
    let u = pde.state(&Space::new(&mesh, 1).unwrap());
    pde.integrate(Domain::Cells, Laplace(u));
    pde.dirichlet(u, Domain::boundary("left"), |_| 1.0);
    pde.dirichlet(u, Domain::boundary("bottom"), |_| 2.0);
    let state = solve(&pde.build().unwrap(), &[]);
    assert_eq!((state[0], state[4]), (2.0, 1.0));
}

#[test]
fn a_doubly_periodic_problem_converges() {
    struct Screened(Field);
    impl WeakForm for Screened {
        fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
            terms.flux(self.0, at.grad(self.0));
            terms.value(
                self.0,
                at.value(self.0)
                    - ((at.position()[0] + at.position()[1]) * TAU).sin() * (1.0 + 2.0 * TAU * TAU),
            );
        }
    }
    let [coarse, fine] = [8, 16].map(|cells| {
        let mesh = warped(Shape::Quadrilateral, cells);
        let space = Space::new(&mesh, 2)
            .unwrap()
            .periodic([1.0, 0.0, 0.0])
            .unwrap()
            .periodic([0.0, 1.0, 0.0])
            .unwrap();
        assert_eq!(space.size(), 4 * cells * cells);
        let mut pde = PdeBuilder::new(&mesh);
        let u = pde.state(&space);
        pde.integrate(Domain::Cells, Screened(u));
        let pde = pde.build().unwrap();
        error(&pde, u, &solve(&pde, &[]), |[x, y, _]| (TAU * (x + y)).sin())
    });
    assert!((coarse / fine).log2() > 2.8);
}

/// Stokes flow under a body force.
struct Stokes(VectorField, Field, Position);

impl WeakForm for Stokes {
    fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
        terms.vector_flux(self.0, at.vector_grad(self.0) - Mat3::diagonal(at.value(self.1)));
        terms.vector_source(self.0, Vec3::from(self.2));
        terms.source(self.1, at.vector_grad(self.0).trace());
    }
}

/// Drag with a coefficient that lives on the wall alone.
struct Friction(VectorField, Field);

impl WeakForm for Friction {
    fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
        terms.vector_value(self.0, at.vector(self.0) * at.value(self.1));
    }
}

#[test]
fn a_film_slides_down_a_tilted_bed_at_the_known_speed() {
    for shape in [Shape::Triangle, Shape::Hexahedron] {
        let last = shape.dimension() - 1;
        let (sin, cos) = 0.4_f64.sin_cos();
        let tilt = |mut x: Position| {
            (x[0], x[last]) = (cos * x[0] + sin * x[last], cos * x[last] - sin * x[0]);
            x
        };
        let mesh = Mesh::unit_box(shape, &vec![3; last + 1]).unwrap().mapped(tilt).unwrap();
        let periodic = |space: Space| space.periodic(tilt([1.0, 0.0, 0.0])).unwrap();
        let mut pde = PdeBuilder::new(&mesh);
        let velocity = pde.vector_state(&periodic(Space::new(&mesh, 2).unwrap()));
        let pressure = pde.state(&periodic(Space::new(&mesh, 1).unwrap()));
        let bed = periodic(Space::on_boundary(&mesh, "bottom", 1).unwrap());
        let friction = pde.parameter(&bed);
        pde.integrate(Domain::Cells, Stokes(velocity, pressure, [0, 1, 2].map(|k| -f64::from(k == last))));
        pde.integrate(Domain::boundary("bottom"), Friction(velocity, friction));
        for wall in ["bottom", "front", "back"].iter().take(2 * last - 1) {
            pde.slip(velocity, Domain::boundary(*wall));
        }
        let pde = pde.build().unwrap();
        let state = solve(&pde, bed.interpolate(|_| 4.0).as_slice());
        let height = |x: Position| sin * x[0] + cos * x[last];
        let speed = |x: Position| sin * (0.25 + height(x) - height(x).powi(2) / 2.0);
        assert!(error(&pde, velocity.component(0), &state, |x| cos * speed(x)) < 1e-12, "{shape:?}");
        assert!(error(&pde, velocity.component(last), &state, |x| -sin * speed(x)) < 1e-12);
        assert!(error(&pde, pressure, &state, |x| cos * (1.0 - height(x))) < 1e-12);
    }
}

#[test]
fn an_electrode_voltage_belongs_to_no_cell() {
    /// Contact impedance 0.5, and a current of 3 through the electrode of length 1.
    struct Electrode(Field, Field);
    impl WeakForm for Electrode {
        fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
            let current = (at.value(self.1) - at.value(self.0)) / 0.5;
            terms.source(self.0, current);
            terms.value(self.1, current - 3.0);
        }
    }
    let mesh = warped(Shape::Triangle, 4);
    let mut pde = PdeBuilder::new(&mesh);
    let u = pde.state(&Space::new(&mesh, 1).unwrap());
    let voltage = pde.state(&Space::number(&mesh));
    pde.integrate(Domain::Cells, Laplace(u));
    pde.integrate(Domain::boundary("right"), Electrode(u, voltage));
    pde.dirichlet(u, Domain::boundary("left"), |_| 0.0);
    let pde = pde.build().unwrap();
    assert!((solve(&pde, &[])[pde.range(voltage).start] - 4.5).abs() < 1e-12);
}

#[test]
fn mistakes_are_named() {
    let mesh = warped(Shape::Triangle, 2);
    let message = |make: &dyn Fn(&mut PdeBuilder, Field, Field)| {
        let space = Space::new(&mesh, 1).unwrap();
        let mut pde = PdeBuilder::new(&mesh);
        let u = pde.state(&space);
        let m = pde.parameter(&space);
        make(&mut pde, u, m);
        pde.build().err().unwrap().to_string()
    };
    assert!(message(&|pde, u, _| pde.dirichlet(u, Domain::boundary("lid"), |_| 0.0)).contains("\"lid\""));
    assert!(message(&|pde, _, m| pde.dirichlet(m, Domain::Exterior, |_| 0.0)).contains("only a state field"));
    assert!(message(&|pde, _, m| pde.integrate(Domain::Cells, Laplace(m))).contains("not a state field"));
    assert!(message(&|pde, _, _| _ = pde.known(&Space::number(&mesh), &[1.0, 2.0])).contains("size 2"));
    assert!(
        message(&|pde, _, _| _ = pde.state(&Space::number(&warped(Shape::Triangle, 3))))
            .contains("another mesh")
    );
    assert!(matches!(
        Points::at(&mesh, &[[1.0, 1.0, 0.0], [1.0, 1.1, 0.0]]),
        Err(Error::Outside { index: 1, .. })
    ));
    assert!(Space::new(&mesh, 1).unwrap().periodic([0.0, 3.0, 0.0]).is_err());
}
