//! Diffusion and sources.

use invero_fem::{Expression, Field, Point, Scalar, Terms, WeakForm};

/// The term `−∇·(eᵐ ∇u)`.
#[derive(Clone, Copy, Debug)]
pub struct Diffusion<M> {
    state: Field,
    log_coefficient: M,
}

impl<M: Expression> Diffusion<M> {
    /// The diffusion of `u`, with `m` the logarithm of its coefficient.
    pub fn new(state: Field, log_coefficient: M) -> Self {
        Self { state, log_coefficient }
    }
}

impl<M: Expression> WeakForm for Diffusion<M> {
    #[inline(always)]
    fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
        terms.flux(self.state, at.grad(self.state) * self.log_coefficient.evaluate(at).exp());
    }
}

/// A right-hand side. Over a boundary it is the inflow, so it makes Neumann and Robin conditions.
#[derive(Clone, Copy, Debug)]
pub struct Source<F> {
    state: Field,
    value: F,
}

impl<F: Expression> Source<F> {
    /// A source in the equation of `state`.
    pub fn new(state: Field, value: F) -> Self {
        Self { state, value }
    }
}

impl<F: Expression> WeakForm for Source<F> {
    #[inline(always)]
    fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
        terms.source(self.state, self.value.evaluate(at));
    }
}

/// The term `u̇`, which makes a steady equation time-dependent.
#[derive(Clone, Copy, Debug)]
pub struct Storage(Field);

impl Storage {
    /// The time derivative in the equation of `state`.
    pub fn new(state: Field) -> Self {
        Self(state)
    }
}

impl WeakForm for Storage {
    #[inline(always)]
    fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
        terms.value(self.0, at.rate(self.0));
    }
}
