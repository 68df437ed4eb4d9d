//! The settings of the trust-region method.

use invero_solvers::Block;

use super::merit::Constraint;
use crate::{Bounds, Tolerances};

/// Settings of the trust-region method with inexact gradients and inexact values.
///
/// Iteration `k` has a centre `μ`, a radius `Δ` and a model `m` of the objective.
///
/// 1. The model is refined until the error indicator of its gradient is at most `accuracy · min(‖∇m(μ)‖, Δ)`.
/// 2. It is minimized over `‖μ̂ − μ‖∞ ≤ Δ` by a dense BFGS method, which predicts the reduction `m(μ) − m(μ̂)`.
/// 3. It is refined until the error indicator of that reduction is a small part of it, which gives the actual reduction.
/// 4. The step is accepted if the actual reduction is at least a quarter of the predicted one, and `Δ` is updated.
///
/// It suits up to a few hundred design variables.
///
/// # References
/// Zahr (2021), after Kouri et al. (2014). See `docs/references.md`.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct TrustRegion<'a> {
    /// When to stop. They apply to the model's gradient plus its error indicator.
    pub tolerances: Tolerances,
    /// The first radius: how far a step may change any entry of the design.
    pub radius: f64,
    /// The error indicator of the gradient may be this fraction of the gradient, or of the radius in proportion to the first.
    pub accuracy: f64,
    /// The inner product of designs, such as a mass matrix. By default it is the identity.
    pub metric: Option<&'a Block>,
    /// Bounds on the design.
    pub bounds: Option<&'a Bounds>,
    /// A constraint for each output after the first. They are kept by an augmented Lagrangian.
    pub constraints: &'a [Constraint],
    /// By how much a constraint may be missed: this fraction of its limit, or of its change across the first radius if that is larger.
    pub feasibility: f64,
}

impl Default for TrustRegion<'_> {
    fn default() -> Self {
        Self {
            tolerances: Tolerances {
                relative: 1e-5,
                absolute: 0.0,
                max_iterations: 200,
                first_gradient: None,
            },
            radius: 1.0,
            accuracy: 0.5,
            metric: None,
            bounds: None,
            constraints: &[],
            feasibility: 1e-6,
        }
    }
}
