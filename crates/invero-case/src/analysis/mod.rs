//! What is computed from the problem of a case: its estimate, how far to trust that, and what follows from it.

pub mod accuracy;
pub mod balance;
pub mod bayesian;
mod coarse;
mod constants;
pub mod estimate;
pub mod evidence;
pub mod further;
pub mod identification;
pub mod inspection;
pub mod mcmc;
mod outcome;
pub mod placement;
pub mod posterior;
pub mod prediction;
pub mod recorder;
pub mod regularization;
pub mod score;
pub mod sensitivity;
pub mod timing;
pub mod verdict;
pub mod warnings;

pub use outcome::explain;
