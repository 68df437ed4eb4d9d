//! Which cells to remove, to split or to start afresh. Lengths and volumes are in units of the first mesh's cells.

use crate::editor::{Cell, Editor};
use crate::problem::Setup;
use crate::{Result, Solution};

/// A cell of less than this volume is crushed.
const LEAST_VOLUME: f64 = 0.01;

/// So is a triangle of less than this [`quality`], and a tetrahedron of less than a third of it.
const LEAST_QUALITY: f64 = 0.025;

/// An edge may be collapsed if it is shorter than this, or than this fraction of its cell's longest edge.
const SHORT: f64 = 0.25;

/// A curved cell is straightened if its determinant falls below this fraction of the straight one's.
const LEAST_PINCH: f64 = 0.05;

/// The same if the steps have become short.
const PINCH_IF_STUCK: f64 = 0.2;

/// A cell oscillates if its indicator is above this, and above a third of the largest.
const OSCILLATION: f64 = 0.02;

/// A cell's edges, from the shortest to the longest.
fn edges_by_length(editor: &Editor, cell: &Cell) -> Vec<[u32; 2]> {
    let vertices = &cell.vertices;
    let mut edges: Vec<[u32; 2]> =
        (0..vertices.len()).flat_map(|b| (0..b).map(move |a| [vertices[a], vertices[b]])).collect();
    edges.sort_by(|a, b| length(editor, *a).total_cmp(&length(editor, *b)));
    edges
}

fn longest_edge(editor: &Editor, cell: &Cell) -> [u32; 2] {
    edges_by_length(editor, cell).pop().unwrap_or_default()
}

fn length(editor: &Editor, [a, b]: [u32; 2]) -> f64 {
    editor.edge(a, b).norm()
}

/// The volume over that of the cube on the longest edge. It is ½ for half a square, and zero for a flat cell.
fn quality(editor: &Editor, cell: &Cell) -> f64 {
    editor.volume(cell) / length(editor, longest_edge(editor, cell)).powi(cell.vertices.len() as i32 - 1)
}

/// The largest difference between the mean states of the cells around a vertex. It is large on a shock.
fn jump_at(editor: &Editor, vertex: u32, scales: &[f64]) -> f64 {
    let range = |(state, scale): (usize, &f64)| {
        let means: Vec<f64> =
            editor.around(&[vertex]).map(|(_, cell)| cell.coefficients[(0, state)]).collect();
        let highest = means.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        (highest - means.iter().copied().fold(f64::INFINITY, f64::min)) / scale
    };
    scales.iter().enumerate().map(range).fold(0.0, f64::max)
}

/// Collapses an edge towards its end that is on a shock, or if that is not possible towards the other. A cell that changes
/// must keep the quality `least`, or most of its own.
fn collapsed(editor: &Editor, [a, b]: [u32; 2], scales: &[f64], least: f64) -> Option<Editor> {
    let is_b_on_shock = jump_at(editor, a, scales) < jump_at(editor, b, scales);
    let choices = if is_b_on_shock { [(a, b), (b, a)] } else { [(b, a), (a, b)] };
    choices.into_iter().find_map(|(from, to)| {
        let (edited, changed) = editor.collapsed(from, to)?;
        let quality_in = |editor: &Editor, index: usize| {
            editor.cells[index].as_ref().map_or(0.0, |cell| quality(editor, cell))
        };
        let is_good =
            |&index: &usize| quality_in(&edited, index) > least.min(0.7 * quality_in(editor, index));
        changed.iter().all(is_good).then_some(edited)
    })
}

/// Removes a flat cell that has no short edge. Its longest edge is split beside the nearest vertex, and the two vertices are merged.
/// Between triangles that is a flip of the edge. The cells that change must have the quality `least`.
fn flattened(editor: &Editor, cell: &Cell, scales: &[f64], least: f64) -> Option<Editor> {
    let [a, b] = longest_edge(editor, cell);
    let along = editor.edge(a, b);
    let foot = |vertex: u32| editor.edge(a, vertex).dot(&along) / along.norm_squared();
    let height = |vertex: u32| (editor.edge(a, vertex) - along * foot(vertex)).norm();
    let others = cell.vertices.iter().copied().filter(|&vertex| vertex != a && vertex != b);
    let apex = others.min_by(|&v, &w| height(v).total_cmp(&height(w)))?;
    if height(apex) > SHORT * along.norm() {
        return None;
    }
    let mut split = editor.clone();
    let middle = split.split(a, b, foot(apex).clamp(0.05, 0.95));
    let is_edge_on_shock = jump_at(&split, middle, scales) > 1.5 * jump_at(&split, apex, scales);
    let choices =
        if is_edge_on_shock { [(apex, middle), (middle, apex)] } else { [(middle, apex), (apex, middle)] };
    let (edited, changed) = choices.into_iter().find_map(|(from, to)| split.collapsed(from, to))?;
    let is_good =
        |&index: &usize| edited.cells[index].as_ref().is_some_and(|cell| quality(&edited, cell) > least);
    changed.iter().all(is_good).then_some(edited)
}

/// The mesh without this cell, if that is crushed and can be removed.
fn without_if_crushed(editor: &Editor, cell: &Cell, scales: &[f64]) -> Option<Editor> {
    let own = quality(editor, cell);
    let is_flat = own < if cell.vertices.len() == 4 { LEAST_QUALITY / 3.0 } else { LEAST_QUALITY };
    if !is_flat && editor.volume(cell) >= LEAST_VOLUME {
        return None;
    }
    let limit = SHORT * length(editor, longest_edge(editor, cell)).max(1.0);
    let mut short = edges_by_length(editor, cell).into_iter().filter(|&edge| length(editor, edge) < limit);
    let by_collapse = short.find_map(|edge| collapsed(editor, edge, scales, own));
    by_collapse.or_else(|| is_flat.then(|| flattened(editor, cell, scales, 1.5 * own)).flatten())
}

/// The solution without its crushed cells, and with pinched ones straightened, if there are any. If the steps `are_stuck`,
/// the cells that oscillate also start afresh from their means.
pub(crate) fn repaired(setup: Setup<'_>, solution: &Solution, are_stuck: bool) -> Result<Option<Solution>> {
    let scales = &setup.units.states;
    let mut solution = solution.clone();
    let mut has_changed = are_stuck && reinitialize(&mut solution, scales);
    let mut editor = Editor::new(setup, &solution)?;
    for index in 0..editor.cells.len() {
        let Some(cell) = &editor.cells[index] else { continue };
        if let Some(edited) = without_if_crushed(&editor, cell, scales) {
            editor = edited;
            has_changed = true;
        } else if editor.pinch(cell) < if are_stuck { PINCH_IF_STUCK } else { LEAST_PINCH } {
            has_changed |= editor.straighten(index, 0.5);
        }
    }
    // Straightening one cell may fold its neighbour, and then nothing is changed.
    Ok(has_changed.then(|| editor.finish().ok()).flatten())
}

/// Replaces the states of the cells that oscillate by their means, and tells whether there are any.
fn reinitialize(solution: &mut Solution, scales: &[f64]) -> bool {
    let oscillations: Vec<f64> =
        (0..solution.cells.len()).map(|cell| solution.oscillation(cell, scales)).collect();
    let worst = oscillations.iter().copied().fold(0.0, f64::max);
    for (own, oscillation) in solution.cells.iter_mut().zip(oscillations) {
        if oscillation > OSCILLATION.max(worst / 3.0) {
            own.rows_range_mut(1..).fill(0.0);
        }
    }
    worst > OSCILLATION
}

/// The cells, from the largest of their `errors` to the least.
fn worst_first(errors: &[f64]) -> Vec<usize> {
    let mut order: Vec<usize> = (0..errors.len()).collect();
    order.sort_by(|&a, &b| errors[b].total_cmp(&errors[a]));
    order
}

/// The solution without its worst cell, if that has a sixth of the squared `errors` and can be removed. A shock that crosses one
/// cell, where no edge can reach it, is a local minimum that no motion of the nodes leaves.
pub(crate) fn without_worst_cell(
    setup: Setup<'_>,
    solution: &Solution,
    errors: &[f64],
) -> Result<Option<Solution>> {
    let worst = worst_first(errors)[0];
    if 6.0 * errors[worst].powi(2) < errors.iter().map(|error| error * error).sum() {
        return Ok(None);
    }
    let editor = Editor::new(setup, solution)?;
    let Some(cell) = &editor.cells[worst] else { return Ok(None) };
    let scales = &setup.units.states;
    let least = 0.5 * quality(&editor, cell).min(0.1);
    let by_collapse = collapsed(&editor, edges_by_length(&editor, cell)[0], scales, least);
    let edited = by_collapse.or_else(|| flattened(&editor, cell, scales, least));
    Ok(edited.and_then(|edited| edited.finish().ok()))
}

/// The solution with the longest edge halved in each cell that has a fifth of the largest of the `errors`, up to `max_cells` cells.
pub(crate) fn refined(
    setup: Setup<'_>,
    solution: &Solution,
    errors: &[f64],
    max_cells: usize,
) -> Result<Option<Solution>> {
    let mut editor = Editor::new(setup, solution)?;
    let order = worst_first(errors);
    let mut count = errors.len();
    for &index in order.iter().take_while(|&&index| 5.0 * errors[index] > errors[order[0]]) {
        let Some(cell) = &editor.cells[index] else { continue };
        let edge = longest_edge(&editor, cell);
        let added = editor.around(&edge).count();
        if count + added <= max_cells && editor.volume(cell) > 4.0 * LEAST_VOLUME {
            editor.split(edge[0], edge[1], 0.5);
            count += added;
        }
    }
    Ok((count > errors.len()).then(|| editor.finish().ok()).flatten())
}
