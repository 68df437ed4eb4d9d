//! The `[model]` table of `invero reduce`.

use std::path::Path;

use invero::prelude::{Block, Vector};
use invero::rom::{Basis, Derivatives, Inference, Term, Trajectory, Tuning};
use invero::solvers::{self, dense};
use serde_json::{Value, json};

use super::keys::{Case, Differences, ModelKeys, ModelKind, Regularization, TermName, Time};
use super::saved::{Saved, steps_to};
use super::snapshots::{Snapshots, joined, read_series};
use crate::failure::{Context, Result, refuse};

fn term(name: TermName) -> Term {
    match name {
        TermName::Constant => Term::Constant,
        TermName::Linear => Term::Linear,
        TermName::Quadratic => Term::Quadratic,
        TermName::Cubic => Term::Cubic,
        TermName::Input => Term::Input,
        TermName::StateInput => Term::StateInput,
    }
}

/// The form of the model, and the time between snapshots.
pub fn form(case: &Case, keys: &ModelKeys) -> Result<(Inference, f64)> {
    let Some(step) = case.snapshots.step else {
        refuse!("a model needs snapshots.step, the time between snapshots")
    };
    solvers::Error::check_positive("snapshots.step", step)?;
    let is_dmd = keys.kind == ModelKind::Dmd;
    let is_discrete = is_dmd || keys.time == Some(Time::Discrete);
    let terms: Vec<Term> = match &keys.terms {
        None if is_dmd && keys.time != Some(Time::Continuous) => {
            [Term::Linear].into_iter().chain(case.snapshots.inputs.as_ref().map(|_| Term::Input)).collect()
        }
        Some(names) if !is_dmd => names.iter().copied().map(term).collect(),
        _ => refuse!("operator inference needs model.terms, while DMD takes none and is in discrete time"),
    };
    if is_discrete && (keys.derivatives.is_some() || case.snapshots.rates.is_some())
        || keys.derivatives.is_some() && case.snapshots.rates.is_some()
    {
        refuse!("give either model.derivatives or snapshots.rates, and only in continuous time");
    }
    let affine =
        keys.affine.iter().enumerate().flat_map(|(k, names)| names.iter().map(move |&name| (term(name), k)));
    let inference = affine.fold(Inference::new(&terms), |inference, (term, k)| inference.affine(term, k));
    let derivatives = match keys.derivatives {
        Some(Differences::Forward1) => Derivatives::Forward1,
        Some(Differences::Backward1) => Derivatives::Backward1,
        Some(Differences::Central2) => Derivatives::Central2,
        Some(Differences::Central4) | None => Derivatives::Central4,
        Some(Differences::Central6) => Derivatives::Central6,
    };
    Ok((if is_discrete { inference.discrete() } else { inference.derivatives(derivatives) }, step))
}

/// Learns the model from the reduced `states` of all trajectories, and returns the weights that it used.
pub fn learn(
    case: &Case,
    keys: &ModelKeys,
    folder: &Path,
    snapshots: &Snapshots,
    basis: Basis,
    states: &Block,
) -> Result<(Saved, Value)> {
    let ((inference, step), lengths, given) = (form(case, keys)?, snapshots.lengths(), &case.snapshots);
    let counts =
        [given.inputs.as_ref().map(|files| files.paths().len()), given.parameters.as_ref().map(Vec::len)];
    if counts.into_iter().flatten().any(|count| count != lengths.len()) {
        refuse!(
            "snapshots.inputs and snapshots.parameters need an entry for each of the {} files",
            lengths.len()
        );
    }
    let rates = given.rates.as_ref().map(|files| {
        let rates = Snapshots::open(folder, files.paths(), None, given.transposed, Some(&snapshots.mask))?;
        if rates.lengths() != lengths {
            refuse!("there are {:?} rates for {lengths:?} snapshots", rates.lengths());
        }
        let (above, own) =
            (rates.mask.among(0..rates.own_rows().start).len(), rates.mask.among(rates.own_rows()).len());
        let duals = basis.duals().rows(above, own).into_owned();
        joined(
            rates
                .blocks(64)
                .map(|block| Ok(crate::ranks::team().sum(dense::inner_products(&duals, &block?))?)),
        )
    });
    let rates = rates.transpose().within("snapshots.rates")?;

    let (mut trajectories, mut first, mut defaults) = (Vec::new(), 0, None);
    for (k, &length) in lengths.iter().enumerate() {
        let inputs = given
            .inputs
            .as_ref()
            .map(|files| read_series(&folder.join(&files.paths()[k]), None, Some(length)));
        let inputs =
            inputs.transpose().within("snapshots.inputs")?.unwrap_or_else(|| dense::zeros(0, length));
        let parameters = given.parameters.as_ref().map_or(Vec::new(), |all| all[k].clone());
        let own = |all: &Block| dense::columns(all, first..first + length);
        let trajectory =
            Trajectory::new(own(states)).with_inputs(inputs.clone()).with_parameters(&parameters);
        trajectories
            .push(rates.iter().fold(trajectory, |trajectory, rates| trajectory.with_targets(own(rates))));
        defaults.get_or_insert((parameters, inputs));
        first += length;
    }
    let end = case.predict.as_ref().and_then(|keys| keys.end).unwrap_or((lengths[0] - 1) as f64 * step);
    let regression = inference.prepare(&trajectories, step)?;
    let (model, weights) = match &keys.regularization {
        None => (regression.fit(|_| 0.0)?, json!(0.0)),
        Some(Regularization::All(weight)) => (regression.fit(|_| *weight)?, json!(weight)),
        Some(Regularization::ByTerm(table)) => (
            regression
                .fit(|own| table.iter().find(|entry| term(*entry.0) == own).map_or(0.0, |entry| *entry.1))?,
            json!(table),
        ),
        Some(Regularization::Searched(_)) => {
            let mut tuning = Tuning::default();
            tuning.steps = steps_to(end, step)?;
            regression.search(&tuning).map(|(model, [linear, higher])| {
                (model, json!({ "up_to_linear": linear, "higher": higher }))
            })?
        }
    };
    let ((parameters, inputs), start) = (defaults.unwrap_or_default(), Vector::from(states.column(0)));
    Ok((Saved { mask: snapshots.mask.clone(), basis, model, start, parameters, inputs, end }, weights))
}
