//! Reduced models of moving fronts, on a domain that is mapped so that the fronts line up (Zahr, 2021).

mod alignment;
mod model;

pub use alignment::{Aligned, Alignment};
pub use model::AlignedModel;
