//! The map from the reference cell to a cell of the mesh.

use crate::mesh::Curvature;
use crate::{Facet, Mesh, Position, Shape};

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
        if self.degree() > 1 {
            let first = self.vertices()[self.cell(cell)[0] as usize];
            let offset = self.offset(cell, local);
            return [0, 1, 2].map(|axis| first[axis] + offset[axis]);
        }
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
        match self.curvature() {
            Some(curvature) => self.blend(cell, curvature.functions(self.shape(), local, &[])),
            None => self.blend(cell, self.shape().weights(local)),
        }
    }

    /// The sum of `weights` times the offsets of a cell's nodes from its first.
    fn blend(&self, cell: usize, weights: impl IntoIterator<Item = f64>) -> Position {
        let nodes = self.cell_nodes(cell);
        let mut sum = [0.0; 3];
        for (&node, weight) in nodes.iter().zip(weights).skip(1) {
            let edge = minus(self.nodes()[node as usize], self.nodes()[nodes[0] as usize]);
            sum.iter_mut().zip(edge).for_each(|(sum, x)| *sum += weight * x);
        }
        sum
    }

    fn tangents(&self, cell: usize, local: Position) -> [Position; 3] {
        let shape = self.shape();
        let vertices = self.cell(cell);
        let mut tangents = [[0.0; 3]; 3];
        for axis in 0..shape.dimension() {
            tangents[axis] = if let Some(curvature) = self.curvature() {
                self.blend(cell, curvature.functions(shape, local, &[axis]))
            } else if shape.is_simplex() {
                minus(self.vertices()[vertices[axis + 1] as usize], self.vertices()[vertices[0] as usize])
            } else {
                // The map is linear along each axis, so a difference across the cell is its derivative.
                let [low, high] = [0.0, 1.0]
                    .map(|end| shape.weights([0, 1, 2].map(|k| if k == axis { end } else { local[k] })));
                self.blend(cell, (0..8).map(|v| high[v] - low[v]))
            };
        }
        tangents
    }

    /// The first cell whose map collapses or changes orientation: at a corner, or if it is curved at a point of a fine lattice.
    pub(crate) fn first_degenerate(&self) -> Option<usize> {
        let shape = self.shape();
        let probes = if self.is_affine() { Vec::new() } else { shape.node_positions(3 * self.degree() - 2) };
        // The slopes of the shape functions at the probes are the same in every cell.
        let slopes: Vec<[Vec<f64>; 3]> = match self.curvature() {
            Some(curvature) => {
                let at = |local| [0, 1, 2].map(|axis| curvature.functions(shape, local, &[axis]).collect());
                probes.iter().copied().map(at).collect()
            }
            None => Vec::new(),
        };
        let oriented = |[a, b, c]: [Position; 3]| match shape.dimension() {
            1 => (a, dot(a, a)),
            2 => (cross(a, b), dot(a, a) * dot(b, b)),
            _ => ([dot(a, cross(b, c)), 0.0, 0.0], dot(a, a) * dot(b, b) * dot(c, c)),
        };
        (0..self.cell_count()).find(|&cell| {
            let tangents = |probe: usize| match slopes.get(probe) {
                Some(slopes) => slopes.each_ref().map(|own| self.blend(cell, own.iter().copied())),
                None => self.tangents(cell, probes[probe]),
            };
            let (middle, scale) = oriented(self.tangents(cell, shape.centre()));
            let is_folded = |probe| dot(oriented(tangents(probe)).0, middle) < -1e-10 * dot(middle, middle);
            !(dot(middle, middle) > 1e-26 * scale) || (0..probes.len()).any(is_folded)
        })
    }
}

impl Curvature {
    /// The shape function of each node at `local`, differentiated along `axes`.
    fn functions(&self, shape: Shape, local: Position, axes: &[usize]) -> impl Iterator<Item = f64> {
        self.reference.iter().map(move |&node| shape.lagrange(self.degree, node, local, axes))
    }
}
