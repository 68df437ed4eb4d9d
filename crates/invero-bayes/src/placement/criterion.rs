//! What a choice of sensors is judged by.

use invero_adjoint::Forward;

/// What sensors should make small.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub enum Criterion<'a> {
    /// A-optimal: the trace of the posterior's covariance, which is the integral of its variance.
    #[doc(alias = "A-optimal")]
    A,
    /// D-optimal: the posterior's log-determinant less the prior's, halved. That is the negative of the expected information gain, in nats.
    #[doc(alias = "D-optimal")]
    D,
    /// Goal-oriented: the sum of the posterior variances of the quantities of interest, which are the readings of this map.
    Goal(&'a dyn Forward),
}
