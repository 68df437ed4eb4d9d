//! The inverse Jacobians of a steady solution.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use invero_solvers::{Block, Inverse, Request, Result, dense};
use rayon::prelude::*;

use crate::local::Local;

/// The inverse Jacobian of each experiment, or one for all. One that is absent is made when it is needed.
pub(super) struct Factors(Vec<Mutex<Option<Arc<dyn Inverse>>>>);

impl Factors {
    pub fn new(inverses: impl IntoIterator<Item = Option<Arc<dyn Inverse>>>) -> Self {
        Self(inverses.into_iter().map(Mutex::new).collect())
    }

    /// Whether one serves all experiments.
    pub fn is_shared(&self) -> bool {
        self.0.len() == 1
    }

    /// That of an experiment, if it is at hand.
    pub fn known(&self, experiment: usize) -> MutexGuard<'_, Option<Arc<dyn Inverse>>> {
        self.0[experiment.min(self.0.len() - 1)].lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn release(&self) {
        (0..self.0.len()).for_each(|experiment| *self.known(experiment) = None);
    }

    pub fn of(&self, residuals: &[Local], experiment: usize) -> Result<Arc<dyn Inverse>> {
        let known = self.known(experiment).clone();
        if let Some(inverse) = known {
            return Ok(inverse);
        }
        // The lock is not held meanwhile, since this thread may take up other work that asks for it.
        let inverse = residuals[experiment.min(self.0.len() - 1)].inverse()?;
        Ok(self.known(experiment).get_or_insert(inverse).clone())
    }

    /// Solves for one block per experiment.
    pub fn solve(
        &self,
        residuals: &[Local],
        blocks: Vec<Block>,
        guesses: Option<Vec<Block>>,
        request: Request<'_>,
    ) -> Result<Vec<Block>> {
        let solve = |e: usize, block: Block, guess: Option<&Block>| {
            self.of(residuals, e)?.solve_as(block, request.from_guess(guess))
        };
        if self.0.len() == blocks.len() {
            let own = |(e, block)| solve(e, block, guesses.as_ref().map(|guesses| &guesses[e]));
            return blocks.into_par_iter().enumerate().map(own).collect();
        }
        let (rows, width) = blocks[0].shape();
        let joined = |blocks: &[Block]| {
            Block::from_vec(
                rows,
                width * blocks.len(),
                blocks.iter().map(Block::as_slice).collect::<Vec<_>>().concat(),
            )
        };
        let solved = solve(0, joined(&blocks), guesses.as_deref().map(joined).as_ref())?;
        Ok((0..blocks.len()).map(|e| dense::columns(&solved, e * width..(e + 1) * width)).collect())
    }
}
