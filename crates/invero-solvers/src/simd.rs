//! Eight-wide arithmetic, with the instruction set chosen at run time.
//!
//! Shared with the assembly kernels of `invero-fem`; not part of the stable interface.

use bytemuck::{Pod, Zeroable};

/// The number of values in [`Lanes`].
pub const LANES: usize = 8;

/// One cache line of numbers that are worked on together.
#[derive(Clone, Copy, Debug, Default, PartialEq, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct Lanes(pub [f64; LANES]);

impl Lanes {
    /// Zero in every lane.
    pub const ZERO: Self = Self([0.0; LANES]);

    /// The lanes `f(0)` to `f(7)`.
    #[inline(always)]
    pub fn from_fn(mut f: impl FnMut(usize) -> f64) -> Self {
        Self([f(0), f(1), f(2), f(3), f(4), f(5), f(6), f(7)])
    }

    /// The first eight of `values`.
    #[inline(always)]
    pub fn load(values: &[f64]) -> Self {
        bytemuck::pod_read_unaligned(bytemuck::cast_slice(&values[..LANES]))
    }

    /// Overwrites the first eight of `values`.
    #[inline(always)]
    pub fn store(self, values: &mut [f64]) {
        values[..LANES].copy_from_slice(&self.0);
    }

    /// The sum over the lanes.
    #[inline(always)]
    pub fn sum(self) -> f64 {
        let a = self.0;
        ((a[0] + a[4]) + (a[2] + a[6])) + ((a[1] + a[5]) + (a[3] + a[7]))
    }
}

macro_rules! lanewise {
    ($($trait:ident $method:ident $op:tt),*) => {$(
        impl std::ops::$trait for Lanes {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self::from_fn(#[inline(always)] |i| self.0[i] $op other.0[i])
            }
        }
    )*};
}
lanewise!(Add add +, Sub sub -, Mul mul *, Div div /);

impl std::ops::Neg for Lanes {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        Self::from_fn(
            #[inline(always)]
            |i| -self.0[i],
        )
    }
}

/// Proof that an instruction set is present, and the operations that need it spelt out.
pub trait Simd: Copy {
    /// Whether the registers hold 32 [`Lanes`]. If not they hold eight at most, and kernels work on smaller tiles.
    const IS_ROOMY: bool = false;

    /// `value` in every lane.
    fn splat(self, value: f64) -> Lanes;
    /// `a * b + c`.
    fn fma(self, a: Lanes, b: Lanes, c: Lanes) -> Lanes;

    /// `a * b`. Adding a negative zero changes nothing, so the compiler drops it.
    #[inline(always)]
    fn mul(self, a: Lanes, b: Lanes) -> Lanes {
        self.fma(a, b, self.splat(-0.0))
    }

    /// Hints that the number at `address` will soon be read. The address need not be valid.
    #[inline(always)]
    fn prefetch(self, _address: *const f64) {}

    /// The same for a number that will be read very soon.
    #[inline(always)]
    fn prefetch_near(self, _address: *const f64) {}

    /// The transposed tile.
    #[inline(always)]
    fn transpose(self, tile: [Lanes; LANES]) -> [Lanes; LANES] {
        let mut turned = tile;
        for i in 0..LANES {
            for j in 0..LANES {
                turned[i].0[j] = tile[j].0[i];
            }
        }
        turned
    }

    /// `scale * b + c`.
    #[inline(always)]
    fn axpy(self, scale: f64, b: Lanes, c: Lanes) -> Lanes {
        self.fma(self.splat(scale), b, c)
    }
}

/// Whatever the compilation target always has.
#[derive(Clone, Copy)]
pub struct Portable;

impl Simd for Portable {
    #[inline(always)]
    fn splat(self, value: f64) -> Lanes {
        Lanes([value; LANES])
    }
    #[inline(always)]
    fn fma(self, a: Lanes, b: Lanes, c: Lanes) -> Lanes {
        a * b + c
    }
}

#[cfg(target_arch = "x86_64")]
pub use x86::Level;

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::{__m256d, _MM_HINT_T0, _MM_HINT_T1};

    use super::{Lanes, Simd};
    use bytemuck::cast;
    use pulp::f64x4;
    use pulp::x86::{V3, V4};

    /// The best instruction set of this processor.
    pub enum Level {
        /// AVX-512.
        Avx512(V4),
        /// AVX2 with fused multiply-add.
        Avx2(V3),
        /// Neither.
        Portable,
    }

    impl Level {
        /// Asks the processor; the answer is cached.
        #[inline]
        pub fn detect() -> Self {
            V4::try_new()
                .map(Self::Avx512)
                .or_else(|| V3::try_new().map(Self::Avx2))
                .unwrap_or(Self::Portable)
        }
    }

    impl Simd for V4 {
        const IS_ROOMY: bool = true;

        /// Three perfect shuffles of the 64 numbers.
        #[inline(always)]
        fn transpose(self, mut tile: [Lanes; 8]) -> [Lanes; 8] {
            const HALVES: [[u64; 8]; 2] = [[0, 8, 1, 9, 2, 10, 3, 11], [4, 12, 5, 13, 6, 14, 7, 15]];
            for _ in 0..3 {
                let before = tile;
                for k in 0..8 {
                    tile[k] = cast(self.avx512f._mm512_permutex2var_pd(
                        cast(before[k / 2]),
                        cast(HALVES[k % 2]),
                        cast(before[4 + k / 2]),
                    ));
                }
            }
            tile
        }
        #[inline(always)]
        fn prefetch(self, address: *const f64) {
            self.sse._mm_prefetch::<_MM_HINT_T1>(address.cast());
        }
        #[inline(always)]
        fn prefetch_near(self, address: *const f64) {
            self.sse._mm_prefetch::<_MM_HINT_T0>(address.cast());
        }
        #[inline(always)]
        fn splat(self, value: f64) -> Lanes {
            cast(self.splat_f64x8(value))
        }
        #[inline(always)]
        fn fma(self, a: Lanes, b: Lanes, c: Lanes) -> Lanes {
            cast(self.mul_add_f64x8(cast(a), cast(b), cast(c)))
        }
    }

    impl Simd for V3 {
        /// Each quarter of the tile is turned by itself.
        #[inline(always)]
        fn transpose(self, tile: [Lanes; 8]) -> [Lanes; 8] {
            let avx = self.avx;
            let tile: [[__m256d; 2]; 8] = cast(tile);
            let mut turned = tile;
            for (i, j) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
                let rows = &tile[4 * i..];
                let a = rows[0][j];
                let b = rows[1][j];
                let c = rows[2][j];
                let d = rows[3][j];
                let pairs = [
                    (avx._mm256_unpacklo_pd(a, b), avx._mm256_unpacklo_pd(c, d)),
                    (avx._mm256_unpackhi_pd(a, b), avx._mm256_unpackhi_pd(c, d)),
                ];
                for k in 0..2 {
                    turned[4 * j + k][i] = avx._mm256_permute2f128_pd::<0x20>(pairs[k].0, pairs[k].1);
                    turned[4 * j + k + 2][i] = avx._mm256_permute2f128_pd::<0x31>(pairs[k].0, pairs[k].1);
                }
            }
            cast(turned)
        }
        #[inline(always)]
        fn prefetch(self, address: *const f64) {
            self.sse._mm_prefetch::<_MM_HINT_T1>(address.cast());
        }
        #[inline(always)]
        fn prefetch_near(self, address: *const f64) {
            self.sse._mm_prefetch::<_MM_HINT_T0>(address.cast());
        }
        #[inline(always)]
        fn splat(self, value: f64) -> Lanes {
            cast([self.splat_f64x4(value); 2])
        }
        #[inline(always)]
        fn fma(self, a: Lanes, b: Lanes, c: Lanes) -> Lanes {
            let a: [f64x4; 2] = cast(a);
            let b: [f64x4; 2] = cast(b);
            let c: [f64x4; 2] = cast(c);
            cast([self.mul_add_f64x4(a[0], b[0], c[0]), self.mul_add_f64x4(a[1], b[1], c[1])])
        }
    }
}

/// Makes a closure `FnOnce` from the start. Any other kind is called through a shim that is not inlined,
/// and so is compiled without the instruction set.
#[inline(always)]
pub fn once<T>(closure: impl FnOnce() -> T) -> impl FnOnce() -> T {
    closure
}

/// Compiles `body` once per instruction set and runs the best. What it calls must be `#[inline(always)]`.
#[doc(hidden)]
#[macro_export]
macro_rules! dispatch {
    (|$simd:pat_param| $body:expr) => {{
        #[cfg(target_arch = "x86_64")]
        let output = match $crate::simd::Level::detect() {
            $crate::simd::Level::Avx512(token) => token.vectorize($crate::simd::once(
                #[inline(always)]
                || {
                    let $simd = token;
                    $body
                },
            )),
            $crate::simd::Level::Avx2(token) => token.vectorize($crate::simd::once(
                #[inline(always)]
                || {
                    let $simd = token;
                    $body
                },
            )),
            $crate::simd::Level::Portable => {
                let $simd = $crate::simd::Portable;
                $body
            }
        };
        #[cfg(not(target_arch = "x86_64"))]
        let output = {
            let $simd = $crate::simd::Portable;
            $body
        };
        output
    }};
}

/// The dot product of two slices of one length. Panics if their lengths differ.
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    assert_eq!(a.len(), b.len(), "a dot product needs equal lengths");
    let (a, a_rest) = a.as_chunks::<32>();
    let (b, b_rest) = b.as_chunks::<32>();
    let rest: f64 = a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum();
    rest + dispatch!(|simd| {
        let mut sums = [Lanes::ZERO; 4];
        for (a, b) in a.iter().zip(b) {
            for k in 0..4 {
                sums[k] = simd.fma(Lanes::load(&a[8 * k..]), Lanes::load(&b[8 * k..]), sums[k]);
            }
        }
        ((sums[0] + sums[1]) + (sums[2] + sums[3])).sum()
    })
}

/// `y += scale * x`, for slices of one length. Panics if their lengths differ.
pub fn axpy(scale: f64, x: &[f64], y: &mut [f64]) {
    assert_eq!(x.len(), y.len(), "a sum needs equal lengths");
    dispatch!(|_| {
        for (y, x) in y.iter_mut().zip(x) {
            *y += scale * x;
        }
    });
}

#[cfg(all(test, target_arch = "x86_64"))]
mod tests {
    use super::*;

    #[test]
    fn every_instruction_set_agrees_with_the_portable_one() {
        let a = Lanes::from_fn(|i| i as f64);
        let b = Lanes::from_fn(|i| 3.0 - (i * i) as f64);
        let expected = Portable.axpy(0.5, a, b);
        assert_eq!(expected.0[3], -4.5);
        let tile = std::array::from_fn(|i| Lanes::from_fn(|j| (8 * i + j) as f64));
        assert_eq!(Portable.transpose(tile)[2].0[5], 42.0);
        if let Some(simd) = pulp::x86::V3::try_new() {
            assert_eq!(simd.transpose(tile), Portable.transpose(tile));
            assert_eq!(simd.axpy(0.5, a, b), expected);
        }
        if let Some(simd) = pulp::x86::V4::try_new() {
            assert_eq!(simd.transpose(tile), Portable.transpose(tile));
            assert_eq!(simd.axpy(0.5, a, b), expected);
        }
    }
}
