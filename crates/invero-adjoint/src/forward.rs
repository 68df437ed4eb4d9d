//! The map from the parameter to the readings, and its derivatives.

use std::any::Any;
use std::sync::{Arc, Mutex, PoisonError};

use invero_solvers::dense::GROUP;
use invero_solvers::{
    Block, BlockLayout, DividedBlock, Error, Mistake, Operator, Result, Team, Variable, Vector,
};

/// The parameter-to-observable map `F(m, θ)`.
pub trait Forward: Send + Sync {
    /// The length of `variable`.
    fn size(&self, variable: Variable) -> usize;

    /// The number of readings.
    fn readings(&self) -> usize;

    /// Whether the readings are an affine function of the parameter.
    fn is_affine(&self) -> bool;

    /// Solves at `parameter`. A solution of the same equations `near` it may serve as a warm start.
    fn solve(&self, parameter: &Vector, near: Option<&dyn Solution>) -> Result<Arc<dyn Solution>> {
        self.solve_at(parameter, self.auxiliary(), near)
    }

    /// The auxiliary inputs that [`Forward::solve`] uses.
    fn auxiliary(&self) -> &Vector;

    /// Solves with other auxiliary inputs.
    fn solve_at(
        &self,
        parameter: &Vector,
        auxiliary: &Vector,
        near: Option<&dyn Solution>,
    ) -> Result<Arc<dyn Solution>>;

    /// The ranks among which independent solves of this map are shared out.
    fn team(&self) -> &Team {
        Team::ALONE
    }

    /// The work done so far by this map and its solutions, on this rank.
    fn counts(&self) -> Counts;

    /// The sizes of the fields that the parameter is made of, in their order, if it is made of any.
    fn parameter_parts(&self) -> Vec<usize> {
        Vec::new()
    }

    /// What the residual and the observation [declare wrongly](invero_solvers::check_structure) of their structure near `parameter`.
    fn mistakes(&self, _parameter: &Vector) -> Result<Vec<Mistake>> {
        Ok(Vec::new())
    }
}

impl<T: Forward + ?Sized> Forward for Arc<T> {
    fn parameter_parts(&self) -> Vec<usize> {
        (**self).parameter_parts()
    }

    fn mistakes(&self, parameter: &Vector) -> Result<Vec<Mistake>> {
        (**self).mistakes(parameter)
    }

    fn size(&self, variable: Variable) -> usize {
        (**self).size(variable)
    }

    fn readings(&self) -> usize {
        (**self).readings()
    }

    fn is_affine(&self) -> bool {
        (**self).is_affine()
    }

    fn auxiliary(&self) -> &Vector {
        (**self).auxiliary()
    }

    fn solve_at(
        &self,
        parameter: &Vector,
        auxiliary: &Vector,
        near: Option<&dyn Solution>,
    ) -> Result<Arc<dyn Solution>> {
        (**self).solve_at(parameter, auxiliary, near)
    }

    fn team(&self) -> &Team {
        (**self).team()
    }

    fn counts(&self) -> Counts {
        (**self).counts()
    }
}

/// A [`Forward`] map at one parameter. It owns the state and the factors, and its answers never change.
///
/// Derivatives are with respect to [`Variable::Parameter`] or [`Variable::Auxiliary`].
pub trait Solution: Any + Send + Sync {
    /// The readings `F`.
    fn readings(&self) -> &Vector;

    /// The state of an experiment; in a time-dependent problem, the last. Panics if there is no such experiment.
    fn state(&self, experiment: usize) -> &Vector;

    /// The Jacobian `J` applied to `directions`.
    fn tangent(&self, from: Variable, directions: &Block) -> Result<Block>;

    /// Its transpose applied to `weights`, which have a row per reading.
    fn pullback(&self, to: Variable, weights: &Block) -> Result<Block>;

    /// `Jᵀ precision J` for the parameter, applied to `directions`. The solves may have the relative error `accuracy`.
    fn gauss_newton(&self, directions: &Block, precision: &dyn Operator, _accuracy: f64) -> Result<Block> {
        self.pullback(Variable::Parameter, &precision.apply(&self.tangent(Variable::Parameter, directions)?)?)
    }

    /// The whole of `Jᵀ`, with a column per reading. The solves may have the relative error `accuracy`.
    fn transposed_jacobian(&self, to: Variable, accuracy: f64) -> Result<Block>;

    /// The same with its rows in a `layout`.
    fn divided_jacobian(&self, to: Variable, accuracy: f64, layout: &BlockLayout) -> Result<DividedBlock> {
        Ok(DividedBlock::of_whole(layout, self.transposed_jacobian(to, accuracy)?))
    }

    /// The number of adjoint solves that [`Solution::transposed_jacobian`] takes for each experiment.
    fn jacobian_solves(&self, _to: Variable) -> usize {
        self.readings().len()
    }

    /// Lets go of factors that can be made again if they are needed after all.
    fn release(&self) {}

    /// Solves the adjoint problem of `weightsᵀ F`.
    fn adjoint(self: Arc<Self>, weights: &Vector) -> Result<Box<dyn Adjoint>>;
}

/// From this many unknowns of the state on, one process solves for [`FEW_ADJOINTS`] at a time. The solver's own loops then keep the
/// threads busy, and more columns would only take more memory.
const LARGE_STATE: usize = 1 << 19;
const FEW_ADJOINTS: usize = 8;

/// `Jᵀ`, which has `rows` rows, by pulling back each reading through a state of `unknowns`.
pub(crate) fn pull_back_all(
    team: &Team,
    unknowns: usize,
    rows: usize,
    readings: usize,
    pullback: impl Fn(&Block) -> Result<Block> + Sync,
) -> Result<Block> {
    let some = |first: usize, count: usize| {
        team.by_groups(rows, count, |columns| {
            pullback(&Block::from_fn(readings, columns.len(), |i, j| {
                f64::from(i == first + columns.start + j)
            }))
        })
    };
    if unknowns < LARGE_STATE {
        return some(0, readings);
    }
    let at_once = if team.size() == 1 { FEW_ADJOINTS } else { GROUP * team.size() };
    let mut values = Vec::with_capacity(rows * readings);
    for first in (0..readings).step_by(at_once) {
        values.extend_from_slice(some(first, at_once.min(readings - first))?.as_slice());
    }
    Ok(Block::from_vec(rows, readings, values))
}

/// The derivatives of `wᵀ F` for fixed weights `w`.
pub trait Adjoint: Send + Sync {
    /// The gradient `Jᵀ w`.
    fn gradient(&self, to: Variable) -> Result<Vector>;

    /// `Jᵀ precision J` plus the second derivative of `wᵀ F`, applied to `directions`. That is a block
    /// of the Hessian of a misfit whose gradient and Hessian in the readings are `w` and `precision`.
    /// The solves may have the relative error `accuracy`.
    fn hessian(
        &self,
        to: Variable,
        from: Variable,
        directions: &Block,
        precision: &dyn Operator,
        accuracy: f64,
    ) -> Result<Block>;

    /// Whether it has a [`Self::half_hessian`], which takes half the solves of a Hessian action.
    fn has_half_hessian(&self) -> bool {
        false
    }

    /// For `directions` `Q` of the parameter, the changes `J Q` of the readings, and `K Q`. The second derivative of `wᵀ F` is the
    /// symmetric part of the matrix `K`, so these give a projection of the Hessian.
    fn half_hessian(&self, _directions: &Block) -> Result<[Block; 2]> {
        Err(Error::Invalid("the map has no half of its Hessian".into()))
    }
}

/// Counts of work. A solve is one right-hand side of one experiment, over all of time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counts {
    /// Solves of the PDE itself.
    pub forward: usize,
    /// Solves of the adjoint problem, for gradients.
    pub adjoint: usize,
    /// Solves of the linearized PDE.
    pub incremental_forward: usize,
    /// Solves of its transpose, for Hessian actions and Jacobians.
    pub incremental_adjoint: usize,
    /// Matrices factored, or given a preconditioner.
    pub factorizations: usize,
    /// Time steps of the PDE itself, those that checkpointing repeats included.
    pub steps: usize,
    /// The most states that one experiment has stored at once.
    pub stored_states: usize,
}

impl Counts {
    /// The solves of all four kinds.
    pub fn solves(&self) -> usize {
        self.forward + self.adjoint + self.incremental_forward + self.incremental_adjoint
    }

    /// These with the `other` added, each of whose solves and steps stands for `width`.
    pub(crate) fn plus(self, other: Self, width: usize) -> Self {
        Self {
            forward: self.forward + width * other.forward,
            adjoint: self.adjoint + width * other.adjoint,
            incremental_forward: self.incremental_forward + width * other.incremental_forward,
            incremental_adjoint: self.incremental_adjoint + width * other.incremental_adjoint,
            factorizations: self.factorizations + other.factorizations,
            steps: self.steps + width * other.steps,
            stored_states: self.stored_states.max(other.stored_states),
        }
    }
}

/// Counts that threads share.
#[derive(Default)]
pub(crate) struct Counter(Mutex<Counts>);

impl Counter {
    pub fn with<T>(&self, change: impl FnOnce(&mut Counts) -> T) -> T {
        change(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner))
    }
}
