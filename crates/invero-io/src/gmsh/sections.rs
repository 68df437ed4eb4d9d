//! The sections of a Gmsh file.

use super::content::{Content, Version};
use super::cursor::Cursor;
use super::curved::Element;
use crate::error::malformed;
use crate::listing::Kind;
use crate::{Result, text};

/// Reads the header.
pub(super) fn format(cursor: &mut Cursor<'_>) -> Result<Version> {
    let version: f64 = cursor.text()?;
    let binary: u8 = cursor.text()?;
    let size: usize = cursor.text()?;
    let version = match version {
        2.0..3.0 => Version::Two,
        4.0 => Version::FourZero,
        4.1 => Version::FourOne,
        _ => malformed!("Gmsh format {version:.1} is not supported; save the mesh as 4.1 or 2.2"),
    };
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
    Ok(version)
}

/// The kind of an element type, and its number of nodes.
fn element_type(cursor: &Cursor<'_>, code: i64) -> Result<(Kind, usize)> {
    const TYPES: [(Kind, &[(i64, usize)]); 8] = [
        (Kind::Point, &[(15, 1)]),
        (Kind::Line, &[(1, 2), (8, 3), (26, 4), (27, 5), (28, 6)]),
        (Kind::Triangle, &[(2, 3), (9, 6), (20, 9), (21, 10), (22, 12), (23, 15), (24, 15), (25, 21)]),
        (Kind::Quadrilateral, &[(3, 4), (16, 8), (10, 9), (36, 16), (37, 25)]),
        (Kind::Tetrahedron, &[(4, 4), (11, 10), (29, 20), (30, 35), (31, 56)]),
        (Kind::Hexahedron, &[(5, 8), (17, 20), (12, 27), (92, 64), (93, 125)]),
        (Kind::Prism, &[(6, 6), (18, 15), (13, 18), (90, 40), (91, 75)]),
        (Kind::Pyramid, &[(7, 5), (19, 13), (14, 14), (118, 30), (119, 55)]),
    ];
    let found = TYPES
        .iter()
        .find_map(|(kind, codes)| codes.iter().find(|known| known.0 == code).map(|known| (*kind, known.1)));
    found.ok_or_else(|| cursor.error(&format!("element type {code} is not supported")))
}

/// A counted list of tags. A sign only gives an orientation.
fn tags(cursor: &mut Cursor<'_>) -> Result<Vec<i64>> {
    (0..cursor.count()?).map(|_| cursor.int().map(i64::wrapping_abs)).collect()
}

/// Reads the tags of the `nodes` of an element of type `code`. Adds those of its corners to `corners`, and all to `whole`.
fn read_element(
    corners: &mut Vec<i64>,
    whole: &mut Option<Vec<Element>>,
    (code, kind, nodes): (i64, Kind, usize),
    mut tag: impl FnMut() -> Result<i64>,
) -> Result<()> {
    let mut tags = Vec::new();
    for k in 0..nodes {
        let tag = tag()?;
        corners.extend((k < kind.corners()).then_some(tag));
        tags.extend(whole.is_some().then_some(tag));
    }
    if let Some(elements) = whole {
        elements.push(Element { kind, code, tags });
    }
    Ok(())
}

impl Content {
    pub(super) fn read_names(&mut self, cursor: &mut Cursor<'_>) -> Result<()> {
        for _ in 0..cursor.count_line()? {
            let key = (cursor.text()?, cursor.text()?);
            let name = text::decode(cursor.line().unwrap_or_default())?;
            self.listing.names.insert(key, name.trim_matches('"').to_owned());
        }
        Ok(())
    }

    pub(super) fn read_partitions(&mut self, cursor: &mut Cursor<'_>) -> Result<()> {
        self.partition_count = Some(cursor.count()?);
        // Each ghost entity has a tag and a partition. Its cells are copies, and are in no group.
        (0..2 * cursor.count()?).try_for_each(|_| cursor.int().map(drop))?;
        self.read_entities(cursor, true)
    }

    pub(super) fn read_entities(&mut self, cursor: &mut Cursor<'_>, is_partitioned: bool) -> Result<()> {
        let counts = [cursor.count()?, cursor.count()?, cursor.count()?, cursor.count()?];
        for (dimension, count) in (0..).zip(counts) {
            for _ in 0..count {
                let tag = cursor.int()?;
                // The seam between two partitions has the groups of the surface or volume that it cuts, but is not in them.
                let mut is_seam = false;
                if is_partitioned {
                    is_seam = cursor.int()? != dimension;
                    cursor.int()?;
                    self.partitions
                        .extend(tags(cursor)?.into_iter().map(|partition| (dimension as usize, partition)));
                }
                let bounds = if dimension == 0 && self.version == Version::FourOne { 3 } else { 6 };
                (0..bounds).try_for_each(|_| cursor.float().map(drop))?;
                let groups = tags(cursor)?;
                self.entities.insert((dimension, tag), if is_seam { Vec::new() } else { groups });
                if dimension > 0 {
                    tags(cursor)?;
                }
            }
        }
        Ok(())
    }

    /// The number of blocks in a section of nodes or elements.
    fn blocks(&self, cursor: &mut Cursor<'_>) -> Result<usize> {
        let blocks = cursor.count()?;
        cursor.count()?;
        if self.version == Version::FourOne {
            // The least and the greatest tag.
            cursor.size()?;
            cursor.size()?;
        }
        Ok(blocks)
    }

    /// The dimension and the tag of a block's entity.
    fn entity(&self, cursor: &mut Cursor<'_>) -> Result<(i64, i64)> {
        let (first, second) = (cursor.int()?, cursor.int()?);
        Ok(if self.version == Version::FourOne { (first, second) } else { (second, first) })
    }

    pub(super) fn read_nodes(&mut self, cursor: &mut Cursor<'_>) -> Result<()> {
        for _ in 0..self.blocks(cursor)? {
            let (dimension, _) = self.entity(cursor)?;
            let parametric = cursor.int()?;
            let count = cursor.count()?;
            // Format 4.1 lists the tags first, and 4.0 each with its node.
            let listed = if self.version == Version::FourOne { count } else { 0 };
            let tags = (0..listed).map(|_| cursor.size()).collect::<Result<Vec<_>>>()?;
            for k in 0..count {
                let tag = tags.get(k).map_or_else(|| cursor.int(), |&tag| Ok(tag))?;
                self.listing.nodes.push((tag, [cursor.float()?, cursor.float()?, cursor.float()?]));
                (0..if parametric == 0 { 0 } else { dimension })
                    .try_for_each(|_| cursor.float().map(drop))?;
            }
        }
        Ok(())
    }

    pub(super) fn read_legacy_nodes(&mut self, cursor: &mut Cursor<'_>, is_parametric: bool) -> Result<()> {
        for _ in 0..cursor.count_line()? {
            self.listing.nodes.push((cursor.int()?, [cursor.float()?, cursor.float()?, cursor.float()?]));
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
        let tag = if self.version == Version::FourOne { Cursor::size } else { Cursor::int };
        for _ in 0..self.blocks(cursor)? {
            let entity = self.entity(cursor)?;
            let code = cursor.int()?;
            let count = cursor.count()?;
            let (kind, nodes) = element_type(cursor, code)?;
            let corners =
                self.listing.corners_of(kind, self.entities.get(&entity).map_or(&[], Vec::as_slice));
            for _ in 0..count {
                tag(cursor)?;
                read_element(corners, &mut self.whole_elements, (code, kind, nodes), || tag(cursor))?;
            }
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
            let (kind, nodes) = element_type(cursor, code)?;
            // The physical group, the entity, the number of partitions, and the element's own partition.
            let mut first = [0; 4];
            for k in 0..cursor.plausible(tags.max(0))? {
                let tag = cursor.int()?;
                first.get_mut(k).into_iter().for_each(|entry| *entry = tag);
            }
            let group = Some(first[0].wrapping_abs()).filter(|&group| group != 0);
            self.partitions.extend((first[3] > 0).then_some((kind.dimension(), first[3])));
            let corners = self.listing.corners_of(kind, group.as_slice());
            read_element(corners, &mut self.whole_elements, (code, kind, nodes), || cursor.int())?;
        }
        Ok(())
    }
}
