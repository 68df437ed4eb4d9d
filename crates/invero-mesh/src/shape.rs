//! Reference cells.

use crate::Position;

/// The shape of a cell.
///
/// A reference simplex has a vertex at the origin and one on each axis. A reference quadrilateral or
/// hexahedron is the unit box, with its vertices in lexicographic order: x runs fastest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Shape {
    /// The facet of an interval.
    Point,
    /// Two vertices.
    Interval,
    /// Three vertices.
    Triangle,
    /// Four vertices in a plane or on a surface.
    Quadrilateral,
    /// Four vertices in space.
    Tetrahedron,
    /// Eight vertices.
    Hexahedron,
}

impl Shape {
    /// The number of reference coordinates.
    pub fn dimension(self) -> usize {
        match self {
            Self::Point => 0,
            Self::Interval => 1,
            Self::Triangle | Self::Quadrilateral => 2,
            Self::Tetrahedron | Self::Hexahedron => 3,
        }
    }

    /// Whether every cell of this shape is an affine image of the reference cell.
    pub fn is_simplex(self) -> bool {
        !matches!(self, Self::Quadrilateral | Self::Hexahedron)
    }

    /// The number of vertices.
    pub fn vertex_count(self) -> usize {
        if self.is_simplex() { self.dimension() + 1 } else { 1 << self.dimension() }
    }

    /// The reference position of a vertex.
    pub fn corner(self, vertex: usize) -> Position {
        [0, 1, 2].map(|axis| {
            f64::from(if self.is_simplex() { vertex == axis + 1 } else { vertex >> axis & 1 == 1 })
        })
    }

    /// The reference position of the centre.
    pub fn centre(self) -> Position {
        let coordinate = if self.is_simplex() { 1.0 / self.vertex_count() as f64 } else { 0.5 };
        [0, 1, 2].map(|axis| if axis < self.dimension() { coordinate } else { 0.0 })
    }

    /// The vertices of each side, in the order of the facet's own shape.
    pub fn sides(self) -> &'static [&'static [usize]] {
        match self {
            Self::Point => &[],
            Self::Interval => &[&[0], &[1]],
            Self::Triangle => &[&[1, 2], &[0, 2], &[0, 1]],
            Self::Quadrilateral => &[&[0, 2], &[1, 3], &[0, 1], &[2, 3]],
            Self::Tetrahedron => &[&[1, 2, 3], &[0, 2, 3], &[0, 1, 3], &[0, 1, 2]],
            Self::Hexahedron => {
                &[&[0, 2, 4, 6], &[1, 3, 5, 7], &[0, 1, 4, 5], &[2, 3, 6, 7], &[0, 1, 2, 3], &[4, 5, 6, 7]]
            }
        }
    }

    /// The shape of a side.
    pub fn facet(self) -> Self {
        match self {
            Self::Point | Self::Interval => Self::Point,
            Self::Triangle | Self::Quadrilateral => Self::Interval,
            Self::Tetrahedron => Self::Triangle,
            Self::Hexahedron => Self::Quadrilateral,
        }
    }

    /// The outward normal of a side of the reference cell. Its length is the side's measure over that
    /// of the reference facet.
    pub fn normal(self, side: usize) -> Position {
        [0, 1, 2].map(|axis| match self {
            _ if axis >= self.dimension() => 0.0,
            Self::Triangle | Self::Tetrahedron => f64::from(side == 0) - f64::from(side == axis + 1),
            _ => f64::from(side == 2 * axis + 1) - f64::from(side == 2 * axis),
        })
    }

    /// The reference position of the point that lies at `local` in the reference facet of `side`.
    pub fn on_side(self, side: usize, local: Position) -> Position {
        let weights = self.facet().weights(local);
        [0, 1, 2]
            .map(|axis| self.sides()[side].iter().zip(weights).map(|(&v, w)| w * self.corner(v)[axis]).sum())
    }

    /// The weight of each vertex in the point at `local`: the shape functions of degree 1.
    pub fn weights(self, local: Position) -> [f64; 8] {
        let mut weights = [0.0; 8];
        let local = &local[..self.dimension()];
        if self.is_simplex() {
            weights[0] = 1.0 - local.iter().sum::<f64>();
            weights[1..=local.len()].copy_from_slice(local);
        } else {
            for vertex in 0..self.vertex_count() {
                let factor = |(axis, &x): (usize, &f64)| if vertex >> axis & 1 == 1 { x } else { 1.0 - x };
                weights[vertex] = local.iter().enumerate().map(factor).product();
            }
        }
        weights
    }

    /// The evenly spaced nodes of a degree from 1 up, as reference coordinates times the degree.
    /// At degree 1 they are the vertices.
    pub fn nodes(self, degree: usize) -> Vec<[usize; 3]> {
        let side = degree + 1;
        let grid =
            (0..side.pow(self.dimension() as u32)).map(|k| [k % side, k / side % side, k / (side * side)]);
        grid.filter(|node| !self.is_simplex() || node.iter().sum::<usize>() <= degree).collect()
    }

    /// The cells of this shape that tile the reference cell, as indices into [`Shape::nodes`].
    ///
    /// Simplices are cut by Freudenthal's rule, so repeated refinement does not make them thinner.
    pub fn tiles(self, degree: usize) -> Vec<Vec<usize>> {
        let nodes = self.nodes(degree);
        // A simplex is the part of the box where these coordinates descend.
        let unfolded =
            |&[i, j, k]: &[usize; 3]| if self.is_simplex() { [i + j + k, j + k, k] } else { [i, j, k] };
        let find = |point: [usize; 3]| nodes.iter().position(|node| unfolded(node) == point);
        let cells = |origin: [usize; 3]| {
            self.box_split().into_iter().filter_map(move |corners| {
                corners
                    .iter()
                    .map(|corner| find([0, 1, 2].map(|axis| origin[axis] + (corner >> axis & 1))))
                    .collect()
            })
        };
        nodes.iter().map(unfolded).flat_map(cells).collect()
    }

    /// The cells that fill a box, by its corners. Simplices share the diagonal from first corner to last.
    pub(crate) fn box_split(self) -> Vec<Vec<usize>> {
        match self {
            Self::Triangle => vec![vec![0, 1, 3], vec![0, 2, 3]],
            Self::Tetrahedron => {
                [(1, 3), (1, 5), (2, 3), (2, 6), (4, 5), (4, 6)].map(|(a, b)| vec![0, a, b, 7]).into()
            }
            _ => vec![(0..self.vertex_count()).collect()],
        }
    }
}
