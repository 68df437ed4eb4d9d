//! The settings of a sampler.

use invero_optim::Bounds;
use invero_solvers::{Result, Team, Vector};

use super::likelihood::Likelihood;
use crate::Laplace;

/// How a move is proposed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Proposal {
    /// Preconditioned Crank-Nicolson: `m' = μ + √(1 − β²) (m − μ) + β ξ`, where `β` is the step and `ξ ~ N(0, C)`.
    /// It leaves the Gaussian `N(μ, C)` invariant.
    Pcn,
    /// The same with a drift down the gradient, for one adjoint solve more: the Langevin method in function space.
    Mala,
    /// A fresh sample of the Gaussian.
    Independence,
    /// A random walk that learns its covariance during warm-up, for up to 1,000 parameters.
    RandomWalk,
}

/// Numbers to record along the chains, as a function of the parameter.
pub type Tracked<'a> = dyn Fn(&Vector) -> Result<Vector> + Sync + 'a;

/// Settings of Metropolis-Hastings chains.
///
/// The chains run in parallel. Each step depends on the seed, the chain's number and its own number, so
/// the result depends neither on the thread count nor on where a run was cut and resumed.
#[derive(Clone)]
pub struct Sampler<'a> {
    pub(super) likelihood: &'a dyn Likelihood,
    pub(super) gaussian: Laplace,
    pub(super) proposal: Proposal,
    /// The number of chains. Each starts from its own sample of the Gaussian.
    pub chains: usize,
    /// The first steps of each chain, which tune the proposal and count towards nothing.
    pub warm_up: usize,
    /// The length of a step, from 0 to 1, where 1 is as wide as the Gaussian. By default warm-up tunes it.
    pub step: Option<f64>,
    /// A chain records one draw in this many steps. Its mean and variance use them all.
    pub thin: usize,
    /// What to record of each draw, after its misfit.
    pub tracked: Option<&'a Tracked<'a>>,
    /// A cheap likelihood, such as that of a reduced or coarse model, for delayed acceptance. It makes the
    /// proposals, and one exact solve accepts or rejects where they lead. It must not fail where the exact one succeeds.
    pub surrogate: Option<&'a dyn Likelihood>,
    /// The moves under the surrogate for each exact solve.
    pub subchain: usize,
    /// Bounds that truncate the prior. A proposal beyond them is rejected with no solve.
    pub bounds: Option<&'a Bounds>,
    /// The seed.
    pub seed: u64,
    /// The ranks among which the chains are shared out.
    pub team: Team,
}
