//! The `[mesh]` table.

use invero::prelude::{Mesh, Shape};

use crate::case::{Case, CellShape, MeshKeys};
use crate::failure::{Result, refuse};

const MOST_CELLS: f64 = 1e8;

pub fn read(case: &Case) -> Result<Option<Mesh>> {
    Ok(case.mesh.file.as_ref().map(|file| invero::io::gmsh::read(&case.folder.join(file))).transpose()?)
}

/// The mesh, and those that it was refined from, finest first.
pub fn build(keys: &MeshKeys, file: Option<Mesh>) -> Result<(Mesh, Vec<Mesh>)> {
    let mut mesh = match (file, &keys.r#box) {
        (Some(mesh), None) => mesh,
        (None, Some(keys)) => {
            let dimension = keys.cells.len();
            let shape = match (keys.shape, dimension) {
                (Some(CellShape::Interval), _) | (None, 1) => Shape::Interval,
                (Some(CellShape::Triangle), _) | (None, 2) => Shape::Triangle,
                (Some(CellShape::Tetrahedron), _) | (None, 3) => Shape::Tetrahedron,
                (Some(CellShape::Quadrilateral), _) => Shape::Quadrilateral,
                (Some(CellShape::Hexahedron), _) => Shape::Hexahedron,
                (None, _) => refuse!("box.cells needs one, two or three numbers, not {dimension}"),
            };
            let corner = |given: &Option<Vec<f64>>, default: f64| {
                given.clone().unwrap_or_else(|| vec![default; dimension])
            };
            Mesh::new_box(shape, &keys.cells, &corner(&keys.lower, 0.0), &corner(&keys.upper, 1.0))?
        }
        _ => refuse!("give either `file` or `box`"),
    };
    let cells = mesh.cell_count() as f64 * (keys.refine as f64 * mesh.shape().dimension() as f64).exp2();
    if cells > MOST_CELLS {
        refuse!("refine = {} would make {cells:.1e} cells, and the limit is {MOST_CELLS:.0e}", keys.refine);
    }
    let mut coarser = Vec::new();
    for _ in 0..keys.refine {
        coarser.insert(0, mesh);
        mesh = coarser[0].refined()?;
    }
    Ok((mesh, coarser))
}
