//! The discontinuous Galerkin equations of a conservation law.

use std::array::from_fn;
use std::collections::BTreeSet;
use std::sync::Arc;

use invero_fem::{
    Domain, Error, FacetForm, Field, Formulation, PdeBuilder, Point, Result, Scalar, SideTerms, Sides, Space,
    Terms, WeakForm,
};

use super::{BoundaryCondition, ConservationLaw, Face, Outflow};
use crate::InteriorPenalty;

/// A [`ConservationLaw`] with its boundary conditions, by the discontinuous Galerkin method. In each cell `K`,
///
/// `∫_K (u̇ − s) v − F·∇v + ∫_∂K H v = 0`,
///
/// with the law's numerical flux `H`. A boundary that is given no condition is an [`Outflow`].
pub struct Conservation<L, const N: usize> {
    law: Arc<L>,
    typical: [f64; N],
    is_in_space_time: bool,
    boundaries: Vec<(String, AddBoundary<L, N>)>,
}

type AddBoundary<L, const N: usize> = Arc<dyn Fn(&mut PdeBuilder, Domain, Discrete<L, N>) + Send + Sync>;

impl<L: ConservationLaw<N>, const N: usize> Conservation<L, N> {
    /// The equations of `law`. The `typical` state, such as that of the far field, is the first guess and sets the states' scales.
    pub fn new(law: L, typical: [f64; N]) -> Self {
        Self { law: Arc::new(law), typical, is_in_space_time: false, boundaries: Vec::new() }
    }

    /// Takes the last axis of the mesh as the time. The law is then a steady one, with the flux `(F, u)`, and its initial state
    /// is the condition on the boundary at the first time.
    pub fn in_space_time(self) -> Self {
        Self { is_in_space_time: true, ..self }
    }

    /// Sets the condition on the boundary `name`, in place of any that it had.
    pub fn with_boundary(mut self, name: &str, condition: impl BoundaryCondition<N>) -> Self {
        let condition = Arc::new(condition);
        self.boundaries.retain(|boundary| boundary.0 != name);
        let add = move |pde: &mut PdeBuilder, domain: Domain, discrete: Discrete<L, N>| {
            pde.integrate(domain, OnBoundary(discrete, condition.clone()));
        };
        self.boundaries.push((name.to_owned(), Arc::new(add)));
        self
    }

    /// Adds the integrals to a PDE that has declared the `states`, and any fields that the law reads.
    pub fn integrate(&self, pde: &mut PdeBuilder, states: [Field; N]) {
        let mesh = pde.mesh().clone();
        let discrete = || Discrete {
            law: self.law.clone(),
            states,
            typical: self.typical,
            scales: self.law.scales(self.typical),
            time_axis: self.is_in_space_time.then(|| mesh.dimension() - 1),
        };
        pde.integrate(Domain::Cells, discrete());
        pde.integrate_interior(Domain::Cells, discrete());
        let mut rest: BTreeSet<_> = mesh.exterior().iter().copied().collect();
        for (name, add) in self.boundaries.iter().rev() {
            // Where boundaries overlap, the later condition holds. A name that the mesh lacks is reported on building.
            let own =
                mesh.boundary(name).map(|facets| facets.iter().copied().filter(|f| rest.remove(f)).collect());
            add(pde, own.map_or_else(|_| Domain::boundary(name), Domain::Facets), discrete());
        }
        pde.integrate(Domain::Facets(rest.into_iter().collect()), OnBoundary(discrete(), Arc::new(Outflow)));
    }
}

impl<L: ConservationLaw<N>, const N: usize> Formulation for Conservation<L, N> {
    fn declare(&self, pde: &mut PdeBuilder, space: &Space) -> Vec<Field> {
        let states: [Field; N] = from_fn(|_| pde.state(space));
        for (state, value) in states.into_iter().zip(self.typical) {
            pde.initial(state, move |_| value);
        }
        self.integrate(pde, states);
        states.into()
    }

    fn scales(&self) -> Vec<f64> {
        self.law.scales(self.typical).into()
    }

    fn admits(&self, state: &[f64]) -> bool {
        state.try_into().is_ok_and(|state| self.law.admits(state))
    }

    fn add_viscosity(
        &self,
        pde: &mut PdeBuilder,
        space: &Space,
        states: &[Field],
        viscosity: Field,
    ) -> Result<()> {
        if self.is_in_space_time {
            return Err(Error::Invalid(
                "artificial viscosity in space-time would act backwards in time".into(),
            ));
        }
        states.iter().for_each(|&state| InteriorPenalty::new(state, space, viscosity).integrate(pde));
        Ok(())
    }
}

/// A law on the fields of one PDE. It is the form of the cells and that of the interior facets.
struct Discrete<L, const N: usize> {
    law: Arc<L>,
    states: [Field; N],
    typical: [f64; N],
    scales: [f64; N],
    time_axis: Option<usize>,
}

impl<L: ConservationLaw<N>, const N: usize> Discrete<L, N> {
    fn state<S: Scalar>(&self, at: &Point<S>) -> [S; N] {
        self.states.map(|state| at.value(state))
    }

    /// It is long, and so is compiled once for the interior facets and all boundaries.
    #[inline(never)]
    fn numerical_flux<S: Scalar>(&self, at: &Point<S>, inside: [S; N], outside: [S; N]) -> [S; N] {
        let mut normal = at.normal();
        let time_normal =
            self.time_axis.map_or(S::from(0.0), |axis| std::mem::replace(&mut normal[axis], S::from(0.0)));
        let Self { typical, scales, .. } = *self;
        self.law.numerical_flux(&Face { at, inside, outside, normal, time_normal, typical, scales })
    }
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
    }
}

impl<L: ConservationLaw<N>, const N: usize> FacetForm for Discrete<L, N> {
    #[inline(never)]
    fn terms<S: Scalar>(&self, at: &Sides<S>, terms: &mut SideTerms<S>) {
        let flux = self.numerical_flux(at.near(), self.state(at.near()), self.state(at.far()));
        self.states.into_iter().zip(flux).for_each(|(field, flux)| terms.jump(field, flux));
    }
}

struct OnBoundary<L, C, const N: usize>(Discrete<L, N>, Arc<C>);

impl<L: ConservationLaw<N>, C: BoundaryCondition<N>, const N: usize> WeakForm for OnBoundary<L, C, N> {
    #[inline(never)]
    fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
        let Self(discrete, condition) = self;
        let inside = discrete.state(at);
        let flux = discrete.numerical_flux(at, inside, condition.outside(at, inside));
        discrete.states.into_iter().zip(flux).for_each(|(field, flux)| terms.value(field, flux));
    }
}
