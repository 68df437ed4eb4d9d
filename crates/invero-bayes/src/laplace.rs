//! The Laplace approximation of the posterior.

use std::ops::Range;
use std::sync::Arc;

use invero_adjoint::Evaluation;
use invero_optim::{Hessian, LeastSquares, Linearization, Regularization};
use invero_solvers::dense::{self, as_block, as_vector, column, dot, product};
use invero_solvers::eigen::Eigenpairs;
use invero_solvers::{Block, BlockLayout, DividedBlock, Error, FnOperator, Operator, Result, Vector};

use crate::{Prior, Spectrum, Variance, VarianceMethod, prior};

/// The Gaussian at the MAP point with covariance `C = R⁻¹ − Σ λ/(1 + λ) v vᵀ`.
///
/// As an operator it applies `C`, which is an approximate inverse Hessian. It is also a [`Prior`], for
/// whatever data come next.
///
/// If its problem has a [layout](invero_adjoint::Problem::with_layout) that divides the eigenvectors, each rank holds its rows of
/// them, and the ranks make every fallible call together.
#[derive(Clone)]
pub struct Laplace {
    mean: Vector,
    prior: Arc<dyn Prior>,
    pairs: Arc<Eigenpairs>,
}

impl Laplace {
    /// Builds the low-rank Laplace approximation `N(m, C)` at the MAP point `m`, which `point` holds.
    ///
    /// Solves `H v = λ R v` for the eigenpairs that `spectrum` asks for, where `H` is the misfit Hessian and `R` the
    /// precision of `prior`, with `vᵀRv = 1`. Then `C = R⁻¹ − Σ λ/(1 + λ) v vᵀ`.
    ///
    /// # Errors
    /// `NotPositiveDefinite` if some `λ ≤ −1`: converge further, or use `Hessian::GaussNewton`. `Unresolved` as for
    /// [`Spectrum::compute`], and `Invalid` if `prior` is not the problem's own.
    ///
    /// # References
    /// Villa, Petra and Ghattas (2021); see `docs/references.md`.
    pub fn new(point: &Evaluation, prior: Arc<dyn Prior>, spectrum: &Spectrum) -> Result<Self> {
        check_own_prior(point, &*prior)?;
        let pairs = spectrum.compute(point, &*prior)?;
        Self::of(point.parameter().clone(), prior, pairs)
    }

    /// The same, but with the Gauss-Newton Hessian if the full one is not that of a minimum, or cannot be resolved. Also returns the one that it used.
    pub fn with_fallback(
        point: &Evaluation,
        prior: Arc<dyn Prior>,
        spectrum: &Spectrum,
    ) -> Result<(Self, Hessian)> {
        match Self::new(point, prior.clone(), spectrum) {
            Err(Error::NotPositiveDefinite { .. } | Error::Unresolved { .. })
                if spectrum.hessian == Hessian::Full =>
            {
                Self::with_fallback(point, prior, &Spectrum { hessian: Hessian::GaussNewton, ..*spectrum })
            }
            laplace => Ok((laplace?, spectrum.hessian)),
        }
    }

    /// The approximation that was found earlier, from its mean and its eigenpairs.
    pub fn from_parts(mean: Vector, prior: Arc<dyn Prior>, values: Vector, vectors: Block) -> Result<Self> {
        Self::from_divided_parts(mean, prior, values, vectors.into())
    }

    /// The same from eigenvectors in any layout.
    pub fn from_divided_parts(
        mean: Vector,
        prior: Arc<dyn Prior>,
        values: Vector,
        vectors: DividedBlock,
    ) -> Result<Self> {
        Error::check_size("the mean", prior.mean().len(), mean.len())?;
        Error::check_finite("the mean", mean.as_slice())?;
        let duals = vectors.map(mean.len(), |_, whole| prior.precision(whole))?;
        Self::of(mean, prior, Eigenpairs::divided(values, vectors, duals)?)
    }

    /// The same with whole eigenvectors on every rank, as work that the ranks share out needs.
    pub fn gathered(&self) -> Result<Self> {
        if self.layout().team().size() == 1 {
            return Ok(self.clone());
        }
        Ok(Self { pairs: Arc::new((*self.pairs).clone().gathered()?), ..self.clone() })
    }

    /// That of its eigenvectors.
    pub fn layout(&self) -> &BlockLayout {
        self.pairs.divided_vectors().layout()
    }

    pub(crate) fn of(mean: Vector, prior: Arc<dyn Prior>, pairs: Eigenpairs) -> Result<Self> {
        if let Some(value) = pairs.values().iter().find(|&&value| !(value > -1.0)) {
            return Err(Error::NotPositiveDefinite { curvature: 1.0 + value });
        }
        Ok(Self { mean, prior, pairs: Arc::new(pairs) })
    }

    /// The same covariance about another mean. That of a linear problem is the same everywhere, so it
    /// can be found first and precondition the search for the mean.
    pub fn centred_at(self, mean: Vector) -> Result<Self> {
        Error::check_size("the mean", self.mean.len(), mean.len())?;
        Ok(Self { mean, ..self })
    }

    /// The mean, which is the MAP point.
    #[doc(alias = "map_point")]
    pub fn mean(&self) -> &Vector {
        &self.mean
    }

    /// The prior that it narrows.
    pub fn prior(&self) -> &Arc<dyn Prior> {
        &self.prior
    }

    /// The eigenvalues `λ` and the eigenvectors `v`.
    pub fn eigenpairs(&self) -> &Eigenpairs {
        &self.pairs
    }

    /// The coordinates along each eigenvector, times the `weight` of its eigenvalue.
    fn weighted(&self, coordinates: Block, weight: impl Fn(f64) -> f64) -> Block {
        coordinates.map_with_location(|k, _, coordinate| coordinate * weight(self.pairs.values()[k]))
    }

    /// `x − Σ weight(λ) v vᵀR x`.
    fn shrunk(&self, x: DividedBlock, weight: impl Fn(f64) -> f64) -> Result<DividedBlock> {
        let coordinates = self.weighted(self.pairs.divided_duals().inner_products(&x)?, weight);
        Ok(x.map_rows(|own| own - product(self.pairs.vectors(), &coordinates)))
    }

    fn divided_deviations(&self, columns: Range<usize>, seed: u64) -> Result<DividedBlock> {
        let of_prior = prior::divided_deviations(&*self.prior, self.layout(), columns, seed)?;
        self.shrunk(of_prior, |value| 1.0 - (1.0 + value).sqrt().recip())
    }

    /// The weighted sum of the squares of the columns of `x`: entry by entry, and in the norm of the mass matrix.
    fn squares(&self, x: &DividedBlock, weight: impl Fn(usize) -> f64) -> Result<(Vector, f64)> {
        let with_mass = x.map(self.mean.len(), |_, whole| self.prior.mass(whole))?;
        let mut pointwise = Vector::zeros(x.own().nrows());
        let mut trace = 0.0;
        for k in 0..x.shape().1 {
            let own = column(x.own(), k);
            let factor = weight(k);
            pointwise
                .as_mut_slice()
                .iter_mut()
                .zip(own)
                .for_each(|(sum, entry)| *sum += factor * entry * entry);
            trace += factor * dot(own, column(with_mass.own(), k));
        }
        let team = self.layout().team();
        Ok((as_vector(team.stack(as_block(pointwise))?), team.gather(trace)?.into_iter().sum()))
    }

    /// The given columns of an endless block of samples. Each is the prior's sample of the same number
    /// and seed, shrunk along the eigenvectors: `m + x − Σ (1 − 1/√(1 + λ)) v vᵀR x` with `x ~ N(0, R⁻¹)`.
    pub fn samples(&self, columns: Range<usize>, seed: u64) -> Result<Block> {
        Prior::samples(self, columns, seed)
    }

    /// The same in the layout of its eigenvectors.
    pub fn divided_samples(&self, columns: Range<usize>, seed: u64) -> Result<DividedBlock> {
        let mean = as_vector(self.layout().team().own_rows(as_block(self.mean.clone())));
        Ok(self.divided_deviations(columns, seed)?.map_rows(|own| prior::shifted(own, &mean)))
    }

    /// The pointwise variance and the trace, given those of the prior.
    ///
    /// # Errors
    /// `Invalid` if that variance is of another prior.
    pub fn variance(&self, prior: &Variance) -> Result<Variance> {
        Error::check_size("the prior's variance", self.mean.len(), prior.pointwise.len())?;
        prior.check_is_of(&*self.prior)?;
        self.along_eigenvectors(prior, |value| -value / (1.0 + value))
    }

    /// The variances of the prior and the posterior: exact if the prior is factored, and otherwise
    /// [estimated](Self::sampled_variances) from `samples` samples.
    pub fn variances(&self, samples: usize, seed: u64) -> Result<[Variance; 2]> {
        if self.prior.log_determinant().is_none() {
            return self.sampled_variances(samples, seed);
        }
        let before = Variance::of_prior(&*self.prior, VarianceMethod::Exact)?;
        self.variance(&before).map(|after| [before, after])
    }

    /// Estimates the variances of the prior and the posterior with no factor.
    ///
    /// Along the eigenvectors both are known. Only the rest, which they share, is sampled, so the estimates
    /// have no bias, are never negative, and differ by exactly what the data explain. The relative
    /// standard error of a deviation is at most `1/√(2 samples)`.
    pub fn sampled_variances(&self, samples: usize, seed: u64) -> Result<[Variance; 2]> {
        if samples == 0 {
            return Err(Error::Invalid("an estimate of the variance needs at least one sample".into()));
        }
        let mut squares = Vector::zeros(self.mean.len());
        let mut trace = 0.0;
        for first in (0..samples).step_by(2 * dense::GROUP) {
            let numbers = first..samples.min(first + 2 * dense::GROUP);
            let drawn = prior::divided_deviations(&*self.prior, self.layout(), numbers, seed)?;
            let (pointwise, with_mass) = self.squares(&self.shrunk(drawn, |_| 1.0)?, |_| 1.0)?;
            squares += pointwise;
            trace += with_mass;
        }
        let rest = Variance::new(squares / samples as f64, trace / samples as f64, false);
        Ok([
            self.along_eigenvectors(&rest, |_| 1.0)?,
            self.along_eigenvectors(&rest, |value| 1.0 / (1.0 + value))?,
        ])
    }

    /// Adds the variance of `Σ weight(λ) v vᵀ` to `base`.
    fn along_eigenvectors(&self, base: &Variance, weight: impl Fn(f64) -> f64) -> Result<Variance> {
        let (pointwise, trace) =
            self.squares(self.pairs.divided_vectors(), |k| weight(self.pairs.values()[k]))?;
        Ok(Variance::new(pointwise + &base.pointwise, trace + base.trace, base.is_exact))
    }

    /// The number `Σ λ/(1 + λ)` of parameters that the data determine, which the residuals lack as degrees of freedom.
    pub fn effective_parameters(&self) -> f64 {
        self.pairs.values().map(|value| value.max(0.0) / (1.0 + value.max(0.0))).sum()
    }

    /// The expected information gain `½ Σ ln(1 + λ)`, in nats.
    #[doc(alias = "D-optimal")]
    pub fn information_gain(&self) -> f64 {
        0.5 * self.pairs.values().map(f64::ln_1p).sum()
    }

    /// The logarithm of the determinant of `C`, if the prior is factored.
    pub fn log_determinant(&self) -> Option<f64> {
        Some(self.prior.log_determinant()? - 2.0 * self.information_gain())
    }

    /// The Kullback-Leibler divergence from the prior, in nats.
    pub fn divergence_from_prior(&self) -> Result<f64> {
        let shift = as_block(&self.mean - self.prior.mean());
        let narrowing = self.pairs.values().map(|value| value / (1.0 + value)).sum();
        Ok(self.information_gain() + 0.5 * (shift.dot(&self.prior.precision(&shift)?) - narrowing))
    }
}

/// Refuses a prior whose precision is not that of the problem's regularization, along a random direction.
///
/// Where the problem leaves entries free, as it may for constants, any prior can stand in for those.
fn check_own_prior(point: &Evaluation, prior: &dyn Prior) -> Result<()> {
    let own = point.problem().penalty();
    Error::check_size("the prior", own.mean().len(), prior.mean().len())?;
    if std::ptr::addr_eq(own, prior) {
        return Ok(());
    }
    let direction = prior.deviations(0..1, 0)?;
    let images = [own.precision(&direction)?, prior.precision(&direction)?];
    let differing = images[0]
        .iter()
        .zip(&images[1])
        .filter(|(own, other)| **own != 0.0 && (*own - *other).abs() > 1e-3 * (own.abs() + other.abs()));
    if 2 * differing.count() > direction.len() {
        return Err(Error::Invalid("the prior is not the one that the problem was made with".into()));
    }
    Ok(())
}

impl Operator for Laplace {
    fn shape(&self) -> (usize, usize) {
        (self.mean.len(), self.mean.len())
    }

    fn apply(&self, x: &Block) -> Result<Block> {
        self.pairs.inverse_of_sum(&FnOperator::new(self.mean.len(), |x: &Block| self.prior.covariance(x)), x)
    }
}

impl Regularization for Laplace {
    fn mean(&self) -> &Vector {
        &self.mean
    }

    fn precision(&self, directions: &Block) -> Result<Block> {
        let prior = self.prior.precision(directions)?;
        let duals = self.pairs.divided_duals();
        // C⁻¹ = R + Σ λ (Rv)(Rv)ᵀ.
        let coordinates = self.weighted(duals.inner_products_with(directions)?, |value| value);
        Ok(prior + duals.times(&coordinates).gathered()?)
    }

    fn covariance(&self, gradients: &Block) -> Result<Block> {
        self.apply(gradients)
    }
}

impl Prior for Laplace {
    fn deviations(&self, columns: Range<usize>, seed: u64) -> Result<Block> {
        self.divided_deviations(columns, seed)?.gathered()
    }

    fn variance(&self) -> Result<Vector> {
        Ok(self.variance(&Variance::of_prior(&*self.prior, VarianceMethod::Exact)?)?.pointwise)
    }

    fn trace(&self) -> Result<f64> {
        Ok(self.variance(&Variance::of_prior(&*self.prior, VarianceMethod::Exact)?)?.trace)
    }

    fn log_determinant(&self) -> Option<f64> {
        self.log_determinant()
    }

    fn mass(&self, x: &Block) -> Result<Block> {
        self.prior.mass(x)
    }
}
