//! The integrands of a conservation law: in the cells, between them, and on the boundary.
//!
//! On a mesh with the velocity `w`, the numerical flux `H` is that of `F − u w`. The cells' rates are taken at fixed places, so each
//! side of a facet adds what the facet sweeps up, `(w·n) u`. For a uniform state, the two terms in `w` cancel at each point.

use std::array::from_fn;
use std::sync::Arc;

use invero_fem::{Expression, FacetForm, Field, Point, Scalar, SideTerms, Sides, Terms, Vec3, WeakForm};

use super::arrays::{numbers, vectors};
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

/// The [parts](Terms::wants_part) of those forms. The number after that of a viscous part is the same part on the far side.
const INVISCID: u32 = 0;
const OF_GRADIENT: u32 = 1;
const OF_JUMP: u32 = 3;

impl<L: ConservationLaw<N>, const N: usize> Discrete<L, N> {
    #[inline(always)]
    fn state<S: Scalar>(&self, at: &Point<S>) -> [S; N] {
        numbers!(|i| at.value(self.states[i]))
    }

    #[inline(always)]
    fn gradient<S: Scalar>(&self, at: &Point<S>) -> [Vec3<S>; N] {
        vectors!(|i| at.grad(self.states[i]))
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
        let face = Face { at, inside, outside, normal, time_normal, typical, scales };
        S::vectorized(
            #[inline(always)]
            || self.law.numerical_flux(&face),
        )
    }

    /// The law's viscous flux, for the gradient at `at` or for that of a `jump` outwards. Nothing diffuses along the time.
    #[inline(never)]
    fn viscous_flux<S: Scalar>(&self, at: &Point<S>, state: &[S; N], jump: Option<&[S; N]>) -> [Vec3<S>; N] {
        S::vectorized(
            #[inline(always)]
            || {
                let mut gradient = match jump {
                    Some(jump) => vectors!(|i| at.normal() * jump[i]),
                    None => self.gradient(at),
                };
                self.clear_along_time(&mut gradient);
                let mut flux = self.law.viscous_flux(at, *state, gradient);
                self.clear_along_time(&mut flux);
                flux
            },
        )
    }

    #[inline(always)]
    fn clear_along_time<S: Scalar>(&self, vectors: &mut [Vec3<S>; N]) {
        if let Some(axis) = self.time_axis {
            vectors.iter_mut().for_each(|own| own[axis] = S::from(0.0));
        }
    }

    /// Adds the time derivative, the flux and the source in a cell.
    #[inline(always)]
    fn add_inviscid<S: Scalar>(&self, at: &Point<S>, state: [S; N], terms: &mut Terms<S>) {
        let flux = self.law.flux(at, state);
        let source = self.law.source(at, state);
        for (i, &field) in self.states.iter().enumerate() {
            let mut flux = flux[i];
            match self.time_axis {
                Some(axis) => flux[axis] = state[i],
                None => terms.value(field, at.rate(field)),
            }
            terms.flux(field, -flux);
            terms.source(field, source[i]);
        }
    }

    /// Adds one side's half of the viscous terms on an interior facet: the flux along its normal with the penalty,
    /// `(Fᵥ(u, ∇u) − σ Fᵥ(u, [u] n))·n`, and `Fᵥ(u, [u] n)` against the test function's gradient, which makes the method symmetric.
    #[inline(always)]
    fn add_viscous_side<S: Scalar>(&self, at: &Sides<S>, is_far: bool, terms: &mut SideTerms<S>) {
        let [own, other] = if is_far { [at.far(), at.near()] } else { [at.near(), at.far()] };
        let state = self.state(own);
        let normal = at.normal() * -0.5;
        if terms.near().wants_part(OF_GRADIENT + u32::from(is_far)) {
            let flux = self.viscous_flux(own, &state, None);
            for (i, &field) in self.states.iter().enumerate() {
                terms.jump(field, flux[i].dot(normal));
            }
        }
        if terms.near().wants_part(OF_JUMP + u32::from(is_far)) {
            let jump = numbers!(|i| state[i] - other.value(self.states[i]));
            let flux = self.viscous_flux(own, &state, Some(&jump));
            let penalty = self.penalty / own.cell_depth();
            for (i, &field) in self.states.iter().enumerate() {
                terms.jump(field, -flux[i].dot(normal) * penalty);
                if is_far { terms.far() } else { terms.near() }.flux(field, flux[i] * -0.5);
            }
        }
    }
}

/// The speed `w·n` of a facet.
#[inline(always)]
fn normal_speed<S: Scalar>(at: &Point<S>) -> S {
    at.mesh_velocity().dot(at.normal())
}

impl<L: ConservationLaw<N>, const N: usize> WeakForm for Discrete<L, N> {
    #[inline(never)]
    fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
        S::vectorized(
            #[inline(always)]
            || {
                let state = self.state(at);
                if terms.wants_part(INVISCID) {
                    self.add_inviscid(at, state, terms);
                }
                if L::IS_VISCOUS && terms.wants_part(OF_GRADIENT) {
                    let flux = self.viscous_flux(at, &state, None);
                    for i in 0..N {
                        terms.flux(self.states[i], flux[i]);
                    }
                }
            },
        );
    }
}

impl<L: ConservationLaw<N>, const N: usize> FacetForm for Discrete<L, N> {
    #[inline(never)]
    fn terms<S: Scalar>(&self, at: &Sides<S>, terms: &mut SideTerms<S>) {
        S::vectorized(
            #[inline(always)]
            || {
                if terms.near().wants_part(INVISCID) {
                    let near = self.state(at.near());
                    let far = self.state(at.far());
                    let flux = self.numerical_flux(at.near(), near, far);
                    let speed = normal_speed(at.near());
                    for (i, &field) in self.states.iter().enumerate() {
                        terms.near().value(field, flux[i] + speed * near[i]);
                        terms.far().source(field, flux[i] + speed * far[i]);
                    }
                }
                if L::IS_VISCOUS {
                    for is_far in [false, true] {
                        self.add_viscous_side(at, is_far, terms);
                    }
                }
            },
        );
    }
}

pub(super) struct OnBoundary<L, C, const N: usize>(pub Discrete<L, N>, pub Arc<C>);

/// What leaves through a point of the boundary.
struct Leaving<S, const N: usize> {
    /// The numerical flux, with its viscous part.
    flux: [S; N],
    /// What passes of the viscous flux of the jump, if a state is prescribed.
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
        let of_gradient = discrete.viscous_flux(at, &prescribed, None);
        let of_jump = discrete.viscous_flux(at, &prescribed, Some(&jump));
        let penalty = 2.0 * discrete.penalty / at.cell_depth();
        let along_normal = from_fn(|i| (of_gradient[i] - of_jump[i] * penalty).dot(at.normal()));
        let viscous = condition.passed(law, at, along_normal);
        let by_axis: [[S; N]; 3] = from_fn(|axis| condition.passed(law, at, of_jump.map(|own| own[axis])));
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
