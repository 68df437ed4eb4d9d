//! Solves with a factor: a forward and a backward sweep over its panels.

use std::ops::Range;

use bytemuck::Pod;
use rayon::prelude::*;

use super::numeric::{Factor, Side};
use super::symbolic::{PANEL, Panel, Segment, cut};
use crate::dense::GROUP;
use crate::interleave::{read_rows, write_rows};
use crate::simd::{LANES, Lanes, Simd};
use crate::{Block, Error, Request, Result, dispatch};

/// Waves with more values than this have their segments swept in parallel. For many columns, fewer values do.
const SHARED_SWEEP: usize = 200_000;

/// How many values ahead of a sweep the factor is prefetched. The hardware does not foresee a sweep,
/// which jumps between short columns, and waiting for memory would take most of its time.
const AHEAD: usize = 1 << 13;

/// How many rows ahead the work vector is prefetched, while it is filled or emptied in the order of the unknowns.
const ROWS_AHEAD: usize = 32;

/// A solve that can bear this relative error reads the factor in single precision, which is half the memory.
const ROUGH: f64 = 1e-6;

/// A factor with fewer values than this stays in the cache, so that nothing is gained by that.
const CACHED: usize = 1 << 20;

/// A number of the factor. The arithmetic is always in double precision.
trait Stored: Copy + Sync + Into<f64> {
    /// The first eight of `values`.
    fn load(values: &[Self]) -> Lanes;
}

impl Stored for f64 {
    #[inline(always)]
    fn load(values: &[f64]) -> Lanes {
        Lanes::load(values)
    }
}

impl Stored for f32 {
    #[inline(always)]
    fn load(values: &[f32]) -> Lanes {
        let values = &values[..LANES];
        Lanes::from_fn(
            #[inline(always)]
            |l| values[l].into(),
        )
    }
}

/// One row of the right-hand sides that are swept together.
trait Row: Pod + Send + Sync {
    /// Puts row `i` of some columns into `work[slots[i]]`.
    fn pack(columns: &[f64], slots: &[u32], work: &mut [Self]);
    fn unpack(work: &[Self], slots: &[u32], columns: &mut [f64]);
    fn forward<V: Stored>(simd: impl Simd, panel: &Panel, values: &[V], slots: &[u32], x: &mut [Self]);
    fn backward<V: Stored>(simd: impl Simd, panel: &Panel, values: &[V], slots: &[u32], x: &mut [Self]);

    #[inline(always)]
    fn numbers(&mut self) -> &mut [f64] {
        bytemuck::cast_slice_mut(std::slice::from_mut(self))
    }

    fn add_scaled(&mut self, scale: f64, mut other: Self) {
        self.numbers().iter_mut().zip(other.numbers()).for_each(|(x, y)| *x += scale * *y);
    }
}

/// One right-hand side: the vectors run down the columns of the panel.
impl Row for f64 {
    fn pack(column: &[f64], slots: &[u32], work: &mut [f64]) {
        slots.iter().zip(column).for_each(|(&slot, &entry)| work[slot as usize] = entry);
    }

    fn unpack(work: &[f64], slots: &[u32], column: &mut [f64]) {
        slots.iter().zip(column).for_each(|(&slot, entry)| *entry = work[slot as usize]);
    }

    #[inline(always)]
    fn forward<V: Stored>(simd: impl Simd, panel: &Panel, values: &[V], slots: &[u32], x: &mut [f64]) {
        let width = panel.width as usize;
        let stride = panel.height as usize;
        let (known, later) = x[panel.slot as usize..].split_at_mut(width);
        let offset = panel.slot as usize + width;
        let mut row = width;
        while row < slots.len() {
            let mut sums = [Lanes::ZERO; 2];
            for (j, &known) in known.iter().enumerate() {
                let column = &values[j * stride + row..][..2 * LANES];
                simd.prefetch(column.as_ptr().wrapping_add(AHEAD).cast());
                simd.prefetch(column.as_ptr().wrapping_add(AHEAD + LANES).cast());
                sums[0] = simd.axpy(known, V::load(column), sums[0]);
                sums[1] = simd.axpy(known, V::load(&column[LANES..]), sums[1]);
            }
            for (&slot, sum) in slots[row..].iter().zip(bytemuck::cast::<_, [f64; 2 * LANES]>(sums)) {
                later[slot as usize - offset] += sum;
            }
            row += 2 * LANES;
        }
    }

    #[inline(always)]
    fn backward<V: Stored>(simd: impl Simd, panel: &Panel, values: &[V], slots: &[u32], x: &mut [f64]) {
        #[inline(always)]
        fn dots<V: Stored, const W: usize>(
            simd: impl Simd,
            panel: &Panel,
            values: &[V],
            slots: &[u32],
            x: &mut [f64],
        ) {
            let width = panel.width as usize;
            let stride = panel.height as usize;
            let starts: [usize; W] = std::array::from_fn(|j| j.min(width - 1) * stride);
            let mut sums = [Lanes::ZERO; W];
            for row in (0..slots.len()).step_by(LANES) {
                let known = match slots[row..].first_chunk::<LANES>() {
                    Some(slots) => Lanes::from_fn(|l| x[slots[l] as usize]),
                    None => Lanes::from_fn(|l| slots.get(row + l).map_or(0.0, |&slot| x[slot as usize])),
                };
                for j in 0..W {
                    let column = &values[starts[j] + row..];
                    simd.prefetch(column.as_ptr().wrapping_sub(AHEAD).cast());
                    sums[j] = simd.fma(V::load(column), known, sums[j]);
                }
            }
            for (x, sum) in x[panel.slot as usize..][..width].iter_mut().zip(sums) {
                *x = sum.sum();
            }
        }
        match panel.width {
            0..=4 => dots::<V, 4>(simd, panel, values, slots, x),
            5..=8 => dots::<V, 8>(simd, panel, values, slots, x),
            9..=12 => dots::<V, 12>(simd, panel, values, slots, x),
            _ => dots::<V, PANEL>(simd, panel, values, slots, x),
        }
    }
}

/// Prefetches vector `k` of the row that comes some way after row `i`.
#[inline(always)]
fn prefetch_row<const K: usize>(simd: impl Simd, work: &[[Lanes; K]], slots: &[u32], i: usize, k: usize) {
    if let Some(&slot) = slots.get(i + ROWS_AHEAD) {
        simd.prefetch_near(work[slot as usize][k].0.as_ptr());
    }
}

/// Many right-hand sides: the vectors run across them, and several rows or columns share each load.
impl<const K: usize> Row for [Lanes; K] {
    fn pack(columns: &[f64], slots: &[u32], work: &mut [Self]) {
        for (k, columns) in columns.chunks(LANES * slots.len()).enumerate() {
            dispatch!(|simd| read_rows(
                simd,
                columns,
                slots.len(),
                #[inline(always)]
                |i, row| {
                    prefetch_row(simd, work, slots, i, k);
                    work[slots[i] as usize][k] = row;
                },
            ));
        }
    }

    fn unpack(work: &[Self], slots: &[u32], columns: &mut [f64]) {
        let mut columns: Vec<_> = columns.chunks_mut(slots.len()).collect();
        for (k, columns) in columns.chunks_mut(LANES).enumerate() {
            dispatch!(|simd| write_rows(
                simd,
                columns,
                None,
                #[inline(always)]
                |i| {
                    prefetch_row(simd, work, slots, i, k);
                    work[slots[i] as usize][k]
                },
            ));
        }
    }

    #[inline(always)]
    fn forward<V: Stored>(simd: impl Simd, panel: &Panel, values: &[V], slots: &[u32], x: &mut [Self]) {
        let mut row = panel.width as usize;
        while is_roomy(simd) && row + 4 < slots.len() {
            add_to_rows::<V, K, 8>(simd, panel, &values[row..], &slots[row..], x);
            row += 8;
        }
        while row < slots.len() {
            add_to_rows::<V, K, 4>(simd, panel, &values[row..], &slots[row..], x);
            row += 4;
        }
    }

    #[inline(always)]
    fn backward<V: Stored>(simd: impl Simd, panel: &Panel, values: &[V], slots: &[u32], x: &mut [Self]) {
        let width = panel.width as usize;
        // The pivots' own rows are among those that are read, so none is written before all are known.
        macro_rules! groups {
            ($count:literal from $($first:literal)*) => {{
                let solved = [$(column_products::<V, K, $count>(simd, panel, values, $first, slots, x)),*];
                x[panel.slot as usize..][..width].copy_from_slice(&solved.as_flattened()[..width]);
            }};
        }
        match (width, is_roomy(simd)) {
            (0..=4, _) => groups!(4 from 0),
            (5..=8, true) => groups!(8 from 0),
            (9..=12, true) => groups!(6 from 0 6),
            (_, true) => groups!(8 from 0 8),
            (5..=8, false) => groups!(4 from 0 4),
            (9..=12, false) => groups!(4 from 0 4 8),
            (_, false) => groups!(4 from 0 4 8 12),
        }
    }
}

/// Whether the registers hold the sums of eight rows or columns. Four would not keep the processor busy.
#[inline(always)]
fn is_roomy<S: Simd>(_: S) -> bool {
    S::IS_ROOMY
}

/// Adds the product of `N` rows of a panel with its pivots' values to the first `N` of `slots`, or to as many as there are.
#[inline(always)]
fn add_to_rows<V: Stored, const K: usize, const N: usize>(
    simd: impl Simd,
    panel: &Panel,
    values: &[V],
    slots: &[u32],
    x: &mut [[Lanes; K]],
) {
    let mut sums = [[Lanes::ZERO; K]; N];
    for (j, known) in x[panel.slot as usize..][..panel.width as usize].iter().enumerate() {
        let column = &values[j * panel.height as usize..][..N];
        simd.prefetch(column.as_ptr().wrapping_add(AHEAD).cast());
        for i in 0..N {
            for k in 0..K {
                sums[i][k] = simd.axpy(column[i].into(), known[k], sums[i][k]);
            }
        }
    }
    for i in 0..N {
        if let Some(&slot) = slots.get(i) {
            let x = &mut x[slot as usize];
            for k in 0..K {
                x[k] = simd.axpy(1.0, sums[i][k], x[k]);
            }
        }
    }
}

/// The products of `N` columns of a panel, from the `first` on, with the rows of `x`. The last column stands in for any beyond it.
#[inline(always)]
fn column_products<V: Stored, const K: usize, const N: usize>(
    simd: impl Simd,
    panel: &Panel,
    values: &[V],
    first: usize,
    slots: &[u32],
    x: &[[Lanes; K]],
) -> [[Lanes; K]; N] {
    let mut columns = [values; N];
    for j in 0..N {
        columns[j] = &values[(first + j).min(panel.width as usize - 1) * slots.len()..][..slots.len()];
    }
    let mut sums = [[Lanes::ZERO; K]; N];
    for (i, &slot) in slots.iter().enumerate() {
        let known = x[slot as usize];
        simd.prefetch(columns[0].as_ptr().wrapping_add(N * i).wrapping_sub(AHEAD).cast());
        for j in 0..N {
            for k in 0..K {
                sums[j][k] = simd.axpy(columns[j][i].into(), known[k], sums[j][k]);
            }
        }
    }
    sums
}

impl Factor {
    /// Solves with the matrix or its transpose for every column of `x`, in place.
    pub fn solve(&self, mut x: Block, request: Request<'_>) -> Result<Block> {
        let n = self.symbolic.slot_of.len();
        let transposed = request.transposed;
        Error::check_size("the right-hand side", n, x.nrows())?;
        if x.is_empty() {
            return Ok(x);
        }
        let is_rough = request.accuracy >= ROUGH && x.ncols() <= 2 && self.symbolic.value_count() > CACHED;
        let rounded = is_rough.then(|| self.rounded.get(|| self.round()).as_ref()).flatten();
        x.as_mut_slice().par_chunks_mut(GROUP * n).try_for_each(|group| {
            match (group.len() / n, rounded) {
                (_, Some(sides)) => {
                    group.chunks_mut(n).for_each(|column| self.solve_group::<f64>(sides, column, transposed))
                }
                (1 | 2, _) => group
                    .chunks_mut(n)
                    .for_each(|column| self.solve_group::<f64>(&self.sides, column, transposed)),
                (3..=LANES, _) => self.solve_group::<[Lanes; 1]>(&self.sides, group, transposed),
                _ => self.solve_group::<[Lanes; 2]>(&self.sides, group, transposed),
            }
            Error::check_finite("the solution", group)
        })?;
        Ok(x)
    }

    /// The sides in single precision, unless the units put their numbers outside its range.
    fn round(&self) -> Option<Vec<Side<f32>>> {
        let is_in_range = |(segment, values): (&Segment, &Vec<f64>)| {
            let mut pivots =
                self.symbolic.panels[segment.panels.clone()].iter().map(|own| values[own.values]);
            pivots.all(|pivot| pivot == 0.0 || (1e-25..1e25).contains(&pivot.abs()))
        };
        let round = |values: &Vec<f64>| values.iter().map(|&value| value as f32).collect();
        let are_in_range = self.symbolic.segments.iter().zip(&self.sides[0]).all(is_in_range);
        are_in_range.then(|| self.sides.iter().map(|side| side.par_iter().map(round).collect()).collect())
    }

    fn solve_group<R: Row>(&self, sides: &[Side<impl Stored>], x: &mut [f64], transposed: bool) {
        let symbolic = &*self.symbolic;
        let mut work: Vec<R> = bytemuck::zeroed_vec(symbolic.work_length());
        R::pack(x, &symbolic.slot_of, &mut work);
        if transposed {
            self.sweep(&mut work, &sides[sides.len() - 1], &sides[0]);
        }
        for (fixed, (diagonal, column)) in symbolic.fixed.iter().zip(&self.fixed) {
            let own = symbolic.slot_of[fixed.unknown] as usize;
            let mut value = work[own];
            let column = fixed.column.iter().map(|entry| entry.0 as usize).zip(column);
            if transposed {
                column.clone().for_each(|(slot, entry)| value.add_scaled(-entry, work[slot]));
            }
            value.numbers().iter_mut().for_each(|number| *number /= diagonal);
            work[own] = value;
            if !transposed {
                column.for_each(|(slot, entry)| work[slot].add_scaled(-entry, value));
            }
        }
        if !transposed {
            self.sweep(&mut work, &sides[0], &sides[sides.len() - 1]);
        }
        R::unpack(&work, &symbolic.slot_of, x);
    }

    fn sweep<R: Row, V: Stored>(&self, work: &mut [R], lower: &Side<V>, upper: &Side<V>) {
        let symbolic = &*self.symbolic;
        let panels = |k: usize| symbolic.panels[symbolic.segments[k].panels.clone()].iter();
        let slots = |panel: &Panel| &symbolic.slots[panel.rows..][..panel.height as usize];
        // Each slot of a segment's halo, with that of its copy.
        let halos = |wave: &Range<usize>| {
            symbolic.segments[wave.clone()].iter().flat_map(|Segment { halo, slots, .. }| {
                halo.iter().map(|&slot| slot as usize).zip(slots.end - halo.len()..)
            })
        };
        for wave in &symbolic.waves {
            self.each_segment(wave, work, &|k, x| {
                dispatch!(|simd| for panel in panels(k) {
                    R::forward(simd, panel, &lower[k][panel.values..], slots(panel), x);
                })
            });
            for (slot, copy) in halos(wave) {
                let change = work[copy];
                work[slot].add_scaled(1.0, change);
            }
        }
        for wave in symbolic.waves.iter().rev() {
            halos(wave).for_each(|(slot, copy)| work[copy] = work[slot]);
            self.each_segment(wave, work, &|k, x| {
                dispatch!(|simd| for panel in panels(k).rev() {
                    R::backward(simd, panel, &upper[k][panel.values..], slots(panel), x);
                })
            });
        }
    }

    /// Calls `sweep` with each segment of a `wave` and its part of the `work` vector.
    fn each_segment<R: Row>(
        &self,
        wave: &Range<usize>,
        work: &mut [R],
        sweep: &(dyn Fn(usize, &mut [R]) + Sync),
    ) {
        let segments = &self.symbolic.segments[wave.clone()];
        let parts = cut(&mut work[segments[0].slots.start..], segments.iter().map(|own| own.slots.len()));
        let values: usize = segments.iter().map(|segment| segment.values).sum();
        if values * (1 + size_of::<R>() / size_of::<Lanes>()) > SHARED_SWEEP {
            wave.clone().into_par_iter().zip(parts).with_max_len(1).for_each(|(k, x)| sweep(k, x));
        } else {
            wave.clone().zip(parts).for_each(|(k, x)| sweep(k, x));
        }
    }
}
