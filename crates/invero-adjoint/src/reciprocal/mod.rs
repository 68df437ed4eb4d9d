//! The forward map of many point sources and point sensors in one symmetric linear model.

mod colouring;
mod fields;
mod map;
mod pencil;
mod plan;
mod shifts;
mod solution;
mod transfer;

pub use map::Reciprocal;
pub use shifts::Shifts;
pub use transfer::Transfer;
