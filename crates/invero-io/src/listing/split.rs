//! Cuts cells of any kind into simplices that meet face to face, with no new nodes.
//!
//! The nodes are put in an order. A face is cut from its first corner, and a solid into the cones from its first corner
//! over the faces that do not have it. Two neighbours agree on the face between them, since both see the same order.

use invero_mesh::Position;

use super::kind::Kind;

/// The order is that along this direction, which no grid is square to. Unlike the nodes' numbers, it is the same in every
/// file of a mesh.
const DIRECTION: Position = [1.0, 0.754_877_666_246_692_7, 0.569_840_290_998_053_2];

pub(super) struct Splitter<'a> {
    pub nodes: &'a [(i64, Position)],
}

impl Splitter<'_> {
    fn edge(&self, from: u32, to: u32) -> Position {
        [0, 1, 2].map(|axis| self.nodes[to as usize].1[axis] - self.nodes[from as usize].1[axis])
    }

    /// The place in `corners` of the one that comes first in the order.
    fn first(&self, corners: &[u32]) -> usize {
        let height = |k: usize| dot(self.edge(0, corners[k]), DIRECTION);
        (0..corners.len()).min_by(|&a, &b| height(a).total_cmp(&height(b))).unwrap_or(0)
    }

    /// The triangles of a polygon that fan out from its corner `start`.
    fn fan(corners: &[u32], start: usize) -> impl Iterator<Item = [u32; 3]> + '_ {
        (1..corners.len() - 1)
            .map(move |k| [0, k, k + 1].map(|offset| corners[(start + offset) % corners.len()]))
    }

    /// The corners of the triangles of a face of a solid, one triangle after another.
    pub fn face(&self, corners: &[u32]) -> Vec<u32> {
        Self::fan(corners, self.first(corners)).filter(|own| are_distinct(own)).flatten().collect()
    }

    /// The corners of the simplices of a cell of two or three dimensions, one simplex after another.
    pub fn cell(&self, kind: Kind, corners: &[u32]) -> Vec<u32> {
        let first = self.first(corners);
        if kind.corners() == kind.dimension() + 1 {
            return corners.to_vec();
        } else if kind == Kind::Quadrilateral {
            // A quadrilateral that is not convex has only one diagonal inside it.
            let normals: Vec<Position> =
                Self::fan(corners, first).map(|[a, b, c]| cross(self.edge(a, b), self.edge(a, c))).collect();
            let start = if dot(normals[0], normals[1]) > 0.0 { first } else { first + 1 };
            return Self::fan(corners, start).filter(|own| are_distinct(own)).flatten().collect();
        }
        let apex = corners[first];
        let mut simplices = Vec::new();
        for face in kind.faces() {
            let face: Vec<u32> = face.iter().map(|&corner| corners[corner]).collect();
            if !face.contains(&apex) {
                self.face(&face).chunks(3).for_each(|base| simplices.extend(base.iter().chain([&apex])));
            }
        }
        simplices
    }
}

/// Some programs write a triangle or a prism as a box with repeated corners.
pub(super) fn are_distinct(corners: &[u32]) -> bool {
    (1..corners.len()).all(|k| !corners[..k].contains(&corners[k]))
}

fn dot(a: Position, b: Position) -> f64 {
    (0..3).map(|axis| a[axis] * b[axis]).sum()
}

fn cross(a: Position, b: Position) -> Position {
    [0, 1, 2].map(|k| a[(k + 1) % 3] * b[(k + 2) % 3] - a[(k + 2) % 3] * b[(k + 1) % 3])
}
