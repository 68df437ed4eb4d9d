//! The `[regularization]` table: a weighted penalty in place of a prior.

use invero_adjoint::{Evaluation, Inversion, Penalty, TotalVariation, Trial, Weight};
use invero_optim::{Bounds, Linearization, Objective, Termination};
use invero_solvers::Vector;

use super::outcome::last_iterate;
use super::recorder::Recorder;
use crate::build::{Job, Scope, Setup};
use crate::error::{Blame, Result, count, positive, refuse};
use crate::schema::{PenaltyKind, RegularizationKeys, RuleKind, Typed};

/// The most singular vectors, unless that is given.
const RANK: usize = 100;

/// The most iterations for one weight, unless that is given.
const ITERATIONS: usize = 200;

/// The norm of the error in the data: as `table` gives it, or as their sigmas imply.
pub fn noise_level(job: &Job<'_>, setup: &Setup, table: &str, given: Option<f64>) -> Result<f64> {
    let key = format!("{table}.noise_level");
    let implied =
        setup.geometry.has_scaled_residuals(job.keys).then(|| (setup.problem().data().len() as f64).sqrt());
    match given.or(implied) {
        Some(level) => positive(key, level),
        None => {
            refuse!(key => "{table} needs `noise_level`, the norm of the error in the data, or else point readings with a sigma")
        }
    }
}

pub struct Plan<'a> {
    keys: &'a RegularizationKeys,
    rule: Weight,
    variation: Option<TotalVariation>,
    bounds: Option<Bounds>,
}

pub struct Regularized {
    pub point: Evaluation,
    pub termination: Termination,
    pub rule: Weight,
    /// The weight that was chosen, or else the last.
    pub weight: f64,
    /// If the rule was met, the chosen weight's trial and all trials.
    pub trials: Option<(Trial, Vec<Trial>)>,
    /// The nodes on a bound, if there are bounds.
    pub on_bounds: Option<usize>,
}

impl<'a> Plan<'a> {
    pub fn new(job: &Job<'_>, keys: &'a RegularizationKeys, setup: &Setup) -> Result<Self> {
        let is_variation = keys.kind == PenaltyKind::TotalVariation;
        let is_truncated = keys.kind == PenaltyKind::TruncatedSvd;
        let strays = [
            ("smoothing", keys.smoothing.is_some() && !is_variation),
            ("rank", keys.rank.is_some() && !is_truncated),
            ("length", keys.length.is_some() && keys.kind == PenaltyKind::L2),
            ("lower_bound", keys.lower_bound.is_some() && is_truncated),
            ("upper_bound", keys.upper_bound.is_some() && is_truncated),
        ];
        if let Some((key, _)) = strays.iter().find(|stray| stray.1) {
            refuse!(format_args!("regularization.{key}") => "{key} does not go with this kind");
        }
        count("regularization.rank", keys.rank.unwrap_or(RANK), 1, usize::MAX)?;
        let rule = match (keys.weight, keys.rule, keys.noise_level) {
            (Some(weight), None, None) => Weight::Fixed(positive("regularization.weight", weight)?),
            (None, Some(RuleKind::LCurve), None) => Weight::LCurve,
            (None, None | Some(RuleKind::Morozov), level) => {
                Weight::Morozov(noise_level(job, setup, "regularization", level)?)
            }
            _ => refuse!("it takes a `weight` or a `rule`, and `noise_level` only with Morozov's"),
        };

        let Some(space) = setup.parameter_space() else { refuse!("it needs a field") };
        let mut variation = None;
        if is_variation {
            let (derivatives, weights) = space.slopes()?;
            let exact = TotalVariation::new(derivatives, weights)?;
            variation = Some(
                keys.smoothing
                    .into_iter()
                    .try_fold(exact, TotalVariation::smoothed)
                    .at("regularization.smoothing")?,
            );
        }
        let bound = |key: &str, formula: &Option<Typed>, free: f64| -> Result<Vector> {
            let function =
                formula.as_ref().map(|formula| setup.geometry.vocabulary.function(formula, Scope::Position));
            let function = function.transpose().at(key)?;
            Ok(space.interpolate(|x| function.as_ref().map_or(free, |function| function.at(x))))
        };
        let mut bounds = None;
        if keys.lower_bound.is_some() || keys.upper_bound.is_some() {
            let lower = bound("regularization.lower_bound", &keys.lower_bound, f64::NEG_INFINITY)?;
            let upper = bound("regularization.upper_bound", &keys.upper_bound, f64::INFINITY)?;
            bounds = Some(Bounds::new(lower, upper).at("regularization.upper_bound")?);
        }
        Ok(Self { keys, rule, variation, bounds })
    }

    /// `reached` is a weight and an iterate of an earlier run, to go on from.
    pub fn estimate(
        &self,
        setup: &Setup,
        reached: Option<(f64, &Vector)>,
        recorder: &mut Recorder<'_>,
    ) -> Result<Regularized> {
        let penalty = match (&self.variation, self.keys.kind) {
            (Some(variation), _) => Penalty::TotalVariation(variation),
            (_, PenaltyKind::TruncatedSvd) => Penalty::TruncatedSvd { rank: self.keys.rank.unwrap_or(RANK) },
            _ => Penalty::Tikhonov,
        };
        let mut inversion = Inversion::new(penalty, self.rule);
        inversion.reached = reached;
        inversion.newton.bounds = self.bounds.as_ref();
        inversion.newton.tolerances.max_iterations = self.keys.max_iterations.unwrap_or(ITERATIONS);
        let outcome = inversion.solve_observed(setup.problem(), &mut |weight, progress, parameter| {
            recorder.weight = Some(weight);
            recorder.record(progress, parameter)
        });
        let (point, report, trials) = match outcome {
            Ok(found) => (found.point, found.report, Some((found.chosen, found.trials))),
            Err(failure) => {
                let (parameter, report) = last_iterate(failure)?;
                (setup.problem().evaluate(&parameter, None)?, report, None)
            }
        };
        Ok(Regularized {
            termination: report.termination,
            rule: self.rule,
            weight: trials.as_ref().map(|trials| trials.0.weight).or(recorder.weight).unwrap_or(0.0),
            on_bounds: self.bounds.as_ref().map(|bounds| bounds.active(point.parameter())),
            trials,
            point,
        })
    }
}
