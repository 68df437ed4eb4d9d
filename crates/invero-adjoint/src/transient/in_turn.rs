//! The nonlinear stages of a partitioned step, solved by Newton's method for one subsystem after another.

use std::cell::Cell;
use std::collections::HashMap;
use std::sync::Mutex;

use invero_solvers::{At, NonlinearSystem, Result, SparseMatrix, StageKind, Vector};

use super::inverses::Remembering;
use crate::coupled::{Partition, Share};
use crate::local::{Local, Model};

/// The subsystems' solvers within one step.
pub(super) struct InTurn<'a> {
    model: &'a Model,
    partition: &'a Partition,
    /// By kind of stage, then subsystem. Each starts a stage with the factor that it ended the last one of that kind with.
    solvers: HashMap<StageKind, Vec<Remembering<'a>>>,
    /// Those of the largest matrix so far.
    matrix_bytes: Cell<usize>,
}

/// The equations of a stage.
pub(super) struct StageEquations<'a> {
    pub kind: StageKind,
    /// The derivative of the rate in the stage's value.
    pub rate_weight: f64,
    /// Their point, given that value.
    pub point: &'a dyn Fn(&Vector) -> Local,
}

impl<'a> InTurn<'a> {
    pub fn new(model: &'a Model, partition: &'a Partition) -> Self {
        Self { model, partition, solvers: HashMap::new(), matrix_bytes: Cell::new(0) }
    }

    /// The stage's value, from a `guess` of it.
    pub fn solve(&mut self, stage: &StageEquations<'_>, guess: Vector) -> Result<Vector> {
        let shares = &self.partition.0;
        let remembering = |share: &'a Share| Remembering { solver: &*share.solver, last: Mutex::default() };
        let solvers =
            self.solvers.entry(stage.kind).or_insert_with(|| shares.iter().map(remembering).collect());
        let mut value = guess;
        for (share, solver) in shares.iter().zip(&*solvers) {
            let equations = OneSubsystem {
                model: self.model,
                matrix_bytes: &self.matrix_bytes,
                stage,
                share,
                value: &value,
            };
            let guess = value.rows_range(share.range.clone()).into_owned();
            let nearby = solver.last().clone();
            let own = self.model.newton.solve(&equations, solver, guess, nearby)?;
            value.rows_range_mut(share.range.clone()).copy_from(&own);
        }
        let inverses = solvers.iter().filter_map(|solver| solver.last().clone());
        self.model.note_sizes(self.matrix_bytes.get(), inverses.map(|inverse| inverse.bytes()).sum());
        Ok(value)
    }
}

/// A subsystem's equations for its part of a stage's `value`, with the rest of that held.
struct OneSubsystem<'a> {
    model: &'a Model,
    matrix_bytes: &'a Cell<usize>,
    stage: &'a StageEquations<'a>,
    share: &'a Share,
    value: &'a Vector,
}

impl OneSubsystem<'_> {
    fn at<T>(&self, own: &Vector, work: impl FnOnce(&At<'_>) -> Result<T>) -> Result<T> {
        let mut value = self.value.clone();
        value.rows_range_mut(self.share.range.clone()).copy_from(own);
        work(&(self.stage.point)(&value).at())
    }
}

impl NonlinearSystem for OneSubsystem<'_> {
    fn parts(&self) -> Vec<usize> {
        self.share.state_parts.clone()
    }

    fn residual(&self, own: &Vector) -> Result<Vector> {
        self.at(own, |at| self.share.value(self.stage.kind, at))
    }

    fn jacobian(&self, own: &Vector) -> Result<SparseMatrix> {
        self.model.counter.with(|counts| counts.factorizations += 1);
        let matrix = self.at(own, |at| self.share.matrix(self.stage.kind, at, self.stage.rate_weight))?;
        self.matrix_bytes.set(self.matrix_bytes.get().max(size_of_val(matrix.values())));
        Ok(matrix)
    }
}
