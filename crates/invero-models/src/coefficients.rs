//! Expressions that models often take as coefficients.

use invero_fem::{Expression, Field, Point, Scalar};

/// The exponential of an expression: the usual way to keep an estimated coefficient positive.
#[derive(Clone, Copy, Debug)]
pub struct Exp<E>(pub E);

impl<E: Expression> Expression for Exp<E> {
    #[inline(always)]
    fn evaluate<S: Scalar>(&self, at: &Point<S>) -> S {
        self.0.evaluate(at).exp()
    }
}

/// The reaction `c uⁿ`.
#[derive(Clone, Copy, Debug)]
pub struct PowerLaw<C> {
    coefficient: C,
    state: Field,
    power: i32,
}

impl<C: Expression> PowerLaw<C> {
    /// `coefficient` times `state` to a whole `power`.
    pub fn new(coefficient: C, state: Field, power: i32) -> Self {
        Self { coefficient, state, power }
    }
}

impl<C: Expression> Expression for PowerLaw<C> {
    #[inline(always)]
    fn evaluate<S: Scalar>(&self, at: &Point<S>) -> S {
        self.coefficient.evaluate(at) * at.value(self.state).powi(self.power)
    }
}
