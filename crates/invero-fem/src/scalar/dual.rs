//! Dual numbers. Nested, they carry second derivatives.

use std::ops::{Add, Div, Mul, Neg, Sub};

use super::sealed::Sealed;
use super::{Scalar, derived_operators};

/// A value with its derivative in one direction.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Dual<S> {
    pub value: S,
    pub slope: S,
}

impl<S: Scalar> Dual<S> {
    /// `value`, with a slope of one if it is the variable being differentiated against.
    #[inline(always)]
    pub fn seeded(value: S, is_variable: bool) -> Self {
        Self { value, slope: S::from(f64::from(is_variable)) }
    }

    #[inline(always)]
    fn chain(self, value: S, derivative: S) -> Self {
        Self { value, slope: self.slope * derivative }
    }
}

/// Moves an exact zero aside. Roots have an infinite derivative there, which would turn a slope of
/// zero into NaN.
#[inline(always)]
fn off_zero<S: Scalar>(x: S) -> S {
    x.abs().select(x, S::from(1e-100))
}

impl<S: Scalar> From<f64> for Dual<S> {
    #[inline(always)]
    fn from(value: f64) -> Self {
        Self::seeded(S::from(value), false)
    }
}

impl<S: Scalar> Neg for Dual<S> {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        Self { value: -self.value, slope: -self.slope }
    }
}

macro_rules! operator {
    ($trait:ident $method:ident $other:ty, |$a:ident, $b:ident| $value:expr, $slope:expr) => {
        impl<S: Scalar> $trait<$other> for Dual<S> {
            type Output = Self;
            #[inline(always)]
            #[allow(clippy::suspicious_arithmetic_impl, reason = "these are the product and quotient rules")]
            fn $method(self, $b: $other) -> Self {
                let $a = self;
                Self { value: $value, slope: $slope }
            }
        }
    };
}
operator!(Add add Dual<S>, |a, b| a.value + b.value, a.slope + b.slope);
operator!(Sub sub Dual<S>, |a, b| a.value - b.value, a.slope - b.slope);
operator!(Mul mul Dual<S>, |a, b| a.value * b.value, a.slope * b.value + a.value * b.slope);
operator!(Div div Dual<S>, |a, b| a.value / b.value, (a.slope - a.value / b.value * b.slope) / b.value);
operator!(Add add f64, |a, b| a.value + b, a.slope);
operator!(Sub sub f64, |a, b| a.value - b, a.slope);
operator!(Mul mul f64, |a, b| a.value * b, a.slope * b);
operator!(Div div f64, |a, b| a.value / b, a.slope / b);
derived_operators!([S: Scalar] Dual<S>);

impl<S: Scalar> Sealed for Dual<S> {
    const TRACES: bool = S::TRACES;

    #[inline(always)]
    fn to_constant_power(base: Self, exponent: f64) -> Self {
        base.chain(base.value.powf(exponent), off_zero(base.value).powf(exponent - 1.0) * exponent)
    }

    /// `d(xᵖ) = p xᵖ⁻¹ dx + xᵖ ln|x| dp`. The modulus keeps a negative base finite under a constant whole exponent.
    #[inline(always)]
    fn to_power(base: Self, exponent: Self) -> Self {
        let value = S::to_power(base.value, exponent.value);
        let nonzero = off_zero(base.value);
        let through_base = exponent.value * S::to_power(nonzero, exponent.value - 1.0);
        let through_exponent = value * nonzero.abs().ln();
        Self { value, slope: base.slope * through_base + exponent.slope * through_exponent }
    }

    #[inline(always)]
    fn of_known<const N: usize>(arguments: [Self; N], function: impl Fn([f64; N]) -> f64) -> Self {
        if S::TRACES {
            // The result depends on every argument, as this stand-in does.
            return arguments.into_iter().sum::<Self>().exp();
        }
        Self::seeded(S::of_known(arguments.map(|argument| argument.value), function), false)
    }

    #[inline(never)]
    fn of_moving(position: [Self; 3], steps: [f64; 3], function: &dyn Fn([f64; 3]) -> f64) -> Self {
        if S::TRACES {
            return Self::of_known(position, function);
        }
        let values = position.map(|coordinate| coordinate.value);
        let along = |axis: usize| {
            let difference = |point: [f64; 3]| {
                let [mut ahead, mut behind] = [point; 2];
                ahead[axis] += steps[axis];
                behind[axis] -= steps[axis];
                let [here, above, below] = [point, ahead, behind].map(function);
                // At the end of the function's domain, the difference is one-sided.
                let central = (above - below) / (ahead[axis] - behind[axis]);
                let choices = [central, (above - here) / steps[axis], (here - below) / steps[axis]];
                choices.into_iter().find(|slope| slope.is_finite()).unwrap_or(0.0)
            };
            position[axis].slope * S::of_moving(values, steps, &difference)
        };
        let slope = (0..3).filter(|&axis| steps[axis] > 0.0).map(along).sum();
        Self { value: S::of_moving(values, steps, function), slope }
    }
}

impl<S: Scalar> Scalar for Dual<S> {
    #[inline(always)]
    fn select(self, positive: Self, otherwise: Self) -> Self {
        if S::TRACES {
            // The choice has no derivative, yet the result depends on it, as this stand-in does.
            return (positive + otherwise) * self.exp();
        }
        let value = self.value.select(positive.value, otherwise.value);
        let slope = self.value.select(positive.slope, otherwise.slope);
        Self { value, slope }
    }

    #[inline(always)]
    fn exp(self) -> Self {
        let value = self.value.exp();
        self.chain(value, value)
    }

    #[inline(always)]
    fn ln(self) -> Self {
        self.chain(self.value.ln(), self.value.recip())
    }

    #[inline(always)]
    fn sqrt(self) -> Self {
        let value = self.value.sqrt();
        self.chain(value, S::from(0.5) / off_zero(value))
    }

    #[inline(always)]
    fn sin(self) -> Self {
        self.chain(self.value.sin(), self.value.cos())
    }

    #[inline(always)]
    fn cos(self) -> Self {
        self.chain(self.value.cos(), -self.value.sin())
    }

    #[inline(always)]
    fn tanh(self) -> Self {
        let value = self.value.tanh();
        self.chain(value, -(value * value) + 1.0)
    }

    #[inline(always)]
    fn atan(self) -> Self {
        self.chain(self.value.atan(), (self.value * self.value + 1.0).recip())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    type Second = Dual<Dual<f64>>;

    fn variable(x: f64) -> Second {
        Dual::seeded(Dual::seeded(x, true), true)
    }

    #[test]
    fn every_function_matches_finite_differences() {
        let functions: [fn(Second) -> Second; 16] = [
            Scalar::exp,
            Scalar::ln,
            Scalar::sqrt,
            Scalar::sin,
            Scalar::cos,
            Scalar::tanh,
            Scalar::atan,
            Scalar::recip,
            |x| x.powf(1.7),
            |x| x.powf(x.sin()),
            |x| (-x).powf(Second::from(3.0)),
            |x| 2.0 / x - 3.0 * (1.0 - x) + [x, x * x].into_iter().sum::<Second>(),
            |x| x.powi(5) * x.powi(-3) + x.powi(0),
            |x| (x * x - 3.0).abs() / 2.0,
            |x| x.max(x * x) - x.min(x * x * x),
            |x| (x + 1.0) / (x * x),
        ];
        for (k, f) in functions.iter().enumerate() {
            let h = 1e-4;
            let found = f(variable(0.7));
            let [below, at, above] = [-h, 0.0, h].map(|step| f(variable(0.7 + step)).value.value);
            assert!((found.slope.value - (above - below) / (2.0 * h)).abs() < 1e-6, "function {k}");
            assert!((found.slope.slope - (above - 2.0 * at + below) / (h * h)).abs() < 1e-5, "function {k}");
        }
        assert_eq!(variable(2.0).powi(11).value.value, 2048.0);
    }

    #[test]
    fn a_root_of_a_constant_zero_has_no_slope() {
        let zero = Second::from(0.0);
        let sum = zero.sqrt() + zero.powf(0.3) + zero.powf(variable(2.5)) + variable(2.0);
        assert_eq!((sum.value.value, sum.slope.value, sum.slope.slope), (2.0, 1.0, 0.0));
    }
}
