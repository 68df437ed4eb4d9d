//! The problem that is solved, and the settings of the method.

use invero_solvers::Vector;

use crate::{Bounds, Constraint, Tolerances};

/// Settings of sequential quadratic programming (SQP), which solves
///
/// minimize `f(μ)` subject to equalities and inequalities on outputs `cₖ(μ)`, and to bounds on `μ`.
///
/// It is made for an exact model whose every evaluation is dear, with up to about a hundred design variables. A model that can be
/// refined belongs to [`TrustRegion`](crate::TrustRegion). The start need not be feasible, and no design outside the bounds is evaluated.
///
/// 1. A normal step lowers the violation of the linearized constraints as far as it can, within 0.8 of the radius `Δ`.
/// 2. The step `d` minimizes `∇fᵀd + ½ dᵀBd` over `‖d‖∞ ≤ Δ`, and misses no constraint by more than that. `B` is a damped BFGS
///    estimate of the Hessian of the Lagrangian `f + Σ λₖ cₖ`.
/// 3. It is judged by the merit function `f + ν ‖violation‖`. If the constraints' curvature has spoilt it, it is corrected once.
///
/// ```
/// use invero_optim::{Constraint, Outputs, Sqp};
/// use invero_solvers::{Block, Vector};
///
/// // The can with the least surface, by its radius and height, that holds one litre.
/// let can = |design: &Vector| {
///     let [radius, height] = [design[0], design[1]];
///     let values = Vector::from([2.0 * radius * (radius + height), radius * radius * height].to_vec());
///     let gradients = [4.0 * radius + 2.0 * height, 2.0 * radius, 2.0 * radius * height, radius * radius];
///     Ok(Outputs::new(values * std::f64::consts::PI, Block::from_column_slice(2, 2, &gradients) * std::f64::consts::PI))
/// };
/// let mut method = Sqp::default();
/// method.constraints = &[Constraint::AtLeast(1000.0)];
/// let best = method.minimize(can, &vec![3.0, 20.0].into())?.design;
/// assert!((best[1] / best[0] - 2.0).abs() < 1e-5);
/// # Ok::<(), invero_optim::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
#[doc(alias("SLSQP", "nonlinear programming"))]
pub struct Sqp<'a> {
    /// When to stop. They apply to the gradient of the Lagrangian in the scaled variables, without the entries that a bound holds.
    /// Unless `first_gradient` is given, it is compared with the objective's largest gradient seen within `radius` of the design.
    pub tolerances: Tolerances,
    /// The first radius: how far a step may change any variable, in its scale.
    pub radius: f64,
    /// A typical change of each variable, if their units differ. By default each is 1.
    pub scales: Option<&'a Vector>,
    /// Bounds on the design.
    pub bounds: Option<&'a Bounds>,
    /// A constraint for each output after the first.
    pub constraints: &'a [Constraint],
    /// By how much a constraint may be missed: this fraction of its limit, or of its change across the first radius if that is larger.
    pub feasibility: f64,
}

impl Default for Sqp<'_> {
    fn default() -> Self {
        Self {
            tolerances: Tolerances {
                relative: 1e-6,
                absolute: 0.0,
                max_iterations: 200,
                first_gradient: None,
            },
            radius: 1.0,
            scales: None,
            bounds: None,
            constraints: &[],
            feasibility: 1e-8,
        }
    }
}
