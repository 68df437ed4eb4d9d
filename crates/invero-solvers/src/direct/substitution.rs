//! Solves with a factor: a forward and a backward sweep over its panels.

use bytemuck::Pod;
use rayon::prelude::*;

use super::numeric::Factor;
use super::symbolic::{PANEL, Panel, Segment, cut};
use crate::dense::GROUP;
use crate::interleave::{read_rows, write_rows};
use crate::simd::{LANES, Lanes, Simd};
use crate::{Block, Error, Request, Result, dispatch};

/// Factors with more values than this have their subtrees swept in parallel.
const SHARED_SWEEP: usize = 400_000;

/// How many values ahead of a sweep the factor is prefetched. The hardware does not foresee a sweep,
/// which jumps between short columns, and waiting for memory would take most of its time.
const AHEAD: usize = 1 << 13;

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
        let stride = panel.stride as usize;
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
            let stride = panel.stride as usize;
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

/// Many right-hand sides: the vectors run across them, and four rows or columns share each load.
impl<const K: usize> Row for [Lanes; K] {
    fn pack(columns: &[f64], slots: &[u32], work: &mut [Self]) {
        for (k, columns) in columns.chunks(LANES * slots.len()).enumerate() {
            read_rows(
                columns,
                slots.len(),
                #[inline(always)]
                |i, row| work[slots[i] as usize][k] = row,
            );
        }
    }

    fn unpack(work: &[Self], slots: &[u32], columns: &mut [f64]) {
        for (k, columns) in columns.chunks_mut(LANES * slots.len()).enumerate() {
            write_rows(
                columns,
                slots.len(),
                None,
                #[inline(always)]
                |i| work[slots[i] as usize][k],
            );
        }
    }

    #[inline(always)]
    fn forward<V: Stored>(simd: impl Simd, panel: &Panel, values: &[V], slots: &[u32], x: &mut [Self]) {
        let width = panel.width as usize;
        let stride = panel.stride as usize;
        for row in (width..slots.len()).step_by(4) {
            let mut sums = [[Lanes::ZERO; K]; 4];
            for (j, known) in x[panel.slot as usize..][..width].iter().enumerate() {
                let column = &values[j * stride + row..][..4];
                simd.prefetch(column.as_ptr().wrapping_add(AHEAD).cast());
                for i in 0..4 {
                    for k in 0..K {
                        sums[i][k] = simd.axpy(column[i].into(), known[k], sums[i][k]);
                    }
                }
            }
            for i in 0..4 {
                if let Some(&slot) = slots.get(row + i) {
                    let x = &mut x[slot as usize];
                    for k in 0..K {
                        x[k] = simd.axpy(1.0, sums[i][k], x[k]);
                    }
                }
            }
        }
    }

    #[inline(always)]
    fn backward<V: Stored>(simd: impl Simd, panel: &Panel, values: &[V], slots: &[u32], x: &mut [Self]) {
        #[inline(always)]
        fn dots<V: Stored, const K: usize>(
            simd: impl Simd,
            columns: [&[V]; 4],
            slots: &[u32],
            x: &[[Lanes; K]],
        ) -> [[Lanes; K]; 4] {
            let mut sums = [[Lanes::ZERO; K]; 4];
            for (i, &slot) in slots.iter().enumerate() {
                let known = x[slot as usize];
                simd.prefetch(columns[0].as_ptr().wrapping_add(4 * i).wrapping_sub(AHEAD).cast());
                for j in 0..4 {
                    for k in 0..K {
                        sums[j][k] = simd.axpy(columns[j][i].into(), known[k], sums[j][k]);
                    }
                }
            }
            sums
        }
        let width = panel.width as usize;
        let stride = panel.stride as usize;
        let four = |first: usize| -> [&[V]; 4] {
            let column = |j: usize| &values[(first + j).min(width - 1) * stride..][..slots.len()];
            [column(0), column(1), column(2), column(3)]
        };
        macro_rules! groups {
            ($($first:literal)*) => {{
                let solved = [$(dots(simd, four($first), slots, x)),*];
                x[panel.slot as usize..][..width].copy_from_slice(&solved.as_flattened()[..width]);
            }};
        }
        match width {
            0..=4 => groups!(0),
            5..=8 => groups!(0 4),
            9..=12 => groups!(0 4 8),
            _ => groups!(0 4 8 12),
        }
    }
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
        let is_rough = request.accuracy >= ROUGH && x.ncols() <= 2 && self.sides[0].len() > CACHED;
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
    fn round(&self) -> Option<Vec<Vec<f32>>> {
        let pivots = self.symbolic.segments.iter().flat_map(|segment| {
            self.symbolic.panels[segment.panels.clone()]
                .iter()
                .map(|panel| segment.values.start + panel.values)
        });
        let round =
            |side: &Vec<f64>| side.par_iter().with_min_len(1 << 16).map(|&value| value as f32).collect();
        let is_in_range =
            |k: usize| self.sides[0][k] == 0.0 || (1e-25..1e25).contains(&self.sides[0][k].abs());
        pivots.into_iter().all(is_in_range).then(|| self.sides.iter().map(round).collect())
    }

    fn solve_group<R: Row>(&self, sides: &[Vec<impl Stored>], x: &mut [f64], transposed: bool) {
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

    fn sweep<R: Row, V: Stored>(&self, work: &mut [R], lower: &[V], upper: &[V]) {
        let symbolic = &*self.symbolic;
        let slots = |panel: &Panel| &symbolic.slots[panel.rows..][..panel.height as usize];
        let forward = |(segment, x): (&Segment, &mut &mut [R])| {
            let values = &lower[segment.values.clone()];
            dispatch!(|simd| for panel in &symbolic.panels[segment.panels.clone()] {
                R::forward(simd, panel, &values[panel.values..], slots(panel), x);
            });
        };
        let backward = |(segment, x): (&Segment, &mut &mut [R])| {
            let values = &upper[segment.values.clone()];
            dispatch!(|simd| for panel in symbolic.panels[segment.panels.clone()].iter().rev() {
                R::backward(simd, panel, &values[panel.values..], slots(panel), x);
            });
        };
        let mut parts = cut(work, symbolic.segments.iter().map(|segment| segment.slots.len()));
        let (top, subtrees) = symbolic.segments.split_last().expect("there is a last segment");
        let (above, parts) = parts.split_last_mut().expect("there is a last segment");
        let shared = lower.len() > SHARED_SWEEP;

        if shared {
            subtrees.par_iter().zip(&mut *parts).for_each(forward);
        } else {
            subtrees.iter().zip(&mut *parts).for_each(forward);
        }
        for (subtree, part) in subtrees.iter().zip(&*parts) {
            let copies = &part[part.len() - subtree.halo.len()..];
            subtree
                .halo
                .iter()
                .zip(copies)
                .for_each(|(&slot, &copy)| above[slot as usize].add_scaled(1.0, copy));
        }
        forward((top, above));
        backward((top, above));
        for (subtree, part) in subtrees.iter().zip(&mut *parts) {
            let own = part.len() - subtree.halo.len();
            subtree.halo.iter().zip(&mut part[own..]).for_each(|(&slot, copy)| *copy = above[slot as usize]);
        }
        if shared {
            subtrees.par_iter().zip(parts).rev().for_each(backward);
        } else {
            subtrees.iter().zip(parts).rev().for_each(backward);
        }
    }
}
