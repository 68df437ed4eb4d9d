//! Lagrange shape functions on the reference cells.

use crate::{Position, Shape};

impl Shape {
    /// The Lagrange polynomial of `degree` that is 1 at `node` and 0 at the other [nodes](Self::nodes), at `local`.
    /// It is differentiated once along each of `axes`.
    ///
    /// It is a product of affine factors, each of which vanishes on one lattice plane short of the node.
    ///
    /// # Panics
    /// If there are more than two `axes`.
    pub fn lagrange(self, degree: usize, node: [usize; 3], local: Position, axes: &[usize]) -> f64 {
        assert!(axes.len() <= 2, "shape functions are differentiated at most twice");
        // The product so far, then its derivatives along the first axis, along the second, and along both.
        let mut product = [1.0, 0.0, 0.0, 0.0];
        let mut at_node = 1.0;
        let mut multiply = |coordinate: f64, gradient: Position, planes: usize| {
            let [first, second] =
                [0, 1].map(|k| axes.get(k).map_or(0.0, |&axis| gradient[axis] * degree as f64));
            for plane in 0..planes {
                let factor = coordinate * degree as f64 - plane as f64;
                let [value, along_first, along_second, along_both] = product;
                product = [
                    value * factor,
                    along_first * factor + value * first,
                    along_second * factor + value * second,
                    along_both * factor + along_first * second + along_second * first,
                ];
                at_node *= (plane + 1) as f64;
            }
        };
        let dimension = self.dimension();
        for k in 0..dimension {
            let unit = [0, 1, 2].map(|axis| f64::from(axis == k));
            multiply(local[k], unit, node[k]);
            if !self.is_simplex() {
                multiply(1.0 - local[k], unit.map(|x| -x), degree - node[k]);
            }
        }
        if self.is_simplex() {
            let rest = local[..dimension].iter().fold(1.0, |rest, x| rest - x);
            multiply(
                rest,
                [0, 1, 2].map(|axis| -f64::from(axis < dimension)),
                degree - node.iter().sum::<usize>(),
            );
        }
        product[[0, 1, 3][axes.len()]] / at_node
    }

    /// The reference positions of the [nodes](Self::nodes) of a degree. Degree 0 has one, at the centre.
    pub fn node_positions(self, degree: usize) -> Vec<Position> {
        if degree == 0 {
            return vec![self.centre()];
        }
        self.nodes(degree).iter().map(|node| node.map(|k| k as f64 / degree as f64)).collect()
    }
}
