//! Where the field `m` lives, which need not be on the mesh of the state.

use std::sync::Arc;

use invero_fem::{Points, Space};
use invero_mesh::Mesh;
use invero_solvers::SparseMatrix;

use super::vocabulary::{Scope, Vocabulary};
use crate::error::{Blame, Result, finite, refuse};
use crate::schema::Keys;

/// The cells in which `m` is known.
pub struct Fixed {
    /// For each cell of the state's mesh: 1 if `m` is free there, and otherwise 0.
    pub is_free: Vec<f64>,
    /// For each such cell: the known value, or else 0.
    pub values: Vec<f64>,
}

pub struct FieldSpaces {
    /// That of the estimate and its prior. It leaves out the fixed regions.
    pub estimated: Space,
    /// That on the state's mesh, which the equation reads.
    pub in_model: Space,
    /// From the whole parameter to the one that the equation takes, if the two spaces differ.
    pub map: Option<Arc<SparseMatrix>>,
    pub fixed: Option<Fixed>,
}

impl FieldSpaces {
    /// `fine` is the state's mesh, which is `coarse` or a refinement of it.
    pub fn new(keys: &Keys, fine: &Mesh, coarse: &Mesh, vocabulary: &Vocabulary) -> Result<Self> {
        let space = |mesh: &Mesh| Space::new(mesh, keys.model.parameter_degree).at("model.parameter_degree");
        let in_model = space(fine)?;
        if keys.model.fixed.is_empty() && fine.cell_count() == coarse.cell_count() {
            return Ok(Self { estimated: in_model.clone(), in_model, map: None, fixed: None });
        }

        let fixed = (!keys.model.fixed.is_empty()).then(|| fixed(keys, fine, vocabulary)).transpose()?;
        // The children of a cell follow one another.
        let children = fine.cell_count() / coarse.cell_count();
        let is_free = |&cell: &usize| fixed.as_ref().is_none_or(|fixed| fixed.is_free[cell * children] > 0.0);
        let free: Vec<usize> = (0..coarse.cell_count()).filter(is_free).collect();
        if free.is_empty() {
            refuse!("model.fixed" => "these regions cover the whole mesh, which leaves nothing of m to estimate");
        }
        let estimated = space(&coarse.with_cells(&free)?)?;

        let (points, covered) = Points::within(estimated.mesh(), in_model.nodes().iter().copied());
        let values = points.values(&estimated)?;
        let constants = keys.unknowns.len();
        let of_field =
            covered.iter().enumerate().flat_map(|(k, &i)| values.row(k).map(move |(j, own)| (i, j, own)));
        let of_constants = (0..constants).map(|k| (in_model.size() + k, estimated.size() + k, 1.0));
        let map = SparseMatrix::from_triplets(
            in_model.size() + constants,
            estimated.size() + constants,
            of_field.chain(of_constants),
        )?;
        Ok(Self { estimated, in_model, map: Some(Arc::new(map)), fixed })
    }
}

fn fixed(keys: &Keys, mesh: &Mesh, vocabulary: &Vocabulary) -> Result<Fixed> {
    let mut fixed = Fixed { is_free: vec![1.0; mesh.cell_count()], values: vec![0.0; mesh.cell_count()] };
    for (name, formula) in &keys.model.fixed {
        let key = format!("model.fixed.{name}");
        let term = vocabulary.term(formula, Scope::Position).at(&key)?;
        if vocabulary.has_variable(&term) {
            refuse!(key => "a fixed value must be known, so it cannot have an unknown or an uncertain value");
        }
        let function = vocabulary.compile(term);
        for &cell in mesh.region(name).at(&key)? {
            let value = finite(&key, function.at(mesh.centre(cell)))?;
            if fixed.is_free[cell] == 0.0 && fixed.values[cell] != value {
                refuse!(key => "this region overlaps another that is fixed at a different value");
            }
            fixed.is_free[cell] = 0.0;
            fixed.values[cell] = value;
        }
    }
    Ok(fixed)
}
