//! What can be done with a case for `invero run`, each from its keys to a value.

mod check;
mod inference;
mod run;

pub use check::{Checked, check};
pub use inference::{EstimatedConstant, Inference, RunError};
pub use run::run;
