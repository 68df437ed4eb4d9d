//! The boundary conditions that suit every conservation law.

use invero_fem::{Expression, Point, Scalar};

/// A boundary condition, as the state just outside the boundary. The numerical flux takes from it the waves that come in.
pub trait BoundaryCondition<const N: usize>: Send + Sync + 'static {
    /// The state outside, given the one `inside`.
    fn outside<S: Scalar>(&self, at: &Point<S>, inside: [S; N]) -> [S; N];
}

/// A given state: an inflow, a far field, or in space-time the initial state.
#[derive(Clone, Copy, Debug)]
#[doc(alias("inflow", "far field"))]
pub struct Given<E, const N: usize>(pub [E; N]);

impl<E: Expression, const N: usize> BoundaryCondition<N> for Given<E, N> {
    fn outside<S: Scalar>(&self, at: &Point<S>, _: [S; N]) -> [S; N] {
        std::array::from_fn(|i| self.0[i].evaluate(at))
    }
}

/// A boundary that all waves leave through: a supersonic outflow, or in space-time the last time.
#[derive(Clone, Copy, Debug)]
pub struct Outflow;

impl<const N: usize> BoundaryCondition<N> for Outflow {
    fn outside<S: Scalar>(&self, _: &Point<S>, inside: [S; N]) -> [S; N] {
        inside
    }
}
