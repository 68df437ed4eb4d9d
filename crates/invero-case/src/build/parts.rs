//! The regions and boundaries that a case adds to its mesh, and the sides that it joins.

use invero_fem::Space;
use invero_formula::{Names, Program};
use invero_mesh::{Facet, Mesh, Position};

use super::places::bounding_box;
use crate::error::{Blame, Result, refuse};
use crate::schema::{Keys, Typed};

/// A vertex is on a side of the mesh's box if it is within this fraction of the box's size.
const ON_SIDE: f64 = 1e-6;

/// The test of whether a formula of the position and the plain numbers is positive.
fn test(keys: &Keys, formula: &Typed) -> Result<impl Fn(Position) -> bool + use<>> {
    let mut names = Names::new();
    for (name, own) in &keys.values {
        own.0.value.filter(|_| own.0.sigma.is_none()).inspect(|&number| names.number(name, number));
    }
    keys.mesh.axes().into_iter().enumerate().for_each(|(axis, name)| names.input(name, axis));
    let program = Program::new([formula.bind(&names)?]);
    Ok(move |position: Position| program.value(|axis| position[axis]) > 0.0)
}

/// The mesh with the regions and boundaries of `[mesh]`.
pub fn named(keys: &Keys, mut mesh: Mesh) -> Result<Mesh> {
    for (name, formula) in &keys.mesh.regions {
        let key = format!("mesh.regions.{name}");
        if mesh.region(name).is_ok() {
            refuse!(key => "the mesh has a region of this name already");
        }
        mesh = mesh.with_region_where(name, test(keys, formula).at(&key)?).at(&key)?;
    }
    for (name, formula) in &keys.mesh.boundaries {
        let key = format!("mesh.boundaries.{name}");
        if mesh.boundary(name).is_ok() {
            refuse!(key => "the mesh has a boundary of this name already");
        }
        mesh = mesh.with_boundary_where(name, test(keys, formula).at(&key)?).at(&key)?;
    }
    Ok(mesh)
}

/// Names the outer facets that lie on each side of the box around the mesh, where neither it nor the case has that name.
pub fn with_sides(keys: &Keys, mut mesh: Mesh) -> Result<Mesh> {
    let sides: &[[&str; 2]] = match mesh.dimension() {
        3 => &[["left", "right"], ["front", "back"], ["bottom", "top"]],
        dimension => &[["left", "right"], ["bottom", "top"]][..dimension],
    };
    let bounds = mesh.bounds();
    for (axis, end) in (0..sides.len()).flat_map(|axis| [(axis, 0), (axis, 1)]) {
        let name = sides[axis][end];
        if mesh.boundary(name).is_ok() || keys.mesh.boundaries.contains_key(name) {
            continue;
        }
        let reach = ON_SIDE * (bounds[1][axis] - bounds[0][axis]);
        let is_on_side =
            |vertex: u32| (mesh.vertices()[vertex as usize][axis] - bounds[end][axis]).abs() < reach;
        let facets: Vec<Facet> = mesh
            .exterior()
            .iter()
            .copied()
            .filter(|&facet| mesh.facet_vertices(facet).all(is_on_side))
            .collect();
        mesh = mesh.with_boundary(name, facets)?;
    }
    Ok(mesh)
}

/// For each pair of `mesh.periodic`, the shift that takes its first boundary to its second.
pub fn periods(keys: &Keys, mesh: &Mesh) -> Result<Vec<Position>> {
    let mut periods = Vec::new();
    for (k, pair) in keys.mesh.periodic.iter().enumerate() {
        let key = format!("mesh.periodic[{k}]");
        let mut boxes = Vec::new();
        for name in pair {
            let vertices = mesh.boundary(name).at(&key)?.iter().flat_map(|&facet| mesh.facet_vertices(facet));
            boxes.push(bounding_box(
                &vertices.map(|vertex| mesh.vertices()[vertex as usize]).collect::<Vec<_>>(),
            ));
        }
        let [of_low, of_high] =
            [0, 1].map(|end| [0, 1, 2].map(|axis| boxes[1][end][axis] - boxes[0][end][axis]));
        let length = of_low.iter().copied().fold(0.0, f64::hypot);
        if !(0..3).all(|axis| (of_low[axis] - of_high[axis]).abs() < ON_SIDE * length) {
            refuse!(key => "no shift takes the boundary {:?} to {:?}", pair[0], pair[1]);
        }
        periods.push(of_low);
        let advice = "the two sides need matching nodes, as a Periodic Curve or Surface of Gmsh gives them";
        space(mesh, 1, &periods).at(&key).map_err(|error| error.with_advice(advice))?;
    }
    Ok(periods)
}

/// The space of `degree` whose functions repeat under each of the shifts `periods`.
pub fn space(mesh: &Mesh, degree: usize, periods: &[Position]) -> Result<Space> {
    let mut shifts = periods.iter().filter(|_| degree > 0);
    Ok(shifts.try_fold(Space::new(mesh, degree)?, |space, &shift| space.periodic(shift))?)
}
