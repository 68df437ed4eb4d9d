//! The nodes of elements of higher order, and the curved mesh that they make.

use std::collections::HashMap;

use invero_mesh::{Mesh, Position};

use crate::Result;
use crate::error::malformed;
use crate::listing::{Built, Kind};

/// A point of the reference cell, times the order.
type Node = [i64; 3];

/// An element with all its nodes.
pub(super) struct Element {
    pub kind: Kind,
    /// Gmsh's number for its type.
    pub code: i64,
    pub tags: Vec<i64>,
}

/// The types that have a node at each point of their lattice, from order 1 up.
fn complete_types(kind: Kind) -> &'static [i64] {
    match kind {
        Kind::Line => &[1, 8, 26, 27, 28],
        Kind::Triangle => &[2, 9, 21, 23, 25],
        Kind::Quadrilateral => &[3, 10, 36, 37],
        Kind::Tetrahedron => &[4, 11, 29, 30, 31],
        Kind::Hexahedron => &[5, 12, 92, 93],
        Kind::Point | Kind::Prism | Kind::Pyramid => &[],
    }
}

/// The edges and the faces, in the order and the direction in which Gmsh lists their nodes.
fn parts(kind: Kind) -> (&'static [[usize; 2]], &'static [&'static [usize]]) {
    match kind {
        Kind::Triangle => (&[[0, 1], [1, 2], [2, 0]], &[]),
        Kind::Quadrilateral => (&[[0, 1], [1, 2], [2, 3], [3, 0]], &[]),
        Kind::Tetrahedron => (
            &[[0, 1], [1, 2], [2, 0], [3, 0], [3, 2], [3, 1]],
            &[&[0, 2, 1], &[0, 1, 3], &[0, 3, 2], &[3, 1, 2]],
        ),
        Kind::Hexahedron => (
            &[[0, 1], [0, 3], [0, 4], [1, 2], [1, 5], [2, 3], [2, 6], [3, 7], [4, 5], [4, 7], [5, 6], [6, 7]],
            &[&[0, 3, 2, 1], &[0, 1, 5, 4], &[0, 4, 7, 3], &[1, 2, 6, 5], &[2, 3, 7, 6], &[4, 5, 6, 7]],
        ),
        _ => (&[[0, 1]], &[]),
    }
}

/// Gmsh's list of nodes: the corners, then the insides of the edges, of the faces and of the element.
fn nodes(kind: Kind, corners: &[Node], order: i64) -> Vec<Node> {
    if order <= 0 {
        return corners[..usize::from(order == 0)].to_vec();
    }
    let (edges, faces) = parts(kind);
    let mut list = corners.to_vec();
    for &[from, to] in edges {
        let along = |step: i64| {
            [0, 1, 2].map(|k| corners[from][k] + (corners[to][k] - corners[from][k]) / order * step)
        };
        list.extend((1..order).map(along));
    }
    for face in faces {
        let kind = if face.len() == 3 { Kind::Triangle } else { Kind::Quadrilateral };
        list.extend(inner_nodes(kind, &Vec::from_iter(face.iter().map(|&corner| corners[corner])), order));
    }
    if kind != Kind::Line {
        list.extend(inner_nodes(kind, corners, order));
    }
    list
}

/// The nodes inside a face or an element. They are listed as a smaller one, whose corners lie one step in along each edge.
fn inner_nodes(kind: Kind, corners: &[Node], order: i64) -> Vec<Node> {
    let mut inner = corners.to_vec();
    for &[a, b] in parts(kind).0 {
        for k in 0..3 {
            let step = (corners[b][k] - corners[a][k]) / order;
            inner[a][k] += step;
            inner[b][k] -= step;
        }
    }
    let is_simplex = matches!(kind, Kind::Triangle | Kind::Tetrahedron);
    nodes(kind, &inner, order - if is_simplex { corners.len() as i64 } else { 2 })
}

/// The mesh of `built`, with the maps of the file's `elements`.
pub(super) fn curve(built: &Built, elements: &[Element], positions: &HashMap<i64, Position>) -> Result<Mesh> {
    let mesh = &built.mesh;
    let shape = mesh.shape();
    let cells: Vec<&Element> =
        elements.iter().filter(|own| own.kind.dimension() == shape.dimension()).collect();
    if cells.iter().all(|cell| cell.tags.len() == cell.kind.corners()) {
        return Ok(mesh.clone());
    }
    let Element { kind, code, .. } = *cells[0];
    if built.note.is_some() || cells.iter().any(|cell| cell.code != code) {
        malformed!("a curved mesh needs cells of one shape and one order, and no prisms or pyramids");
    }
    let Some(order) = complete_types(kind).iter().position(|&known| known == code).map(|index| index + 1)
    else {
        malformed!(
            "its {} lack their inner nodes; save it with Mesh.SecondOrderIncomplete = 0",
            kind.plural()
        );
    };
    // A mesh lists the corners of a box along its axes, and Gmsh around its faces.
    let corner = |k: usize| shape.corner(if shape.is_simplex() { k } else { k ^ (k >> 1 & 1) });
    let scaled = |local: Position| local.map(|x| (x * order as f64).round() as i64);
    let corners: Vec<Node> = (0..kind.corners()).map(|k| scaled(corner(k))).collect();
    let places: HashMap<Node, usize> = nodes(kind, &corners, order as i64).into_iter().zip(0..).collect();
    if let Some(tag) = cells.iter().flat_map(|cell| &cell.tags).find(|tag| !positions.contains_key(tag)) {
        malformed!("an element has node {tag}, which the file does not list");
    }
    Ok(mesh
        .curved(order, |cell, local| positions[&cells[built.elements[cell]].tags[places[&scaled(local)]]])?)
}
