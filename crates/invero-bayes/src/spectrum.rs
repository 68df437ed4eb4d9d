//! The directions that the data inform.

use std::ops::Range;

use invero_adjoint::Evaluation;
use invero_optim::{Hessian, Linearization, Objective};
use invero_solvers::eigen::{Eigenpairs, Pencil, Randomized, Rank};
use invero_solvers::{Block, BlockLayout, DividedBlock, Error, Result, Variable, dense, random};

use crate::{Prior, prior};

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

    /// Computes them at `point`. They have the [layout](invero_adjoint::Problem::with_layout) of its problem.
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
        let problem = point.problem();
        let layout = problem.layout();
        if layout.team().size() > 1 {
            return self.compute_in(&layout, point, prior);
        }
        self.compute_in(&BlockLayout::solving_apart(problem.forward().team().available()), point, prior)?
            .gathered()
    }

    fn compute_in(&self, layout: &BlockLayout, point: &Evaluation, prior: &dyn Prior) -> Result<Eigenpairs> {
        let size = point.parameter().len();
        let Randomized { rank, oversampling, passes, seed, .. } = self.eigensolver;
        let exact = |root: DividedBlock| {
            let pairs = Eigenpairs::of_divided_outer_product(root, &|x| covariance(prior, x), rank)?;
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
            (is_outer_product && is_cheap).then(|| point.divided_root(ACCURACY, layout)).transpose()?;
        if let Some(root) = root.take_if(|_| readings <= MOST_EXACT) {
            return exact(root);
        }

        // Otherwise use the randomized method, with samples of the prior as its probes.
        let hessian = match root {
            Some(root) if size < readings && layout.team().size() == 1 => {
                MisfitHessian::Dense(dense::gram(root.own()))
            }
            Some(root) => MisfitHessian::Root(root),
            None => MisfitHessian::BySolves(point, self.hessian),
        };
        let seed = random::split(seed, u64::MAX / 2);
        let pairs = self.eigensolver.solve_pencil(&Eigenproblem { hessian, prior, layout, seed })?;

        // Rounding in the largest eigenvalue must not hide those near 1.
        let largest = pairs.values().iter().fold(0.0, |most: f64, value| most.max(value.abs()));
        let is_cut_early =
            pairs.values().len() == rank.most() && pairs.values().min() > largest / MOST_RESOLVED;
        if largest <= MOST_RESOLVED || is_cut_early {
            Ok(pairs)
        } else if is_outer_product && readings <= MOST_RESCUED && readings * size <= MOST_ENTRIES {
            exact(point.divided_root(0.0, layout)?)
        } else {
            Err(Error::Unresolved { largest })
        }
    }
}

/// `R⁻¹ x`.
pub(crate) fn covariance(prior: &dyn Prior, x: &DividedBlock) -> Result<DividedBlock> {
    let size = x.shape().0;
    x.map(size, |_, whole| {
        dense::by_groups(size, whole.ncols(), |group| prior.covariance(&dense::columns(whole, group)))
    })
}

/// The Hessian `H` of the misfit.
enum MisfitHessian<'a> {
    /// Whole, on a single rank.
    Dense(Block),
    /// The `G` of `H = G Gᵀ`.
    Root(DividedBlock),
    BySolves(&'a Evaluation, Hessian),
}

/// `H v = λ R v`.
struct Eigenproblem<'a> {
    hessian: MisfitHessian<'a>,
    prior: &'a dyn Prior,
    layout: &'a BlockLayout,
    /// That of the probes.
    seed: u64,
}

impl Pencil for Eigenproblem<'_> {
    fn size(&self) -> usize {
        self.prior.mean().len()
    }

    fn probes(&self, columns: Range<usize>) -> Result<DividedBlock> {
        prior::divided_deviations(self.prior, self.layout, columns, self.seed)
    }

    fn apply(&self, x: &DividedBlock) -> Result<DividedBlock> {
        match &self.hessian {
            MisfitHessian::Dense(matrix) => Ok(dense::product(matrix, x.own()).into()),
            MisfitHessian::Root(root) => Ok(root.times(&root.inner_products(x)?)),
            MisfitHessian::BySolves(point, kind) => {
                x.map(self.size(), |_, whole| point.misfit_hessian(*kind, whole))
            }
        }
    }

    fn solve(&self, x: &DividedBlock) -> Result<DividedBlock> {
        covariance(self.prior, x)
    }

    fn projected(&self, basis: &DividedBlock) -> Result<Option<Block>> {
        match self.hessian {
            MisfitHessian::BySolves(point, kind) => point.misfit_hessian_on(kind, basis),
            _ => Ok(None),
        }
    }
}
