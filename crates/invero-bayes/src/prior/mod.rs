//! Gaussian priors, and mixtures of them.

mod cellwise;
mod coefficients;
mod continuous;
mod dense;
mod differences;
mod elliptic;
mod field;
mod joint;
mod trend;

use std::ops::Range;

pub use dense::DenseGaussian;
pub use differences::{DifferencePrior, Tails};
pub use elliptic::Elliptic;
pub use field::FieldPrior;
use invero_optim::Regularization;
use invero_solvers::dense::by_groups;
use invero_solvers::{Block, BlockLayout, DividedBlock, Result, Vector};
pub use joint::Joint;
pub use trend::Trend;

/// A Gaussian distribution with precision `R` and covariance `C = R⁻¹`.
pub trait Prior: Regularization {
    /// The given columns of an endless block of samples with the mean taken off.
    ///
    /// Sample `k` depends on the seed and on `k` alone.
    fn deviations(&self, columns: Range<usize>, seed: u64) -> Result<Block>;

    /// The diagonal of `C`, exactly.
    fn variance(&self) -> Result<Vector>;

    /// The trace of `M C`, exactly: for a field, the integral of its variance.
    fn trace(&self) -> Result<f64>;

    /// The logarithm of the determinant of `C`, if the prior is factored. If it is not, the exact
    /// variance and trace are dear, and may not fit in memory.
    fn log_determinant(&self) -> Option<f64>;

    /// Applies the mass matrix `M`, which for plain numbers is the identity.
    fn mass(&self, x: &Block) -> Result<Block>;

    /// The given columns of an endless block of samples.
    fn samples(&self, columns: Range<usize>, seed: u64) -> Result<Block> {
        self.deviations(columns, seed).map(|deviations| shifted(deviations, self.mean()))
    }
}

/// [`Prior::deviations`] in a `layout`.
pub(crate) fn divided_deviations(
    prior: &dyn Prior,
    layout: &BlockLayout,
    columns: Range<usize>,
    seed: u64,
) -> Result<DividedBlock> {
    let size = prior.mean().len();
    DividedBlock::from_columns(layout, size, columns.len(), |own| {
        let first = columns.start + own.start;
        by_groups(size, own.len(), |group| prior.deviations(first + group.start..first + group.end, seed))
    })
}

/// Adds `mean` to every column.
pub(crate) fn shifted(mut block: Block, mean: &Vector) -> Block {
    block.column_iter_mut().for_each(|mut column| column += mean);
    block
}
