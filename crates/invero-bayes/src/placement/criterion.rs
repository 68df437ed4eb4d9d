//! What a choice of sensors is judged by.

use invero_adjoint::Forward;

/// What sensors should make small.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub enum Criterion<'a> {
    /// The integral of the posterior variance.
    A,
    /// The posterior's log-determinant: the negative of the expected information gain, in nats.
    D,
    /// The sum of the posterior variances of the readings of this map.
    Goal(&'a dyn Forward),
}
