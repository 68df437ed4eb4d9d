//! Lagrange shape functions on the reference cell.

use invero_mesh::{Position, Shape};

/// The highest degree of an element. Shock tracking tests a solution of degree 5 against it.
pub(crate) const MAX_DEGREE: usize = 6;

/// The reference derivatives that are tabulated, by the axes that each differentiates along.
/// Within each order, those of the lower dimensions come first.
pub(crate) const DERIVATIVES: [&[usize]; 10] =
    [&[], &[0], &[1], &[2], &[0, 0], &[0, 1], &[1, 1], &[0, 2], &[1, 2], &[2, 2]];

/// The shape functions of one degree, with a node at the centre for degree 0.
#[derive(Clone, Debug)]
pub(crate) struct Element {
    shape: Shape,
    degree: usize,
    nodes: Vec<[usize; 3]>,
}

impl Element {
    pub fn new(shape: Shape, degree: usize) -> Self {
        Self { shape, degree, nodes: shape.nodes(degree) }
    }

    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    /// The reference position of a node.
    pub fn node(&self, i: usize) -> Position {
        if self.degree == 0 {
            self.shape.centre()
        } else {
            self.nodes[i].map(|k| k as f64 / self.degree as f64)
        }
    }

    /// Whether a node lies on a side of the cell.
    pub fn is_on_side(&self, i: usize, side: usize) -> bool {
        let weights = self.shape.weights(self.node(i));
        self.shape.sides()[side].iter().map(|&vertex| weights[vertex]).sum::<f64>() > 1.0 - 1e-9
    }

    /// Shape function `i` at `local`, differentiated along up to two `axes`.
    pub fn derivative(&self, i: usize, local: Position, axes: &[usize]) -> f64 {
        self.shape.lagrange(self.degree, self.nodes[i], local, axes)
    }
}
