//! Collapses and splits the edges of a curved mesh of simplices, and carries the states along.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use invero_mesh::{Mesh, Position, Shape};
use invero_solvers::Block;
use invero_solvers::nalgebra::{Matrix3, Vector3};

use crate::modes::{Modes, blend};
use crate::problem::Setup;
use crate::sliding::Sliding;
use crate::units::Units;
use crate::{Result, Solution};

/// A node of a cell's map, by its vertices with their whole-numbered weights, in descending order.
type NodeKey = [(u32, u8); 4];

#[derive(Clone)]
pub(crate) struct Cell {
    pub vertices: Vec<u32>,
    pub coefficients: Block,
    /// The sign of its volume.
    orientation: f64,
}

#[derive(Clone)]
struct Vertex {
    position: Position,
    is_fixed: bool,
}

/// An outer facet, or one that has a name.
#[derive(Clone, Default)]
struct Side {
    patch: Option<usize>,
    names: Vec<String>,
}

#[derive(Clone)]
pub(crate) struct Editor {
    shape: Shape,
    mesh_degree: usize,
    /// At each point of a fine lattice, the gradient of each node's shape function.
    slopes: Arc<[Vector3<f64>]>,
    modes: Arc<Modes>,
    units: Units,
    sliding: Arc<Sliding>,
    vertices: Vec<Vertex>,
    /// A cell that is removed leaves a gap, so that the others keep their numbers.
    pub cells: Vec<Option<Cell>>,
    /// The offset of each node from its place in the straight cell.
    bends: HashMap<NodeKey, Vector3<f64>>,
    /// By their sorted vertices.
    sides: BTreeMap<Vec<u32>, Side>,
}

fn sorted(vertices: impl Iterator<Item = u32>) -> Vec<u32> {
    let mut vertices: Vec<u32> = vertices.collect();
    vertices.sort_unstable();
    vertices
}

/// The vertices that have a weight in a node.
fn support(key: NodeKey) -> Vec<u32> {
    key.iter().filter(|entry| entry.1 > 0).map(|entry| entry.0).collect()
}

fn replaced(vertices: &[u32], old: u32, new: u32) -> impl Iterator<Item = u32> {
    vertices.iter().map(move |&vertex| if vertex == old { new } else { vertex })
}

impl Editor {
    pub fn new(setup: Setup<'_>, solution: &Solution) -> Result<Self> {
        let mesh = solution.mesh();
        let sliding = Sliding::new(mesh, 1, setup.restraints, setup.units)?;
        let mut sides: BTreeMap<Vec<u32>, Side> = BTreeMap::new();
        for &(facet, patch) in &sliding.facets {
            sides.entry(sorted(mesh.facet_vertices(facet))).or_default().patch = Some(patch);
        }
        for (name, facets) in mesh.boundaries() {
            for &facet in facets {
                sides.entry(sorted(mesh.facet_vertices(facet))).or_default().names.push(name.to_owned());
            }
        }
        let vertices = mesh.vertices().iter().zip(&sliding.is_fixed);
        let nodes = mesh.shape().nodes(mesh.degree());
        let probes = mesh.shape().node_positions(4 * (mesh.degree() - 1));
        let slope = |node, local| {
            Vector3::from_fn(|axis, _| mesh.shape().lagrange(mesh.degree(), node, local, &[axis]))
        };
        let mut editor = Self {
            shape: mesh.shape(),
            mesh_degree: mesh.degree(),
            slopes: probes
                .into_iter()
                .flat_map(|local| nodes.iter().map(move |&node| slope(node, local)))
                .collect(),
            modes: solution.modes.clone(),
            units: setup.units.clone(),
            vertices: vertices.map(|(&position, &is_fixed)| Vertex { position, is_fixed }).collect(),
            sliding: Arc::new(sliding),
            cells: Vec::new(),
            bends: HashMap::new(),
            sides,
        };
        for (cell, coefficients) in solution.cells.iter().enumerate() {
            editor.add_cell(mesh.cell(cell).to_vec(), coefficients.clone(), |_, local| {
                mesh.position(cell, local)
            });
        }
        Ok(editor)
    }

    /// Adds a cell whose map is `position`, at those of its nodes that are new.
    fn add_cell(
        &mut self,
        vertices: Vec<u32>,
        coefficients: Block,
        position: impl Fn(&Self, Position) -> Position,
    ) {
        for local in self.shape.node_positions(self.mesh_degree) {
            let key = self.key(&vertices, local);
            if key[1].1 > 0 && !self.bends.contains_key(&key) {
                let straight = blend(self.shape, &self.corners(&vertices), local);
                self.bends.insert(key, Vector3::from(position(self, local)) - Vector3::from(straight));
            }
        }
        let orientation = self.signed_volume(&vertices).signum();
        self.cells.push(Some(Cell { vertices, coefficients, orientation }));
    }

    fn key(&self, vertices: &[u32], local: Position) -> NodeKey {
        let mut key = [(0, 0); 4];
        for ((entry, &vertex), weight) in key.iter_mut().zip(vertices).zip(self.shape.weights(local)) {
            let weight = (weight * self.mesh_degree as f64).round() as u8;
            *entry = if weight == 0 { (0, 0) } else { (vertex, weight) };
        }
        key.sort_unstable_by(|a, b| b.cmp(a));
        key
    }

    fn corners(&self, vertices: &[u32]) -> Vec<Position> {
        vertices.iter().map(|&vertex| self.vertices[vertex as usize].position).collect()
    }

    /// The nodes of the cell with these vertices.
    fn nodes(&self, vertices: &[u32]) -> Vec<Vector3<f64>> {
        let corners = self.corners(vertices);
        let node = |local: Position| {
            let bend = self.bends.get(&self.key(vertices, local)).copied().unwrap_or_default();
            Vector3::from(blend(self.shape, &corners, local)) + bend
        };
        self.shape.node_positions(self.mesh_degree).into_iter().map(node).collect()
    }

    /// The position of the point at `local` in that cell.
    fn position(&self, vertices: &[u32], local: Position) -> Position {
        let weight = |node: [usize; 3]| self.shape.lagrange(self.mesh_degree, node, local, &[]);
        let weights = self.shape.nodes(self.mesh_degree).into_iter().map(weight);
        self.nodes(vertices)
            .into_iter()
            .zip(weights)
            .map(|(node, weight)| node * weight)
            .sum::<Vector3<f64>>()
            .into()
    }

    /// The scaled vector from one vertex to another.
    pub fn edge(&self, from: u32, to: u32) -> Vector3<f64> {
        self.units.between(self.vertices[from as usize].position, self.vertices[to as usize].position)
    }

    /// The determinant of the straight cell's map, in scaled axes.
    fn signed_volume(&self, vertices: &[u32]) -> f64 {
        let mut map = Matrix3::identity();
        vertices[1..]
            .iter()
            .enumerate()
            .for_each(|(axis, &to)| map.set_column(axis, &self.edge(vertices[0], to)));
        map.determinant()
    }

    /// The same for the cell's own orientation, which is about 1 in the first mesh.
    pub fn volume(&self, cell: &Cell) -> f64 {
        self.signed_volume(&cell.vertices) * cell.orientation
    }

    /// The least determinant of the curved map, over that of the straight one.
    pub fn pinch(&self, cell: &Cell) -> f64 {
        if self.mesh_degree == 1 {
            return 1.0;
        }
        let nodes = self.nodes(&cell.vertices);
        let determinant = |slopes: &[Vector3<f64>]| {
            let terms = nodes.iter().zip(slopes).map(|(node, slope)| (node - nodes[0]) * slope.transpose());
            let mut map: Matrix3<f64> = terms.sum();
            (self.shape.dimension()..3).for_each(|axis| map[(axis, axis)] = 1.0);
            map.determinant() / (self.units.lengths.product() * self.signed_volume(&cell.vertices))
        };
        self.slopes.chunks(nodes.len()).map(determinant).fold(f64::INFINITY, f64::min)
    }

    /// The cells that have all these vertices, with their numbers.
    pub fn around<'a>(&'a self, vertices: &'a [u32]) -> impl Iterator<Item = (usize, &'a Cell)> {
        let present = self.cells.iter().enumerate().filter_map(|(index, cell)| Some((index, cell.as_ref()?)));
        present.filter(|(_, cell)| vertices.iter().all(|vertex| cell.vertices.contains(vertex)))
    }

    /// The patches of the boundary that have a facet with all these vertices.
    fn patches(&self, vertices: &[u32]) -> Vec<usize> {
        let touching = self.sides.iter().filter(|side| vertices.iter().all(|vertex| side.0.contains(vertex)));
        let mut patches: Vec<usize> = touching.filter_map(|side| side.1.patch).collect();
        patches.sort_unstable();
        patches.dedup();
        patches
    }

    /// Merges the vertex `from` into `to`, unless that would change the domain or fold a cell. The cells that had both
    /// vanish, and the others keep their states. Returns the cells that have changed.
    pub fn collapsed(&self, from: u32, to: u32) -> Option<(Self, Vec<usize>)> {
        if self.vertices[from as usize].is_fixed || self.patches(&[from]) != self.patches(&[from, to]) {
            return None;
        }
        let mut edited = self.clone();
        let mut changed = Vec::new();
        for (index, cell) in self.around(&[from]) {
            if cell.vertices.contains(&to) {
                edited.cells[index] = None;
                continue;
            }
            let vertices: Vec<u32> = replaced(&cell.vertices, from, to).collect();
            // Where two edges become one, that of the vertex that stays keeps its bend.
            for local in self.shape.node_positions(self.mesh_degree) {
                if let Some(&bend) = self.bends.get(&self.key(&cell.vertices, local)) {
                    edited.bends.entry(self.key(&vertices, local)).or_insert(bend);
                }
            }
            edited.cells[index] = Some(Cell { vertices, ..cell.clone() });
            changed.push(index);
        }
        for (vertices, side) in self.sides.iter().filter(|side| side.0.contains(&from)) {
            edited.sides.remove(vertices);
            if !vertices.contains(&to) {
                edited.sides.insert(sorted(replaced(vertices, from, to)), side.clone());
            }
        }
        changed.iter().for_each(|&index| edited.follow_boundary(index));
        for &index in &changed {
            // A bend that suited the old cell may fold the new one.
            for keep in [0.5, 0.0] {
                if edited.cells[index].as_ref().is_some_and(|cell| edited.pinch(cell) < 0.1) {
                    edited.straighten(index, keep);
                }
            }
        }
        let is_sound = |&index: &usize| {
            edited.cells[index]
                .as_ref()
                .is_some_and(|cell| edited.volume(cell) > 1e-9 && edited.pinch(cell) > 0.02)
        };
        (!changed.is_empty() && changed.iter().all(is_sound)).then_some((edited, changed))
    }

    /// Puts those nodes of a cell that are on a curved boundary back onto it.
    fn follow_boundary(&mut self, index: usize) {
        let Some(cell) = self.cells[index].clone() else { return };
        for local in self.shape.node_positions(self.mesh_degree) {
            let key = self.key(&cell.vertices, local);
            let Some(&bend) = self.bends.get(&key) else { continue };
            let straight = Vector3::from(blend(self.shape, &self.corners(&cell.vertices), local));
            let position = self.sliding.project(&self.patches(&support(key)), (straight + bend).into());
            self.bends.insert(key, Vector3::from(position) - straight);
        }
    }

    /// Splits the edge from `a` to `b` at a `fraction` of its length, and returns the new vertex. The states stay as they are.
    pub fn split(&mut self, a: u32, b: u32, fraction: f64) -> u32 {
        let middle = self.vertices.len() as u32;
        let parents: Vec<(usize, Cell)> =
            self.around(&[a, b]).map(|(index, cell)| (index, cell.clone())).collect();
        let patches = self.patches(&[a, b]);
        let cut =
            Vec::from_iter(self.sides.keys().filter(|own| own.contains(&a) && own.contains(&b)).cloned());
        for vertices in cut {
            let side = self.sides.remove(&vertices).unwrap_or_default();
            self.sides.extend([a, b].map(|end| (sorted(replaced(&vertices, end, middle)), side.clone())));
        }
        for (index, parent) in parents {
            let corner_of = |end: u32| parent.vertices.iter().position(|&vertex| vertex == end).unwrap_or(0);
            let [from, to] = [a, b].map(|end| Vector3::from(self.shape.corner(corner_of(end))));
            let local: Position = from.lerp(&to, fraction).into();
            if self.vertices.len() == middle as usize {
                let position = self.sliding.project(&patches, self.position(&parent.vertices, local));
                self.vertices.push(Vertex { position, is_fixed: self.sliding.holds(&patches, position) });
            }
            self.cells[index] = None;
            for end in [a, b] {
                let mut corners = self.shape.node_positions(1);
                corners[corner_of(end)] = local;
                let coefficients = self.modes.restriction(&corners) * &parent.coefficients;
                self.add_cell(
                    replaced(&parent.vertices, end, middle).collect(),
                    coefficients,
                    |editor, local| editor.position(&parent.vertices, blend(editor.shape, &corners, local)),
                );
                self.follow_boundary(self.cells.len() - 1);
            }
        }
        middle
    }

    /// Multiplies the bends of a cell's nodes by `factor`, other than those on the boundary. Tells whether there were any.
    pub fn straighten(&mut self, index: usize, factor: f64) -> bool {
        let Some(cell) = self.cells[index].clone() else { return false };
        let mut was_bent = false;
        for local in self.shape.node_positions(self.mesh_degree) {
            let key = self.key(&cell.vertices, local);
            let is_inside = self.patches(&support(key)).is_empty();
            if let Some(bend) = self.bends.get_mut(&key).filter(|_| is_inside) {
                was_bent |= bend.component_div(&self.units.lengths).norm() > 1e-4;
                *bend *= factor;
            }
        }
        was_bent
    }

    /// The solution on the edited mesh.
    pub fn finish(&self) -> Result<Solution> {
        let cells: Vec<&Cell> = self.cells.iter().flatten().collect();
        let mut used = sorted(cells.iter().flat_map(|cell| cell.vertices.iter().copied()));
        used.dedup();
        let renumbered = |vertex: &u32| used.partition_point(|other| other < vertex) as u32;
        let table = cells.iter().flat_map(|cell| cell.vertices.iter().map(renumbered)).collect();
        let mut mesh = Mesh::new(self.shape, self.corners(&used), table)?;
        let mut boundaries: BTreeMap<&str, Vec<_>> = BTreeMap::new();
        for (vertices, side) in &self.sides {
            let facet = mesh.find_facet(&Vec::from_iter(vertices.iter().map(renumbered)));
            side.names.iter().for_each(|name| boundaries.entry(name).or_default().extend(facet));
        }
        for (name, facets) in boundaries {
            mesh = mesh.with_boundary(name, facets)?;
        }
        if self.mesh_degree > 1 {
            mesh =
                mesh.curved(self.mesh_degree, |cell, local| self.position(&cells[cell].vertices, local))?;
        }
        let cells = cells.iter().map(|cell| cell.coefficients.clone()).collect();
        Ok(Solution { mesh, modes: self.modes.clone(), cells })
    }
}
