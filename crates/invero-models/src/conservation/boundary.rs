//! The boundary conditions that suit every conservation law.

use invero_fem::{Expression, Point, Scalar};

/// A boundary condition for the law `L`, as the state just outside the boundary. The numerical flux takes from it the waves that come in.
pub trait BoundaryCondition<L, const N: usize>: Send + Sync + 'static {
    /// The state outside, given the one `inside`.
    fn outside<S: Scalar>(&self, law: &L, at: &Point<S>, inside: [S; N]) -> [S; N];

    /// For a viscous law, the state that is prescribed on the boundary itself. By default there is none, and no viscous flux passes.
    fn prescribed<S: Scalar>(&self, _law: &L, _at: &Point<S>, _inside: [S; N]) -> Option<[S; N]> {
        None
    }

    /// What passes of the viscous `flux` that the prescribed state causes. By default all of it does.
    fn passed<S: Scalar>(&self, _law: &L, _at: &Point<S>, flux: [S; N]) -> [S; N] {
        flux
    }
}

/// A given state: an inflow, a far field, or in space-time the initial state.
#[derive(Clone, Copy, Debug)]
#[doc(alias("inflow", "far field"))]
pub struct Given<E, const N: usize>(pub [E; N]);

impl<L, E: Expression, const N: usize> BoundaryCondition<L, N> for Given<E, N> {
    fn outside<S: Scalar>(&self, _: &L, at: &Point<S>, _: [S; N]) -> [S; N] {
        std::array::from_fn(|i| self.0[i].evaluate(at))
    }

    fn prescribed<S: Scalar>(&self, law: &L, at: &Point<S>, inside: [S; N]) -> Option<[S; N]> {
        Some(self.outside(law, at, inside))
    }
}

/// A boundary that all waves leave through: a supersonic outflow, or in space-time the last time.
#[derive(Clone, Copy, Debug)]
pub struct Outflow;

impl<L, const N: usize> BoundaryCondition<L, N> for Outflow {
    fn outside<S: Scalar>(&self, _: &L, _: &Point<S>, inside: [S; N]) -> [S; N] {
        inside
    }
}
