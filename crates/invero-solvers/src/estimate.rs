//! Estimates of the diagonal of an operator that is known only by its action. Its sum is the trace.

use crate::eigen::{Randomized, Rank};
use crate::{Error, Identity, Operator, Result, Vector, random};

/// The unbiased estimate from `probes` vectors of random signs (Bekas, Kokiopoulou and Saad, 2007).
///
/// Its error falls as one over the root of `probes`.
pub fn stochastic_diagonal(operator: &dyn Operator, probes: usize, seed: u64) -> Result<Vector> {
    if probes == 0 {
        return Err(Error::Invalid("a stochastic estimate needs at least one probe".into()));
    }
    let n = operator.shape().0;
    let mut sum = Vector::zeros(n);
    for first in (0..probes).step_by(64) {
        let signs = random::signs(n, first..probes.min(first + 64), seed);
        sum += operator.apply(&signs)?.component_mul(&signs).column_sum();
    }
    Ok(sum / probes as f64)
}

/// The diagonal of the best approximation of rank `rank` that the double-pass eigensolver finds.
///
/// For a positive definite operator with a decaying spectrum it converges quickly, from below.
pub fn low_rank_diagonal(operator: &dyn Operator, rank: usize, seed: u64) -> Result<Vector> {
    let solver = Randomized { oversampling: 0, seed, ..Randomized::new(Rank::Fixed(rank)) };
    let pairs = solver.solve(operator, &Identity(operator.shape().0))?;
    Ok(pairs.vectors().map(|entry| entry * entry) * pairs.values())
}
