//! What can be wrong with a discretization.

/// A result whose error is an [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A space, model or observation that cannot be built.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The arguments do not fit together.
    #[error("{0}")]
    Invalid(String),
    /// A sensor is not in the mesh.
    #[error("point {index}, at {position:?}, lies outside the mesh")]
    Outside {
        /// Its place in the list, counted from 0.
        index: usize,
        /// The coordinates that the mesh uses.
        position: Vec<f64>,
    },
    /// The mesh lacks a named part, or cannot be built.
    #[error(transparent)]
    Mesh(#[from] invero_mesh::Error),
    /// Linear algebra failed.
    #[error(transparent)]
    Solver(#[from] invero_solvers::Error),
}
