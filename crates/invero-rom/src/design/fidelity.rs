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
    /// The same by GNAT, which evaluates only a few of the equations, so that a reduced solve costs as much on any mesh.
    ///
    /// The residual must give [excerpts](invero_solvers::Residual::excerpt), and the outputs be at most quadratic. If the
    /// residual's derivative for the design is not constant, each gradient still takes one pass over the mesh.
    #[doc(alias("GNAT", "hyper-reduction"))]
    HyperReduced {
        /// As for `Reduced`. The nonlinear terms keep as many.
        modes: usize,
    },
}

/// What a [`DesignModel`](crate::DesignModel) has done.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Work {
    /// The converged solves of the whole equations. The state and each adjoint count as one each.
    pub full_solves: usize,
    /// The [sensitivities](crate::DesignModel::with_sensitivities). Each is one more right-hand side for the matrix of an adjoint.
    pub sensitivities: usize,
    /// The nodes that were solved partially or in the basis, each with its adjoints.
    pub approximate_solves: usize,
    /// The most vectors that the basis has had.
    pub largest_basis: usize,
}
