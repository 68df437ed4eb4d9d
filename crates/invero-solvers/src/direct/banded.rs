//! Cholesky's method on a band, which has none of the overhead of fronts.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, PoisonError};

use crate::operator::solving_operator;
use crate::simd::{LANES, Lanes, Simd};
use crate::{Block, Error, Inverse, LinearSolver, Pattern, Request, Result, SparseMatrix, dispatch, memory};

/// A direct solver for symmetric positive definite matrices that are small or thin, and factored very often.
///
/// It beats [`Direct`](crate::Direct) in one dimension, and in two up to a few thousand unknowns. It orders the
/// unknowns for a narrow band, and takes out the rows that hold only their diagonal.
#[derive(Default)]
pub struct Banded(Mutex<Option<Arc<Layout>>>);

/// Where the entries of a pattern go.
struct Layout {
    pattern: Arc<Pattern>,
    /// The unknown of each column of the band.
    unknowns: Vec<usize>,
    /// The entries below the diagonal in a column.
    width: usize,
    /// Each entry of the lower triangle, its mirror, and its place in the band.
    entries: Vec<[u32; 3]>,
    /// The rows that were taken out, and the others' entries in their columns as `(column of the band, entry, unknown)`.
    fixed: Vec<usize>,
    coupled: Vec<[usize; 3]>,
}

/// The order of Cuthill and McKee: breadth first, each connected part from its first unknown in `seeds`.
fn breadth_first(
    pattern: &Pattern,
    seeds: impl Iterator<Item = usize>,
    is_free: impl Fn(usize) -> bool,
) -> Vec<usize> {
    let mut order = Vec::new();
    let mut is_seen = vec![false; pattern.rows()];
    for seed in seeds {
        let mut queue = VecDeque::from([seed]);
        while let Some(i) = queue.pop_front() {
            if is_free(i) && !std::mem::replace(&mut is_seen[i], true) {
                order.push(i);
                queue.extend(pattern.row(i).iter().map(|&j| j as usize));
            }
        }
    }
    order
}

impl Layout {
    fn new(pattern: &Arc<Pattern>) -> Result<Self> {
        Error::check_size("a row of the matrix", pattern.rows(), pattern.columns())?;
        let is_free = |i: usize| pattern.row(i) != [i as u32];
        let (natural, fixed): (Vec<usize>, Vec<usize>) = (0..pattern.rows()).partition(|&i| is_free(i));
        let swept = breadth_first(
            pattern,
            breadth_first(pattern, natural.iter().copied(), is_free).into_iter().rev(),
            is_free,
        );
        let measured = |unknowns: Vec<usize>| {
            let mut place = vec![0; pattern.rows()];
            unknowns.iter().enumerate().for_each(|(k, &i)| place[i] = k);
            let pairs = unknowns.iter().flat_map(|&i| pattern.row(i).iter().map(move |&j| (i, j as usize)));
            let width = pairs.filter(|pair| is_free(pair.1)).map(|(i, j)| place[i].abs_diff(place[j])).max();
            (width.unwrap_or(0), unknowns, place)
        };
        let (width, unknowns, place) = std::cmp::min_by_key(measured(natural), measured(swept), |own| own.0);
        let mut layout = Self {
            pattern: pattern.clone(),
            unknowns,
            width,
            entries: Vec::new(),
            fixed,
            coupled: Vec::new(),
        };
        memory::check("the band", layout.length() * size_of::<f64>(), u32::MAX as usize)?;
        for (column, &i) in layout.unknowns.iter().enumerate() {
            for (entry, j) in pattern.span(i).zip(pattern.row(i).iter().map(|&j| j as usize)) {
                if !is_free(j) {
                    layout.coupled.push([column, entry, j]);
                    continue;
                }
                let mirror = pattern.position(j, i).ok_or_else(unsymmetric)?;
                let target = place[j].checked_sub(column).map(|below| column * layout.stride() + below);
                layout.entries.extend(target.map(|target| [entry, mirror, target].map(|k| k as u32)));
            }
        }
        Ok(layout)
    }

    /// Zeros follow each column, so that a vector can be read from any of its entries on.
    fn stride(&self) -> usize {
        (self.width + LANES).next_multiple_of(LANES)
    }

    fn length(&self) -> usize {
        self.unknowns.len() * self.stride()
    }
}

fn unsymmetric() -> Error {
    Error::Invalid("the banded solver needs a symmetric matrix".into())
}

impl LinearSolver for Banded {
    fn prepare(&self, matrix: &SparseMatrix) -> Result<Arc<dyn Inverse>> {
        matrix.check_whole()?;
        let layout = match &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner) {
            Some(known) if known.pattern.same_as(matrix.pattern()) => known.clone(),
            other => other.insert(Arc::new(Layout::new(matrix.pattern())?)).clone(),
        };
        let values = matrix.values();
        let mut band = vec![0.0; layout.length()];
        let mut is_symmetric = true;
        Error::check_finite("the matrix", values)?;
        for &[entry, mirror, target] in &layout.entries {
            band[target as usize] = values[entry as usize];
            is_symmetric &= values[entry as usize] == values[mirror as usize];
        }
        let scale = |target: u32| band[target as usize / layout.stride() * layout.stride()].abs();
        let differs = |&[a, b, target]: &[u32; 3]| {
            (values[a as usize] - values[b as usize]).abs() > 1e-13 * scale(target)
        };
        if !is_symmetric && layout.entries.iter().any(differs) {
            return Err(unsymmetric());
        }
        let diagonal: Vec<f64> = layout.fixed.iter().map(|&i| values[layout.pattern.span(i).start]).collect();
        if let Some(k) = diagonal.iter().position(|&entry| entry == 0.0) {
            return Err(Error::Singular { unknown: layout.fixed[k] });
        }
        dispatch!(|simd| factor(simd, &layout, &mut band))?;
        let coupled = layout.coupled.iter().map(|own| values[own[1]]).collect();
        Ok(Arc::new(Factor { layout, band, diagonal, coupled }))
    }
}

/// Column by column, each from those to its left. The diagonal is left as its reciprocal.
#[inline(always)]
fn factor(simd: impl Simd, layout: &Layout, band: &mut [f64]) -> Result<()> {
    let width = layout.width;
    let stride = layout.stride();
    let tolerance = (layout.unknowns.len() + 4) as f64 * f64::EPSILON;
    for (j, &unknown) in layout.unknowns.iter().enumerate() {
        let (done, rest) = band.split_at_mut(j * stride);
        let column = &mut rest[..stride];
        let floor = tolerance * column[0].abs();
        let mut row = 0;
        while row < width {
            row += match (width - row).div_ceil(LANES) {
                1 => update::<1>(simd, (done, j), column, row, width),
                2 | 3 => update::<2>(simd, (done, j), column, row, width),
                _ => update::<4>(simd, (done, j), column, row, width),
            };
        }
        let pivot = column[0];
        if !(pivot > floor) {
            return Err(if pivot < -floor {
                Error::NotPositiveDefinite { curvature: pivot }
            } else {
                Error::Singular { unknown }
            });
        }
        let scale = pivot.sqrt() * pivot.recip();
        for part in column.chunks_exact_mut(LANES) {
            simd.mul(simd.splat(scale), Lanes::load(part)).store(part);
        }
        column[0] = scale;
    }
    Ok(())
}

/// Updates `N` vectors of a column from `row` on, with the `count` columns to its left. Returns the rows done.
#[inline(always)]
fn update<const N: usize>(
    simd: impl Simd,
    (done, count): (&[f64], usize),
    column: &mut [f64],
    row: usize,
    width: usize,
) -> usize {
    let stride = column.len();
    let mut sums = [Lanes::ZERO; 4];
    // Successive columns meet this one's diagonal `stride − 1` apart. Those furthest back are the shortest from
    // there on, so each further vector joins in later.
    let from = |vector: usize| {
        let back = if vector < N { width.saturating_sub(row + vector * LANES) } else { 0 };
        done.len() - back.min(count) * (stride - 1)
    };
    accumulate::<1>(simd, &done[from(0)..from(1)], stride, row, &mut sums);
    accumulate::<2>(simd, &done[from(1)..from(2)], stride, row, &mut sums);
    if N == 4 {
        accumulate::<3>(simd, &done[from(2)..from(3)], stride, row, &mut sums);
        accumulate::<4>(simd, &done[from(3)..], stride, row, &mut sums);
    }
    for v in 0..N {
        let part = &mut column[row + v * LANES..];
        simd.axpy(-1.0, sums[v], Lanes::load(part)).store(part);
    }
    N * LANES
}

#[inline(always)]
fn accumulate<const N: usize>(
    simd: impl Simd,
    mut sources: &[f64],
    stride: usize,
    row: usize,
    sums: &mut [Lanes; 4],
) {
    while let Some((source, rest)) = sources.split_at_checked(stride - 1) {
        let scale = simd.splat(source[0]);
        let entries = &source[row..][..N * LANES];
        for v in 0..N {
            sums[v] = simd.fma(scale, Lanes::load(&entries[v * LANES..]), sums[v]);
        }
        sources = rest;
    }
}

struct Factor {
    layout: Arc<Layout>,
    band: Vec<f64>,
    /// The values of the layout's fixed rows and coupled entries.
    diagonal: Vec<f64>,
    coupled: Vec<f64>,
}

solving_operator!(Factor, |this| this.layout.pattern.rows());

impl Factor {
    /// Solves in the order of the band. `x` has a stride of zeros at its end.
    #[inline(always)]
    fn substitute(&self, simd: impl Simd, x: &mut [f64]) {
        let stride = self.layout.stride();
        let used = self.layout.width.next_multiple_of(LANES);
        for (j, column) in self.band.chunks_exact(stride).enumerate() {
            let value = x[j] * column[0];
            x[j] = value;
            for (entries, part) in
                column[1..=used].chunks_exact(LANES).zip(x[j + 1..].chunks_exact_mut(LANES))
            {
                simd.axpy(-value, Lanes::load(entries), Lanes::load(part)).store(part);
            }
        }
        for (j, column) in self.band.chunks_exact(stride).enumerate().rev() {
            let mut sum = Lanes::ZERO;
            for (entries, part) in
                column[1..=used].chunks_exact(LANES).zip(x[j + 1..=j + used].chunks_exact(LANES)).rev()
            {
                sum = simd.fma(Lanes::load(entries), Lanes::load(part), sum);
            }
            x[j] = (x[j] - sum.sum()) * column[0];
        }
    }
}

impl Inverse for Factor {
    fn solve_as(&self, mut b: Block, request: Request<'_>) -> Result<Block> {
        let Layout { pattern, unknowns, fixed, coupled, .. } = &*self.layout;
        Error::check_size("the right-hand side", pattern.rows(), b.nrows())?;
        let mut x = vec![0.0; unknowns.len() + self.layout.stride()];
        let divide =
            |b: &mut [f64]| fixed.iter().zip(&self.diagonal).for_each(|(&i, diagonal)| b[i] /= diagonal);
        for b in b.as_mut_slice().chunks_mut(pattern.rows().max(1)) {
            x.iter_mut().zip(unknowns).for_each(|(x, &i)| *x = b[i]);
            if !request.transposed {
                divide(b);
                coupled.iter().zip(&self.coupled).for_each(|(&[k, _, j], value)| x[k] -= value * b[j]);
            }
            dispatch!(|simd| self.substitute(simd, &mut x));
            x.iter().zip(unknowns).for_each(|(x, &i)| b[i] = *x);
            if request.transposed {
                coupled.iter().zip(&self.coupled).for_each(|(&[k, _, j], value)| b[j] -= value * x[k]);
                divide(b);
            }
        }
        Error::check_finite("the solution", b.as_slice()).map(|()| b)
    }

    fn bytes(&self) -> usize {
        size_of_val(self.band.as_slice())
    }
}
