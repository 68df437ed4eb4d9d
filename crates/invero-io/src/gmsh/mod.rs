//! Gmsh meshes in formats 2.2, 4.0 and 4.1, as text or binary, whole or partitioned.
//!
//! The elements of the highest dimension are the cells. If they have several shapes, or are prisms or pyramids, they are
//! cut into simplices. Those of higher order keep their corners only, unless [`read_curved`] is called. Physical groups of cells become regions, those of
//! facets boundaries, and those of points named points; a group with no name is called by its number. Unused nodes are dropped.

mod content;
mod cursor;
mod curved;
mod sections;

use std::path::Path;

pub use content::PERIODIC;
use content::{Content, Version};
use cursor::Cursor;
use invero_mesh::Mesh;

use crate::error::malformed;
use crate::{Result, file, text};

/// Reads a `.msh` file. If it is one partition of a mesh, as `wing_2.msh` is, the others are read from beside it.
pub fn read(path: &Path) -> Result<Mesh> {
    read_with_warnings(path).map(|(mesh, _)| mesh)
}

/// The same, with a sentence for each way in which the mesh may not be what its author meant.
pub fn read_with_warnings(path: &Path) -> Result<(Mesh, Vec<String>)> {
    file::parse(path, |bytes| {
        let content = with_other_pieces(content(bytes, false)?, Some(path))?;
        let mut warnings = content.warnings();
        let built = content.listing.build()?;
        warnings.splice(0..0, built.note);
        Ok((built.mesh, warnings))
    })
}

/// Reads a `.msh` file whose elements may have an order up to 5, or 4 for boxes, as a [curved](Mesh::curved) mesh.
///
/// # Errors
/// If the cells differ in shape or order, lack their inner nodes, or are folded over.
pub fn read_curved(path: &Path) -> Result<Mesh> {
    file::parse(path, |bytes| {
        let content = with_other_pieces(content(bytes, true)?, Some(path))?;
        let positions = content.listing.nodes.iter().copied().collect();
        curved::curve(&content.listing.build()?, &content.whole_elements.unwrap_or_default(), &positions)
    })
}

/// Reads the bytes of a `.msh` file.
pub fn parse(bytes: &[u8]) -> Result<Mesh> {
    Ok(with_other_pieces(content(bytes, false)?, None)?.listing.build()?.mesh)
}

/// The whole mesh, if the file at `path` has only one of its partitions. Gmsh numbers the files from 1.
fn with_other_pieces(mut whole: Content, path: Option<&Path>) -> Result<Content> {
    let Some(own) = whole.piece() else { return Ok(whole) };
    let stem = path.and_then(|path| path.file_stem()?.to_str()?.strip_suffix(&format!("_{own}")));
    let beside = |number: i64| Some(path?.with_file_name(format!("{}_{number}.msh", stem?)));
    // Format 2 does not say how many there are, and a mesh in one piece may be marked as a partition too.
    let count = whole.partition_count.map(|count| count as i64);
    for number in (1..=count.unwrap_or(i64::MAX)).filter(|&number| number != own) {
        match beside(number).filter(|other| other.exists()) {
            Some(other) => {
                let is_curved = whole.whole_elements.is_some();
                whole.join(file::parse(&other, |bytes| content(bytes, is_curved))?);
            }
            None if count.is_none() && (stem.is_none() || number > own) => break,
            None => malformed!(
                "it holds only partition {own} of its mesh, and the file of partition {number} is not beside it; keep the files as Gmsh named them, or save the mesh in one"
            ),
        }
    }
    Ok(whole)
}

/// With `is_curved`, it keeps all nodes of the elements.
fn content(bytes: &[u8], is_curved: bool) -> Result<Content> {
    // An editor may have saved a text mesh with a byte-order mark, as UTF-16, or with bare returns.
    let is_plain = bytes.starts_with(b"$")
        && !bytes.iter().take(12).any(|&byte| byte == 0)
        && bytes.iter().take(64).any(|&byte| byte == b'\n');
    let decoded = if is_plain { None } else { text::decode(bytes).ok() };
    let mut cursor = Cursor::new(decoded.as_ref().map_or(bytes, |text| text.as_bytes()));
    let mut content = Content { whole_elements: is_curved.then(Vec::new), ..Content::default() };
    let mut has_format = false;
    while let Some(line) = cursor.line() {
        let Some(section) = line.strip_prefix(b"$") else { continue };
        cursor.section = String::from_utf8_lossy(&section[..section.len().min(64)]).into_owned();
        match (section, has_format.then_some(content.version != Version::Two)) {
            (b"MeshFormat", _) => {
                content.version = sections::format(&mut cursor)?;
                has_format = true;
            }
            (b"PhysicalNames", Some(_)) => content.read_names(&mut cursor)?,
            (b"Entities", Some(true)) => content.read_entities(&mut cursor, false)?,
            (b"PartitionedEntities", Some(true)) => content.read_partitions(&mut cursor)?,
            (b"Nodes", Some(true)) => content.read_nodes(&mut cursor)?,
            (b"Nodes", Some(false)) => content.read_legacy_nodes(&mut cursor, false)?,
            (b"ParametricNodes", Some(false)) => content.read_legacy_nodes(&mut cursor, true)?,
            (b"Elements", Some(true)) => content.read_elements(&mut cursor)?,
            (b"Elements", Some(false)) => content.read_legacy_elements(&mut cursor)?,
            _ => {
                content.is_periodic |= section == b"Periodic";
                cursor.finish(false)?;
                continue;
            }
        }
        cursor.finish(true)?;
    }
    if !has_format {
        malformed!("this is not a Gmsh mesh: it has no $MeshFormat section");
    }
    Ok(content)
}
