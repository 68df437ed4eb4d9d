//! What steady and time-dependent maps have in common: their functions, their solvers, and how widely each matrix holds.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use invero_solvers::{
    At, Automatic, Direct, Error, Function, Inverse, Iterative, Lazy, LinearSolver, Mistake, Newton,
    Operator, Residual, Result, SparseMatrix, StageKind, Structure, Team, Variable, Vector, check_structure,
    dense, random,
};

use crate::coupled::Partition;
use crate::forward::Counter;
use crate::repeated_block::RepeatedBlock;

pub(super) const VARIABLES: usize = Variable::ALL.len();

/// The state and its rate.
pub(crate) const SOLUTION: &[Variable] = &[Variable::State, Variable::Rate];

/// The Jacobians of a function for each variable, each made on first use.
#[derive(Default)]
pub(super) struct Jacobians {
    pub(super) assembled: [Lazy<SparseMatrix>; VARIABLES],
    pub(super) repeated: [Lazy<RepeatedBlock>; VARIABLES],
}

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
    pub(super) scopes: [Scope; VARIABLES],
    pub(super) constants: Jacobians,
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
    /// If it is stepped through time, the number of experiments whose states follow one another in its own.
    pub abreast: Option<usize>,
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
            abreast: (!is_steady).then_some(1),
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
            abreast: self.abreast,
            auxiliary,
            solver,
            newton: self.newton,
            team: self.team.clone(),
            counter: Counter::default(),
            largest: Default::default(),
        }
    }

    pub(super) fn check_auxiliary(&self, values: &Vector) -> Result<()> {
        Error::check_size("the auxiliary input", self.auxiliary.len(), values.len())?;
        Error::check_finite("the auxiliary input", values.as_slice())
    }

    pub fn set_auxiliary(&mut self, values: Vector) -> Result<()> {
        self.check_auxiliary(&values).map(|()| self.auxiliary = values)
    }

    pub fn size(&self, variable: Variable) -> usize {
        self.residual.size(if variable == Variable::Rate { Variable::State } else { variable })
    }

    /// The ranks among which the state is divided.
    pub fn state_team(&self) -> &Team {
        self.residual.division().map_or(Team::ALONE, |division| division.halo.team())
    }

    /// The mean size of a rank's part of the state. Choices that all ranks must make alike go by this.
    pub fn state_share(&self) -> usize {
        match self.residual.division() {
            Some(division) => self.abreast.unwrap_or(1) * division.size.div_ceil(self.state_team().size()),
            None => self.size(Variable::State),
        }
    }

    /// The size of a `variable` as one of its functions reads it.
    pub(super) fn size_in(&self, role: Role, variable: Variable) -> usize {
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
        if self.residual.division().is_some() {
            // The check needs whole vectors.
            return Ok(Vec::new());
        }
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
        // What is kept depends on these sizes, and ranks that solve together must all keep the same.
        let bytes = matrix.team().largest(vec![size_of_val(matrix.values()) as f64])?[0];
        self.note_sizes(bytes as usize, inverse.bytes());
        Ok(inverse)
    }
}

/// The `matrix` that a user's function has returned, unless it has another shape.
pub(super) fn with_shape(
    matrix: SparseMatrix,
    [rows, columns]: [usize; 2],
    name: std::fmt::Arguments<'_>,
) -> Result<SparseMatrix> {
    let (height, width) = matrix.shape();
    if [height, width] == [rows, columns] {
        return Ok(matrix);
    }
    Err(Error::Invalid(format!("the {name} is {height} by {width}, but must be {rows} by {columns}")))
}
