//! An unstructured grid as VTK lists it, with cells of any kind, and its VTU file.

use std::borrow::Cow;
use std::io::Write;

use base64::prelude::{BASE64_STANDARD, Engine};

use crate::Result;
use crate::text::escape;

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Grid {
    pub points: Vec<[f64; 3]>,
    /// The points of each cell in turn.
    pub connectivity: Vec<usize>,
    /// Where each cell ends in that list.
    pub offsets: Vec<usize>,
    /// VTK's number for the kind of each cell.
    pub types: Vec<u8>,
}

/// An array on the points or the cells of a grid.
pub(crate) struct GridField<'a> {
    pub name: String,
    pub is_cellwise: bool,
    /// The number of components.
    pub width: usize,
    /// Tuple by tuple.
    pub values: Cow<'a, [f64]>,
}

impl Grid {
    /// The mean of the points of each cell.
    pub fn centres(&self) -> Vec<[f64; 3]> {
        let starts = [0].into_iter().chain(self.offsets.iter().copied());
        let centre = |(start, &end): (usize, &usize)| {
            let own = &self.connectivity[start..end];
            [0, 1, 2].map(|axis| own.iter().map(|&k| self.points[k][axis]).sum::<f64>() / own.len() as f64)
        };
        starts.zip(&self.offsets).map(centre).collect()
    }

    /// Whether every cell has a kind, and has points that exist.
    #[cfg(feature = "mesh")]
    pub fn is_sound(&self) -> bool {
        self.types.len() == self.offsets.len()
            && self.offsets.is_sorted()
            && self.offsets.last().copied().unwrap_or(0) == self.connectivity.len()
            && self.connectivity.iter().all(|&point| point < self.points.len())
    }

    /// Writes it as a VTU file, with `fields`.
    pub fn write<'a>(
        &self,
        out: &mut dyn Write,
        fields: impl IntoIterator<Item = GridField<'a>>,
    ) -> Result<()> {
        let mut cellwise = Vec::new();
        let mut fields = fields.into_iter().fuse();
        // Those of the cells wait until those of the points have been written.
        let next = || {
            for field in fields.by_ref() {
                if !field.is_cellwise {
                    return Some(field);
                }
                cellwise.push(field);
            }
            (!cellwise.is_empty()).then(|| cellwise.remove(0))
        };
        self.write_in_order(out, &mut std::iter::from_fn(next).map(Ok))
    }

    /// The same with `fields` that are made as they are needed. Those of the points come first.
    pub(crate) fn write_in_order<'a>(
        &self,
        out: &mut dyn Write,
        fields: &mut dyn Iterator<Item = Result<GridField<'a>>>,
    ) -> Result<()> {
        writeln!(out, r#"<?xml version="1.0"?>"#)?;
        writeln!(
            out,
            r#"<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64">"#
        )?;
        writeln!(
            out,
            r#"<UnstructuredGrid><Piece NumberOfPoints="{}" NumberOfCells="{}">"#,
            self.points.len(),
            self.types.len()
        )?;
        writeln!(out, "<Points>")?;
        let coordinates = self.points.as_flattened().iter().map(|x| x.to_le_bytes());
        array(out, r#"type="Float64" NumberOfComponents="3""#, coordinates)?;

        writeln!(out, "</Points><Cells>")?;
        for (name, list) in [("connectivity", &self.connectivity), ("offsets", &self.offsets)] {
            array(
                out,
                &format!(r#"type="Int64" Name="{name}""#),
                list.iter().map(|&k| (k as i64).to_le_bytes()),
            )?;
        }
        array(out, r#"type="UInt8" Name="types""#, self.types.iter().map(|&code| [code]))?;
        writeln!(out, "</Cells>")?;

        let write = |out: &mut dyn Write, field: GridField<'_>| {
            let width = if field.width > 1 {
                format!(r#" NumberOfComponents="{}""#, field.width)
            } else {
                String::new()
            };
            let attributes = format!(r#"type="Float64" Name="{}"{width}"#, escape(&field.name));
            array(out, &attributes, field.values.iter().map(|value| value.to_le_bytes()))
        };
        const TO_CELLS: &str = "</PointData>\n<CellData>";
        let mut is_at_cells = false;
        writeln!(out, "<PointData>")?;
        for field in fields {
            let field = field?;
            if field.is_cellwise && !std::mem::replace(&mut is_at_cells, true) {
                writeln!(out, "{TO_CELLS}")?;
            }
            write(out, field)?;
        }
        if !is_at_cells {
            writeln!(out, "{TO_CELLS}")?;
        }
        Ok(writeln!(out, "</CellData>\n</Piece></UnstructuredGrid></VTKFile>")?)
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
