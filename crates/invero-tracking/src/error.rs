//! What can go wrong in tracking.

use crate::Tracked;

/// A result whose error is an [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A problem that cannot be set up, or a run that did not converge.
#[derive(Clone, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The arguments do not fit together.
    #[error("{0}")]
    Invalid(String),
    /// The optimality conditions were not met, or hold at a spurious minimum. This holds the last iterate, whose cells and states are all valid.
    #[error(
        "shock tracking did not converge: the optimality is {:.1e} at an enriched residual of {:.1e}, the infeasibility {:.1e}, and the error indicator {:.1e}",
        .0.last().optimality,
        .0.last().enriched_residual,
        .0.last().infeasibility,
        .0.error_indicator
    )]
    NotConverged(Box<Tracked>),
    /// The mesh lacks a named part, or has a folded cell.
    #[error(transparent)]
    Mesh(#[from] invero_mesh::Error),
    /// The equations cannot be set up.
    #[error(transparent)]
    Fem(#[from] invero_fem::Error),
    /// A solve failed, or the run was interrupted.
    #[error(transparent)]
    Solver(#[from] invero_solvers::Error),
}

/// It is the message, since a program that returns this from `main` prints it so.
impl std::fmt::Debug for Error {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        std::fmt::Display::fmt(self, out)
    }
}
