//! How the samples of a design problem are solved, and the count of that work.

/// What is solved at each node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fidelity {
    /// The whole equations.
    Full,
    /// The whole equations, to a tolerance that each refinement tightens tenfold.
    Partial,
    /// The state and the adjoints with the least residuals, in one basis of their snapshots.
    Reduced {
        /// The snapshots of the last two designs are kept whole, and those before them as this many POD modes.
        modes: usize,
    },
}

/// What a [`DesignModel`](crate::DesignModel) has done.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Work {
    /// The converged solves of the whole equations. The state and each adjoint count as one each.
    pub full_solves: usize,
    /// The nodes that were solved partially or in the basis, each with its adjoints.
    pub approximate_solves: usize,
    /// The most vectors that the basis has had.
    pub largest_basis: usize,
}
