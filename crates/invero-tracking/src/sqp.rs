//! Sequential quadratic programming on one set of cells.

use invero_solvers::globalization::{Backtracking, Verdict};
use invero_solvers::{self as solvers, Vector, none_if_numerical};

use crate::problem::{Iterate, Problem, Setup};
use crate::program::{CellModel, Layout, Program, Residuals, Step, Weights, norm};
use crate::{Error, Iteration, Result, Solution};

/// The constant of Armijo's condition.
const SUFFICIENT_DECREASE: f64 = 1e-4;

/// The range of the regularization `γ`.
const REGULARIZATION: [f64; 2] = [1e-8, 1e6];

pub(crate) struct Sqp<'a> {
    problem: Problem<'a>,
    layout: Layout,
    iterate: Iterate,
    residuals: Residuals,
    motion: usize,
}

/// What an iteration is to reach.
#[derive(Clone, Copy)]
pub(crate) struct Goal {
    /// The bound on `‖∇L‖ / ‖R‖`.
    pub optimality: f64,
    /// The bound on `‖r‖`. A gradient or an enriched residual of this size also counts as zero.
    pub feasibility: f64,
}

impl Goal {
    pub fn is_optimal(&self, measures: &Iteration) -> bool {
        let is_exact = measures.enriched_residual <= self.feasibility;
        is_exact || measures.optimality <= self.optimality * measures.enriched_residual + self.feasibility
    }

    pub fn is_met(&self, measures: &Iteration) -> bool {
        self.is_optimal(measures) && measures.infeasibility <= self.feasibility
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Norms {
    pub enriched: f64,
    pub infeasibility: f64,
}

/// A point that the line search has accepted.
struct Accepted {
    iterate: Iterate,
    residuals: Residuals,
    length: f64,
    /// The actual reduction of the merit function over the predicted one.
    agreement: f64,
}

impl<'a> Sqp<'a> {
    /// Starts from `solution`, in which cells that are not physical are drawn towards their means. `motion` is the degree of the
    /// mesh's motion. There is no start if a mean is not physical either.
    pub fn new(setup: Setup<'a>, solution: &Solution, motion: usize) -> Result<Option<Self>> {
        let (problem, mut iterate) = match Problem::new(setup, solution, motion) {
            Err(Error::Mesh(invero_mesh::Error::Degenerate { .. })) => return Ok(None),
            other => other?,
        };
        for own in &mut iterate.cells {
            let mut means = own.clone();
            means.rows_range_mut(1..).fill(0.0);
            problem.shorten(&means, own);
        }
        let Some(residuals) = problem.residuals(&iterate)? else { return Ok(None) };
        let layout = Layout::new(problem.size, problem.columns(), problem.constraints())?;
        Ok(Some(Self { problem, layout, iterate, residuals, motion }))
    }

    pub fn solution(&self) -> Result<Solution> {
        self.problem.solution(&self.iterate)
    }

    /// The root mean square over the cells of the enriched residual.
    pub fn mean_residual(&self) -> f64 {
        norm(&self.residuals.flow) / (self.residuals.flow.len() as f64).sqrt()
    }

    /// The norms `‖R‖` and `‖r‖`.
    pub fn norms(&self) -> Norms {
        let flow = &self.residuals.flow;
        Norms { enriched: norm(flow), infeasibility: self.layout.infeasibility(flow) }
    }

    pub fn objective(&self, weights: Weights) -> f64 {
        self.residuals.objective(weights)
    }

    /// Measures the iterate and, unless it meets the `goal` or `may_step` is false, takes a step and adapts the regularization.
    pub fn advance(&mut self, weights: &mut Weights, goal: Goal, may_step: bool) -> Result<Iteration> {
        let cells = self.problem.linearize(&self.iterate)?;
        let program = self.factored(&cells, weights)?;
        let step = program.solve(&self.residuals)?;
        let mut measures = Iteration {
            degree: self.problem.degree(),
            mesh_degree: self.motion,
            cells: cells.len(),
            infeasibility: self.layout.infeasibility(&self.residuals.flow),
            enriched_residual: norm(&self.residuals.flow),
            optimality: program.gradient(&self.residuals, &step.multipliers, None).norm(),
            distortion_weight: weights.distortion,
            regularization: weights.regularization,
            step_length: 0.0,
        };
        if goal.is_met(&measures) || !may_step {
            return Ok(measures);
        }
        let accepted = self.search(&program, &step, *weights)?;
        // As in a trust region, γ rises if the model has promised too much, and falls if it has kept its promise.
        let factor = match &accepted {
            None => 10.0,
            Some(accepted) if accepted.length < 0.3 => 4.0,
            Some(accepted) if accepted.length < 1.0 || accepted.agreement < 0.25 => 2.0,
            Some(accepted) if accepted.agreement > 0.5 => 1.0 / 3.0,
            Some(_) => 1.0,
        };
        weights.regularization =
            (weights.regularization * factor).clamp(REGULARIZATION[0], REGULARIZATION[1]);
        if let Some(accepted) = accepted {
            measures.step_length = accepted.length;
            self.iterate = accepted.iterate;
            self.residuals = accepted.residuals;
        }
        Ok(measures)
    }

    /// The program, with more regularization if rounding would make its matrix indefinite.
    fn factored<'b>(&'b self, cells: &'b [CellModel], weights: &mut Weights) -> Result<Program<'b>> {
        while weights.regularization < REGULARIZATION[1] {
            match none_if_numerical(Program::new(&self.layout, cells, *weights))? {
                Some(program) => return Ok(program),
                None => weights.regularization *= 100.0,
            }
        }
        Ok(Program::new(&self.layout, cells, *weights)?)
    }

    /// Backtracks on the ℓ₁ merit function `f + Σ μᵢ |rᵢ|`, with `μᵢ` above the size of each multiplier.
    ///
    /// The constraints are strongly curved, so each length is also tried with a second-order correction. That is the program's
    /// solution for what the linear model has missed.
    fn search(&self, program: &Program<'_>, step: &Step, weights: Weights) -> Result<Option<Accepted>> {
        let merit = |residuals: &Residuals| {
            let of_cell = |(flow, multipliers): (&Vector, &Vector)| {
                2.0 * multipliers.amax() * flow.rows(0, self.layout.constraints).lp_norm(1)
            };
            let violation = match weights.relaxation {
                Some(weight) => 0.5 * weight * self.layout.infeasibility(&residuals.flow).powi(2),
                None => residuals.flow.iter().zip(&step.multipliers).map(of_cell).sum(),
            };
            residuals.objective(weights) + violation
        };
        let before = merit(&self.residuals);
        let mut failure = None;
        let mut evaluate = |change: &Vector| {
            let iterate = self.problem.moved(&self.iterate, change);
            let residuals = self.problem.residuals(&iterate).unwrap_or_else(|cause| {
                failure = Some(cause);
                None
            });
            residuals.map(|residuals| (iterate, residuals))
        };
        let accepted = Backtracking::halving(12).search(|length| -> solvers::Result<_> {
            let change = &step.change * length;
            let Some(mut best) = evaluate(&change) else { return Ok(Verdict::Reject) };
            let linear = program.predicted(&self.residuals, &change);
            let predicted = before - merit(&linear);
            if before - merit(&best.1) < 0.9 * predicted {
                let less = |a: &[Vector], b: &[Vector]| a.iter().zip(b).map(|(a, b)| a - b).collect();
                let missed = Residuals {
                    flow: less(&best.1.flow, &linear.flow),
                    mesh: less(&best.1.mesh, &linear.mesh),
                };
                let corrected = evaluate(&(change + program.solve(&missed)?.change));
                best = corrected.filter(|corrected| merit(&corrected.1) < merit(&best.1)).unwrap_or(best);
            }
            let (iterate, residuals) = best;
            let actual = before - merit(&residuals);
            let is_sufficient = actual > 0.0 && actual >= SUFFICIENT_DECREASE * predicted;
            Ok(Verdict::accept_if(
                is_sufficient,
                Accepted { iterate, residuals, length, agreement: actual / predicted },
            ))
        })?;
        failure.map_or(Ok(accepted), Err)
    }
}
