//! The integrands of a conservation law: in the cells, between them, and on the boundary.
//!
//! On a mesh with the velocity `w`, the numerical flux `H` is that of `F − u w`. The cells' rates are taken at fixed places, so each
//! side of a facet adds what the facet sweeps up, `(w·n) u`. For a uniform state, the two terms in `w` cancel at each point.

use std::array::from_fn;
use std::sync::Arc;

use invero_fem::{Expression, FacetForm, Field, Point, Scalar, SideTerms, Sides, Terms, Vec3, WeakForm};

use super::gas::momentum;
use super::{BoundaryCondition, ConservationLaw, Face, Gas};

/// A law on the fields of one PDE. It is the form of the cells and that of the interior facets.
pub(super) struct Discrete<L, const N: usize> {
    pub law: Arc<L>,
    pub states: [Field; N],
    pub typical: [f64; N],
    pub scales: [f64; N],
    pub time_axis: Option<usize>,
    /// The interior penalty, times the height of a cell.
    pub penalty: f64,
}

/// One side's viscous terms on a facet.
struct ViscousSide<S, const N: usize> {
    /// The flux along the normal with its penalty: `(Fᵥ(u, ∇u) − σ Fᵥ(u, [u] n))·n`.
    normal_flux: [S; N],
    /// The flux `Fᵥ(u, [u] n)`, which makes the method symmetric.
    of_jump: [Vec3<S>; N],
}

impl<L: ConservationLaw<N>, const N: usize> Discrete<L, N> {
    fn state<S: Scalar>(&self, at: &Point<S>) -> [S; N] {
        self.states.map(|state| at.value(state))
    }

    fn gradient<S: Scalar>(&self, at: &Point<S>) -> [Vec3<S>; N] {
        self.states.map(|state| at.grad(state))
    }

    /// It is long, and so is compiled once for the interior facets and all boundaries.
    #[inline(never)]
    fn numerical_flux<S: Scalar>(&self, at: &Point<S>, inside: [S; N], outside: [S; N]) -> [S; N] {
        let mut normal = at.normal();
        let time_normal = match self.time_axis {
            Some(axis) => std::mem::replace(&mut normal[axis], S::from(0.0)),
            None => -normal_speed(at),
        };
        let Self { typical, scales, .. } = *self;
        self.law.numerical_flux(&Face { at, inside, outside, normal, time_normal, typical, scales })
    }

    /// The law's viscous flux. Nothing diffuses along the time.
    #[inline(never)]
    fn viscous_flux<S: Scalar>(
        &self,
        at: &Point<S>,
        state: [S; N],
        mut gradient: [Vec3<S>; N],
    ) -> [Vec3<S>; N] {
        let Some(axis) = self.time_axis else { return self.law.viscous_flux(at, state, gradient) };
        gradient.iter_mut().for_each(|own| own[axis] = S::from(0.0));
        let mut flux = self.law.viscous_flux(at, state, gradient);
        flux.iter_mut().for_each(|own| own[axis] = S::from(0.0));
        flux
    }

    /// The terms of the cell at `at` along its outward normal, in this `state` and with this `jump` outwards.
    fn viscous_side<S: Scalar>(
        &self,
        at: &Point<S>,
        state: [S; N],
        jump: [S; N],
        penalty: f64,
    ) -> ViscousSide<S, N> {
        let normal = at.normal();
        let flux = self.viscous_flux(at, state, self.gradient(at));
        let of_jump = self.viscous_flux(at, state, jump.map(|jump| normal * jump));
        let penalty = penalty / at.cell_depth();
        ViscousSide {
            normal_flux: from_fn(|i| flux[i].dot(normal) - of_jump[i].dot(normal) * penalty),
            of_jump,
        }
    }
}

/// The speed `w·n` of a facet.
fn normal_speed<S: Scalar>(at: &Point<S>) -> S {
    at.mesh_velocity().dot(at.normal())
}

impl<L: ConservationLaw<N>, const N: usize> WeakForm for Discrete<L, N> {
    #[inline(never)]
    fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
        let state = self.state(at);
        let mut flux = self.law.flux(at, state);
        let source = self.law.source(at, state);
        for (i, &field) in self.states.iter().enumerate() {
            match self.time_axis {
                Some(axis) => flux[i][axis] = state[i],
                None => terms.value(field, at.rate(field)),
            }
            terms.flux(field, -flux[i]);
            terms.source(field, source[i]);
        }
        if L::IS_VISCOUS {
            let viscous = self.viscous_flux(at, state, self.gradient(at));
            self.states.into_iter().zip(viscous).for_each(|(field, flux)| terms.flux(field, flux));
        }
    }
}

impl<L: ConservationLaw<N>, const N: usize> FacetForm for Discrete<L, N> {
    #[inline(never)]
    fn terms<S: Scalar>(&self, at: &Sides<S>, terms: &mut SideTerms<S>) {
        let near = self.state(at.near());
        let far = self.state(at.far());
        let flux = self.numerical_flux(at.near(), near, far);
        let speed = normal_speed(at.near());
        for (i, &field) in self.states.iter().enumerate() {
            terms.near().value(field, flux[i] + speed * near[i]);
            terms.far().source(field, flux[i] + speed * far[i]);
        }
        if L::IS_VISCOUS {
            let of_near = self.viscous_side(at.near(), near, from_fn(|i| near[i] - far[i]), self.penalty);
            let of_far = self.viscous_side(at.far(), far, from_fn(|i| far[i] - near[i]), self.penalty);
            for (i, &field) in self.states.iter().enumerate() {
                terms.jump(field, (of_far.normal_flux[i] - of_near.normal_flux[i]) * 0.5);
                terms.near().flux(field, of_near.of_jump[i] * -0.5);
                terms.far().flux(field, of_far.of_jump[i] * -0.5);
            }
        }
    }
}

pub(super) struct OnBoundary<L, C, const N: usize>(pub Discrete<L, N>, pub Arc<C>);

/// What leaves through a point of the boundary.
struct Leaving<S, const N: usize> {
    /// The numerical flux, with its viscous part.
    flux: [S; N],
    /// What passes of [`ViscousSide::of_jump`], if a state is prescribed.
    of_jump: Option<[Vec3<S>; N]>,
}

impl<L: ConservationLaw<N>, C: BoundaryCondition<L, N>, const N: usize> OnBoundary<L, C, N> {
    #[inline(never)]
    fn leaving<S: Scalar>(&self, at: &Point<S>) -> Leaving<S, N> {
        let Self(discrete, condition) = self;
        let law = &*discrete.law;
        let inside = discrete.state(at);
        let flux = discrete.numerical_flux(at, inside, condition.outside(law, at, inside));
        let Some(prescribed) = L::IS_VISCOUS.then(|| condition.prescribed(law, at, inside)).flatten() else {
            return Leaving { flux, of_jump: None };
        };
        let jump = from_fn(|i| inside[i] - prescribed[i]);
        let side = discrete.viscous_side(at, prescribed, jump, 2.0 * discrete.penalty);
        let viscous = condition.passed(law, at, side.normal_flux);
        let by_axis: [[S; N]; 3] =
            from_fn(|axis| condition.passed(law, at, side.of_jump.map(|own| own[axis])));
        Leaving {
            flux: from_fn(|i| flux[i] - viscous[i]),
            of_jump: Some(from_fn(|i| Vec3(by_axis.map(|own| own[i])))),
        }
    }
}

impl<L: ConservationLaw<N>, C: BoundaryCondition<L, N>, const N: usize> WeakForm for OnBoundary<L, C, N> {
    #[inline(never)]
    fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
        let Leaving { flux, of_jump } = self.leaving(at);
        let speed = normal_speed(at);
        for (i, &field) in self.0.states.iter().enumerate() {
            terms.value(field, flux[i] + speed * at.value(field));
            of_jump.iter().for_each(|of_jump| terms.flux(field, -of_jump[i]));
        }
    }
}

/// The traction on a wall along an `axis`, or with none its power.
pub(super) struct Load<L, C, const N: usize> {
    pub wall: OnBoundary<L, C, N>,
    pub axis: Option<usize>,
}

impl<L: Gas<N>, C: BoundaryCondition<L, N>, const N: usize> Expression for Load<L, C, N> {
    #[inline(never)]
    fn evaluate<S: Scalar>(&self, at: &Point<S>) -> S {
        let traction = momentum::<L, S, N>(self.wall.leaving(at).flux);
        self.axis.map_or_else(|| traction.dot(at.mesh_velocity()), |axis| traction[axis])
    }
}
