//! The numbers that a weak form is written in.

mod algebra;
mod dual;
mod presence;
mod tensor;
mod wide;

use std::iter::Sum;
use std::ops::{Add, AddAssign, Div, DivAssign, Mul, MulAssign, Neg, Sub, SubAssign};

pub(crate) use dual::Dual;
pub(crate) use presence::Presence;
pub use tensor::{Mat3, Vec3};
pub(crate) use wide::Wide;

/// A real number that may carry derivatives and stand for several cells at once.
///
/// It has no comparisons, because the cells may disagree: use [`Scalar::select`]. It mixes with `f64` on either
/// side of an operator, as in `2.0 * u * (1.0 - u)`, and `S::from(2.0)` makes a constant of its own type.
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
    + AddAssign
    + SubAssign
    + MulAssign
    + DivAssign
    + AddAssign<f64>
    + SubAssign<f64>
    + MulAssign<f64>
    + DivAssign<f64>
    + Sum
    + Mul<Vec3<Self>, Output = Vec3<Self>>
    + Mul<Mat3<Self>, Output = Mat3<Self>>
    + sealed::OnTheLeft<Number = f64, Number: sealed::Operand<Self> + sealed::Operand<f64>>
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
    /// The sine.
    fn sin(self) -> Self;
    /// The cosine.
    fn cos(self) -> Self;
    /// The hyperbolic tangent.
    fn tanh(self) -> Self;
    /// The arc tangent.
    fn atan(self) -> Self;

    /// A real power. The exponent is an `f64`, or a number of this type, such as a parameter that is estimated.
    #[inline(always)]
    fn powf<P: Scalar + Into<Self>>(self, power: P) -> Self {
        match P::as_constant(power) {
            Some(power) => Self::to_constant_power(self, power),
            None => Self::to_power(self, power.into()),
        }
    }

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
                result *= self;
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

    /// Runs `work`, compiled for the widest vectors of the processor.
    ///
    /// A form gets that by being inlined. This is for a long function that many forms share, and that is `#[inline(never)]` to
    /// keep the build short. The closure and all that it calls must be `#[inline(always)]`.
    #[inline(always)]
    fn vectorized<T>(work: impl FnOnce() -> T) -> T {
        // Only values and first derivatives are asked for often enough to repay the further copies.
        if const { matches!(size_of::<Self>() / size_of::<Wide>(), 1 | 2) } {
            invero_solvers::dispatch!(|_| work())
        } else {
            work()
        }
    }
}

mod sealed {
    use std::ops::{Add, Div, Mul, Sub};

    pub trait Sealed: Sized {
        /// Whether the type tracks dependence rather than values.
        const TRACES: bool = false;

        /// The number itself, if the type is `f64`.
        #[inline(always)]
        fn as_constant(_: Self) -> Option<f64> {
            None
        }

        fn to_constant_power(base: Self, exponent: f64) -> Self;

        fn to_power(base: Self, exponent: Self) -> Self;

        /// A plain `function` of `arguments` against which nothing is differentiated, such as a position.
        fn of_known<const N: usize>(arguments: [Self; N], function: impl Fn([f64; N]) -> f64) -> Self;

        /// A plain `function` of a `position` that has derivatives. Its own are central differences with these `steps`.
        #[inline(never)]
        fn of_moving(position: [Self; 3], _steps: [f64; 3], function: &dyn Fn([f64; 3]) -> f64) -> Self {
            Self::of_known(position, function)
        }
    }

    /// Names `f64`. A bound on an associated type of a supertrait holds wherever `S: Scalar` does, which a `where`
    /// clause would not, so generic code may write `1.0 - u`. The second bound keeps `f64 * f64` inferred as it is.
    pub trait OnTheLeft {
        type Number;
    }

    impl<T> OnTheLeft for T {
        type Number = f64;
    }

    /// The four operators, with `S` on the right and as the result.
    pub trait Operand<S>:
        Add<S, Output = S> + Sub<S, Output = S> + Mul<S, Output = S> + Div<S, Output = S>
    {
    }

    impl<T, S> Operand<S> for T where
        T: Add<S, Output = S> + Sub<S, Output = S> + Mul<S, Output = S> + Div<S, Output = S>
    {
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

/// Implements the operators that follow from the binary ones: assignments, sums, and a constant on the left.
macro_rules! derived_operators {
    ([$($generics:tt)*] $type:ty) => {
        $crate::scalar::derived_operators!(@one [$($generics)*] $type, Add add AddAssign add_assign);
        $crate::scalar::derived_operators!(@one [$($generics)*] $type, Sub sub SubAssign sub_assign);
        $crate::scalar::derived_operators!(@one [$($generics)*] $type, Mul mul MulAssign mul_assign);
        $crate::scalar::derived_operators!(@one [$($generics)*] $type, Div div DivAssign div_assign);

        impl<$($generics)*> std::iter::Sum for $type {
            #[inline(always)]
            fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
                let mut sum = Self::from(0.0);
                for term in terms {
                    sum += term;
                }
                sum
            }
        }
    };
    (@one [$($generics:tt)*] $type:ty, $trait:ident $method:ident $assign:ident $assign_method:ident) => {
        impl<$($generics)*> std::ops::$trait<$type> for f64 {
            type Output = $type;
            #[inline(always)]
            fn $method(self, other: $type) -> $type {
                std::ops::$trait::$method(<$type>::from(self), other)
            }
        }

        impl<Other, $($generics)*> std::ops::$assign<Other> for $type
        where
            Self: std::ops::$trait<Other, Output = Self>,
        {
            #[inline(always)]
            fn $assign_method(&mut self, other: Other) {
                *self = std::ops::$trait::$method(*self, other);
            }
        }
    };
}
use derived_operators;

impl sealed::Sealed for f64 {
    #[inline(always)]
    fn as_constant(number: Self) -> Option<f64> {
        Some(number)
    }

    #[inline]
    fn to_constant_power(base: Self, exponent: f64) -> Self {
        base.powf(exponent)
    }

    fn to_power(base: Self, exponent: Self) -> Self {
        base.powf(exponent)
    }

    fn of_known<const N: usize>(arguments: [Self; N], function: impl Fn([f64; N]) -> f64) -> Self {
        function(arguments)
    }
}

macro_rules! inherent {
    ($($method:ident),*) => {$(
        #[inline]
        fn $method(self) -> Self {
            f64::$method(self)
        }
    )*};
}

impl Scalar for f64 {
    inherent!(exp, ln, sqrt, sin, cos, tanh, atan);

    fn select(self, positive: Self, otherwise: Self) -> Self {
        if self > 0.0 { positive } else { otherwise }
    }
}
