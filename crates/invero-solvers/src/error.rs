//! What can go wrong in a solve.

use crate::External;

/// A result whose error is an [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Bad input to a solver, or a solve that failed.
#[derive(Clone, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An argument has a value that the method cannot work with.
    #[error("{0}")]
    Invalid(String),
    /// Two sizes that must agree do not.
    #[error("{what} has size {found}, but {expected} is needed")]
    Size {
        /// The argument with the wrong size.
        what: &'static str,
        /// The size that it must have.
        expected: usize,
        /// The size that it has.
        found: usize,
    },
    /// A NaN or an infinity turned up.
    #[error("entry {index} of {what} is {value}")]
    NotFinite {
        /// Where it turned up.
        what: &'static str,
        /// The position of the first such entry.
        index: usize,
        /// Its value.
        value: f64,
    },
    /// The matrix has no inverse, to working precision.
    #[error("the matrix is singular: unknown {unknown} is not determined by the equations")]
    Singular {
        /// An unknown that takes part in the null space.
        unknown: usize,
    },
    /// A method for symmetric positive definite matrices met another kind.
    #[error("the matrix is not positive definite: it has curvature {curvature:.3e} in some direction")]
    NotPositiveDefinite {
        /// The offending pivot, eigenvalue or product pᵀAp.
        curvature: f64,
    },
    /// An iteration stopped short of its tolerance.
    #[error(
        "{method} did not converge: the residual is {:.3e} after {} iterations",
        residuals.last().unwrap_or(&f64::NAN),
        residuals.len().saturating_sub(1)
    )]
    NotConverged {
        /// The name of the method.
        method: &'static str,
        /// The residual norm at the start and after each iteration.
        residuals: Vec<f64>,
    },
    /// An iteration makes no more progress, short of its tolerance.
    #[error(
        "{method} stagnates at a residual of {:.3e} after {} iterations; ask for less, or precondition better",
        residuals.last().unwrap_or(&f64::NAN),
        residuals.len().saturating_sub(1)
    )]
    Stagnation {
        /// The name of the method.
        method: &'static str,
        /// The residual norm at the start and after each iteration.
        residuals: Vec<f64>,
    },
    /// An iteration cannot take its next step.
    #[error("{method} broke down after {} iterations, since {cause}", residuals.len().saturating_sub(1))]
    Breakdown {
        /// The name of the method.
        method: &'static str,
        /// What went wrong.
        cause: &'static str,
        /// The residual norm at the start and after each iteration.
        residuals: Vec<f64>,
    },
    /// An iteration that needs a positive definite matrix or preconditioner met another kind.
    #[error(
        "{method} needs a positive definite {what}, but met the curvature {curvature:.3e} after {} iterations; GMRES takes any",
        residuals.len().saturating_sub(1)
    )]
    Indefinite {
        /// The name of the method.
        method: &'static str,
        /// The matrix or the preconditioner.
        what: &'static str,
        /// The offending product pᵀAp.
        curvature: f64,
        /// The residual norm at the start and after each iteration.
        residuals: Vec<f64>,
    },
    /// Something would not fit in memory, and was not attempted.
    #[error("{what} would take {} MB, but only {} MB can be used", needed.div_ceil(1_000_000), available / 1_000_000)]
    OutOfMemory {
        /// What was to be made.
        what: &'static str,
        /// Its size in bytes.
        needed: usize,
        /// The bytes that are free, or allowed.
        available: usize,
    },
    /// A method has spent what it was allowed.
    #[error("the budget of {limit} {what} is spent")]
    Exhausted {
        /// What is counted.
        what: &'static str,
        /// How many were allowed.
        limit: usize,
    },
    /// A model's solution grew without bound.
    #[error("the prediction blows up by t = {time:.6}; {remedy}")]
    Unstable {
        /// When it passed its limit.
        time: f64,
        /// What may help.
        remedy: &'static str,
    },
    /// Work that was spread over ranks failed on one of them.
    #[error("{message}")]
    Remote {
        /// What went wrong.
        message: String,
        /// Whether that was [numerical](Error::is_numerical).
        is_numerical: bool,
    },
    /// The ranks of a [`Team`](crate::Team) did not all make the same call, most likely because one has failed.
    #[error(
        "the ranks are out of step: one has failed, or they do not run the same program on the same input"
    )]
    OutOfStep,
    /// Eigenvalues span so many decades that rounding hides those that matter.
    #[error(
        "the largest eigenvalue is {largest:.1e}, and its rounding error hides those near 1: some sigmas are too small beside the prior"
    )]
    Unresolved {
        /// The largest eigenvalue.
        largest: f64,
    },
    /// A solve failed during time stepping.
    #[error("time step {step} (t = {time:.6}) failed: {cause}")]
    Step {
        /// The step, counted from 1.
        step: usize,
        /// The time at its end.
        time: f64,
        /// What failed.
        cause: Box<Error>,
    },
    /// A user's residual, solver or objective failed for a reason of its own.
    #[error("{cause}")]
    External {
        /// The user's error. [`Error::downcast_ref`] gives it back with its type.
        cause: External,
        /// Whether that was [numerical](Error::is_numerical).
        is_numerical: bool,
    },
    /// An [`Interrupt`](crate::Interrupt) was raised.
    #[error("the computation was interrupted")]
    Interrupted,
    /// The motion of a mesh would turn a cell inside out.
    #[error("the motion inverts the mesh at t = {time:.6}, near the point that rests at {place:.4?}")]
    Inverted {
        /// When it does.
        time: f64,
        /// The coordinates of that point in the mesh at rest.
        place: Vec<f64>,
    },
}

/// Turns a [numerical](Error::is_numerical) failure into `None`, as for a trial point that went too far.
///
/// # Errors
/// Any other failure.
pub fn none_if_numerical<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(failure) if failure.is_numerical() => {
            tracing::debug!(%failure, "rejecting a trial");
            Ok(None)
        }
        other => other.map(Some),
    }
}

/// It is the message, since a program that returns this from `main` prints it so.
impl std::fmt::Debug for Error {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        std::fmt::Display::fmt(self, out)
    }
}

impl Error {
    /// Carries an error of your own, which ends the solve or the minimization that meets it.
    ///
    /// ```
    /// use invero_solvers::Error;
    ///
    /// let failure = "deep".parse::<f64>().map_err(Error::external).unwrap_err();
    /// assert!(failure.downcast_ref::<std::num::ParseFloatError>().is_some());
    /// ```
    pub fn external(cause: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> Self {
        Self::External { cause: External::new(cause.into()), is_numerical: false }
    }

    /// The same for a failure that another point may not have, such as a negative depth. At a trial point it shortens
    /// the step, or rejects the proposal.
    pub fn external_numerical(cause: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> Self {
        Self::External { cause: External::new(cause.into()), is_numerical: true }
    }

    /// The error of your own that this carries, also within a failed time step, if it has the type `E`. Between the
    /// ranks of a [`Team`](crate::Team) only its message travels.
    pub fn downcast_ref<E: std::error::Error + 'static>(&self) -> Option<&E> {
        match self {
            Self::External { cause, .. } => cause.get().downcast_ref(),
            Self::Step { cause, .. } => cause.downcast_ref(),
            _ => None,
        }
    }

    /// Checks that `what` has the `expected` size.
    pub fn check_size(what: &'static str, expected: usize, found: usize) -> Result<()> {
        if expected == found { Ok(()) } else { Err(Self::Size { what, expected, found }) }
    }

    /// Checks that no entry of `what` is NaN or infinite.
    pub fn check_finite(what: &'static str, values: &[f64]) -> Result<()> {
        // A fold has no early exit, so it vectorizes; the search runs only on failure.
        if values.iter().fold(true, |all, value| all & value.is_finite()) {
            return Ok(());
        }
        let index = values.iter().position(|value| !value.is_finite()).unwrap_or(0);
        Err(Self::NotFinite { what, index, value: values[index] })
    }

    /// Checks that the number called `name` is finite and above zero.
    pub fn check_positive(name: &str, value: f64) -> Result<()> {
        if value > 0.0 && value.is_finite() {
            Ok(())
        } else {
            Err(Self::Invalid(format!("{name} must be positive and finite, but is {value}")))
        }
    }

    /// The residual at the start and after each iteration, if an iteration failed.
    pub fn residuals(&self) -> Option<&[f64]> {
        match self {
            Self::NotConverged { residuals, .. }
            | Self::Stagnation { residuals, .. }
            | Self::Breakdown { residuals, .. }
            | Self::Indefinite { residuals, .. } => Some(residuals),
            Self::Step { cause, .. } => cause.residuals(),
            _ => None,
        }
    }

    /// Whether the numbers were at fault rather than the set-up, so that another point may succeed.
    pub fn is_numerical(&self) -> bool {
        match self {
            Self::Invalid(_)
            | Self::Size { .. }
            | Self::OutOfMemory { .. }
            | Self::Exhausted { .. }
            | Self::Interrupted
            | Self::OutOfStep => false,
            Self::Remote { is_numerical, .. } | Self::External { is_numerical, .. } => *is_numerical,
            Self::Step { cause, .. } => cause.is_numerical(),
            _ => true,
        }
    }
}
