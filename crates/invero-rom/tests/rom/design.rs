use invero_fem::{
    Domain, Expression, Field, Observation, PdeBuilder, Point, Points, Scalar, Space, Terms, WeakForm,
    expression, weak_form,
};
use invero_mesh::{Mesh, Shape};
use invero_optim::{Approximation, Bounds, Constraint, Error, Termination, TrustRegion};
use invero_rom::{DesignModel, Fidelity};
use invero_solvers::Vector;

const FIDELITIES: [Fidelity; 5] = [
    Fidelity::Full,
    Fidelity::Partial,
    Fidelity::Reduced { modes: 50 },
    Fidelity::Reduced { modes: 2 },
    Fidelity::HyperReduced { modes: 50 },
];

/// `−(exp(ξ₁) u′)′ + reaction(u) = (1 + ξ₂/10) z`. With a negative `strength` the reaction is Bratu's, and a large `z` has no solution.
#[derive(Clone, Copy)]
struct Rod {
    u: Field,
    z: Field,
    inputs: [Field; 2],
    strength: f64,
}

impl WeakForm for Rod {
    fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
        terms.flux(self.u, at.grad(self.u) * at.value(self.inputs[0]).exp());
        terms.value(
            self.u,
            (at.value(self.u).exp() - 1.0) * self.strength
                - at.value(self.z) * (at.value(self.inputs[1]) * 0.1 + 1.0),
        );
    }
}

/// Its objective.
impl Expression for Rod {
    fn evaluate<S: Scalar>(&self, at: &Point<S>) -> S {
        (at.value(self.u) - at.position()[0] * 2.0).powi(2) + at.value(self.z).powi(2) * 1e-3
    }
}

/// If it is constrained, its second output is the integral of the state.
fn model(fidelity: Fidelity, strength: f64, is_random: bool, is_constrained: bool) -> DesignModel {
    let mesh = Mesh::unit_box(Shape::Interval, &[7]).unwrap();
    let number = Space::number(&mesh);
    let mut pde = PdeBuilder::new(&mesh);
    let u = pde.state(&Space::new(&mesh, 3).unwrap());
    let z = pde.parameter(&Space::new(&mesh, 1).unwrap());
    let rod = Rod {
        u,
        z,
        inputs: [(); 2].map(|()| if is_random { pde.auxiliary(&number) } else { pde.known(&number, &[0.0]) }),
        strength,
    };
    pde.integrate(Domain::Cells, rod);
    pde.dirichlet(u, Domain::Exterior, |site| 0.2 * site.position[0]);
    let pde = pde.build().unwrap();
    let points = Points::quadrature(&mesh, &Domain::Cells, 6).unwrap();
    let cost = Observation::integral(&pde, &points, rod).unwrap();
    let amount = Observation::integral(&pde, &points, u).unwrap();
    DesignModel::new(pde, if is_constrained { cost.and(amount) } else { cost }, fidelity).unwrap()
}

fn method<'a>() -> TrustRegion<'a> {
    let mut method = TrustRegion::default();
    method.radius = 5.0;
    method
}

#[test]
fn the_mean_and_the_deviation_have_their_taylor_orders() {
    let mut risky =
        model(Fidelity::Full, 2.0, true, true).on_fixed_grid(4).unwrap().with_deviation(2.0).unwrap();
    let design = Vector::from_element(8, 3.0);
    let direction = Vector::from_fn(8, |k, _| (k as f64).cos() + 0.5);
    let here = risky.evaluate(&design).unwrap();
    let [long, short] = [2e-2, 1e-2].map(|h| {
        risky.evaluate(&(&design + &direction * h)).unwrap().values
            - &here.values
            - here.gradients.tr_mul(&direction) * h
    });
    assert!(long.component_div(&short).iter().all(|ratio| (ratio.log2() - 2.0).abs() < 0.05));
}

#[test]
fn a_linear_state_has_the_known_mean_and_deviation() {
    // With z = 8 the state at x = 3/7 is 0.2 x + 4 x (1 − x) exp(−ξ₁) (1 + ξ₂/10).
    let [mean, deviation] = model(Fidelity::Full, 0.0, true, false)
        .on_fixed_grid(6)
        .unwrap()
        .state(&Vector::from_element(8, 8.0))
        .unwrap();
    let node = Space::new(&Mesh::unit_box(Shape::Interval, &[7]).unwrap(), 3)
        .unwrap()
        .nodes()
        .iter()
        .position(|x| (x[0] - 3.0 / 7.0).abs() < 1e-9)
        .unwrap();
    let size = 48.0 / 49.0;
    assert!((mean[node] - 0.6 / 7.0 - size * 1_f64.sinh()).abs() < 1e-10);
    assert!(
        (deviation[node] - size * (2_f64.sinh() / 2.0 * (1.0 + 0.01 / 3.0) - 1_f64.sinh().powi(2)).sqrt())
            .abs()
            < 1e-9
    );
}

#[test]
fn every_fidelity_makes_the_true_gradient_small() {
    for (is_random, aversion) in [(false, None), (true, None), (true, Some(1.5))] {
        let build =
            |model: DesignModel| aversion.into_iter().try_fold(model, DesignModel::with_deviation).unwrap();
        let mut judge = build(model(Fidelity::Full, 2.0, is_random, false).on_fixed_grid(7).unwrap());
        let first = judge.evaluate(&Vector::zeros(8)).unwrap().gradients.norm();
        let solves = FIDELITIES.map(|fidelity| {
            let mut own = build(model(fidelity, 2.0, is_random, false));
            let found = method()
                .minimize(&mut own, &Vector::zeros(8))
                .unwrap_or_else(|failure| panic!("{fidelity:?} {aversion:?}: {failure}"));
            let left = judge.evaluate(&found.design).unwrap().gradients.norm() / first;
            assert!(left < 5e-5, "{fidelity:?} {is_random} {aversion:?}: {left}");
            own.work().full_solves
        });
        assert!(solves[2] * if is_random { 10 } else { 2 } < solves[0], "{solves:?}");
    }
}

#[test]
fn a_mean_is_constrained_within_bounds() {
    let bounds = Bounds::uniform(8, 1.0, 8.0).unwrap();
    let mut method = method();
    method.bounds = Some(&bounds);
    method.constraints = &[Constraint::AtMost(0.55)];
    let mut judge = model(Fidelity::Full, 2.0, true, true).on_fixed_grid(6).unwrap();
    let [full, reduced] = [0, 2]
        .map(|k| method.minimize(&mut model(FIDELITIES[k], 2.0, true, true), &Vector::zeros(8)).unwrap());
    assert!(
        (&full.design - &reduced.design).amax() < 1e-2
            && bounds.active(&reduced.design) > 0
            && reduced.multipliers[0] > 0.0,
        "{full:?} {reduced:?}"
    );
    assert!((judge.evaluate(&reduced.design).unwrap().values[1] - 0.55).abs() < 1e-5);
}

#[test]
fn a_step_past_a_fold_shrinks_the_region() {
    let mut method = method();
    method.radius = 1e3;
    let values = FIDELITIES.map(|fidelity| {
        method.minimize(&mut model(fidelity, -2.5, false, false), &Vector::zeros(8)).unwrap().outputs.values
            [0]
    });
    assert!(values.iter().all(|value| (value / values[0] - 1.0).abs() < 1e-5), "{values:?}");
    assert!(
        method
            .minimize(&mut model(FIDELITIES[2], -2.5, false, false), &Vector::from_element(8, 50.0))
            .is_err()
    );
}

#[test]
fn a_spent_budget_leaves_the_best_design_and_the_reason() {
    let mut judge = model(Fidelity::Full, 2.0, true, false).on_fixed_grid(5).unwrap();
    for (fidelity, solves, nodes, words) in [
        (FIDELITIES[2], 8, 999, "8 full solves"),
        (FIDELITIES[0], 200, 999, "200 full solves"),
        (FIDELITIES[2], 999, 14, "14 grid nodes"),
    ] {
        let mut own = model(fidelity, 2.0, true, false).with_budget(solves, nodes);
        let Err(Error::NotConverged { parameter, report }) = method().minimize(&mut own, &Vector::zeros(8))
        else {
            panic!("{words}")
        };
        assert!(
            matches!(report.termination, Termination::Budget { .. })
                && report.termination.to_string().contains(words)
                && own.work().full_solves <= solves
        );
        assert!(
            judge.evaluate(&parameter).unwrap().values[0]
                < 0.8 * judge.evaluate(&Vector::zeros(8)).unwrap().values[0],
            "{words}"
        );
    }
}

/// Burgers' equation with a random inflow, which is quadratic in the state. With a `power` of 2, so is its objective.
fn convected(fidelity: Fidelity, cells: usize, power: i32) -> DesignModel {
    let mesh = Mesh::unit_box(Shape::Interval, &[cells]).unwrap();
    let mut pde = PdeBuilder::new(&mesh);
    let u = pde.state(&Space::new(&mesh, 2).unwrap());
    let [a, b] = [(); 2].map(|()| pde.parameter(&Space::number(&mesh)));
    let inflow = pde.auxiliary(&Space::number(&mesh));
    let form = weak_form!(|at, terms, u: Field, a: Field, b: Field| {
        terms.flux(u, at.grad(u) * 0.1);
        terms.value(u, at.value(u) * at.grad(u)[0] - at.value(a) - at.value(b) * at.position()[0]);
    });
    pde.integrate(Domain::Cells, form);
    pde.dirichlet(u, Domain::Exterior, |site| 1.0 - site.position[0]);
    pde.dirichlet_control(u, Domain::boundary("left"), inflow, |_| 0.3);
    let pde = pde.build().unwrap();
    let cost = expression!(
        |at, u: Field, a: Field, power: i32| (at.value(u) - 1.5).powi(power) + at.value(a).powi(2) * 0.01
    );
    let cost =
        Observation::integral(&pde, &Points::quadrature(&mesh, &Domain::Cells, 4).unwrap(), cost).unwrap();
    DesignModel::new(pde, cost, fidelity).unwrap()
}

#[test]
fn a_hyper_reduced_model_finds_the_optimum_of_the_full_one_in_few_solves() {
    let start = Vector::zeros(2);
    let mut full = convected(Fidelity::Full, 700, 2);
    let expected = method().minimize(&mut full, &start).unwrap();
    for modes in [50, 4] {
        let mut hyper = convected(Fidelity::HyperReduced { modes }, 700, 2);
        let found = method().minimize(&mut hyper, &start).unwrap();
        assert!((&found.design - &expected.design).norm() < 1e-3 * expected.design.norm());
        assert!(modes < 50 || 3 * hyper.work().full_solves < full.work().full_solves, "{:?}", hyper.work());
        let [mean, exact] = [&mut hyper, &mut full].map(|own| own.state(&found.design).unwrap()[0].clone());
        assert!((mean - &exact).norm() < 1e-3 * exact.norm());
    }
    let failure =
        method().minimize(&mut convected(Fidelity::HyperReduced { modes: 50 }, 20, 4), &start).unwrap_err();
    assert!(failure.to_string().contains("at most quadratic"), "{failure}");
}

#[test]
fn sensitivities_make_the_reduced_model_right_to_a_higher_order() {
    let centre = Vector::from_element(8, 2.0);
    let direction = Vector::from_fn(8, |k, _| (k as f64).sin());
    let mut exact = model(Fidelity::Full, 1.0, false, false);
    let mut reduced = model(Fidelity::Reduced { modes: 50 }, 1.0, false, false).with_sensitivities();
    let mut stopped = method();
    stopped.tolerances.max_iterations = 0;
    assert!(stopped.minimize(&mut reduced, &centre).is_err());
    assert_eq!([reduced.work().full_solves, reduced.work().sensitivities], [2, 8]);

    let mut error = |step: f64| {
        let design = &centre + &direction * step;
        (&reduced.state(&design).unwrap()[0] - &exact.state(&design).unwrap()[0]).norm()
    };
    let order = (error(0.2) / error(0.1)).log2();
    assert!(order > 1.9, "{order}");
}
