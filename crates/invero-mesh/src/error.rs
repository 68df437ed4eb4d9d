//! What can be wrong with a mesh.

/// A result whose error is an [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A mesh that cannot be built, or a part that it does not have.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The arguments do not describe a mesh.
    #[error("{0}")]
    Invalid(String),
    /// A cell is flat or folded over.
    #[error("cell {cell}, with a corner at {corner:?}, is flat or folded over")]
    Degenerate {
        /// The cell, counted from 0.
        cell: usize,
        /// One of its vertices.
        corner: [f64; 3],
    },
    /// No boundary, region or point has this name.
    #[error("the mesh has no {kind} named {name:?}; it has {known:?}")]
    UnknownName {
        /// "boundary", "region" or "point".
        kind: &'static str,
        /// The name that was asked for.
        name: String,
        /// The names that exist.
        known: Vec<String>,
    },
    /// A polygon crosses or touches itself.
    #[error("{polygon:?} crosses itself: the sides that start at its corners {} and {} meet", sides[0] + 1, sides[1] + 1)]
    #[non_exhaustive]
    Crossing {
        /// Its name.
        polygon: String,
        /// The two sides, counted from 0. Side `k` starts at corner `k`.
        sides: [usize; 2],
    },
}
