//! What the laws of gases share, and their walls.

use invero_fem::{Point, Scalar, Vec3};

use super::{BoundaryCondition, ConservationLaw};

/// The law of an ideal gas. Its states are the density, the components of the momentum and, if one more is left, the total energy.
pub trait Gas<const N: usize>: ConservationLaw<N> {
    /// The number of the momentum's components.
    const AXES: usize;

    /// The ratio of the specific heats.
    fn gamma(&self) -> f64;
}

/// The entries of `values` that belong to the momentum.
#[inline(always)]
pub(super) fn momentum<G: Gas<N>, S: Scalar, const N: usize>(values: [S; N]) -> Vec3<S> {
    let mut momentum = Vec3::from([0.0; 3]);
    momentum.0[..G::AXES].copy_from_slice(&values[1..=G::AXES]);
    momentum
}

/// The list of these values for the density, the momentum and, if the gas has it, the energy.
#[inline(always)]
pub(super) fn listed<G: Gas<N>, T: Copy, const N: usize>(density: T, momentum: [T; 3], energy: T) -> [T; N] {
    let mut all = [energy; N];
    all[0] = density;
    all[1..=G::AXES].copy_from_slice(&momentum[..G::AXES]);
    all
}

/// A wall that a gas slips along, or a plane of symmetry. It moves with the mesh. The state outside is the mirror image, as the wall sees it.
#[derive(Clone, Copy, Debug)]
pub struct Wall;

impl<G: Gas<N>, const N: usize> BoundaryCondition<G, N> for Wall {
    fn outside<S: Scalar>(&self, _: &G, at: &Point<S>, inside: [S; N]) -> [S; N] {
        let normal = at.normal();
        let wall_speed = at.mesh_velocity().dot(normal);
        let momentum = momentum::<G, S, N>(inside);
        let across = momentum.dot(normal) - inside[0] * wall_speed;
        let mirrored = momentum - normal * across * 2.0;
        listed::<G, S, N>(inside[0], mirrored.0, inside[N - 1] - across * wall_speed * 2.0)
    }
}

/// A wall that a viscous gas sticks to, and that no heat passes through. It moves with the mesh.
#[derive(Clone, Copy, Debug)]
#[doc(alias = "adiabatic")]
pub struct NoSlip;

impl<G: Gas<N>, const N: usize> BoundaryCondition<G, N> for NoSlip {
    fn outside<S: Scalar>(&self, gas: &G, at: &Point<S>, inside: [S; N]) -> [S; N] {
        const { assert!(G::IS_VISCOUS, "only a viscous gas sticks to a wall") };
        Wall.outside(gas, at, inside)
    }

    /// The density and the temperature inside, at the wall's velocity.
    fn prescribed<S: Scalar>(&self, _: &G, at: &Point<S>, inside: [S; N]) -> Option<[S; N]> {
        let own = momentum::<G, S, N>(inside);
        let stuck = at.mesh_velocity() * inside[0];
        let energy = inside[N - 1] + (stuck.dot(stuck) - own.dot(own)) * 0.5 / inside[0];
        Some(listed::<G, S, N>(inside[0], stuck.0, energy))
    }

    /// The traction, and its work.
    fn passed<S: Scalar>(&self, _: &G, at: &Point<S>, flux: [S; N]) -> [S; N] {
        let traction = momentum::<G, S, N>(flux);
        listed::<G, S, N>(S::from(0.0), traction.0, traction.dot(at.mesh_velocity()))
    }
}
