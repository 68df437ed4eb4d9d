//! Tabulated shape functions, and their products with the numbers of a batch.

use std::ops::Range;

use invero_mesh::Position;
use invero_solvers::simd::{Lanes, Simd};

use crate::element::{DERIVATIVES, Element};

/// The shape functions of one degree at the points of a rule.
#[derive(Default)]
pub(super) struct Table {
    pub functions: usize,
    points: usize,
    /// By derivative, then point, then function.
    by_point: Vec<f64>,
    /// By function, then derivative, then point.
    by_function: Vec<f64>,
}

impl Table {
    /// The first `derivatives` of [`DERIVATIVES`] at `points`.
    pub fn new(element: &Element, points: &[Position], derivatives: usize) -> Self {
        let functions = element.len();
        let mut by_point = Vec::new();
        for axes in &DERIVATIVES[..derivatives] {
            for &point in points {
                by_point.extend((0..functions).map(|i| element.derivative(i, point, axes)));
            }
        }
        let by_function =
            (0..functions).flat_map(|i| by_point[i..].iter().step_by(functions)).copied().collect();
        Self { functions, points: points.len(), by_point, by_function }
    }

    /// Sets `out` to the `derivatives` of the function with these `coefficients`: by derivative, then point.
    #[inline(always)]
    pub fn interpolate(
        &self,
        simd: impl Simd,
        derivatives: Range<usize>,
        coefficients: &[Lanes],
        out: &mut [Lanes],
    ) {
        let product = Product {
            table: &self.by_function,
            stride: self.by_function.len() / self.functions,
            rows: derivatives.start * self.points..derivatives.end * self.points,
            x: &coefficients[..self.functions],
            width: 1,
        };
        product.write::<1>(simd, 0, out);
    }

    /// Sets `out[i][j]` to the sum of `x[a][q][j]` times derivative `a` of function `i` at point `q`, for `width` columns `j`.
    #[inline(always)]
    pub fn contract<S: Simd>(
        &self,
        simd: S,
        derivatives: Range<usize>,
        x: &[Lanes],
        width: usize,
        out: &mut [Lanes],
    ) {
        let product = Product {
            table: &self.by_point[derivatives.start * self.points * self.functions..],
            stride: self.functions,
            rows: 0..self.functions,
            x: &x[..derivatives.len() * self.points * width],
            width,
        };
        let mut column = 0;
        while column < width {
            column += match width - column {
                3 | 5.. if S::IS_ROOMY => product.write::<3>(simd, column, out),
                2 | 4 if S::IS_ROOMY => product.write::<2>(simd, column, out),
                _ => product.write::<1>(simd, column, out),
            };
        }
    }

    /// Sets `out[q][j]` to the sum of `x[b][q]` times derivative `b` of function `j` at point `q`.
    #[inline(always)]
    pub fn spread(&self, simd: impl Simd, derivatives: Range<usize>, x: &[Lanes], out: &mut [Lanes]) {
        let size = self.points * self.functions;
        let mut done = 0;
        while done < derivatives.len() {
            let table = &self.by_point[(derivatives.start + done) * size..];
            let x = &x[done * self.points..];
            let out = &mut out[..size];
            done += match (done, derivatives.len()) {
                (0, 1) => self.spread_some::<1, false>(simd, table, x, out),
                (0, 2) => self.spread_some::<2, false>(simd, table, x, out),
                (0, 3) => self.spread_some::<3, false>(simd, table, x, out),
                (0, _) => self.spread_some::<4, false>(simd, table, x, out),
                _ => self.spread_some::<1, true>(simd, table, x, out),
            };
        }
    }

    /// The same for `N` derivatives, whose number it returns.
    #[inline(always)]
    fn spread_some<const N: usize, const ADDS: bool>(
        &self,
        simd: impl Simd,
        table: &[f64],
        x: &[Lanes],
        out: &mut [Lanes],
    ) -> usize {
        let Self { functions, points, .. } = *self;
        for q in 0..points {
            let out = &mut out[q * functions..][..functions];
            let mut factors = [Lanes::ZERO; N];
            let mut values = [table; N];
            for b in 0..N {
                factors[b] = x[b * points + q];
                values[b] = &table[(b * points + q) * functions..][..functions];
            }
            for j in 0..functions {
                let mut sum = if ADDS { out[j] } else { simd.splat(-0.0) };
                for b in 0..N {
                    sum = simd.axpy(values[b][j], factors[b], sum);
                }
                out[j] = sum;
            }
        }
        N
    }
}

/// The sums over `k` of `table[k][i] · x[k][j]`, for `i` in `rows`. The two have `stride` and `width` entries for each `k`.
struct Product<'a> {
    table: &'a [f64],
    stride: usize,
    rows: Range<usize>,
    x: &'a [Lanes],
    width: usize,
}

impl Product<'_> {
    /// Writes `W` columns from `column` on, and returns their number. `out` goes by rows.
    #[inline(always)]
    fn write<const W: usize>(&self, simd: impl Simd, column: usize, out: &mut [Lanes]) -> usize {
        let mut row = 0;
        while row < self.rows.len() {
            row += match self.rows.len() - row {
                1 => self.tile::<1, W>(simd, row, column, out),
                2 => self.tile::<2, W>(simd, row, column, out),
                3 => self.tile::<3, W>(simd, row, column, out),
                4 | 7 | 8 => self.tile::<4, W>(simd, row, column, out),
                5 | 9 | 10 | 14 | 15 | 20 => self.tile::<5, W>(simd, row, column, out),
                _ => self.tile::<6, W>(simd, row, column, out),
            };
        }
        W
    }

    /// Sums `H` rows of `W` columns in registers, and returns the rows done.
    #[inline(always)]
    fn tile<const H: usize, const W: usize>(
        &self,
        simd: impl Simd,
        row: usize,
        column: usize,
        out: &mut [Lanes],
    ) -> usize {
        let mut sums = [[Lanes::ZERO; W]; H];
        let mut in_table = self.rows.start + row;
        let mut in_x = column;
        while let Some(x) = self.x.get(in_x..in_x + W) {
            let values = &self.table[in_table..in_table + H];
            for i in 0..H {
                for j in 0..W {
                    sums[i][j] = simd.axpy(values[i], x[j], sums[i][j]);
                }
            }
            in_table += self.stride;
            in_x += self.width;
        }
        for i in 0..H {
            out[(row + i) * self.width + column..][..W].copy_from_slice(&sums[i]);
        }
        H
    }
}
