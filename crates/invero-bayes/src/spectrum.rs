//! The directions that the data inform.

use std::ops::Range;

use invero_adjoint::Evaluation;
use invero_optim::{Hessian, Linearization, Objective};
use invero_solvers::eigen::{Eigenpairs, Randomized, Rank};
use invero_solvers::{Block, Error, FnOperator, Operator, Result, Variable, dense, random};

use crate::Prior;

/// The most readings for the exact method, whose dense work grows as their cube.
const MOST_EXACT: usize = 600;

/// Probes resolve eigenvalues near 1 beside one of up to this size.
const MOST_RESOLVED: f64 = 1e13;

/// The most readings for the exact method where probes have failed.
const MOST_RESCUED: usize = 3000;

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
    ///
    /// # Errors
    /// `Unresolved` if the largest eigenvalue is so large that rounding hides those near 1. For the whole Jacobian that
    /// is from 10²⁶ on, and for probes from 10¹³.
    ///
    /// # References
    /// Saibaba, Lee and Kitanidis (2016), and Villa, Petra and Ghattas (2021); see `docs/references.md`.
    pub fn compute(&self, point: &Evaluation, prior: &dyn Prior) -> Result<Eigenpairs> {
        let size = point.parameter().len();
        let Randomized { rank, oversampling, passes, seed, .. } = self.eigensolver;
        let team = point.problem().forward().team();
        let covariance = FnOperator::new(size, |gradients: &Block| {
            team.by_groups(size, gradients.ncols(), |columns| {
                prior.covariance(&dense::columns(gradients, columns))
            })
        });
        let exact = |root: Block| {
            let pairs = Eigenpairs::of_outer_product(root, &covariance, rank, team)?;
            match pairs.values().iter().next() {
                Some(&largest) if largest > MOST_RESOLVED.powi(2) => Err(Error::Unresolved { largest }),
                _ => Ok(pairs),
            }
        };

        // If H = G Gᵀ with G = Jᵀ Γ^(−½), and G costs less than the probes, form it.
        let solves = rank.most().saturating_add(oversampling).min(size).saturating_mul(2 * passes);
        let is_outer_product = self.hessian == Hessian::GaussNewton || point.problem().is_quadratic();
        let readings = point.problem().data().len();
        let is_cheap = point.solution().jacobian_solves(Variable::Parameter) <= solves
            && readings * size <= MOST_ENTRIES;
        let mut root =
            (is_outer_product && is_cheap).then(|| point.gauss_newton_root(ACCURACY)).transpose()?;
        if let Some(root) = root.take_if(|_| readings <= MOST_EXACT) {
            return exact(root);
        }

        // Otherwise use the randomized method, with samples of the prior as its probes.
        let hessian: Box<dyn Operator> = match root {
            Some(root) if size < readings => {
                let gram = dense::gram(&root);
                Box::new(FnOperator::new(size, move |x| Ok(dense::product(&gram, x))))
            }
            Some(root) => Box::new(FnOperator::new(size, move |x| {
                Ok(dense::product(&root, &dense::inner_products(&root, x)))
            })),
            None => Box::new(MisfitHessian { point, kind: self.hessian }),
        };
        let probes = |columns: Range<usize>| {
            let own = |own: Range<usize>| {
                prior.deviations(
                    columns.start + own.start..columns.start + own.end,
                    random::split(seed, u64::MAX / 2),
                )
            };
            team.by_groups(size, columns.len(), own)
        };
        let pairs = self.eigensolver.solve_with_probes(&*hessian, &covariance, &probes, team)?;

        // Rounding in the largest eigenvalue must not hide those near 1.
        let largest = pairs.values().iter().fold(0.0, |most: f64, value| most.max(value.abs()));
        let is_cut_early =
            pairs.values().len() == rank.most() && pairs.values().min() > largest / MOST_RESOLVED;
        if largest <= MOST_RESOLVED || is_cut_early {
            Ok(pairs)
        } else if is_outer_product && readings <= MOST_RESCUED && readings * size <= MOST_ENTRIES {
            exact(point.gauss_newton_root(0.0)?)
        } else {
            Err(Error::Unresolved { largest })
        }
    }
}

/// The Hessian of the misfit, applied by solves.
struct MisfitHessian<'a> {
    point: &'a Evaluation,
    kind: Hessian,
}

impl Operator for MisfitHessian<'_> {
    fn shape(&self) -> (usize, usize) {
        (self.point.parameter().len(), self.point.parameter().len())
    }

    fn apply(&self, directions: &Block) -> Result<Block> {
        self.point.misfit_hessian(self.kind, directions)
    }

    fn projected(&self, basis: &Block) -> Result<Option<Block>> {
        self.point.projected_misfit_hessian(self.kind, basis)
    }
}
