//! The numbers that a weak form is written in.

mod dual;
mod presence;
mod wide;

use std::ops::{Add, Div, Mul, Neg, Sub};

pub(crate) use dual::Dual;
pub(crate) use presence::Presence;
pub(crate) use wide::Wide;

/// A real number that may carry derivatives and stand for several cells at once.
///
/// It has no comparisons, because the cells may disagree: use [`Scalar::select`]. A constant goes on
/// the right of an operator, as in `u * 2.0`, or through `S::from(2.0)`.
pub trait Scalar:
    sealed::Sealed
    + Copy
    + Send
    + Sync
    + From<f64>
    + Neg<Output = Self>
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Add<f64, Output = Self>
    + Sub<f64, Output = Self>
    + Mul<f64, Output = Self>
    + Div<f64, Output = Self>
    + 'static
{
    /// `positive` where `self` is above zero, and `otherwise` elsewhere.
    fn select(self, positive: Self, otherwise: Self) -> Self;
    /// The exponential.
    fn exp(self) -> Self;
    /// The natural logarithm.
    fn ln(self) -> Self;
    /// The square root.
    fn sqrt(self) -> Self;
    /// A real power.
    fn powf(self, power: f64) -> Self;
    /// The sine.
    fn sin(self) -> Self;
    /// The cosine.
    fn cos(self) -> Self;
    /// The hyperbolic tangent.
    fn tanh(self) -> Self;
    /// The arc tangent.
    fn atan(self) -> Self;

    /// The reciprocal.
    #[inline(always)]
    fn recip(self) -> Self {
        Self::from(1.0) / self
    }

    /// A whole power.
    #[inline(always)]
    fn powi(self, power: i32) -> Self {
        let mut result = if power == 0 { Self::from(1.0) } else { self };
        for bit in (0..power.unsigned_abs().max(1).ilog2()).rev() {
            result = result * result;
            if power.unsigned_abs() >> bit & 1 == 1 {
                result = result * self;
            }
        }
        if power < 0 { result.recip() } else { result }
    }

    /// The absolute value.
    #[inline(always)]
    fn abs(self) -> Self {
        self.select(self, -self)
    }

    /// The larger of two.
    #[inline(always)]
    fn max(self, other: Self) -> Self {
        (other - self).select(other, self)
    }

    /// The smaller of two.
    #[inline(always)]
    fn min(self, other: Self) -> Self {
        (self - other).select(other, self)
    }
}

mod sealed {
    pub trait Sealed {
        /// Whether the type tracks dependence rather than values.
        const TRACES: bool = false;
    }
}

/// Implements the operators with a constant on the right through `From<f64>`.
macro_rules! with_constants {
    ($type:ty) => {
        $crate::scalar::with_constants!($type: Add add, Sub sub, Mul mul, Div div);
    };
    ($type:ty: $($trait:ident $method:ident),*) => {$(
        impl std::ops::$trait<f64> for $type {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                std::ops::$trait::$method(self, Self::from(other))
            }
        }
    )*};
}
use with_constants;

impl sealed::Sealed for f64 {}

macro_rules! inherent {
    ($($method:ident),*) => {$(
        fn $method(self) -> Self {
            f64::$method(self)
        }
    )*};
}

impl Scalar for f64 {
    inherent!(exp, ln, sqrt, sin, cos, tanh, atan);

    fn powf(self, power: f64) -> Self {
        f64::powf(self, power)
    }

    fn select(self, positive: Self, otherwise: Self) -> Self {
        if self > 0.0 { positive } else { otherwise }
    }
}
