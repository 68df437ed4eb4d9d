//! Point location through a tree of bounding boxes.

use crate::geometry::{dot, minus};
use crate::tree::{LEAF, Tree, bounds};
use crate::{Mesh, Position};

/// A point this close to the mesh, relative to the mesh's size, is on it. This admits boundary
/// points whose coordinates were rounded when they were written down.
const TOLERANCE: f64 = 1e-6;

/// A point of the mesh.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Location {
    /// A cell that holds it.
    pub cell: usize,
    /// Its reference coordinates in that cell.
    pub local: Position,
}

impl Mesh {
    fn tree(&self) -> &Tree {
        let centres = (0..self.cell_count()).map(|cell| self.centre(cell));
        self.tree_or(|| Tree::new(centres, &|cell| self.cell_bounds(cell)))
    }

    fn cell_bounds(&self, cell: usize) -> [Position; 2] {
        let [low, high] = bounds(self.cell_nodes(cell).iter().map(|&node| self.nodes()[node as usize]));
        if self.degree() == 1 {
            return [low, high];
        }
        // A curved side bulges out between its nodes.
        let margin = minus(high, low).map(|extent| extent / 4.0);
        [minus(low, margin), minus(high, margin.map(|x| -x))]
    }

    /// Finds the cell that holds `point`, or `None` if it is outside the mesh.
    ///
    /// Points on edges, corners and the boundary are found. So is one that misses the mesh by less than
    /// a millionth of its size, which is moved onto it. Coordinates that the mesh does not use are ignored.
    pub fn locate(&self, mut point: Position) -> Option<Location> {
        let [low, high] = self.bounds();
        point[self.dimension()..].copy_from_slice(&low[self.dimension()..]);
        let reach = TOLERANCE * dot(minus(high, low), minus(high, low)).sqrt();
        let mut best = (reach, None);
        // Most points are found from the centre of a curved cell, so the thorough search comes second.
        let close = if self.degree() > 1 { 1e-7 * reach } else { 1e-9 * reach };
        for is_thorough in [false, true].into_iter().take(self.degree()) {
            let found = self.find_cell(point, reach, |cell| {
                let (distance, local) = match is_thorough {
                    true => self.approach(cell, point),
                    false => self.approach_from(cell, point, self.shape().centre()),
                };
                if distance <= best.0 {
                    best = (distance, Some(Location { cell, local }));
                }
                distance <= close
            });
            if found.is_some() {
                break;
            }
        }
        best.1
    }

    /// The centres of equal tiles over the box around the mesh, with `counts[k]` tiles along axis `k` and the first axis
    /// running fastest. Some may lie outside the mesh.
    pub fn tile_centres(&self, counts: &[usize]) -> Vec<Position> {
        let [low, high] = self.bounds();
        let centre = |mut tile: usize| {
            let mut position = low;
            for (axis, &count) in (0..self.dimension()).zip(counts) {
                position[axis] += (high[axis] - low[axis]) * ((tile % count) as f64 + 0.5) / count as f64;
                tile /= count;
            }
            position
        };
        (0..counts.iter().take(self.dimension()).product()).map(centre).collect()
    }

    /// The first cell that passes `test`, among those whose box is within `reach` of `point`.
    pub(crate) fn find_cell(
        &self,
        point: Position,
        reach: f64,
        mut test: impl FnMut(usize) -> bool,
    ) -> Option<usize> {
        let tree = self.tree();
        let is_within = |[low, high]: [Position; 2]| {
            (0..3).fold(true, |all, k| all & (point[k] >= low[k] - reach) & (point[k] <= high[k] + reach))
        };
        let mut pending = Vec::with_capacity(32);
        pending.push((1, tree.cells.as_slice()));
        while let Some((node, cells)) = pending.pop() {
            if !is_within(tree.boxes[node]) {
                continue;
            }
            if cells.len() > LEAF {
                let (left, right) = cells.split_at(cells.len() / 2);
                pending.extend([(2 * node + 1, right), (2 * node, left)]);
                continue;
            }
            let mut cells = cells.iter().map(|&cell| cell as usize);
            if let Some(cell) = cells.find(|&cell| is_within(self.cell_bounds(cell)) && test(cell)) {
                return Some(cell);
            }
        }
        None
    }

    /// The cells, in an order that keeps neighbours together.
    pub fn spatial_order(&self) -> &[u32] {
        &self.tree().cells
    }

    /// A point of the cell close to `point`, and the distance that remains.
    pub(crate) fn approach(&self, cell: usize, point: Position) -> (f64, Position) {
        let shape = self.shape();
        let mut best = self.approach_from(cell, point, shape.centre());
        if self.degree() > 1 {
            // In a strongly curved cell, Newton's method may need a closer start.
            let target = minus(point, self.vertices()[self.cell(cell)[0] as usize]);
            let distance = |local: Position| {
                let miss = minus(target, self.offset(cell, local));
                dot(miss, miss).sqrt()
            };
            let lattice = shape.node_positions(self.degree() + 2);
            let mut starts: Vec<_> = lattice.into_iter().map(|local| (distance(local), local)).collect();
            starts.sort_by(|a, b| a.0.total_cmp(&b.0));
            for found in starts.iter().take(3).map(|start| self.approach_from(cell, point, start.1)) {
                best = if found.0 < best.0 { found } else { best };
            }
        }
        best
    }

    /// The same by projected Newton steps from the reference coordinates `local`.
    fn approach_from(&self, cell: usize, point: Position, mut local: Position) -> (f64, Position) {
        let shape = self.shape();
        let target = minus(point, self.vertices()[self.cell(cell)[0] as usize]);
        for _ in 0..if self.is_affine() { 1 } else { 30 } {
            let miss = minus(target, self.offset(cell, local));
            let frame = self.frame(cell, local);
            let before = local;
            local = [0, 1, 2].map(|axis| local[axis] + dot(frame.gradients[axis], miss));
            if shape.is_simplex() {
                let weights = shape.weights(local).map(|weight| weight.max(0.0));
                let sum: f64 = weights.iter().sum();
                local = [1, 2, 3].map(|vertex| weights[vertex] / sum);
            } else {
                local = local.map(|x| x.clamp(0.0, 1.0));
            }
            if dot(minus(local, before), minus(local, before)) < 1e-28 {
                break;
            }
        }
        let miss = minus(target, self.offset(cell, local));
        (dot(miss, miss).sqrt(), local)
    }
}
