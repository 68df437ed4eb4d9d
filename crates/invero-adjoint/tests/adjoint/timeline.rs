//! Unequal time steps.

use invero_adjoint::{Budget, Forward, Grading, Reading, Timeline, Transient};
use invero_optim::{Hessian, Linearization, Objective};
use invero_solvers::{Function, Scheme, Vector, random};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::rod::{NODES, Radiometer, Rod, sensors};
use crate::transient::{scalar, schemes};
use crate::{check, noise, problem};

const TIMES: [f64; 7] = [0.01, 0.05, 0.09, 0.3, 0.35, 0.8, 1.0];

fn transient(cubic: f64, observation: impl Function + 'static, timeline: Timeline) -> Transient {
    let readings =
        [Reading::at(0.07, 1), Reading::at(0.31, 1), Reading::averaged(0.2, 0.77, 0), Reading::at(1.0, 1)];
    let forward = Transient::new(Rod { cubic, experiments: 1 }, observation, timeline, &readings).unwrap();
    forward.with_auxiliary(Vector::from_element(1, 5.0)).unwrap()
}

fn lengths(timeline: &Timeline) -> Vec<f64> {
    timeline.times().zip(timeline.times().skip(1)).map(|(start, end)| end - start).collect()
}

#[test]
fn derivatives_pass_on_listed_and_graded_steps() {
    for scheme in schemes() {
        let listed = Timeline::listed(scheme.clone(), &TIMES).unwrap().with_changes(&[0.5]).unwrap();
        let graded = Timeline::graded(scheme, Grading::default(), 1.0, &[0.3, 0.9], &[0.5]).unwrap();
        check(&problem(transient(0.0, sensors(), listed.clone())));
        check(&problem(transient(4.0, Radiometer, listed)));
        check(&problem(transient(4.0, Radiometer, graded).with_budget(Budget::States(5))));
    }
}

#[test]
fn every_scheme_keeps_its_order_on_unequal_steps() {
    let times: Vec<f64> =
        (1..2000).map(|k| (f64::from(k) * 2_f64.sqrt() + f64::from(k * k) * 3_f64.sqrt()).fract()).collect();
    let exact = Vector::from_iterator(times.len(), times.iter().map(|time| time.tan()));
    for scheme in schemes() {
        let mut timeline = Timeline::listed(scheme.clone(), &TIMES).unwrap();
        let mut errors = Vec::new();
        for halvings in 1..=7 {
            timeline = timeline.refined().unwrap();
            if halvings >= 6 {
                let forward = scalar(true, timeline.clone(), &Reading::all(times.clone(), 1)).unwrap();
                errors.push((forward.solve(&Vector::zeros(0), None).unwrap().readings() - &exact).norm());
            }
        }
        let order = (errors[0] / errors[1]).log2();
        assert!((order - scheme.order() as f64).abs() < 0.15, "{scheme:?}: {order}");
    }
}

#[test]
fn a_linear_problem_is_factored_once_for_each_length_of_step() {
    let times = [0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 1.0];
    let problem = problem(transient(0.0, sensors(), Timeline::listed(Scheme::dirk3(), &times).unwrap()));
    let point = problem.evaluate(&noise(NODES + 1, 2), None).unwrap();
    point.gradient().and(point.hessian(Hessian::Full, &random::normal(NODES + 1, 0..4, 1))).unwrap();
    assert_eq!(problem.forward().counts().factorizations, 3);
}

#[test]
fn steps_that_cannot_be_are_refused() {
    for times in [&[][..], &[0.0], &[0.2, 0.1], &[0.1, 0.1], &[-0.1, 0.1], &[0.1, f64::NAN]] {
        assert!(Timeline::listed(Scheme::dirk2(), times).is_err(), "{times:?}");
    }
    for (first_step, growth) in [(Some(0.1), 0.9), (None, 1.0), (Some(-1.0), 1.2), (Some(1e-9), 1.0)] {
        let mut grading = Grading::default();
        grading.first_step = first_step;
        grading.growth = growth;
        assert!(Timeline::graded(Scheme::dirk2(), grading, 1.0, &[0.5], &[]).is_err(), "{grading:?}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 40, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn graded_steps_end_at_each_change_and_resolve_each_reading(
        decade in -6.0..6.0_f64,
        readings in prop::collection::vec(-6.0..0.0_f64, 1..8),
        changes in prop::collection::vec(0.01..0.99_f64, 0..3),
    ) {
        let end = 10_f64.powf(decade);
        let readings: Vec<f64> = readings.iter().map(|&decade| end * 10_f64.powf(decade)).collect();
        let changes: Vec<f64> = changes.iter().map(|fraction| end * fraction).collect();
        let timeline = Timeline::graded(Scheme::dirk3(), Grading::default(), end, &readings, &changes).unwrap();
        prop_assert_eq!(timeline.end(), end);
        prop_assert!(lengths(&timeline).iter().all(|&length| length > 0.0));
        prop_assert!(changes.iter().all(|change| timeline.times().any(|time| (time - change).abs() < 1e-12 * end)));
        prop_assert!(readings.iter().all(|&time| timeline.steps_since_change(time) >= 18.0));
        prop_assert!(timeline.steps() < 170 * (1 + changes.len()));
    }

    #[test]
    fn changes_split_steps_and_lose_none(steps in 1..20_usize, changes in prop::collection::vec(0.001..0.999_f64, 1..5)) {
        let equal = Timeline::new(Scheme::dirk2(), 1.0 / steps as f64, 1.0).unwrap();
        let split = equal.with_changes(&changes).unwrap();
        let is_an_end = |wanted: f64| split.times().any(|time| (time - wanted).abs() < 1e-6);
        prop_assert!(equal.times().chain(changes.iter().copied()).all(is_an_end));
        prop_assert!(split.steps() <= steps + changes.len() && lengths(&split).iter().all(|&length| length > 0.0));
    }

    #[test]
    fn every_budget_gives_the_same_bits_on_unequal_steps(scheme in 0..5_usize, is_linear: bool, states in 1..12_usize, bytes in 0..60_000_usize) {
        let timeline = Timeline::listed(schemes()[scheme].clone(), &TIMES).unwrap().refined().unwrap();
        let forward = transient(if is_linear { 0.0 } else { 4.0 }, Radiometer, timeline);
        let derivatives = |budget| {
            let point = problem(forward.with_budget(budget)).evaluate(&(noise(NODES + 1, 2) * 0.3), None).unwrap();
            (point.gradient().unwrap(), point.hessian(Hessian::Full, &random::normal(NODES + 1, 0..3, 1)).unwrap())
        };
        let expected = derivatives(Budget::default());
        prop_assert!(derivatives(Budget::States(states)) == expected && derivatives(Budget::Bytes(bytes)) == expected);
    }
}
