//! What Invero stores for later: posteriors, reduced models, checkpoints and chains.
//!
//! Each is a NumPy `.npz` file of float64 arrays with a `format_version`. Every version that a release has written
//! stays readable. `docs/outputs.md` and `docs/reduction.md` list the arrays.

mod archive;
mod checkpoint;
mod model;
mod posterior;

pub use checkpoint::{Checkpoint, read_chains, write_chains};
pub use model::{Mask, ReducedModel};
pub use posterior::{Constant, Posterior, Unknowns};
