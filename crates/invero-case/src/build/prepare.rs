//! Completes the keys of a case with what only its mesh can tell: how many axes it has, and what they are called.

use invero_mesh::Mesh;

use crate::error::{Blame, Result, refuse};
use crate::inputs::Inputs;
use crate::schema::{Keys, ObservationKind, Upright, lower};

/// The keys with their system, and the inputs with the mesh at hand.
pub fn prepare(mut keys: Keys, inputs: &Inputs) -> Result<(Keys, Inputs)> {
    let mut inputs = inputs.clone();
    let read = keys.mesh.file.clone().map(|file| inputs.mesh(&file).map(|read| (file, read)));
    let read = read.transpose().at("mesh.file")?;
    let dimension = match (read, &keys.mesh.r#box, &keys.mesh.graded, &keys.mesh.generate) {
        (Some((file, (mesh, warnings))), None, None, None) => {
            keys.mesh.upright = upright(&keys, &inputs, &mesh);
            let mesh = laid_flat(&keys, mesh).at("mesh.file")?;
            let dimension = mesh.dimension();
            inputs.keep_mesh(&file, mesh, warnings);
            dimension
        }
        (None, Some(own), None, None) if (1..=3).contains(&own.cells.len()) => own.cells.len(),
        (None, Some(own), None, None) => {
            refuse!("mesh.box.cells" => "it needs one, two or three numbers, not {}", own.cells.len())
        }
        (None, None, Some(_), None) => 1,
        (None, None, None, Some(_)) => 2,
        _ => refuse!("mesh" => "give either `file`, `box`, `graded` or `generate`"),
    };
    if keys.mesh.is_axisymmetric() && dimension > 2 {
        refuse!("mesh.coordinates" => "an axisymmetric mesh has the axes r and z at most, but this one has three");
    }
    if keys.is_simulated && keys.observations.kind != ObservationKind::Points {
        if keys.simulate.is_some_and(|own| own.noise) {
            refuse!("simulate.noise" => "the sigma of a domain or a boundary is a density, and says nothing of one row; set observations.kind = \"points\" for the simulation");
        }
        // Its rows are nodes, and each is read as a point.
        keys.observations.kind = ObservationKind::Points;
        keys.observations.region = None;
        keys.observations.boundary = None;
    }
    lower(&mut keys, dimension)?;
    Ok((keys, inputs))
}

/// How a plane mesh along z is to be laid flat, unless the case is written for a surface in space.
fn upright(keys: &Keys, inputs: &Inputs, mesh: &Mesh) -> Option<Upright> {
    let [low, high] = mesh.bounds();
    let extent = [0, 1, 2].map(|axis| high[axis] - low[axis]);
    // A mesh that has been turned into its plane misses it by rounding, perhaps in single precision.
    let is_flat = |&axis: &usize| extent[axis] <= 1e-6 * extent[1 - axis].max(extent[2]);
    let along =
        1 - (0..2).find(is_flat).filter(|_| mesh.shape().dimension() == 2 && mesh.dimension() == 3)?;
    let own = [["x", "z"], ["y", "z"]][along];

    let model = &keys.model;
    let mut lengths: Vec<usize> =
        model.flux.iter().chain(&model.velocity).chain(&model.force).map(Vec::len).collect();
    lengths.extend(model.states.values().filter_map(|state| Some(state.flux.as_ref()?.len())));
    lengths.extend(model.sources.iter().filter_map(|source| Some(source.at.as_ref()?.len())));
    lengths.extend(keys.prior.iter().filter_map(|prior| Some(prior.anisotropy.as_ref()?.len())));
    let has_columns = |columns: &[&str]| inputs.table(&keys.observations.file, columns).is_ok();
    let is_in_space = match keys.observations.combination.as_ref().and_then(|terms| terms.first()) {
        _ if keys.is_survey() || keys.mesh.is_axisymmetric() || lengths.contains(&2) => false,
        _ if lengths.contains(&3) => true,
        Some(term) => term.at.len() == 3,
        None => !model.is_system() && has_columns(&["x", "y", "z"]),
    };
    let is_in_x_and_y = keys.is_survey() || !has_columns(&own) && has_columns(&["x", "y"]);
    (!is_in_space).then_some(Upright { along, names: if is_in_x_and_y { ["x", "y"] } else { own } })
}

/// A mesh of the case's files, in the axes of the case.
pub fn laid_flat(keys: &Keys, mesh: Mesh) -> Result<Mesh> {
    match keys.mesh.upright {
        Some(Upright { along, .. }) if mesh.dimension() == 3 => Ok(mesh.mapped(|x| [x[along], x[2], 0.0])?),
        _ => Ok(mesh),
    }
}
