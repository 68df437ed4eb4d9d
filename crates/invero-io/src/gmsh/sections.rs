//! The sections of a Gmsh file.

use invero_mesh::Shape;

use super::cursor::Cursor;
use super::{Content, Elements};
use crate::error::malformed;
use crate::{Result, text};

/// Reads the header, and tells whether the format is 4.1 rather than 2.
pub(super) fn format(cursor: &mut Cursor<'_>) -> Result<bool> {
    let version: f64 = cursor.text()?;
    let binary: u8 = cursor.text()?;
    let size: usize = cursor.text()?;
    if version != 4.1 && !(2.0..3.0).contains(&version) {
        malformed!("Gmsh format {version:.1} is not supported; save the mesh as 4.1 or 2.2");
    }
    cursor.line();
    cursor.is_binary = binary != 0;
    cursor.size_bytes = size;
    if cursor.is_binary {
        let one = cursor.int()?;
        cursor.is_swapped = one == 1 << 24;
        if (one != 1 && !cursor.is_swapped) || (size != 4 && size != 8) {
            return Err(cursor.error("the binary header is damaged"));
        }
    }
    Ok(version == 4.1)
}

/// The shape of an element type, and its number of nodes.
fn element_type(cursor: &Cursor<'_>, code: i64) -> Result<(Shape, usize)> {
    use Shape::{Hexahedron, Interval, Point, Quadrilateral, Tetrahedron, Triangle};
    const TYPES: [(Shape, &[(i64, usize)]); 6] = [
        (Point, &[(15, 1)]),
        (Interval, &[(1, 2), (8, 3), (26, 4), (27, 5), (28, 6)]),
        (Triangle, &[(2, 3), (9, 6), (20, 9), (21, 10), (22, 12), (23, 15), (24, 15), (25, 21)]),
        (Quadrilateral, &[(3, 4), (16, 8), (10, 9), (36, 16), (37, 25)]),
        (Tetrahedron, &[(4, 4), (11, 10), (29, 20), (30, 35), (31, 56)]),
        (Hexahedron, &[(5, 8), (17, 20), (12, 27), (92, 64), (93, 125)]),
    ];
    let found = TYPES
        .iter()
        .find_map(|(shape, codes)| codes.iter().find(|known| known.0 == code).map(|known| (*shape, known.1)));
    found.ok_or_else(|| match code {
        6 | 7 | 13 | 14 | 18 | 19 => {
            cursor.error("prisms and pyramids are not supported; use tetrahedra or hexahedra alone")
        }
        _ => cursor.error(&format!("element type {code} is not supported")),
    })
}

impl Content {
    pub(super) fn read_names(&mut self, cursor: &mut Cursor<'_>) -> Result<()> {
        for _ in 0..cursor.count_line()? {
            let key = (cursor.text()?, cursor.text()?);
            let name = text::decode(cursor.line().unwrap_or_default())?;
            self.names.insert(key, name.trim_matches('"').to_owned());
        }
        Ok(())
    }

    pub(super) fn read_entities(&mut self, cursor: &mut Cursor<'_>) -> Result<()> {
        let counts = [cursor.count()?, cursor.count()?, cursor.count()?, cursor.count()?];
        let tags = |cursor: &mut Cursor<'_>| {
            (0..cursor.count()?).map(|_| cursor.int().map(i64::wrapping_abs)).collect::<Result<Vec<_>>>()
        };
        for (dimension, count) in (0..).zip(counts) {
            for _ in 0..count {
                let tag = cursor.int()?;
                (0..if dimension == 0 { 3 } else { 6 }).try_for_each(|_| cursor.float().map(drop))?;
                self.entities.insert((dimension, tag), tags(cursor)?);
                if dimension > 0 {
                    tags(cursor)?;
                }
            }
        }
        Ok(())
    }

    pub(super) fn read_nodes(&mut self, cursor: &mut Cursor<'_>) -> Result<()> {
        let blocks = cursor.count()?;
        let _ = cursor.count()?;
        let _ = cursor.size()?;
        let _ = cursor.size()?;
        for _ in 0..blocks {
            let dimension = cursor.int()?;
            let _ = cursor.int()?;
            let parametric = cursor.int()?;
            let count = cursor.count()?;
            for tag in (0..count).map(|_| cursor.size()).collect::<Result<Vec<_>>>()? {
                self.nodes.push((tag, [cursor.float()?, cursor.float()?, cursor.float()?]));
                (0..if parametric == 0 { 0 } else { dimension })
                    .try_for_each(|_| cursor.float().map(drop))?;
            }
        }
        Ok(())
    }

    pub(super) fn read_legacy_nodes(&mut self, cursor: &mut Cursor<'_>, is_parametric: bool) -> Result<()> {
        for _ in 0..cursor.count_line()? {
            self.nodes.push((cursor.int()?, [cursor.float()?, cursor.float()?, cursor.float()?]));
            if is_parametric {
                // The dimension and tag of its entity, and on a curve or a surface its coordinates there.
                let dimension = cursor.int()?;
                cursor.int()?;
                (0..dimension % 3).try_for_each(|_| cursor.float().map(drop))?;
            }
        }
        Ok(())
    }

    pub(super) fn read_elements(&mut self, cursor: &mut Cursor<'_>) -> Result<()> {
        let blocks = cursor.count()?;
        let _ = cursor.count()?;
        let _ = cursor.size()?;
        let _ = cursor.size()?;
        for _ in 0..blocks {
            let entity = (cursor.int()?, cursor.int()?);
            let code = cursor.int()?;
            let count = cursor.count()?;
            let (shape, nodes) = element_type(cursor, code)?;
            let mut elements = Elements {
                shape,
                groups: self.entities.get(&entity).cloned().unwrap_or_default(),
                corners: Vec::new(),
            };
            for _ in 0..count {
                cursor.size()?;
                elements.read_one(nodes, || cursor.size())?;
            }
            self.elements.push(elements);
        }
        Ok(())
    }

    pub(super) fn read_legacy_elements(&mut self, cursor: &mut Cursor<'_>) -> Result<()> {
        // In binary, one header gives the type and the number of tags for a run of elements.
        let mut code = 0;
        let mut run = 0;
        let mut tags = 0;
        for _ in 0..cursor.count_line()? {
            if cursor.is_binary && run <= 0 {
                code = cursor.int()?;
                run = cursor.int()?;
                tags = cursor.int()?;
            }
            cursor.int()?;
            if cursor.is_binary {
                run -= 1;
            } else {
                code = cursor.int()?;
                tags = cursor.int()?;
            }
            let (shape, nodes) = element_type(cursor, code)?;
            let group =
                if tags > 0 { Some(cursor.int()?.wrapping_abs()).filter(|&group| group != 0) } else { None };
            (1..tags).try_for_each(|_| cursor.int().map(drop))?;
            let same = self.elements.pop_if(|last| last.shape == shape && last.groups == group.as_slice());
            let mut elements = same.unwrap_or_else(|| Elements {
                shape,
                groups: group.into_iter().collect(),
                corners: Vec::new(),
            });
            elements.read_one(nodes, || cursor.int())?;
            self.elements.push(elements);
        }
        Ok(())
    }
}

impl Elements {
    fn read_one(&mut self, nodes: usize, mut tag: impl FnMut() -> Result<i64>) -> Result<()> {
        let start = self.corners.len();
        for _ in 0..nodes {
            self.corners.push(tag()?);
        }
        self.corners.truncate(start + self.shape.vertex_count());
        if !self.shape.is_simplex() {
            // Gmsh goes around each face.
            self.corners[start..].chunks_mut(4).for_each(|face| face.swap(2, 3));
        }
        Ok(())
    }
}
