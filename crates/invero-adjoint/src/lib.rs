//! Turns a [`Residual`](invero_solvers::Residual) and observations into an
//! [`Objective`](invero_optim::Objective) with exact gradients and Hessian actions.
//!
//! A [`Forward`] map takes the parameter to the readings, and a [`Problem`] adds the data, their
//! [`Noise`] and a regularization. Nothing here knows of meshes.

mod check;
mod forward;
mod local;
mod noise;
mod problem;
mod steady;

pub use check::{DerivativeCheck, check_derivatives};
pub use forward::{Adjoint, Counts, Forward, Solution};
pub use noise::Noise;
pub use problem::{Evaluation, Problem};
pub use steady::Steady;
