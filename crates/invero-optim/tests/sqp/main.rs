//! Sequential quadratic programming on problems with known optima.

mod problems;

use std::ops::ControlFlow;

use invero_optim::Constraint::{AtLeast, AtMost, Equal};
use invero_optim::{Bounds, Constraint, Designed, Error, Outputs, Sqp, Termination};
use invero_solvers::{self as solvers, Block, Vector, dense, random};
use problems::{Problem, squares};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn method_for(problem: &Problem) -> Sqp<'_> {
    let mut method = Sqp::default();
    method.bounds = Some(&problem.bounds);
    method.constraints = &problem.constraints;
    method
}

fn solve(problem: &Problem, start: &Vector) -> Result<Designed, Error> {
    let outputs = |design: &Vector| {
        assert!(problem.bounds.contains(design));
        Ok(problem.outputs(design))
    };
    method_for(problem).minimize(outputs, start)
}

fn termination(outcome: Result<Designed, Error>) -> Termination {
    match outcome {
        Err(Error::NotConverged { report, .. }) => report.termination,
        other => panic!("it was to fail, but gave {other:?}"),
    }
}

/// The Karush-Kuhn-Tucker conditions, from the formulas.
fn assert_optimal(problem: &Problem, found: &Designed) {
    let Outputs { values, gradients, .. } = problem.outputs(&found.design);
    let slope = &gradients * found.multipliers.clone().insert_row(0, 1.0);
    let projected = problem.bounds.nearest(&(&found.design - slope)).unwrap() - &found.design;
    assert!(projected.amax() < 1e-3 * gradients.column(0).amax().max(1.0), "{}: {found:?}", problem.number);
    for (k, (constraint, &multiplier)) in problem.constraints.iter().zip(&found.multipliers).enumerate() {
        let (limit, side) = match *constraint {
            AtMost(limit) => (limit, 1.0),
            AtLeast(limit) => (limit, -1.0),
            Equal(limit) => (limit, 0.0),
            _ => unreachable!(),
        };
        let excess = (values[1 + k] - limit) / limit.abs().max(gradients.column(1 + k).lp_norm(1));
        let holds =
            excess.abs() < 1e-7 && side * multiplier >= 0.0 || side * excess < 0.0 && multiplier == 0.0;
        assert!(holds, "{}: {found:?}", problem.number);
    }
}

#[test]
fn the_standard_problems_reach_their_optima() {
    let mut evaluations = 0;
    for problem in problems::all() {
        let found = solve(&problem, &problem.start).unwrap();
        println!("problem {}: {} evaluations", problem.number, found.evaluations);
        evaluations += found.evaluations;
        let error = (found.outputs.values[0] - problem.optimum).abs() / problem.optimum.abs().max(1.0);
        assert!(error < 1e-6, "{}: {found:?}", problem.number);
        assert_optimal(&problem, &found);
    }
    assert!(evaluations < 350, "{evaluations}");
}

#[test]
fn a_run_from_a_poor_start_ends_at_an_optimum_or_says_that_it_has_not() {
    let mut outcomes = Vec::new();
    for problem in problems::all() {
        for noise in random::normal(problem.start.len(), 0..50, 11).column_iter() {
            let start = problem.start.zip_map(&noise, |x, noise| x + 3.0 * x.abs().max(1.0) * noise);
            outcomes.push(solve(&problem, &start).map(|found| assert_optimal(&problem, &found)));
        }
    }
    println!("{} of {} have converged", outcomes.iter().flatten().count(), outcomes.len());
    assert!(outcomes.iter().flatten().count() >= outcomes.len() * 9 / 10);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 40, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn units_do_not_matter(powers in prop::array::uniform7(-40..40)) {
        let problem = problems::numbered(71);
        let units = powers.map(|power| 2_f64.powi(power));
        let [scales, factors] = [&units[..4], &units[4..]].map(Vector::from_column_slice);
        let bounds = Bounds::new(scales.clone(), &scales * 5.0).unwrap();
        let constraints: [Constraint; 2] = [AtLeast(25.0 * factors[1]), Equal(40.0 * factors[2])];
        let mut method = Sqp::default();
        method.scales = Some(&scales);
        method.bounds = Some(&bounds);
        method.constraints = &constraints;
        let outputs = |design: &Vector| {
            let plain = problem.outputs(&design.component_div(&scales));
            let gradients = plain.gradients.map_with_location(|i, k, entry| entry * factors[k] / scales[i]);
            Ok(Outputs::new(plain.values.component_mul(&factors), gradients))
        };
        let found = method.minimize(outputs, &problem.start.component_mul(&scales)).unwrap();
        let plain = solve(&problem, &problem.start).unwrap();
        prop_assert_eq!(found.evaluations, plain.evaluations);
        prop_assert!((found.design.component_div(&scales) - plain.design).amax() < 1e-10);
    }

    /// The point of the unit simplex that is nearest to `target` has the entries `max(target − λ, 0)`.
    #[test]
    fn a_projection_has_its_closed_form(size in 1..30_usize, seed: u64) {
        let target = dense::as_vector(random::normal(size, 0..1, seed));
        let bounds = Bounds::uniform(size, 0.0, f64::INFINITY).unwrap();
        let mut method = Sqp::default();
        method.bounds = Some(&bounds);
        method.constraints = &[Equal(1.0)];
        let outputs = |x: &Vector| {
            let values = vec![0.5 * (x - &target).norm_squared(), x.sum()];
            Ok(Outputs::new(values.into(), Block::from_columns(&[x - &target, x.map(|_| 1.0)])))
        };
        let found = method.minimize(outputs, &Vector::zeros(size)).unwrap();
        prop_assert!((found.design.sum() - 1.0).abs() < 1e-7);
        prop_assert!((target.map(|entry| (entry - found.multipliers[0]).max(0.0)) - found.design).amax() < 1e-5);
    }
}

#[test]
fn a_multiplier_is_the_price_of_its_limit() {
    let mut problem = problems::numbered(43);
    let before = solve(&problem, &problem.start).unwrap();
    assert!((&before.multipliers - Vector::from_vec(vec![1.0, 0.0, 2.0])).amax() < 1e-4);
    problem.constraints[2] = AtMost(5.001);
    let fall = before.outputs.values[0] - solve(&problem, &problem.start).unwrap().outputs.values[0];
    assert!((fall / 0.001 - 2.0).abs() < 0.01);
}

#[test]
fn redundant_constraints_and_flat_objectives_do_no_harm() {
    let twice = Problem::new(0, &[3.0, -1.0], -2.0, &[Equal(2.0), Equal(4.0), AtMost(2.0)], |x| {
        vec![x[0] + x[1], squares(x), 2.0 * squares(x), squares(x)]
    });
    assert!((solve(&twice, &twice.start).unwrap().design.add_scalar(1.0)).amax() < 1e-5);
    let flat = Problem::new(0, &[3.0, -1.0], 0.0, &[Equal(2.0)], |x| vec![x[0] * 0.0, squares(x)]);
    assert!((solve(&flat, &flat.start).unwrap().design.norm_squared() - 2.0).abs() < 1e-7);
    let from_the_minimum =
        Problem::new(0, &[0.0; 2], 0.5, &[AtLeast(1.0)], |x| vec![squares(x), x[0] + x[1]]);
    assert!(solve(&from_the_minimum, &from_the_minimum.start).unwrap().design.add_scalar(-0.5).amax() < 1e-6);
}

#[test]
fn failures_and_noise_of_the_model_are_borne() {
    let problem = problems::numbered(100);
    let mut calls = 0;
    let outputs = |design: &Vector| {
        calls += 1;
        let mut outputs = problem.outputs(design);
        outputs.values *= if calls % 4 == 0 { f64::NAN } else { 1.0 + 1e-10 * (1e12 * design.sum()).sin() };
        Ok(outputs)
    };
    let found = method_for(&problem).minimize(outputs, &problem.start).unwrap();
    assert!((found.outputs.values[0] / problem.optimum - 1.0).abs() < 1e-7);
    assert_eq!(found.evaluations, calls);
}

#[test]
fn what_cannot_be_solved_is_told() {
    let apart = Problem::new(0, &[0.3, 2.0], 0.0, &[AtMost(1.0); 2], |x| {
        vec![x[1], squares(x), squares(&[x[0] - 3.0, x[1]])]
    });
    assert_eq!(termination(solve(&apart, &apart.start)), Termination::Infeasible);
    let negative = Problem::new(0, &[0.3, 2.0], 0.0, &[Equal(-1.0)], |x| vec![x[1], squares(x)]);
    assert_eq!(termination(solve(&negative, &negative.start)), Termination::Infeasible);
    let mut boxed = problems::numbered(71);
    boxed.constraints[1] = Equal(101.0);
    assert_eq!(termination(solve(&boxed, &boxed.start)), Termination::Infeasible);
    let unbounded = Problem::new(0, &[0.3, 2.0], 0.0, &[AtMost(1.0)], |x| vec![x[1], x[0] * x[0]]);
    termination(solve(&unbounded, &unbounded.start));

    let problem = problems::numbered(43);
    let method = method_for(&problem);
    let start = &problem.start;
    let wrong_sign = |design: &Vector| {
        Ok(Outputs::new(problem.outputs(design).values, -problem.outputs(design).gradients))
    };
    assert_eq!(termination(method.minimize(wrong_sign, start)), Termination::NoDescent);
    let mut exact = |design: &Vector| Ok(problem.outputs(design));
    assert_eq!(
        termination(method.minimize_observed(&mut exact, start, &mut |_, _| ControlFlow::Break(()))),
        Termination::Stopped
    );
    let spent = solvers::Error::Exhausted { what: "solves", limit: 1 };
    let once = |design: &Vector| if design == start { exact(design) } else { Err(spent.clone()) };
    assert_eq!(termination(method.minimize(once, start)), Termination::Budget { what: "solves", limit: 1 });
    assert!(Sqp::default().minimize(exact, start).unwrap_err().to_string().contains("outputs"));
}
