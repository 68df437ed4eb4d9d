//! The forward map of a time-dependent problem, with the adjoint of its discrete steps.

mod abreast;
mod checkpoints;
mod guide;
mod in_turn;
mod inverses;
mod path;
mod plan;
mod readings;
mod shooting;
mod step;
mod stepper;
mod timeline;

use std::any::Any;
use std::sync::Arc;

use invero_solvers::dense::{as_block, as_vector, zeros};
use invero_solvers::{
    Block, Error, Function, Lazy, LinearSolver, Newton, Operator, Residual, Result, SparseMatrix, Stage,
    StageKind, Team, Variable, Vector, check_memory,
};
use inverses::Inverses;
use path::{Costate, Path};
use rayon::prelude::*;
pub use readings::Reading;
use stepper::Stepper;
pub use timeline::{Grading, Timeline};

use crate::coupled::{Coupled, Partition, Predictor};
use crate::forward::pull_back_all;
use crate::local::{Context, Model, Role};
use crate::threads::within_pool;
use crate::{Adjoint, Counts, Forward, Solution};
pub use plan::Budget;
use plan::Plan;

/// Solves `r(u, u̇, m, t) = 0` through time for each experiment, and takes the given readings.
///
/// A residual that is linear in the state, with matrices that do not depend on time, is factored once for each
/// length of step. If its experiments share those matrices, they go through the steps together, as the columns of one block.
pub struct Transient(Arc<Plan>, Lazy<Option<Arc<Plan>>>);

/// The states of one experiment, at the start and after each step.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct History {
    /// The times.
    pub times: Vec<f64>,
    /// A column for each time: the snapshots that a reduced basis is made from.
    pub states: Block,
}

impl Transient {
    /// The map of a residual and an observation. Its readings are `readings`, in their order.
    pub fn new(
        residual: impl Residual + 'static,
        observation: impl Function + 'static,
        timeline: Timeline,
        readings: &[Reading],
    ) -> Result<Self> {
        Self::of(Model::new(Arc::new(residual), Arc::new(observation), false)?, timeline, readings)
    }

    /// The same for a coupled `system`, whose subsystems are solved one at a time, each with its own solver. The timeline's scheme must
    /// be [implicit-explicit](invero_solvers::Scheme::imex): what the `predictor` misses of the couplings is made up for explicitly.
    ///
    /// The adjoint solves the subsystems one at a time too, in the reverse order.
    ///
    /// # Errors
    /// `Invalid` for another scheme. A solve gives that too if an equation with no rate, such as a Dirichlet value, reads a state that
    /// the predictor holds back.
    pub fn partitioned(
        system: Coupled,
        predictor: Predictor,
        observation: impl Function + 'static,
        timeline: Timeline,
        readings: &[Reading],
    ) -> Result<Self> {
        let partition = Partition::new(&system, predictor);
        let model = Model::new(Arc::new(system), Arc::new(observation), false)?;
        Self::of(model.partitioned(partition), timeline, readings)
    }

    fn of(model: Model, timeline: Timeline, readings: &[Reading]) -> Result<Self> {
        if (timeline.scheme.stages()[0].kind == StageKind::Implicit) == model.partition.is_some() {
            return Err(Error::Invalid(
                "`Transient::partitioned` takes the schemes of `Scheme::imex`, and `Transient::new` all others".into(),
            ));
        }
        if model.part(Role::Observation).structure.depends_on(Variable::Rate) {
            return Err(Error::Invalid(
                "an observation cannot depend on the rate; its structure must say so".into(),
            ));
        }
        let taps = Arc::new(timeline.taps(
            readings,
            model.part(Role::Observation).outputs(),
            model.residual.experiments(),
        )?);
        let has_integrals = taps.iter().flatten().flatten().any(|tap| tap.place != readings::END);
        let nodes = if has_integrals { timeline.scheme.quadrature() } else { Vec::new() };
        let stages = timeline.scheme.stages();
        let coefficients = |stage: &Stage| {
            (stage.kind, stage.terms[stage.terms.len() - 1].weight, stage.rate[stage.rate.len() - 1])
        };
        let twins = (0..stages.len())
            .map(|i| (0..i).find(|&j| coefficients(&stages[j]) == coefficients(&stages[i])).unwrap_or(i))
            .collect();
        let inverses = Inverses::new(&timeline);
        Ok(Self(
            Arc::new(Plan {
                model: Arc::new(model),
                timeline,
                readings: readings.len(),
                taps,
                nodes,
                budget: Budget::default(),
                is_periodic: false,
                is_warm: false,
                twins,
                inverses,
            }),
            Lazy::default(),
        ))
    }

    /// The map with no readings, for [simulating](Self::history) and nothing more.
    pub fn unobserved(residual: impl Residual + 'static, timeline: Timeline) -> Result<Self> {
        let nothing = SparseMatrix::zeros(0, residual.size(Variable::State))?;
        Self::new(residual, nothing, timeline, &[])
    }

    /// A copy with nothing computed yet, and with a change to its model or its plan.
    fn changed(&self, model: Model, change: impl FnOnce(&mut Plan)) -> Self {
        let Plan { timeline, taps, nodes, twins, .. } = &*self.0;
        let inverses = Inverses::new(timeline);
        let mut plan = Plan {
            model: Arc::new(model),
            timeline: timeline.clone(),
            taps: taps.clone(),
            nodes: nodes.clone(),
            twins: twins.clone(),
            inverses,
            ..*self.0
        };
        change(&mut plan);
        Self(Arc::new(plan), Lazy::default())
    }

    /// The same map under another memory budget.
    pub fn with_budget(&self, budget: Budget) -> Self {
        self.changed(self.0.model.renewed(), |plan| plan.budget = budget)
    }

    /// The map of the solution that ends in the state that it starts from, found by Newton-Krylov
    /// shooting. The initial state is only the first guess. The model must damp every disturbance.
    ///
    /// The period is closed to the tolerance of [`Newton`]. It is many times quicker if the [`Budget`] holds the matrices of all
    /// steps. Those of a solution that is passed as `near` are then used too.
    pub fn periodic(&self) -> Self {
        self.changed(self.0.model.renewed(), |plan| plan.is_periodic = true)
    }

    /// The same map with another linear solver than [`Automatic`](invero_solvers::Automatic).
    pub fn with_solver(&self, solver: impl LinearSolver + 'static) -> Self {
        self.changed(Model { solver: Arc::new(solver), ..self.0.model.renewed() }, |_| {})
    }

    /// The same map with its blocks of Hessian actions and adjoints shared out among ranks. Each rank solves on its own.
    pub fn with_team(&self, team: &Team) -> Self {
        self.changed(Model { team: team.clone(), ..self.0.model.renewed() }, |_| {})
    }

    /// The same map with other settings for nonlinear solves.
    pub fn with_newton(&self, newton: Newton) -> Self {
        self.changed(Model { newton, ..self.0.model.renewed() }, |_| {})
    }

    /// The same map with each nonlinear step started from an extrapolation of the two before it, and with their factor for as long
    /// as [`Newton`] keeps that. This suits runs of equal steps.
    ///
    /// A step that may be computed again from a checkpoint must depend on its start alone. So this has no effect unless the
    /// [`Budget`] holds all states, and the answers under two budgets agree only to Newton's tolerance.
    pub fn with_warm_steps(&self) -> Self {
        self.changed(self.0.model.renewed(), |plan| plan.is_warm = true)
    }

    /// The same map at other auxiliary inputs than zero.
    pub fn with_auxiliary(&self, values: Vector) -> Result<Self> {
        let mut model = self.0.model.renewed();
        model.set_auxiliary(values).map(|()| self.changed(model, |_| {}))
    }

    /// Solves one experiment, showing `observer` the time and the state at the start and after each step.
    pub fn simulate(
        &self,
        parameter: &Vector,
        experiment: usize,
        mut observer: impl FnMut(f64, &Vector),
    ) -> Result<()> {
        let steppers = steppers(&self.0, parameter, self.auxiliary())?;
        let stepper = steppers
            .get(experiment)
            .ok_or_else(|| Error::Invalid(format!("there is no experiment {experiment}")))?;
        let guess = initial_state(stepper)?;
        let start = if self.0.is_periodic { shooting::periodic(stepper, guess, None)?.start } else { guess };
        Path::integrate(stepper, start, None, &mut observer).map(drop)
    }

    /// Solves one experiment, and keeps every state. To keep fewer, use [`Self::simulate`].
    ///
    /// # Errors
    /// `Step` with the cause if a time step fails, and `OutOfMemory` if the states would not fit.
    pub fn history(&self, parameter: &Vector, experiment: usize) -> Result<History> {
        let size = self.size(Variable::State);
        let count = self.0.timeline.steps() + 1;
        check_memory(
            "the states of a simulation",
            size.saturating_mul(count).saturating_mul(size_of::<f64>()),
        )?;
        let mut history = History { times: Vec::with_capacity(count), states: zeros(size, count) };
        self.simulate(parameter, experiment, |time, state| {
            history.states.set_column(history.times.len(), state);
            history.times.push(time);
        })?;
        Ok(history)
    }
}

fn steppers(plan: &Arc<Plan>, parameter: &Vector, auxiliary: &Vector) -> Result<Vec<Stepper>> {
    if plan.is_periodic && plan.model.state_team().size() > 1 {
        return Err(Error::Invalid(
            "a periodic solution needs whole states, not those of a subdomain".into(),
        ));
    }
    let context = Context::new(&plan.model, parameter, auxiliary)?;
    let inverses = Arc::new(Inverses::new(&plan.timeline));
    let stepper = |experiment| Stepper {
        plan: plan.clone(),
        context: context.clone(),
        inverses: inverses.clone(),
        experiment,
    };
    Ok((0..plan.taps.len()).map(stepper).collect())
}

fn initial_state(stepper: &Stepper) -> Result<Arc<Vector>> {
    let model = &stepper.context.model;
    let state = model.residual.initial_state(&stepper.context.at(&[], 0.0, stepper.experiment))?;
    Error::check_size("the initial state", model.size(Variable::State), state.len())?;
    model.state_team().check_finite("the initial state", state.as_slice()).map(|()| Arc::new(state))
}

impl Forward for Transient {
    fn parameter_parts(&self) -> Vec<usize> {
        self.0.model.residual.parameter_parts()
    }

    fn mistakes(&self, parameter: &Vector) -> Result<Vec<invero_solvers::Mistake>> {
        self.0.model.mistakes(parameter, Some(self.0.timeline.end()))
    }

    fn size(&self, variable: Variable) -> usize {
        self.0.model.size(variable)
    }

    fn readings(&self) -> usize {
        self.0.readings
    }

    fn is_affine(&self) -> bool {
        self.0.model.is_affine_in(&[Variable::Parameter])
    }

    fn auxiliary(&self) -> &Vector {
        &self.0.model.auxiliary
    }

    fn solve_at(
        &self,
        parameter: &Vector,
        auxiliary: &Vector,
        near: Option<&dyn Solution>,
    ) -> Result<Arc<dyn Solution>> {
        let plan = self.1.try_get(|| abreast::plan(&self.0))?.as_ref().unwrap_or(&self.0);
        let steppers = steppers(plan, parameter, auxiliary)?;
        plan.model.counter.with(|counts| counts.forward += steppers.len());
        let near = near.and_then(|near| (near as &dyn Any).downcast_ref::<Solved>());
        let near = near.filter(|near| Arc::ptr_eq(&near.model.residual, &plan.model.residual));
        // What the experiments share is factored before they go their ways, so that it is factored once.
        steppers[0].prepare(&initial_state(&steppers[0])?)?;
        let solve = |stepper: &Stepper| {
            let start = initial_state(stepper)?;
            if self.0.is_periodic {
                shooting::periodic(stepper, start, near.map(|near| &near.paths[stepper.experiment]))
            } else {
                Path::integrate(stepper, start, None, &mut |_, _| {})
            }
        };
        let paths: Vec<Path> = within_pool(|| steppers.par_iter().map(solve).collect::<Result<_>>())?;
        let readings = paths.iter().fold(Vector::zeros(self.0.readings), |sum, path| sum + &path.readings);
        Error::check_finite("the readings", readings.as_slice())?;
        let is_uniform =
            !self.0.is_periodic && self.0.timeline.lengths().len() == 1 && self.0.nodes.is_empty();
        let ends =
            paths.iter().flat_map(|path| path.end.as_slice().chunks(self.size(Variable::State).max(1)));
        let ends = ends.map(Vector::from_column_slice).collect();
        Ok(Arc::new(Solved { model: plan.model.clone(), is_uniform, paths, ends, readings }))
    }

    fn team(&self) -> &Team {
        &self.0.model.team
    }

    fn counts(&self) -> Counts {
        let counted = |plan: &Plan| plan.model.counter.with(|counts| *counts);
        let together = self.1.peek().and_then(Option::as_deref).map(counted).unwrap_or_default();
        counted(&self.0).plus(together, self.0.taps.len())
    }
}

struct Solved {
    model: Arc<Model>,
    /// Whether the steps are equal, start from the initial state, and are read at their ends alone.
    is_uniform: bool,
    paths: Vec<Path>,
    /// The last state of each experiment.
    ends: Vec<Vector>,
    readings: Vector,
}

/// The sum of the experiments' parts, in their order.
fn total(parts: impl IndexedParallelIterator<Item = Result<Block>>) -> Result<Block> {
    let parts = within_pool(|| parts.collect::<Result<Vec<_>>>())?;
    Ok(parts.into_iter().reduce(|sum, part| sum + part).unwrap_or_default())
}

impl Solved {
    /// Whether `variable` acts through the initial state alone, and every step is the same linear map.
    fn is_shift_invariant(&self, variable: Variable) -> bool {
        self.is_uniform && self.model.acts_through_start_alone(variable)
    }

    fn begin_forward(&self, from: Variable, directions: &Block) -> Result<()> {
        self.model.counter.with(|counts| counts.incremental_forward += directions.ncols() * self.paths.len());
        Error::check_size("a direction", self.model.input_size(from)?, directions.nrows())
    }

    fn begin_backward(&self, to: Variable, weights: &Block) -> Result<()> {
        self.model.counter.with(|counts| counts.incremental_adjoint += weights.ncols() * self.paths.len());
        self.model
            .input_size(to)
            .and_then(|_| Error::check_size("the list of weights", self.readings.len(), weights.nrows()))
    }

    fn push(&self, from: Variable, directions: &Block, accuracy: f64) -> Result<Block> {
        self.begin_forward(from, directions)?;
        let part = |path: &Path| path.tangent(from, directions, false, accuracy).map(|done| done.0);
        total(self.paths.par_iter().map(part))
    }

    fn pull(&self, to: Variable, weights: &Block, accuracy: f64) -> Result<Block> {
        self.begin_backward(to, weights)?;
        total(self.paths.par_iter().map(|path| path.pullback(to, weights, accuracy)))
    }
}

impl Solution for Solved {
    fn readings(&self) -> &Vector {
        &self.readings
    }

    fn state(&self, experiment: usize) -> &Vector {
        &self.ends[experiment]
    }

    fn release(&self) {
        self.paths.iter().for_each(Path::release);
    }

    fn tangent(&self, from: Variable, directions: &Block) -> Result<Block> {
        self.push(from, directions, 0.0)
    }

    fn pullback(&self, to: Variable, weights: &Block) -> Result<Block> {
        self.pull(to, weights, 0.0)
    }

    fn gauss_newton(&self, directions: &Block, precision: &dyn Operator, accuracy: f64) -> Result<Block> {
        let readings = self.push(Variable::Parameter, directions, accuracy)?;
        self.pull(Variable::Parameter, &precision.apply(&readings)?, accuracy)
    }

    fn transposed_jacobian(&self, to: Variable, accuracy: f64) -> Result<Block> {
        if !self.is_shift_invariant(to) {
            return pull_back_all(
                &self.model.team,
                self.model.state_share(),
                self.model.input_size(to)?,
                self.readings().len(),
                |weights| self.pull(to, weights, accuracy),
            );
        }
        let mut whole = zeros(self.model.input_size(to)?, self.readings.len());
        self.model
            .counter
            .with(|counts| counts.incremental_adjoint += self.jacobian_solves(to) * self.paths.len());
        self.paths
            .iter()
            .try_for_each(|path| path.add_shifted_adjoints(to, accuracy, &mut whole))
            .map(|()| whole)
    }

    fn jacobian_solves(&self, to: Variable) -> usize {
        if self.is_shift_invariant(to) {
            self.model.part(Role::Observation).outputs()
        } else {
            self.readings.len()
        }
    }

    fn adjoint(self: Arc<Self>, weights: &Vector) -> Result<Box<dyn Adjoint>> {
        Error::check_size("the list of weights", self.readings.len(), weights.len())?;
        let weights = as_block(weights.clone());
        let costates = self.paths.par_iter().map(|path| path.costate(&weights)).collect::<Result<_>>()?;
        Ok(Box::new(Costates { solution: self, costates }))
    }
}

struct Costates {
    solution: Arc<Solved>,
    costates: Vec<Costate>,
}

impl Adjoint for Costates {
    fn gradient(&self, to: Variable) -> Result<Vector> {
        let Solved { model, paths, .. } = &*self.solution;
        model.input_size(to)?;
        model.counter.with(|counts| counts.adjoint += paths.len());
        total(paths.par_iter().zip(&self.costates).map(|(path, costate)| path.gradient(costate, to)))
            .map(as_vector)
    }

    fn hessian(
        &self,
        to: Variable,
        from: Variable,
        directions: &Block,
        precision: &dyn Operator,
        accuracy: f64,
    ) -> Result<Block> {
        let paths = &self.solution.paths;
        self.solution.begin_forward(from, directions)?;
        let (parts, tapes): (Vec<_>, Vec<_>) = paths
            .par_iter()
            .map(|path| path.tangent(from, directions, true, accuracy))
            .collect::<Result<_>>()?;
        let weights = precision.apply(&total(parts.into_par_iter().map(Ok))?)?;
        self.solution.begin_backward(to, &weights)?;
        let sweeps = paths.par_iter().zip(&self.costates).zip(tapes);
        total(sweeps.map(|((path, costate), tape)| {
            path.second_order(costate, to, &[(from, directions)], tape, &weights, accuracy)
        }))
    }
}
