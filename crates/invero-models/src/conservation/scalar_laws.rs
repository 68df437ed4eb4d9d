//! Conservation laws of one state.

use invero_fem::{Point, Scalar, Vec3, VectorExpression};

use super::ConservationLaw;

/// Linear advection, `F = β u`, with the velocity `β`.
#[derive(Clone, Copy, Debug)]
pub struct Advection<V>(pub V);

impl<V: VectorExpression> ConservationLaw<1> for Advection<V> {
    fn flux<S: Scalar>(&self, at: &Point<S>, [u]: [S; 1]) -> [Vec3<S>; 1] {
        [self.0.evaluate(at) * u]
    }
}

/// The inviscid Burgers equation along x, `F = u²/2`.
#[derive(Clone, Copy, Debug)]
pub struct Burgers;

impl ConservationLaw<1> for Burgers {
    fn flux<S: Scalar>(&self, _: &Point<S>, [u]: [S; 1]) -> [Vec3<S>; 1] {
        [Vec3([u * u * 0.5, S::from(0.0), S::from(0.0)])]
    }
}
