//! The inexact Newton method with conjugate gradients.

mod two_level;

use std::ops::ControlFlow;

use invero_solvers::dense::{as_block, as_vector};
use invero_solvers::globalization::{RadiusRule, TrialStep};
use invero_solvers::{self as solvers, BlockLayout, FnOperator, Operator, Vector, none_if_numerical};

use crate::bounds::Projected;
use crate::driver::{Aim, Iterate, Outcome, drive};
use crate::line_search::{Conditions, evaluate_trial, line_search};
use crate::quasi_newton::QuasiNewton;
use crate::truncated_cg::{Memory, Model, Step};
use crate::{Bounds, Error, Hessian, Linearization, Minimum, Objective, Observer, Tolerances};

/// The solves within a Hessian action may have this fraction of a Newton system's relative residual as their error, up to a limit.
const INNER_FRACTION: f64 = 0.05;
const COARSEST_INNER: f64 = 1e-4;

/// While a step lowers the cost by more than this fraction, the next uses the Gauss-Newton Hessian
/// (Fletcher and Xu, 1987).
const GAUSS_NEWTON_GAIN: f64 = 0.2;

/// A step that lowers the cost by more than this fraction has changed the Hessian. Directions learnt
/// before it would mislead CG into long steps along what the data hardly inform.
const FORGETTING_GAIN: f64 = 0.05;

/// Once a step lowers the cost by less than this fraction, a preconditioner made for the point will last.
const SETTLING_GAIN: f64 = 0.5;

/// A step in a trust region is accepted above this ratio of actual to predicted reduction.
const ACCEPTED_RATIO: f64 = 0.05;
const RADIUS_RULE: RadiusRule = RadiusRule::new(0.25, 3.0).shrinking_if_poor(0.25);

/// The steps within the noise of the cost that may fail to lower the gradient.
const PATIENCE: usize = 3;

/// How Newton's method is kept from overshooting.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Globalization {
    /// Backtrack until Armijo's condition holds.
    #[default]
    LineSearch,
    /// Stop CG at the edge of a trust region, in the preconditioner's norm.
    TrustRegion,
}

/// Settings of the inexact Newton-CG method.
///
/// Each iteration solves `H p = −g` by preconditioned conjugate gradients, to the relative residual
/// `η = min(coarsest, √(‖g‖/‖g₀‖))`, and stops early at negative curvature. It then takes `m ← m + t p`, with `t` from
/// a line search or `p` from within a trust region.
///
/// With a line search, the directions that CG explores improve the preconditioner of later steps, and a point is asked
/// for [its own](Linearization::preconditioner) once that is cheaper than two steps like the last.
///
/// # References
/// Villa, Petra and Ghattas (2021), algorithm 1. The learnt preconditioner is not in that paper; it follows Morales and
/// Nocedal (2000). See `docs/references.md`.
#[doc(alias = "ReducedSpaceNewtonCG")]
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct NewtonCg<'a> {
    /// When to stop.
    pub tolerances: Tolerances,
    /// How steps are kept safe.
    pub globalization: Globalization,
    /// The number of first iterations that use the Gauss-Newton Hessian. Later ones do while the cost falls quickly.
    pub gauss_newton_iterations: usize,
    /// The loosest relative residual of a Newton system.
    pub coarsest: f64,
    /// The most CG iterations for one step.
    pub max_cg_iterations: usize,
    /// The number of CG directions that the preconditioner remembers, at two vectors each. With
    /// none, the preconditioner never changes.
    pub memory: usize,
    /// An approximate inverse Hessian to start from, in place of the objective's Riesz map.
    pub preconditioner: Option<&'a dyn Operator>,
    /// Bounds on the parameter, which make this the projected Newton method. They need the line search.
    pub bounds: Option<&'a Bounds>,
}

impl Default for NewtonCg<'_> {
    fn default() -> Self {
        Self {
            tolerances: Tolerances {
                relative: 1e-9,
                absolute: 0.0,
                max_iterations: 100,
                first_gradient: None,
            },
            globalization: Globalization::default(),
            gauss_newton_iterations: 5,
            coarsest: 0.5,
            max_cg_iterations: 500,
            memory: 40,
            preconditioner: None,
            bounds: None,
        }
    }
}

impl NewtonCg<'_> {
    /// Minimizes from `start`. For a Bayesian problem the minimizer is the MAP point.
    ///
    /// # Errors
    /// `NotConverged`, with the last iterate, at the iteration limit or if no step lowers the cost. `Solver` if the
    /// objective fails at `start`, if a derivative fails, or if bounds come with a trust region.
    pub fn minimize<O: Objective>(&self, objective: &O, start: &Vector) -> Result<Minimum<O::Point>, Error> {
        self.minimize_observed(objective, start, &mut |_, _| ControlFlow::Continue(()))
    }

    /// Minimizes from `start`, telling `observer` of each iteration.
    ///
    /// # Errors
    /// As for [`Self::minimize`], and `NotConverged` if the observer ends the run.
    pub fn minimize_observed<O: Objective>(
        &self,
        objective: &O,
        start: &Vector,
        observer: &mut Observer<'_>,
    ) -> Result<Minimum<O::Point>, Error> {
        if self.bounds.is_some() && self.globalization != Globalization::LineSearch {
            let problem = "bounds go with a line search, not with a trust region";
            return Err(solvers::Error::Invalid(problem.into()).into());
        }
        let objective = Projected::new(objective, self.bounds);
        let mut run = Run::new(self, objective.layout());
        let minimum =
            drive(&objective, start, self.tolerances, PATIENCE, observer, |current, aim, actions| {
                run.step(&objective, current, aim, actions)
            })?;
        Ok(Minimum { point: minimum.point.inner, report: minimum.report })
    }

    /// The forcing term `η`: the relative residual to which the Newton system is solved.
    fn forcing_term(&self, is_quadratic: bool, gradient_norm: f64, aim: Aim) -> f64 {
        let superlinear = (gradient_norm / aim.first).sqrt().min(self.coarsest);
        let wanted = if is_quadratic || aim.is_strict { 1e-12 } else { superlinear };
        // There is no need to solve much past the final tolerance.
        let enough = 0.1 * aim.gradient / gradient_norm;
        wanted.max(enough.min(self.coarsest))
    }
}

/// What one Newton step hands to the next.
struct Run<'a> {
    settings: &'a NewtonCg<'a>,
    iteration: usize,
    previous_cost: f64,
    /// The Hessian actions of the last step, and its direction if there are bounds.
    previous_actions: usize,
    previous_direction: Option<Vector>,
    /// A preconditioner that a point has made.
    own_preconditioner: Option<Box<dyn Operator>>,
    /// What CG has learnt on top of the preconditioner.
    learnt: QuasiNewton,
    /// The radius of the trust region. The first step is free, and sets it.
    radius: f64,
}

impl<'a> Run<'a> {
    fn new(settings: &'a NewtonCg<'a>, layout: BlockLayout) -> Self {
        Self {
            settings,
            iteration: 0,
            previous_cost: f64::INFINITY,
            previous_actions: 0,
            previous_direction: None,
            own_preconditioner: None,
            learnt: QuasiNewton::divided(settings.memory, layout),
            radius: f64::INFINITY,
        }
    }

    /// Drops what the last step, which lowered the cost by the fraction `gain`, has made stale.
    fn update_preconditioner(
        &mut self,
        point: &impl Linearization,
        gain: f64,
        is_quadratic: bool,
    ) -> solvers::Result<()> {
        let settings = self.settings;
        if gain > FORGETTING_GAIN && !is_quadratic {
            self.learnt.clear();
        }
        if gain > GAUSS_NEWTON_GAIN {
            self.own_preconditioner = None;
        }
        let is_learning = settings.preconditioner.is_none()
            && settings.memory > 0
            && settings.globalization == Globalization::LineSearch;
        if is_learning
            && gain < SETTLING_GAIN
            && let Some(fresh) = point.preconditioner(2 * self.previous_actions)?
        {
            self.own_preconditioner = Some(fresh);
            self.learnt.clear();
        }
        Ok(())
    }

    fn step<O: Objective>(
        &mut self,
        objective: &O,
        current: &Iterate<O::Point>,
        aim: Aim,
        hessian_actions: &mut usize,
    ) -> solvers::Result<Outcome<O::Point>> {
        let settings = self.settings;
        let point = &current.point;
        let gain = (1.0 - point.cost() / self.previous_cost).abs();
        self.previous_cost = point.cost();

        // Step 1: choose the Hessian. Far from the minimum the full one may be indefinite.
        let is_early = self.iteration < settings.gauss_newton_iterations || gain > GAUSS_NEWTON_GAIN;
        let kind = if is_early { Hessian::GaussNewton } else { Hessian::Full };
        self.iteration += 1;

        // Step 2: choose the preconditioner.
        self.update_preconditioner(point, gain, objective.is_quadratic())?;
        let riesz = FnOperator::new(current.gradient.len(), |gradients| objective.precondition(gradients));
        let initial = settings.preconditioner.or(self.own_preconditioner.as_deref()).unwrap_or(&riesz);

        // Step 3: solve H p = −g by CG, to the relative residual η.
        let forcing = settings.forcing_term(objective.is_quadratic(), current.norm, aim);
        let accuracy = (INNER_FRACTION * forcing).min(COARSEST_INNER);
        let model = Model {
            gradient: &current.gradient,
            hessian: &|direction| {
                point.rough_hessian(kind, &as_block(direction.clone()), accuracy).map(as_vector)
            },
            preconditioner: &|residual| self.learnt.apply_to(residual, initial),
        };
        let mut solve = |model: &Model<'_>, radius: f64, pairs: usize| {
            let memory = Memory { pairs, team: self.learnt.layout().team() };
            let step = model.minimize(forcing, radius, settings.max_cg_iterations.max(1), memory)?;
            *hessian_actions += step.iterations;
            Ok(step)
        };
        if settings.globalization == Globalization::TrustRegion {
            return trust_region_step(objective, current, &mut self.radius, |radius| {
                solve(&model, radius, 0)
            });
        }
        let mut find_step = |model: &Model<'_>| match settings.bounds {
            // What CG learns of one set of free entries says little of the next.
            Some(bounds) => bounds.step(point.parameter(), model, self.previous_direction.as_ref(), |free| {
                solve(free, f64::INFINITY, 0)
            }),
            None => solve(model, f64::INFINITY, settings.memory),
        };
        let mut step = match find_step(&model) {
            // Rounding can leave a made or learnt preconditioner indefinite, but not the Riesz map.
            Err(solvers::Error::NotPositiveDefinite { .. }) => {
                find_step(&Model { preconditioner: &|residual| riesz.apply_to(&residual), ..model })?
            }
            found => found?,
        };
        self.previous_actions = step.iterations;
        self.previous_direction = settings.bounds.map(|_| step.direction.clone());
        step.teach(&mut self.learnt, settings.memory, initial)?;

        // Step 4: backtrack along p until Armijo's condition holds. The trial's factor can take the place of this point's.
        point.release();
        line_search(objective, current, &step.direction, Conditions::Armijo)
    }
}

/// Shrinks the region until a step is accepted. `solve` minimizes the quadratic model within a radius.
fn trust_region_step<O: Objective>(
    objective: &O,
    current: &Iterate<O::Point>,
    radius: &mut f64,
    mut solve: impl FnMut(f64) -> solvers::Result<Step>,
) -> solvers::Result<Outcome<O::Point>> {
    let noise = current.noise(objective);
    let mut most_predicted = 0.0_f64;
    let found = RADIUS_RULE.find_step(radius, |radius| {
        let step = solve(*radius)?;
        let predicted = step.decrease;
        let is_at_edge = step.length >= 0.99 * *radius;
        if radius.is_infinite() {
            *radius = step.length;
        }
        most_predicted = most_predicted.max(predicted);

        // Within the noise the ratio means nothing, and the line search judges the step by its gradient.
        if !(predicted > noise) {
            // Only a step that the region did not cut shows that there is nothing left to gain.
            if is_at_edge && most_predicted > noise {
                return Ok(ControlFlow::Break(Outcome::Stuck { predicted: most_predicted }));
            } else if is_at_edge {
                *radius *= 2.0;
            }
            return line_search(objective, current, &step.direction, Conditions::Armijo)
                .map(ControlFlow::Break);
        }

        if let Some(point) = evaluate_trial(objective, &current.point, &step.direction)? {
            let ratio = (current.point.cost() - point.cost()) / predicted;
            if ratio > ACCEPTED_RATIO
                && let Some(next) = none_if_numerical(Iterate::new(objective, point))?
            {
                let point = Outcome::Moved { next, predicted };
                return Ok(ControlFlow::Continue(TrialStep::Accepted { point, ratio, length: step.length }));
            }
        }
        Ok(ControlFlow::Continue(TrialStep::Rejected { length: step.length }))
    })?;
    let (ControlFlow::Continue(outcome) | ControlFlow::Break(outcome)) = found;
    Ok(outcome)
}
