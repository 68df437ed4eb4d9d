//! Systems of several models, and the equations of their partitioned time steps.

mod composed;
mod partition;
mod rows;
mod slope;
mod system;

pub use partition::Predictor;
pub(crate) use partition::{Partition, Share};
pub use system::{Coupled, Subsystem};
