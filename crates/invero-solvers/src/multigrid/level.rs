//! One level as the cycle uses it: scaled to a unit diagonal, in compact rows, and cut into parts.
//!
//! The smoother is Gauss-Seidel within each part and Jacobi between them, with the diagonal enlarged
//! where that is needed for convergence (Baker, Falgout, Kolev and Yang, 2011). The parts depend on the
//! size alone, so results do not depend on the thread count.

use std::hint::select_unpredictable;
use std::ops::{AddAssign, Mul, Range, Sub};

use bytemuck::Pod;
use rayon::prelude::*;

use crate::simd::Simd;
use crate::{SparseMatrix, dispatch};

/// The most parts, and the fewest entries of one.
const PARTS: usize = 8;
const LEAST_ENTRIES: usize = 200_000;

/// How many entries ahead of a sweep the rows are prefetched.
const AHEAD: isize = 320;

/// Runs of this many rows are padded to one length, unless one has more entries than the second number.
const RUN: usize = 32;
const SHORT_ROW: usize = 10;

/// The numbers that a cycle computes in.
pub(super) trait Real:
    Pod + Send + Sync + Into<f64> + Mul<Output = Self> + Sub<Output = Self> + AddAssign
{
    fn rounded(value: f64) -> Self;
}

impl Real for f32 {
    #[inline(always)]
    fn rounded(value: f64) -> Self {
        // Subnormal numbers are very slow on some processors.
        if value.abs() < 1e-25 { 0.0 } else { value as f32 }
    }
}

impl Real for f64 {
    #[inline(always)]
    fn rounded(value: f64) -> Self {
        value
    }
}

#[inline(always)]
fn lanewise<T: Real, const N: usize>(mut a: [T; N], b: [T; N], operation: impl Fn(T, T) -> T) -> [T; N] {
    for l in 0..N {
        a[l] = operation(a[l], b[l]);
    }
    a
}

#[inline(always)]
fn add_scaled<T: Real, const N: usize>(sum: &mut [T; N], scale: T, x: &[T; N]) {
    for l in 0..N {
        sum[l] += scale * x[l];
    }
}

/// Compressed rows.
pub(super) struct Rows<T> {
    offsets: Vec<u32>,
    entries: Vec<(u32, T)>,
}

impl<T: Real> Rows<T> {
    fn with_capacity(rows: usize, entries: usize) -> Self {
        let mut offsets = Vec::with_capacity(rows + 1);
        offsets.push(0);
        // The room to spare is for padding, and for a triangle that has more than its half.
        Self { offsets, entries: Vec::with_capacity(entries + (entries / 2).min(2 * rows)) }
    }

    fn end_row(&mut self) {
        self.offsets.push(self.entries.len() as u32);
        if self.offsets.len() % RUN == 1 {
            self.even_out();
        }
    }

    /// Pads the last run of rows to one length with zeros, if they are short. The processor can then foresee where each ends,
    /// and a wrong guess of that costs as much as many entries.
    fn even_out(&mut self) {
        let first = self.offsets.len() - 1 - RUN;
        let ends = &mut self.offsets[first..];
        let lengths = ends.windows(2).map(|pair| (pair[1] - pair[0]) as usize);
        let (least, most) =
            lengths.fold((usize::MAX, 0), |(least, most), own| (least.min(own), most.max(own)));
        if least == 0 || least == most || most > SHORT_ROW {
            return;
        }
        let start = ends[0] as usize;
        self.entries.resize(start + RUN * most, (0, T::zeroed()));
        for i in (0..RUN).rev() {
            let old = ends[i] as usize..ends[i + 1] as usize;
            // The zeros go in a column that the row reads anyway.
            let padding = (self.entries[old.start].0, T::zeroed());
            for k in (0..most).rev() {
                let entry = self.entries[old.start + k];
                self.entries[start + i * most + k] = select_unpredictable(k < old.len(), entry, padding);
            }
            ends[i + 1] = (start + (i + 1) * most) as u32;
        }
    }

    /// Some rows of a matrix, with each entry times `scale(row, column)`.
    fn scaled(matrix: &SparseMatrix, rows: Range<usize>, scale: impl Fn(usize, usize) -> f64) -> Self {
        let offsets = matrix.pattern().offsets();
        let mut this = Self::with_capacity(rows.len(), offsets[rows.end] - offsets[rows.start]);
        for i in rows {
            this.entries.extend(matrix.row(i).map(|(j, value)| (j as u32, T::rounded(value * scale(i, j)))));
            this.end_row();
        }
        this.entries.shrink_to_fit();
        this
    }

    /// Row `i` times `x`. It prefetches the entries that lie `ahead`.
    #[inline(always)]
    fn dot<const N: usize>(&self, (simd, ahead): (impl Simd, isize), i: usize, x: &[[T; N]]) -> [T; N] {
        let (pairs, rest) =
            self.entries[self.offsets[i] as usize..self.offsets[i + 1] as usize].as_chunks::<2>();
        let next = pairs.as_ptr().cast::<(u32, T)>().wrapping_offset(ahead);
        simd.prefetch_near(next.cast());
        simd.prefetch_near(next.cast::<f64>().wrapping_add(8));
        // Two sums halve the chain of dependent additions.
        let mut sums = [[T::zeroed(); N]; 2];
        for pair in pairs {
            add_scaled(&mut sums[0], pair[0].1, &x[pair[0].0 as usize]);
            add_scaled(&mut sums[1], pair[1].1, &x[pair[1].0 as usize]);
        }
        if let [(j, value)] = rest {
            add_scaled(&mut sums[0], *value, &x[*j as usize]);
        }
        lanewise(sums[0], sums[1], |mut a, b| {
            a += b;
            a
        })
    }

    fn bytes(&self) -> usize {
        size_of_val(&*self.offsets) + size_of_val(&*self.entries)
    }
}

/// Some consecutive rows of a level, whose matrix is `D + L + U + E`. Rows and the columns of the two
/// triangles are counted from the part's first row.
struct Part<T> {
    first: usize,
    lower: Rows<T>,
    upper: Rows<T>,
    /// `E`: the couplings to other parts, less what was added to the diagonal.
    across: Vec<(u32, u32, T)>,
    /// `D⁻¹`.
    reciprocals: Vec<T>,
    prolongation: Rows<T>,
}

pub(super) struct Level<T> {
    /// The rows of every part but the last.
    length: usize,
    parts: Vec<Part<T>>,
    coarse_length: usize,
    restriction: Vec<Rows<T>>,
}

fn cut(size: usize, length: usize) -> impl IndexedParallelIterator<Item = Range<usize>> {
    (0..size.div_ceil(length)).into_par_iter().map(move |p| p * length..size.min((p + 1) * length))
}

impl<T: Real> Level<T> {
    /// `scales` and `coarse_scales` give this level's matrix and the next a unit diagonal.
    pub fn new(
        matrix: &SparseMatrix,
        [prolongation, restriction]: [&SparseMatrix; 2],
        scales: &[f64],
        coarse_scales: &[f64],
    ) -> Self {
        let count = 1 << (matrix.values().len() / LEAST_ENTRIES).clamp(1, PARTS).ilog2();
        let length = scales.len().div_ceil(count);
        let coarse_length = coarse_scales.len().div_ceil(count).max(1);
        let part = |rows: Range<usize>| {
            let offsets = matrix.pattern().offsets();
            let half = (offsets[rows.end] - offsets[rows.start]) / 2;
            let [mut lower, mut upper] = [(); 2].map(|()| Rows::with_capacity(rows.len(), half));
            let mut across = Vec::new();
            let mut reciprocals = Vec::with_capacity(rows.len());
            for (own, i) in (0..).zip(rows.clone()) {
                let mut outside = 0.0;
                for (j, value) in matrix.row(i).filter(|entry| entry.0 != i) {
                    let value = scales[i] * value * scales[j];
                    if rows.contains(&j) {
                        (if j < i { &mut lower } else { &mut upper })
                            .entries
                            .push(((j - rows.start) as u32, T::rounded(value)));
                    } else {
                        outside += value.abs();
                        across.push((own, j as u32, T::rounded(value)));
                    }
                }
                let diagonal = (0.5 + 0.7 * outside).max(1.0);
                across.extend((diagonal > 1.0).then(|| (own, i as u32, T::rounded(1.0 - diagonal))));
                reciprocals.push(T::rounded(diagonal.recip()));
                lower.end_row();
                upper.end_row();
            }
            lower.entries.shrink_to_fit();
            upper.entries.shrink_to_fit();
            let prolongation = Rows::scaled(prolongation, rows.clone(), |i, j| coarse_scales[j] / scales[i]);
            Part { first: rows.start, lower, upper, across, reciprocals, prolongation }
        };
        let restrict = |rows| Rows::scaled(restriction, rows, |i, j| coarse_scales[i] / scales[j]);
        let restriction = cut(coarse_scales.len(), coarse_length).map(restrict).collect();
        Self { length, parts: cut(scales.len(), length).map(part).collect(), coarse_length, restriction }
    }

    pub fn bytes(&self) -> usize {
        let part = |part: &Part<T>| {
            part.lower.bytes()
                + part.upper.bytes()
                + part.prolongation.bytes()
                + size_of_val(&*part.across)
                + size_of_val(&*part.reciprocals)
        };
        self.parts.iter().map(part).chain(self.restriction.iter().map(Rows::bytes)).sum()
    }

    fn each<const N: usize>(&self, out: &mut [[T; N]], work: impl Fn(&Part<T>, &mut [[T; N]]) + Sync) {
        match &*self.parts {
            [whole] => work(whole, out),
            parts => {
                parts.par_iter().zip(out.par_chunks_mut(self.length)).for_each(|(part, out)| work(part, out))
            }
        }
    }

    /// Sweeps forward from `x`, or from zero, and leaves the residual in `work`.
    pub fn presmooth<const N: usize>(
        &self,
        b: &[[T; N]],
        x: &mut [[T; N]],
        from_zero: bool,
        work: &mut [[T; N]],
    ) {
        let zero = [T::zeroed(); N];
        if !from_zero {
            self.subtract(
                x,
                work,
                |part| &part.upper,
                #[inline(always)]
                |i, _| b[i],
            );
        }
        let load = if from_zero { b } else { &*work };
        self.each(x, |part, x| {
            dispatch!(|simd| for (i, (&load, &reciprocal)) in
                load[part.first..].iter().zip(&part.reciprocals).enumerate()
            {
                x[i] = lanewise(load, part.lower.dot((simd, AHEAD), i, x), |load, sum| {
                    (load - sum) * reciprocal
                });
            })
        });
        self.subtract(
            x,
            work,
            |part| &part.upper,
            #[inline(always)]
            |i, load| if from_zero { zero } else { lanewise(b[i], load, T::sub) },
        );
    }

    /// Adds the coarse correction and sweeps backward.
    pub fn postsmooth<const N: usize>(
        &self,
        b: &[[T; N]],
        x: &mut [[T; N]],
        coarse: &[[T; N]],
        work: &mut [[T; N]],
    ) {
        self.each(x, |part, x| {
            dispatch!(|simd| for (i, x) in x.iter_mut().enumerate() {
                add_scaled(x, T::rounded(1.0), &part.prolongation.dot((simd, AHEAD), i, coarse));
            })
        });
        self.subtract(
            x,
            work,
            |part| &part.lower,
            #[inline(always)]
            |i, _| b[i],
        );
        self.each(x, |part, x| {
            dispatch!(|simd| for (i, (&load, &reciprocal)) in
                work[part.first..].iter().zip(&part.reciprocals).enumerate().rev()
            {
                x[i] = lanewise(load, part.upper.dot((simd, -AHEAD), i, x), |load, sum| {
                    (load - sum) * reciprocal
                });
            })
        });
    }

    /// `out = start(row, out) − (triangle + E) x`.
    fn subtract<const N: usize>(
        &self,
        x: &[[T; N]],
        out: &mut [[T; N]],
        triangle: fn(&Part<T>) -> &Rows<T>,
        start: impl Fn(usize, [T; N]) -> [T; N] + Sync,
    ) {
        self.each(out, |part, out| {
            let rows = triangle(part);
            let own = &x[part.first..];
            dispatch!(|simd| {
                for (i, out) in out.iter_mut().enumerate() {
                    *out = lanewise(start(part.first + i, *out), rows.dot((simd, AHEAD), i, own), T::sub);
                }
                for &(i, j, value) in &part.across {
                    add_scaled(&mut out[i as usize], T::zeroed() - value, &x[j as usize]);
                }
            })
        });
    }

    pub fn restrict<const N: usize>(&self, residual: &[[T; N]], coarse: &mut [[T; N]]) {
        let gather = |(rows, out): (&Rows<T>, &mut [[T; N]])| {
            dispatch!(|simd| for (i, out) in out.iter_mut().enumerate() {
                *out = rows.dot((simd, AHEAD), i, residual);
            })
        };
        match &*self.restriction {
            [whole] => gather((whole, coarse)),
            parts => parts.par_iter().zip(coarse.par_chunks_mut(self.coarse_length)).for_each(gather),
        }
    }
}
