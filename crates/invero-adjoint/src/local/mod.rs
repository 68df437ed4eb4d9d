//! A function at one point, with its derivatives assembled on first use and shared as widely as they hold.

mod model;

use std::sync::{Arc, Mutex, PoisonError};

use invero_solvers::{
    At, Block, Error, Inverse, Lazy, LinearSolver, Result, SparseMatrix, Team, Variable, Vector, dense,
};
use model::{Jacobians, Part, VARIABLES, with_shape};
pub(crate) use model::{Model, Role, SOLUTION, Scope};

use crate::repeated_block::RepeatedBlock;

type TimedLoad = (f64, Arc<Vector>);

/// A model at one parameter.
pub(crate) struct Context {
    pub model: Arc<Model>,
    pub parameter: Vector,
    auxiliary: Vector,
    shared: [Jacobians; 4],
    /// The part of the residual at the zero state that its varying load leaves out, if it has such a load.
    fixed_load: Lazy<Option<Vector>>,
    /// For each experiment, the last whole load with its time. A step may begin with the one that ended the step before.
    last_loads: Vec<Mutex<Option<TimedLoad>>>,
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
            last_loads: (0..model.residual.experiments()).map(|_| Mutex::default()).collect(),
        }))
    }

    /// The residual at the zero state, if that can be had without assembling all of it.
    fn load(&self, time: f64, experiment: usize) -> Result<Option<Arc<Vector>>> {
        let last = || self.last_loads[experiment].lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, load)) = last().as_ref().filter(|last| last.0 == time) {
            return Ok(Some(load.clone()));
        }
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
            let fixed = whole - load;
            Ok(self.model.state_team().check_finite("the load", fixed.as_slice()).ok().map(|()| fixed))
        })?;
        let Some(fixed) = fixed else { return Ok(None) };
        let load = varying(&at)?.map(|load| Arc::new(load + fixed));
        if self.model.abreast.is_some() {
            *last() = load.clone().map(|load| (time, load));
        }
        Ok(load)
    }

    pub fn at<'a>(&'a self, state: &'a [f64], time: f64, experiment: usize) -> At<'a> {
        let at =
            At::new(state, self.parameter.as_slice()).with(Variable::Auxiliary, self.auxiliary.as_slice());
        at.at_time(time).in_experiment(experiment)
    }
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

    pub fn state_team(&self) -> &Team {
        self.context.model.state_team()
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

    /// Whether all points at this parameter have its Jacobians for the state and the rate.
    pub fn shares_matrices(&self) -> bool {
        self.part().solve_scope() > Scope::Point
    }

    /// The point at the weighted mean of some states that share their rate. The weights sum to 1.
    pub fn mean(terms: &[(f64, &Self)]) -> Self {
        let last = terms[terms.len() - 1].1;
        let mut state = last.state.clone();
        for (weight, other) in terms.iter().filter(|term| !Arc::ptr_eq(&term.1.state, &last.state)) {
            let state = Arc::make_mut(&mut state).as_mut_slice();
            dense::axpy(*weight, other.state.as_slice(), state);
            dense::axpy(-weight, last.state.as_slice(), state);
        }
        let mean = Self::new(&last.context, last.role, state, last.time, last.experiment);
        Self { rate: last.rate.clone(), ..mean }
    }

    /// The weighted mean of a residual's values at such points.
    ///
    /// Where the points share their matrices, it is the product of those with the mean state, plus the loads.
    pub fn weighted_value(terms: &[(f64, &Self)]) -> Result<Vector> {
        let mut sum = dense::zeros(terms[0].1.part().outputs(), 1);
        let load = |&(_, local): &(f64, &Self)| match local.shares_matrices() {
            true => local.context.load(local.time, local.experiment),
            false => Ok(None),
        };
        let Some(loads) = terms.iter().map(load).collect::<Result<Option<Vec<_>>>>()? else {
            for (weight, local) in terms {
                dense::axpy(*weight, local.value()?.as_slice(), sum.as_mut_slice());
            }
            return Ok(dense::as_vector(sum));
        };
        for ((weight, _), load) in terms.iter().zip(loads) {
            dense::axpy(*weight, load.as_slice(), sum.as_mut_slice());
        }
        let mean = Self::mean(terms);
        for (variable, values) in [(Variable::State, Some(&mean.state)), (Variable::Rate, mean.rate.as_ref())]
        {
            // A product with zero is left out, unless other ranks take part in it.
            let is_needed = |values: &&Arc<Vector>| {
                mean.state_team().size() > 1
                    || values.as_slice().iter().fold(false, |any, &value| any | (value != 0.0))
            };
            if let Some(values) = values.filter(is_needed) {
                mean.push(1.0, &[(variable, &dense::as_block((**values).clone()))], &mut sum)?;
            }
        }
        Ok(dense::as_vector(sum))
    }

    /// Where the Jacobian for `variable` is kept.
    fn cache(&self, variable: Variable) -> &Jacobians {
        match self.part().scopes[variable as usize] {
            Scope::Point => &self.jacobians,
            Scope::Parameter => &self.context.shared[self.role as usize],
            Scope::Model => &self.part().constants,
        }
    }

    pub fn jacobian(&self, variable: Variable) -> Result<&SparseMatrix> {
        self.cache(variable).assembled[variable as usize].try_get(|| self.unkept_jacobian(variable))
    }

    fn unkept_jacobian(&self, variable: Variable) -> Result<SparseMatrix> {
        self.context.model.jacobian(self.role, &self.at(), variable)
    }

    /// The inverse of the Jacobian for the state. That Jacobian is let go, unless something else has asked for it.
    pub fn inverse(&self) -> Result<Arc<dyn Inverse>> {
        let model = &self.context.model;
        match self.cache(Variable::State).assembled[Variable::State as usize].peek() {
            Some(jacobian) => model.prepare(jacobian),
            None => model.prepare(&self.unkept_jacobian(Variable::State)?),
        }
    }

    /// `out += scale · ∂f/∂variable · x`, or the same for the transposed Jacobian.
    fn add_product(
        &self,
        variable: Variable,
        transposed: bool,
        scale: f64,
        x: &Block,
        out: &mut Block,
    ) -> Result<()> {
        if !self.part().structure.depends_on(variable) {
            return Ok(());
        }
        let jacobian = self.jacobian(variable)?;
        let is_repeated =
            matches!(self.role, Role::Residual) && SOLUTION.contains(&variable) && self.shares_matrices();
        match self.context.model.abreast.filter(|_| is_repeated) {
            Some(copies) => self.cache(variable).repeated[variable as usize]
                .try_get(|| RepeatedBlock::new(jacobian, copies))?
                .add_product(transposed, scale, x, out),
            None if transposed => jacobian.add_transposed_product(scale, x, out),
            None => jacobian.add_product(scale, x, out),
        }
    }

    /// Assembles the Jacobian for `variable` ahead of its use, if there is one.
    pub fn assemble(&self, variable: Variable) -> Result<()> {
        if self.part().structure.depends_on(variable) { self.jacobian(variable).map(drop) } else { Ok(()) }
    }

    /// `out += scale · Σ ∂f/∂v · change of v`.
    pub fn push(&self, scale: f64, changes: &Changes<'_>, out: &mut Block) -> Result<()> {
        changes
            .iter()
            .try_for_each(|&(variable, change)| self.add_product(variable, false, scale, change, out))
    }

    /// `out += scale · (∂f/∂variable)ᵀ weights`.
    pub fn pull(&self, scale: f64, variable: Variable, weights: &Block, out: &mut Block) -> Result<()> {
        self.add_product(variable, true, scale, weights, out)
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

    /// The block for two variables, and whether it is the transpose of that. Only one of the two is assembled.
    fn block(&self, local: &Local, rows: Variable, columns: Variable) -> Result<(&SparseMatrix, bool)> {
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
        Ok((self.blocks[a as usize][b as usize].try_get(assemble)?, transposed))
    }

    /// Assembles the blocks for any of `rows` and any of `columns` ahead of their use.
    pub fn assemble(&self, local: &Local, rows: [Variable; 2], columns: [Variable; 2]) -> Result<()> {
        let pairs = rows.into_iter().flat_map(|a| columns.map(|b| (a, b)));
        let mut coupled = pairs.filter(|&(a, b)| local.part().structure.couples(a, b));
        coupled.try_for_each(|(a, b)| self.block(local, a, b).map(drop))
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
            let (block, transposed) = self.block(local, rows, columns)?;
            if transposed {
                block.add_transposed_product(scale, change, out)?
            } else {
                block.add_product(scale, change, out)?
            }
        }
        Ok(())
    }
}
