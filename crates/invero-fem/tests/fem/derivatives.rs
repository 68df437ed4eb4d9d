use invero_fem::{
    Domain, Expression, Field, Observation, Pde, PdeBuilder, Point, Points, Scalar, Space, Terms,
    VectorField, WeakForm,
};
use invero_mesh::Shape;
use invero_solvers::{At, Function, Operator, Residual, Variable, Vector, dense, random};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::{SHAPES, warped};

/// A form that couples everything with everything.
#[derive(Clone, Copy)]
struct Tangle {
    flow: VectorField,
    heat: Field,
    field: Field,
    number: Field,
    auxiliary: Field,
    signal: Field,
}

impl Expression for Tangle {
    fn evaluate<S: Scalar>(&self, at: &Point<S>) -> S {
        let gradient = at.grad(self.heat) + at.grad(self.field) + at.normal() * at.value(self.number);
        (gradient.dot(gradient) + 1.0).sqrt()
            * (at.value(self.auxiliary) + at.position()[0] * at.time()).cos()
    }
}

impl WeakForm for Tangle {
    fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
        let flow = at.vector(self.flow);
        let strain = at.vector_grad(self.flow);
        terms.vector_flux(self.flow, strain.symmetric() * (at.value(self.field) + at.value(self.heat)).exp());
        terms.vector_value(self.flow, at.vector_rate(self.flow) * at.value(self.number) + strain.apply(flow));
        terms.flux(self.heat, flow * self.evaluate(at));
        terms.value(
            self.heat,
            (at.rate(self.heat) + at.value(self.auxiliary)).powi(2) * at.value(self.signal) * flow[0],
        );
    }
}

/// A value that is nonlinear in the parameter and the auxiliary input.
#[derive(Clone, Copy)]
struct Level(Tangle);

impl Expression for Level {
    fn evaluate<S: Scalar>(&self, at: &Point<S>) -> S {
        let Tangle { field, number, auxiliary, .. } = self.0;
        (at.value(number) + at.value(field) * at.value(auxiliary)).exp() * (at.position()[0] + 1.0)
    }
}

fn tangle(shape: Shape, degree: usize) -> (Pde, Observation) {
    let mesh = warped(shape, 2).mapped(|[x, y, z]| [x + 0.3 * y, y, z]).unwrap();
    let space = |degree| Space::new(&mesh, degree).unwrap();
    let mut pde = PdeBuilder::new(&mesh);
    let form = Tangle {
        flow: pde.vector_state(&space(degree)),
        heat: pde.state(&space(1)),
        field: pde.parameter(&space(2)),
        number: pde.parameter(&Space::number(&mesh)),
        auxiliary: pde.auxiliary(&space(0)),
        signal: pde.signal(|time, experiment| time + experiment as f64),
    };
    pde.integrate(Domain::Cells, form);
    pde.integrate(Domain::Exterior, form);
    pde.slip(form.flow, Domain::boundary("right"));
    pde.dirichlet(form.flow.component(0), Domain::boundary("left"), |site| site.time);
    pde.dirichlet_control(form.heat, Domain::boundary("left"), form.field, |site| 1.0 + site.time);
    pde.dirichlet_expression(form.heat, Domain::boundary("right"), Level(form));
    pde.at_point([0.6, 0.3, 0.4], form);
    pde.initial_from(form.heat, form.field);
    pde.initial_expression(form.heat, Level(form));
    pde.initial_from(form.flow.component(0), form.auxiliary);
    let pde = pde.build().unwrap();
    let sensors =
        Observation::at(&pde, &Points::at(&mesh, &[[0.4, 0.3, 0.2], [0.9, 0.8, 0.7]]).unwrap(), form)
            .unwrap();
    let total =
        Observation::integral(&pde, &Points::quadrature(&mesh, &Domain::Exterior, 2).unwrap(), form).unwrap();
    (pde, sensors.and(total))
}

fn noise(size: usize, seed: u64) -> Vector {
    dense::as_vector(random::normal(size, 0..1, seed)) * 0.2
}

fn point(values: &[Vector]) -> At<'_> {
    let start = At::new(&[], &[]).at_time(0.7).in_experiment(1);
    Variable::ALL
        .iter()
        .zip(values)
        .fold(start, |at, (&variable, values)| at.with(variable, values.as_slice()))
}

/// Holds `derivative` against central differences of `value` in one variable.
fn check(
    values: &[Vector],
    variable: usize,
    value: impl Fn(&At<'_>) -> Vector,
    derivative: impl Fn(&Vector) -> Vector,
) -> f64 {
    let direction = noise(values[variable].len(), 99);
    let [below, above] = [-1e-5, 1e-5].map(|step| {
        let mut moved = values.to_vec();
        moved[variable] += &direction * step;
        value(&point(&moved))
    });
    let expected = (above - below) / 2e-5;
    let error = (derivative(&direction) - &expected).norm();
    assert!(error <= 1e-7 * expected.norm() + 1e-9, "{error:e} for {:?}", Variable::ALL[variable]);
    expected.norm()
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 15, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn every_derivative_matches_differences_and_the_structure(shape in 0..5_usize, degree in 1..=3_usize, seed in 0..1000_u64) {
        let (pde, observation) = tangle(SHAPES[shape], degree);
        let values: Vec<_> = Variable::ALL.iter().map(|&variable| noise(pde.size(variable), seed + variable as u64)).collect();
        let at = point(&values);
        for function in [&pde as &dyn Function, &observation] {
            let weights = noise(function.outputs(), seed + 9);
            let gradient = |at: &At<'_>, variable| function.gradient(at, weights.as_slice(), variable).unwrap();
            for (k, &a) in Variable::ALL.iter().enumerate() {
                let jacobian = function.jacobian(&at, a).unwrap();
                let size = check(&values, k, |at| function.value(at).unwrap(), |direction| jacobian.apply_to(direction).unwrap());
                prop_assert_eq!(size > 0.0, function.structure().depends_on(a));
                let direction = noise(values[k].len(), seed + 10);
                let forward = weights.dot(&jacobian.apply_to(&direction).unwrap());
                let backward = gradient(&at, a).dot(&direction);
                prop_assert!((forward - backward).abs() <= 1e-11 * (1.0 + forward.abs()));
                for &b in Variable::ALL {
                    let block = function.curvature(&at, weights.as_slice(), b, a).unwrap();
                    let size = check(&values, k, |at| gradient(at, b), |direction| block.apply_to(direction).unwrap());
                    prop_assert!(size == 0.0 || function.structure().couples(a, b));
                }
            }
        }
        for k in [2, 3] {
            let jacobian = pde.initial_jacobian(&at, Variable::ALL[k]).unwrap().unwrap();
            check(&values, k, |at| pde.initial_state(at).unwrap(), |direction| jacobian.apply_to(direction).unwrap());
            let weights = noise(pde.outputs(), seed + 9);
            for rows in [Variable::Parameter, Variable::Auxiliary] {
                let gradient = |at: &At<'_>| pde.initial_jacobian(at, rows).unwrap().unwrap().transpose().apply_to(&weights).unwrap();
                let block = pde.initial_curvature(&at, weights.as_slice(), rows, Variable::ALL[k]).unwrap().unwrap();
                check(&values, k, gradient, |direction| block.apply_to(direction).unwrap());
            }
        }
    }
}

#[test]
fn the_structure_of_a_form_is_found_even_behind_a_selection() {
    struct Switched(Field, Field, bool);
    impl WeakForm for Switched {
        fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
            let switch = if self.2 { at.value(self.0) } else { at.time() - 1.0 };
            terms
                .flux(self.0, at.grad(self.0) * at.value(self.1) * switch.select(S::from(1.0), S::from(2.0)));
        }
    }
    for by_state in [false, true] {
        let mut pde = PdeBuilder::new(&warped(Shape::Triangle, 1));
        let space = Space::new(pde.mesh(), 1).unwrap();
        let form = Switched(pde.state(&space), pde.parameter(&space), by_state);
        pde.integrate(Domain::Cells, form);
        let structure = pde.build().unwrap().structure();
        assert_eq!(structure.is_affine_in(&[Variable::State]), !by_state);
        assert_eq!(structure.varies_in_time(Variable::State), !by_state);
        assert!(
            structure.is_affine_in(&[Variable::Parameter])
                && structure.couples(Variable::State, Variable::Parameter)
        );
        assert!(!structure.depends_on(Variable::Rate) && !structure.varies_by_experiment(Variable::State));
    }
}

#[test]
fn assembly_does_not_depend_on_the_thread_count() {
    let assemble = |threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| Space::new(&warped(Shape::Triangle, 60), 2).unwrap().mass().unwrap())
    };
    assert!(assemble(1) == assemble(4));
}
