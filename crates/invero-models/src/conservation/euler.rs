//! The Euler equations of an ideal gas.

use std::array::from_fn;

use invero_fem::{Expression, Point, Scalar, Vec3};

use super::arrays::{numbers, vectors};
use super::upwind::{SHARPNESS, expansion_damping};
use super::{BoundaryCondition, ConservationLaw, Face, Gas};

/// The Euler equations of an ideal gas in `N − 2` dimensions, for the states `(ρ, ρv, E)`.
///
/// The pressure is `p = (γ − 1)(E − ρ|v|²/2)`. The numerical flux is Roe's, with `λ tanh(kλ/c)` for each speed `|λ|`, and with
/// more damping for a sonic expansion. It is exact across a shock or a contact that lies on the facet.
#[derive(Clone, Copy, Debug)]
pub struct Euler<W = f64> {
    gamma: f64,
    widening: W,
}

impl Euler {
    /// The gas with the ratio of specific heats `γ`.
    pub fn new(gamma: f64) -> Self {
        Self { gamma, widening: 0.0 }
    }

    /// The quasi-one-dimensional flow along x in a duct of area `A(x)`, with `widening` its `A′/A`.
    #[doc(alias = "nozzle")]
    pub fn in_duct<W: Expression>(self, widening: W) -> Euler<W> {
        Euler { gamma: self.gamma, widening }
    }
}

impl<W> Euler<W> {
    /// The state with this density, velocity and pressure. It has `N − 2` components of the velocity.
    pub fn state<S: Scalar, const N: usize>(&self, density: S, velocity: [S; 3], pressure: S) -> [S; N] {
        let kinetic = (0..N - 2).map(|k| velocity[k] * velocity[k]).sum::<S>() * density * 0.5;
        from_fn(|i| match i {
            0 => density,
            _ if i == N - 1 => pressure / (self.gamma - 1.0) + kinetic,
            _ => density * velocity[i - 1],
        })
    }

    /// The pressure of a state.
    #[inline(always)]
    pub fn pressure<S: Scalar, const N: usize>(&self, state: [S; N]) -> S {
        let mut squares = S::from(0.0);
        for k in 1..N - 1 {
            squares += state[k] * state[k];
        }
        (state[N - 1] - squares * 0.5 * state[0].recip()) * (self.gamma - 1.0)
    }

    /// The stagnation enthalpy `H = (E + p)/ρ` of a state. In a steady flow it is constant along streamlines, across shocks too.
    #[inline(always)]
    pub fn enthalpy<S: Scalar, const N: usize>(&self, state: [S; N]) -> S {
        (state[N - 1] + self.pressure(state)) * state[0].recip()
    }

    /// The boundary that the gas leaves below the speed of sound, into this `pressure`.
    pub fn outlet(&self, pressure: f64) -> Outlet {
        Outlet { gas: Euler::new(self.gamma), pressure }
    }

    #[inline(always)]
    fn sound_speed<S: Scalar, const N: usize>(&self, state: [S; N]) -> S {
        (self.pressure(state) * self.gamma * state[0].recip()).sqrt()
    }
}

#[inline(always)]
fn velocity<S: Scalar, const N: usize>(state: [S; N]) -> Vec3<S> {
    const { assert!(3 <= N && N <= 5, "the Euler equations have 3, 4 or 5 states") };
    let volume = state[0].recip();
    let mut velocity = Vec3::from([0.0; 3]);
    for axis in 0..N - 2 {
        velocity[axis] = state[1 + axis] * volume;
    }
    velocity
}

/// A smooth stand-in for `|speed|`.
#[inline(always)]
fn magnitude<S: Scalar>(speed: S, sharpness: S) -> S {
    speed * (speed * sharpness).tanh()
}

/// A unit vector along the normal's part in space, and the signed length of that part.
#[inline(always)]
fn direction<S: Scalar, const N: usize>(normal: Vec3<S>) -> (Vec3<S>, S) {
    let along_x = Vec3::from([1.0, 0.0, 0.0]);
    if N == 3 {
        return (along_x, normal[0]);
    }
    // A facet of constant time has no direction in space. Any will do, and this one keeps the derivatives right.
    let nudge = (normal.dot(normal) - 1e-16).select(S::from(0.0), S::from(1e-7));
    let nudged = normal + along_x * nudge;
    let length = nudged.norm();
    (nudged * length.recip(), length)
}

impl<W: Expression, const N: usize> ConservationLaw<N> for Euler<W> {
    #[inline(always)]
    fn flux<S: Scalar>(&self, _: &Point<S>, state: [S; N]) -> [Vec3<S>; N] {
        let velocity = velocity(state);
        let pressure = self.pressure(state);
        let mut flux = vectors!(|i| velocity * state[i]);
        for axis in 0..N - 2 {
            flux[1 + axis][axis] += pressure;
        }
        flux[N - 1] += velocity * pressure;
        flux
    }

    #[inline(always)]
    fn source<S: Scalar>(&self, at: &Point<S>, state: [S; N]) -> [S; N] {
        let dilution = -self.widening.evaluate(at) * state[1] / state[0];
        let mut carried = state;
        carried[N - 1] += self.pressure(state);
        numbers!(|i| carried[i] * dilution)
    }

    #[inline(always)]
    fn numerical_flux<S: Scalar>(&self, face: &Face<'_, S, N>) -> [S; N] {
        let Face { inside, outside, time_normal, .. } = *face;
        let (direction, length) = direction::<S, N>(face.normal);

        // Roe's mean state.
        let ratio = (outside[0] / inside[0]).sqrt();
        let weight = ratio / (ratio + 1.0);
        let density = inside[0] * ratio;
        let velocity_jump = velocity(outside) - velocity(inside);
        let velocity = velocity(inside) + velocity_jump * weight;
        let enthalpy = self.enthalpy(inside) * (1.0 - weight) + self.enthalpy(outside) * weight;
        let sound_speed = ((enthalpy - velocity.dot(velocity) * 0.5) * (self.gamma - 1.0)).sqrt();

        // Every wave is first damped as the flow's own speed asks, and then the two sound waves are corrected.
        let scale = ((sound_speed * length).powi(2) + time_normal.powi(2)).sqrt();
        let sharpness = SHARPNESS / scale;
        let convection = velocity.dot(direction) * length + time_normal;
        let convective_damping = magnitude(convection, sharpness);
        let mut dissipation = numbers!(|i| convective_damping * (outside[i] - inside[i]));
        let pressure_jump = self.pressure(outside) - self.pressure(inside);
        let sound_jump = self.sound_speed(outside) - self.sound_speed(inside);
        for sign in [-1.0, 1.0] {
            let sound = sound_speed * sign;
            let speed = convection + sound * length;
            let expansion =
                expansion_damping((velocity_jump.dot(direction) + sound_jump * sign) * length, scale);
            let is_sonic = (-(speed / (expansion * 2.0 + scale / SHARPNESS)).powi(2)).exp();
            let strength =
                (pressure_jump + density * sound * velocity_jump.dot(direction)) * 0.5 / sound.powi(2);
            let amount = (magnitude(speed, sharpness) + expansion * is_sonic - convective_damping) * strength;
            dissipation[0] += amount;
            for axis in 0..N - 2 {
                dissipation[1 + axis] += amount * (velocity[axis] + sound * direction[axis]);
            }
            dissipation[N - 1] += amount * (enthalpy + sound * velocity.dot(direction));
        }
        let inner = face.along_normal(inside, self.flux(face.at, inside));
        let outer = face.along_normal(outside, self.flux(face.at, outside));
        numbers!(|i| (inner[i] + outer[i] - dissipation[i]) * 0.5)
    }

    /// The density, the energy, and for the momentum their geometric mean.
    fn scales(&self, typical: [f64; N]) -> [f64; N] {
        let mut scales = [(typical[0] * typical[N - 1]).sqrt(); N];
        scales[0] = typical[0];
        scales[N - 1] = typical[N - 1];
        scales
    }

    fn admits(&self, state: [f64; N]) -> bool {
        state[0] > 0.0 && self.pressure(state) > 0.0
    }
}

impl<W: Expression, const N: usize> Gas<N> for Euler<W> {
    const AXES: usize = N - 2;

    fn gamma(&self) -> f64 {
        self.gamma
    }
}

/// A subsonic outflow, from [`Euler::outlet`]. The state outside differs from that inside by its pressure.
#[derive(Clone, Copy, Debug)]
pub struct Outlet {
    gas: Euler,
    pressure: f64,
}

impl<L: Gas<N>, const N: usize> BoundaryCondition<L, N> for Outlet {
    fn outside<S: Scalar>(&self, _: &L, _: &Point<S>, inside: [S; N]) -> [S; N] {
        const { assert!(L::AXES + 2 == N, "an outlet sets the pressure through the energy, which this gas lacks") };
        self.gas.state(inside[0], velocity(inside).0, S::from(self.pressure))
    }
}
