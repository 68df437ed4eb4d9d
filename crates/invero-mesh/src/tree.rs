//! A tree of the cells' bounding boxes.

use crate::Position;

/// The most cells in a leaf.
pub(crate) const LEAF: usize = 8;

/// A balanced binary tree in heap order. Each node halves its run of `cells`.
#[derive(Clone, Debug)]
pub(crate) struct Tree {
    pub cells: Vec<u32>,
    pub boxes: Vec<[Position; 2]>,
}

pub(crate) fn bounds(points: impl Iterator<Item = Position>) -> [Position; 2] {
    let mut bounds = [[f64::INFINITY; 3], [f64::NEG_INFINITY; 3]];
    for point in points {
        for axis in 0..3 {
            if point[axis] < bounds[0][axis] {
                bounds[0][axis] = point[axis];
            }
            if point[axis] > bounds[1][axis] {
                bounds[1][axis] = point[axis];
            }
        }
    }
    bounds
}

impl Tree {
    /// The tree of the cells with these `centres`. `box_of` gives the bounds of a cell.
    pub fn new(centres: impl Iterator<Item = Position>, box_of: &impl Fn(usize) -> [Position; 2]) -> Self {
        let mut items: Vec<(Position, u32)> = centres.zip(0..).collect();
        let mut boxes = vec![[[0.0; 3]; 2]; 2 * items.len().div_ceil(LEAF).next_power_of_two()];
        Self::build(box_of, &mut items, 1, &mut boxes);
        Self { cells: items.iter().map(|item| item.1).collect(), boxes }
    }

    fn build(
        box_of: &impl Fn(usize) -> [Position; 2],
        items: &mut [(Position, u32)],
        node: usize,
        boxes: &mut [[Position; 2]],
    ) {
        if items.len() <= LEAF {
            boxes[node] = bounds(items.iter().flat_map(|item| box_of(item.1 as usize)));
            return;
        }
        let [low, high] = bounds(items.iter().step_by(1 + items.len() / 64).map(|item| item.0));
        let extent = [0, 1, 2].map(|axis| high[axis] - low[axis]);
        let axis = (0..3).fold(0, |best, axis| if extent[axis] > extent[best] { axis } else { best });
        let half = items.len() / 2;
        items.select_nth_unstable_by(half, |a, b| a.0[axis].total_cmp(&b.0[axis]));
        let (left, right) = items.split_at_mut(half);
        Self::build(box_of, left, 2 * node, boxes);
        Self::build(box_of, right, 2 * node + 1, boxes);
        boxes[node] = bounds(boxes[2 * node].into_iter().chain(boxes[2 * node + 1]));
    }
}
