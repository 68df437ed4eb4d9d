//! Refuses a case that cannot fit in memory, before any is taken.
//!
//! The estimates err on the low side, so that nothing is refused that would have run. They leave out the factors, which
//! the solvers check themselves.

use invero_mesh::Shape;
use invero_solvers::check_memory;

use crate::error::{Error, Result};
use crate::schema::{Keys, Support, TimeKeys};

/// The bytes for each entry of a cell's matrix: its place in the assembly, and its share of the matrices that are held at once.
const PER_ENTRY: f64 = 20.0;

/// The numbers for each node of the field and of the state, in vectors, multigrid levels and blocks. With `PER_ENTRY` they
/// give about three quarters of the peak of a run with iterative solvers, for simplices and boxes of degree 1 to 3.
const PARAMETER_VECTORS: f64 = 120.0;
const STATE_VECTORS: f64 = 95.0;

const NUMBER: f64 = size_of::<f64>() as f64;

/// Checks the least that a run takes on a mesh with this many cells.
pub fn check_cells(keys: &Keys, shape: Shape, cells: f64) -> Result<()> {
    let dimension = shape.dimension();
    let cells_per_vertex = if shape.is_simplex() { (1..=dimension).product::<usize>() as f64 } else { 1.0 };
    // Degrees that are out of range are refused by name later.
    let size_of_space = |degree: usize, vectors: f64| {
        let degree = degree.clamp(1, 3);
        let nodes = cells / cells_per_vertex * degree.pow(dimension as u32) as f64;
        cells * shape.nodes(degree).len().pow(2) as f64 * PER_ENTRY + nodes * vectors * NUMBER
    };
    // MUMPS and hypre divide the state's matrices among the ranks.
    let states = keys.system.states.iter().filter(|_| !keys.solver.kind.is_divided());
    let of_state: f64 =
        states.map(|own| own.components.len() as f64 * size_of_space(own.degree, STATE_VECTORS)).sum();
    let fields = keys.system.fields.iter().filter(|own| matches!(own.support, Support::Mesh));
    let of_field: f64 = fields.map(|own| size_of_space(own.degree, PARAMETER_VECTORS)).sum();
    check_memory("the matrices and vectors of this mesh", (of_state + of_field) as usize)
        .map_err(|error| Error::from(error).with_advice("use fewer cells, or a lower degree"))
}

/// Checks the states that a time-dependent solve stores, and as many again for a Hessian action.
pub fn check_steps(keys: &TimeKeys, steps: usize, size: usize) -> Result<()> {
    let bytes = |states: usize| states.saturating_mul(size * size_of::<f64>());
    let budget = keys.stored_states.map_or(keys.memory_mb.unwrap_or(1024).saturating_mul(1 << 20), bytes);
    check_memory("the stored time steps", bytes(steps).min(budget).saturating_mul(2)).map_err(|error| {
        Error::from(error)
            .at("time")
            .with_advice("take fewer steps, or lower time.memory_mb to have them computed again")
    })
}

/// Checks that `columns` vectors of `rows` numbers would fit, and otherwise blames `key`.
pub fn check_columns(key: &str, what: &'static str, rows: usize, columns: usize) -> Result<()> {
    let bytes = rows.saturating_mul(columns).saturating_mul(size_of::<f64>());
    check_memory(what, bytes).map_err(|error| Error::from(error).at(key).with_advice("ask for fewer"))
}
