//! The discrepancy principle, and the other ends of an iterative regularization.

use invero_solvers::{self as solvers, Vector};

use super::Irgnm;
use crate::{Error, Observer, Progress, Report, Termination};

/// A run has stalled if this many steps together lower the misfit by less than this fraction.
const PATIENCE: usize = 10;
const LEAST_GAIN: f64 = 0.05;

/// The stopping rule of an iterative regularization, with the record of its run.
///
/// The run has converged at the first iterate with `‖F(m) − d‖ ≤ τ δ`, for the noise level `δ`. It has failed if ten steps
/// together lower the misfit by less than 5%, or at the iteration limit. [`Irgnm`] and its reduced forms stop by this rule.
pub struct DiscrepancyPrinciple<'a, 'b> {
    settings: Irgnm,
    observer: &'a mut Observer<'b>,
    history: Vec<Progress>,
    /// The Hessian actions so far, which the method adds to.
    pub hessian_actions: usize,
}

impl<'a, 'b> DiscrepancyPrinciple<'a, 'b> {
    /// The rule with the noise level, `τ` and limits of `settings`, which tells `observer` of each iterate.
    ///
    /// # Errors
    /// `Invalid` for a setting out of range, or a `start` below the lower bound.
    pub fn new(settings: &Irgnm, start: &Vector, observer: &'a mut Observer<'b>) -> solvers::Result<Self> {
        let Irgnm { noise_level, tau, alpha, window: [low, high], lower_bound, .. } = *settings;
        solvers::Error::check_positive("noise_level", noise_level)?;
        solvers::Error::check_positive("alpha", alpha.unwrap_or(1.0))?;
        let problem = match lower_bound {
            _ if !(tau > 1.0 && tau.is_finite()) => format!("tau must be above 1, but is {tau}"),
            _ if !(0.0 < low && low < high && high < 1.0) => {
                format!("the window must lie between 0 and 1, but is {low} to {high}")
            }
            Some(bound) if !start.iter().all(|&entry| entry >= bound) => {
                format!("lower_bound is {bound}, but the start falls to {}", start.min())
            }
            _ => return Ok(Self { settings: *settings, observer, history: Vec::new(), hessian_actions: 0 }),
        };
        Err(solvers::Error::Invalid(problem))
    }

    /// The steps so far.
    pub fn steps(&self) -> usize {
        self.history.len().saturating_sub(1)
    }

    /// Takes in an iterate, and tells if the run ends with it.
    pub fn record(&mut self, parameter: &Vector, discrepancy: f64) -> Option<Termination> {
        let iterations = self.history.len();
        let cost = 0.5 * discrepancy * discrepancy;
        let progress = Progress { iterations, cg_iterations: self.hessian_actions, cost, gradient_norm: 0.0 };
        tracing::debug!(iterations, discrepancy);
        self.history.push(progress);
        let flow = (self.observer)(&progress, parameter);
        if discrepancy <= self.settings.tau * self.settings.noise_level {
            Some(Termination::Discrepancy)
        } else if flow.is_break() {
            Some(Termination::Stopped)
        } else if iterations >= PATIENCE
            && cost > (1.0 - LEAST_GAIN) * self.history[iterations - PATIENCE].cost
        {
            Some(Termination::NoiseLevel)
        } else {
            (iterations >= self.settings.max_iterations).then_some(Termination::IterationLimit)
        }
    }

    /// The report of a run that met the discrepancy principle, and otherwise the error with its best iterate.
    pub fn finish(self, termination: Termination, parameter: &Vector) -> Result<Report, Error> {
        let report = Report { termination, history: self.history };
        if termination == Termination::Discrepancy {
            Ok(report)
        } else {
            Err(Error::NotConverged { parameter: parameter.clone(), report })
        }
    }
}
