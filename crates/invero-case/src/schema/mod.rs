//! The text of a case, and the keys that it gives. `docs/case-file.md` describes them.

mod analyses;
mod choice;
mod interpret;
mod keys;
mod mesh;
mod model;
pub mod reduction;
mod source;
mod tidy;
mod typed;

pub use analyses::*;
pub use keys::*;
pub use mesh::*;
pub use model::*;
pub use source::Source;
pub use typed::Typed;
