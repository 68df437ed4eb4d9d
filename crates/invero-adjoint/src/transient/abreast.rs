//! Experiments that share their matrices, as one experiment whose state lists all of theirs.
//!
//! The matrix of a step is then block diagonal, with one block over and over. A vector of that system is, with no copy,
//! a block with a column for each experiment. So every sweep, forward or back, solves for all experiments at once.

use std::sync::Arc;

use invero_solvers::dense::{as_block, as_vector, stacked};
use invero_solvers::nalgebra::Dyn;
use invero_solvers::{
    At, Block, Division, Error, Function, Inverse, LinearSolver, Operator, Request, Residual, Result,
    SparseMatrix, Structure, Variable, Vector,
};
use rayon::prelude::*;

use super::inverses::Inverses;
use super::plan::Plan;
use super::readings::Tap;
use crate::local::{Model, Role, SOLUTION, Scope};

/// The plan of the experiments together, if there are several and that is the quicker way.
pub(super) fn plan(apart: &Plan) -> Result<Option<Arc<Plan>>> {
    let model = &apart.model;
    let count = apart.taps.len();
    // A period is closed for each experiment by itself. One sweep for each output gives an initial state's whole Jacobian.
    let is_better_apart = apart.is_periodic
        || model.partition.is_some()
        || apart.timeline.lengths().len() == 1 && model.acts_through_start_alone(Variable::Parameter);
    if count == 1 || is_better_apart || model.part(Role::Residual).solve_scope() == Scope::Point {
        return Ok(None);
    }

    let observation = model.part(Role::Observation);
    let outputs = observation.outputs();
    let together = Model::new(
        Arc::new(Abreast { inner: model.residual.clone(), count }),
        Arc::new(Abreast { inner: observation.function.clone(), count }),
        false,
    )?;
    let together = Model {
        abreast: Some(count),
        auxiliary: model.auxiliary.clone(),
        solver: Arc::new(Repeated { inner: model.solver.clone(), count }),
        team: model.team.clone(),
        ..together
    };
    let taps_of_step = |step: usize| -> Vec<Tap> {
        let own = |e: usize| {
            apart.taps[e][step].iter().map(move |tap| Tap { output: e * outputs + tap.output, ..*tap })
        };
        (0..count).flat_map(own).collect()
    };
    Ok(Some(Arc::new(Plan {
        model: Arc::new(together),
        timeline: apart.timeline.clone(),
        taps: Arc::new(vec![(0..=apart.timeline.steps()).map(taps_of_step).collect()]),
        nodes: apart.nodes.clone(),
        twins: apart.twins.clone(),
        inverses: Inverses::new(&apart.timeline),
        ..*apart
    })))
}

/// A residual or an observation in `count` experiments, one below the other.
struct Abreast<F> {
    inner: F,
    count: usize,
}

/// Part `k` of `count` equal ones. Those of an empty list are empty.
fn part(values: &[f64], k: usize, count: usize) -> &[f64] {
    let length = values.len() / count;
    &values[k * length..][..length]
}

fn joined(parts: Vec<Vector>) -> Vector {
    as_vector(stacked(parts.into_iter().map(as_block).collect()))
}

impl<F: Function> Abreast<F> {
    /// `work` at each experiment's own point.
    fn each<T: Send>(&self, at: &At<'_>, work: impl Fn(&At<'_>) -> Result<T> + Sync) -> Result<Vec<T>> {
        let own = |e: usize| {
            let [state, rate] = [at.state, at.rate].map(|values| part(values, e, self.count));
            work(&at.with(Variable::State, state).with(Variable::Rate, rate).in_experiment(e))
        };
        (0..self.count).into_par_iter().map(own).collect()
    }

    /// The matrix of all experiments. Rows and columns that are each experiment's own follow one another, and shared ones add.
    fn assembled(&self, parts: &[SparseMatrix], are_own: [bool; 2]) -> Result<SparseMatrix> {
        let rows = parts[0].rows();
        let columns = parts[0].columns();
        let [down, across] = are_own.map(|is_own| if is_own { self.count } else { 1 });
        let whole = SparseMatrix::from_rows(down * rows, across * columns, |i, row| {
            let experiments = if are_own[0] { i / rows..i / rows + 1 } else { 0..self.count };
            for e in experiments {
                let offset = if are_own[1] { e * columns } else { 0 };
                row.extend(parts[e % parts.len()].row(i % rows).map(|(j, value)| (offset + j, value)));
            }
        })?;
        Ok(whole.spread_like(&parts[0]))
    }

    fn assembled_if_any(
        &self,
        parts: Vec<Option<SparseMatrix>>,
        are_own: [bool; 2],
    ) -> Result<Option<SparseMatrix>> {
        let Some(like) = parts.iter().flatten().next() else { return Ok(None) };
        let zero = SparseMatrix::zeros(like.rows(), like.columns())?.spread_like(like);
        let parts: Vec<_> = parts.into_iter().map(|own| own.unwrap_or_else(|| zero.clone())).collect();
        self.assembled(&parts, are_own).map(Some)
    }
}

impl<F: Function> Function for Abreast<F> {
    fn outputs(&self) -> usize {
        self.count * self.inner.outputs()
    }

    fn size(&self, variable: Variable) -> usize {
        self.inner.size(variable) * if SOLUTION.contains(&variable) { self.count } else { 1 }
    }

    fn structure(&self) -> Structure {
        self.inner.structure()
    }

    fn value(&self, at: &At<'_>) -> Result<Vector> {
        self.each(at, |at| self.inner.value(at)).map(joined)
    }

    fn jacobian(&self, at: &At<'_>, variable: Variable) -> Result<SparseMatrix> {
        let structure = self.structure();
        let is_shared = !structure.varies_by_experiment(variable)
            && SOLUTION.iter().all(|&other| !structure.couples(variable, other));
        let parts = self.each(at, |at| {
            (at.experiment == 0 || !is_shared).then(|| self.inner.jacobian(at, variable)).transpose()
        })?;
        self.assembled(&parts.into_iter().flatten().collect::<Vec<_>>(), [true, SOLUTION.contains(&variable)])
    }

    fn curvature(
        &self,
        at: &At<'_>,
        weights: &[f64],
        rows: Variable,
        columns: Variable,
    ) -> Result<SparseMatrix> {
        let parts = self.each(at, |at| {
            self.inner.curvature(at, part(weights, at.experiment, self.count), rows, columns)
        })?;
        self.assembled(&parts, [rows, columns].map(|variable| SOLUTION.contains(&variable)))
    }

    fn gradient(&self, at: &At<'_>, weights: &[f64], variable: Variable) -> Result<Vector> {
        let parts =
            self.each(at, |at| self.inner.gradient(at, part(weights, at.experiment, self.count), variable))?;
        if SOLUTION.contains(&variable) {
            return Ok(joined(parts));
        }
        Ok(parts.into_iter().reduce(|sum, own| sum + own).unwrap_or_default())
    }
}

impl<F: Residual> Residual for Abreast<F> {
    fn initial_state(&self, at: &At<'_>) -> Result<Vector> {
        self.each(at, |at| self.inner.initial_state(at)).map(joined)
    }

    fn initial_jacobian(&self, at: &At<'_>, variable: Variable) -> Result<Option<SparseMatrix>> {
        self.assembled_if_any(self.each(at, |at| self.inner.initial_jacobian(at, variable))?, [true, false])
    }

    fn initial_curvature(
        &self,
        at: &At<'_>,
        weights: &[f64],
        rows: Variable,
        columns: Variable,
    ) -> Result<Option<SparseMatrix>> {
        let own = |at: &At<'_>| {
            self.inner.initial_curvature(at, part(weights, at.experiment, self.count), rows, columns)
        };
        self.assembled_if_any(self.each(at, own)?, [false, false])
    }

    fn varying_load(&self, at: &At<'_>) -> Result<Option<Vector>> {
        let parts = self.each(at, |at| self.inner.varying_load(at))?;
        Ok(parts.into_iter().collect::<Option<_>>().map(joined))
    }

    /// That of one experiment.
    fn division(&self) -> Option<&Division> {
        self.inner.division()
    }
}

/// A solver, or an inverse, of a matrix that has one block `count` times on its diagonal.
struct Repeated<T> {
    inner: T,
    count: usize,
}

impl LinearSolver for Repeated<Arc<dyn LinearSolver>> {
    fn prepare(&self, matrix: &SparseMatrix) -> Result<Arc<dyn Inverse>> {
        let size = matrix.rows() / self.count;
        let block = SparseMatrix::from_rows(size, size, |i, row| row.extend(matrix.row(i)))?;
        Ok(Arc::new(Repeated { inner: self.inner.prepare(&block.spread_like(matrix))?, count: self.count }))
    }
}

impl Operator for Repeated<Arc<dyn Inverse>> {
    fn shape(&self) -> (usize, usize) {
        let size = self.count * self.inner.shape().0;
        (size, size)
    }

    fn apply(&self, x: &Block) -> Result<Block> {
        self.solve(x.clone())
    }

    fn apply_transposed(&self, x: &Block) -> Result<Block> {
        self.solve_transposed(x.clone())
    }
}

impl Inverse for Repeated<Arc<dyn Inverse>> {
    fn solve_as(&self, b: Block, request: Request<'_>) -> Result<Block> {
        let (rows, columns) = b.shape();
        Error::check_size("the right-hand side", self.shape().0, rows)?;
        let wide = b.reshape_generic(Dyn(rows / self.count), Dyn(columns * self.count));
        Ok(self.inner.solve_as(wide, request.from_guess(None))?.reshape_generic(Dyn(rows), Dyn(columns)))
    }

    fn bytes(&self) -> usize {
        self.inner.bytes()
    }
}
