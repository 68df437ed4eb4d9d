//! The course of a run: the continuation in the degrees and in the weight of the mesh, and the choice among its outcomes.

use invero_fem::Formulation;
use invero_mesh::Mesh;
use invero_solvers as solvers;
use rayon::prelude::*;

use crate::descent::{Descents, Reached};
use crate::problem::Setup;
use crate::units::Units;
use crate::{Error, Result, Solution, Tracked, Tracking, indicator, remesh, steady};

/// The balance is divided by this while that pays, down to [`LEAST_BALANCE`].
const BALANCE_FACTOR: f64 = 2.5;
const LEAST_BALANCE: f64 = 0.1;

/// A change pays if it divides the error indicator by this.
const GAIN: f64 = 1.1;

/// The most cells that are removed on trial, and the most rounds of refinement.
const REMOVALS: usize = 4;
const REFINEMENTS: usize = 8;

/// An indicator below this is rounding error.
const EXACT: f64 = 1e-9;

/// A minimum is spurious if its indicator is above the first of these, and above the second times its enriched residual.
const SPURIOUS: [f64; 2] = [0.02, 20.0];

impl Tracking {
    /// Solves `equations`, starting on a `mesh` of simplices that need know nothing of their discontinuities.
    ///
    /// It begins with the solution of degree 0, and raises the degrees one by one. This is done for each of the
    /// [`balances`](Self::balances), and the outcome with the least error indicator is refined and converged.
    ///
    /// # Errors
    /// `NotConverged`, with the last iterate. `Invalid` for settings out of range, a fixed point that is no vertex, or a first
    /// guess that is not physical. `Mesh` and `Fem` for the name of a boundary that the mesh lacks.
    pub fn solve(&self, equations: &dyn Formulation, mesh: &Mesh) -> Result<Tracked> {
        self.check(mesh)?;
        let start = steady::first_order(equations, mesh, &self.interrupt)?;
        // The mesh stays straight at degree 0, since constants would bend it to follow the smooth flow.
        let lower = (1..self.degree).map(|degree| [degree, self.mesh_degree.min(2)]);
        let mut stages: Vec<[usize; 2]> = [[0, 1]].into_iter().chain(lower).collect();
        stages.retain(|&stage| stage != [self.degree, self.mesh_degree]);
        self.run(equations, start, &stages, &self.balances)
    }

    /// Goes on from a `solution` whose mesh already follows the discontinuities, such as a [refined](Solution::refined) one,
    /// one of another degree, or one for nearby data. Only the first of the balances is used.
    ///
    /// # Errors
    /// As for [`Self::solve`].
    pub fn resume(&self, equations: &dyn Formulation, solution: &Solution) -> Result<Tracked> {
        self.check(solution.mesh())?;
        self.run(equations, solution.clone(), &[], &self.balances[..1])
    }

    fn check(&self, mesh: &Mesh) -> Result<()> {
        solvers::Error::check_positive("the tolerance of the optimality", self.optimality)?;
        solvers::Error::check_positive("the tolerance of the feasibility", self.feasibility)?;
        self.balances.iter().try_for_each(|&balance| solvers::Error::check_positive("a balance", balance))?;
        let fault = if self.balances.is_empty() {
            "shock tracking needs one balance or more".into()
        } else if self.degree > 5 {
            format!("the states have a degree from 0 to 5, not {}", self.degree)
        } else if !(mesh.degree()..=3).contains(&self.mesh_degree) {
            let least = mesh.degree();
            format!(
                "the cells' maps need a degree from the mesh's own, {least}, to 3, not {}",
                self.mesh_degree
            )
        } else {
            return Ok(());
        };
        Err(Error::Invalid(fault))
    }

    /// Each of the lower `stages` has a degree of the states, and one of the mesh's motion.
    fn run(
        &self,
        formulation: &dyn Formulation,
        start: Solution,
        stages: &[[usize; 2]],
        balances: &[f64],
    ) -> Result<Tracked> {
        let units = Units::new(formulation, &start)?;
        let setup = Setup { formulation, restraints: &self.restraints, units: &units };
        let attempt = |&balance: &f64| -> Result<_> {
            let mut descents = Descents { settings: self, setup, history: Vec::new() };
            let mut solution = start.clone();
            for &[degree, motion] in stages {
                solution = descents.descend(&solution.with_degree(degree)?, motion, balance)?.solution;
            }
            let reached = descents.descend(&solution.with_degree(self.degree)?, self.mesh_degree, balance)?;
            Ok((self.improved(&mut descents, reached)?, descents))
        };
        let mut attempts: Vec<(Reached, Descents<'_>)> =
            balances.par_iter().map(attempt).collect::<Result<_>>()?;
        attempts.sort_by(|a, b| a.0.error().total_cmp(&b.0.error()));

        // An attempt that is much worse than the best is not returned, even if it would converge.
        let tolerable = 3.0 * attempts[0].0.error() + EXACT;
        let mut failure = None;
        for (reached, mut descents) in attempts.into_iter().filter(|attempt| attempt.0.error() <= tolerable) {
            for reached in self.refinements(&mut descents, reached)?.iter().rev().take(2) {
                let solution = descents.converge(reached)?;
                let error_indicator = indicator::total(&indicator::of_cells(setup, &solution)?);
                let history = descents.history.clone();
                let tracked = Tracked { solution, start: start.clone(), error_indicator, history };
                let is_spurious =
                    error_indicator > SPURIOUS[0].max(SPURIOUS[1] * tracked.last().enriched_residual);
                if self.goal().is_met(&tracked.last()) && error_indicator <= tolerable && !is_spurious {
                    return Ok(tracked);
                }
                failure.get_or_insert(tracked);
            }
        }
        Err(failure.map_or_else(
            || Error::Invalid("the residual is not finite".into()),
            |last| Error::NotConverged(last.into()),
        ))
    }

    /// Lets the mesh distort more, and then removes its worst cells, for as long as each pays.
    fn improved(&self, descents: &mut Descents<'_>, mut best: Reached) -> Result<Reached> {
        while best.balance / BALANCE_FACTOR >= LEAST_BALANCE && best.error() > EXACT {
            let next = descents.descend(&best.solution, self.mesh_degree, best.balance / BALANCE_FACTOR)?;
            if next.error() * GAIN > best.error() {
                break;
            }
            best = next;
        }
        for _ in 0..if best.error() > EXACT { REMOVALS } else { 0 } {
            let Some(edited) = remesh::without_worst_cell(descents.setup, &best.solution, &best.errors)?
            else {
                break;
            };
            match descents.try_descent(&edited, self.mesh_degree, best.balance)? {
                Some(next) if next.error() * GAIN < best.error() => best = next,
                _ => break,
            }
        }
        Ok(best)
    }

    /// The outcome `first`, and those of ever finer meshes that have a smaller error.
    fn refinements(&self, descents: &mut Descents<'_>, first: Reached) -> Result<Vec<Reached>> {
        let mut latest = first.clone();
        let mut outcomes = vec![first];
        let mut least = latest.error();
        for _ in 0..REFINEMENTS {
            if least <= self.error_goal.max(EXACT) {
                break;
            }
            let Some(finer) =
                remesh::refined(descents.setup, &latest.solution, &latest.errors, self.max_cells)?
            else {
                break;
            };
            let Some(next) = descents.try_descent(&finer, self.mesh_degree, latest.balance)? else { break };
            latest = next;
            if latest.error() < least {
                least = latest.error();
                outcomes.push(latest.clone());
            }
        }
        Ok(outcomes)
    }
}
