//! Diffusion on discontinuous elements.

use invero_fem::{
    Domain, Expression, FacetForm, Field, PdeBuilder, Point, Scalar, SideTerms, Sides, Space, Terms, WeakForm,
};

use crate::Conduction;

/// The term `−∇·(κ ∇u)` by the symmetric interior penalty method, for a discontinuous state of degree `p ≥ 1`:
///
/// `∫ κ ∇u·∇v − ∫_facets ({κ ∇u}·n [v] + {κ ∇v}·n [u] − σ [u] [v])`.
///
/// The penalty is `σ = (d + 1)(p + 1)² {κ / h}`, in `d` dimensions and with the height `h` of a cell above the facet. That is
/// enough for the matrix to be positive definite on thin cells too. Where no value is prescribed, nothing diffuses through the boundary.
#[derive(Clone, Copy, Debug)]
#[doc(alias("SIPG", "Nitsche"))]
pub struct InteriorPenalty<K> {
    state: Field,
    diffusivity: K,
    penalty: f64,
}

/// The factor `(d + 1)(p + 1)²` of the penalty.
pub(crate) fn penalty_factor(space: &Space) -> f64 {
    ((space.mesh().shape().dimension() + 1) * (space.degree() + 1).pow(2)) as f64
}

impl<K: Expression + Clone> InteriorPenalty<K> {
    /// The diffusion of `state`, which lies in `space`, with the coefficient `κ`.
    pub fn new(state: Field, space: &Space, diffusivity: K) -> Self {
        Self { state, diffusivity, penalty: penalty_factor(space) }
    }

    /// Adds the integrals over the cells and the interior facets.
    pub fn integrate(&self, pde: &mut PdeBuilder) {
        pde.integrate(Domain::Cells, Conduction::new(self.state, self.diffusivity.clone()));
        pde.integrate_interior(Domain::Cells, Between(self.clone()));
    }

    /// Prescribes the state on a boundary, weakly and with twice the penalty.
    pub fn dirichlet(&self, pde: &mut PdeBuilder, boundary: Domain, value: impl Expression) {
        pde.integrate(boundary, Prescribed(self.clone(), value));
    }
}

struct Between<K>(InteriorPenalty<K>);

impl<K: Expression> FacetForm for Between<K> {
    fn terms<S: Scalar>(&self, at: &Sides<S>, terms: &mut SideTerms<S>) {
        let InteriorPenalty { state, ref diffusivity, penalty } = self.0;
        let near = diffusivity.evaluate(at.near());
        let far = diffusivity.evaluate(at.far());
        let mean_flux = (at.near().grad(state) * near + at.far().grad(state) * far) * 0.5;
        let penalty = (near / at.near().cell_depth() + far / at.far().cell_depth()) * (penalty / 2.0);
        let jump = at.jump(state);
        terms.jump(state, penalty * jump - mean_flux.dot(at.normal()));
        terms.near().flux(state, at.normal() * (near * jump * -0.5));
        terms.far().flux(state, at.normal() * (far * jump * -0.5));
    }
}

struct Prescribed<K, G>(InteriorPenalty<K>, G);

impl<K: Expression, G: Expression> WeakForm for Prescribed<K, G> {
    fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
        let InteriorPenalty { state, ref diffusivity, penalty } = self.0;
        let diffusivity = diffusivity.evaluate(at);
        let jump = at.value(state) - self.1.evaluate(at);
        let slope = at.grad(state).dot(at.normal());
        terms.value(state, diffusivity * (jump * (2.0 * penalty) / at.cell_depth() - slope));
        terms.flux(state, at.normal() * -(diffusivity * jump));
    }
}
