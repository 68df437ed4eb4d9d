//! The priors of the fields.

use std::sync::Arc;

use invero_bayes::{Elliptic, FieldPrior};
use invero_fem::Space;
use invero_solvers::{Block, Vector, dense};

use super::geometry::Geometry;
use super::places::span;
use super::solver::PriorSolver;
use super::tuning::Tuning;
use super::vocabulary::{Arguments, Scope, Vocabulary};
use crate::error::{Blame, Result, positive, refuse};
use crate::schema::{Keys, PriorKeys, PriorKind, Scale, Typed};

/// Unless it is given, the correlation length is this fraction of the span of the sensors and the sources.
const LENGTH_OF_SPAN: f64 = 0.75;

/// The priors of all fields.
#[derive(Clone)]
pub struct FieldsAndTrend {
    /// That of each field less its trend.
    pub fields: Vec<Arc<FieldPrior>>,
    /// The change of their means for a unit of each constant's entry, if a mean has any.
    pub trend: Option<Block>,
}

/// Each of [`Scale::ALL`] for a field after `tuning`, if the case has it. Those of the anisotropy and the noise start from 1.
pub fn scales(case: &Keys, field: usize, geometry: &Geometry, tuning: Tuning) -> [Option<f64>; 4] {
    let keys = case.system.fields.get(field).and_then(|own| own.prior.as_ref());
    let is_tuned = field == case.tuned_field();
    let variance = keys.and_then(|keys| keys.variance);
    let may_follow = variance.is_some()
        && (case.mesh.generate.is_some() || is_tuned && case.chooses(Scale::CorrelationLength));
    let of_points = may_follow.then(|| LENGTH_OF_SPAN * span(&geometry.points));
    let length = keys.and_then(|keys| keys.correlation_length).or(of_points);
    let factor = |scale: Scale| if is_tuned { tuning[scale].exp() } else { 1.0 };
    Scale::ALL.map(|scale| Some([variance, length, Some(1.0), Some(1.0)][scale as usize]? * factor(scale)))
}

pub fn build(
    case: &Keys,
    geometry: &Geometry,
    tuning: Tuning,
    solver: &PriorSolver,
) -> Result<FieldsAndTrend> {
    let each = (0..case.system.fields.len()).map(|field| of_field(case, field, geometry, tuning, solver));
    let (fields, trends): (Vec<_>, Vec<_>) = each.collect::<Result<_>>()?;
    let has_trend = trends.iter().any(Option::is_some);
    let shapes = trends.into_iter().zip(&geometry.fields.estimated);
    let shapes =
        shapes.map(|(own, part)| own.unwrap_or_else(|| dense::zeros(part.range.len(), case.unknowns.len())));
    Ok(FieldsAndTrend { fields, trend: has_trend.then(|| dense::stacked(shapes.collect())) })
}

/// The prior of one field less its trend, and the shapes of that trend if it has one.
pub fn of_field(
    case: &Keys,
    field: usize,
    geometry: &Geometry,
    tuning: Tuning,
    solver: &PriorSolver,
) -> Result<(Arc<FieldPrior>, Option<Block>)> {
    let own = &case.system.fields[field];
    match &own.prior {
        Some(keys) => of_keys(case, field, keys, geometry, tuning, solver).at(&own.prior_key),
        // Only a simulation can do without one, and it uses this for nothing.
        None => Ok((Elliptic::laplacian(1.0, 1.0).build(&geometry.fields.estimated[field].space)?, None)),
    }
}

fn of_keys(
    case: &Keys,
    field: usize,
    keys: &PriorKeys,
    geometry: &Geometry,
    tuning: Tuning,
    solver: &PriorSolver,
) -> Result<(Arc<FieldPrior>, Option<Block>)> {
    let space = &geometry.fields.estimated[field].space;
    let mesh = space.mesh();
    let vocabulary = &geometry.vocabulary;
    let key = |name: &str| format!("{}.{name}", case.system.fields[field].prior_key);
    let [variance, length, ..] = scales(case, field, geometry, tuning);
    let coefficient = |name: &str, formula: &Typed| {
        let key = &key(name);
        let function = vocabulary.function(formula, Scope::Prior).at(key)?;
        let is_constant = vocabulary.term(formula, Scope::Prior)?.inputs().next().is_none();
        let vertices = mesh.vertices().iter().take(if is_constant { 1 } else { usize::MAX });
        vertices.into_iter().try_for_each(|&x| positive(key, function.at(x)).map(drop))?;
        Result::<_>::Ok(move |x| function.at(x))
    };
    let mut prior = match (keys.kind, &keys.gamma, &keys.delta, variance, length) {
        (kind, Some(gamma), Some(delta), None, None) => {
            let family =
                if kind == PriorKind::Laplacian { Elliptic::laplacian } else { Elliptic::bilaplacian };
            family(1.0, 1.0).varying(coefficient("gamma", gamma)?, coefficient("delta", delta)?)
        }
        (PriorKind::Bilaplacian, None, None, Some(variance), Some(length)) => Elliptic::matern(
            positive(key("variance"), variance)?,
            positive(key("correlation_length"), length)?,
        ),
        (PriorKind::Bilaplacian, ..) => {
            refuse!("give either `gamma` and `delta`, or `variance` and `correlation_length`")
        }
        (PriorKind::Laplacian, ..) => refuse!("a Laplacian prior takes `gamma` and `delta`"),
    };
    if let Some(rows) = &keys.anisotropy {
        prior = with_anisotropy(prior, rows, space, vocabulary).at(key("anisotropy"))?;
    }
    if case.chooses(Scale::Anisotropy) && field == case.tuned_field() {
        // The correlation length stays that of the other axes.
        let mut tensor = [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]];
        let last = mesh.dimension() - 1;
        tensor[last][last] = (-2.0 * tuning[Scale::Anisotropy]).exp();
        prior = prior.anisotropy(tensor);
    }
    if let Some(robin) = keys.robin {
        prior = prior.robin(robin);
    }
    let mut trend = None;
    if let Some(formula) = &keys.mean {
        let mean;
        (mean, trend) = mean_and_trend(formula, space, vocabulary).at(key("mean"))?;
        prior = prior.mean(mean);
    } else if case.is_survey() {
        let mut sizes: Vec<f64> = geometry.table.rows.iter().map(|row| row.value.abs()).collect();
        let middle = sizes.len() / 2;
        let median = *sizes.select_nth_unstable_by(middle, f64::total_cmp).1;
        prior = prior.mean(Vector::from_element(space.size(), median.ln()));
    }
    Ok((solver.give_to(prior).build(space)?, trend))
}

fn with_anisotropy(
    prior: Elliptic,
    rows: &[Vec<Typed>],
    space: &Space,
    vocabulary: &Vocabulary,
) -> Result<Elliptic> {
    let dimension = space.mesh().dimension();
    if rows.len() != dimension || rows.iter().any(|row| row.len() != dimension) {
        refuse!("it must have {dimension} rows of {dimension} entries on this mesh");
    }
    let entries = rows.iter().flatten().map(|formula| vocabulary.function(formula, Scope::Prior));
    let entries = entries.collect::<Result<Vec<_>>>()?;
    let first = space.mesh().vertices()[0];
    dense::cholesky(
        "the anisotropy",
        Block::from_fn(dimension, dimension, |i, j| entries[i * dimension + j].at(first)),
    )?;
    Ok(prior.varying_anisotropy(move |x| {
        let entry = |i: usize, j: usize| {
            if i.max(j) < dimension { entries[i * dimension + j].at(x) } else { f64::from(i == j) }
        };
        [0, 1, 2].map(|i| [0, 1, 2].map(|j| entry(i, j)))
    }))
}

/// Writes the mean as `m₀ + B θ` in the constants' entries `θ`, and returns `m₀` and, if it has constants, `B`.
fn mean_and_trend(
    formula: &Typed,
    space: &Space,
    vocabulary: &Vocabulary,
) -> Result<(Vector, Option<Block>)> {
    let function = vocabulary.function(formula, Scope::PriorMean)?;
    let unknowns = &vocabulary.unknowns;
    let at = |entries: &Vector| {
        space.interpolate(|position| {
            function.with(Arguments { position, entries: entries.as_slice(), ..Arguments::default() })
        })
    };
    let guesses = Vector::from_fn(unknowns.len(), |k, _| unknowns[k].guess);
    let mean = at(&guesses);
    invero_solvers::Error::check_finite("the prior mean", mean.as_slice())?;
    if !unknowns.iter().any(|unknown| formula.mentions(&unknown.name)) {
        return Ok((mean, None));
    }

    let scales = Vector::from_fn(unknowns.len(), |k, _| unknowns[k].scale(guesses[k]));
    let mut trend = dense::zeros(space.size(), unknowns.len());
    for k in 0..unknowns.len() {
        let mut raised = guesses.clone();
        raised[k] += scales[k];
        trend.set_column(k, &((at(&raised) - &mean) / scales[k]));
    }
    let shift = scales.map_with_location(|k, _, scale| scale * (1.7 + 0.1 * k as f64));
    let change = &trend * &shift;
    let error = at(&(&guesses + shift)) - &mean - &change;
    if !(error.norm() <= 1e-9 * (change.norm() + mean.norm())) {
        refuse!(
            "the mean must be linear in its unknowns, and in the logarithm of one that has log = true, as `log(T) + b*x` is"
        );
    }
    Ok((mean - &trend * guesses, Some(trend)))
}
