//! Levenberg-Marquardt steps for a field whose whole Jacobian is at hand, bent to follow the valley of the misfit.

use std::ops::ControlFlow;

use invero_solvers::dense::{self, as_block, as_vector};
use invero_solvers::globalization::{RadiusRule, TrialStep};
use invero_solvers::{self as solvers, Block, DividedBlock, Vector, check_memory};

use crate::driver::{ROUNDED_DECREMENT, allowed_decrement};
use crate::line_search::evaluate_trial;
use crate::progress::NOISE;
use crate::truncated_cg::{Memory, Model};
use crate::{
    Error, Hessian, LeastSquares, Linearization, Minimum, Objective, Observer, Progress, Report, Termination,
};

/// A step is taken if it gives this fraction of the predicted reduction. From the second on, it needs no correction.
const ACCEPTED: f64 = 0.01;
const GOOD: f64 = 0.7;

/// The "radius" is the reciprocal of the damping. A damping below the reciprocal of this changes nothing.
const RADIUS_RULE: RadiusRule = RadiusRule::new(0.25, 6.0).shrinking_if_poor(0.25);
const UNDAMPED: f64 = 6.0;

/// The most corrections of a step, and the most of its squared length that one may have.
const CORRECTIONS: usize = 2;
const LONGEST_CORRECTION: f64 = 0.5;

/// The full Hessian takes over after so many poor steps, each of which promised less than this fraction of the cost.
const POOR_STEPS: usize = 3;
const NEAR_MINIMUM: f64 = 0.05;

/// The relative residual of its Newton systems, and their most iterations.
const FORCING: f64 = 0.3;
const MOST_CG_ITERATIONS: usize = 20;

/// The damping has this fraction of the Hessian's diagonal, for the directions that the prior leaves free.
const FREE_DAMPING: f64 = 1e-9;

/// A point of a least-squares problem that can form its whole Jacobian.
pub trait WholeJacobian: Linearization {
    /// The block `G`, with a column for each residual, for which `G Gᵀ` is the Gauss-Newton Hessian of the misfit.
    fn scaled_jacobian(&self) -> solvers::Result<Block>;

    /// The residuals at `other` less those here, scaled so that `Gᵀ p` is that change to first order in the step `p`.
    fn scaled_change(&self, other: &Self) -> solvers::Result<Vector>;
}

/// Settings of the Levenberg-Marquardt method with geodesic corrections, for a negative log-posterior.
///
/// With the prior's precision `R`, a step is `p = −A⁻¹ g`, where `A = G Gᵀ + (1 + μ) R` is factored as a dense matrix. So the method
/// suits up to some thousands of parameters, and a model whose Jacobian is cheap. The damping `μ` starts from the mean squared
/// residual, which makes the first steps smooth.
///
/// Precise data leave a narrow, curved valley, which a straight step leaves. What the residuals then have beyond their linear
/// change is fitted with the same factor, `p ← p − A⁻¹ G (Δr − Gᵀ p)`, at the price of one forward solve. Where large residuals spoil
/// the Gauss-Newton model near the minimum, the steps become Newton's, by conjugate gradients preconditioned with `A`.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct GeodesicLevenbergMarquardt {
    /// The run has converged when an undamped step would gain less than this fraction of the cost.
    pub tolerance: f64,
    /// Failed after this many iterations.
    pub max_iterations: usize,
}

impl Default for GeodesicLevenbergMarquardt {
    fn default() -> Self {
        Self { tolerance: 1e-9, max_iterations: 100 }
    }
}

/// What one iteration hands to the next.
struct Run {
    /// `1/μ`.
    radius: f64,
    poor_steps: usize,
    cg_iterations: usize,
}

/// The quadratic model at one point.
struct Local<'a, P> {
    point: &'a P,
    gradient: Vector,
    /// `G`.
    root: Block,
    /// `G Gᵀ + R`.
    hessian: Block,
    /// What `μ` multiplies is the sum of `R` and this diagonal.
    precision: &'a Block,
    free_damping: Vector,
}

/// A step, with the reduction that is predicted for it and the Cholesky factor of `A`.
struct Proposal {
    step: Vector,
    predicted: f64,
    factor: Block,
}

fn solve(factor: &Block, mut right: Vector) -> Vector {
    factor.solve_lower_triangular_mut(&mut right);
    factor.tr_solve_lower_triangular_mut(&mut right);
    right
}

impl<'a, P: WholeJacobian> Local<'a, P> {
    fn new(point: &'a P, precision: &'a Block) -> solvers::Result<Self> {
        let root = point.scaled_jacobian()?;
        solvers::Error::check_finite("the Jacobian", root.as_slice())?;
        let mut hessian = dense::gram(&root);
        dense::add_scaled(&mut hessian, 1.0, precision);
        let free_damping = hessian.diagonal() * FREE_DAMPING;
        Ok(Self { point, gradient: point.gradient()?, root, hessian, precision, free_damping })
    }

    fn metric_times(&self, step: &Vector) -> Vector {
        self.precision * step + self.free_damping.component_mul(step)
    }

    fn squared_length(&self, step: &Vector) -> f64 {
        step.dot(&self.metric_times(step))
    }

    /// The minimizer of the damped model, if that is convex.
    fn propose(&self, damping: f64, run: &mut Run) -> solvers::Result<Option<Proposal>> {
        let mut damped = self.hessian.clone();
        dense::add_scaled(&mut damped, damping, self.precision);
        damped.set_diagonal(&(damped.diagonal() + &self.free_damping * damping));
        let Some(factor) = dense::cholesky_factor(&damped) else { return Ok(None) };
        let mut step = -solve(&factor, self.gradient.clone());
        let mut decrease = -0.5 * self.gradient.dot(&step);
        if run.poor_steps >= POOR_STEPS {
            let full = |direction: &Vector| self.point.hessian(Hessian::Full, &as_block(direction.clone()));
            let model = Model {
                gradient: &self.gradient,
                hessian: &|direction| Ok(as_vector(full(direction)?) + self.metric_times(direction) * damping),
                preconditioner: &|residual| Ok(solve(&factor, residual)),
            };
            let found = model.minimize(FORCING, f64::INFINITY, MOST_CG_ITERATIONS, Memory::NONE)?;
            run.cg_iterations += found.iterations;
            if found.negative_curvature.is_some() {
                return Ok(None);
            }
            step = found.direction;
            decrease = found.decrease;
        }
        Ok(Some(Proposal { predicted: decrease + 0.5 * damping * self.squared_length(&step), step, factor }))
    }

    /// The best point of the step and its corrections.
    fn follow(
        &self,
        objective: &impl Objective<Point = P>,
        proposal: &Proposal,
    ) -> solvers::Result<Option<P>> {
        let mut best: Option<P> = None;
        let mut step = proposal.step.clone();
        for _ in 0..=CORRECTIONS {
            let trial = evaluate_trial(objective, self.point, &step)?;
            let Some(trial) = trial.filter(|own| best.as_ref().is_none_or(|best| own.cost() < best.cost()))
            else {
                break;
            };
            let bend = self.point.scaled_change(&trial)? - self.root.tr_mul(&step);
            let correction = -solve(&proposal.factor, &self.root * bend);
            let is_good = self.point.cost() - trial.cost() > GOOD * proposal.predicted;
            best = Some(trial);
            if is_good
                || !(self.squared_length(&correction)
                    <= LONGEST_CORRECTION * self.squared_length(&proposal.step))
            {
                break;
            }
            step = &proposal.step + correction;
        }
        Ok(best)
    }

    /// The next iterate, or why there is none.
    fn step(
        &self,
        objective: &impl Objective<Point = P>,
        allowed: f64,
        run: &mut Run,
    ) -> solvers::Result<ControlFlow<Termination, P>> {
        let cost = self.point.cost();
        let mut radius = run.radius;
        let found = RADIUS_RULE.find_step(&mut radius, |radius| {
            let damping = radius.recip();
            let rejected = ControlFlow::Continue(TrialStep::Rejected { length: radius.min(UNDAMPED) });
            let Some(proposal) = self.propose(damping, run)? else {
                return Ok(if damping < f64::EPSILON.powi(-2) {
                    rejected
                } else {
                    ControlFlow::Break(Termination::NoDescent)
                });
            };
            // The metric is no more than the Hessian, so an undamped step predicts at most this.
            let decrement = (1.0 + damping) * proposal.predicted;
            if decrement <= allowed {
                return Ok(ControlFlow::Break(Termination::Decrement));
            } else if !(proposal.predicted > NOISE * cost + objective.resolution()) {
                let is_floor = decrement <= ROUNDED_DECREMENT;
                return Ok(ControlFlow::Break(if is_floor {
                    Termination::RoundingFloor
                } else {
                    Termination::NoDescent
                }));
            }

            let best = self.follow(objective, &proposal)?;
            let ratio =
                best.as_ref().map_or(f64::NEG_INFINITY, |own| (cost - own.cost()) / proposal.predicted);
            run.poor_steps += usize::from(ratio < GOOD && proposal.predicted < NEAR_MINIMUM * cost);
            Ok(match best.filter(|_| ratio > ACCEPTED) {
                Some(point) => {
                    let length = if ratio < GOOD { radius.min(UNDAMPED) } else { *radius };
                    ControlFlow::Continue(TrialStep::Accepted { point, ratio, length })
                }
                None => rejected,
            })
        });
        run.radius = radius;
        found
    }
}

impl GeodesicLevenbergMarquardt {
    /// Minimizes from `start`.
    ///
    /// # Errors
    /// `NotConverged`, with the last iterate, at the iteration limit or if no step lowers the cost. `Solver` if a derivative
    /// fails, or with `OutOfMemory` if the dense matrices would not fit.
    pub fn minimize<O>(&self, objective: &O, start: &Vector) -> Result<Minimum<O::Point>, Error>
    where
        O: Objective<Point: WholeJacobian> + LeastSquares,
    {
        self.minimize_observed(objective, start, &mut |_, _| ControlFlow::Continue(()))
    }

    /// Minimizes from `start`, telling `observer` of each iteration.
    ///
    /// # Errors
    /// As for [`Self::minimize`], and `NotConverged` if the observer ends the run.
    pub fn minimize_observed<O>(
        &self,
        objective: &O,
        start: &Vector,
        observer: &mut Observer<'_>,
    ) -> Result<Minimum<O::Point>, Error>
    where
        O: Objective<Point: WholeJacobian> + LeastSquares,
    {
        let size = start.len();
        check_memory("the dense Hessian", size.saturating_mul(size).saturating_mul(7 * size_of::<f64>()))?;
        let precision = DividedBlock::from_columns(&objective.layout(), size, size, |columns| {
            let mut units = dense::zeros(size, columns.len());
            columns.enumerate().for_each(|(k, i)| units[(i, k)] = 1.0);
            objective.penalty().precision(&units)
        })?;
        let precision = precision.gathered()?;
        let mut point = objective.evaluate(start, None)?;
        solvers::Error::check_finite("the cost", &[point.cost()])?;
        let mut run = Run { radius: f64::NAN, poor_steps: 0, cg_iterations: 0 };
        let mut history: Vec<Progress> = Vec::new();
        let termination = loop {
            // The Jacobian comes first, since a model may take the gradient from it.
            let local = Local::new(&point, &precision)?;
            let gradient = &local.gradient;
            let gradient_norm =
                gradient.dot(&objective.precondition(&as_block(gradient.clone()))?).abs().sqrt();
            let progress = Progress {
                iterations: history.len(),
                cg_iterations: run.cg_iterations,
                cost: point.cost(),
                gradient_norm,
            };
            tracing::debug!(?progress);
            history.push(progress);
            if observer(&progress, point.parameter()).is_break() {
                break Termination::Stopped;
            }

            if progress.iterations == 0 {
                run.radius = (0.5 * local.root.ncols() as f64 / point.cost()).min(UNDAMPED);
            }
            match local.step(objective, allowed_decrement(self.tolerance, point.cost()), &mut run)? {
                ControlFlow::Break(termination) => break termination,
                _ if progress.iterations >= self.max_iterations => break Termination::IterationLimit,
                ControlFlow::Continue(next) => point = next,
            }
        };
        let report = Report { termination, history };
        match termination {
            Termination::Decrement | Termination::RoundingFloor => Ok(Minimum { point, report }),
            _ => Err(Error::NotConverged { parameter: point.parameter().clone(), report }),
        }
    }
}
