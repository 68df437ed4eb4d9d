//! A function at one point, with its derivatives assembled on first use and shared as widely as they hold.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use invero_solvers::{
    At, Automatic, Block, Direct, Error, Function, Inverse, Iterative, Lazy, LinearSolver, Mistake, Newton,
    Residual, Result, SparseMatrix, StageKind, Structure, Team, Variable, Vector, check_structure, dense,
    random,
};

use crate::coupled::Partition;
use crate::forward::Counter;

const VARIABLES: usize = Variable::ALL.len();

/// The state and its rate.
pub(crate) const SOLUTION: &[Variable] = &[Variable::State, Variable::Rate];

type Jacobians = [Lazy<SparseMatrix>; VARIABLES];

/// How widely one matrix holds.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Scope {
    /// At one state, time and experiment.
    Point,
    /// Wherever the parameter and the auxiliary inputs are the same.
    Parameter,
    /// Everywhere.
    Model,
}

/// The residual or the observation.
pub(crate) struct Part {
    pub function: Arc<dyn Function>,
    pub structure: Structure,
    scopes: [Scope; VARIABLES],
    constants: Jacobians,
}

impl Part {
    fn new(function: Arc<dyn Function>, experiments: usize, is_steady: bool) -> Self {
        let declared = function.structure();
        let exists = |variable: Variable| match variable {
            Variable::Rate => !is_steady && declared.depends_on(variable),
            _ => function.size(variable) > 0 && declared.depends_on(variable),
        };
        let live: Vec<Variable> =
            Variable::ALL.iter().copied().filter(|&variable| exists(variable)).collect();
        let pairs = live
            .iter()
            .flat_map(|&a| live.iter().map(move |&b| (a, b)))
            .filter(|&(a, b)| declared.couples(a, b));
        let structure = pairs.fold(Structure::affine_in(&live), |structure, (a, b)| structure.coupling(a, b));
        let scope = |variable: Variable| {
            let varies = (!is_steady && declared.varies_in_time(variable))
                || (experiments > 1 && declared.varies_by_experiment(variable));
            if structure.depends_on(variable) && varies
                || SOLUTION.iter().any(|&other| structure.couples(variable, other))
            {
                Scope::Point
            } else if structure.couples(variable, Variable::Parameter)
                || structure.couples(variable, Variable::Auxiliary)
            {
                Scope::Parameter
            } else {
                Scope::Model
            }
        };
        Self {
            function,
            structure,
            scopes: std::array::from_fn(|k| scope(Variable::ALL[k])),
            constants: Default::default(),
        }
    }

    pub fn outputs(&self) -> usize {
        self.function.outputs()
    }

    /// The most Jacobians and second derivatives that one point may hold for itself.
    pub fn point_matrices(&self) -> usize {
        let pairs = (0..VARIABLES).flat_map(|a| (0..=a).map(move |b| (Variable::ALL[a], Variable::ALL[b])));
        self.scopes.iter().filter(|&&scope| scope == Scope::Point).count()
            + pairs.filter(|&(a, b)| self.structure.couples(a, b)).count()
    }

    /// How widely the matrix of a solve holds.
    pub fn solve_scope(&self) -> Scope {
        self.scopes[Variable::State as usize].min(self.scopes[Variable::Rate as usize])
    }
}

/// What steady and time-dependent maps have in common.
pub(crate) struct Model {
    pub residual: Arc<dyn Residual>,
    /// One for each [`Role`] that it has.
    pub parts: Vec<Part>,
    /// Its subsystems, if time steps take them one at a time.
    pub partition: Option<Arc<Partition>>,
    pub auxiliary: Vector,
    pub solver: Arc<dyn LinearSolver>,
    pub newton: Newton,
    pub team: Team,
    pub counter: Counter,
    pub largest: [AtomicUsize; 2],
}

/// Which of a model's functions.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Role {
    Residual,
    Observation,
    /// The equations of a partitioned stage of this kind. Their state is followed by a second vector.
    Predicted,
    /// The same.
    Explicit,
}

impl Role {
    pub fn of(kind: StageKind) -> Self {
        match kind {
            StageKind::Predicted => Self::Predicted,
            StageKind::Explicit => Self::Explicit,
            _ => Self::Residual,
        }
    }
}

impl Model {
    pub fn new(residual: Arc<dyn Residual>, observation: Arc<dyn Function>, is_steady: bool) -> Result<Self> {
        let size = residual.size(Variable::State);
        let experiments = residual.experiments();
        Error::check_size("the residual", size, residual.outputs())?;
        Error::check_size("the state that the observation reads", size, observation.size(Variable::State))?;
        if experiments == 0 {
            return Err(Error::Invalid("a model needs at least one experiment".into()));
        }
        let parts = vec![
            Part::new(residual.clone(), experiments, is_steady),
            Part::new(observation, experiments, is_steady),
        ];
        let auxiliary = Vector::zeros(residual.size(Variable::Auxiliary));
        let solver = Arc::new(Automatic::new(Direct::new(), Iterative::for_residual(residual.clone())));
        Ok(Self {
            residual,
            parts,
            partition: None,
            auxiliary,
            solver,
            newton: Newton::default(),
            team: Team::default(),
            counter: Counter::default(),
            largest: Default::default(),
        })
    }

    /// The same, to be stepped by the subsystems of `partition`.
    pub fn partitioned(mut self, partition: Partition) -> Self {
        for kind in [StageKind::Predicted, StageKind::Explicit] {
            self.parts.push(Part::new(partition.equations(kind), self.residual.experiments(), false));
        }
        let partition = Arc::new(partition);
        Self { solver: partition.clone(), partition: Some(partition), ..self }
    }

    pub fn part(&self, role: Role) -> &Part {
        &self.parts[role as usize]
    }

    /// A copy with nothing computed or counted yet.
    pub fn renewed(&self) -> Self {
        let parts = self.parts.iter().map(|part| Part {
            function: part.function.clone(),
            constants: Default::default(),
            ..*part
        });
        let residual = self.residual.clone();
        let auxiliary = self.auxiliary.clone();
        let solver = self.solver.clone();
        Self {
            residual,
            parts: parts.collect(),
            partition: self.partition.clone(),
            auxiliary,
            solver,
            newton: self.newton,
            team: self.team.clone(),
            counter: Counter::default(),
            largest: Default::default(),
        }
    }

    fn check_auxiliary(&self, values: &Vector) -> Result<()> {
        Error::check_size("the auxiliary input", self.auxiliary.len(), values.len())?;
        Error::check_finite("the auxiliary input", values.as_slice())
    }

    pub fn set_auxiliary(&mut self, values: Vector) -> Result<()> {
        self.check_auxiliary(&values).map(|()| self.auxiliary = values)
    }

    pub fn size(&self, variable: Variable) -> usize {
        self.residual.size(if variable == Variable::Rate { Variable::State } else { variable })
    }

    /// The size of a `variable` as one of its functions reads it.
    fn size_in(&self, role: Role, variable: Variable) -> usize {
        let is_doubled = variable == Variable::State && matches!(role, Role::Predicted | Role::Explicit);
        self.size(variable) * if is_doubled { 2 } else { 1 }
    }

    /// The Jacobian of one of its functions, once its shape has been checked.
    pub fn jacobian(&self, role: Role, at: &At<'_>, variable: Variable) -> Result<SparseMatrix> {
        let part = self.part(role);
        let shape = [part.outputs(), self.size_in(role, variable)];
        with_shape(
            part.function.jacobian(at, variable)?,
            shape,
            format_args!("Jacobian of the {role:?} for the {variable:?}"),
        )
    }

    /// What its two functions declare wrongly of their structure, near the initial state. A steady model has no `time`.
    pub fn mistakes(&self, parameter: &Vector, time: Option<f64>) -> Result<Vec<Mistake>> {
        let experiment = self.residual.experiments() - 1;
        let at = At::new(&[], parameter.as_slice())
            .with(Variable::Auxiliary, self.auxiliary.as_slice())
            .in_experiment(experiment);
        let start = self.residual.initial_state(&at)?;
        let size = if start.amax() > 0.0 { start.amax() } else { 1.0 };
        let state =
            start + dense::as_vector(random::uniform(self.size(Variable::State), 0..1, 7)) * (0.1 * size);
        let rate = time.map_or(Vector::zeros(0), |time| &state / time);
        let at = at.with(Variable::State, state.as_slice()).at_time(time.unwrap_or(0.0));
        let mut mistakes = Vec::new();
        for (part, at) in self.parts.iter().zip([at.with(Variable::Rate, rate.as_slice()), at]) {
            match check_structure(&*part.function, &at) {
                Err(failure) if failure.is_numerical() => {}
                found => mistakes.extend(found?),
            }
        }
        Ok(mistakes)
    }

    /// Whether the readings are affine in `inputs`.
    pub fn is_affine_in(&self, inputs: &[Variable]) -> bool {
        self.parts.iter().all(|part| part.structure.is_affine_in(&[SOLUTION, inputs].concat()))
    }

    /// Whether `variable` enters nothing but the initial state, and all points share their matrices.
    pub fn acts_through_start_alone(&self, variable: Variable) -> bool {
        self.parts
            .iter()
            .all(|part| part.solve_scope() > Scope::Point && !part.structure.depends_on(variable))
    }

    /// The bytes of the values of the largest matrix that has been factored, and of its factor.
    pub fn largest_matrix(&self) -> (usize, usize) {
        (self.largest[0].load(Relaxed), self.largest[1].load(Relaxed))
    }

    /// Notes those of another.
    pub fn note_sizes(&self, matrix: usize, factor: usize) {
        self.largest[0].fetch_max(matrix, Relaxed);
        self.largest[1].fetch_max(factor, Relaxed);
    }

    /// Checks that derivatives can be taken against `variable`, and returns its size.
    pub fn input_size(&self, variable: Variable) -> Result<usize> {
        if SOLUTION.contains(&variable) {
            return Err(Error::Invalid(format!("the readings are not a function of the {variable:?}")));
        }
        Ok(self.size(variable))
    }
}

/// The model's solver, with its work counted.
impl LinearSolver for Model {
    fn prepare(&self, matrix: &SparseMatrix) -> Result<Arc<dyn Inverse>> {
        self.counter.with(|counts| counts.factorizations += 1);
        let inverse = self.solver.prepare(matrix)?;
        self.note_sizes(size_of_val(matrix.values()), inverse.bytes());
        Ok(inverse)
    }
}

/// A model at one parameter.
pub(crate) struct Context {
    pub model: Arc<Model>,
    pub parameter: Vector,
    auxiliary: Vector,
    shared: [Jacobians; 4],
    /// The part of the residual at the zero state that its varying load leaves out, if it has such a load.
    fixed_load: Lazy<Option<Vector>>,
}

impl Context {
    pub fn new(model: &Arc<Model>, parameter: &Vector, auxiliary: &Vector) -> Result<Arc<Self>> {
        Error::check_size("the parameter", model.size(Variable::Parameter), parameter.len())?;
        Error::check_finite("the parameter", parameter.as_slice())?;
        model.check_auxiliary(auxiliary)?;
        Ok(Arc::new(Self {
            model: model.clone(),
            parameter: parameter.clone(),
            auxiliary: auxiliary.clone(),
            shared: Default::default(),
            fixed_load: Lazy::default(),
        }))
    }

    /// The residual at the zero state, if that can be had without assembling all of it.
    fn load(&self, time: f64, experiment: usize) -> Result<Option<Vector>> {
        let residual = &self.model.residual;
        let zero = vec![0.0; self.model.size(Variable::State)];
        let varying = |at: &At<'_>| -> Result<Option<Vector>> {
            let load = residual.varying_load(at)?;
            Error::check_size("the varying load", zero.len(), load.as_ref().map_or(zero.len(), Vector::len))?;
            Ok(load)
        };
        let at = self.at(&zero, time, experiment);
        let fixed = self.fixed_load.try_get(|| -> Result<Option<Vector>> {
            // One point for all, so that the sum does not depend on which thread asks first.
            let first = self.at(&zero, 0.0, 0);
            let Some(load) = varying(&first)? else { return Ok(None) };
            let whole = residual.value(&first)?;
            Error::check_size("the value of the model's function", zero.len(), whole.len())?;
            Ok(Some(whole - load).filter(|fixed| fixed.iter().all(|entry| entry.is_finite())))
        })?;
        let Some(fixed) = fixed else { return Ok(None) };
        Ok(varying(&at)?.map(|load| load + fixed))
    }

    pub fn at<'a>(&'a self, state: &'a [f64], time: f64, experiment: usize) -> At<'a> {
        let at =
            At::new(state, self.parameter.as_slice()).with(Variable::Auxiliary, self.auxiliary.as_slice());
        at.at_time(time).in_experiment(experiment)
    }
}

/// The `matrix` that a user's function has returned, unless it has another shape.
fn with_shape(
    matrix: SparseMatrix,
    [rows, columns]: [usize; 2],
    name: std::fmt::Arguments<'_>,
) -> Result<SparseMatrix> {
    if [matrix.rows(), matrix.columns()] == [rows, columns] {
        return Ok(matrix);
    }
    Err(Error::Invalid(format!(
        "the {name} is {} by {}, but must be {rows} by {columns}",
        matrix.rows(),
        matrix.columns()
    )))
}

/// Changes of some variables, with a column per direction.
pub(crate) type Changes<'a> = [(Variable, &'a Block)];

/// The residual or the observation at one point.
pub(crate) struct Local {
    context: Arc<Context>,
    role: Role,
    pub state: Arc<Vector>,
    rate: Option<Arc<Vector>>,
    time: f64,
    experiment: usize,
    jacobians: Jacobians,
}

impl Local {
    pub fn new(context: &Arc<Context>, role: Role, state: Arc<Vector>, time: f64, experiment: usize) -> Self {
        Self {
            context: context.clone(),
            role,
            state,
            rate: None,
            time,
            experiment,
            jacobians: Default::default(),
        }
    }

    pub fn with_rate(self, rate: Arc<Vector>) -> Self {
        Self { rate: Some(rate), ..self }
    }

    pub fn part(&self) -> &Part {
        self.context.model.part(self.role)
    }

    pub fn at(&self) -> At<'_> {
        let rate = self.rate.as_ref().map_or(&[][..], |rate| rate.as_slice());
        self.context.at(self.state.as_slice(), self.time, self.experiment).with(Variable::Rate, rate)
    }

    pub fn value(&self) -> Result<Vector> {
        let value = self.part().function.value(&self.at())?;
        Error::check_size("the value of the model's function", self.part().outputs(), value.len())
            .map(|()| value)
    }

    /// The value of a residual. Where other points share its matrices, it is their product with the state, plus the load.
    pub fn shared_value(&self) -> Result<Vector> {
        let is_shared = self.part().solve_scope() > Scope::Point;
        let load = is_shared.then(|| self.context.load(self.time, self.experiment)).transpose()?.flatten();
        let Some(mut sum) = load.map(dense::as_block) else { return self.value() };
        for (variable, values) in [(Variable::State, Some(&self.state)), (Variable::Rate, self.rate.as_ref())]
        {
            if let Some(values) = values {
                self.push(1.0, &[(variable, &dense::as_block((**values).clone()))], &mut sum)?;
            }
        }
        Ok(dense::as_vector(sum))
    }

    pub fn jacobian(&self, variable: Variable) -> Result<&SparseMatrix> {
        let cache = match self.part().scopes[variable as usize] {
            Scope::Point => &self.jacobians,
            Scope::Parameter => &self.context.shared[self.role as usize],
            Scope::Model => &self.part().constants,
        };
        cache[variable as usize].try_get(|| self.context.model.jacobian(self.role, &self.at(), variable))
    }

    /// Assembles the Jacobian for `variable` ahead of its use, if there is one.
    pub fn assemble(&self, variable: Variable) -> Result<()> {
        if self.part().structure.depends_on(variable) { self.jacobian(variable).map(drop) } else { Ok(()) }
    }

    /// `out += scale · Σ ∂f/∂v · change of v`.
    pub fn push(&self, scale: f64, changes: &Changes<'_>, out: &mut Block) -> Result<()> {
        let mut present = changes.iter().filter(|change| self.part().structure.depends_on(change.0));
        present.try_for_each(|&(variable, change)| self.jacobian(variable)?.add_product(scale, change, out))
    }

    /// `out += scale · (∂f/∂variable)ᵀ weights`.
    pub fn pull(&self, scale: f64, variable: Variable, weights: &Block, out: &mut Block) -> Result<()> {
        if !self.part().structure.depends_on(variable) {
            return Ok(());
        }
        self.jacobian(variable)?.add_transposed_product(scale, weights, out)
    }

    /// The same for one column, without assembling a matrix that would serve this point only.
    pub fn pull_once(&self, scale: f64, variable: Variable, weights: &Block, out: &mut Block) -> Result<()> {
        if self.part().scopes[variable as usize] > Scope::Point {
            return self.pull(scale, variable, weights, out);
        }
        let gradient = self.part().function.gradient(&self.at(), weights.as_slice(), variable)?;
        Error::check_size("a gradient", out.len(), gradient.len())?;
        dense::add_scaled(out, scale, &dense::as_block(gradient));
        Ok(())
    }
}

/// The second derivatives of `weightsᵀ f` at a [`Local`].
pub(crate) struct Weighted {
    pub weights: Block,
    blocks: [[Lazy<SparseMatrix>; VARIABLES]; VARIABLES],
}

impl Weighted {
    pub fn new(weights: Block) -> Self {
        Self { weights, blocks: Default::default() }
    }

    /// `out += scale · Σ ∂²(weightsᵀ f)/∂rows ∂v · change of v`.
    pub fn curve(
        &self,
        local: &Local,
        scale: f64,
        rows: Variable,
        changes: &Changes<'_>,
        out: &mut Block,
    ) -> Result<()> {
        for &(columns, change) in
            changes.iter().filter(|change| local.part().structure.couples(rows, change.0))
        {
            // Of a block and its transpose only one is assembled.
            let transposed = rows as usize > columns as usize;
            let (a, b) = if transposed { (columns, rows) } else { (rows, columns) };
            let assemble = || {
                let block = local.part().function.curvature(&local.at(), self.weights.as_slice(), a, b)?;
                let shape = [a, b].map(|variable| local.context.model.size_in(local.role, variable));
                with_shape(
                    block,
                    shape,
                    format_args!("curvature of the {:?} for the {a:?} and the {b:?}", local.role),
                )
            };
            let block = self.blocks[a as usize][b as usize].try_get(assemble)?;
            if transposed {
                block.add_transposed_product(scale, change, out)?
            } else {
                block.add_product(scale, change, out)?
            }
        }
        Ok(())
    }
}
