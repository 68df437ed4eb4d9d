//! Lagrange shape functions on the reference cell.

use invero_mesh::{Position, Shape};

use crate::Scalar;
use crate::scalar::Dual;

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
        let first = |k: usize| Dual::seeded(local[k], k == axes[0]);
        match axes {
            [] => self.function(i, local),
            [_] => self.function(i, [0, 1, 2].map(first)).slope,
            _ => self.function(i, [0, 1, 2].map(|k| Dual::seeded(first(k), k == axes[1]))).slope.slope,
        }
    }

    /// Each function is a product of polynomials that vanish on the lattice planes short of its node.
    fn function<S: Scalar>(&self, i: usize, local: [S; 3]) -> S {
        let node = self.nodes[i];
        let degree = self.degree;
        let ramp = |x: S, steps: usize| {
            (0..steps)
                .fold(S::from(1.0), |product, k| product * (x * degree as f64 - k as f64) / (k + 1) as f64)
        };
        let axes = 0..self.shape.dimension();
        let rising = axes.clone().fold(S::from(1.0), |product, k| product * ramp(local[k], node[k]));
        if self.shape.is_simplex() {
            rising
                * ramp(
                    axes.fold(S::from(1.0), |rest, k| rest - local[k]),
                    degree - node.iter().sum::<usize>(),
                )
        } else {
            axes.fold(rising, |product, k| product * ramp(-local[k] + 1.0, degree - node[k]))
        }
    }
}
