//! What is doubtful in the mesh, by itself or beside the prior.

use invero_mesh::Mesh;

use crate::build::{Scope, Setup, scales};
use crate::error::Result;
use crate::schema::{Keys, PriorKind, Scale};

/// The most cells that are looked at.
const MOST_CELLS: usize = 10_000;

/// Some cells from all over the mesh.
pub fn some_cells(mesh: &Mesh) -> impl Iterator<Item = usize> + '_ {
    mesh.spatial_order().iter().step_by(mesh.cell_count().div_ceil(MOST_CELLS)).map(|&cell| cell as usize)
}

/// The side of a cell, as that of a square or a right triangle with its measure.
pub fn cell_size(mesh: &Mesh, cell: usize) -> f64 {
    mesh.frame(cell, mesh.shape().centre()).measure.powf(1.0 / mesh.shape().dimension() as f64)
}

/// A position in words.
pub fn place(setup: &Setup, position: [f64; 3]) -> String {
    let rounded = |x: &f64| format!("{x:.6e}").parse::<f64>().unwrap_or(*x);
    format!("{:?}", position[..setup.geometry.mesh().dimension()].iter().map(rounded).collect::<Vec<_>>())
}

/// Parts of a mesh that overlap, touch without being joined, or lie apart.
pub fn flaws(keys: &Keys, setup: &Setup) -> Option<String> {
    let flaws = keys.mesh.file.as_ref().map(|_| setup.geometry.coarsest().flaws())?;
    let cure = "in Gmsh, join them with BooleanFragments or Coherence";
    match (flaws.overlap, flaws.seam, flaws.parts) {
        (Some(position), ..) => Some(format!(
            "parts of the mesh overlap, as at {}: that domain counts twice, and is solved twice; {cure}",
            place(setup, position)
        )),
        (None, Some(position), _) => Some(format!(
            "parts of the mesh touch but are not connected, as at {}: their coincident nodes are not shared, so a wall stands between them. \
             Unless a slit is meant, {cure}",
            place(setup, position)
        )),
        (None, None, parts @ 2..) => Some(format!(
            "the mesh has {parts} parts that are not connected, so each is solved on its own; if they should meet, {cure}"
        )),
        (None, None, _) => None,
    }
}

/// The prior of a field, if it varies on a finer scale than most cells can hold.
pub fn unresolved_prior(keys: &Keys, setup: &Setup, field: usize) -> Result<Option<String>> {
    let own = &keys.system.fields[field];
    let Some(prior) =
        own.prior.as_ref().filter(|own| own.kind == PriorKind::Bilaplacian && own.anisotropy.is_none())
    else {
        return Ok(None);
    };
    let mesh = setup.fields()[field].space.mesh();
    let of_field = if setup.is_only_m() { String::new() } else { format!(" of {}", own.name) };
    let stated = scales(keys, field, &setup.geometry, setup.tuning)[Scale::CorrelationLength as usize];
    let function = |formula| setup.geometry.vocabulary.function(formula, Scope::Prior);
    let gamma = prior.gamma.as_ref().map(function).transpose()?;
    let delta = prior.delta.as_ref().map(function).transpose()?;
    // The Matérn length is √(8ν γ/δ), with the smoothness ν = 2 − d/2.
    let smoothness = 2.0 - 0.5 * mesh.shape().dimension() as f64;
    let length = |cell: usize| match gamma.as_ref().zip(delta.as_ref()) {
        Some((gamma, delta)) => {
            (8.0 * smoothness * gamma.at(mesh.centre(cell)) / delta.at(mesh.centre(cell))).sqrt()
        }
        None => stated.unwrap_or(f64::INFINITY),
    };
    let mut pairs: Vec<[f64; 2]> = some_cells(mesh)
        .filter(|&cell| setup.geometry.is_of_interest(mesh.centre(cell)))
        .map(|cell| [length(cell), cell_size(mesh, cell) / own.degree.max(1) as f64])
        .collect();
    if pairs.is_empty() {
        return Ok(None);
    }
    let middle = pairs.len() / 2;
    let [length, spacing] =
        *pairs.select_nth_unstable_by(middle, |a, b| (a[0] / a[1]).total_cmp(&(b[0] / b[1]))).1;
    Ok((length < spacing).then(|| {
        format!(
            "the mesh cannot resolve the prior{of_field}: its correlation length is {length:.3e}, but the cells' nodes are about {spacing:.3e} apart, so its \
             variance comes out wrong. Check that the length is in the units of the mesh, or raise mesh.refine"
        )
    }))
}
