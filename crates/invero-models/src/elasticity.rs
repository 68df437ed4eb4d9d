//! Linear elasticity, and forces on vector fields.

use invero_fem::{Expression, Mat3, Point, Scalar, Terms, VectorExpression, VectorField, WeakForm};

/// The equation `−∇·σ = 0` with `σ = λ tr(ε) I + 2μ ε`, for an isotropic solid. In two dimensions it is plane strain.
#[derive(Clone, Copy, Debug)]
pub struct Elasticity<E, N> {
    displacement: VectorField,
    young: E,
    poisson: N,
}

impl<E: Expression, N: Expression> Elasticity<E, N> {
    /// A solid with Young's modulus and a Poisson ratio below one half.
    pub fn new(displacement: VectorField, young: E, poisson: N) -> Self {
        Self { displacement, young, poisson }
    }
}

impl<E: Expression, N: Expression> WeakForm for Elasticity<E, N> {
    #[inline(always)]
    fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
        let strain = at.vector_grad(self.displacement).symmetric();
        let poisson = self.poisson.evaluate(at);
        let swelling = strain.trace() * poisson / (-poisson * 2.0 + 1.0);
        terms.vector_flux(
            self.displacement,
            (strain + Mat3::diagonal(swelling)) * (self.young.evaluate(at) / (poisson + 1.0)),
        );
    }
}

/// A body force or, over a boundary, a traction.
#[derive(Clone, Copy, Debug)]
pub struct Force<F> {
    field: VectorField,
    value: F,
}

impl<F: VectorExpression> Force<F> {
    /// A force in the equation of a displacement or a velocity.
    pub fn new(field: VectorField, value: F) -> Self {
        Self { field, value }
    }
}

impl<F: VectorExpression> WeakForm for Force<F> {
    #[inline(always)]
    fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
        terms.vector_source(self.field, self.value.evaluate(at));
    }
}
