//! Gmsh meshes in formats 2.2 and 4.1, as text or binary.
//!
//! The elements of the highest dimension are the cells, and must have one shape. Those of higher order
//! keep their corners only. Physical groups of cells become regions, those of facets
//! boundaries, and those of points named points; a group with no name is called by its number. Unused nodes are dropped.

mod build;
mod content;
mod cursor;
mod sections;

use std::path::Path;

use cursor::Cursor;
use invero_mesh::Mesh;

use crate::error::malformed;
use crate::{Result, file, text};
use content::{Content, Elements};

/// Reads a `.msh` file.
pub fn read(path: &Path) -> Result<Mesh> {
    file::parse(path, parse)
}

/// The same, with a sentence for each way in which the mesh may not be what its author meant.
pub fn read_with_warnings(path: &Path) -> Result<(Mesh, Vec<String>)> {
    file::parse(path, |bytes| {
        let content = content(bytes)?;
        let warnings = content.warnings();
        Ok((content.build()?, warnings))
    })
}

/// Reads the bytes of a `.msh` file.
pub fn parse(bytes: &[u8]) -> Result<Mesh> {
    content(bytes)?.build()
}

fn content(bytes: &[u8]) -> Result<Content> {
    // An editor may have saved a text mesh with a byte-order mark, as UTF-16, or with bare returns.
    let is_plain = bytes.starts_with(b"$")
        && !bytes.iter().take(12).any(|&byte| byte == 0)
        && bytes.iter().take(64).any(|&byte| byte == b'\n');
    let decoded = if is_plain { None } else { text::decode(bytes).ok() };
    let mut cursor = Cursor::new(decoded.as_ref().map_or(bytes, |text| text.as_bytes()));
    let mut content = Content::default();
    let mut is_modern = None;
    while let Some(line) = cursor.line() {
        let Some(section) = line.strip_prefix(b"$") else { continue };
        cursor.section = String::from_utf8_lossy(&section[..section.len().min(64)]).into_owned();
        match (section, is_modern) {
            (b"MeshFormat", _) => is_modern = Some(sections::format(&mut cursor)?),
            (b"PhysicalNames", Some(_)) => content.read_names(&mut cursor)?,
            (b"Entities", Some(true)) => content.read_entities(&mut cursor)?,
            (b"Nodes", Some(true)) => content.read_nodes(&mut cursor)?,
            (b"Nodes", Some(false)) => content.read_legacy_nodes(&mut cursor, false)?,
            (b"ParametricNodes", Some(false)) => content.read_legacy_nodes(&mut cursor, true)?,
            (b"Elements", Some(true)) => content.read_elements(&mut cursor)?,
            (b"Elements", Some(false)) => content.read_legacy_elements(&mut cursor)?,
            (b"PartitionedEntities", _) => malformed!("the mesh is partitioned; save it in one piece"),
            _ => {
                content.is_periodic |= section == b"Periodic";
                cursor.finish(false)?;
                continue;
            }
        }
        cursor.finish(true)?;
    }
    if is_modern.is_none() {
        malformed!("this is not a Gmsh mesh: it has no $MeshFormat section");
    }
    Ok(content)
}
