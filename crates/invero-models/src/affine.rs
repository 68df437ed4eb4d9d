//! Terms that are linear in their coefficient, as the reduced-basis methods of identification need.

use invero_fem::{Expression, Field, Point, Scalar, Terms, WeakForm};

/// The term `−∇·(q ∇u)`.
#[derive(Clone, Copy, Debug)]
pub struct Conduction<Q> {
    state: Field,
    coefficient: Q,
}

impl<Q: Expression> Conduction<Q> {
    /// The diffusion of `u` with the coefficient `q` itself, which must stay positive.
    pub fn new(state: Field, coefficient: Q) -> Self {
        Self { state, coefficient }
    }
}

impl<Q: Expression> WeakForm for Conduction<Q> {
    #[inline(always)]
    fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
        terms.flux(self.state, at.grad(self.state) * self.coefficient.evaluate(at));
    }
}

/// The terms `−∇·(κ ∇u) + q u`.
#[derive(Clone, Copy, Debug)]
pub struct Reaction<K, Q> {
    conduction: Conduction<K>,
    coefficient: Q,
}

impl<K: Expression, Q: Expression> Reaction<K, Q> {
    /// The diffusion of `u` with `κ`, and its decay at the rate `q`.
    pub fn new(state: Field, diffusivity: K, coefficient: Q) -> Self {
        Self { conduction: Conduction::new(state, diffusivity), coefficient }
    }
}

impl<K: Expression, Q: Expression> WeakForm for Reaction<K, Q> {
    #[inline(always)]
    fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
        let state = self.conduction.state;
        self.conduction.terms(at, terms);
        terms.value(state, self.coefficient.evaluate(at) * at.value(state));
    }
}
