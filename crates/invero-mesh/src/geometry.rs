//! The map from the reference cell to a cell of the mesh.

use crate::{Facet, Mesh, Position};

/// The derivative of a cell's map at one point.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Frame {
    /// The gradient in space of each reference coordinate; on a curve or surface, along it.
    pub gradients: [Position; 3],
    /// The ratio of a small length, area or volume to its reference one.
    pub measure: f64,
}

pub(crate) fn dot(a: Position, b: Position) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

pub(crate) fn minus(a: Position, b: Position) -> Position {
    [a[0] - b[0], a[1] - b[1], a[2] - b[2]]
}

pub(crate) fn cross(a: Position, b: Position) -> Position {
    [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
}

impl Mesh {
    /// The position of the point with reference coordinates `local` in a cell.
    pub fn position(&self, cell: usize, local: Position) -> Position {
        let mut position = [0.0; 3];
        for (&vertex, weight) in self.cell(cell).iter().zip(self.shape().weights(local)) {
            position.iter_mut().zip(self.vertices()[vertex as usize]).for_each(|(sum, x)| *sum += weight * x);
        }
        position
    }

    /// The centre of a cell.
    pub fn centre(&self, cell: usize) -> Position {
        self.position(cell, self.shape().centre())
    }

    /// The derivative of a cell's map at `local`.
    pub fn frame(&self, cell: usize, local: Position) -> Frame {
        let [a, b, c] = self.tangents(cell, local);
        let (duals, scale, measure) = match self.shape().dimension() {
            1 => ([a, [0.0; 3], [0.0; 3]], dot(a, a), dot(a, a).sqrt()),
            2 => {
                let normal = cross(a, b);
                (
                    [cross(b, normal), cross(normal, a), [0.0; 3]],
                    dot(normal, normal),
                    dot(normal, normal).sqrt(),
                )
            }
            _ => ([cross(b, c), cross(c, a), cross(a, b)], dot(a, cross(b, c)), dot(a, cross(b, c)).abs()),
        };
        Frame { gradients: duals.map(|dual| dual.map(|x| x / scale)), measure }
    }

    /// The outward normal of a facet at the cell's reference point `local`. Its length is the ratio of
    /// a small piece of the facet to that of the reference facet.
    pub fn normal(&self, facet: Facet, local: Position) -> Position {
        let frame = self.frame(facet.cell, local);
        let reference = self.shape().normal(facet.side);
        [0, 1, 2].map(|axis| frame.measure * dot(reference, frame.gradients.map(|gradient| gradient[axis])))
    }

    /// The offset of the point at `local` from the cell's first vertex, which keeps far-off meshes precise.
    pub(crate) fn offset(&self, cell: usize, local: Position) -> Position {
        self.blend(cell, self.shape().weights(local))
    }

    fn blend(&self, cell: usize, weights: [f64; 8]) -> Position {
        let vertices = self.cell(cell);
        let mut sum = [0.0; 3];
        for (&vertex, weight) in vertices.iter().zip(weights).skip(1) {
            let edge = minus(self.vertices()[vertex as usize], self.vertices()[vertices[0] as usize]);
            sum.iter_mut().zip(edge).for_each(|(sum, x)| *sum += weight * x);
        }
        sum
    }

    fn tangents(&self, cell: usize, local: Position) -> [Position; 3] {
        let shape = self.shape();
        let vertices = self.cell(cell);
        let mut tangents = [[0.0; 3]; 3];
        for axis in 0..shape.dimension() {
            tangents[axis] = if shape.is_simplex() {
                minus(self.vertices()[vertices[axis + 1] as usize], self.vertices()[vertices[0] as usize])
            } else {
                // The map is linear along each axis, so a difference across the cell is its derivative.
                let [low, high] = [0.0, 1.0]
                    .map(|end| shape.weights([0, 1, 2].map(|k| if k == axis { end } else { local[k] })));
                self.blend(cell, std::array::from_fn(|v| high[v] - low[v]))
            };
        }
        tangents
    }

    /// Whether the map collapses, or changes orientation, at some corner.
    pub(crate) fn is_degenerate(&self, cell: usize) -> bool {
        let shape = self.shape();
        let oriented = |local: Position| {
            let [a, b, c] = self.tangents(cell, local);
            match shape.dimension() {
                1 => (a, dot(a, a)),
                2 => (cross(a, b), dot(a, a) * dot(b, b)),
                _ => ([dot(a, cross(b, c)), 0.0, 0.0], dot(a, a) * dot(b, b) * dot(c, c)),
            }
        };
        let (middle, scale) = oriented(shape.centre());
        let folded =
            |vertex: usize| dot(oriented(shape.corner(vertex)).0, middle) < -1e-10 * dot(middle, middle);
        !(dot(middle, middle) > 1e-26 * scale)
            || (!shape.is_simplex() && (0..shape.vertex_count()).any(folded))
    }
}
