//! Incompressible flow.

use invero_fem::{Expression, Field, Mat3, Point, Scalar, Terms, VectorField, WeakForm};

/// The equations `u̇ + (u·∇)u − ∇·(2ν ε(u)) + ∇p = 0` and `∇·u = 0`, steady or not.
///
/// Give the velocity one degree more than the pressure (Taylor-Hood). A boundary with no condition is
/// free of traction. If there is none, [`pin`](invero_fem::PdeBuilder::pin) the pressure somewhere.
#[derive(Clone, Copy, Debug)]
pub struct NavierStokes<N> {
    velocity: VectorField,
    pressure: Field,
    viscosity: N,
    has_open_outflow: bool,
}

impl<N: Expression> NavierStokes<N> {
    /// Flow with the kinematic viscosity `ν`.
    pub fn new(velocity: VectorField, pressure: Field, viscosity: N) -> Self {
        Self { velocity, pressure, viscosity, has_open_outflow: false }
    }

    /// Uses `ν ∇u` for the viscous stress, so that a developed channel flow leaves through a boundary with
    /// no condition undisturbed. Inside it is the same equation only if the viscosity is constant.
    pub fn with_open_outflow(self) -> Self {
        Self { has_open_outflow: true, ..self }
    }

    /// The size of the shear stress on a wall, over the density. It has no derivative where it is zero.
    pub fn wall_shear(&self) -> impl Expression + use<N>
    where
        N: Clone,
    {
        WallShear(self.velocity, self.viscosity.clone())
    }
}

impl<N: Expression> WeakForm for NavierStokes<N> {
    #[inline(always)]
    fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
        let u = self.velocity;
        let gradient = at.vector_grad(self.velocity);
        let strain = if self.has_open_outflow { gradient } else { gradient + gradient.transpose() };
        terms.vector_value(u, at.vector_rate(u) + gradient.apply(at.vector(u)));
        terms.vector_flux(u, strain * self.viscosity.evaluate(at) - Mat3::diagonal(at.value(self.pressure)));
        terms.source(self.pressure, gradient.trace());
    }
}

struct WallShear<N>(VectorField, N);

impl<N: Expression> Expression for WallShear<N> {
    #[inline(always)]
    fn evaluate<S: Scalar>(&self, at: &Point<S>) -> S {
        let traction = at.vector_grad(self.0).symmetric().apply(at.normal());
        let along = traction - at.normal() * traction.dot(at.normal());
        along.dot(along).sqrt() * self.1.evaluate(at) * 2.0
    }
}
