//! The `[time]` table.

use invero_adjoint::{Budget, Grading, Timeline, Transient};
use invero_formula::Term;
use invero_solvers::Scheme;

use super::job::Resolution;
use super::rows::Readings;
use super::sources::{BEFORE_CHANGE, PointSource};
use super::vocabulary::{Arguments, Scope, Symbol, Vocabulary};
use crate::error::{Blame, Error, Result, count, positive, refuse};
use crate::schema::{Keyed, Keys, SchemeKind, TimeKeys};

/// The argument of a `step` is looked at this many times for a change of its sign.
const SAMPLES: usize = 4096;

/// The time steps of a case, and what they were made for.
#[derive(Clone)]
pub struct Steps {
    pub timeline: Timeline,
    /// When a source or another input jumps.
    changes: Vec<f64>,
    /// The times of the readings and the predictions.
    wanted: Vec<f64>,
}

impl Steps {
    /// A reading this few steps after time zero or a change may be inaccurate.
    pub const FEW: f64 = 4.0;

    pub fn new(
        case: &Keys,
        keys: &TimeKeys,
        readings: &Readings,
        vocabulary: &Vocabulary,
        sources: &[PointSource],
        resolution: Resolution,
    ) -> Result<Self> {
        let mut wanted: Vec<f64> = readings.rows.iter().map(|row| row.time).collect();
        wanted.extend(case.quantities().filter_map(|quantity| quantity.t));
        wanted.extend(case.placement.iter().flat_map(|keys| keys.times.iter().flatten()));
        let end = end(keys, &wanted)?;

        // Plain equal steps are split only for the point sources.
        let is_uniform = keys.step.is_some() && keys.growth.is_none();
        let formulas = if is_uniform { case.system.rates().collect() } else { case.system.formulas() };
        let mut changes: Vec<f64> =
            sources.iter().flat_map(|source| &source.schedule).flat_map(|own| own.changes()).collect();
        for Keyed { key, formula } in formulas {
            for switch in vocabulary.term(formula, Scope::Equation).at(key)?.switches() {
                let has_column = switch.inputs().any(|symbol| matches!(symbol, Symbol::Column(_)));
                for experiment in 0..if has_column { vocabulary.experiments.count() } else { 1 } {
                    changes.extend(sign_changes(vocabulary, switch.clone(), experiment, end));
                }
            }
        }
        changes.iter_mut().for_each(|time| *time *= 1.0 - BEFORE_CHANGE);

        let mut timeline = timeline(keys, end, &wanted, &changes)?;
        for _ in 0..resolution.steps {
            timeline = timeline.refined().at("time")?;
        }
        Ok(Self { timeline, changes, wanted })
    }
}

/// When time ends: as given, or with the last step that is listed, or with the last reading.
fn end(keys: &TimeKeys, wanted: &[f64]) -> Result<f64> {
    match (keys.end, &keys.times) {
        (Some(_), Some(_)) => refuse!("time.end" => "the last of `times` is the end; give only one of them"),
        (Some(end), None) => positive("time.end", end),
        (None, Some(times)) => positive("time.times", times.last().copied().unwrap_or(0.0)),
        (None, None) if keys.periodic => {
            refuse!("time.end" => "a periodic case needs `end`, which is its period")
        }
        (None, None) => match wanted.iter().copied().fold(0.0, f64::max) {
            last if last > 0.0 && last.is_finite() => Ok(last),
            _ => refuse!("time" => "no reading is later than t = 0, so give `end`"),
        },
    }
}

fn timeline(keys: &TimeKeys, end: f64, wanted: &[f64], changes: &[f64]) -> Result<Timeline> {
    let scheme = match keys.scheme() {
        SchemeKind::ImplicitEuler => Scheme::implicit_euler(),
        SchemeKind::CrankNicolson => Scheme::crank_nicolson(),
        SchemeKind::Dirk2 => Scheme::dirk2(),
        SchemeKind::Dirk3 => Scheme::dirk3(),
        SchemeKind::Laplace if !keys.is_automatic() || keys.periodic => {
            refuse!("time.scheme" => "`laplace` makes no steps, so it takes no `step`, `times` or `periodic`")
        }
        // Predictions and new sensors still take steps.
        SchemeKind::Laplace => Scheme::dirk3(),
    };
    match (&keys.times, keys.step, keys.growth, keys.largest_step) {
        (Some(times), None, None, None) => {
            Timeline::listed(scheme, times).and_then(|own| own.with_changes(changes)).at("time.times")
        }
        (Some(_), ..) => refuse!("time.times" => "listed steps take no `step`, `growth` or `largest_step`"),
        (None, Some(step), None, None) => {
            Timeline::new(scheme, step, end).and_then(|own| own.with_changes(changes)).at("time.step")
        }
        (None, Some(_), None, Some(_)) => {
            refuse!("time.largest_step" => "it limits steps that grow; add `growth`, or leave `step` out")
        }
        (None, None, ..) if keys.periodic => {
            refuse!("time.step" => "a periodic case needs `step` or `times`")
        }
        (None, first_step, growth, largest_step) => {
            let mut grading = Grading::default();
            grading.first_step = first_step.map(|step| positive("time.step", step)).transpose()?;
            grading.largest_step =
                largest_step.map_or(Ok(f64::INFINITY), |step| positive("time.largest_step", step))?;
            grading.growth = growth.unwrap_or(grading.growth);
            if !(grading.growth > 1.0 && grading.growth <= 10.0) {
                return Err(Error::out_of_range("time.growth", grading.growth, "above 1 and at most 10"));
            }
            Timeline::graded(scheme, grading, end, wanted, changes).at("time")
        }
    }
}

/// The times up to `end` at which a term of the time alone changes its sign in an experiment.
fn sign_changes(vocabulary: &Vocabulary, switch: Term<Symbol>, experiment: usize, end: f64) -> Vec<f64> {
    if !switch.inputs().all(|symbol| matches!(symbol, Symbol::Time | Symbol::Column(_))) {
        return Vec::new();
    }
    let function = vocabulary.compile(switch);
    let is_on = |time: f64| function.with(Arguments { time, experiment, ..Arguments::default() }) > 0.0;
    let bisected = |[mut before, mut after]: [f64; 2]| {
        for _ in 0..60 {
            let middle = 0.5 * (before + after);
            *(if is_on(middle) == is_on(before) { &mut before } else { &mut after }) = middle;
        }
        before
    };
    let intervals = (0..SAMPLES).map(|k| [k, k + 1].map(|edge| end * edge as f64 / SAMPLES as f64));
    intervals.filter(|&[before, after]| is_on(before) != is_on(after)).map(bisected).collect()
}

/// Steps that are much more accurate than the given ones: of third order, halved, and graded where a reading comes
/// soon after a change.
pub fn reference_timeline(steps: &Steps, is_periodic: bool) -> Result<Timeline> {
    let Steps { timeline, changes, wanted } = steps;
    let mut times: Vec<f64> = timeline.refined()?.times().collect();
    if !is_periodic {
        let graded = Timeline::graded(Scheme::dirk3(), Grading::default(), timeline.end(), wanted, changes)?;
        times.extend(graded.times().filter(|&time| timeline.steps_since_change(time) < Steps::FEW));
    }
    times.sort_by(f64::total_cmp);
    times.dedup_by(|later, earlier| *later - *earlier <= 1e-8 * *later);
    let last = times.len() - 1;
    times[last] = timeline.end();
    Ok(Timeline::listed(Scheme::dirk3(), &times)?.with_changes(changes)?)
}

pub fn configure(keys: &TimeKeys, forward: Transient) -> Result<Transient> {
    let budget = match (keys.memory_mb, keys.stored_states) {
        (None, None) => Budget::default(),
        (Some(megabytes), None) => {
            Budget::Bytes(count("time.memory_mb", megabytes, 1, usize::MAX)?.saturating_mul(1 << 20))
        }
        (None, Some(states)) => Budget::States(count("time.stored_states", states, 1, usize::MAX)?),
        _ => refuse!("time.stored_states" => "give either `memory_mb` or `stored_states`"),
    };
    Ok(if keys.periodic { forward.periodic() } else { forward }.with_budget(budget))
}
