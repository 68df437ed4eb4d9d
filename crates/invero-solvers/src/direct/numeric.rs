//! The multifrontal factorization: assembles each front and hands it to the dense kernels.

use std::sync::{Arc, Mutex, PoisonError};

use rayon::prelude::*;

use super::front::{BadPivot, Determinant, Front, PivotBlock};
use super::symbolic::{Node, PANEL, SLACK, Segment, Symbolic};
use crate::simd::{LANES, Lanes};
use crate::{Error, Lazy, Result, SparseMatrix, dispatch};

/// An update with fewer rows than this is added entry by entry.
const LONG_UPDATE: usize = 96;

/// The panels of one triangle of a factor, by segment.
pub(super) type Side<T> = Vec<Vec<T>>;

/// The numbers of a factorization.
pub(super) struct Factor {
    pub symbolic: Arc<Symbolic>,
    /// The panels of the matrix and, unless it is symmetric, of its transpose.
    pub sides: Vec<Side<f64>>,
    /// The same in single precision, made when a solve first asks for little accuracy.
    pub rounded: Lazy<Option<Vec<Side<f32>>>>,
    /// For each fixed unknown its diagonal entry and the rest of its column.
    pub fixed: Vec<(f64, Vec<f64>)>,
    /// The logarithm of the determinant of a positive definite matrix.
    pub log_determinant: f64,
}

/// A segment that has been factored.
struct Finished<const SIDES: usize> {
    panels: [Vec<f64>; SIDES],
    /// The packed update of its root, until the parent takes it.
    update: Mutex<Vec<f64>>,
    determinant: Determinant,
}

impl Factor {
    /// Factors `matrix`, as positive definite with one side or as general with two.
    pub fn new<const SIDES: usize>(symbolic: &Arc<Symbolic>, matrix: &SparseMatrix) -> Result<Self> {
        let values = matrix.values();
        let gather = |column: &[(u32, u32)]| column.iter().map(|&(_, k)| values[k as usize]).collect();
        let fixed: Vec<_> =
            symbolic.fixed.iter().map(|row| (values[row.diagonal], gather(&row.column))).collect();
        if let Some(k) = fixed.iter().position(|row| row.0 == 0.0) {
            return Err(Error::Singular { unknown: symbolic.fixed[k].unknown });
        }
        let mut finished: Vec<Finished<SIDES>> = Vec::new();
        for wave in &symbolic.waves {
            let segments = symbolic.segments[wave.clone()].par_iter().with_max_len(1);
            let done: Vec<_> =
                segments.map(|segment| factor_segment(symbolic, segment, values, &finished)).collect();
            finished.extend(done.into_iter().collect::<Result<Vec<_>>>()?);
        }
        let log_determinant = finished.iter().map(|done| done.determinant.ln()).sum();
        let side = |k: usize| finished.iter_mut().map(|done| std::mem::take(&mut done.panels[k])).collect();
        Ok(Self {
            symbolic: symbolic.clone(),
            sides: (0..SIDES).map(side).collect(),
            rounded: Lazy::default(),
            fixed,
            log_determinant,
        })
    }

    pub fn bytes(&self) -> usize {
        self.sides.len() * self.symbolic.value_count() * size_of::<f64>()
    }
}

/// Room for the sides of a front, which grows as it is needed.
struct Room<const SIDES: usize>([Vec<Lanes>; SIDES]);

impl<const SIDES: usize> Room<SIDES> {
    fn new(most: usize) -> Self {
        Self(std::array::from_fn(|_| Vec::with_capacity(most.div_ceil(LANES))))
    }

    /// `length` numbers for each side, which hold whatever was there before.
    #[inline]
    fn sides(&mut self, length: usize) -> [&mut [f64]; SIDES] {
        let mut sides: [&mut [f64]; SIDES] = std::array::from_fn(|_| Default::default());
        for (side, room) in sides.iter_mut().zip(&mut self.0) {
            if room.len() * LANES < length {
                room.resize(length.div_ceil(LANES), Lanes::ZERO);
            }
            *side = &mut bytemuck::cast_slice_mut(room)[..length];
        }
        sides
    }
}

fn factor_segment<const SIDES: usize>(
    symbolic: &Symbolic,
    segment: &Segment,
    values: &[f64],
    earlier: &[Finished<SIDES>],
) -> Result<Finished<SIDES>> {
    let nodes = &symbolic.nodes[segment.nodes.clone()];
    let room = |size: fn(&Node) -> usize| Room::<SIDES>::new(nodes.iter().map(size).max().unwrap_or(0));
    // A node that comes just before its parent leaves its update in its front, so there are two.
    let mut fronts = [(); 2].map(|()| room(|node| node.stride() * node.height));
    let mut columns = room(|node| node.height * node.width + SLACK);
    let mut panels: [Vec<f64>; SIDES] = std::array::from_fn(|_| Vec::with_capacity(segment.values));
    let mut blocks = [PivotBlock::EMPTY; SIDES];
    let mut stack = Vec::new();
    let mut floors = Vec::new();
    let mut determinant = Determinant::ONE;
    // A pivot this far below its diagonal entry is what rounding leaves of a zero.
    let tolerance = (symbolic.unknowns.len() + 4) as f64 * f64::EPSILON;

    for (s, node) in segment.nodes.clone().zip(nodes) {
        let Node { height, width, .. } = *node;
        let stride = node.stride();
        let [own, previous] = &mut fronts;
        let mut sides = own.sides(stride * height);
        for (front, entries) in sides.iter_mut().zip(&symbolic.entries) {
            clear(front, stride);
            entries.of(s).iter().for_each(|&(from, to)| front[to as usize] = values[from as usize]);
        }
        if SIDES == 1 {
            floors.clear();
            floors.extend((0..width).map(|c| tolerance * sides[0][c * stride + c].abs()));
        }
        for &c in symbolic.children[node.children.clone()].iter().rev() {
            let child = &symbolic.nodes[c];
            let rows = symbolic.update_rows(child);
            if !segment.nodes.contains(&c) {
                let update = &earlier[symbolic.segment_of(c)].update;
                let update = std::mem::take(&mut *update.lock().unwrap_or_else(PoisonError::into_inner));
                add_packed(&mut sides, stride, rows, &update);
            } else if c + 1 == s {
                let corner = child.width * (child.stride() + 1);
                for (front, update) in sides.iter_mut().zip(previous.sides(child.stride() * child.height)) {
                    extend_add(front, stride, rows, &update[corner..], Some(child.stride()));
                }
            } else {
                let start = stack.len() - SIDES * rows.len() * (rows.len() + 1) / 2;
                add_packed(&mut sides, stride, rows, &stack[start..]);
                stack.truncate(start);
            }
        }
        let factor = columns.sides(height * width + SLACK);
        let mut front =
            Front { height, stride, sides, factor, floors: &floors, determinant: &mut determinant };
        front.eliminate(width, &mut blocks).map_err(|pivot| explain(symbolic, node, &pivot, &floors))?;
        for (panels, columns) in panels.iter_mut().zip(&front.factor) {
            panels.extend_from_slice(&columns[..height * width.min(PANEL)]);
            (PANEL..width)
                .for_each(|j| panels.extend_from_slice(&columns[j * height..][j / PANEL * PANEL..height]));
        }
        let next = symbolic.nodes[..segment.nodes.end].get(s + 1);
        if next.is_some_and(|next| symbolic.children[next.children.clone()].last() == Some(&s)) {
            fronts.swap(0, 1);
        } else {
            stack.reserve(SIDES * (height - width) * (height - width + 1) / 2);
            for side in &front.sides {
                (width..height).for_each(|j| stack.extend_from_slice(&side[j * stride..][j..height]));
            }
        }
    }
    panels.iter_mut().for_each(|panels| panels.resize(segment.values, 0.0));
    stack.shrink_to_fit();
    Ok(Finished { panels, update: stack.into(), determinant })
}

/// Zeroes the part of a front that the kernels touch.
fn clear(front: &mut [f64], stride: usize) {
    if stride <= 8 * LANES {
        return front.fill(0.0);
    }
    // A tile of columns starts at the vector that holds its first diagonal entry.
    for (j, column) in front.chunks_exact_mut(stride).enumerate() {
        column[j.saturating_sub(2 * LANES) / LANES * LANES..].fill(0.0);
    }
}

/// Adds a child's packed lower triangles, one for each side, to the `rows` of its parent.
fn add_packed(sides: &mut [&mut [f64]], stride: usize, rows: &[u32], update: &[f64]) {
    let size = rows.len() * (rows.len() + 1) / 2;
    for (side, front) in sides.iter_mut().enumerate() {
        extend_add(front, stride, rows, &update[side * size..], None);
    }
}

/// Adds one lower triangle. Its columns are `apart` by that much, or else packed.
fn extend_add(front: &mut [f64], stride: usize, rows: &[u32], update: &[f64], apart: Option<usize>) {
    // The rows of a large update come in long runs, which are added as vectors.
    let runs: Vec<usize> = if rows.len() < LONG_UPDATE {
        Vec::new()
    } else {
        rows.chunk_by(|a, b| a + 1 == *b).map(<[u32]>::len).collect()
    };
    let is_in_runs = !runs.is_empty() && runs.len() * LANES <= rows.len();
    let mut run = 0;
    let mut end = 0;
    let mut diagonal = 0;
    dispatch!(|_| for (j, &column) in rows.iter().enumerate() {
        let values = &update[diagonal..][..rows.len() - j];
        let column = &mut front[column as usize * stride..][..stride];
        diagonal += apart.map_or(values.len(), |apart| apart + 1);
        if !is_in_runs {
            rows[j..].iter().zip(values).for_each(|(&row, value)| column[row as usize] += value);
            continue;
        }
        if j == end {
            end += runs[run];
            run += 1;
        }
        let mut start = j;
        for length in [end - j].into_iter().chain(runs[run..].iter().copied()) {
            for (sum, value) in column[rows[start] as usize..].iter_mut().zip(&values[start - j..][..length])
            {
                *sum += value;
            }
            start += length;
        }
    });
}

fn explain(symbolic: &Symbolic, node: &Node, pivot: &BadPivot, floors: &[f64]) -> Error {
    let unknown = symbolic.unknowns[node.first + pivot.column];
    match floors.get(pivot.column) {
        _ if !pivot.value.is_finite() => {
            Error::NotFinite { what: "the pivots", index: unknown, value: pivot.value }
        }
        Some(floor) if pivot.value < -floor => Error::NotPositiveDefinite { curvature: pivot.value },
        _ => Error::Singular { unknown },
    }
}
