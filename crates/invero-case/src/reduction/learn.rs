//! The `[model]` table of a reduction.

use std::collections::BTreeMap;

use invero_io::saved::ReducedModel;
use invero_rom::{Basis, Derivatives, Inference, Term, Trajectory, Tuning};
use invero_solvers::{Block, Vector, dense};
use serde::Serialize;

use super::clock::Clock;
use super::forecast::{integrator, steps_to};
use super::snapshots::{Snapshots, joined, read_series};
use crate::error::{Blame, Result, refuse};
use crate::inputs::Inputs;
use crate::schema::reduction::{
    Differences, ModelKeys, ModelKind, ReductionKeys, Regularization, TermName, Time,
};

/// The weights of the regularization that a model was learnt with.
#[derive(Serialize)]
#[serde(untagged)]
pub enum Weights {
    All(f64),
    ByTerm(BTreeMap<TermName, f64>),
    Searched { up_to_linear: f64, higher: f64 },
}

pub struct Learnt {
    pub model: ReducedModel,
    pub weights: Weights,
    /// For each trajectory, the relative error of its coordinates when the model is run from its start.
    pub replays: Vec<invero_solvers::Result<f64>>,
}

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

pub fn is_discrete(keys: &ModelKeys) -> bool {
    keys.kind == ModelKind::Dmd || keys.time == Some(Time::Discrete)
}

/// The form of the model.
pub fn form(case: &ReductionKeys, keys: &ModelKeys) -> Result<Inference> {
    let is_dmd = keys.kind == ModelKind::Dmd;
    let is_discrete = is_discrete(keys);
    let terms: Vec<Term> = match &keys.terms {
        None if is_dmd && keys.time != Some(Time::Continuous) => {
            [Term::Linear].into_iter().chain(case.snapshots.inputs.as_ref().map(|_| Term::Input)).collect()
        }
        Some(names) if !is_dmd => names.iter().copied().map(term).collect(),
        _ => {
            refuse!("model.terms" => "operator inference needs model.terms, while DMD takes none and is in discrete time")
        }
    };
    if is_discrete && (keys.derivatives.is_some() || case.snapshots.rates.is_some())
        || keys.derivatives.is_some() && case.snapshots.rates.is_some()
    {
        refuse!("model.derivatives" => "give either model.derivatives or snapshots.rates, and only in continuous time");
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
    Ok(if is_discrete { inference.discrete() } else { inference.derivatives(derivatives) })
}

/// The coordinates of the snapshots' time derivatives, if the case gives those.
fn rates(
    case: &ReductionKeys,
    inputs: &Inputs,
    snapshots: &Snapshots,
    basis: &Basis,
) -> Result<Option<Block>> {
    let Some(files) = &case.snapshots.rates else { return Ok(None) };
    let rates = snapshots.open_rates(inputs, files.paths(), &case.snapshots)?;
    if rates.lengths() != snapshots.lengths() {
        refuse!("there are {:?} rates for {:?} snapshots", rates.lengths(), snapshots.lengths());
    }
    let above = rates.mask.among(0..rates.own_rows().start).len();
    let duals = basis.duals().rows(above, rates.mask.among(rates.own_rows()).len()).into_owned();
    joined(rates.blocks(64).map(|block| Ok(rates.team.sum(dense::inner_products(&duals, &block?))?)))
        .map(Some)
}

/// A trajectory with what drove it.
struct Course<'a> {
    parameters: Vec<f64>,
    inputs: Block,
    states: Block,
    /// Those of the columns, unless they are the model's steps.
    times: Option<&'a [f64]>,
}

/// Learns the model from the reduced `states` of all trajectories.
pub fn learn(
    case: &ReductionKeys,
    keys: &ModelKeys,
    files: &Inputs,
    (snapshots, clock): (&Snapshots, &Clock),
    basis: &Basis,
    states: &Block,
) -> Result<Learnt> {
    let inference = form(case, keys)?;
    let step = clock.step;
    let lengths = snapshots.lengths();
    let given = &case.snapshots;
    let counts = [
        ("snapshots.inputs", given.inputs.as_ref().map(|files| files.paths().len())),
        ("snapshots.parameters", given.parameters.as_ref().map(Vec::len)),
    ];
    if let Some((key, _)) = counts.iter().find(|own| own.1.is_some_and(|count| count != lengths.len())) {
        refuse!(key => "it needs an entry for each of the {} files", lengths.len());
    }
    let rates = rates(case, files, snapshots, basis).at("snapshots.rates")?;

    let mut trajectories = Vec::new();
    let mut first = 0;
    let mut drivers = Vec::new();
    for (k, &length) in lengths.iter().enumerate() {
        let inputs =
            given.inputs.as_ref().map(|names| read_series(files, &names.paths()[k], None, Some(length)));
        let inputs = inputs.transpose().at("snapshots.inputs")?.unwrap_or_else(|| dense::zeros(0, length));
        let parameters = given.parameters.as_ref().map_or(Vec::new(), |all| all[k].clone());
        let own = |all: &Block| dense::columns(all, first..first + length);
        let mut course = Course { parameters, inputs, states: own(states), times: clock.uneven(k) };
        if is_discrete(keys) && course.times.take().is_some() {
            course.states = clock.at_steps(k, &course.states, 4);
            course.inputs = clock.at_steps(k, &course.inputs, 2);
        }
        let mut trajectory = Trajectory::new(course.states.clone())
            .with_inputs(course.inputs.clone())
            .with_parameters(&course.parameters);
        trajectory = course.times.into_iter().fold(trajectory, Trajectory::with_times);
        trajectories.push(rates.iter().map(own).fold(trajectory, Trajectory::with_targets));
        drivers.push(course);
        first += length;
    }
    let end =
        case.predict.as_ref().and_then(|keys| keys.end).unwrap_or(clock.times(0, lengths[0])[lengths[0] - 1]);
    let regression = inference.prepare(&trajectories, step)?;
    let (model, weights) = match &keys.regularization {
        None => (regression.fit(|_| 0.0)?, Weights::All(0.0)),
        Some(Regularization::All(weight)) => {
            (regression.fit(|_| *weight).at("model.regularization")?, Weights::All(*weight))
        }
        Some(Regularization::ByTerm(table)) => {
            let weight =
                |own: Term| table.iter().find(|entry| term(*entry.0) == own).map_or(0.0, |entry| *entry.1);
            (regression.fit(weight).at("model.regularization")?, Weights::ByTerm(table.clone()))
        }
        Some(Regularization::Searched(_)) => {
            let mut tuning = Tuning::relative();
            tuning.steps = steps_to(end, step).at("predict.end")?;
            let (model, [up_to_linear, higher]) = regression.search(&tuning)?;
            (model, Weights::Searched { up_to_linear, higher })
        }
    };
    let integrator = integrator(case.predict.as_ref());
    let replays = trajectories.iter().map(|own| own.replay_error(&model, integrator)).collect();
    let whole = snapshots.inactive.restore(basis.clone(), snapshots.mask.kept())?;
    let mut reduced = ReducedModel::new(whole, model, Vector::from(states.column(0)), end);
    reduced.mask = snapshots.outer_mask();
    reduced.layout = snapshots.layout.clone();
    reduced.origin = clock.origin;
    let Course { parameters, inputs, times, .. } = drivers.swap_remove(0);
    reduced.parameters = parameters;
    reduced.inputs = if times.is_some() { clock.at_steps(0, &inputs, 2) } else { inputs };
    Ok(Learnt { model: reduced, weights, replays })
}
