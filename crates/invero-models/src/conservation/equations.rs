//! The discontinuous Galerkin equations of a conservation law.

use std::any::Any;
use std::array::from_fn;
use std::collections::BTreeSet;
use std::sync::Arc;

use invero_fem::{Domain, Error, Field, Formulation, Observation, Pde, PdeBuilder, Points, Result, Space};

use super::forms::{Discrete, Load, OnBoundary};
use super::{BoundaryCondition, ConservationLaw, Gas, Outflow};
use crate::InteriorPenalty;
use crate::interior_penalty::penalty_factor;

/// A [`ConservationLaw`] with its boundary conditions, by the discontinuous Galerkin method. In each cell `K`,
///
/// `∫_K (u̇ − s) v − F·∇v + ∫_∂K H v = 0`,
///
/// with the law's numerical flux `H`. A boundary that is given no condition is an [`Outflow`]. A viscous flux is discretized by
/// the symmetric interior penalty method. The mesh may have a [`MeshMotion`](invero_fem::MeshMotion).
pub struct Conservation<L, const N: usize> {
    law: Arc<L>,
    typical: [f64; N],
    is_in_space_time: bool,
    boundaries: Vec<(String, Arc<dyn Boundary<L, N>>)>,
}

/// A boundary condition with its type erased.
trait Boundary<L, const N: usize>: Any + Send + Sync {
    fn integrate(self: Arc<Self>, pde: &mut PdeBuilder, domain: Domain, discrete: Discrete<L, N>);
}

impl<L: ConservationLaw<N>, C: BoundaryCondition<L, N>, const N: usize> Boundary<L, N> for C {
    fn integrate(self: Arc<Self>, pde: &mut PdeBuilder, domain: Domain, discrete: Discrete<L, N>) {
        pde.integrate(domain, OnBoundary(discrete, self));
    }
}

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
    pub fn with_boundary(mut self, name: &str, condition: impl BoundaryCondition<L, N>) -> Self {
        self.boundaries.retain(|boundary| boundary.0 != name);
        self.boundaries.push((name.to_owned(), Arc::new(condition)));
        self
    }

    fn discrete(&self, space: &Space, states: [Field; N]) -> Discrete<L, N> {
        Discrete {
            law: self.law.clone(),
            states,
            typical: self.typical,
            scales: self.law.scales(self.typical),
            time_axis: self.is_in_space_time.then(|| space.mesh().dimension() - 1),
            penalty: penalty_factor(space),
        }
    }

    /// Adds the integrals to a PDE that has declared the `states`, and any fields that the law reads.
    pub fn integrate(&self, pde: &mut PdeBuilder, states: [Field; N]) {
        let mesh = pde.mesh().clone();
        let space = pde.space(states[0]).clone();
        let discrete = || self.discrete(&space, states);
        pde.integrate(Domain::Cells, discrete());
        pde.integrate_interior(Domain::Cells, discrete());
        let mut rest: BTreeSet<_> = mesh.exterior().iter().copied().collect();
        for (name, condition) in self.boundaries.iter().rev() {
            // Where boundaries overlap, the later condition holds. A name that the mesh lacks is reported on building.
            let own =
                mesh.boundary(name).map(|facets| facets.iter().copied().filter(|f| rest.remove(f)).collect());
            condition.clone().integrate(
                pde,
                own.map_or_else(|_| Domain::boundary(name), Domain::Facets),
                discrete(),
            );
        }
        Arc::new(Outflow).integrate(pde, Domain::Facets(rest.into_iter().collect()), discrete());
    }
}

impl<L: Gas<N>, const N: usize> Conservation<L, N> {
    /// The loads of the gas on the wall `name`: a reading for each component of the force, and then one for the power with which the gas
    /// works on the wall.
    ///
    /// They are integrals of the numerical flux of the momentum, with its viscous part and its penalty. That is what the discrete
    /// equations take from the gas, and it converges faster than the pressure and the stress of the solution do.
    ///
    /// # Errors
    /// `Invalid` unless `wall` is of the type of the condition that was set on that boundary.
    pub fn loads<C: BoundaryCondition<L, N>>(
        &self,
        pde: &Pde,
        states: [Field; N],
        name: &str,
        wall: C,
    ) -> Result<Observation> {
        let is_set = |(own, condition): &(String, Arc<dyn Boundary<L, N>>)| {
            own == name && (&**condition as &dyn Any).is::<C>()
        };
        if !self.boundaries.iter().any(is_set) {
            return Err(Error::Invalid(format!("the boundary {name:?} has not been given this condition")));
        }
        let space = pde.space(states[0]);
        let degree = 2 * (space.degree() + pde.mesh().degree());
        let points = Points::quadrature(pde.mesh(), &Domain::boundary(name), degree)?;
        let wall = Arc::new(wall);
        let load = |axis: Option<usize>| {
            Observation::integral(
                pde,
                &points,
                Load { wall: OnBoundary(self.discrete(space, states), wall.clone()), axis },
            )
        };
        (0..L::AXES).rev().try_fold(load(None)?, |later, axis| Ok(load(Some(axis))?.and(later)))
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
