//! What chains say together, and whether they may be believed.

use invero_solvers::Vector;
use rayon::prelude::*;

use super::{Chain, Chains, Diagnostics};

/// Chains have mixed if no R-hat is above this, and no effective sample size below that.
const HIGHEST_R_HAT: f64 = 1.05;
const FEWEST_EFFECTIVE: f64 = 100.0;

/// The statistics of all chains since warm-up.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Pooled {
    /// The mean of each entry of the parameter.
    pub mean: Vector,
    /// The standard deviation of each.
    pub deviation: Vector,
    /// The largest R-hat of any entry, from the chains' means and variances. It is 1 for a single chain.
    pub pointwise_r_hat: f64,
    /// The misfit, and then each tracked number.
    pub traces: Vec<Diagnostics>,
}

/// Chains that do not agree with each other, or that are too short to tell.
#[derive(Clone, thiserror::Error)]
#[error(
    "the chains have not mixed: R-hat is up to {r_hat:.3} where {HIGHEST_R_HAT} is allowed, and the effective sample size \
     down to {effective_size:.0} where {FEWEST_EFFECTIVE} is needed; run them for longer"
)]
#[non_exhaustive]
pub struct Unmixed {
    /// The largest R-hat.
    pub r_hat: f64,
    /// The smallest effective sample size of the bulk.
    pub effective_size: f64,
    /// The statistics, which should not be trusted.
    pub pooled: Box<Pooled>,
}

/// It is the message, since a program that returns this from `main` prints it so.
impl std::fmt::Debug for Unmixed {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        std::fmt::Display::fmt(self, out)
    }
}

impl Chains {
    /// The statistics of all chains, if they have mixed: every R-hat is at most 1.05, and the misfit and every
    /// tracked number have an effective sample size of 100 or more.
    pub fn pooled(&self) -> Result<Pooled, Unmixed> {
        let chains = self.each();
        let size = self.each()[0].position.len();
        let total = chains.iter().map(|chain| chain.running.count).sum::<usize>() as f64;
        let sum = |term: &dyn Fn(&Chain) -> Vector| {
            chains.iter().fold(Vector::zeros(size), |sum, chain| sum + term(chain))
        };
        let mean = sum(&|chain| &chain.running.mean * (chain.running.count as f64 / total.max(1.0)));
        let within = sum(&|chain| chain.running.squares.clone());
        let between =
            sum(&|chain| (&chain.running.mean - &mean).map(|gap| gap * gap * chain.running.count as f64));
        let count = chains.len() as f64;
        let spread =
            within.zip_map(&between, |within, between| if between > 0.0 { between / within } else { 0.0 });
        let pointwise_r_hat = (1.0 + spread.max() * count / (count - 1.0).max(1.0)).sqrt();

        let traces: Vec<_> = (0..chains[0].width.max(1))
            .into_par_iter()
            .map(|index| Diagnostics::new(&chains.iter().map(|chain| chain.trace(index)).collect::<Vec<_>>()))
            .collect();
        let r_hat = traces.iter().map(|trace| trace.r_hat).fold(pointwise_r_hat, f64::max);
        let is_stuck = chains.iter().any(|chain| chain.moves == 0);
        let effective_size = traces
            .iter()
            .map(|trace| trace.bulk_size)
            .fold(if is_stuck { 0.0 } else { f64::INFINITY }, f64::min);
        let deviation = (within + between).map(|squares| (squares / (total - 1.0).max(1.0)).sqrt());
        let pooled = Pooled { mean, deviation, pointwise_r_hat, traces };
        if r_hat <= HIGHEST_R_HAT && effective_size >= FEWEST_EFFECTIVE {
            Ok(pooled)
        } else {
            Err(Unmixed { r_hat, effective_size, pooled: Box::new(pooled) })
        }
    }
}
