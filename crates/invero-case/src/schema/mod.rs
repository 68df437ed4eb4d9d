//! The text of a case, and the keys that it gives. `docs/case-file.md` describes them.

mod analyses;
mod choice;
mod definitions;
mod fields;
pub mod flow;
mod interpret;
mod keys;
mod kinds;
pub mod linear;
mod lower;
mod mcmc;
mod mesh;
mod model;
mod ranges;
mod ready;
pub mod reduction;
mod simulation;
mod source;
mod states;
mod system;
mod tidy;
mod typed;

pub use analyses::*;
pub use fields::*;
pub use keys::*;
pub use lower::lower;
pub use mcmc::*;
pub use mesh::*;
pub use model::*;
pub use simulation::*;
pub use source::Source;
pub use system::*;
pub use typed::Typed;
