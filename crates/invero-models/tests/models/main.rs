//! The ready-made models against closed forms, with Taylor tests under every scheme.

mod applications;
mod auxiliary;
mod closed_forms;
mod conservation;
mod derivatives;
mod moving;
mod viscous;

use invero_fem::{Field, Pde, Space};
use invero_mesh::{Mesh, Position, Shape};
use invero_solvers::Vector;

fn square(cells: usize) -> Mesh {
    Mesh::unit_box(Shape::Triangle, &[cells, cells]).unwrap()
}

fn space(mesh: &Mesh, degree: usize) -> Space {
    Space::new(mesh, degree).unwrap()
}

/// The largest error of a field at its nodes.
fn error(pde: &Pde, field: Field, state: &Vector, exact: impl Fn(Position) -> f64) -> f64 {
    (state.rows_range(pde.range(field)) - pde.space(field).interpolate(exact)).amax()
}
