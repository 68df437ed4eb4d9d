//! Parameter identification in spaces that grow with the iteration (Kartmann, Keil, Ohlberger, Volkwein
//! and Kaltenbacher, 2024). The method on the full model is [`invero_optim::Irgnm`].

mod full;
mod model;
mod parameter;
mod region;
mod residuals;
mod space;
mod trust_region;

use invero_optim::Report;
use invero_solvers::Vector;
pub use model::ReducedMisfit;
pub use parameter::ReducedParameter;
pub use trust_region::{Estimator, ReducedTrustRegion, Trial, Trusted};

/// A parameter that meets the discrepancy principle.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Identified {
    /// The parameter.
    pub parameter: Vector,
    /// The norm of what its readings miss the data by.
    pub discrepancy: f64,
    /// The course of the outer iterations, whose cost is the misfit.
    pub report: Report,
    /// The dimension of the reduced space of the parameter.
    pub parameter_basis: usize,
}
