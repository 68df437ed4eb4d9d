//! The prior's scales and the noise level, chosen by the probability that they give to the data.

use std::f64::consts::TAU;
use std::sync::Arc;

use invero_adjoint::Evaluation;
use invero_optim::{self as optim, Fit, Hessian, LevenbergMarquardt, Linearization, Objective};
use invero_solvers::dense::{self, product};
use invero_solvers::{
    Block, DividedBlock, Error, Lazy, Operator, Result, Team, Vector, Wire, none_if_numerical,
};

use crate::{Laplace, Prior, spectrum};

/// Up to this many entries, every rank holds the whole of a divided `G`, so that it can take hypotheses of its own.
const MOST_GATHERED: usize = 1 << 18;

/// The step of the differences in a hyperparameter.
const DIFFERENCE: f64 = 1e-4;

/// The search ends when less than this is left to gain, in nats. That is a tenth of a standard deviation.
const TOLERANCE: f64 = 0.005;

/// The longest step of a hyperparameter.
const LONGEST_STEP: f64 = 1.5;

/// A prior and a noise level that might explain the data.
#[derive(Clone)]
#[non_exhaustive]
pub struct Hypothesis {
    /// The prior.
    pub prior: Arc<dyn Prior>,
    /// The factor on the standard deviations of the problem's own noise.
    pub noise_factor: f64,
}

impl Hypothesis {
    /// The hypothesis with these two fields.
    pub fn new(prior: Arc<dyn Prior>, noise_factor: f64) -> Self {
        Self { prior, noise_factor }
    }
}

/// The hyperparameters that the data favour.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Hyperparameters {
    /// Their most probable values.
    pub values: Vector,
    /// Their covariance: the inverse of the sum of the Fisher information and the hyperprior's precision.
    pub covariance: Block,
}

/// The Laplace approximation of the evidence `p(d)`, for any prior and any factor on the noise.
///
/// The model is linearized at the MAP point `m`, where the misfit's Hessian is `G Gᵀ`. In units of the noise the data
/// then fall into two parts. Along the `r` columns of `G` they are a vector `y`, with the covariance
/// `S = Gᵀ C G + s² I` under a prior `N(μ, C)` and the noise factor `s`. In the other `n − r` directions they are noise,
/// with the squared norm `ρ²`. So, with no further solve of the model,
///
/// `−2 ln p = yᵀ S⁻¹ y + ln det S + ρ²/s² + (n − r) ln s² + n ln 2π`.
///
/// That is exact for a linear model if no eigenvalue was left out. For a nonlinear one, find the MAP point again under
/// the chosen hypothesis, and repeat until the choice stays. The density is that of the data in units of the problem's noise.
#[doc(alias("marginal likelihood", "empirical Bayes"))]
pub struct Evidence {
    /// `G`.
    root: DividedBlock,
    /// The ranks among which hypotheses are shared out, if `G` is whole.
    workers: Team,
    /// `y + Gᵀ μ`.
    data: Vector,
    /// `ρ²`.
    rest: f64,
    readings: usize,
}

/// What one hypothesis says of the data.
struct Moments {
    /// `y`.
    gap: Vector,
    /// `S`.
    covariance: Block,
    /// `ln s`.
    log_noise: f64,
}

impl Wire for Moments {
    fn pack(self, out: &mut Vec<f64>) {
        (self.gap, (self.covariance, self.log_noise)).pack(out);
    }

    fn unpack(rest: &mut &[f64]) -> Option<Self> {
        Wire::unpack(rest).map(|(gap, (covariance, log_noise))| Self { gap, covariance, log_noise })
    }
}

/// The inner product of each column with a `vector`.
fn along(columns: &DividedBlock, vector: &Vector) -> Result<Vector> {
    columns.inner_products_with(&dense::as_block(vector.clone())).map(dense::as_vector)
}

impl Evidence {
    /// The evidence at the MAP point `point`, from the eigenpairs of its `laplace` approximation. They should go down to
    /// eigenvalues of about 0.01, since the data along all others count as noise.
    ///
    /// # Errors
    /// `Size` if the two are of different problems, and those of the adjoint solve.
    pub fn new(point: &Evaluation, laplace: &Laplace) -> Result<Self> {
        Error::check_size("the Laplace approximation", point.parameter().len(), laplace.mean().len())?;
        let readings = point.problem().data().len();
        let pairs = laplace.eigenpairs();
        let rank = pairs.values().iter().take(readings).take_while(|&&value| value > 0.0).count();
        let roots = pairs.values().rows(0, rank).map(f64::sqrt);
        let scaled = dense::columns(pairs.duals(), 0..rank).map_with_location(|_, k, entry| entry * roots[k]);
        let mut root = DividedBlock::new(laplace.layout(), laplace.mean().len(), scaled)?;
        let mut workers = Team::default();
        if laplace.mean().len() * rank <= MOST_GATHERED {
            workers = laplace.layout().workers().clone();
            root = root.gathered()?.into();
        }

        // The misfit's gradient is G z, where z is the part of the scaled residuals along G.
        let slopes = along(pairs.divided_vectors(), &point.misfit_gradient()?)?;
        let residuals = slopes.rows(0, rank).component_div(&roots);
        Ok(Self {
            data: along(&root, point.parameter())? - &residuals,
            rest: (2.0 * point.misfit() - residuals.norm_squared()).max(0.0),
            root,
            workers,
            readings,
        })
    }

    /// `work` for each number below `count`: side by side, unless it takes all ranks.
    fn each<T: Wire>(&self, count: usize, work: impl Fn(usize) -> Result<T> + Sync) -> Result<Vec<T>> {
        match self.root.layout().team().size() {
            1 => self.workers.map(count, work),
            _ => (0..count).map(work).collect(),
        }
    }

    fn moments(&self, hypothesis: &Hypothesis) -> Result<Moments> {
        let Hypothesis { prior, noise_factor } = hypothesis;
        Error::check_positive("the factor of the noise", *noise_factor)?;
        Error::check_size("the prior", self.root.shape().0, prior.mean().len())?;
        let signal = self.root.inner_products(&spectrum::covariance(&**prior, &self.root)?)?;
        let mut covariance = (&signal + signal.transpose()) * 0.5;
        (0..covariance.nrows()).for_each(|k| covariance[(k, k)] += noise_factor * noise_factor);
        Ok(Moments {
            gap: &self.data - along(&self.root, prior.mean())?,
            covariance,
            log_noise: noise_factor.ln(),
        })
    }

    /// The number of directions that hold only noise.
    fn freedom(&self) -> f64 {
        (self.readings - self.root.shape().1) as f64
    }

    /// `ln p`, and `L⁻¹` for the Cholesky factor `L` of `S`.
    fn log_density(&self, moments: &Moments) -> Result<(f64, Block)> {
        let Ok((factor, inverse)) = dense::cholesky("the covariance of the data", moments.covariance.clone())
        else {
            return Err(Error::NotPositiveDefinite {
                curvature: dense::symmetric_eigen(&moments.covariance)?.0.min(),
            });
        };
        let squares = (&inverse * &moments.gap).norm_squared() + self.rest * (-2.0 * moments.log_noise).exp();
        let log_root = factor.diagonal().map(f64::ln).sum() + self.freedom() * moments.log_noise;
        Ok((-0.5 * (squares + self.readings as f64 * TAU.ln()) - log_root, inverse))
    }

    /// The logarithm of the evidence for a hypothesis.
    ///
    /// # Errors
    /// `Size` for a prior of another size, and `Invalid` for a factor that is not positive.
    pub fn log(&self, hypothesis: &Hypothesis) -> Result<f64> {
        Ok(self.log_density(&self.moments(hypothesis)?)?.0)
    }

    /// The same for `count` hypotheses, which threads and ranks share out. One that fails numerically has none.
    ///
    /// # Errors
    /// As for [`Self::log`], and those of `hypothesis`.
    pub fn logs(
        &self,
        count: usize,
        hypothesis: &(dyn Fn(usize) -> Result<Hypothesis> + Sync),
    ) -> Result<Vec<Option<f64>>> {
        self.each(count, |k| none_if_numerical(hypothesis(k).and_then(|own| self.log(&own))))
    }

    /// The hyperparameters at which the evidence for `family`, times a hyperprior, is largest. They should be logarithms of
    /// scales. The `hyperprior` is normal, with a mean and a standard deviation for each. It keeps finite whatever the data
    /// leave open, such as a correlation length far beyond the survey.
    ///
    /// The search is Fisher scoring from `start`, within a trust region, with differences for the family's derivatives.
    ///
    /// # Errors
    /// `NotConverged` if the search falls short, and `Solver` with those of `family` at `start`.
    pub fn maximize(
        &self,
        family: &(dyn Fn(&[f64]) -> Result<Hypothesis> + Sync),
        hyperprior: &[(f64, f64)],
        start: &[f64],
    ) -> Result<Hyperparameters, optim::Error> {
        Error::check_size("the hyperprior", start.len(), hyperprior.len())?;
        hyperprior.iter().try_for_each(|own| Error::check_positive("a hyperprior's deviation", own.1))?;
        // The minimizer's tolerance is a fraction of the cost, which this offset keeps positive and about constant.
        let offset = 100.0 * self.readings as f64;
        let search = Search { evidence: self, family, hyperprior, offset };
        let longest_steps = Vector::from_element(start.len(), LONGEST_STEP);
        let mut method = LevenbergMarquardt::default();
        method.tolerance = TOLERANCE / offset;
        method.longest_steps = Some(&longest_steps);
        let point = method.minimize(&&search, &Vector::from_column_slice(start))?.point;
        let root = dense::cholesky("the Fisher information", point.derivatives()?.1.clone())?.1;
        Ok(Hyperparameters { covariance: root.tr_mul(&root), values: point.values })
    }
}

/// The negative logarithm of the evidence times the hyperprior.
struct Search<'a> {
    evidence: &'a Evidence,
    family: &'a (dyn Fn(&[f64]) -> Result<Hypothesis> + Sync),
    hyperprior: &'a [(f64, f64)],
    offset: f64,
}

struct Trial<'a> {
    search: &'a Search<'a>,
    values: Vector,
    moments: Moments,
    /// `L⁻¹`.
    whitening: Block,
    cost: f64,
    /// The gradient and the Fisher information.
    derivatives: Lazy<(Vector, Block)>,
}

impl<'a> Objective for &'a Search<'a> {
    type Point = Trial<'a>;

    fn evaluate(&self, values: &Vector, _: Option<&Trial<'a>>) -> Result<Trial<'a>> {
        let moments = self.evidence.moments(&(self.family)(values.as_slice())?)?;
        let (log_density, whitening) = self.evidence.log_density(&moments)?;
        let scores = values.iter().zip(self.hyperprior).map(|(value, (mean, std))| (value - mean) / std);
        let cost = self.offset - log_density + 0.5 * scores.map(|score| score * score).sum::<f64>();
        Ok(Trial {
            search: self,
            values: values.clone(),
            moments,
            whitening,
            cost,
            derivatives: Lazy::default(),
        })
    }
}

impl Trial<'_> {
    /// The derivatives of the moments in one hyperparameter, in the coordinates in which `S = I`.
    fn slopes(&self, k: usize) -> Result<Moments> {
        let mut values = self.values.clone();
        values[k] += DIFFERENCE;
        let moved = self.search.evidence.moments(&(self.search.family)(values.as_slice())?)?;
        let change = (moved.covariance - &self.moments.covariance) / DIFFERENCE;
        Ok(Moments {
            gap: &self.whitening * (moved.gap - &self.moments.gap) / DIFFERENCE,
            covariance: dense::outer_products(&product(&self.whitening, &change), &self.whitening),
            log_noise: (moved.log_noise - self.moments.log_noise) / DIFFERENCE,
        })
    }

    fn derivatives(&self) -> Result<&(Vector, Block)> {
        self.derivatives.try_get(|| {
            let Search { evidence, hyperprior, .. } = self.search;
            let count = self.values.len();
            let slopes = evidence.each(count, |k| self.slopes(k))?;
            let gap = &self.whitening * &self.moments.gap;
            let surplus = evidence.freedom() - evidence.rest * (-2.0 * self.moments.log_noise).exp();
            let gradient = Vector::from_fn(count, |k, _| {
                let own = &slopes[k];
                let of_covariance = 0.5 * (own.covariance.trace() - gap.dot(&(&own.covariance * &gap)));
                let of_hyperprior = (self.values[k] - hyperprior[k].0) / hyperprior[k].1.powi(2);
                of_covariance + gap.dot(&own.gap) + surplus * own.log_noise + of_hyperprior
            });
            let information = Block::from_fn(count, count, |i, j| {
                let [a, b] = [&slopes[i], &slopes[j]];
                let of_noise = 2.0 * evidence.freedom() * a.log_noise * b.log_noise;
                let of_hyperprior = f64::from(i == j) / hyperprior[i].1.powi(2);
                0.5 * a.covariance.dot(&b.covariance) + a.gap.dot(&b.gap) + of_noise + of_hyperprior
            });
            Ok((gradient, information))
        })
    }
}

impl Linearization for Trial<'_> {
    fn parameter(&self) -> &Vector {
        &self.values
    }

    fn cost(&self) -> f64 {
        self.cost
    }

    fn gradient(&self) -> Result<Vector> {
        Ok(self.derivatives()?.0.clone())
    }

    fn hessian(&self, _: Hessian, directions: &Block) -> Result<Block> {
        self.derivatives()?.1.apply(directions)
    }
}
