//! The directions that the data inform.

use invero_adjoint::Evaluation;
use invero_optim::{Hessian, Linearization, Objective};
use invero_solvers::eigen::{Eigenpairs, Randomized, Rank};
use invero_solvers::{FnOperator, Result, random};

use crate::Prior;

/// Settings for the leading eigenpairs of `H v = λ R v`, with `H` the Hessian of the misfit and `R`
/// the prior's precision. Where `λ` is above 1 the data outweigh the prior.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Spectrum {
    /// Which Hessian.
    pub hessian: Hessian,
    /// The rank, oversampling, passes and seed.
    pub eigensolver: Randomized,
}

impl Spectrum {
    /// The `rank` largest eigenpairs of the full Hessian, by the double-pass method.
    pub fn new(rank: usize) -> Self {
        Self { hessian: Hessian::Full, eigensolver: Randomized::new(Rank::Fixed(rank)) }
    }

    /// Computes them at `point`.
    ///
    /// A Gauss-Newton Hessian, or any Hessian of a linear problem, has at most one eigenvalue per
    /// reading. If one adjoint solve for each is no dearer than the probes, the result is exact.
    pub fn compute(&self, point: &Evaluation, prior: &dyn Prior) -> Result<Eigenpairs> {
        let (size, Randomized { rank, oversampling, passes, seed, .. }) =
            (point.parameter().len(), self.eigensolver);
        let covariance = FnOperator::new(size, |gradients| prior.covariance(gradients));
        let solves = rank.most().saturating_add(oversampling).min(size).saturating_mul(2 * passes);
        let is_outer_product = self.hessian == Hessian::GaussNewton || point.problem().is_quadratic();
        if is_outer_product && point.problem().data().len() <= solves.min(MOST_EXACT) {
            return Eigenpairs::of_outer_product(&point.gauss_newton_root()?, &covariance, rank);
        }
        let hessian = FnOperator::new(size, |directions| point.misfit_hessian(self.hessian, directions));
        self.eigensolver.solve_with_probes(&hessian, &covariance, &|columns| {
            prior.deviations(columns, random::split(seed, u64::MAX / 2))
        })
    }
}

/// The most readings for the exact method, whose memory and dense work grow with their number.
const MOST_EXACT: usize = 600;
