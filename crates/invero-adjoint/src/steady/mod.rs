//! The forward map of a steady problem.
//!
//! The state solves `r(u, m) = 0`, and the readings are `o(u, m)`. For weights `w` on the readings, take the Lagrangian
//! `L = wᵀ o(u, m) + pᵀ r(u, m)`. Subscripts are derivatives, and `W` is the precision of the noise.
//!
//! | step | equation |
//! | --- | --- |
//! | adjoint | `rᵤᵀ p = −oᵤᵀ w` |
//! | gradient | `g = oₘᵀ w + rₘᵀ p` |
//! | incremental forward, along `m̂` | `rᵤ û = −rₘ m̂`, and `ŵ = W (oᵤ û + oₘ m̂)` |
//! | incremental adjoint | `rᵤᵀ p̂ = −oᵤᵀ ŵ − Lᵤᵤ û − Lᵤₘ m̂` |
//! | Hessian action | `H m̂ = oₘᵀ ŵ + rₘᵀ p̂ + Lₘᵤ û + Lₘₘ m̂` |
//!
//! The Gauss-Newton Hessian leaves out the second derivatives of `L`. All solves use the one factor of `rᵤ`.

mod factors;

use std::any::Any;
use std::sync::Arc;

use factors::Factors;
use invero_solvers::Variable::State;
use invero_solvers::dense::{self, as_block, as_vector, stacked, zeros};
use invero_solvers::{
    Block, Error, Function, Inverse, Lazy, LinearSolver, Newton, NonlinearSystem, Operator, Request,
    Residual, Result, SparseMatrix, Team, Variable, Vector,
};
use rayon::prelude::*;

use crate::forward::pull_back_all;
use crate::local::{Context, Local, Model, Role, SOLUTION, Scope, Weighted};
use crate::threads::both;
use crate::{Adjoint, Counts, Forward, Solution};

/// Solves `r(u, m) = 0` for each experiment and observes the solution.
///
/// The readings are all outputs of the observation for the first experiment, then for the second, and
/// so on. Experiments whose Jacobian is the same share one factor.
///
/// A gradient takes one adjoint solve, and a Hessian action two incremental solves; `docs/methods.md` has their equations.
///
/// # References
/// Ghattas and Willcox (2021); see `docs/references.md`.
pub struct Steady {
    model: Arc<Model>,
    /// The factor of a Jacobian that does not even depend on the parameter.
    constant: Lazy<Arc<dyn Inverse>>,
}

impl Steady {
    /// The map of a residual and an observation, which may be a plain [`SparseMatrix`].
    ///
    /// # Errors
    /// Sizes that do not agree: the residual needs an equation for each entry of the state, and the observation must read that state.
    pub fn new(residual: impl Residual + 'static, observation: impl Function + 'static) -> Result<Self> {
        Model::new(Arc::new(residual), Arc::new(observation), true).map(Self::of)
    }

    /// The map with no readings, for solving the equations and nothing more.
    ///
    /// The solution is `Steady::unobserved(pde)?.solve(&parameter, None)?.state(0)`.
    pub fn unobserved(residual: impl Residual + 'static) -> Result<Self> {
        let nothing = SparseMatrix::zeros(0, residual.size(State))?;
        Self::new(residual, nothing)
    }

    fn of(model: Model) -> Self {
        Self { model: Arc::new(model), constant: Lazy::default() }
    }

    /// The same map with another linear solver than [`Automatic`](invero_solvers::Automatic).
    pub fn with_solver(&self, solver: impl LinearSolver + 'static) -> Self {
        Self::of(Model { solver: Arc::new(solver), ..self.model.renewed() })
    }

    /// The same map with its blocks of Hessian actions and adjoints shared out among ranks. Each rank solves on its own.
    pub fn with_team(&self, team: &Team) -> Self {
        Self::of(Model { team: team.clone(), ..self.model.renewed() })
    }

    /// The same map with other settings for nonlinear solves.
    pub fn with_newton(&self, newton: Newton) -> Self {
        Self::of(Model { newton, ..self.model.renewed() })
    }

    /// The same map at other auxiliary inputs than zero.
    pub fn with_auxiliary(&self, values: Vector) -> Result<Self> {
        let mut model = self.model.renewed();
        model.set_auxiliary(values).map(|()| Self::of(model))
    }

    /// One step from the first guess solves a linear problem, for all experiments at once.
    fn solve_linear(
        &self,
        context: &Arc<Context>,
        near: Option<&Linearized>,
    ) -> Result<(Vec<Vector>, Factors)> {
        let model = &self.model;
        let start = |experiment: usize| {
            let guess = model.residual.initial_state(&context.at(&[], 0.0, experiment))?;
            Ok(Local::new(context, Role::Residual, Arc::new(guess), 0.0, experiment))
        };
        let locals: Vec<Local> =
            (0..model.residual.experiments()).into_par_iter().map(start).collect::<Result<_>>()?;
        let residual = |local: &Local| {
            let residual =
                if locals.len() > 1 { Local::weighted_value(&[(1.0, local)])? } else { local.value()? };
            model.state_team().check_finite("the residual", residual.as_slice()).map(|()| as_block(residual))
        };
        let residuals = || locals.par_iter().map(residual).collect::<Result<Vec<_>>>();
        let inverses = || match model.part(Role::Residual).solve_scope() {
            Scope::Model => Ok(vec![self.constant.try_get(|| locals[0].inverse())?.clone()]),
            Scope::Parameter => Ok(vec![locals[0].inverse()?]),
            Scope::Point => locals.par_iter().map(Local::inverse).collect::<Result<_>>(),
        };
        // Several experiments multiply by the Jacobian, which is then at hand for the factor.
        let (residuals, inverses) =
            if locals.len() > 1 { (residuals(), inverses()) } else { both(residuals, inverses) };
        let residuals = residuals?;
        let factors = Factors::new(inverses?.into_iter().map(Some));
        let guess = |near: &Linearized| {
            locals.iter().enumerate().map(|(e, local)| as_block(&*local.state - near.state(e))).collect()
        };
        let steps = factors.solve(&locals, residuals, near.map(guess), Request::default())?;
        Ok((locals.iter().zip(steps).map(|(local, step)| &*local.state - as_vector(step)).collect(), factors))
    }

    fn solve_nonlinear(
        &self,
        context: &Arc<Context>,
        near: Option<&Linearized>,
    ) -> Result<(Vec<Vector>, Factors)> {
        let model = &self.model;
        let solve = |experiment: usize| {
            let system = Equations { context, experiment };
            let cold = || {
                model.newton.solve(
                    &system,
                    &**model,
                    model.residual.initial_state(&context.at(&[], 0.0, experiment))?,
                    None,
                )
            };
            let warm = near.map(|near| {
                let is_own = Arc::ptr_eq(&near.context.model.residual, &model.residual);
                let inverse = is_own.then(|| near.factors.known(experiment).clone()).flatten();
                model.newton.solve(&system, &**model, near.state(experiment).clone(), inverse)
            });
            warm.unwrap_or_else(cold)
        };
        let states: Vec<_> =
            (0..model.residual.experiments()).into_par_iter().map(solve).collect::<Result<_>>()?;
        let factors = Factors::new(vec![None; states.len()]);
        Ok((states, factors))
    }
}

struct Equations<'a> {
    context: &'a Context,
    experiment: usize,
}

impl NonlinearSystem for Equations<'_> {
    fn parts(&self) -> Vec<usize> {
        self.context.model.residual.state_parts()
    }

    fn team(&self) -> &Team {
        self.context.model.state_team()
    }

    fn residual(&self, state: &Vector) -> Result<Vector> {
        self.context.model.residual.value(&self.context.at(state.as_slice(), 0.0, self.experiment))
    }

    fn jacobian(&self, state: &Vector) -> Result<SparseMatrix> {
        self.context.model.jacobian(
            Role::Residual,
            &self.context.at(state.as_slice(), 0.0, self.experiment),
            State,
        )
    }
}

impl Forward for Steady {
    fn parameter_parts(&self) -> Vec<usize> {
        self.model.residual.parameter_parts()
    }

    fn mistakes(&self, parameter: &Vector) -> Result<Vec<invero_solvers::Mistake>> {
        self.model.mistakes(parameter, None)
    }

    fn size(&self, variable: Variable) -> usize {
        self.model.size(variable)
    }

    fn readings(&self) -> usize {
        self.model.residual.experiments() * self.model.part(Role::Observation).outputs()
    }

    fn is_affine(&self) -> bool {
        self.model.is_affine_in(&[Variable::Parameter])
    }

    fn auxiliary(&self) -> &Vector {
        &self.model.auxiliary
    }

    fn solve_at(
        &self,
        parameter: &Vector,
        auxiliary: &Vector,
        near: Option<&dyn Solution>,
    ) -> Result<Arc<dyn Solution>> {
        let context = Context::new(&self.model, parameter, auxiliary)?;
        self.model.counter.with(|counts| counts.forward += self.model.residual.experiments());
        let near = near.and_then(|near| (near as &dyn Any).downcast_ref::<Linearized>());
        let shape = |model: &Model| (model.size(State), model.residual.experiments());
        let near = near.filter(|near| shape(&near.context.model) == shape(&self.model));
        let (states, factors) = if self.model.part(Role::Residual).structure.is_affine_in(SOLUTION) {
            self.solve_linear(&context, near)?
        } else {
            self.solve_nonlinear(&context, near)?
        };
        let states: Vec<_> = states.into_iter().map(Arc::new).collect();
        let locals = |role| {
            states
                .iter()
                .enumerate()
                .map(|(e, state)| Local::new(&context, role, state.clone(), 0.0, e))
                .collect()
        };
        let residuals: Vec<_> = locals(Role::Residual);
        let observations: Vec<Local> = locals(Role::Observation);
        let values =
            observations.iter().map(|local| local.value().map(as_block)).collect::<Result<Vec<_>>>()?;
        let readings = as_vector(stacked(values));
        Error::check_finite("the readings", readings.as_slice())?;
        Ok(Arc::new(Linearized { context, residuals, observations, factors, readings }))
    }

    fn team(&self) -> &Team {
        &self.model.team
    }

    fn counts(&self) -> Counts {
        self.model.counter.with(|counts| *counts)
    }
}

struct Linearized {
    context: Arc<Context>,
    residuals: Vec<Local>,
    observations: Vec<Local>,
    factors: Factors,
    readings: Vector,
}

impl Linearized {
    fn shares_adjoints(&self) -> bool {
        self.factors.is_shared() && self.context.model.part(Role::Observation).solve_scope() > Scope::Point
    }

    fn each<T: Send>(&self, work: impl Fn(usize) -> Result<T> + Send + Sync) -> Result<Vec<T>> {
        (0..self.residuals.len()).into_par_iter().map(work).collect()
    }

    /// A new block with `rows` rows and as many columns as `like`, which `fill` adds to.
    fn built(rows: usize, like: &Block, fill: impl FnOnce(&mut Block) -> Result<()>) -> Result<Block> {
        let mut block = zeros(rows, like.ncols());
        fill(&mut block).map(|()| block)
    }

    /// The rows of `weights` that belong to each experiment.
    fn split(&self, weights: &Block) -> Result<Vec<Block>> {
        Error::check_size("the list of weights", self.readings.len(), weights.nrows())?;
        let outputs = self.context.model.part(Role::Observation).outputs();
        Ok((0..self.residuals.len()).map(|e| weights.rows(e * outputs, outputs).into_owned()).collect())
    }

    /// The incremental forward solve: the changes `û` of each experiment's state, and those of the readings.
    fn forward(&self, from: Variable, directions: &Block, accuracy: f64) -> Result<(Vec<Block>, Block)> {
        let model = &self.context.model;
        Error::check_size("a direction", model.input_size(from)?, directions.nrows())?;
        model.counter.with(|counts| counts.incremental_forward += directions.ncols() * self.residuals.len());
        let load = |e: usize| {
            Self::built(model.size(State), directions, |out| {
                self.residuals[e].push(-1.0, &[(from, directions)], out)
            })
        };
        let states =
            self.factors.solve(&self.residuals, self.each(load)?, None, Request::new(false, accuracy))?;
        let seen = self.each(|e| {
            let changes = [(State, &states[e]), (from, directions)];
            Self::built(model.part(Role::Observation).outputs(), directions, |out| {
                self.observations[e].push(1.0, &changes, out)
            })
        })?;
        Ok((states, stacked(seen)))
    }

    /// The adjoint solve: each experiment's multipliers for `weights`, which add to the right-hand sides `loads`.
    fn backward(&self, weights: &[Block], mut loads: Vec<Block>, accuracy: f64) -> Result<Vec<Block>> {
        loads.resize_with(weights.len(), || zeros(self.context.model.size(State), weights[0].ncols()));
        loads
            .par_iter_mut()
            .enumerate()
            .try_for_each(|(e, load)| self.observations[e].pull(-1.0, State, &weights[e], load))?;
        self.factors.solve(&self.residuals, loads, None, Request::new(true, accuracy))
    }

    /// Adds the transposed Jacobian applied to `weights` to `out`. The adjoint may have `loads` besides.
    fn pull(
        &self,
        to: Variable,
        weights: &Block,
        loads: Vec<Block>,
        mut out: Block,
        accuracy: f64,
    ) -> Result<Block> {
        let split = self.split(weights)?;
        self.context.model.counter.with(|counts| counts.incremental_adjoint += weights.ncols() * split.len());
        for (e, multipliers) in self.backward(&split, loads, accuracy)?.iter().enumerate() {
            self.observations[e].pull(1.0, to, &split[e], &mut out)?;
            self.residuals[e].pull(1.0, to, multipliers, &mut out)?;
        }
        Ok(out)
    }
}

impl Solution for Linearized {
    fn readings(&self) -> &Vector {
        &self.readings
    }

    fn state(&self, experiment: usize) -> &Vector {
        &self.residuals[experiment].state
    }

    fn tangent(&self, from: Variable, directions: &Block) -> Result<Block> {
        self.forward(from, directions, 0.0).map(|(_, readings)| readings)
    }

    fn pullback(&self, to: Variable, weights: &Block) -> Result<Block> {
        self.pull(to, weights, Vec::new(), zeros(self.context.model.input_size(to)?, weights.ncols()), 0.0)
    }

    fn gauss_newton(&self, directions: &Block, precision: &dyn Operator, accuracy: f64) -> Result<Block> {
        let readings = self.forward(Variable::Parameter, directions, accuracy)?.1;
        let out = zeros(directions.nrows(), directions.ncols());
        self.pull(Variable::Parameter, &precision.apply(&readings)?, Vec::new(), out, accuracy)
    }

    /// An output's adjoint belongs to one experiment, or to all if they share their matrices.
    fn transposed_jacobian(&self, to: Variable, accuracy: f64) -> Result<Block> {
        let model = &self.context.model;
        let count = self.residuals.len();
        let rows = model.input_size(to)?;
        let outputs = model.part(Role::Observation).outputs();
        let is_shared = self.shares_adjoints();
        let adjoints = |e: usize, weights: &Block| {
            model.counter.with(|counts| counts.incremental_adjoint += weights.ncols());
            let load = Self::built(model.size(State), weights, |load| {
                self.observations[e].pull(-1.0, State, weights, load)
            })?;
            self.factors.of(&self.residuals, e)?.solve_as(load, Request::new(true, accuracy))
        };
        // Each column holds an output's gradient in every experiment, one below the other.
        let tall = pull_back_all(&model.team, model.state_share(), rows * count, outputs, |weights| {
            let shared = is_shared.then(|| adjoints(0, weights)).transpose()?;
            let parts = self.each(|e| {
                let own = if is_shared { None } else { Some(adjoints(e, weights)?) };
                Self::built(rows, weights, |out| {
                    self.observations[e].pull(1.0, to, weights, out)?;
                    shared
                        .iter()
                        .chain(&own)
                        .try_for_each(|multipliers| self.residuals[e].pull(1.0, to, multipliers, out))
                })
            })?;
            Ok(stacked(parts))
        })?;
        if count == 1 {
            return Ok(tall);
        }
        let parts =
            (0..count * outputs).map(|k| &dense::column(&tall, k % outputs)[k / outputs * rows..][..rows]);
        Ok(Block::from_vec(rows, count * outputs, parts.collect::<Vec<_>>().concat()))
    }

    fn jacobian_solves(&self, _: Variable) -> usize {
        self.context.model.part(Role::Observation).outputs().div_ceil(if self.shares_adjoints() {
            self.residuals.len()
        } else {
            1
        })
    }

    /// The factor of a nonlinear problem starts the solve at the next point, and a constant one is the map's.
    fn release(&self) {
        let residual = self.context.model.part(Role::Residual);
        if residual.structure.is_affine_in(SOLUTION) && residual.solve_scope() < Scope::Model {
            self.factors.release();
        }
    }

    fn adjoint(self: Arc<Self>, weights: &Vector) -> Result<Box<dyn Adjoint>> {
        let split = self.split(&as_block(weights.clone()))?;
        self.context.model.counter.with(|counts| counts.adjoint += split.len());
        // A gradient nearly always follows. If its Jacobian cannot be made, that is where the error belongs.
        let (multipliers, _) = both(
            || self.backward(&split, Vec::new(), 0.0),
            || self.residuals[0].assemble(Variable::Parameter),
        );
        let residuals = multipliers?.into_iter().map(Weighted::new).collect();
        Ok(Box::new(Multipliers {
            solution: self,
            residuals,
            observations: split.into_iter().map(Weighted::new).collect(),
        }))
    }
}

struct Multipliers {
    solution: Arc<Linearized>,
    residuals: Vec<Weighted>,
    observations: Vec<Weighted>,
}

impl Multipliers {
    /// The two terms of an experiment's Lagrangian.
    fn terms(&self, e: usize) -> [(&Local, &Weighted); 2] {
        [
            (&self.solution.residuals[e], &self.residuals[e]),
            (&self.solution.observations[e], &self.observations[e]),
        ]
    }
}

impl Adjoint for Multipliers {
    fn gradient(&self, to: Variable) -> Result<Vector> {
        let mut out = zeros(self.solution.context.model.input_size(to)?, 1);
        // The Jacobian is assembled rather than applied, since Hessian actions usually follow.
        let mut terms = (0..self.residuals.len()).flat_map(|e| self.terms(e));
        terms.try_for_each(|(local, weighted)| local.pull(1.0, to, &weighted.weights, &mut out))?;
        Ok(as_vector(out))
    }

    fn hessian(
        &self,
        to: Variable,
        from: Variable,
        directions: &Block,
        precision: &dyn Operator,
        accuracy: f64,
    ) -> Result<Block> {
        // Incremental forward solve. The first action assembles the second derivatives meanwhile.
        let (forward, assembled) = both(
            || self.solution.forward(from, directions, accuracy),
            || self.residuals[0].assemble(&self.solution.residuals[0], [to, State], [from, State]),
        );
        let (states, readings) = forward?;
        assembled?;

        // The second derivatives of the Lagrangian: Lₘᵤ û + Lₘₘ m̂ for the result, and −Lᵤᵤ û − Lᵤₘ m̂ for the next solve.
        let curve = |e: usize, scale: f64, rows: Variable, out: &mut Block| {
            let changes = [(State, &states[e]), (from, directions)];
            self.terms(e)
                .iter()
                .try_for_each(|(local, weighted)| weighted.curve(local, scale, rows, &changes, out))
        };
        let model = &self.solution.context.model;
        let mut out = zeros(model.input_size(to)?, directions.ncols());
        (0..states.len()).try_for_each(|e| curve(e, 1.0, to, &mut out))?;
        let loads = self
            .solution
            .each(|e| Linearized::built(model.size(State), directions, |load| curve(e, -1.0, State, load)))?;
        drop(states);

        // Incremental adjoint solve, and the terms oₘᵀ ŵ + rₘᵀ p̂.
        self.solution.pull(to, &precision.apply(&readings)?, loads, out, accuracy)
    }

    fn has_half_hessian(&self) -> bool {
        self.solution.context.model.parts.iter().all(|part| !part.structure.couples(State, State))
    }

    /// With `Lᵤᵤ = 0`, it is `K m̂ = 2 Lₘᵤ û + Lₘₘ m̂`.
    fn half_hessian(&self, directions: &Block) -> Result<[Block; 2]> {
        if !self.has_half_hessian() {
            return Err(Error::Invalid("half a Hessian needs a model that is linear in its state".into()));
        }
        let (states, readings) = self.solution.forward(Variable::Parameter, directions, 0.0)?;
        let mut out = zeros(directions.nrows(), directions.ncols());
        for (e, state) in states.iter().enumerate() {
            for (local, weighted) in self.terms(e) {
                weighted.curve(local, 2.0, Variable::Parameter, &[(State, state)], &mut out)?;
                weighted.curve(
                    local,
                    1.0,
                    Variable::Parameter,
                    &[(Variable::Parameter, directions)],
                    &mut out,
                )?;
            }
        }
        Ok([readings, out])
    }
}
