//! A number of which only one thing is known: whether it can be other than zero.
//!
//! Dual numbers over it reveal which derivatives of a form exist.

use std::ops::{Add, Div, Mul, Neg, Sub};

use super::sealed::Sealed;
use super::{Scalar, derived_operators, with_constants};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Presence(pub bool);

impl From<f64> for Presence {
    fn from(value: f64) -> Self {
        Self(value != 0.0)
    }
}

impl Neg for Presence {
    type Output = Self;
    fn neg(self) -> Self {
        self
    }
}

macro_rules! operators {
    ($($trait:ident $method:ident $rule:expr),*) => {$(
        impl $trait for Presence {
            type Output = Self;
            fn $method(self, other: Self) -> Self {
                Self($rule(self.0, other.0))
            }
        }
    )*};
}
operators!(Add add |a, b| a || b, Sub sub |a, b| a || b, Mul mul |a, b| a && b, Div div |a, _| a);
with_constants!(Presence);
derived_operators!([] Presence);

impl Sealed for Presence {
    const TRACES: bool = true;

    fn to_constant_power(_: Self, _: f64) -> Self {
        Self(true)
    }

    fn to_power(_: Self, _: Self) -> Self {
        Self(true)
    }

    fn of_known<const N: usize>(_: [Self; N], _: impl Fn([f64; N]) -> f64) -> Self {
        Self(true)
    }
}

macro_rules! present {
    ($($method:ident),*) => {$(
        fn $method(self) -> Self {
            Self(true)
        }
    )*};
}

impl Scalar for Presence {
    present!(exp, ln, sqrt, sin, cos, tanh, atan);

    fn select(self, positive: Self, otherwise: Self) -> Self {
        positive + otherwise
    }
}
