//! Independent priors on several parameters.

use std::ops::Range;
use std::sync::Arc;

use invero_optim::Regularization;
use invero_solvers::{Block, Error, Result, Vector, dense, random};

use crate::Prior;

/// Independent priors on consecutive parts of the parameter.
pub struct Joint {
    parts: Vec<Arc<dyn Prior>>,
    mean: Vector,
}

impl Joint {
    /// The product of `parts`, in the order in which the model declares its parameters.
    pub fn new(parts: Vec<Arc<dyn Prior>>) -> Arc<Self> {
        let mean = Vector::from_vec(parts.iter().flat_map(|part| part.mean().iter().copied()).collect());
        Arc::new(Self { parts, mean })
    }

    /// Stacks what `each` makes of a part, given its number and its first row.
    fn stacked(
        &self,
        columns: usize,
        each: impl Fn(usize, &dyn Prior, usize) -> Result<Block>,
    ) -> Result<Block> {
        let mut whole = dense::zeros(self.mean.len(), columns);
        let mut first = 0;
        for (index, part) in self.parts.iter().enumerate() {
            whole.rows_mut(first, part.mean().len()).copy_from(&each(index, &**part, first)?);
            first += part.mean().len();
        }
        Ok(whole)
    }

    fn by_part(&self, x: &Block, apply: impl Fn(&dyn Prior, &Block) -> Result<Block>) -> Result<Block> {
        Error::check_size("the operand", self.mean.len(), x.nrows())?;
        self.stacked(x.ncols(), |_, part, first| apply(part, &x.rows(first, part.mean().len()).into_owned()))
    }
}

impl Regularization for Joint {
    fn mean(&self) -> &Vector {
        &self.mean
    }

    fn precision(&self, directions: &Block) -> Result<Block> {
        self.by_part(directions, |part, x| part.precision(x))
    }

    fn covariance(&self, gradients: &Block) -> Result<Block> {
        self.by_part(gradients, |part, x| part.covariance(x))
    }

    fn parts(&self) -> Vec<usize> {
        self.parts.iter().map(|part| part.mean().len()).collect()
    }
}

impl Prior for Joint {
    fn deviations(&self, columns: Range<usize>, seed: u64) -> Result<Block> {
        self.stacked(columns.len(), |index, part, _| {
            part.deviations(columns.clone(), random::split(seed, index as u64))
        })
    }

    fn variance(&self) -> Result<Vector> {
        self.stacked(1, |_, part, _| part.variance().map(dense::as_block)).map(dense::as_vector)
    }

    fn trace(&self) -> Result<f64> {
        self.parts.iter().map(|part| part.trace()).sum()
    }

    fn log_determinant(&self) -> Option<f64> {
        self.parts.iter().map(|part| part.log_determinant()).sum()
    }

    fn mass(&self, x: &Block) -> Result<Block> {
        self.by_part(x, |part, x| part.mass(x))
    }
}
