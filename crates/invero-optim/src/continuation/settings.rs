//! The settings of a continuation, and the count of its work.

use invero_solvers::{Operator, Team};

/// How the next minimizer is predicted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Predictor {
    /// Along the tangent at the start of the step: first order, for one solve with the Hessian.
    ForwardEuler,
    /// Along the tangent at its middle: second order, for two.
    #[default]
    ModifiedEuler,
}

/// Settings of preconditioned pseudo-time continuation.
///
/// `θ` moves along a straight line. Each step predicts the minimizer, and corrects it by Newton's method
/// unless the gradient is small already. Every solve with the Hessian and every step improves the preconditioner.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Continuation<'a> {
    /// The predictor.
    pub predictor: Predictor,
    /// The number of equal steps, unless one has to be cut.
    pub steps: usize,
    /// Whether steps grow when they need little correction, and shrink when they need much.
    pub is_adaptive: bool,
    /// Whether predictions are corrected at all.
    pub corrects: bool,
    /// The gradient at the end must be this small, in the norm of the objective's Riesz map.
    pub tolerance: f64,
    /// Before the end it may also be this fraction of the gradient that the step would leave with no prediction.
    /// If the path cannot be followed from such a point, it is taken again with no slack.
    pub slack: f64,
    /// The relative residual of each solve with the Hessian.
    pub cg_tolerance: f64,
    /// The most iterations of one.
    pub max_cg_iterations: usize,
    /// The most pairs that one solve adds to the preconditioner.
    pub update_rank: usize,
    /// The most pairs that it keeps, at two vectors each.
    pub memory: usize,
    /// An approximate inverse Hessian to start from, such as a low-rank one, in place of the Riesz map.
    pub preconditioner: Option<&'a dyn Operator>,
    /// The ranks among which samples are shared out.
    pub team: &'a Team,
}

impl Default for Continuation<'_> {
    fn default() -> Self {
        Self {
            predictor: Predictor::default(),
            steps: 1,
            is_adaptive: true,
            corrects: true,
            tolerance: 1e-6,
            slack: 0.3,
            cg_tolerance: 0.05,
            max_cg_iterations: 1000,
            update_rank: 100,
            memory: 400,
            preconditioner: None,
            team: Team::ALONE,
        }
    }
}

/// The work of a continuation.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Effort {
    /// Steps that were kept.
    pub steps: usize,
    /// Steps that failed, and were cut.
    pub cuts: usize,
    /// Newton steps of the corrector.
    pub corrections: usize,
    /// Evaluations of the objective with its gradient.
    pub evaluations: usize,
    /// Actions of the mixed derivative.
    pub mixed_actions: usize,
    /// Actions of the Hessian.
    pub hessian_actions: usize,
    /// Updates of the preconditioner that failed the curvature condition.
    pub skipped_updates: usize,
    /// The vectors in the preconditioner at the end.
    pub stored_vectors: usize,
}
