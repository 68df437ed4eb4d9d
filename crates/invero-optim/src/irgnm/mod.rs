//! The iteratively regularized Gauss-Newton method (Kartmann et al., algorithm 1).

mod course;
mod settings;
mod subproblem;

use std::ops::ControlFlow;

pub use course::Course;
use invero_solvers::{self as solvers, Vector};
use subproblem::{Recycled, Subproblem};

use crate::line_search::survive;
use crate::{Error, Fit, LeastSquares, Minimum, Observer, Termination};
pub use settings::Irgnm;

/// The most times that the weight is changed within one step, and that a step is halved.
const MOST_CHANGES: usize = 120;
const MOST_HALVINGS: usize = 12;

impl Irgnm {
    /// The method for data with this noise level.
    pub fn new(noise_level: f64) -> Self {
        Self {
            noise_level,
            tau: 1.5,
            alpha: None,
            window: [0.4, 0.9],
            lower_bound: None,
            max_iterations: 100,
            max_cg_iterations: 300,
        }
    }

    /// Changes `alpha` until `share(alpha)` is within the window, and tells whether it got there or below.
    /// `share` gives `None` when it can do no more.
    #[doc(hidden)]
    pub fn choose(
        &self,
        alpha: &mut f64,
        mut share: impl FnMut(f64) -> solvers::Result<Option<f64>>,
    ) -> solvers::Result<bool> {
        let (mut low, mut high) = (0.0, f64::INFINITY);
        for change in 1.. {
            let Some(found) = share(*alpha)? else { break };
            if (self.window[0]..=self.window[1]).contains(&found) || change == MOST_CHANGES {
                return Ok(found <= self.window[1]);
            }
            *if found < self.window[0] { &mut low } else { &mut high } = *alpha;
            // Once the window is bracketed, fixed factors could jump across it for ever.
            *alpha = if low == 0.0 {
                high / 2.0
            } else if high.is_infinite() {
                1.5 * low
            } else {
                (low * high).sqrt()
            };
        }
        Ok(false)
    }

    /// Iterates from `start`.
    pub fn solve<P: LeastSquares>(&self, problem: &P, start: &Vector) -> Result<Minimum<P::Fit>, Error> {
        self.solve_observed(problem, start, &mut |_, _| ControlFlow::Continue(()))
    }

    /// Iterates from `start`, telling `observer` of each step. The cost that it reports is the misfit.
    pub fn solve_observed<P: LeastSquares>(
        &self,
        problem: &P,
        start: &Vector,
        observer: &mut Observer<'_>,
    ) -> Result<Minimum<P::Fit>, Error> {
        let mut course = Course::new(self, start, observer)?;
        let (mut parameter, mut point) = (start.clone(), problem.fit(start, None)?);
        let (mut alpha, mut recycled) = (self.alpha, Recycled::default());
        let termination = loop {
            if let Some(termination) = course.record(&parameter, point.discrepancy()) {
                break termination;
            }
            let mut subproblem = Subproblem::new(self, problem.penalty(), &point, &parameter, recycled)?;
            let alpha = alpha.get_or_insert(subproblem.natural_weight());
            let is_reached = *alpha > 0.0 && self.choose(alpha, |alpha| subproblem.solve(alpha))?;
            let step = subproblem.step();
            course.hessian_actions += subproblem.actions();
            recycled = subproblem.recycle(*alpha)?;

            let mut next = None;
            for length in (0..MOST_HALVINGS).map(|k| 0.5_f64.powi(k as i32)).filter(|_| is_reached) {
                let trial = (&parameter + &step * length)
                    .map(|entry| self.lower_bound.map_or(entry, |bound| entry.max(bound)));
                next = survive(problem.fit(&trial, Some(&point)))?
                    .filter(|fit| fit.discrepancy() < point.discrepancy())
                    .map(|fit| (trial, fit));
                if next.is_some() {
                    break;
                }
            }
            let Some(next) = next else { break Termination::NoiseLevel };
            (parameter, point) = next;
        };
        course.finish(termination, &parameter).map(|report| Minimum { point, report })
    }
}
