//! Finite elements against manufactured solutions, plain reference code and finite differences.

mod conditions;
mod convergence;
mod curved;
mod derivatives;
mod discontinuous;
mod first_try;
mod local;
mod shortcuts;
mod sources;

use invero_fem::{Domain, Field, Pde, Point, Points, Scalar, Terms, WeakForm};
use invero_mesh::{Mesh, Position, Shape};
use invero_solvers::{At, Direct, Function, LinearSolver, Operator, Variable, Vector};

const SHAPES: [Shape; 5] =
    [Shape::Interval, Shape::Triangle, Shape::Quadrilateral, Shape::Tetrahedron, Shape::Hexahedron];

/// The unit box with a smooth distortion inside, so that no cell is special.
fn warped(shape: Shape, cells: usize) -> Mesh {
    let dimension = shape.dimension();
    let warp = |x: Position| {
        let bump: f64 = x[..dimension].iter().map(|x| 4.0 * x * (1.0 - x)).product();
        [0, 1, 2].map(|k| if k < dimension { x[k] + 0.03 * (1 + k) as f64 * bump } else { 0.0 })
    };
    Mesh::unit_box(shape, &vec![cells; dimension]).unwrap().mapped(warp).unwrap()
}

/// Solves a PDE that is linear in its state.
fn solve(pde: &Pde, parameter: &[f64]) -> Vector {
    let zero = vec![0.0; pde.outputs()];
    let at = At::new(&zero, parameter);
    let inverse = Direct::new().prepare(&pde.jacobian(&at, Variable::State).unwrap()).unwrap();
    -inverse.apply_to(&pde.value(&at).unwrap()).unwrap()
}

/// The L² distance of a field from `exact`.
fn error(pde: &Pde, field: Field, state: &Vector, exact: impl Fn(Position) -> f64) -> f64 {
    let points = Points::quadrature(pde.mesh(), &Domain::Cells, 8).unwrap();
    let own = Vector::from_column_slice(&state.as_slice()[pde.range(field)]);
    let values = points.values(pde.space(field)).unwrap().apply_to(&own).unwrap();
    let terms = points.positions().into_iter().zip(points.weights()).zip(&values);
    terms.map(|((x, weight), value)| weight * (value - exact(x)).powi(2)).sum::<f64>().sqrt()
}

/// ∫ ∇u·∇v
struct Laplace(Field);

impl WeakForm for Laplace {
    fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
        terms.flux(self.0, at.grad(self.0));
    }
}
