//! The record of a run.

use crate::Solution;

/// The measures of one iterate. All are free of units: see [`Tracking`](crate::Tracking).
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Iteration {
    /// The degree `p` of the states.
    pub degree: usize,
    /// The degree `q` of the mesh's motion.
    pub mesh_degree: usize,
    /// The number of cells.
    pub cells: usize,
    /// The norm `‖r‖` of the residual of the discontinuous Galerkin equations.
    pub infeasibility: f64,
    /// The norm `‖R‖` of the enriched residual, which indicates the error.
    pub enriched_residual: f64,
    /// The norm `‖∇L‖` of the Lagrangian's gradient.
    pub optimality: f64,
    /// The weight `κ` of the mesh's distortion.
    pub distortion_weight: f64,
    /// The weight `γ` of the Hessian's regularization.
    pub regularization: f64,
    /// The length `α` of the step that was taken from here, or zero if none was.
    pub step_length: f64,
}

/// A solution on a mesh that follows its discontinuities, and how it was reached.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Tracked {
    /// The last iterate.
    pub solution: Solution,
    /// The solution that the run began with: that of degree 0 on the given mesh, unless it was resumed.
    pub start: Solution,
    /// The norm of the enriched residual on the mesh with every edge halved, which the minimization has not seen. A jump as large as
    /// the solution's variation adds about 0.1 for each cell that it crosses, and nothing where it lies on facets.
    pub error_indicator: f64,
    /// One entry for each iterate of the attempt that led to the solution.
    pub history: Vec<Iteration>,
}

impl Tracked {
    /// The measures of the solution.
    pub fn last(&self) -> Iteration {
        self.history.last().copied().unwrap_or_default()
    }
}
