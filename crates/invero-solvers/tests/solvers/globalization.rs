use std::ops::ControlFlow;
use std::sync::Arc;

use invero_solvers::globalization::{Backtracking, RadiusRule, TrialStep, Verdict, parabolic_factor};
use invero_solvers::{Block, Error, Newton, Operator, Result, Vector};

#[derive(Debug, thiserror::Error)]
#[error("the depth is {0}")]
struct Dry(f64);

#[test]
fn a_numerical_failure_shortens_the_step_and_any_other_ends_the_search() {
    let search = |fail: fn(Dry) -> Error| {
        Backtracking::halving(10)
            .search(|length| if length > 0.2 { Err(fail(Dry(-length))) } else { Ok(Verdict::Accept(length)) })
    };
    assert_eq!(search(Error::external_numerical).unwrap(), Some(0.125));
    let failure = search(Error::external).unwrap_err();
    assert_eq!(failure.to_string(), "the depth is -1");
    let in_time = Error::Step { step: 1, time: 0.1, cause: Box::new(failure) };
    assert_eq!(in_time.downcast_ref::<Dry>().unwrap().0, -1.0);
}

#[test]
fn an_error_can_still_cross_a_panic() {
    fn is_unwind_safe<T: std::panic::UnwindSafe + std::panic::RefUnwindSafe + Send + Sync>() {}
    is_unwind_safe::<Error>();
    assert!(std::panic::catch_unwind(|| Error::external("dry")).is_ok());
}

#[test]
fn the_parabola_finds_the_minimum_of_a_quadratic() {
    // f(t) = (t − 0.3)² has the slope −0.6 at 0, and rises by 0.4 to t = 1.
    assert!((parabolic_factor(0.6, -0.4) - 0.3).abs() < 1e-15);
    assert_eq!(parabolic_factor(0.6, f64::NEG_INFINITY), 0.1);
}

#[test]
fn the_radius_follows_the_ratio() {
    let rule = RadiusRule::new(0.25, 3.0).shrinking_if_poor(0.5);
    for (ratio, expected) in [(0.1, 0.5), (0.5, 1.0), (0.9, 3.0)] {
        let mut radius = 16.0;
        let found = rule.find_step(&mut radius, |&mut length| {
            let accepted = TrialStep::Accepted { point: length, ratio, length };
            Ok(ControlFlow::<(), _>::Continue(if length > 1.0 {
                TrialStep::Rejected { length }
            } else {
                accepted
            }))
        });
        assert_eq!(found.unwrap(), ControlFlow::Continue(1.0));
        assert_eq!(radius, expected);
    }
}

#[test]
fn gauss_newton_stops_where_the_gradient_of_a_nonzero_residual_vanishes() {
    // exp(k x) fitted to three values that it cannot meet.
    let data = [2.7, 7.5, 20.0];
    let residual = |x: &Vector| Ok(Vector::from_fn(3, |k, _| ((k + 1) as f64 * x[0]).exp() - data[k]));
    let jacobian = |x: &Vector| Block::from_fn(3, 1, |k, _| (k + 1) as f64 * ((k + 1) as f64 * x[0]).exp());
    let invert = |x: &Vector| -> Result<Arc<dyn Operator>> {
        Ok(Arc::new(jacobian(x).transpose() / jacobian(x).norm_squared()))
    };
    let fitted =
        Newton::default().solve_with_inverse("the fit", &residual, &invert, Vector::zeros(1)).unwrap();
    let misses = residual(&fitted).unwrap();
    assert!(misses.norm() > 0.05);
    assert!(jacobian(&fitted).tr_mul(&misses)[0].abs() < 1e-8);
}
