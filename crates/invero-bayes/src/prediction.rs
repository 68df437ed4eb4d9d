//! The mean and variance of quantities of interest under a Gaussian.

use invero_adjoint::{Forward, Solution};
use invero_solvers::Variable::Parameter;
use invero_solvers::dense::{self, GROUP, as_block, inner_products};
use invero_solvers::eigen::{Eigenpairs, Randomized, Rank};
use invero_solvers::{Block, Error, FnOperator, Operator, Result, Vector, none_if_numerical, random};

use crate::Prior;

/// A mean and a variance.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Moments {
    /// The mean.
    pub mean: f64,
    /// The variance.
    pub variance: f64,
}

/// A Monte Carlo estimate of the moments, with their standard errors.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct MonteCarlo {
    /// The estimate.
    pub moments: Moments,
    /// The standard error of the mean.
    pub mean_error: f64,
    /// The standard error of the variance.
    pub variance_error: f64,
    /// How many times as many samples the mean would need with no control variate.
    pub gain: f64,
    /// The samples that were left out because their solve failed. They may bias the estimate.
    pub failures: usize,
}

/// Three estimates of the distribution of one quantity, from the cheapest to the one without bias.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Prediction {
    /// From the expansion to first order about the mean. Its mean is the quantity there.
    pub linear: Moments,
    /// From the expansion to second order.
    pub quadratic: Moments,
    /// From samples, with whichever expansion follows them best as a control variate.
    pub monte_carlo: Option<MonteCarlo>,
    /// The quantity for each sample.
    pub samples: Vec<f64>,
}

/// Settings for predicting each reading of a [`Forward`] map, such as one that observes an integral.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Predictor {
    /// The eigenpairs of each quantity's Hessian to find. As many probes again estimate the rest of its trace.
    pub rank: usize,
    /// The samples for Monte Carlo, at one solve each for all quantities: none, or at least 2.
    pub samples: usize,
    /// The seed of the probes and the samples.
    pub seed: u64,
}

impl Default for Predictor {
    fn default() -> Self {
        Self { rank: 40, samples: 100, seed: 1 }
    }
}

/// `value + gᵀx + ½ Σ λ (vᵀC⁻¹x)²`, whose moments are known.
struct Expansion {
    value: f64,
    gradient: Block,
    pairs: Eigenpairs,
    /// For the orders 1 and 2.
    moments: [Moments; 2],
    /// The mean of the part of the second-order term that the eigenpairs leave out.
    remainder: f64,
}

fn curved(pairs: &Eigenpairs, deviations: &Block) -> Vector {
    let shares = inner_products(deviations, pairs.duals());
    shares.component_mul(&shares) * pairs.values() * 0.5
}

impl Expansion {
    /// The value to first and to second order, for each deviation.
    fn at(&self, deviations: &Block) -> Vec<[f64; 2]> {
        let slopes = inner_products(deviations, &self.gradient);
        let curves = curved(&self.pairs, deviations);
        slopes
            .iter()
            .zip(&curves)
            .map(|(slope, curve)| [self.value + slope, self.value + slope + curve])
            .collect()
    }
}

impl Moments {
    /// Those of each reading of `quantities` to first order, which is all that many quantities can afford. It takes a
    /// linear solve for each quantity or for each entry of the parameter, whichever are fewer. A solution `near` the
    /// mean may serve as a warm start.
    pub fn linearized(
        quantities: &dyn Forward,
        gaussian: &dyn Prior,
        near: Option<&dyn Solution>,
    ) -> Result<Vec<Self>> {
        let centre = quantities.solve(gaussian.mean(), near)?;
        let size = gaussian.mean().len();
        let gradients = if size < centre.jacobian_solves(Parameter) {
            centre.tangent(Parameter, &Block::identity(size, size))?.transpose()
        } else {
            centre.transposed_jacobian(Parameter, 0.0)?
        };
        let variances = gradients.component_mul(&gaussian.covariance(&gradients)?).row_sum();
        Ok(centre
            .readings()
            .iter()
            .zip(&variances)
            .map(|(&mean, &variance)| Self { mean, variance })
            .collect())
    }
}

impl Predictor {
    /// The prediction of each reading of `quantities`, when the parameter follows `gaussian`: a prior, or a
    /// [`Laplace`](crate::Laplace) approximation.
    pub fn predict(&self, quantities: &dyn Forward, gaussian: &dyn Prior) -> Result<Vec<Prediction>> {
        if self.rank == 0 || self.samples == 1 {
            return Err(Error::Invalid(
                "a prediction needs a rank of at least 1, and no samples or at least 2".into(),
            ));
        }
        let centre = quantities.solve(gaussian.mean(), None)?;
        let expansions = (0..quantities.readings())
            .map(|reading| self.expand(&centre, reading, gaussian, quantities))
            .collect::<Result<Vec<_>>>()?;

        // For each quantity and sample: the value, and its two expansions.
        let mut table = vec![Vec::new(); expansions.len()];
        let batch = 2 * GROUP * quantities.team().size();
        for first in (0..self.samples).step_by(batch) {
            let deviations = gaussian.deviations(first..self.samples.min(first + batch), self.seed)?;
            let solve = |k: usize| {
                let solved = quantities.solve(&(gaussian.mean() + deviations.column(k)), Some(&*centre));
                none_if_numerical(solved.map(|solution| solution.readings().clone()))
            };
            let solved = quantities.team().map(deviations.ncols(), solve)?;
            for (reading, (rows, expansion)) in table.iter_mut().zip(&expansions).enumerate() {
                let both = solved.iter().zip(expansion.at(&deviations));
                rows.extend(both.filter_map(|(values, orders)| Some((values.as_ref()?[reading], orders))));
            }
        }
        let predict = |(rows, expansion): (Vec<(f64, [f64; 2])>, &Expansion)| {
            let [linear, low_rank] = expansion.moments;
            let failures = self.samples - rows.len();
            let controlled = (0..2).filter(|_| rows.len() > 1).map(|order| {
                let pairs: Vec<_> = rows.iter().map(|row| (row.0, row.1[order])).collect();
                MonteCarlo { failures, ..control(&pairs, expansion.moments[order]) }
            });
            Prediction {
                linear,
                quadratic: Moments { mean: low_rank.mean + expansion.remainder, ..low_rank },
                monte_carlo: controlled.min_by(|a, b| a.mean_error.total_cmp(&b.mean_error)),
                samples: rows.iter().map(|row| row.0).collect(),
            }
        };
        Ok(table.into_iter().zip(&expansions).map(predict).collect())
    }

    fn expand(
        &self,
        centre: &std::sync::Arc<dyn Solution>,
        reading: usize,
        gaussian: &dyn Prior,
        quantities: &dyn Forward,
    ) -> Result<Expansion> {
        let size = gaussian.mean().len();
        let readings = centre.readings().len();
        let adjoint = centre.clone().adjoint(&Vector::from_fn(readings, |k, _| f64::from(k == reading)))?;
        let value = centre.readings()[reading];
        let gradient = as_block(adjoint.gradient(Parameter)?);
        let linear = Moments { mean: value, variance: gradient.dot(&gaussian.covariance(&gradient)?) };
        if quantities.is_affine() {
            let pairs = Eigenpairs::new(Vector::zeros(0), dense::zeros(size, 0), dense::zeros(size, 0))?;
            return Ok(Expansion { value, gradient, pairs, moments: [linear; 2], remainder: 0.0 });
        }

        let nothing = FnOperator::new(readings, |changes: &Block| Ok(changes * 0.0));
        let hessian = FnOperator::new(size, |directions: &Block| {
            quantities.team().by_groups(size, directions.ncols(), |columns| {
                adjoint.hessian(Parameter, Parameter, &dense::columns(directions, columns), &nothing, 0.0)
            })
        });
        // With no oversampling every pair is kept, the negative ones too.
        let mut solver = Randomized::new(Rank::Fixed(self.rank));
        let seed = random::split(self.seed, 0);
        solver.oversampling = 0;
        let covariance = FnOperator::new(size, |gradients| gaussian.covariance(gradients));
        let pairs = solver.solve_with_probes(
            &hessian,
            &covariance,
            &|columns| gaussian.deviations(columns, seed),
            quantities.team(),
        )?;

        // The trace is that on the eigenvectors plus that on their complement.
        let mut probes = gaussian.deviations(0..self.rank.min(size), random::split(self.seed, 1))?;
        probes -= dense::product(pairs.vectors(), &inner_products(pairs.duals(), &probes));
        let remainder = 0.5 * probes.dot(&hessian.apply(&probes)?) / probes.ncols() as f64;
        let quadratic = Moments {
            mean: value + 0.5 * pairs.values().sum(),
            variance: linear.variance + 0.5 * pairs.values().norm_squared(),
        };
        Ok(Expansion { value, gradient, pairs, moments: [linear, quadratic], remainder })
    }
}

/// The moments of the first of each pair, where those of the second are `known`.
///
/// Only the share of the control that regression finds in the values is taken off, so a poor control does no harm.
fn control(pairs: &[(f64, f64)], known: Moments) -> MonteCarlo {
    let count = pairs.len() as f64;
    let column =
        |entry: &dyn Fn(&(f64, f64)) -> f64| Vector::from_iterator(pairs.len(), pairs.iter().map(entry));
    let estimate = |values: Vector, controls: Vector, expected: f64| {
        let own = values.add_scalar(-values.mean());
        let other = controls.add_scalar(-controls.mean());
        let slope = if other.norm_squared() > 0.0 { own.dot(&other) / other.norm_squared() } else { 0.0 };
        let rest = (&own - other * slope).norm();
        let gain = if rest > 0.0 { (own.norm() / rest).powi(2) } else { 1.0 };
        (
            values.mean() - slope * (controls.mean() - expected),
            rest / (count * (count - 2.0).max(1.0)).sqrt(),
            gain,
        )
    };
    let (mean, mean_error, gain) = estimate(column(&|pair| pair.0), column(&|pair| pair.1), known.mean);
    let (variance, variance_error, _) = estimate(
        column(&|pair| (pair.0 - mean).powi(2)),
        column(&|pair| (pair.1 - known.mean).powi(2)),
        known.variance,
    );
    MonteCarlo {
        moments: Moments { mean, variance: variance.max(0.0) },
        mean_error,
        variance_error,
        gain,
        failures: 0,
    }
}
