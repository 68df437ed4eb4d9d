//! The choice between a factor and an iteration.

use std::sync::{Arc, Mutex, PoisonError};

use crate::arrangement::Survey;
use crate::iterative::System;
use crate::operator::solving_operator;
use crate::{
    Block, Direct, Error, Inverse, Iterative, Lazy, LinearSolver, Pattern, Request, Result, SparseMatrix,
    memory,
};

/// Where a factor has this many times the entries of the matrix, multigrid is the quicker.
const MOST_FILL: usize = 14;

/// A factor with fewer entries than this is always made.
const SMALL_FACTOR: usize = 8 << 20;

/// A factor may take the free memory divided by this. A minimizer holds two or three at once.
const MEMORY_DIVISOR: usize = 4;

/// The solver that chooses from the predicted size of the factor.
///
/// It factors where the fill is modest, which in practice means 2-D and small 3-D problems. Beyond that it
/// uses multigrid for symmetric matrices with a diagonal of one sign, and iterates on the others only if
/// their factor would crowd the memory. Where an iteration fails, it factors after all if it can.
#[derive(Default)]
pub struct Automatic {
    direct: Arc<Direct>,
    iterative: Iterative,
    /// The patterns whose factor is large, with its bytes for one triangle.
    large: Mutex<Vec<(Arc<Pattern>, usize)>>,
}

impl Automatic {
    /// The solver that chooses between these two.
    pub fn new(direct: Direct, iterative: Iterative) -> Self {
        Self { direct: Arc::new(direct), iterative, large: Mutex::default() }
    }

    /// Its iterative solver.
    pub fn iterative(&self) -> &Iterative {
        &self.iterative
    }

    /// The bytes that a factor may take.
    fn room(&self) -> usize {
        (memory::available() / MEMORY_DIVISOR).min(self.direct.memory())
    }

    /// The bytes of one triangle of the factor, if that is too large to be the first choice.
    fn large_factor(&self, pattern: &Arc<Pattern>) -> Result<Option<usize>> {
        let large = || self.large.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = large().iter().find(|known| known.0.same_as(pattern)) {
            return Ok(Some(known.1));
        }
        let limit = || {
            let quicker = size_of::<f64>() * (MOST_FILL * pattern.entries()).max(SMALL_FACTOR);
            if pattern.rows() < 2000 { self.direct.memory() } else { quicker.min(self.room()) }
        };
        match self.direct.analysis(pattern, limit) {
            Err(Error::OutOfMemory { needed, .. }) => {
                tracing::debug!(unknowns = pattern.rows(), bytes = needed, "the factor would be large");
                large().insert(0, (pattern.clone(), needed));
                large().truncate(4);
                Ok(Some(needed))
            }
            other => other.map(|_| None),
        }
    }
}

impl LinearSolver for Automatic {
    fn prepare(&self, matrix: &SparseMatrix) -> Result<Arc<dyn Inverse>> {
        matrix.check_whole()?;
        let Some(bytes) = self.large_factor(matrix.pattern())? else {
            return match self.direct.prepare(matrix) {
                Err(Error::OutOfMemory { .. }) => self.iterative.prepare(matrix),
                other => other,
            };
        };
        let survey = Survey::new(matrix)?;
        let probe = survey.probe();
        if !(probe.1 && survey.indefinite_entry().is_none()) && 2 * bytes <= self.room() {
            return self.direct.prepare(matrix);
        }
        match self.iterative.surveyed(&survey, probe) {
            Ok(system) => {
                Ok(Arc::new(Backed { system, direct: self.direct.clone(), factor: Lazy::default() }))
            }
            Err(failure) if failure.is_numerical() => {
                self.direct.prepare(matrix).map_err(|second| first_cause(failure, second))
            }
            Err(failure) => Err(failure),
        }
    }
}

/// Where the factor does not fit either, the iteration's failure is the one to report.
fn first_cause(iterative: Error, direct: Error) -> Error {
    if matches!(direct, Error::OutOfMemory { .. }) { iterative } else { direct }
}

/// An iteration that gives way to a factor once it has failed.
struct Backed {
    system: System,
    direct: Arc<Direct>,
    factor: Lazy<Arc<dyn Inverse>>,
}

solving_operator!(Backed, |this| this.system.arranged.size());

impl Inverse for Backed {
    fn solve_as(&self, b: Block, request: Request<'_>) -> Result<Block> {
        let arranged = &self.system.arranged;
        let factor = match self.factor.peek() {
            Some(factor) => factor,
            None => match self.system.solve_as(b.clone(), request) {
                Err(failure) if failure.residuals().is_some() => {
                    tracing::warn!(%failure, "factoring instead");
                    self.factor
                        .try_get(|| self.direct.prepare(&arranged.matrix))
                        .map_err(|second| first_cause(failure, second))?
                }
                other => return other,
            },
        };
        arranged
            .solve(b, request.transposed, |free| factor.solve_as(free, Request { guess: None, ..request }))
    }

    fn bytes(&self) -> usize {
        self.system.bytes() + self.factor.peek().map_or(0, |factor| factor.bytes())
    }
}
