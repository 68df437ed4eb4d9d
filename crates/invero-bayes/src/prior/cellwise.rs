//! The operator `A = −∇·(γ Θ ∇) + δ` on cellwise constants, by a symmetric cell-centred finite-volume scheme.
//!
//! A two-point flux would be wrong on triangles and under an anisotropy. So each cell `K` is cut into cones, one on each
//! face `σ`, and each cone gets a gradient that is exact for linear functions:
//!
//! 1. The value `u_σ` on a face is interpolated from the cells around it.
//! 2. The cell's gradient is `∇_K = Σ |σ| (u_σ − u_K) n_σ / |K|`, by the divergence theorem.
//! 3. The cone's is `∇_K + √d (u_σ − u_K − ∇_K·(x_σ − x_K)) n_σ / h_σ`, in `d` dimensions and with the cone's height `h_σ`.
//!
//! The energy `uᵀ A u` sums `γ Θ ∇·∇` over the cones. Inside a grid of boxes, with an anisotropy along the axes, this is the
//! two-point scheme. The gradients are those of Eymard, Gallouët and Herbin (2010).

use invero_fem::Result;
use invero_mesh::{Facet, Mesh, Shape};
use invero_solvers::SparseMatrix;
use invero_solvers::nalgebra::{Matrix3, Vector3};

use super::coefficients::{Coefficients, DELTA, ROBIN, tensor_root};

/// What is below this fraction of its natural size is rounding error. Dropping it keeps the stencil of a grid narrow.
const NEGLIGIBLE: f64 = 1e-9;

/// A direction in which a cell's neighbours spread less than this, in its reference coordinates, gets no slope from them.
const LEAST_SPREAD: f64 = 0.02;

type Vector = Vector3<f64>;

/// A linear function of the cell values, as a weight for each of some cells. A cell may come several times.
type Stencil<T> = Vec<(usize, T)>;

/// One side of a cell.
struct Face {
    neighbour: Option<usize>,
    area: f64,
    normal: Vector,
    /// From the centre of the cell to that of the face.
    offset: Vector,
}

impl Face {
    fn height(&self) -> f64 {
        self.offset.dot(&self.normal)
    }
}

struct Cell {
    centre: Vector,
    faces: Vec<Face>,
}

fn cells(mesh: &Mesh) -> Vec<Cell> {
    let shape = mesh.shape();
    let reference_area = if shape == Shape::Tetrahedron { 0.5 } else { 1.0 };
    let cell = |cell: usize| {
        let centre = Vector::from(mesh.centre(cell));
        let face = |side: usize| {
            let local = shape.on_side(side, shape.facet().centre());
            let normal = Vector::from(mesh.normal(Facet { cell, side }, local));
            let offset = Vector::from(mesh.position(cell, local)) - centre;
            Face { neighbour: None, area: reference_area * normal.norm(), normal: normal.normalize(), offset }
        };
        Cell { centre, faces: (0..shape.sides().len()).map(face).collect() }
    };
    let mut cells: Vec<Cell> = (0..mesh.cell_count()).map(cell).collect();
    for cell in 0..cells.len() {
        for side in 0..shape.sides().len() {
            let vertices: Vec<u32> = mesh.facet_vertices(Facet { cell, side }).collect();
            if let Some(first) = mesh.find_facet(&vertices).filter(|first| first.cell != cell) {
                cells[cell].faces[side].neighbour = Some(first.cell);
                cells[first.cell].faces[first.side].neighbour = Some(cell);
            }
        }
    }
    cells
}

/// The least-squares gradient of a cell from its neighbours. It is fitted in the cell's reference coordinates, so that a
/// stretched cell does as well as any.
fn fitted_gradient(mesh: &Mesh, cells: &[Cell], cell: usize) -> Stencil<Vector> {
    let gradients = mesh.frame(cell, mesh.shape().centre()).gradients;
    let to_reference = Matrix3::from_fn(|i, j| gradients[i][j]);
    let neighbours = cells[cell].faces.iter().filter_map(|face| face.neighbour);
    let offsets: Stencil<Vector> =
        neighbours.map(|other| (other, to_reference * (cells[other].centre - cells[cell].centre))).collect();
    let spread: Matrix3<f64> =
        offsets.iter().map(|(_, offset)| offset * offset.transpose() / offset.norm_squared()).sum();
    let mut inverse = spread.symmetric_eigen();
    inverse.eigenvalues.apply(|value| *value = if *value > LEAST_SPREAD { value.recip() } else { 0.0 });
    let to_space = to_reference.transpose() * inverse.recompose();
    let difference = |(other, offset): (usize, Vector)| {
        let weight = to_space * offset / offset.norm_squared();
        [(other, weight), (cell, -weight)]
    };
    offsets.into_iter().flat_map(difference).collect()
}

/// `u_σ − u_K`: interpolated along the line between the two centres, and carried from there to the face's own centre by
/// the fitted gradients. On the boundary it is extrapolated.
fn face_difference(cells: &[Cell], fitted: &[Stencil<Vector>], cell: usize, face: &Face) -> Stencil<f64> {
    let mut stencil = Vec::new();
    let mut rest = face.offset;
    let mut carriers = vec![cell];
    if let Some(other) = face.neighbour {
        let line = cells[other].centre - cells[cell].centre;
        let fraction = (face.offset.dot(&line) / line.norm_squared()).clamp(0.0, 1.0);
        stencil.extend([(other, fraction), (cell, -fraction)]);
        rest -= line * fraction;
        carriers.push(other);
    }
    let carried = carriers.iter().flat_map(|&carrier| &fitted[carrier]);
    let carried = carried.map(|(other, weight)| (*other, weight.dot(&rest) / carriers.len() as f64));
    stencil.extend(carried.filter(|(_, weight)| weight.abs() > NEGLIGIBLE));
    stencil
}

/// The matrices of the operator.
pub(super) struct Cellwise {
    /// `G`, with `Gᵀ G = A`.
    pub root: SparseMatrix,
    pub matrix: SparseMatrix,
    /// The diagonal of the mass matrix.
    pub volumes: Vec<f64>,
}

/// Assembles the operator with the `coefficients` of each cell.
pub(super) fn assemble(mesh: &Mesh, coefficients: impl Fn(usize) -> Coefficients) -> Result<Cellwise> {
    let dimension = mesh.shape().dimension() as f64;
    let cells = cells(mesh);
    let fitted: Vec<_> = (0..cells.len()).map(|cell| fitted_gradient(mesh, &cells, cell)).collect();
    let mut rows: Vec<Stencil<f64>> = Vec::new();
    let mut volumes = Vec::new();
    for (cell, Cell { faces, .. }) in cells.iter().enumerate() {
        let own = coefficients(cell);
        let tensor_root = tensor_root(|k| own[k], mesh.dimension(), 1.0)?;
        let cone_volume = |face: &Face| face.area * face.height() / dimension;
        let volume: f64 = faces.iter().map(cone_volume).sum();
        volumes.push(volume);
        rows.push(vec![(cell, (own[DELTA] * volume).sqrt())]);

        // Step 1: the values on the faces.
        let differences: Vec<_> =
            faces.iter().map(|face| face_difference(&cells, &fitted, cell, face)).collect();
        for (k, face) in faces.iter().enumerate() {
            // Steps 2 and 3: what the difference on each face adds to the gradient of this cone.
            let mut gradient: Stencil<Vector> = Vec::new();
            for (j, other) in faces.iter().enumerate() {
                let to_cell_gradient = other.normal * other.area / volume;
                let to_remainder = f64::from(j == k) - to_cell_gradient.dot(&face.offset);
                let effect =
                    to_cell_gradient + face.normal * (dimension.sqrt() * to_remainder / face.height());
                gradient.extend(differences[j].iter().map(|&(source, weight)| (source, effect * weight)));
            }
            for column in tensor_root.column_iter() {
                let along = Vector::from_fn(|i, _| {
                    column.get(i).map_or(0.0, |entry| entry * cone_volume(face).sqrt())
                });
                rows.push(merged(
                    gradient.iter().map(|(source, weight)| (*source, weight.dot(&along))).collect(),
                ));
            }
            if face.neighbour.is_none() && own[ROBIN] > 0.0 {
                let value = differences[k].iter().copied().chain([(cell, 1.0)]);
                rows.push(
                    value
                        .map(|(source, weight)| (source, weight * (own[ROBIN] * face.area).sqrt()))
                        .collect(),
                );
            }
        }
    }
    let root = SparseMatrix::from_rows(rows.len(), cells.len(), |i, row| row.append(&mut rows[i]))?;
    let matrix = without_cancelled(&root.transpose().times(&root)?)?;
    Ok(Cellwise { root, matrix, volumes })
}

/// The same stencil with each cell once.
fn merged(mut stencil: Stencil<f64>) -> Stencil<f64> {
    stencil.sort_by_key(|&(cell, _)| cell);
    let sum = |run: &[(usize, f64)]| (run[0].0, run.iter().map(|&(_, weight)| weight).sum());
    stencil.chunk_by(|a, b| a.0 == b.0).map(sum).collect()
}

/// The symmetric `matrix` without the entries that have cancelled. They move to the diagonal, which keeps the sums of the
/// rows, and so the energy of a constant.
fn without_cancelled(matrix: &SparseMatrix) -> Result<SparseMatrix> {
    let scales: Vec<f64> = matrix.diagonal().iter().map(|entry| entry.sqrt()).collect();
    let column = |i: usize, j: usize, value: f64| {
        let size = value.abs().max(matrix.get(j, i).abs());
        if size > NEGLIGIBLE * scales[i] * scales[j] { j } else { i }
    };
    Ok(SparseMatrix::from_rows(matrix.rows(), matrix.columns(), |i, row| {
        row.extend(matrix.row(i).map(|(j, value)| (column(i, j, value), value)));
    })?)
}
