//! Meshes whose cells are polynomial images of the reference cell.

use std::collections::HashSet;

use crate::geometry::minus;
use crate::{Error, Lattice, Mesh, Position, Result, Shape};

/// The highest degree of a cell's map.
const MAX_DEGREE: usize = 5;

impl Mesh {
    /// The mesh with the same cells and names, whose maps are polynomials of `degree`, from 1 to 5. `position` gives
    /// the place of the point with some reference coordinates in a cell. It is asked at the nodes of that degree.
    ///
    /// # Errors
    /// `Degenerate` if a cell would be folded over, and `Invalid` for another degree or a position that is not finite.
    #[doc(alias = "isoparametric")]
    pub fn curved(&self, degree: usize, position: impl Fn(usize, Position) -> Position) -> Result<Self> {
        if !(1..=MAX_DEGREE).contains(&degree) {
            return Err(Error::Invalid(format!(
                "a cell's map has a degree from 1 to {MAX_DEGREE}, not {degree}"
            )));
        }
        let shape = self.shape();
        let locals = shape.node_positions(degree);
        let corners: Vec<Option<usize>> = locals
            .iter()
            .map(|&local| (0..shape.vertex_count()).find(|&corner| shape.corner(corner) == local))
            .collect();
        let mut lattice = Lattice::new(self, degree)?;
        let mut vertices = self.vertices().to_vec();
        let mut is_placed = vec![false; lattice.positions.len()];
        for (cell, nodes) in lattice.cells.chunks(locals.len()).enumerate() {
            for ((&node, &local), corner) in nodes.iter().zip(&locals).zip(&corners) {
                if std::mem::replace(&mut is_placed[node as usize], true) {
                    continue;
                }
                let place = position(cell, local);
                if place.iter().any(|x| !x.is_finite()) {
                    return Err(Error::Invalid(format!("a node of cell {cell} is at {place:?}")));
                }
                lattice.positions[node as usize] = place;
                if let Some(corner) = corner {
                    vertices[self.cell(cell)[*corner] as usize] = place;
                }
            }
        }
        self.with_geometry(vertices, degree, lattice.positions, lattice.cells)
    }

    /// The mesh whose boundary `name` follows a curve or surface, with maps of `degree`. `project` takes a point
    /// near the boundary onto it.
    ///
    /// The bend of each edge is carried smoothly into the cells around it, as optimal rates need from degree 3 on.
    /// Call it once for each curved boundary.
    ///
    /// # Errors
    /// `UnknownName`, and those of [`Mesh::curved`].
    pub fn with_curved_boundary(
        &self,
        name: &str,
        degree: usize,
        project: impl Fn(Position) -> Position,
    ) -> Result<Self> {
        let shape = self.shape();
        let facets: Vec<Vec<u32>> =
            self.boundary(name)?.iter().map(|&facet| self.facet_vertices(facet).collect()).collect();
        let parts = parts_of(&facets);
        let is_on_boundary = |cell: usize, corners: &mut dyn Iterator<Item = usize>| {
            let mut vertices: Vec<u32> = corners.map(|corner| self.cell(cell)[corner]).collect();
            vertices.sort_unstable();
            parts.contains(&vertices)
        };
        let gap = |position: Position| minus(project(position), position);

        // First the vertices go onto the boundary, then the edges, and then the insides of its facets.
        let with_vertices = self.curved(degree, |cell, local| {
            let moved = (0..shape.vertex_count()).filter(|&v| is_on_boundary(cell, &mut [v].into_iter()));
            moved.fold(self.position(cell, local), |position, v| {
                shifted(position, shape.weights(local)[v], gap(self.position(cell, shape.corner(v))))
            })
        })?;
        let edges = edges(shape);
        self.curved(degree, |cell, local| {
            let weights = shape.weights(local);
            let mut position = with_vertices.position(cell, local);
            for &[a, b] in edges.iter().filter(|edge| is_on_boundary(cell, &mut edge.iter().copied())) {
                if weights[a] * weights[b] > 1e-12 {
                    let (along, share) = edge_blend(shape, weights[a], weights[b]);
                    let on_edge = shifted(shape.corner(a), along, minus(shape.corner(b), shape.corner(a)));
                    position = shifted(position, share, gap(with_vertices.position(cell, on_edge)));
                }
            }
            let mut support = (0..shape.vertex_count()).filter(|&v| weights[v] > 1e-12);
            if is_on_boundary(cell, &mut support) { project(position) } else { position }
        })
    }
}

fn shifted(position: Position, factor: f64, shift: Position) -> Position {
    [0, 1, 2].map(|axis| position[axis] + factor * shift[axis])
}

/// Every set of vertices that lie in one of the facets, each in ascending order.
fn parts_of(facets: &[Vec<u32>]) -> HashSet<Vec<u32>> {
    let mut parts = HashSet::new();
    for vertices in facets {
        for mask in 1..1_usize << vertices.len() {
            let mut part: Vec<u32> =
                (0..vertices.len()).filter(|k| mask >> k & 1 == 1).map(|k| vertices[k]).collect();
            part.sort_unstable();
            parts.insert(part);
        }
    }
    parts
}

/// The corners at the ends of each edge.
fn edges(shape: Shape) -> Vec<[usize; 2]> {
    let pairs = (0..shape.vertex_count()).flat_map(|b| (0..b).map(move |a| [a, b]));
    pairs.filter(|[a, b]| shape.is_simplex() || (a ^ b).is_power_of_two()).collect()
}

/// For a point in which the ends of an edge have the weights `a` and `b`: the fraction of the way along the edge whose
/// bend it takes, and how much of that bend. Both are such that a polynomial bend stays a polynomial of its degree.
fn edge_blend(shape: Shape, a: f64, b: f64) -> (f64, f64) {
    if shape.is_simplex() {
        let along = (1.0 + b - a) / 2.0;
        (along, a * b / (along * (1.0 - along)))
    } else {
        (b / (a + b), a + b)
    }
}
