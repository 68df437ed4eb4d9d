//! From the lists of a file to a mesh.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ops::Range;

use invero_mesh::{Facet, Mesh, Shape};

use super::kind::Kind;
use super::lists::{Elements, Listing};
use super::split::{Splitter, are_distinct};
use crate::Result;
use crate::error::malformed;

const UNUSED: u32 = u32::MAX;

/// A mesh, and where its parts stand in the file.
pub(crate) struct Built {
    pub mesh: Mesh,
    /// The node tag of each vertex.
    pub tags: Vec<i64>,
    /// For each cell, the element that it is or was cut from, counted over those of the cells' dimension.
    pub elements: Vec<usize>,
    /// Says that the cells were cut, if they were.
    pub note: Option<String>,
}

/// The cells of a mesh, by the indices of their nodes.
#[derive(Default)]
struct Cells {
    corners: Vec<u32>,
    elements: Vec<usize>,
    regions: BTreeMap<i64, Vec<usize>>,
}

impl Listing {
    fn of_dimension(&self, dimension: usize) -> impl Iterator<Item = &Elements> {
        self.elements.iter().filter(move |own| own.kind.dimension() == dimension && !own.corners.is_empty())
    }

    /// The indices of some nodes, once the nodes are sorted.
    fn indices(&self, tags: &[i64]) -> Result<Vec<u32>> {
        let index = |&tag: &i64| match self.nodes.binary_search_by_key(&tag, |node| node.0) {
            Ok(index) => Ok(index as u32),
            Err(_) => malformed!("an element has node {tag}, which the file does not list"),
        };
        tags.iter().map(index).collect()
    }

    fn name(&self, dimension: usize, group: i64) -> String {
        self.names.get(&(dimension as i64, group)).cloned().unwrap_or_else(|| group.to_string())
    }

    /// The shape that all cells have, unless they must be cut into simplices.
    fn common_shape(&self, kinds: &BTreeSet<Kind>) -> Result<Option<Shape>> {
        let Some(&kind) = kinds.first().filter(|_| kinds.len() == 1) else { return Ok(None) };
        if kind.shape().is_some_and(|shape| !shape.is_simplex()) {
            for elements in self.of_dimension(kind.dimension()) {
                if !self.indices(&elements.corners)?.chunks(kind.corners()).all(are_distinct) {
                    return Ok(None);
                }
            }
        }
        Ok(kind.shape())
    }

    fn cells(&self, shape: Shape, splitter: Option<&Splitter<'_>>) -> Result<Cells> {
        let mut cells = Cells::default();
        // Format 2 of Gmsh lists a cell once for each of its groups, and the pieces of a partition overlap.
        let mut known: HashMap<[u32; 8], Range<usize>> = HashMap::new();
        let mut element = 0;
        for Elements { kind, groups, corners } in self.of_dimension(shape.dimension()) {
            for corners in self.indices(corners)?.chunks(kind.corners()) {
                let mut key = [UNUSED; 8];
                key[..corners.len()].copy_from_slice(corners);
                key.sort_unstable();
                let own = known.entry(key).or_insert_with(|| {
                    let first = cells.elements.len();
                    match splitter {
                        Some(splitter) => cells.corners.extend(splitter.cell(*kind, corners)),
                        None if shape.is_simplex() => cells.corners.extend_from_slice(corners),
                        // A mesh lists the corners of a box along its axes, and not around its faces.
                        None => cells
                            .corners
                            .extend(corners.chunks(4).flat_map(|face| [0, 1, 3, 2].map(|k| face[k]))),
                    }
                    cells.elements.resize(cells.corners.len() / shape.vertex_count(), element);
                    first..cells.elements.len()
                });
                groups.iter().for_each(|&group| cells.regions.entry(group).or_default().extend(own.clone()));
                element += 1;
            }
        }
        Ok(cells)
    }

    /// The facets of each group. `vertex` gives the vertex of each node.
    fn boundaries(
        &self,
        mesh: &Mesh,
        vertex: &[u32],
        splitter: Option<&Splitter<'_>>,
    ) -> Result<BTreeMap<i64, Vec<Facet>>> {
        let side = mesh.shape().facet();
        let mut boundaries = BTreeMap::<i64, Vec<Facet>>::new();
        for elements in self.of_dimension(side.dimension()).filter(|elements| !elements.groups.is_empty()) {
            for tags in elements.corners.chunks(elements.kind.corners()) {
                let mut corners = self.indices(tags)?;
                if let Some(splitter) = splitter.filter(|_| elements.kind == Kind::Quadrilateral) {
                    corners = splitter.face(&corners);
                }
                corners.iter_mut().for_each(|corner| *corner = vertex[*corner as usize]);
                for corners in corners.chunks(side.vertex_count()) {
                    let Some(facet) = mesh.find_facet(corners) else {
                        let name = self.name(side.dimension(), elements.groups[0]);
                        malformed!(
                            "boundary {name:?} has an element with nodes {tags:?}, which is not the side of any cell"
                        );
                    };
                    elements
                        .groups
                        .iter()
                        .for_each(|&group| boundaries.entry(group).or_default().push(facet));
                }
            }
        }
        Ok(boundaries)
    }

    pub fn build(mut self) -> Result<Built> {
        let dimension = self.dimension();
        if dimension == 0 {
            malformed!("the file has no cells; if it has physical groups, the domain needs one too");
        }
        self.nodes.sort_by_key(|node| node.0);
        if let Some(pair) = self.nodes.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            malformed!("node {} is listed twice", pair[0].0);
        }
        let kinds: BTreeSet<Kind> = self.of_dimension(dimension).map(|elements| elements.kind).collect();
        let common = self.common_shape(&kinds)?;
        let simplex = if dimension == 2 { Kind::Triangle } else { Kind::Tetrahedron };
        let shape = common.or(simplex.shape()).unwrap_or(Shape::Point);
        let splitter = common.is_none().then_some(Splitter { nodes: &self.nodes });
        let Cells { corners, elements, regions } = self.cells(shape, splitter.as_ref())?;

        let mut vertex = vec![UNUSED; self.nodes.len()];
        let mut vertices = Vec::new();
        let mut tags = Vec::new();
        corners.iter().for_each(|&node| vertex[node as usize] = 0);
        for (number, node) in vertex.iter_mut().zip(&self.nodes).filter(|entry| *entry.0 != UNUSED) {
            *number = vertices.len() as u32;
            vertices.push(node.1);
            tags.push(node.0);
        }
        let mut mesh =
            Mesh::new(shape, vertices, corners.iter().map(|&node| vertex[node as usize]).collect())?;

        for (group, cells) in regions {
            mesh = mesh.with_region(&self.name(dimension, group), cells)?;
        }
        for (group, facets) in self.boundaries(&mesh, &vertex, splitter.as_ref())? {
            mesh = mesh.with_boundary(&self.name(dimension - 1, group), facets)?;
        }
        for Elements { groups, corners, .. } in self.of_dimension(0) {
            for index in corners.iter().filter_map(|&tag| self.indices(&[tag]).ok()).flatten() {
                for &group in groups {
                    mesh = mesh.with_point(&self.name(0, group), self.nodes[index as usize].1);
                }
            }
        }
        let note = splitter.map(|_| {
            let kinds: Vec<&str> = kinds.iter().map(|kind| kind.plural()).collect();
            format!(
                "its {} have been cut into {} {}, with the same nodes and groups",
                kinds.join(" and "),
                mesh.cell_count(),
                simplex.plural()
            )
        });
        Ok(Built { mesh, tags, elements, note })
    }
}
