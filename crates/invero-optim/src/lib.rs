//! Minimization of an [`Objective`] in its own inner product, so that iteration counts do not depend
//! on the mesh or on the units.
//!
//! ```
//! use invero_optim::{Hessian, Linearization, NewtonCg, Objective};
//! use invero_solvers::{Block, Result, Vector};
//!
//! /// The sum of `exp(m) − 2 m`.
//! struct Bowl;
//! struct At(Vector);
//!
//! impl Objective for Bowl {
//!     type Point = At;
//!     fn evaluate(&self, parameter: &Vector, _near: Option<&At>) -> Result<At> {
//!         Ok(At(parameter.clone()))
//!     }
//! }
//!
//! impl Linearization for At {
//!     fn parameter(&self) -> &Vector {
//!         &self.0
//!     }
//!     fn cost(&self) -> f64 {
//!         self.0.map(|m| m.exp() - 2.0 * m).sum()
//!     }
//!     fn gradient(&self) -> Result<Vector> {
//!         Ok(self.0.map(|m| m.exp() - 2.0))
//!     }
//!     fn hessian(&self, _: Hessian, directions: &Block) -> Result<Block> {
//!         Ok(Block::from_diagonal(&self.0.map(f64::exp)) * directions)
//!     }
//! }
//!
//! let minimum = NewtonCg::default().minimize(&Bowl, &Vector::zeros(3))?;
//! assert!((minimum.point.parameter()[0] - 2_f64.ln()).abs() < 1e-8);
//! # Ok::<(), invero_optim::Error>(())
//! ```

mod bounds;
mod continuation;
mod damped_bfgs;
mod driver;
mod geodesic;
mod interval;
mod irgnm;
mod lbfgs;
mod least_squares;
mod levenberg_marquardt;
mod line_search;
mod managed;
mod newton_cg;
mod objective;
mod parametric;
mod progress;
mod quasi_newton;
mod sensitivity;
mod sparse_grid;
mod sqp;
mod truncated_cg;

pub use bounds::Bounds;
pub use continuation::{Continuation, Continued, Effort, Ensemble, Predictor, Stalled};
pub use geodesic::{GeodesicLevenbergMarquardt, WholeJacobian};
// The name that it was released under.
#[doc(hidden)]
pub use irgnm::DiscrepancyPrinciple as Course;
pub use irgnm::{DiscrepancyPrinciple, Irgnm};
pub use lbfgs::Lbfgs;
pub use least_squares::{Fit, LeastSquares, Norm};
pub use levenberg_marquardt::LevenbergMarquardt;
pub use managed::{Approximation, Constraint, Demand, Designed, Outputs, TrustRegion};
pub use newton_cg::{Globalization, NewtonCg};
pub use objective::{Hessian, Linearization, Objective, Regularization};
pub use parametric::{Mixed, Parametric};
pub use progress::{Error, Minimum, Observer, Progress, Report, Termination, Tolerances};
pub use quasi_newton::QuasiNewton;
pub use sensitivity::{Directions, Sensitivity};
pub use sparse_grid::{Integral, Node, Rule, SparseGrid};
pub use sqp::Sqp;
