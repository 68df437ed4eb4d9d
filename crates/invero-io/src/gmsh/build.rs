//! From the lists of a Gmsh file to a mesh.

use std::collections::{BTreeMap, HashMap};

use invero_mesh::{Facet, Mesh};

use super::{Content, Elements};
use crate::Result;
use crate::error::malformed;

const UNUSED: u32 = u32::MAX;

impl Content {
    pub(super) fn build(mut self) -> Result<Mesh> {
        self.elements.retain(|elements| !elements.corners.is_empty());
        let shapes = self.elements.iter().map(|elements| elements.shape);
        let Some(shape) =
            shapes.clone().max_by_key(|shape| shape.dimension()).filter(|shape| shape.dimension() > 0)
        else {
            malformed!("the file has no cells; if it has physical groups, the domain needs one too");
        };
        if let Some(other) =
            shapes.clone().find(|other| other.dimension() == shape.dimension() && *other != shape)
        {
            malformed!("the mesh mixes cells of shapes {other:?} and {shape:?}; it must have one shape");
        }
        self.nodes.sort_by_key(|node| node.0);
        if let Some(pair) = self.nodes.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            malformed!("node {} is listed twice", pair[0].0);
        }
        let node = |&tag: &i64| match self.nodes.binary_search_by_key(&tag, |node| node.0) {
            Ok(index) => Ok(index as u32),
            Err(_) => malformed!("an element has node {tag}, which the file does not list"),
        };
        let of_dimension = |dimension: usize| {
            self.elements.iter().filter(move |elements| elements.shape.dimension() == dimension)
        };

        // Format 2 lists a cell once for each of its groups.
        let mut cells = Vec::new();
        let mut known = HashMap::new();
        let mut regions = BTreeMap::<i64, Vec<usize>>::new();
        for Elements { groups, corners, .. } in of_dimension(shape.dimension()) {
            for corners in corners.iter().map(node).collect::<Result<Vec<_>>>()?.chunks(shape.vertex_count())
            {
                let mut key = [0; 8];
                let next = known.len();
                key[..corners.len()].copy_from_slice(corners);
                key.sort_unstable();
                let cell = *known.entry(key).or_insert(next);
                if cell == next {
                    cells.extend_from_slice(corners);
                }
                groups.iter().for_each(|&group| regions.entry(group).or_default().push(cell));
            }
        }
        let mut vertex = vec![UNUSED; self.nodes.len()];
        let mut vertices = Vec::new();
        cells.iter().for_each(|&node| vertex[node as usize] = 0);
        for (number, node) in vertex.iter_mut().zip(&self.nodes).filter(|entry| *entry.0 != UNUSED) {
            *number = vertices.len() as u32;
            vertices.push(node.1);
        }
        let mut mesh = Mesh::new(shape, vertices, cells.iter().map(|&node| vertex[node as usize]).collect())?;

        let name = |dimension: usize, group: i64| {
            self.names.get(&(dimension as i64, group)).cloned().unwrap_or_else(|| group.to_string())
        };
        let mut boundaries = BTreeMap::<i64, Vec<Facet>>::new();
        for elements in of_dimension(shape.dimension() - 1).filter(|elements| !elements.groups.is_empty()) {
            for tags in elements.corners.chunks(elements.shape.vertex_count()) {
                let corners = tags
                    .iter()
                    .map(|tag| node(tag).map(|node| vertex[node as usize]))
                    .collect::<Result<Vec<_>>>()?;
                let Some(facet) = mesh.find_facet(&corners) else {
                    let name = name(shape.dimension() - 1, elements.groups[0]);
                    malformed!(
                        "boundary {name:?} has an element with nodes {tags:?}, which is not the side of any cell"
                    );
                };
                elements.groups.iter().for_each(|&group| boundaries.entry(group).or_default().push(facet));
            }
        }
        for (group, cells) in regions {
            mesh = mesh.with_region(&name(shape.dimension(), group), cells)?;
        }
        for (group, facets) in boundaries {
            mesh = mesh.with_boundary(&name(shape.dimension() - 1, group), facets)?;
        }
        for Elements { groups, corners, .. } in of_dimension(0) {
            for index in corners.iter().filter_map(|tag| node(tag).ok()) {
                for &group in groups {
                    mesh = mesh.with_point(&name(0, group), self.nodes[index as usize].1);
                }
            }
        }
        Ok(mesh)
    }
}
