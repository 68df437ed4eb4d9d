//! The norm that stands in place of a prior, for `[regularization]` and `[identification]`.

use std::sync::Arc;

use invero_optim::Norm;
use invero_solvers::{SparseMatrix, Vector};

use super::geometry::Geometry;
use super::vocabulary::Scope;
use crate::error::{Blame, Result, positive, refuse};
use crate::schema::{Keyed, Keys, ModelKind, NormKind, PenaltyKind};

/// The L² or H¹ distance from the start. Each field is measured in units of its `scale`.
pub fn build(case: &Keys, geometry: &Geometry) -> Result<Arc<Norm>> {
    let (table, length) = match (&case.regularization, &case.identification) {
        (Some(keys), None) => ("regularization", keys.length),
        (None, Some(keys)) => ("identification", keys.length),
        (None, None) => {
            refuse!(
                "the case needs a [prior] table or [unknowns], or else [regularization] or [identification]"
            )
        }
        (Some(_), Some(_)) => {
            refuse!("regularization" => "it takes the place of [identification]; give only one of them")
        }
    };
    let mut blocks = Vec::new();
    for (field, part) in case.system.fields.iter().zip(&geometry.fields.estimated) {
        let space = &part.space;
        let mut matrix = space.mass()?;
        if is_h1(case, space.degree() > 0) {
            if space.degree() == 0 {
                refuse!(&field.degree_key => "the H1 norm needs a parameter of degree 1 or more");
            }
            let [low, high] = space.mesh().bounds();
            let extent = (0..3).map(|k| high[k] - low[k]).fold(0.0, f64::max);
            let length = positive(format_args!("{table}.length"), length.unwrap_or(extent))?;
            matrix = matrix.plus(length * length, &space.stiffness()?)?;
        }
        blocks.push(matrix.scaled(field.scale.powi(-2)));
    }
    let start = at_nodes(geometry, case.system.fields.iter().map(|field| field.start.as_ref()), 0.0)?;
    Norm::new(SparseMatrix::block_diagonal(blocks)?, start).at(format_args!("{table}.start"))
}

fn is_h1(case: &Keys, is_continuous: bool) -> bool {
    match (&case.regularization, &case.identification) {
        (Some(keys), _) => {
            keys.kind == PenaltyKind::H1
                || keys.length.is_some()
                || keys.kind == PenaltyKind::TotalVariation && is_continuous
        }
        (_, keys) => {
            let is_diffusion =
                [ModelKind::Diffusion, ModelKind::DiffusionCoefficient].contains(&case.model.kind);
            keys.as_ref()
                .and_then(|keys| keys.norm)
                .map_or(is_diffusion && is_continuous, |norm| norm == NormKind::H1)
        }
    }
}

/// A formula of the position for each field, at its nodes. A field with none has `default`.
pub fn at_nodes<'a>(
    geometry: &Geometry,
    formulas: impl Iterator<Item = Option<&'a Keyed>>,
    default: f64,
) -> Result<Vector> {
    let mut values = Vec::new();
    for (own, part) in formulas.zip(&geometry.fields.estimated) {
        let function = own
            .map(|own| geometry.vocabulary.function(&own.formula, Scope::Position).at(&own.key))
            .transpose()?;
        values.extend(
            part.space.nodes().iter().map(|&x| function.as_ref().map_or(default, |function| function.at(x))),
        );
    }
    Ok(Vector::from_vec(values))
}
