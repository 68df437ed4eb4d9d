//! The compressible Navier-Stokes equations.

use invero_fem::{Expression, Mat3, Point, Scalar, Vec3};

use super::arrays::vectors;
use super::gas::{listed, momentum};
use super::{ConservationLaw, Face, Gas};

/// A gas with viscosity: the compressible Navier-Stokes equations, full for [`Euler`](super::Euler) and isentropic for
/// [`Isentropic`](super::Isentropic).
///
/// The stress is `τ = μ (∇v + ∇vᵀ − ⅔ (∇·v) I)`. The energy's flux is `τ v + (γ μ / Pr) ∇e`, with the internal energy `e` of a unit of mass.
#[derive(Clone, Copy, Debug)]
#[doc(alias("NavierStokes", "compressible"))]
pub struct Viscous<G, V = f64> {
    gas: G,
    viscosity: V,
    prandtl: f64,
}

impl<G, V: Expression> Viscous<G, V> {
    /// The `gas` with the dynamic `viscosity` μ, and with the Prandtl number of air, 0.72.
    pub fn new(gas: G, viscosity: V) -> Self {
        Self { gas, viscosity, prandtl: 0.72 }
    }

    /// Sets the Prandtl number.
    pub fn with_prandtl(self, prandtl: f64) -> Self {
        Self { prandtl, ..self }
    }
}

impl<G: Gas<N>, V: Expression, const N: usize> ConservationLaw<N> for Viscous<G, V> {
    const IS_VISCOUS: bool = true;

    #[inline(always)]
    fn flux<S: Scalar>(&self, at: &Point<S>, state: [S; N]) -> [Vec3<S>; N] {
        self.gas.flux(at, state)
    }

    #[inline(always)]
    fn source<S: Scalar>(&self, at: &Point<S>, state: [S; N]) -> [S; N] {
        self.gas.source(at, state)
    }

    #[inline(always)]
    fn viscous_flux<S: Scalar>(&self, at: &Point<S>, state: [S; N], gradient: [Vec3<S>; N]) -> [Vec3<S>; N] {
        let zero = Vec3::from([0.0; 3]);
        let viscosity = self.viscosity.evaluate(at);
        let volume = state[0].recip();
        // The gradient of state `i` per unit of mass.
        let specific = vectors!(|i| (gradient[i] - gradient[0] * (state[i] * volume)) * volume);
        let velocity = momentum::<G, S, N>(state) * volume;
        let mut velocity_gradient = Mat3([zero; 3]);
        velocity_gradient.0[..G::AXES].copy_from_slice(&specific[1..=G::AXES]);
        let dilation = Mat3::diagonal(velocity_gradient.trace() * (2.0 / 3.0));
        let stress = (velocity_gradient + velocity_gradient.transpose() - dilation) * viscosity;
        let internal_gradient = specific[N - 1] - velocity_gradient.transpose().apply(velocity);
        let conduction = internal_gradient * (viscosity * (self.gas.gamma() / self.prandtl));
        listed::<G, Vec3<S>, N>(zero, stress.0, stress.apply(velocity) + conduction)
    }

    #[inline(always)]
    fn numerical_flux<S: Scalar>(&self, face: &Face<'_, S, N>) -> [S; N] {
        self.gas.numerical_flux(face)
    }

    fn scales(&self, typical: [f64; N]) -> [f64; N] {
        self.gas.scales(typical)
    }

    fn admits(&self, state: [f64; N]) -> bool {
        self.gas.admits(state)
    }
}

impl<G: Gas<N>, V: Expression, const N: usize> Gas<N> for Viscous<G, V> {
    const AXES: usize = G::AXES;

    fn gamma(&self) -> f64 {
        self.gas.gamma()
    }
}
