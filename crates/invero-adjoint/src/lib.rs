//! Turns a [`Residual`](invero_solvers::Residual) and observations into an
//! [`Objective`](invero_optim::Objective) with exact gradients and Hessian actions.
//!
//! A [`Forward`] map takes the parameter to the readings, and a [`Problem`] adds the data, their
//! [`Noise`] and a regularization. Nothing here knows of meshes.
//!
//! ```
//! use invero_adjoint::{Forward, Reading, Timeline, Transient};
//! use invero_solvers::{At, Block, Function, Residual, Result, Scheme, SparseMatrix, Variable, Vector};
//!
//! /// The equation `u̇ + u − m = 0`.
//! struct Relaxation;
//!
//! impl Function for Relaxation {
//!     fn outputs(&self) -> usize {
//!         1
//!     }
//!     fn size(&self, variable: Variable) -> usize {
//!         usize::from(variable != Variable::Auxiliary)
//!     }
//!     fn value(&self, at: &At<'_>) -> Result<Vector> {
//!         Ok(vec![at.rate[0] + at.state[0] - at.parameter[0]].into())
//!     }
//!     fn jacobian(&self, _: &At<'_>, variable: Variable) -> Result<SparseMatrix> {
//!         SparseMatrix::from_diagonal(&[if variable == Variable::Parameter { -1.0 } else { 1.0 }])
//!     }
//!     fn curvature(&self, _: &At<'_>, _: &[f64], _: Variable, _: Variable) -> Result<SparseMatrix> {
//!         SparseMatrix::zeros(1, 1)
//!     }
//! }
//!
//! impl Residual for Relaxation {}
//!
//! let (timeline, sensor) = (Timeline::new(Scheme::dirk3(), 0.05, 1.0)?, SparseMatrix::from_diagonal(&[1.0])?);
//! let forward = Transient::new(Relaxation, sensor, timeline, &[Reading::at(1.0, 0)])?;
//! let slope = forward.solve(&vec![2.0].into(), None)?.pullback(Variable::Parameter, &Block::identity(1, 1))?;
//! assert!((slope[0] - (1.0 - (-1.0_f64).exp())).abs() < 1e-5);
//! # Ok::<(), invero_solvers::Error>(())
//! ```

mod check;
mod combined;
mod coupled;
mod divided;
mod forward;
mod inversion;
mod local;
mod noise;
mod preconditioner;
mod problem;
mod reciprocal;
mod repeated_block;
mod restricted;
mod stacked;
mod steady;
mod summed;
mod threads;
mod transient;

pub use check::{DerivativeCheck, check_derivatives};
pub use combined::Combined;
pub use coupled::{Coupled, Predictor, Subsystem};
pub use divided::Divided;
pub use forward::{Adjoint, Counts, Forward, Solution};
pub use inversion::{Inversion, Inverted, Penalty, TotalVariation, Trial, Weight};
pub use noise::Noise;
pub use problem::{Evaluation, Problem};
pub use reciprocal::{Reciprocal, Shifts, Transfer};
pub use restricted::{Restricted, RestrictedPoint};
pub use stacked::Stacked;
pub use steady::Steady;
pub use summed::Summed;
pub use transient::{Budget, Grading, History, Reading, Timeline, Transient};
