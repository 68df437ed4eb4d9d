//! The iterations at one degree: a descent, in which the weights and the cells may change, and the last convergence, in which they may not.

use crate::problem::Setup;
use crate::program::Weights;
use crate::sqp::{Goal, Norms, Sqp};
use crate::{Error, Iteration, Result, Solution, Tracking, indicator, remesh};

/// The most iterations of one descent.
const MAX_ITERATIONS: usize = 40;

/// A descent ends if its objective has fallen by less than this factor in [`SLOW_STEPS`] steps.
const SLOW: f64 = 1.02;
const SLOW_STEPS: usize = 4;

/// It also ends at this optimality.
const OPTIMALITY: f64 = 1e-3;

/// Steps shorter than this are stuck.
const STUCK: f64 = 0.2;

/// Relaxed constraints are enforced again when their weight has grown to this.
const TIGHT: f64 = 1e3;

/// How much an iterate's infeasibility counts against it, beside its residual.
const INFEASIBILITY_WEIGHT: f64 = 10.0;

/// In the last convergence, `κ` is doubled after this many iterations and after twice as many.
const PATIENCE: usize = 30;

/// The most tries to make a valid start of a solution.
const STRAIGHTENINGS: usize = 4;

/// Where a descent has ended.
#[derive(Clone)]
pub(crate) struct Reached {
    pub solution: Solution,
    /// The [`indicator`] of each cell.
    pub errors: Vec<f64>,
    /// The balance that it was made with.
    pub balance: f64,
    weights: Weights,
    infeasibility: f64,
}

impl Reached {
    /// What descents are compared by.
    pub fn error(&self) -> f64 {
        indicator::total(&self.errors) + INFEASIBILITY_WEIGHT * self.infeasibility
    }
}

/// One sequence of iterations.
pub(crate) struct Descents<'a> {
    pub settings: &'a Tracking,
    pub setup: Setup<'a>,
    pub history: Vec<Iteration>,
}

impl<'a> Descents<'a> {
    /// A higher degree has more quadrature points, which may find a fold in a pinched cell. Such cells are then straightened.
    fn start(&self, solution: &Solution, motion: usize) -> Result<Sqp<'a>> {
        let mut candidate = Some(solution.clone());
        for _ in 0..STRAIGHTENINGS {
            let Some(own) = candidate else { break };
            if let Some(sqp) = Sqp::new(self.setup, &own, motion)? {
                return Ok(sqp);
            }
            candidate = remesh::repaired(self.setup, &own, true)?;
        }
        Err(Error::Invalid("the start has a folded cell, or a state that is not physical".into()))
    }

    fn advance(
        &mut self,
        sqp: &mut Sqp<'_>,
        weights: &mut Weights,
        goal: Goal,
        may_step: bool,
    ) -> Result<Iteration> {
        self.settings.interrupt.check()?;
        let measures = sqp.advance(weights, goal, may_step)?;
        tracing::debug!(?measures, "tracking");
        self.settings.observer.iter().for_each(|observer| observer(&measures));
        self.history.push(measures);
        Ok(measures)
    }

    /// The same as [`Self::descend`] from a solution on edited cells, unless that is no valid start.
    pub fn try_descent(
        &mut self,
        solution: &Solution,
        motion: usize,
        balance: f64,
    ) -> Result<Option<Reached>> {
        let sqp = Sqp::new(self.setup, solution, motion)?;
        sqp.map(|sqp| self.descend_from(sqp, motion, balance)).transpose()
    }

    /// Iterates until there is little progress. The mesh moves with the degree `motion`, and `κ` follows `balance` times the mean residual.
    pub fn descend(&mut self, solution: &Solution, motion: usize, balance: f64) -> Result<Reached> {
        let sqp = self.start(solution, motion)?;
        self.descend_from(sqp, motion, balance)
    }

    fn descend_from(&mut self, mut sqp: Sqp<'a>, motion: usize, balance: f64) -> Result<Reached> {
        let goal = Goal { optimality: OPTIMALITY.min(self.settings.optimality), ..self.settings.goal() };
        let mut weights = Weights {
            distortion: balance * sqp.mean_residual(),
            regularization: sqp.mean_residual().powi(2).max(1e-6),
            relaxation: None,
        };
        let size = |norms: Norms| norms.enriched + INFEASIBILITY_WEIGHT * norms.infeasibility;
        let mut kept = (sqp.solution()?, sqp.norms(), weights);
        let mut objectives: Vec<f64> = Vec::new();
        for _ in 0..MAX_ITERATIONS {
            let wanted = balance * sqp.mean_residual();
            if !(0.8 * weights.distortion..=2.0 * weights.distortion).contains(&wanted) {
                weights.distortion = wanted;
                objectives.clear();
            }
            let measures = self.advance(&mut sqp, &mut weights, goal, true)?;
            let solution = sqp.solution()?;
            // The latest iterate is kept, unless it is clearly worse than one before.
            if size(sqp.norms()) <= 1.5 * size(kept.1) {
                kept = (solution.clone(), sqp.norms(), weights);
            }
            if goal.is_met(&measures) {
                break;
            }

            let was_relaxed = weights.relaxation.is_some();
            let is_stuck = measures.step_length < STUCK && !was_relaxed;
            weights.relaxation = next_relaxation(weights.relaxation, &measures);
            let repaired = remesh::repaired(self.setup, &solution, is_stuck && weights.relaxation.is_some())?;
            if let Some(next) = repaired.map(|own| Sqp::new(self.setup, &own, motion)).transpose()?.flatten()
            {
                sqp = next;
                objectives.clear();
                continue;
            }

            objectives.push(sqp.objective(weights));
            let is_slow = objectives
                .iter()
                .rev()
                .nth(SLOW_STEPS)
                .is_some_and(|&earlier| earlier < SLOW * sqp.objective(weights));
            let is_nearly_feasible =
                !was_relaxed && measures.infeasibility < 0.1 * measures.enriched_residual;
            if is_nearly_feasible && (is_slow || goal.is_optimal(&measures)) {
                break;
            }
        }
        let (solution, norms, weights) = kept;
        let errors = indicator::of_cells(self.setup, &solution)?;
        Ok(Reached { solution, errors, balance, weights, infeasibility: norms.infeasibility })
    }

    /// Iterates on fixed cells until the optimality conditions hold, or the iterations run out.
    ///
    /// Nodes that creep along a shock keep disturbing their place across it. So from time to time `γ` is raised step by step, which
    /// lets them come to rest. If the gradient does not fall with that, it is not their doing, and `γ` is put back.
    pub fn converge(&mut self, from: &Reached) -> Result<Solution> {
        let goal = self.settings.goal();
        let most = self.settings.max_iterations;
        let mut sqp = self.start(&from.solution, self.settings.mesh_degree)?;
        let mut weights = Weights { relaxation: None, ..from.weights };
        let mut before_settling: Option<f64> = None;
        let mut last_optimality = f64::INFINITY;
        for iteration in 0..=most {
            if iteration == PATIENCE || iteration == 2 * PATIENCE {
                weights.distortion *= 2.0;
            }
            let used = weights.regularization;
            let measures = self.advance(&mut sqp, &mut weights, goal, iteration < most)?;
            if goal.is_met(&measures) {
                break;
            }
            let is_falling = measures.optimality < 0.7 * last_optimality;
            last_optimality = measures.optimality;
            match before_settling {
                _ if goal.is_optimal(&measures) => weights.regularization = used * 10.0,
                None if iteration % 10 == 0 => {
                    before_settling = Some(used);
                    last_optimality = f64::INFINITY;
                    weights.regularization = used * 10.0;
                }
                Some(_) if is_falling => weights.regularization = used * 4.0,
                Some(earlier) => {
                    before_settling = None;
                    weights.regularization = earlier;
                }
                None => {}
            }
        }
        sqp.solution()
    }
}

/// On a mesh that misses a strong shock, the equations may have no physical solution, and steps towards one get stuck. The constraints
/// are then relaxed to a penalty, whose weight doubles with each full step.
fn next_relaxation(relaxation: Option<f64>, measures: &Iteration) -> Option<f64> {
    let is_infeasible = measures.infeasibility > 0.01 * measures.enriched_residual;
    match relaxation {
        None if measures.step_length < STUCK && is_infeasible => Some(1.0),
        Some(weight) if measures.step_length == 1.0 => Some(2.0 * weight).filter(|&weight| weight < TIGHT),
        other => other,
    }
}
