//! The directions that the data inform.

use std::ops::Range;

use invero_adjoint::Evaluation;
use invero_optim::{Hessian, Linearization, Objective};
use invero_solvers::eigen::{Eigenpairs, Randomized, Rank};
use invero_solvers::{Block, FnOperator, Result, Variable, dense, random};

use crate::Prior;

/// The most readings for the exact method, whose dense work grows as their cube.
const MOST_EXACT: usize = 600;

/// The most entries of a Jacobian that is formed whole: half a gibibyte.
const MOST_ENTRIES: usize = 1 << 26;

/// The relative error that the solves for it may have.
const ACCURACY: f64 = 1e-9;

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
    /// reading. The whole Jacobian is formed if that takes no more solves than the probes would,
    /// and with up to 600 readings the result is then exact.
    pub fn compute(&self, point: &Evaluation, prior: &dyn Prior) -> Result<Eigenpairs> {
        let (size, Randomized { rank, oversampling, passes, seed, .. }) =
            (point.parameter().len(), self.eigensolver);
        let team = point.problem().forward().team();
        let covariance = FnOperator::new(size, |gradients: &Block| {
            team.by_groups(size, gradients.ncols(), |columns| {
                prior.covariance(&dense::columns(gradients, columns))
            })
        });
        let solves = rank.most().saturating_add(oversampling).min(size).saturating_mul(2 * passes);
        let is_outer_product = self.hessian == Hessian::GaussNewton || point.problem().is_quadratic();
        let readings = point.problem().data().len();
        let is_cheap = point.solution().jacobian_solves(Variable::Parameter) <= solves
            && readings * size <= MOST_ENTRIES;
        let mut root =
            (is_outer_product && is_cheap).then(|| point.gauss_newton_root(ACCURACY)).transpose()?;
        if let Some(root) = root.take_if(|_| readings <= MOST_EXACT) {
            return Eigenpairs::of_outer_product(root, &covariance, rank, team);
        }
        let hessian = FnOperator::new(size, |directions| match &root {
            Some(root) => Ok(dense::product(root, &dense::inner_products(root, directions))),
            None => point.misfit_hessian(self.hessian, directions),
        });
        let probes = |columns: Range<usize>| {
            let own = |own: Range<usize>| {
                prior.deviations(
                    columns.start + own.start..columns.start + own.end,
                    random::split(seed, u64::MAX / 2),
                )
            };
            team.by_groups(size, columns.len(), own)
        };
        self.eigensolver.solve_with_probes(&hessian, &covariance, &probes, team)
    }
}
