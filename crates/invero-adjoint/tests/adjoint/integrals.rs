//! Readings that are integrated with the scheme's own stages.

use std::f64::consts::TAU;

use invero_adjoint::{Budget, Forward, Reading, Timeline, Transient};
use invero_solvers::{Scheme, Vector};

use crate::rod::{Radiometer, Rod, sensors};
use crate::transient::{scalar, schemes};
use crate::{check, problem};

fn all_schemes() -> impl Iterator<Item = Scheme> {
    schemes().into_iter().chain([Scheme::dirk4()])
}

/// The last value and the integral of `u̇ + u = cos 2πt`, or of `u̇ = 1 + u²`.
fn end_and_integral(is_tangent: bool, timeline: Timeline) -> Vector {
    let readings = [Reading::at(timeline.end(), 0), Reading::integral(0)];
    scalar(is_tangent, timeline, &readings)
        .unwrap()
        .solve(&Vector::zeros(0), None)
        .unwrap()
        .readings()
        .clone()
}

#[test]
fn an_integral_balances_the_change_of_the_state_on_unequal_steps() {
    let times = [0.1, 0.15, 0.4, 0.7];
    for scheme in all_schemes() {
        let mut forcing = 0.0;
        for (start, end) in [0.0].into_iter().chain(times).zip(times) {
            let length = end - start;
            let at_nodes = scheme
                .quadrature()
                .into_iter()
                .map(|node| node.weight * (TAU * (start + node.fraction * length)).cos());
            forcing += length * at_nodes.sum::<f64>();
        }
        let found = end_and_integral(false, Timeline::listed(scheme.clone(), &times).unwrap());
        assert!((found.sum() - forcing).abs() < 1e-13, "{scheme:?}");
    }
}

#[test]
fn an_integral_has_the_order_of_its_scheme() {
    let exact = Vector::from_vec(vec![1_f64.tan(), -1_f64.cos().ln()]);
    for scheme in all_schemes() {
        let [coarse, fine] = [40.0, 80.0].map(|steps| {
            end_and_integral(true, Timeline::new(scheme.clone(), 1.0 / steps, 1.0).unwrap()) - &exact
        });
        let orders = coarse.component_div(&fine).map(f64::log2);
        assert!(orders.add_scalar(-(scheme.order() as f64)).amax() < 0.2, "{scheme:?}: {orders}");
    }
}

#[test]
fn the_derivatives_of_integrals_pass() {
    let readings = [Reading::integral(0), Reading::at(0.4, 1), Reading::integral(1).in_experiment(1)];
    let load = Vector::from_element(1, 5.0);
    for scheme in all_schemes() {
        let timeline = |steps: f64| Timeline::new(scheme.clone(), 1.0 / steps, 1.0).unwrap();
        let linear =
            Transient::new(Rod { cubic: 0.0, experiments: 2 }, sensors(), timeline(7.0), &readings).unwrap();
        check(&problem(linear.with_auxiliary(load.clone()).unwrap()));
        let cubic = Transient::new(Rod { cubic: 4.0, experiments: 2 }, Radiometer, timeline(24.0), &readings)
            .unwrap();
        let cubic = cubic.with_auxiliary(load.clone()).unwrap();
        check(&problem(cubic.periodic()));
        check(&problem(cubic.with_budget(Budget::States(4))));
    }
}
