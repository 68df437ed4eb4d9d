//! Dense kernels that eliminate the pivot columns of one front.

use std::ops::Range;

use faer::linalg::matmul::matmul;
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::{Accum, MatMut, MatRef, Par};

use super::symbolic::PANEL;
use crate::dispatch;
use crate::simd::{LANES, Lanes, Simd};

/// Updates with more multiplications than this go to faer, whose packing then pays.
const LARGE_UPDATE: usize = 600_000;

/// Updates with more multiplications than this are split between threads.
const SHARED_UPDATE: usize = 4_000_000;

/// A loop over the columns of a panel, written out in full. The compiler would not unroll the triangular loops within it.
macro_rules! for_each_column {
    (|$i:ident| $body:expr) => {
        for_each_column!($i $body; 0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15)
    };
    ($i:ident $body:expr; $($column:literal)*) => {$({
        let $i: usize = $column;
        $body
    })*};
}

/// A pivot that cannot be used.
pub(super) struct BadPivot {
    /// Its column in the front.
    pub column: usize,
    pub value: f64,
}

/// A front under elimination. With one side it is positive definite; with two it is general.
pub(super) struct Front<'a, const SIDES: usize> {
    pub height: usize,
    pub stride: usize,
    /// The lower triangle of the front and of its transpose, by columns.
    pub sides: [&'a mut [f64]; SIDES],
    /// Where the panels go, `height` apart from column to column.
    pub factor: [&'a mut [f64]; SIDES],
    /// With one side, what each pivot must exceed.
    pub floors: &'a [f64],
    /// With one side, the product of the pivots so far.
    pub determinant: &'a mut Determinant,
}

/// A product of positive numbers that neither overflows nor needs a logarithm per factor.
#[derive(Clone, Copy)]
pub(super) struct Determinant {
    logarithm: f64,
    pending: f64,
}

impl Determinant {
    pub const ONE: Self = Self { logarithm: 0.0, pending: 1.0 };

    #[inline(always)]
    fn include(&mut self, factor: f64) {
        let product = self.pending * factor;
        if (1e-150..1e150).contains(&product) {
            self.pending = product;
        } else {
            *self = Self { logarithm: self.ln() + factor.ln(), pending: 1.0 };
        }
    }

    pub fn ln(self) -> f64 {
        self.logarithm + self.pending.ln()
    }
}

/// The LU factors of a panel's diagonal block, with the reciprocals of the pivots on the diagonal.
pub(super) struct PivotBlock {
    lu: [[f64; PANEL]; PANEL],
    order: [usize; PANEL],
}

impl PivotBlock {
    pub const EMPTY: Self = Self { lu: [[0.0; PANEL]; PANEL], order: [0; PANEL] };
}

impl<const SIDES: usize> Front<'_, SIDES> {
    /// Eliminates the first `width` columns, leaving the Schur complement in the rest.
    pub fn eliminate(&mut self, width: usize, blocks: &mut [PivotBlock; SIDES]) -> Result<(), BadPivot> {
        self.factor_columns(0..width, blocks)?;
        self.update(0..width, width..self.height);
        Ok(())
    }

    fn factor_columns(
        &mut self,
        columns: Range<usize>,
        blocks: &mut [PivotBlock; SIDES],
    ) -> Result<(), BadPivot> {
        if columns.len() <= PANEL {
            return dispatch!(|simd| self.factor_panel(simd, columns.clone(), blocks));
        }
        let middle = columns.start + (columns.len() / 2).next_multiple_of(PANEL);
        self.factor_columns(columns.start..middle, blocks)?;
        self.update(columns.start..middle, middle..columns.end);
        self.factor_columns(middle..columns.end, blocks)
    }

    #[inline(always)]
    fn factor_panel(
        &mut self,
        simd: impl Simd,
        columns: Range<usize>,
        blocks: &mut [PivotBlock; SIDES],
    ) -> Result<(), BadPivot> {
        let first = columns.start;
        let width = columns.len();
        let stride = self.stride;
        for side in 0..SIDES {
            // Each block is the transpose of this side's D, since the rows of the panel solve x D = b.
            let block = &mut blocks[side];
            for j in 0..width {
                block.lu[j] = [0.0; PANEL];
                for i in 0..width {
                    block.lu[j][i] = if i >= j {
                        self.sides[side][(first + j) * stride + first + i]
                    } else {
                        self.sides[SIDES - 1 - side][(first + i) * stride + first + j]
                    };
                }
            }
            self.factor_block(simd, block, first, width)?;
        }
        for side in 0..SIDES {
            for j in 0..width {
                let top = &mut self.sides[side][(first + j) * stride + first..][..width];
                top.iter_mut().enumerate().for_each(|(i, entry)| *entry = if i == j { -1.0 } else { 0.0 });
            }
            // Bottom first: the last strip spills into the top of the next column, which is written later.
            let block = &blocks[side];
            for row in (first..stride).step_by(LANES).rev() {
                match width {
                    ..=4 => self.solve_strip::<4>(simd, side, block, columns.clone(), row),
                    5..=8 => self.solve_strip::<8>(simd, side, block, columns.clone(), row),
                    _ => self.solve_strip::<PANEL>(simd, side, block, columns.clone(), row),
                }
            }
        }
        Ok(())
    }

    /// Gaussian elimination on the diagonal block, with partial pivoting unless it is positive definite.
    #[inline(always)]
    fn factor_block(
        &mut self,
        simd: impl Simd,
        block: &mut PivotBlock,
        first: usize,
        width: usize,
    ) -> Result<(), BadPivot> {
        let PivotBlock { lu, order } = block;
        *order = std::array::from_fn(|i| i);
        // The multipliers wait here, so that whole rows can be updated without masks.
        let mut multipliers = [0.0; PANEL * PANEL];
        for k in 0..width {
            if SIDES == 2 {
                let best =
                    (k..width).fold(k, |best, i| if lu[i][k].abs() > lu[best][k].abs() { i } else { best });
                lu.swap(k, best);
                order.swap(k, best);
            }
            let value = lu[k][k];
            if !(if SIDES == 1 { value > self.floors[first + k] } else { value.abs() > 0.0 }) {
                return Err(BadPivot { column: first + k, value });
            }
            if SIDES == 1 {
                self.determinant.include(value);
            }
            let reciprocal = 1.0 / value;
            let pivot_row = [Lanes::load(&lu[k]), Lanes::load(&lu[k][LANES..])];
            for i in k + 1..width {
                let multiplier = lu[i][k] * reciprocal;
                multipliers[order[i] * PANEL + k] = multiplier;
                for half in 0..2 {
                    let row = &mut lu[i][half * LANES..];
                    simd.axpy(-multiplier, pivot_row[half], Lanes::load(row)).store(row);
                }
            }
            lu[k][k] = reciprocal;
        }
        for i in 0..width {
            for k in 0..i {
                lu[i][k] = multipliers[order[i] * PANEL + k];
            }
        }
        Ok(())
    }

    /// Writes `−B D⁻¹` for one vector of rows from `row` on, in a panel of at most `W` columns.
    #[inline(always)]
    fn solve_strip<const W: usize>(
        &mut self,
        simd: impl Simd,
        side: usize,
        block: &PivotBlock,
        columns: Range<usize>,
        row: usize,
    ) {
        let first = columns.start;
        let width = columns.len();
        let source = &self.sides[side][first * self.stride + row..];
        let target = &mut self.factor[side][first * self.height + row..];
        // The values stay in registers, and the chains of different columns overlap. Those beyond the width are zero.
        let mut x = [Lanes::ZERO; PANEL];
        for_each_column!(|i| if i < W && i < width {
            let mut sum = -Lanes::load(&source[block.order[i] * self.stride..]);
            for k in 0..i {
                sum = simd.axpy(-block.lu[i][k], x[k], sum);
            }
            x[i] = sum;
        });
        for_each_column!(|from_last| {
            let i = PANEL - 1 - from_last;
            if i < W && i < width {
                let mut sum = x[i];
                for k in (i + 1..W).rev() {
                    sum = simd.axpy(-block.lu[i][k], x[k], sum);
                }
                x[i] = simd.mul(simd.splat(block.lu[i][i]), sum);
            }
        });
        for_each_column!(|i| if i < W && i < width {
            x[i].store(&mut target[i * self.height..]);
        });
    }

    /// Adds the effect of the eliminated columns `done` to the lower part of the columns `pending`.
    fn update(&mut self, done: Range<usize>, pending: Range<usize>) {
        let height = self.height;
        let stride = self.stride;
        let mut sources: [&[f64]; SIDES] = [&[]; SIDES];
        let mut targets: [&mut [f64]; SIDES] = std::array::from_fn(|_| Default::default());
        for (side, front) in self.sides.iter_mut().enumerate() {
            let (left, right) = front.split_at_mut(pending.start * stride);
            sources[SIDES - 1 - side] = &left[done.start * stride..];
            targets[side] = right;
        }
        for side in 0..SIDES {
            let update = Update {
                left: &self.factor[side][done.start * height..],
                right: sources[side],
                depth: done.len(),
                height,
                stride,
            };
            update.add_to(targets[side], pending.clone());
        }
    }
}

/// The product `left · rightᵀ` of two matrices with `depth` columns, `height` and `stride` apart.
#[derive(Clone, Copy)]
struct Update<'a> {
    left: &'a [f64],
    right: &'a [f64],
    depth: usize,
    height: usize,
    stride: usize,
}

impl Update<'_> {
    /// Adds the lower part of the product's `columns` to `target`, which starts at the first of them.
    fn add_to(self, target: &mut [f64], columns: Range<usize>) {
        let rows = self.height - columns.start;
        let work = self.depth * columns.len() * (rows - columns.len() / 2);
        if work > SHARED_UPDATE && columns.len() >= 128 {
            // The cut halves the area of the trapezoid.
            let tall = rows as f64;
            let short = (rows - columns.len()) as f64;
            let cut = (tall - ((tall * tall + short * short) / 2.0).sqrt()) as usize;
            let (left, right) = target.split_at_mut(cut * self.stride);
            let middle = columns.start + cut;
            rayon::join(
                || self.add_large(left, columns.start..middle),
                || self.add_large(right, middle..columns.end),
            );
        } else if work > LARGE_UPDATE && self.depth >= 32 {
            self.add_large(target, columns);
        } else {
            dispatch!(|simd| self.add_small(simd, target, columns.clone()));
        }
    }

    fn add_large(self, target: &mut [f64], columns: Range<usize>) {
        let start = columns.start;
        let count = columns.len();
        let rows = self.height - columns.start;
        let left =
            MatRef::from_column_major_slice_with_stride(&self.left[start..], rows, self.depth, self.height);
        let right =
            MatRef::from_column_major_slice_with_stride(&self.right[start..], count, self.depth, self.stride);
        let target =
            MatMut::from_column_major_slice_mut(&mut target[..count * self.stride], self.stride, count);
        let (square, below) = target.subrows_mut(start, rows).split_at_row_mut(count);
        let (top, bottom) = left.split_at_row(count);
        let lower = BlockStructure::TriangularLower;
        let full = BlockStructure::Rectangular;
        triangular::matmul(square, lower, Accum::Add, top, full, right.transpose(), full, 1.0, Par::Seq);
        matmul(below, Accum::Add, bottom, right.transpose(), 1.0, Par::Seq);
    }

    #[inline(always)]
    fn add_small<S: Simd>(self, simd: S, target: &mut [f64], columns: Range<usize>) {
        let mut j = columns.start;
        while j < columns.end {
            let target = &mut target[(j - columns.start) * self.stride..];
            j += match columns.end - j {
                1 => self.add_columns::<S, 1>(simd, target, j),
                2 | 3 => self.add_columns::<S, 2>(simd, target, j),
                6 | 9.. if !S::IS_ROOMY => self.add_columns::<S, 6>(simd, target, j),
                _ => self.add_columns::<S, 4>(simd, target, j),
            };
        }
    }

    #[inline(always)]
    fn add_columns<S: Simd, const W: usize>(self, simd: S, target: &mut [f64], column: usize) -> usize {
        let mut row = column / LANES * LANES;
        while row < self.stride {
            row += match (self.stride - row) / LANES {
                1 => self.add_tile::<1, W>(simd, target, row, column),
                _ if !S::IS_ROOMY && W > 2 => self.add_tile::<1, W>(simd, target, row, column),
                2 | 4 => self.add_tile::<2, W>(simd, target, row, column),
                _ => self.add_tile::<3, W>(simd, target, row, column),
            };
        }
        W
    }

    /// Updates `N` vectors of rows in `W` columns, all held in registers. Returns the rows done.
    #[inline(always)]
    fn add_tile<const N: usize, const W: usize>(
        self,
        simd: impl Simd,
        target: &mut [f64],
        row: usize,
        column: usize,
    ) -> usize {
        let mut sums = [[Lanes::ZERO; N]; W];
        for j in 0..W {
            let target = &target[j * self.stride + row..][..N * LANES];
            for v in 0..N {
                sums[j][v] = Lanes::load(&target[v * LANES..]);
            }
        }
        for k in 0..self.depth {
            let left = &self.left[k * self.height + row..][..N * LANES];
            let right = &self.right[k * self.stride + column..][..W];
            for j in 0..W {
                for v in 0..N {
                    sums[j][v] = simd.axpy(right[j], Lanes::load(&left[v * LANES..]), sums[j][v]);
                }
            }
        }
        for j in 0..W {
            let target = &mut target[j * self.stride + row..][..N * LANES];
            for v in 0..N {
                sums[j][v].store(&mut target[v * LANES..]);
            }
        }
        N * LANES
    }
}
