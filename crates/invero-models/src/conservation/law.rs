//! What defines a conservation law.

use invero_fem::{Point, Scalar, Vec3};

use super::upwind::{Face, upwind_flux};

/// The system `u̇ + ∇·F(u) = s(u) + ∇·Fᵥ(u, ∇u)` of `N` equations, whose left side is hyperbolic. Only the flux `F` must be given.
pub trait ConservationLaw<const N: usize>: Send + Sync + 'static {
    /// Whether it has a [viscous flux](Self::viscous_flux).
    const IS_VISCOUS: bool = false;

    /// The flux `F` of each state. `at` has the position, and the fields that coefficients may read.
    fn flux<S: Scalar>(&self, at: &Point<S>, state: [S; N]) -> [Vec3<S>; N];

    /// The source `s`, which is zero by default.
    #[inline(always)]
    fn source<S: Scalar>(&self, _at: &Point<S>, _state: [S; N]) -> [S; N] {
        [S::from(0.0); N]
    }

    /// The viscous flux `Fᵥ` of each state, which must be linear in the `gradient`. It counts only with [`Self::IS_VISCOUS`].
    fn viscous_flux<S: Scalar>(
        &self,
        _at: &Point<S>,
        _state: [S; N],
        _gradient: [Vec3<S>; N],
    ) -> [Vec3<S>; N] {
        [Vec3::from([0.0; 3]); N]
    }

    /// The flux `H` through a facet, in the direction of its normal.
    ///
    /// The default is the upwind flux `H = {Fₙ} − ½ sign(A) (Fₙ⁺ − Fₙ⁻)`, with the flux `Fₙ` along the normal and the mean `A` of its
    /// Jacobians on the two sides. The sign is smoothed near zero. `H` equals `Fₙ` across a jump that satisfies the Rankine-Hugoniot
    /// condition, as shock tracking needs. A jump across which the sum of the wave speeds rises is an expansion, and is damped instead.
    /// So is one that breaks Oleinik's condition, if there is one state. A system whose flux is not convex needs a flux of its own.
    fn numerical_flux<S: Scalar>(&self, face: &Face<'_, S, N>) -> [S; N] {
        upwind_flux(face, |state| self.flux(face.at, state))
    }

    /// The size of each state, given `typical` values. By default that is the magnitude, or 1 in place of a zero.
    fn scales(&self, typical: [f64; N]) -> [f64; N] {
        typical.map(|value| if value == 0.0 { 1.0 } else { value.abs() })
    }

    /// Whether a state is physical. By default all are.
    fn admits(&self, _state: [f64; N]) -> bool {
        true
    }
}
