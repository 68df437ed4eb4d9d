//! Which way each node may move without changing the domain.

use std::collections::HashMap;
use std::sync::Arc;

use invero_mesh::{Facet, Lattice, Mesh, Position, Shape};
use invero_solvers::nalgebra::Vector3;

use crate::units::Units;
use crate::{Error, Result};

/// Nodes this close to a plane or a point, in cells, lie on it.
const CLOSE: f64 = 1e-8;

/// Takes a point near a curved boundary onto it.
pub(crate) type Projection = Arc<dyn Fn(Position) -> Position + Send + Sync>;

/// What the user has said of the boundary.
#[derive(Clone, Default)]
pub(crate) struct Restraints {
    pub points: Vec<Position>,
    pub held: Vec<String>,
    pub surfaces: Vec<(String, Projection)>,
}

/// A smooth part of the boundary that has one condition.
#[derive(Clone)]
enum Patch {
    Plane {
        normal: Vector3<f64>,
        through: Position,
    },
    Surface(Projection),
    /// It is held, or is curved in a way that is known only at its nodes.
    Rigid,
}

/// The patches of the boundary that each node of a lattice lies on.
pub(crate) struct Sliding {
    units: Units,
    dimension: usize,
    patches: Vec<Patch>,
    /// The patch of each outer facet.
    pub facets: Vec<(Facet, usize)>,
    pub of_nodes: Vec<Vec<usize>>,
    pub is_fixed: Vec<bool>,
}

impl Sliding {
    /// For the nodes of `degree` on `mesh`.
    pub fn new(mesh: &Mesh, degree: usize, restraints: &Restraints, units: &Units) -> Result<Self> {
        let lattice = Lattice::new(mesh, degree)?;
        let mut sliding = Self {
            units: units.clone(),
            dimension: mesh.dimension(),
            patches: Vec::new(),
            facets: Vec::new(),
            of_nodes: vec![Vec::new(); lattice.positions.len()],
            is_fixed: vec![false; lattice.positions.len()],
        };
        for name in restraints.held.iter().chain(restraints.surfaces.iter().map(|surface| &surface.0)) {
            mesh.boundary(name)?;
        }
        let mut names: HashMap<Facet, Vec<&str>> = HashMap::new();
        for (name, facets) in mesh.boundaries() {
            facets.iter().for_each(|&facet| names.entry(facet).or_default().push(name));
        }

        let shape = mesh.shape();
        let locals = shape.node_positions(degree);
        let mut names_of_patches: Vec<&[&str]> = Vec::new();
        for &facet in mesh.exterior() {
            let own = names.get(&facet).map_or(&[][..], Vec::as_slice);
            let patch = sliding.patch_of(mesh, facet, own, restraints);
            let is_same =
                |&k: &usize| names_of_patches[k] == own && sliding.is_same(&sliding.patches[k], &patch);
            let index = (0..sliding.patches.len()).find(is_same).unwrap_or(sliding.patches.len());
            if index == sliding.patches.len() {
                sliding.patches.push(patch);
                names_of_patches.push(own);
            }
            sliding.facets.push((facet, index));
            for (i, &local) in locals.iter().enumerate() {
                let weight: f64 = shape.sides()[facet.side].iter().map(|&v| shape.weights(local)[v]).sum();
                let patches = &mut sliding.of_nodes[lattice.cells[facet.cell * locals.len() + i] as usize];
                if weight > 1.0 - 1e-9 && !patches.contains(&index) {
                    patches.push(index);
                }
            }
        }

        for (node, &position) in lattice.positions.iter().enumerate() {
            sliding.is_fixed[node] = sliding.holds(&sliding.of_nodes[node], position);
        }
        let mut held = Vec::new();
        for &point in &restraints.points {
            let is_there =
                |position: &Position| units.between(point, *position).rows(0, mesh.dimension()).norm() < 1e-6;
            let Some(node) = lattice.positions.iter().position(is_there) else {
                let point = &point[..mesh.dimension()];
                return Err(Error::Invalid(format!(
                    "the point {point:?} is to be held, but is no vertex of the mesh"
                )));
            };
            sliding.is_fixed[node] = true;
            held.push(node);
        }
        sliding.hold_edges(shape, &lattice, &locals, &held);
        Ok(sliding)
    }

    /// Holds the nodes of the boundary that lie between `held` vertices, so that a line on which the data jump stays in its place.
    fn hold_edges(&mut self, shape: Shape, lattice: &Lattice, locals: &[Position], held: &[usize]) {
        let corner_at = |corner: usize| locals.iter().position(|&local| local == shape.corner(corner));
        let corners: Vec<usize> = (0..shape.vertex_count()).filter_map(corner_at).collect();
        for nodes in lattice.cells.chunks(locals.len()) {
            let is_held = |corner: usize| held.contains(&(nodes[corner] as usize));
            for (&node, &local) in nodes.iter().zip(locals) {
                let mut weights = corners.iter().zip(shape.weights(local));
                let is_between = weights.all(|(&corner, weight)| weight < 1e-9 || is_held(corner));
                self.is_fixed[node as usize] |= is_between && !self.of_nodes[node as usize].is_empty();
            }
        }
    }

    fn patch_of(&self, mesh: &Mesh, facet: Facet, names: &[&str], restraints: &Restraints) -> Patch {
        if restraints.held.iter().any(|name| names.contains(&name.as_str())) {
            return Patch::Rigid;
        }
        if let Some((_, projection)) = restraints.surfaces.iter().find(|own| names.contains(&own.0.as_str()))
        {
            return Patch::Surface(projection.clone());
        }
        let shape = mesh.shape();
        let centre = shape.on_side(facet.side, shape.facet().centre());
        let through = mesh.position(facet.cell, centre);
        let normal = self.in_units(mesh.normal(facet, centre).into());
        let is_in_plane = |&local: &Position| {
            let position = mesh.position(facet.cell, shape.on_side(facet.side, local));
            normal.dot(&self.units.between(through, position)).abs() < CLOSE
        };
        let is_flat = shape.facet().node_positions(mesh.degree()).iter().all(is_in_plane);
        if is_flat { Patch::Plane { normal, through } } else { Patch::Rigid }
    }

    /// A normal, as a unit vector in the scaled axes.
    fn in_units(&self, normal: Vector3<f64>) -> Vector3<f64> {
        normal.component_mul(&self.units.lengths).normalize()
    }

    fn is_same(&self, a: &Patch, b: &Patch) -> bool {
        match (a, b) {
            (Patch::Plane { normal, through }, Patch::Plane { normal: other, through: point }) => {
                (normal - other).norm() < CLOSE
                    && normal.dot(&self.units.between(*through, *point)).abs() < CLOSE
            }
            (Patch::Surface(_), Patch::Surface(_)) | (Patch::Rigid, Patch::Rigid) => true,
            _ => false,
        }
    }

    /// Whether a node on these `patches` must stay where it is: at a corner, on a rigid patch, or where two conditions meet on one plane.
    pub fn holds(&self, patches: &[usize], position: Position) -> bool {
        let normals = self.normals(patches, position).len();
        normals < patches.len() || normals == self.dimension
    }

    /// An orthonormal basis of the normals of the `patches`.
    fn normals(&self, patches: &[usize], position: Position) -> Vec<Vector3<f64>> {
        let mut basis = Vec::new();
        for &patch in patches {
            match &self.patches[patch] {
                Patch::Plane { normal, .. } => extend(&mut basis, *normal, 1e-6),
                Patch::Surface(project) => extend(&mut basis, self.surface_normal(project, position), 1e-3),
                Patch::Rigid => {}
            }
        }
        basis
    }

    /// The derivative of a projection keeps the tangents, so its transpose takes the normal to zero.
    fn surface_normal(&self, project: &Projection, position: Position) -> Vector3<f64> {
        let removed = |axis: usize| {
            let image = |shift: f64| {
                let mut shifted = position;
                shifted[axis] += shift * self.units.lengths[axis];
                project(shifted)
            };
            Vector3::ith(axis, 1.0) - self.units.between(image(-1e-5), image(1e-5)) / 2e-5
        };
        let columns =
            [0, 1, 2].map(|axis| if axis < self.dimension { removed(axis) } else { Vector3::zeros() });
        let rows = (0..3).map(|row| Vector3::from_fn(|axis, _| columns[axis][row]));
        rows.max_by(|a, b| a.norm().total_cmp(&b.norm())).unwrap_or_default().normalize()
    }

    /// The number of directions in which a node may move.
    pub fn freedom(&self, node: usize) -> usize {
        if self.is_fixed[node] { 0 } else { self.dimension - self.of_nodes[node].len() }
    }

    /// An orthonormal basis of those directions, in the scaled axes.
    pub fn tangents(&self, node: usize, position: Position) -> Vec<Vector3<f64>> {
        let mut basis = self.normals(&self.of_nodes[node], position);
        (0..self.dimension).for_each(|axis| extend(&mut basis, Vector3::ith(axis, 1.0), 0.5));
        basis.split_off(basis.len().saturating_sub(self.freedom(node)))
    }

    /// The point of the `patches` nearest to `position`, which is on those that are planes.
    pub fn project(&self, patches: &[usize], position: Position) -> Position {
        let surfaces =
            patches.iter().filter(|&&patch| matches!(self.patches[patch], Patch::Surface(_))).count();
        // Where patches meet, projections on each in turn converge to their crossing.
        let rounds = if surfaces == 0 {
            0
        } else if patches.len() == 1 {
            1
        } else {
            50
        };
        let onto = |position: Position, &patch: &usize| match &self.patches[patch] {
            Patch::Surface(project) => project(position),
            Patch::Plane { normal, through } => {
                let height = normal.dot(&self.units.between(*through, position));
                [0, 1, 2].map(|axis| position[axis] - height * normal[axis] * self.units.lengths[axis])
            }
            Patch::Rigid => position,
        };
        (0..rounds).flat_map(|_| patches).fold(position, onto)
    }
}

/// Adds to an orthonormal `basis` the part of the unit `vector` that it lacks, if that is longer than `least`.
fn extend(basis: &mut Vec<Vector3<f64>>, vector: Vector3<f64>, least: f64) {
    let rest = basis.iter().fold(vector, |rest, known| rest - known * known.dot(&rest));
    if rest.norm() > least {
        basis.push(rest.normalize());
    }
}
