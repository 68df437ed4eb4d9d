//! The Euler equations of a gas whose entropy is uniform.

use invero_fem::{Point, Scalar, Vec3};

use super::arrays::{numbers, vectors};
use super::gas::{listed, momentum};
use super::{ConservationLaw, Euler, Face, Gas};

/// The isentropic Euler equations in `N − 1` dimensions, for the states `(ρ, ρv)` and the pressure `p = p₀ (ρ/ρ₀)^γ`.
///
/// They have one state fewer than [`Euler`], and nearly the same solutions at low Mach numbers. Their fluxes are its own, without the energy's.
#[derive(Clone, Copy, Debug)]
pub struct Isentropic {
    gamma: f64,
    density: f64,
    pressure: f64,
}

impl Isentropic {
    /// The gas with the ratio of specific heats `γ` that has this `pressure` at this `density`.
    pub fn new(gamma: f64, density: f64, pressure: f64) -> Self {
        Self { gamma, density, pressure }
    }

    /// The pressure at a density.
    #[inline(always)]
    pub fn pressure<S: Scalar>(&self, density: S) -> S {
        (density * self.density.recip()).powf(self.gamma) * self.pressure
    }

    /// The state of the Euler equations in three dimensions.
    #[inline(always)]
    fn with_energy<S: Scalar, const N: usize>(&self, state: [S; N]) -> [S; 5] {
        const { assert!(2 <= N && N <= 4, "the isentropic equations have 2, 3 or 4 states") };
        let momentum = momentum::<Self, S, N>(state);
        let energy = self.pressure(state[0]) * (self.gamma - 1.0).recip()
            + momentum.dot(momentum) * 0.5 * state[0].recip();
        [state[0], momentum[0], momentum[1], momentum[2], energy]
    }
}

impl<const N: usize> ConservationLaw<N> for Isentropic {
    #[inline(always)]
    fn flux<S: Scalar>(&self, at: &Point<S>, state: [S; N]) -> [Vec3<S>; N] {
        let flux = Euler::new(self.gamma).flux(at, self.with_energy(state));
        vectors!(|i| flux[i])
    }

    #[inline(always)]
    fn numerical_flux<S: Scalar>(&self, face: &Face<'_, S, N>) -> [S; N] {
        let euler = Euler::new(self.gamma);
        let typical = self.with_energy(face.typical);
        let flux = euler.numerical_flux(&Face {
            at: face.at,
            inside: self.with_energy(face.inside),
            outside: self.with_energy(face.outside),
            normal: face.normal,
            time_normal: face.time_normal,
            typical,
            scales: euler.scales(typical),
        });
        numbers!(|i| flux[i])
    }

    fn scales(&self, typical: [f64; N]) -> [f64; N] {
        let [density, momentum, .., energy] = Euler::new(self.gamma).scales(self.with_energy(typical));
        listed::<Self, f64, N>(density, [momentum; 3], energy)
    }

    fn admits(&self, state: [f64; N]) -> bool {
        state[0] > 0.0
    }
}

impl<const N: usize> Gas<N> for Isentropic {
    const AXES: usize = N - 1;

    fn gamma(&self) -> f64 {
        self.gamma
    }
}
