//! A reciprocal map at one parameter.

use std::sync::Arc;

use invero_solvers::dense::{self, column, stacked_transposes};
use invero_solvers::{Block, Error, Lazy, Operator, Result, SparseMatrix, Variable, Vector};
use rayon::prelude::*;

use super::fields::Fields;
use crate::{Adjoint, Solution};

/// The most entries of a Jacobian that is kept for Hessian actions: half a gibibyte.
const MOST_ENTRIES: usize = 1 << 26;

pub(super) struct Solved {
    fields: Fields,
    /// For the parameter.
    jacobian: Lazy<Block>,
    /// For each reading.
    states: Vec<Lazy<Vector>>,
}

/// The block with `rows` rows whose column `k` is `work(k)`.
fn by_columns(rows: usize, count: usize, work: impl Fn(usize) -> Result<Vector>) -> Result<Block> {
    let mut block = dense::zeros(rows, count);
    (0..count).try_for_each(|k| work(k).map(|own| block.set_column(k, &own)))?;
    Ok(block)
}

impl Solved {
    pub fn new(fields: Fields) -> Self {
        Self { states: vec![Lazy::default(); fields.readings.len()], jacobian: Lazy::default(), fields }
    }

    /// Whether it is the solution at these inputs.
    pub fn is_at(&self, parameter: &Vector, auxiliary: &Vector) -> bool {
        let at = self.fields.context.at(&[], 0.0, 0);
        at.parameter == parameter.as_slice() && at.auxiliary == auxiliary.as_slice()
    }

    fn size(&self, input: Variable) -> Result<usize> {
        self.fields.context.model.input_size(input)
    }

    /// The Jacobian, if it is for the parameter and small enough to keep.
    fn kept_jacobian(&self, input: Variable) -> Result<Option<&Block>> {
        let is_kept = input == Variable::Parameter && self.size(input)? * self.states.len() <= MOST_ENTRIES;
        is_kept.then(|| self.jacobian.try_get(|| self.fields.jacobian(input))).transpose()
    }

    /// The Jacobian, if it is at hand or costs less than `columns` products without it.
    fn jacobian_for(&self, input: Variable, columns: usize) -> Result<Option<&Block>> {
        if columns > 2 || self.jacobian.peek().is_some() { self.kept_jacobian(input) } else { Ok(None) }
    }
}

impl Solution for Solved {
    fn readings(&self) -> &Vector {
        &self.fields.readings
    }

    fn state(&self, reading: usize) -> &Vector {
        let Fields { plan, blocks, .. } = &self.fields;
        self.states[reading].get(|| {
            let mut state = Vector::zeros(blocks[0].nrows());
            for (k, block) in blocks.iter().enumerate() {
                for source in &plan.readings[reading].sources {
                    let weight = source.strength * plan.shifts.weights[(k, source.sum)];
                    dense::axpy(weight, column(block, source.point), state.as_mut_slice());
                }
            }
            state
        })
    }

    fn tangent(&self, from: Variable, directions: &Block) -> Result<Block> {
        Error::check_size("a direction", self.size(from)?, directions.nrows())?;
        match self.jacobian_for(from, directions.ncols())? {
            Some(jacobian) => jacobian.apply(directions),
            None => by_columns(self.states.len(), directions.ncols(), |k| {
                self.fields.readings_change(&self.fields.loads(from, column(directions, k))?)
            }),
        }
    }

    fn pullback(&self, to: Variable, weights: &Block) -> Result<Block> {
        Error::check_size("the list of weights", self.states.len(), weights.nrows())?;
        let fields = &self.fields;
        match self.jacobian_for(to, weights.ncols())? {
            Some(jacobian) => jacobian.apply_transposed(weights),
            None => by_columns(self.size(to)?, weights.ncols(), |k| {
                fields.gradient(
                    to,
                    &fields.entry_weights(&fields.adjoints(column(weights, k))?, fields.local()),
                )
            }),
        }
    }

    /// One such product is seldom alone, so the Jacobian is formed for it.
    fn gauss_newton(&self, directions: &Block, precision: &dyn Operator, _: f64) -> Result<Block> {
        self.kept_jacobian(Variable::Parameter)?;
        self.pullback(Variable::Parameter, &precision.apply(&self.tangent(Variable::Parameter, directions)?)?)
    }

    fn transposed_jacobian(&self, to: Variable, _: f64) -> Result<Block> {
        Ok(match self.kept_jacobian(to)? {
            Some(jacobian) => stacked_transposes(std::slice::from_ref(jacobian)),
            None => stacked_transposes(&[self.fields.jacobian(to)?]),
        })
    }

    fn jacobian_solves(&self, _: Variable) -> usize {
        0
    }

    fn adjoint(self: Arc<Self>, weights: &Vector) -> Result<Box<dyn Adjoint>> {
        Error::check_size("the list of weights", self.states.len(), weights.len())?;
        let weights = dense::as_block(weights.clone());
        Ok(Box::new(Weighted {
            solution: self,
            weights,
            adjoints: Lazy::default(),
            curvatures: Default::default(),
        }))
    }
}

struct Weighted {
    solution: Arc<Solved>,
    weights: Block,
    /// `Vₖ`, by unknown.
    adjoints: Lazy<Block>,
    /// By whether the rows, and whether the columns, are those of the auxiliary inputs.
    curvatures: [[Lazy<SparseMatrix>; 2]; 2],
}

impl Adjoint for Weighted {
    fn gradient(&self, to: Variable) -> Result<Vector> {
        self.solution.pullback(to, &self.weights).map(dense::as_vector)
    }

    /// The gradient is `−Σ tr(Vₖᵀ ∂Aₖ Uₖ)`. Along a direction it changes through `∂Aₖ`, and equally through `Uₖ` and `Vₖ`.
    fn hessian(
        &self,
        to: Variable,
        from: Variable,
        directions: &Block,
        precision: &dyn Operator,
        _: f64,
    ) -> Result<Block> {
        let solution = &*self.solution;
        let fields = &solution.fields;
        solution.kept_jacobian(from)?;
        let gauss_newton = solution.pullback(to, &precision.apply(&solution.tangent(from, directions)?)?)?;

        let adjoints = self.adjoints.try_get(|| fields.adjoints(self.weights.as_slice()))?;
        let [row, column_block] = [to, from].map(|input| usize::from(input != Variable::Parameter));
        let curvature = self.curvatures[row][column_block].try_get(|| {
            fields.colouring().curvature(
                &fields.context,
                &fields.entry_weights(adjoints, fields.local()),
                [to, from],
            )
        })?;

        // The sums cancel digits, so these solves cannot be rough.
        let through_fields = by_columns(gauss_newton.nrows(), directions.ncols(), |k| {
            let loads = fields.loads(from, column(directions, k))?;
            fields
                .context
                .model
                .counter
                .with(|counts| counts.incremental_forward += loads.len() * loads[0].ncols());
            let solve = |(k, load): (usize, Block)| fields.inverses[k].solve(load);
            let changes = loads.into_par_iter().enumerate().map(solve).collect::<Result<Vec<_>>>()?;
            Ok(fields.gradient(to, &fields.entry_weights(adjoints, &stacked_transposes(&changes)))? * 2.0)
        })?;
        Ok(gauss_newton + curvature.apply(directions)? + through_fields)
    }
}
