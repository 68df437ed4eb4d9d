use invero_fem::{
    Domain, Expression, FacetForm, Field, Observation, Pde, PdeBuilder, Point, Points, Scalar, SideTerms,
    Sides, Space, Terms, WeakForm, expression,
};
use invero_mesh::{Mesh, Position, Shape};
use invero_solvers::{At, Function, Variable, Vector, check_function, dense, random};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::{SHAPES, warped};

/// Forms that read and write all that a cell and a facet have.
#[derive(Clone, Copy)]
struct Tangle {
    u: Field,
    v: Field,
}

impl WeakForm for Tangle {
    fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
        terms.flux(self.u, (at.grad(self.u) + at.normal()) * at.value(self.v) + at.position());
        terms.value(self.v, at.grad(self.u).dot(at.position()) * (at.cell_size() + at.cell_depth()));
    }
}

impl FacetForm for Tangle {
    fn terms<S: Scalar>(&self, at: &Sides<S>, terms: &mut SideTerms<S>) {
        let lengths = at.far().cell_size() + at.far().cell_depth() * at.near().cell_depth();
        terms.jump(self.u, at.average(self.v) * at.far().grad(self.u).dot(at.normal()) + lengths);
        terms.average_flux(self.u, (at.far().normal() + at.far().position()) * at.jump(self.u).powi(2));
        terms.far().value(self.v, at.near().grad(self.u)[0] * at.far().value(self.v));
    }
}

/// The forms on `mesh`, displaced by a parameter of degree 2 if it `is_displaced`.
fn tangle(mesh: &Mesh, is_displaced: bool) -> (Pde, Field) {
    let mut pde = PdeBuilder::new(mesh);
    let u = pde.state(&Space::discontinuous(mesh, 2).unwrap());
    let form = Tangle { u, v: pde.state(&Space::discontinuous(mesh, 0).unwrap()) };
    pde.integrate(Domain::Cells, form);
    pde.integrate(Domain::Exterior, form);
    pde.integrate_interior(Domain::Cells, form);
    pde.quadrature(4);
    if is_displaced {
        let displacement = pde.vector_parameter(&Space::new(mesh, 2).unwrap());
        pde.displace(displacement);
    }
    (pde.build().unwrap(), u)
}

fn noise(size: usize, seed: u64) -> Vector {
    dense::as_vector(random::normal(size, 0..1, seed))
}

/// The same cells, with their vertices listed in other orders.
fn shuffled(mesh: &Mesh, seed: usize) -> Mesh {
    let shape = mesh.shape();
    let reordered = |cell: usize| {
        let mut vertices = mesh.cell(cell).to_vec();
        let turn = (cell * cell + seed) % vertices.len();
        if shape.is_simplex() {
            vertices.swap(0, turn);
            vertices[1..].rotate_left((cell + seed) % shape.dimension());
            return vertices;
        }
        // A box is mirrored, and two of its axes may change places.
        let swapped =
            |k: usize| if (cell + seed).is_multiple_of(3) { k & 4 | (k & 1) << 1 | k >> 1 & 1 } else { k };
        (0..vertices.len()).map(|k| vertices[swapped(k) ^ turn]).collect()
    };
    Mesh::new(shape, mesh.vertices().to_vec(), (0..mesh.cell_count()).flat_map(reordered).collect()).unwrap()
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 15, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_displaced_mesh_gives_what_the_moved_one_does(shape in 0..5_usize, seed in 0..100_usize) {
        let mesh = shuffled(&warped(SHAPES[shape], 2), seed);
        let dimension = mesh.dimension();
        let shift = |[x, y, z]: Position, axis: usize| if axis < dimension { 0.1 * (2.0 * x + y - z + axis as f64).sin() } else { 0.0 };
        let moved = mesh.curved(2, |cell, local| {
            let position = mesh.position(cell, local);
            [0, 1, 2].map(|axis| position[axis] + shift(position, axis))
        }).unwrap();
        let nodes = Space::new(&mesh, 2).unwrap();
        let displacement: Vec<f64> = (0..dimension).flat_map(|axis| nodes.nodes().iter().map(move |&x| shift(x, axis))).collect();

        let (displaced, u) = tangle(&mesh, true);
        let (plain, same_u) = tangle(&moved, false);
        let state = noise(plain.outputs(), seed as u64);
        let at = At::new(state.as_slice(), &displacement);
        let plain_at = At::new(state.as_slice(), &[]);
        let expected = plain.value(&plain_at).unwrap();
        prop_assert!((displaced.value(&at).unwrap() - &expected).amax() < 1e-12 * expected.amax());

        let integral = |pde: &Pde, u: Field, at: &At<'_>| {
            let points = Points::quadrature(pde.mesh(), &Domain::Exterior, 4).unwrap();
            Observation::integral(pde, &points, u).unwrap().value(at).unwrap()[0]
        };
        prop_assert!((integral(&displaced, u, &at) - integral(&plain, same_u, &plain_at)).abs() < 1e-12);
    }

    #[test]
    fn a_continuous_function_has_no_jump(shape in 0..5_usize, degree in 1..6_usize, seed in 0..100_usize) {
        struct Jump(Field);
        impl FacetForm for Jump {
            fn terms<S: Scalar>(&self, at: &Sides<S>, terms: &mut SideTerms<S>) {
                terms.jump(self.0, at.jump(self.0));
            }
        }
        let mesh = shuffled(&warped(SHAPES[shape], 2), seed);
        let space = Space::discontinuous(&mesh, degree).unwrap();
        let mut pde = PdeBuilder::new(&mesh);
        let u = pde.state(&space);
        pde.integrate_interior(Domain::Cells, Jump(u));
        let pde = pde.build().unwrap();
        let size = |state: Vector| pde.value(&At::new(state.as_slice(), &[])).unwrap().amax();
        prop_assert!(size(space.interpolate(|[x, y, z]| (x + 2.0 * y * y - x * z).sin())) < 1e-13);
        prop_assert!(size(noise(space.size(), 1)) > 1e-4);
    }
}

#[test]
fn first_and_second_derivatives_in_the_states_and_the_nodes_match_differences() {
    for shape in SHAPES {
        let mesh = shuffled(&warped(shape, 2), 1);
        let (pde, _) = tangle(&mesh, true);
        let state = noise(pde.outputs(), 1);
        let displacement = noise(pde.size(Variable::Parameter), 2) * 0.005;
        let mistakes = check_function(&pde, &At::new(state.as_slice(), displacement.as_slice())).unwrap();
        assert!(mistakes.is_empty(), "{shape:?}: {mistakes:?}");
    }
}

#[test]
fn an_inverted_cell_has_no_residual() {
    let mesh = warped(Shape::Triangle, 2);
    let (pde, _) = tangle(&mesh, true);
    let mirror = Space::new(&mesh, 2).unwrap().interpolate(|[x, _, _]| -2.0 * x);
    let displacement = [mirror.as_slice(), &vec![0.0; mirror.len()]].concat();
    let state = noise(pde.outputs(), 1);
    assert!(pde.value(&At::new(state.as_slice(), &displacement)).unwrap().iter().all(|entry| entry.is_nan()));
}

#[test]
fn a_sample_of_the_equations_keeps_the_neighbours_of_its_cells() {
    let (pde, _) = tangle(&warped(Shape::Triangle, 4), false);
    let state = noise(pde.outputs(), 1);
    let sample = pde.sample(&[70, 200]).unwrap();
    let kept = state.select_rows(sample.unknowns()[0]);
    let found = sample.pde().value(&At::new(kept.as_slice(), &[])).unwrap().select_rows(sample.rows());
    assert!(
        (found - pde.value(&At::new(state.as_slice(), &[])).unwrap().select_rows(&[70, 200])).amax() < 1e-13
    );
    assert!(sample.pde().mesh().cell_count() <= 8);
}

#[test]
fn mistakes_are_named() {
    let mesh = warped(Shape::Triangle, 2);
    let broken = Space::discontinuous(&mesh, 1).unwrap();
    let refusal = |change: &dyn Fn(&mut PdeBuilder, Tangle)| {
        let mut pde = PdeBuilder::new(&mesh);
        let form = Tangle { u: pde.state(&broken), v: pde.state(&broken) };
        change(&mut pde, form);
        pde.build().err().unwrap().to_string()
    };
    assert!(
        refusal(&|pde, form| pde.integrate_interior(Domain::boundary("top"), form)).contains("only one side")
    );
    let displace = |pde: &mut PdeBuilder, _| {
        let displacement = pde.vector_parameter(&broken);
        pde.displace(displacement);
    };
    assert!(refusal(&displace).contains("must be continuous"));
    assert!(Space::discontinuous(&mesh, 7).is_err() && broken.slopes().is_err());
    assert!(broken.periodic([1.0, 0.0, 0.0]).is_err());
}

#[test]
fn a_closure_stays_in_place_when_the_mesh_moves_and_has_the_derivatives_of_its_expression() {
    struct Load<E>(Field, E);
    impl<E: Expression> WeakForm for Load<E> {
        fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
            terms.source(self.0, self.1.evaluate(at));
        }
    }
    fn loaded(data: impl Expression) -> Pde {
        let mesh = warped(Shape::Triangle, 2);
        let mut pde = PdeBuilder::new(&mesh);
        let u = pde.state(&Space::discontinuous(&mesh, 1).unwrap());
        pde.integrate(Domain::Cells, Load(u, data));
        let displacement = pde.vector_parameter(&Space::new(&mesh, 2).unwrap());
        pde.displace(displacement);
        pde.build().unwrap()
    }
    let plain = loaded(|[x, y, _]: Position| (3.0 * x * y).sin());
    let exact = loaded(expression!(|at| (3.0 * at.position()[0] * at.position()[1]).sin()));
    let state = noise(plain.outputs(), 1);
    let displacement = noise(plain.size(Variable::Parameter), 2) * 0.01;
    let at = At::new(state.as_slice(), displacement.as_slice());
    assert!((plain.value(&at).unwrap() - exact.value(&at).unwrap()).amax() < 1e-15);
    let jacobian = |pde: &Pde| pde.jacobian(&at, Variable::Parameter).unwrap().to_dense();
    assert!((jacobian(&plain) - jacobian(&exact)).amax() < 1e-9);
    let mistakes = check_function(&plain, &at).unwrap();
    assert!(mistakes.is_empty(), "{mistakes:?}");
}
