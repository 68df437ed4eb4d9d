use invero_fem::{Domain, Field, PdeBuilder, Point, Points, Scalar, Space, Terms, Vec3, WeakForm};
use invero_mesh::{Mesh, Position, Shape};
use invero_solvers::{At, Function, Operator, SparseMatrix, Variable};

use crate::{Laplace, SHAPES, error, solve, warped};

/// The solution is `sin(k·x + 1)`, with `k` cut to the mesh's dimension.
fn wave(dimension: usize) -> Position {
    [0, 1, 2].map(|axis| if axis < dimension { 2.0 - 0.4 * axis as f64 } else { 0.0 })
}

/// The source that makes it so: inside, and as the inflow through a boundary.
struct Manufactured(Field, Position, bool);

impl WeakForm for Manufactured {
    fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
        let k = Vec3::from(self.1);
        let phase = k.dot(at.position()) + 1.0;
        terms.source(self.0, if self.2 { phase.cos() * k.dot(at.normal()) } else { phase.sin() * k.dot(k) });
    }
}

fn poisson_error(mesh: &Mesh, degree: usize) -> f64 {
    let k = wave(mesh.dimension());
    let exact = move |x: Position| (k[0] * x[0] + k[1] * x[1] + k[2] * x[2] + 1.0).sin();
    let mut pde = PdeBuilder::new(mesh);
    let u = pde.state(&Space::new(mesh, degree).unwrap());
    pde.integrate(Domain::Cells, Laplace(u));
    pde.integrate(Domain::Cells, Manufactured(u, k, false));
    pde.integrate(Domain::Exterior, Manufactured(u, k, true));
    pde.dirichlet(u, Domain::boundary("left"), move |site| exact(site.position));
    let pde = pde.build().unwrap();
    error(&pde, u, &solve(&pde, &[]), exact)
}

#[test]
fn every_shape_and_degree_converges_at_the_optimal_rate() {
    for shape in SHAPES {
        for degree in 1..=3 {
            let cells = if degree == 1 { 8 } else { 4 };
            let [coarse, fine] = [cells, 2 * cells].map(|cells| poisson_error(&warped(shape, cells), degree));
            let rate = (coarse / fine).log2();
            assert!(
                (rate - (degree + 1) as f64).abs() < 0.2,
                "{shape:?} of degree {degree} converges at {rate}"
            );
        }
    }
}

#[test]
fn refined_meshes_converge_too() {
    for shape in [Shape::Triangle, Shape::Tetrahedron, Shape::Hexahedron] {
        let coarse = warped(shape, 2).refined().unwrap();
        let rate = (poisson_error(&coarse, 2) / poisson_error(&coarse.refined().unwrap(), 2)).log2();
        assert!(rate > 2.8, "{shape:?} converges at {rate}");
    }
}

#[test]
fn cellwise_constants_converge_at_first_order() {
    for shape in SHAPES {
        let [coarse, fine] = [4, 8].map(|cells| {
            let mut pde = PdeBuilder::new(&warped(shape, cells));
            let space = Space::new(pde.mesh(), 0).unwrap();
            let u = pde.state(&space);
            error(&pde.build().unwrap(), u, &space.interpolate(|x| x[0].exp()), |x| x[0].exp())
        });
        assert!(((coarse / fine).log2() - 1.0).abs() < 0.1, "{shape:?}");
    }
}

#[test]
fn the_kernels_match_the_plain_reference() {
    let bent = |shape| {
        warped(shape, 3).mapped(|[x, y, z]| [5e5 + x, y, z + x * y]).unwrap().boundary_mesh("top").unwrap()
    };
    for mesh in
        SHAPES.map(|shape| warped(shape, 3)).into_iter().chain([Shape::Triangle, Shape::Hexahedron].map(bent))
    {
        for (degree, domain) in [(1, Domain::Cells), (2, Domain::Exterior), (3, Domain::Cells)] {
            let space = Space::new(&mesh, degree).unwrap();
            let mut pde = PdeBuilder::new(&mesh);
            let u = pde.state(&space);
            pde.quadrature(5);
            pde.integrate(domain.clone(), Laplace(u));
            let zero = vec![0.0; space.size()];
            let found = pde.build().unwrap().jacobian(&At::new(&zero, &[]), Variable::State).unwrap();
            let points = Points::quadrature(&mesh, &domain, 5).unwrap();
            let difference = (0..3).fold(found.clone(), |rest: SparseMatrix, axis| {
                let derivative = points.derivatives(&space, axis).unwrap();
                rest.plus(
                    -1.0,
                    &derivative
                        .transpose()
                        .times(&derivative.rows_scaled(points.weights()).unwrap())
                        .unwrap(),
                )
                .unwrap()
            });
            let largest =
                |matrix: &SparseMatrix| matrix.values().iter().fold(0.0, |a: f64, b| a.max(b.abs()));
            assert!(largest(&difference) < 1e-12 * largest(&found), "{:?} of degree {degree}", mesh.shape());
        }
    }
}

#[test]
fn the_laplacian_and_the_cell_size_are_exact_on_affine_cells() {
    struct Both(Field);
    impl WeakForm for Both {
        fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
            terms.laplacian(self.0, at.laplacian(self.0) * at.cell_size());
        }
    }
    for shape in SHAPES {
        let mesh = Mesh::unit_box(shape, &vec![4; shape.dimension()])
            .unwrap()
            .mapped(|[x, y, z]| [x + y + z, y + z, z])
            .unwrap();
        let space = Space::new(&mesh, 2).unwrap();
        let mut pde = PdeBuilder::new(&mesh);
        let u = pde.state(&space);
        pde.integrate(Domain::Cells, Both(u));
        let state = space.interpolate(|[x, y, z]| 3.0 * x * x + x * y + y * z);
        let energy = pde.build().unwrap().value(&At::new(state.as_slice(), &[])).unwrap().dot(&state);
        assert!((energy - 36.0 / 4.0).abs() < 1e-9, "{shape:?}: {energy}");
        assert!(
            (space.mass().unwrap().apply_to(&space.interpolate(|_| 1.0)).unwrap().sum() - 1.0).abs() < 1e-12
        );
    }
}

#[test]
fn the_variation_of_a_ramp_and_of_a_step_is_its_height() {
    for shape in
        [Shape::Interval, Shape::Triangle, Shape::Quadrilateral, Shape::Tetrahedron, Shape::Hexahedron]
    {
        for degree in 0..3 {
            let space =
                Space::new(&Mesh::unit_box(shape, &vec![4; shape.dimension()]).unwrap(), degree).unwrap();
            let field =
                space.interpolate(|x| if degree == 0 { 3.0 * f64::from(x[0] > 0.5) } else { 3.0 * x[0] });
            let (derivatives, weights) = space.slopes().unwrap();
            let slopes: Vec<_> = derivatives.iter().map(|matrix| matrix.to_dense() * &field).collect();
            let length = |q: usize| slopes.iter().map(|slope| slope[q] * slope[q]).sum::<f64>().sqrt();
            assert!(
                ((0..weights.len()).map(|q| weights[q] * length(q)).sum::<f64>() - 3.0).abs() < 1e-12,
                "{shape:?} {degree}"
            );
        }
    }
}
