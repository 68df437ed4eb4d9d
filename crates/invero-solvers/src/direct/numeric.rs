//! The multifrontal factorization: assembles each front and hands it to the dense kernels.

use std::sync::Arc;

use rayon::prelude::*;

use super::front::{BadPivot, Determinant, Front, PivotBlock};
use super::symbolic::{Node, Segment, Symbolic, cut};
use crate::simd::{LANES, Lanes};
use crate::{Error, Lazy, Result, SparseMatrix, dispatch};

/// An update with fewer rows than this is added entry by entry.
const LONG_UPDATE: usize = 96;

/// The numbers of a factorization.
pub(super) struct Factor {
    pub symbolic: Arc<Symbolic>,
    /// The panels of the matrix and, unless it is symmetric, of its transpose.
    pub sides: Vec<Vec<f64>>,
    /// The same in single precision, made when a solve first asks for little accuracy.
    pub rounded: Lazy<Option<Vec<Vec<f32>>>>,
    /// For each fixed unknown its diagonal entry and the rest of its column.
    pub fixed: Vec<(f64, Vec<f64>)>,
    /// The logarithm of the determinant of a positive definite matrix.
    pub log_determinant: f64,
}

/// What a finished segment passes on: the packed update of its root, and the determinant so far.
type Finished = (Vec<f64>, Determinant);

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
        let mut sides: [Vec<f64>; SIDES] = std::array::from_fn(|_| vec![0.0; symbolic.value_count()]);
        let lengths = || symbolic.segments.iter().map(|segment| segment.values.len());
        let mut parts = sides.each_mut().map(|side| cut(side, lengths()).into_iter());
        let mut parts: Vec<_> =
            lengths().map(|_| parts.each_mut().map(|side| side.next().unwrap_or_default())).collect();
        let top = &symbolic.segments[parts.len() - 1];
        let top_part = parts.pop().expect("there is a last segment");

        let subtrees = parts.into_par_iter().zip(&symbolic.segments).with_max_len(1);
        let subtrees: Vec<_> =
            subtrees.map(|(part, segment)| factor_segment(symbolic, segment, values, part, &[])).collect();
        let subtrees = subtrees.into_iter().collect::<Result<Vec<_>>>()?;
        let last = factor_segment(symbolic, top, values, top_part, &subtrees)?;
        let log_determinant = subtrees.iter().chain([&last]).map(|done| done.1.ln()).sum();
        Ok(Self {
            symbolic: symbolic.clone(),
            sides: sides.into(),
            rounded: Lazy::default(),
            fixed,
            log_determinant,
        })
    }

    pub fn bytes(&self) -> usize {
        self.sides.len() * self.symbolic.value_count() * size_of::<f64>()
    }
}

fn factor_segment<const SIDES: usize>(
    symbolic: &Symbolic,
    segment: &Segment,
    values: &[f64],
    mut factor: [&mut [f64]; SIDES],
    subtrees: &[Finished],
) -> Result<Finished> {
    let nodes = &symbolic.nodes[segment.nodes.clone()];
    let largest = nodes.iter().map(|node| node.stride() * node.height / LANES).max().unwrap_or(0);
    let mut storage: [Vec<Lanes>; SIDES] = std::array::from_fn(|_| bytemuck::zeroed_vec(largest));
    let mut blocks = [PivotBlock::EMPTY; SIDES];
    let mut stack = Vec::new();
    let mut floors = Vec::new();
    let mut determinant = Determinant::ONE;
    // A pivot this far below its diagonal entry is what rounding leaves of a zero.
    let tolerance = (symbolic.unknowns.len() + 4) as f64 * f64::EPSILON;

    for (s, node) in segment.nodes.clone().zip(nodes) {
        let height = node.height;
        let stride = node.stride();
        let mut sides = storage.each_mut().map(|side| &mut bytemuck::cast_slice_mut(side)[..stride * height]);
        for (front, entries) in sides.iter_mut().zip(&symbolic.entries) {
            clear(front, stride);
            entries.of(s).iter().for_each(|&(from, to)| front[to as usize] = values[from as usize]);
        }
        if SIDES == 1 {
            floors.clear();
            floors.extend((0..node.width).map(|c| tolerance * sides[0][c * stride + c].abs()));
        }
        for &c in symbolic.children[node.children.clone()].iter().rev() {
            let rows = symbolic.update_rows(&symbolic.nodes[c]);
            if segment.nodes.contains(&c) {
                let start = stack.len() - SIDES * rows.len() * (rows.len() + 1) / 2;
                extend_add(&mut sides, stride, rows, &stack[start..]);
                stack.truncate(start);
            } else {
                let subtree = symbolic.segments.partition_point(|other| other.nodes.end <= c);
                extend_add(&mut sides, stride, rows, &subtrees[subtree].0);
            }
        }
        let factor = factor.each_mut().map(|side| &mut side[node.values..]);
        let mut front =
            Front { height, stride, sides, factor, floors: &floors, determinant: &mut determinant };
        front.eliminate(node.width, &mut blocks).map_err(|pivot| explain(symbolic, node, &pivot, &floors))?;
        for side in &front.sides {
            (node.width..height).for_each(|j| stack.extend_from_slice(&side[j * stride..][j..height]));
        }
    }
    stack.shrink_to_fit();
    Ok((stack, determinant))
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

/// Adds a child's packed lower triangles to the `rows` of its parent.
fn extend_add(sides: &mut [&mut [f64]], stride: usize, rows: &[u32], mut update: &[f64]) {
    // The rows of a large update come in long runs, which are added as vectors.
    let runs: Vec<usize> = if rows.len() < LONG_UPDATE {
        Vec::new()
    } else {
        rows.chunk_by(|a, b| a + 1 == *b).map(<[u32]>::len).collect()
    };
    let is_in_runs = !runs.is_empty() && runs.len() * LANES <= rows.len();
    dispatch!(|_| for front in sides {
        let mut run = 0;
        let mut end = 0;
        for (j, &column) in rows.iter().enumerate() {
            let (values, rest) = update.split_at(rows.len() - j);
            let column = &mut front[column as usize * stride..][..stride];
            update = rest;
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
                for (sum, value) in
                    column[rows[start] as usize..].iter_mut().zip(&values[start - j..][..length])
                {
                    *sum += value;
                }
                start += length;
            }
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
