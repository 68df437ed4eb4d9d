//! Fits the constants of a case from guesses that may be far off.
//!
//! Levenberg-Marquardt steps find a minimum near the guesses. Far from the answer, though, the cost is flat: a front
//! has not reached the sensors yet, or passed them long ago. So where the fit is doubtful, other starts are tried,
//! decades away in the unknowns that have logarithms.

use std::f64::consts::LN_10;
use std::ops::ControlFlow;

use invero_adjoint::{Problem, Restricted, RestrictedPoint};
use invero_bayes::Marginal;
use invero_optim::{Bounds, Hessian, LevenbergMarquardt, Linearization, Objective, Progress};
use invero_solvers::{Block, Identity, Vector};

use super::outcome::Reached;
use crate::build::{Job, Setup, bounds};
use crate::error::{Cause, Result};

/// The longest step of a logarithm.
const LONGEST_STEP: f64 = 2.0;

/// How many decades from the guesses each round of the search looks.
const REACHES: [f64; 3] = [3.0, 6.0, 10.0];

/// The starts that a round looks at, and the best of them that it descends from.
const CANDIDATES: usize = 16;
const DESCENTS: usize = 2;

/// A logarithm is loose if its standard error is above this.
const LOOSE: f64 = 1.0;

/// A fit is poor if its correlation with the readings is below this.
const POOR: f64 = 0.8;

pub type Fit = Reached<RestrictedPoint>;

/// What is told of each iteration, with the whole parameter.
pub type Watcher<'a> = dyn FnMut(&Progress, &Vector) -> ControlFlow<()> + 'a;

/// The problem as a function of the constants' entries alone. A field stays as it is, but for its trend.
pub struct Constants<'a> {
    job: &'a Job<'a>,
    setup: &'a Setup,
    problem: &'a Problem,
    objective: Restricted,
    origin: Vector,
    directions: Block,
    bounds: Option<Bounds>,
    start: Vector,
}

impl<'a> Constants<'a> {
    pub fn new(job: &'a Job<'a>, setup: &'a Setup, problem: &'a Problem, parameter: &Vector) -> Result<Self> {
        let start = Vector::from_column_slice(setup.entries(parameter));
        let directions = setup.constant_directions();
        let origin = parameter - &directions * &start;
        let objective = Restricted::new(problem, origin.clone(), directions.clone())?;
        Ok(Self {
            job,
            setup,
            problem,
            objective,
            origin,
            directions,
            bounds: bounds(0, setup.unknowns())?,
            start,
        })
    }

    /// The minimum near the start.
    pub fn fit_nearby(&self, iterations: usize, watcher: &mut Watcher<'_>) -> Result<Fit> {
        self.descend(&self.start, iterations, watcher)
    }

    /// The lowest minimum that is found from the start and, if that one is doubtful, from other starts.
    pub fn fit(&self, iterations: usize, watcher: &mut Watcher<'_>) -> Result<Fit> {
        let mut best = self.fit_nearby(iterations, watcher);
        let is_cut_short = |fit: &Fit| {
            self.job.keys.map.max_iterations.is_some() && fit.report.last().iterations >= iterations
        };
        for (round, reach) in REACHES.into_iter().enumerate() {
            let loose = match &best {
                Ok(fit) if is_cut_short(fit) => break,
                Ok(fit) => match self.doubts(fit)? {
                    Some(loose) => loose,
                    None => break,
                },
                Err(error) if error.cause().of_solver().is_some_and(|cause| cause.is_numerical()) => {
                    Vec::new()
                }
                Err(_) => break,
            };
            let mut starts = self.best_correlated(round, reach)?;
            if let Ok(fit) = &best {
                starts.splice(0..0, self.along_axes(fit, &loose, reach)?);
            }
            for start in starts {
                match self.descend(&start, iterations, watcher) {
                    Ok(fit) if best.as_ref().ok().is_none_or(|best| is_better(&fit, best)) => best = Ok(fit),
                    Err(error) if matches!(error.cause(), Cause::Stopped) => return Err(error),
                    _ => continue,
                }
                if best.as_ref().is_ok_and(|fit| self.doubts(fit).is_ok_and(|doubts| doubts.is_none())) {
                    return best;
                }
            }
        }
        best
    }

    fn descend(&self, start: &Vector, iterations: usize, watcher: &mut Watcher<'_>) -> Result<Fit> {
        let unknowns = self.setup.unknowns();
        let longest_steps =
            Vector::from_fn(
                unknowns.len(),
                |k, _| if unknowns[k].is_log { LONGEST_STEP } else { f64::INFINITY },
            );
        let mut method = LevenbergMarquardt::default();
        method.tolerance = self.job.keys.map.rel_tolerance;
        method.max_iterations = iterations;
        method.longest_steps = Some(&longest_steps);
        method.bounds = self.bounds.as_ref();
        let mut observer =
            |at: &Progress, entries: &Vector| watcher(at, &(&self.origin + &self.directions * entries));
        Reached::of(&self.objective, method.minimize_observed(&self.objective, start, &mut observer))
    }

    /// The entries that the search may move: the logarithms with no prior.
    fn searched(&self) -> Vec<usize> {
        let unknowns = self.setup.unknowns();
        (0..unknowns.len()).filter(|&k| unknowns[k].is_log && unknowns[k].sigma.is_none()).collect()
    }

    /// If a better minimum may lie elsewhere, the logarithms that are loose at this one, which may be none.
    fn doubts(&self, fit: &Fit) -> Result<Option<Vec<usize>>> {
        let count = self.start.len();
        let whole = fit.point.whole();
        let deviations =
            Marginal::new(&fit.point, count, Hessian::GaussNewton, &Identity(count))?.deviations();
        // The errors are judged by the residuals, which at a false minimum are far above the noise.
        let freedom = self.problem.data().len().saturating_sub(count).max(1);
        let noise = whole.noise_norm()? / (freedom as f64).sqrt();
        let noise = if self.setup.geometry.is_sigma_estimated() { noise } else { noise.max(1.0) };
        let loose: Vec<usize> =
            self.searched().into_iter().filter(|&k| !(noise * deviations[k] <= LOOSE)).collect();
        let is_poor = !self.job.keys.has_field() && self.correlation(whole.solution().readings()) < POOR;
        Ok((!fit.converged || is_poor || !loose.is_empty()).then_some(loose))
    }

    /// How well readings have the shape of the data, whatever their size.
    fn correlation(&self, readings: &Vector) -> f64 {
        let [own, measured] = [readings, self.problem.data()].map(|values| {
            let centred = values.add_scalar(-values.mean());
            &centred / centred.amax()
        });
        Some(own.dot(&measured) / own.norm() / measured.norm())
            .filter(|value| value.is_finite())
            .unwrap_or(-1.0)
    }

    /// The candidates with their scores, highest first, without those whose solve fails.
    fn ranked(
        &self,
        mut candidates: Vec<Vector>,
        score: impl Fn(&RestrictedPoint) -> f64 + Sync,
    ) -> Result<Vec<(f64, Vector)>> {
        if let Some(bounds) = &self.bounds {
            candidates =
                candidates.iter().map(|entries| bounds.nearest(entries)).collect::<Result<_, _>>()?;
        }
        let scores = self.job.sharing_team().map(candidates.len(), |k| {
            match self.objective.evaluate(&candidates[k], None) {
                Err(failure) if failure.is_numerical() => Ok(f64::NAN),
                point => Ok(score(&point?)),
            }
        })?;
        let mut ranked: Vec<_> = scores.into_iter().zip(candidates).filter(|own| own.0.is_finite()).collect();
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
        Ok(ranked)
    }

    /// The best point, if any is as good as the fit, that differs from it by some decades in one loose logarithm.
    fn along_axes(&self, fit: &Fit, loose: &[usize], reach: f64) -> Result<Option<Vector>> {
        let moved = |k: usize, decades: f64| {
            let mut entries = fit.point.parameter().clone();
            entries[k] += decades * LN_10;
            entries
        };
        let fractions = [-1.0, -0.75, -0.5, -0.25, 0.25, 0.5, 0.75, 1.0];
        let candidates = loose.iter().flat_map(|&k| fractions.map(|fraction| moved(k, fraction * reach)));
        let best = self.ranked(candidates.collect(), |point| -point.cost())?.into_iter().next();
        Ok(best.filter(|best| -best.0 < (1.0 - 1e-6) * fit.point.cost()).map(|best| best.1))
    }

    /// Of points that fill the box within `reach` decades of the start, those whose readings follow the data best.
    ///
    /// The cost would prefer readings of zero to ones of the right shape and three times the size, from which the
    /// descent is easy.
    fn best_correlated(&self, round: usize, reach: f64) -> Result<Vec<Vector>> {
        let searched = self.searched();
        if searched.is_empty() {
            return Ok(Vec::new());
        }
        // An additive recurrence: its increments are the powers of the root of x^(d + 1) = x + 1.
        let root = (0..40).fold(2.0, |x: f64, _| (1.0 + x).powf(1.0 / (searched.len() + 1) as f64));
        let candidate = |number: usize| {
            let mut entries = self.start.clone();
            for (axis, &k) in (1..).zip(&searched) {
                let fraction = (0.5 + (number + 1) as f64 / root.powi(axis)).fract();
                entries[k] += (2.0 * fraction - 1.0) * reach * LN_10;
            }
            entries
        };
        let candidates = (round * CANDIDATES..(round + 1) * CANDIDATES).map(candidate).collect();
        let ranked =
            self.ranked(candidates, |point| self.correlation(point.whole().solution().readings()))?;
        Ok(ranked.into_iter().take(DESCENTS).map(|own| own.1).collect())
    }
}

fn is_better(fit: &Fit, other: &Fit) -> bool {
    let gain = 1.0 - fit.point.cost() / other.point.cost();
    gain > 1e-6 || gain > -1e-6 && fit.converged && !other.converged
}
