//! The `[prior]` table.

use std::sync::Arc;

use invero::prelude::*;

use crate::case::{Case, PriorKeys, PriorKind, SolverKind};
use crate::failure::{Context, Result, refuse};
use crate::formula::{Formula, Scope, Values};

pub fn build(case: &Case, keys: &PriorKeys, space: &Space, values: &Values) -> Result<Arc<FieldPrior>> {
    let of_position = |formula: &Formula| {
        super::values::certain(case, formula)?
            .function(Scope::Space, values)
            .map(|function| move |position| function(position, 0.0))
    };

    let mut prior = match (keys.kind, &keys.gamma, &keys.delta, keys.variance, keys.correlation_length) {
        (kind, Some(gamma), Some(delta), None, None) => {
            let family =
                if kind == PriorKind::Laplacian { Elliptic::laplacian } else { Elliptic::bilaplacian };
            family(1.0, 1.0).varying(of_position(gamma).within("gamma")?, of_position(delta).within("delta")?)
        }
        (PriorKind::Bilaplacian, None, None, Some(variance), Some(length)) => {
            Elliptic::matern(variance, length)
        }
        (PriorKind::Bilaplacian, ..) => {
            refuse!("give either `gamma` and `delta`, or `variance` and `correlation_length`")
        }
        (PriorKind::Laplacian, ..) => refuse!("a Laplacian prior takes `gamma` and `delta`"),
    };
    if let Some(rows) = &keys.anisotropy {
        let dimension = space.mesh().dimension();
        if rows.len() != dimension || rows.iter().any(|row| row.len() != dimension) {
            refuse!("anisotropy must have {dimension} rows of {dimension} entries on this mesh");
        }
        let entries =
            rows.iter().flatten().map(of_position).collect::<Result<Vec<_>>>().within("anisotropy")?;
        prior = prior.varying_anisotropy(move |x| {
            [0, 1, 2].map(|i| {
                [0, 1, 2].map(|j| {
                    if i.max(j) < dimension { entries[i * dimension + j](x) } else { f64::from(i == j) }
                })
            })
        });
    }
    if let Some(robin) = keys.robin {
        prior = prior.robin(robin);
    }
    if let Some(mean) = &keys.mean {
        prior = prior.mean(space.interpolate(of_position(mean).within("mean")?));
    }
    if [SolverKind::Direct, SolverKind::Iterative].contains(&case.solver.kind) {
        prior = prior.factored(case.solver.kind == SolverKind::Direct);
    }
    Ok(prior.build(space)?)
}
