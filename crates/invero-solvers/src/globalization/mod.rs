//! The three ways to keep a step from overshooting, for those who write iterative methods.
//!
//! | to | use |
//! | --- | --- |
//! | shorten a step along a fixed direction | [`Backtracking`] |
//! | iterate damped Newton or Gauss-Newton steps on equations | [`DampedNewton`] |
//! | limit a step to where a model can be trusted | [`RadiusRule`] |
//!
//! Every nonlinear solver and minimizer of Invero is built on these, each with its own constants. They share one rule
//! for failures: a [numerical](crate::Error::is_numerical) error at a trial point rejects that trial, and any other
//! error ends the run.

mod backtracking;
mod damped_newton;
mod trust_region;

pub use backtracking::{Backtracking, Verdict, parabolic_factor};
pub use damped_newton::{Correction, DampedNewton, Rejection};
pub use trust_region::{RadiusRule, TrialStep};
