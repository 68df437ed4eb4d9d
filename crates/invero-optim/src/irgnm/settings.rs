//! The settings of the iteratively regularized Gauss-Newton method.

/// Settings of the iteratively regularized Gauss-Newton method.
///
/// Each step minimizes the linearized misfit plus `α` times the penalty. `α` is raised by half or halved
/// until the linearized misfit is within `window` times the present one. The run ends at the first iterate
/// whose discrepancy is at most `tau` times the noise level, and that is what regularizes.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Irgnm {
    /// The norm `δ` of the noise in the data.
    pub noise_level: f64,
    /// The factor `τ` of the discrepancy principle, above 1.
    pub tau: f64,
    /// The first `α`. By default it comes from the curvature along the first gradient.
    pub alpha: Option<f64>,
    /// The bounds `θ` and `Θ` on the share of the misfit that a linearized step leaves.
    pub window: [f64; 2],
    /// A value that no entry of the parameter may fall below.
    pub lower_bound: Option<f64>,
    /// The most steps.
    pub max_iterations: usize,
    /// The most Hessian actions for one step, each of which keeps three vectors.
    pub max_cg_iterations: usize,
}
