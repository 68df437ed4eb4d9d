//! Invero on several MPI ranks. All of it is behind the feature `mpi`, which needs MPI, MUMPS, hypre and libclang.
//!
//! Every rank runs the same program. A `World` gives the [`Team`](invero_solvers::Team) that the algorithms of the other
//! crates take, and `Mumps` and `Hypre` are linear solvers for matrices that no rank holds whole.

#![cfg(feature = "mpi")]

mod hypre;
mod mumps;
mod system;
mod world;

pub use hypre::Hypre;
pub use mumps::Mumps;
pub use world::{Ranks, World};

#[allow(
    unsafe_code,
    unused,
    missing_docs,
    nonstandard_style,
    clippy::all,
    clippy::undocumented_unsafe_blocks,
    reason = "generated"
)]
mod ffi {
    include!(concat!(env!("OUT_DIR"), "/solvers.rs"));
}
