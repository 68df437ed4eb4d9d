//! VTK's XML format for unstructured grids, which ParaView and meshio open.

use std::io::Write;

use base64::prelude::{BASE64_STANDARD, Engine};
use invero_mesh::{Lattice, Mesh, Position, Shape};

use crate::Result;
use crate::error::malformed;
use crate::text::escape;

/// Fields on the nodes or the cells of a mesh.
///
/// Cells of higher degree are cut into linear ones through their nodes, so no value is lost.
pub struct Vtu<'a> {
    shape: Shape,
    points: Vec<Position>,
    connectivity: Vec<u32>,
    /// The pieces that each cell of the mesh is cut into.
    pieces: usize,
    point_data: Vec<(String, &'a [f64])>,
    cell_data: Vec<(String, &'a [f64])>,
}

impl<'a> Vtu<'a> {
    /// A file whose points are the nodes of `degree`, numbered as in a space of that degree.
    pub fn new(mesh: &Mesh, degree: usize) -> Result<Self> {
        let shape = mesh.shape();
        let lattice = Lattice::new(mesh, degree)?;
        let tiles = shape.tiles(degree);
        let mut connectivity = Vec::new();
        for nodes in lattice.cells.chunks(lattice.cells.len() / mesh.cell_count()) {
            for tile in &tiles {
                let start = connectivity.len();
                connectivity.extend(tile.iter().map(|&node| nodes[node]));
                orient(shape, &mut connectivity[start..], &lattice.positions);
            }
        }
        Ok(Self {
            shape,
            points: lattice.positions,
            connectivity,
            pieces: tiles.len(),
            point_data: Vec::new(),
            cell_data: Vec::new(),
        })
    }

    fn cell_count(&self) -> usize {
        self.connectivity.len() / self.shape.vertex_count()
    }

    /// Adds a field with one value per node.
    pub fn point_data(&mut self, name: &str, values: &'a [f64]) -> Result<()> {
        if values.len() != self.points.len() {
            malformed!("field {name:?} has {} values for {} nodes", values.len(), self.points.len());
        }
        self.point_data.push((escape(name), values));
        Ok(())
    }

    /// Adds a field with one value per cell of the mesh.
    pub fn cell_data(&mut self, name: &str, values: &'a [f64]) -> Result<()> {
        if values.len() * self.pieces != self.cell_count() {
            malformed!(
                "field {name:?} has {} values for {} cells",
                values.len(),
                self.cell_count() / self.pieces
            );
        }
        self.cell_data.push((escape(name), values));
        Ok(())
    }

    /// Writes the file.
    pub fn write(&self, out: &mut dyn Write) -> Result<()> {
        writeln!(out, r#"<?xml version="1.0"?>"#)?;
        writeln!(
            out,
            r#"<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64">"#
        )?;
        writeln!(
            out,
            r#"<UnstructuredGrid><Piece NumberOfPoints="{}" NumberOfCells="{}">"#,
            self.points.len(),
            self.cell_count()
        )?;
        writeln!(out, "<Points>")?;
        array(
            out,
            r#"type="Float64" NumberOfComponents="3""#,
            self.points.as_flattened().iter().map(|x| x.to_le_bytes()),
        )?;
        writeln!(out, "</Points><Cells>")?;
        array(
            out,
            r#"type="Int64" Name="connectivity""#,
            self.connectivity.iter().map(|&node| i64::from(node).to_le_bytes()),
        )?;
        array(
            out,
            r#"type="Int64" Name="offsets""#,
            (1..=self.cell_count()).map(|k| ((k * self.shape.vertex_count()) as i64).to_le_bytes()),
        )?;
        let code = match (self.shape.dimension(), self.shape.is_simplex()) {
            (1, _) => 3,
            (2, true) => 5,
            (2, false) => 9,
            (_, true) => 10,
            (_, false) => 12,
        };
        array(out, r#"type="UInt8" Name="types""#, std::iter::repeat_n([code], self.cell_count()))?;
        writeln!(out, "</Cells>")?;
        for (tag, fields, copies) in
            [("PointData", &self.point_data, 1), ("CellData", &self.cell_data, self.pieces)]
        {
            writeln!(out, "<{tag}>")?;
            for (name, values) in fields {
                let values = values.iter().flat_map(|value| std::iter::repeat_n(value.to_le_bytes(), copies));
                array(out, &format!(r#"type="Float64" Name="{name}""#), values)?;
            }
            writeln!(out, "</{tag}>")?;
        }
        Ok(writeln!(out, "</Piece></UnstructuredGrid></VTKFile>")?)
    }
}

/// Puts corners in VTK's order: around each face, and with positive volume.
fn orient(shape: Shape, corners: &mut [u32], points: &[Position]) {
    if shape.dimension() == 3 {
        let ends = if shape.is_simplex() { [1, 2, 3] } else { [1, 2, 4] };
        let [a, b, c] = ends
            .map(|end| [0, 1, 2].map(|k| points[corners[end] as usize][k] - points[corners[0] as usize][k]));
        if (0..3)
            .map(|k| a[k] * (b[(k + 1) % 3] * c[(k + 2) % 3] - b[(k + 2) % 3] * c[(k + 1) % 3]))
            .sum::<f64>()
            < 0.0
        {
            corners.chunks_mut(4).for_each(|face| face.swap(1, 2));
        }
    }
    if !shape.is_simplex() {
        corners.chunks_mut(4).for_each(|face| face.swap(2, 3));
    }
}

fn array<const N: usize>(
    out: &mut dyn Write,
    attributes: &str,
    items: impl Iterator<Item = [u8; N]>,
) -> Result<()> {
    let mut bytes = vec![0; 8];
    items.for_each(|item| bytes.extend_from_slice(&item));
    let length = bytes.len() as u64 - 8;
    bytes[..8].copy_from_slice(&length.to_le_bytes());
    Ok(writeln!(
        out,
        r#"<DataArray {attributes} format="binary">{}</DataArray>"#,
        BASE64_STANDARD.encode(bytes)
    )?)
}
