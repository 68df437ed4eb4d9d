//! Newton's method with its early steps on a coarser model.

use std::ops::ControlFlow;

use invero_solvers::{self as solvers, Vector, none_if_numerical};

use super::{NewtonCg, PATIENCE, Run};
use crate::driver::{Iterate, Outcome, drive, drive_from};
use crate::line_search::evaluate_trial;
use crate::{Error, Globalization, Linearization, Minimum, Objective, Observer, Progress, Tolerances};

/// The coarse minimum is wanted only about as well as a coarse model can place it.
const COARSE_TOLERANCES: Tolerances =
    Tolerances { relative: 1e-3, absolute: 0.0, max_iterations: 30, first_gradient: None };

/// The step to it is taken if the actual reduction of the cost is within this fraction of the coarse one.
const AGREEMENT: f64 = 0.25;

/// What the coarse model has found.
struct Proposal {
    parameter: Vector,
    /// Its cost at the start, and there.
    first_cost: f64,
    cost: f64,
}

impl NewtonCg<'_> {
    /// Minimizes as [`Self::minimize_observed`] does, but takes the early steps on a `coarse` objective: a cheaper one of the
    /// same parameter, such as that with elements of lower degree.
    ///
    /// The first iteration is the whole way to the coarse minimum. It is taken if the two objectives agree on the reduction of the
    /// cost, and the preconditioner that was learnt on the way is then kept. If they do not, or if the coarse one fails, the search
    /// goes on from `start` as if there were none. It is not used with bounds or a trust region.
    ///
    /// The report has the costs of `objective` alone, and counts the CG iterations of both.
    ///
    /// # Errors
    /// As for [`Self::minimize_observed`].
    pub fn minimize_two_level<O: Objective<Point: Send>>(
        &self,
        objective: &O,
        coarse: impl Objective,
        start: &Vector,
        observer: &mut Observer<'_>,
    ) -> Result<Minimum<O::Point>, Error> {
        if self.bounds.is_some() || self.globalization != Globalization::LineSearch {
            return self.minimize_observed(objective, start, observer);
        }
        let mut run = Run::new(self, objective.layout());
        let mut coarse_actions = 0;
        let mut first = None;
        let mut proposal = rayon::in_place_scope(|scope| {
            let mut evaluate = || first = Some(Iterate::at(objective, start));
            // Ranks that work together must all make their calls in one order.
            if objective.layout().team().size() > 1 {
                evaluate()
            } else {
                scope.spawn(move |_| evaluate())
            }
            run.propose(coarse, start, &mut coarse_actions)
        });
        let first = first.expect("the scope has run its task")?;

        let mut is_first = true;
        drive_from(objective, first, self.tolerances, PATIENCE, observer, |current, aim, actions| {
            if std::mem::take(&mut is_first) {
                *actions += coarse_actions;
                match proposal.take().map(|own| run.try_proposal(objective, current, &own)).transpose()? {
                    Some(Some(outcome)) => return Ok(outcome),
                    _ => run = Run::new(self, objective.layout()),
                }
            }
            run.step(objective, current, aim, actions)
        })
    }
}

impl Run<'_> {
    /// Minimizes the `coarse` objective, and lets it go.
    fn propose(&mut self, coarse: impl Objective, start: &Vector, actions: &mut usize) -> Option<Proposal> {
        let mut observer = |progress: &Progress, _: &Vector| {
            *actions = progress.cg_iterations;
            ControlFlow::Continue(())
        };
        let mut tolerances = COARSE_TOLERANCES;
        tolerances.relative = tolerances.relative.max(self.settings.tolerances.relative);
        let found = drive(&coarse, start, tolerances, PATIENCE, &mut observer, |current, aim, actions| {
            self.step(&coarse, current, aim, actions)
        });
        let Minimum { point, report } = found.ok()?;
        Some(Proposal {
            parameter: point.parameter().clone(),
            first_cost: report.history[0].cost,
            cost: point.cost(),
        })
    }

    /// The step to a `proposal`, unless the objective does not bear it out.
    fn try_proposal<O: Objective>(
        &mut self,
        objective: &O,
        current: &Iterate<O::Point>,
        proposal: &Proposal,
    ) -> solvers::Result<Option<Outcome<O::Point>>> {
        let step = &proposal.parameter - current.point.parameter();
        let predicted = proposal.first_cost - proposal.cost;
        let agrees = |point: &O::Point| {
            (current.point.cost() - point.cost() - predicted).abs() < AGREEMENT * predicted
        };
        current.point.release();
        let Some(point) = evaluate_trial(objective, &current.point, &step)?.filter(agrees) else {
            return Ok(None);
        };
        // The next step judges by the gap between the two costs how near the minimum it is.
        self.previous_cost = proposal.cost;
        self.previous_actions = 0;
        Ok(none_if_numerical(Iterate::new(objective, point))?.map(|next| Outcome::Moved { next, predicted }))
    }
}
