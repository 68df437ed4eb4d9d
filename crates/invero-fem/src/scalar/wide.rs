//! Eight numbers, one per cell of a batch.

use std::ops::{Add, Div, Mul, Neg, Sub};

use invero_solvers::dispatch;
use invero_solvers::simd::{LANES, Lanes};

use super::sealed::Sealed;
use super::{Scalar, derived_operators, with_constants};

/// Adding this rounds to a whole number and leaves it in the low bits.
const ROUND: f64 = 6_755_399_441_055_744.0;

/// Pieces of ln 2, of which the first multiplies an exponent without rounding.
const LN_2_HIGH: f64 = 0.693_147_180_369_123_8;
const LN_2_LOW: f64 = 1.908_214_929_270_587_7e-10;

/// The reciprocals of the factorials.
const SERIES: [f64; 22] = {
    let mut terms = [1.0; 22];
    let mut k = 1;
    while k < terms.len() {
        terms[k] = terms[k - 1] / k as f64;
        k += 1;
    }
    terms
};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Wide(pub Lanes);

impl Wide {
    /// `sin(x + turn · π)`, by writing the angle as `n π + r` and summing the series of `sin r`.
    /// Angles too large for that reduction go to `exact`.
    #[inline(always)]
    fn shifted_sine(self, turn: f64, exact: fn(f64) -> f64) -> Self {
        // Pieces of π, of which the first two multiply a number below a million without rounding.
        const PI: [f64; 3] = [
            f64::from_bits(0x4009_21FB_5440_0000),
            f64::from_bits(0x3DE0_B461_1A60_0000),
            4.044_532_497_591_901e-21,
        ];
        if !(self.abs().0.sum() < 1e5) {
            return self.map(exact);
        }
        let rounded = self * std::f64::consts::FRAC_1_PI + turn + ROUND;
        let n = rounded - ROUND - turn;
        let r = self - n * PI[0] - n * PI[1] - n * PI[2];
        let square = -(r * r);
        let mut sum = Self::from(SERIES[21]);
        for k in (1..10).rev() {
            sum = sum * square + SERIES[2 * k + 1];
        }
        (r + r * square * sum) * rounded.map(|n| f64::from_bits(n.to_bits() << 63 | 1_f64.to_bits()))
    }

    /// The nearest whole numbers.
    #[inline(always)]
    fn rounded(self) -> Self {
        self + ROUND - ROUND
    }

    /// Two to the power of whole numbers within the range of exponents.
    #[inline(always)]
    fn power_of_two(self) -> Self {
        (self + ROUND).map(|n| f64::from_bits(n.to_bits().wrapping_add(1023) << 52))
    }

    /// The whole `n` and the small `exp r − 1` for which this is `n ln 2 + r`.
    #[inline(always)]
    fn exponential_parts(self) -> (Self, Self) {
        let n = (self * std::f64::consts::LOG2_E).rounded();
        let r = self - n * LN_2_HIGH - n * LN_2_LOW;
        let square = r * r;
        let c = SERIES;
        let fourth = square * square;
        let low = (r * c[3] + c[2]) + square * (r * c[5] + c[4]);
        let middle = (r * c[7] + c[6]) + square * (r * c[9] + c[8]);
        let high = (r * c[11] + c[10]) + square * (r * c[13] + c[12]);
        (n, square * (low + fourth * (middle + fourth * high)) + r)
    }

    /// The whole `n` and the small `ln m` for which this is `2ⁿ m`. All lanes must be positive and normal.
    #[inline(always)]
    fn logarithm_parts(self) -> (Self, Self) {
        const LEAST: u64 = std::f64::consts::FRAC_1_SQRT_2.to_bits();
        let biased = |x: f64| x.to_bits().wrapping_add(1_f64.to_bits() - LEAST) >> 52;
        let n = self.map(|x| f64::from_bits(ROUND.to_bits() | biased(x))) - (ROUND + 1023.0);
        let m = self.map(|x| f64::from_bits(x.to_bits().wrapping_sub(biased(x).wrapping_sub(1023) << 52)));
        // ln m = 2 atanh s = f − s f + 2 s (s²/3 + s⁴/5 + …), with f = m − 1 and s = f/(2 + f).
        let f = m - 1.0;
        let s = f / (m + 1.0);
        let square = s * s;
        let mut sum = Self::from(2.0 / 21.0);
        for k in (1..10).rev() {
            sum = sum * square + 2.0 / f64::from(2 * k + 1);
        }
        (n, f - s * (f - square * sum))
    }

    /// Whether all lanes lie from `least` to `most`.
    #[inline(always)]
    fn is_within(self, least: f64, most: f64) -> bool {
        self.0.0.iter().fold(true, |all, &x| all & (least <= x) & (x <= most))
    }

    #[inline(always)]
    fn map(self, f: impl Fn(f64) -> f64) -> Self {
        let [a, b, c, d, e, g, h, i] = self.0.0;
        Self(Lanes([f(a), f(b), f(c), f(d), f(e), f(g), f(h), f(i)]))
    }
}

impl From<f64> for Wide {
    #[inline(always)]
    fn from(value: f64) -> Self {
        Self(Lanes([value; LANES]))
    }
}

impl Neg for Wide {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        Self(-self.0)
    }
}

macro_rules! operators {
    ($($trait:ident $method:ident),*) => {$(
        impl $trait for Wide {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(self.0.$method(other.0))
            }
        }
    )*};
}
operators!(Add add, Sub sub, Mul mul, Div div);
with_constants!(Wide);
derived_operators!([] Wide);

impl Sealed for Wide {
    #[inline(never)]
    fn to_constant_power(base: Self, exponent: f64) -> Self {
        // Within these limits the result is a normal number, and the error a few units in its last place.
        if !(exponent.abs() <= 4.0 && base.is_within(1e-70, 1e70)) {
            return base.map(|x| x.powf(exponent));
        }
        // The leading bits of the exponent multiply a whole number without rounding.
        let leading = f64::from(exponent as f32);
        dispatch!(|_| {
            let (n, logarithm) = base.logarithm_parts();
            let whole = (n * leading).rounded();
            let fraction = (n * leading - whole) + n * (exponent - leading);
            let (more, series) =
                (fraction * std::f64::consts::LN_2 + logarithm * exponent).exponential_parts();
            (series + 1.0) * (whole + more).power_of_two()
        })
    }

    #[inline(never)]
    fn to_power(base: Self, exponent: Self) -> Self {
        Self::of_known([base, exponent], |[x, power]| x.powf(power))
    }

    #[inline(always)]
    fn of_known<const N: usize>(arguments: [Self; N], function: impl Fn([f64; N]) -> f64) -> Self {
        Self(Lanes::from_fn(|lane| function(arguments.map(|argument| argument.0.0[lane]))))
    }
}

impl Scalar for Wide {
    #[inline(never)]
    fn ln(self) -> Self {
        if !self.is_within(f64::MIN_POSITIVE, f64::MAX) {
            return self.map(f64::ln);
        }
        dispatch!(|_| {
            let (n, logarithm) = self.logarithm_parts();
            n * LN_2_HIGH + (n * LN_2_LOW + logarithm)
        })
    }

    /// `tanh x = e/(e + 2)`, with `e = exp 2x − 1`.
    #[inline(never)]
    fn tanh(self) -> Self {
        dispatch!(|_| {
            let (n, series) = (self.map(|x| x.clamp(-20.0, 20.0)) * 2.0).exponential_parts();
            let scale = n.power_of_two();
            let excess = series * scale + (scale - 1.0);
            excess / (excess + 2.0)
        })
    }

    #[inline(never)]
    fn atan(self) -> Self {
        self.map(f64::atan)
    }

    #[inline(always)]
    fn sin(self) -> Self {
        self.shifted_sine(0.0, f64::sin)
    }

    #[inline(always)]
    fn cos(self) -> Self {
        self.shifted_sine(0.5, f64::cos)
    }

    #[inline(always)]
    fn sqrt(self) -> Self {
        self.map(f64::sqrt)
    }

    #[inline(always)]
    fn select(self, positive: Self, otherwise: Self) -> Self {
        Self(Lanes::from_fn(
            #[inline(always)]
            |l| if self.0.0[l] > 0.0 { positive.0.0[l] } else { otherwise.0.0[l] },
        ))
    }

    /// Writes `x = n ln 2 + r` and sums the series of `exp r`, in operations that vectorize.
    #[inline(always)]
    fn exp(self) -> Self {
        let (n, series) = self.map(|x| x.clamp(-750.0, 710.0)).exponential_parts();
        // Two factors reach both overflow and the subnormal numbers.
        let half = (n * 0.5).rounded();
        (series + 1.0) * half.power_of_two() * (n - half).power_of_two()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sine_and_cosine_are_right_to_rounding() {
        for x in (-40_000..40_000).map(|k| (f64::from(k) * 7e-4).powi(3)).chain([1e300, std::f64::consts::PI])
        {
            for (found, expected) in [(Wide::from(x).sin(), x.sin()), (Wide::from(x).cos(), x.cos())] {
                assert!((found.0.0[2] - expected).abs() <= 3.0 * f64::EPSILON * expected.abs(), "{x}");
            }
        }
        assert!(Wide::from(f64::INFINITY).sin().0.0[0].is_nan());
    }

    #[test]
    fn logarithms_powers_and_tanh_are_right_to_rounding() {
        let check = |found: Wide, expected: f64, units: f64, x: f64| {
            let found = found.0.0[3];
            let is_same = found == expected || found.is_nan() && expected.is_nan();
            assert!(
                is_same || (found / expected - 1.0).abs() <= units * f64::EPSILON,
                "{x}: {found}, {expected}"
            );
        };
        let odd = [0.0, -1.5, 1.0, 5e-324, f64::MIN_POSITIVE, f64::MAX, f64::INFINITY, f64::NAN];
        for x in (-8900..8900).map(|k| (f64::from(k) * 1e-3).powi(3).exp()).chain(odd) {
            let wide = Wide::from(x);
            check(wide.ln(), x.ln(), 2.0, x);
            check(wide.tanh(), x.tanh(), 3.0, x);
            check((-wide).tanh(), (-x).tanh(), 3.0, x);
            for power in [-3.9, -1.0 / 3.0, 0.0, 0.5, 1.4, 2.0, 4.0, 17.0] {
                check(wide.powf(power), x.powf(power), 3.0, x);
            }
        }
    }

    #[test]
    fn exp_is_right_to_rounding_over_its_whole_range() {
        let exp = |x: f64| Wide::from(x).exp().0.0[5];
        for x in (-70_800..70_970).map(|k| f64::from(k) * 0.010_000_3) {
            assert!((exp(x) / x.exp() - 1.0).abs() <= 2.0 * f64::EPSILON, "{x}");
        }
        assert_eq!(
            [0.0, 709.9, 1e300, -1e300, -745.0].map(exp),
            [1.0, f64::INFINITY, f64::INFINITY, 0.0, 5e-324]
        );
        assert!(exp(f64::NAN).is_nan());
    }
}
