//! The norm that stands in place of a prior, for `[regularization]` and `[identification]`.

use std::sync::Arc;

use invero_fem::Space;
use invero_optim::Norm;

use super::vocabulary::{Scope, Vocabulary};
use crate::error::{Blame, Result, positive, refuse};
use crate::schema::{Keys, ModelKind, NormKind, PenaltyKind, Typed};

/// The L² or H¹ distance from the start.
pub fn build(case: &Keys, space: &Space, vocabulary: &Vocabulary) -> Result<Arc<Norm>> {
    let is_continuous = space.degree() > 0;
    match (&case.regularization, &case.identification) {
        (Some(keys), None) => {
            let is_h1 = keys.kind == PenaltyKind::H1
                || keys.length.is_some()
                || keys.kind == PenaltyKind::TotalVariation && is_continuous;
            let zero = Typed::new("0");
            norm(
                "regularization",
                keys.start.as_ref().unwrap_or(&zero),
                is_h1,
                keys.length,
                space,
                vocabulary,
            )
        }
        (None, Some(keys)) => {
            let is_diffusion =
                [ModelKind::Diffusion, ModelKind::DiffusionCoefficient].contains(&case.model.kind);
            let is_h1 = keys.norm.map_or(is_diffusion && is_continuous, |norm| norm == NormKind::H1);
            norm("identification", &keys.start, is_h1, keys.length, space, vocabulary)
        }
        (None, None) => {
            refuse!(
                "the case needs a [prior] table or [unknowns], or else [regularization] or [identification]"
            )
        }
        (Some(_), Some(_)) => {
            refuse!("regularization" => "it takes the place of [identification]; give only one of them")
        }
    }
}

fn norm(
    table: &str,
    start: &Typed,
    is_h1: bool,
    length: Option<f64>,
    space: &Space,
    vocabulary: &Vocabulary,
) -> Result<Arc<Norm>> {
    let start_key = format!("{table}.start");
    let start = vocabulary.function(start, Scope::Position).at(&start_key)?;
    let mut matrix = space.mass()?;
    if is_h1 {
        if space.degree() == 0 {
            refuse!("model.parameter_degree" => "the H1 norm needs a parameter of degree 1 or more");
        }
        let [low, high] = space.mesh().bounds();
        let extent = (0..3).map(|k| high[k] - low[k]).fold(0.0, f64::max);
        let length = positive(format_args!("{table}.length"), length.unwrap_or(extent))?;
        matrix = matrix.plus(length * length, &space.stiffness()?)?;
    }
    Norm::new(matrix, space.interpolate(|x| start.at(x))).at(start_key)
}
