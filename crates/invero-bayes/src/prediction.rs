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
#[doc(alias("quantity of interest", "qoi"))]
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
    /// The moments to first order.
    linear: Moments,
    /// The moments to second order, along the eigenvectors alone.
    low_rank: Moments,
    /// The mean of the part of the second-order term that the eigenpairs leave out.
    remainder: f64,
}

/// One quantity at the samples whose solve succeeded, with its two expansions there.
#[derive(Clone, Default)]
struct Sampled {
    values: Vec<f64>,
    linear: Vec<f64>,
    quadratic: Vec<f64>,
}

impl Expansion {
    /// The value to first order, for each deviation `x`.
    fn first_order(&self, deviations: &Block) -> Vector {
        dense::as_vector(inner_products(deviations, &self.gradient)).add_scalar(self.value)
    }

    /// The term `½ Σ λ (vᵀC⁻¹x)²`, for each deviation `x`.
    fn second_order_term(&self, deviations: &Block) -> Vector {
        let coordinates = inner_products(deviations, self.pairs.duals());
        coordinates.component_mul(&coordinates) * self.pairs.values() * 0.5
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
    /// The prediction of each reading `q` of `quantities`, when the parameter follows `gaussian = N(m, C)`: a prior, or a
    /// [`Laplace`](crate::Laplace) approximation.
    ///
    /// With the gradient `g` and the Hessian `H` of `q` at `m`, the moments to first order are `q(m)` and `gᵀC g`. The second
    /// order adds `½ tr(CH)` to the mean and `½ tr((CH)²)` to the variance. Monte Carlo then corrects the better expansion.
    ///
    /// # Errors
    /// `Invalid` for a rank of 0 or a single sample, and any failure of the solve at `m`. A sample whose solve fails is
    /// left out, and counted in [`MonteCarlo::failures`].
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

        let mut table = vec![Sampled::default(); expansions.len()];
        let batch = 2 * GROUP * quantities.team().size();
        for first in (0..self.samples).step_by(batch) {
            let deviations = gaussian.deviations(first..self.samples.min(first + batch), self.seed)?;
            let solve = |k: usize| {
                let solved = quantities.solve(&(gaussian.mean() + deviations.column(k)), Some(&*centre));
                none_if_numerical(solved.map(|solution| solution.readings().clone()))
            };
            let solved = quantities.team().map(deviations.ncols(), solve)?;
            for (reading, (sampled, expansion)) in table.iter_mut().zip(&expansions).enumerate() {
                let first_order = expansion.first_order(&deviations);
                let second_order_term = expansion.second_order_term(&deviations);
                for (k, values) in solved.iter().enumerate() {
                    let Some(values) = values else { continue };
                    sampled.values.push(values[reading]);
                    sampled.linear.push(first_order[k]);
                    sampled.quadratic.push(first_order[k] + second_order_term[k]);
                }
            }
        }
        Ok(table
            .into_iter()
            .zip(&expansions)
            .map(|(sampled, expansion)| self.combine(expansion, sampled))
            .collect())
    }

    /// The three estimates for one quantity.
    fn combine(&self, expansion: &Expansion, sampled: Sampled) -> Prediction {
        let monte_carlo = (sampled.values.len() > 1).then(|| {
            let by_linear = with_control_variate(&sampled.values, &sampled.linear, expansion.linear);
            let by_quadratic = with_control_variate(&sampled.values, &sampled.quadratic, expansion.low_rank);
            let best =
                std::cmp::min_by(by_linear, by_quadratic, |a, b| a.mean_error.total_cmp(&b.mean_error));
            MonteCarlo { failures: self.samples - sampled.values.len(), ..best }
        });
        Prediction {
            linear: expansion.linear,
            quadratic: Moments { mean: expansion.low_rank.mean + expansion.remainder, ..expansion.low_rank },
            monte_carlo,
            samples: sampled.values,
        }
    }

    fn expand(
        &self,
        centre: &std::sync::Arc<dyn Solution>,
        reading: usize,
        gaussian: &dyn Prior,
        quantities: &dyn Forward,
    ) -> Result<Expansion> {
        // First order: the gradient takes one adjoint solve, and the variance is gᵀC g.
        let size = gaussian.mean().len();
        let readings = centre.readings().len();
        let adjoint = centre.clone().adjoint(&Vector::from_fn(readings, |k, _| f64::from(k == reading)))?;
        let value = centre.readings()[reading];
        let gradient = as_block(adjoint.gradient(Parameter)?);
        let linear = Moments { mean: value, variance: gradient.dot(&gaussian.covariance(&gradient)?) };
        if quantities.is_affine() {
            let pairs = Eigenpairs::new(Vector::zeros(0), dense::zeros(size, 0), dense::zeros(size, 0))?;
            return Ok(Expansion { value, gradient, pairs, linear, low_rank: linear, remainder: 0.0 });
        }

        // Second order: the eigenpairs of H v = λ C⁻¹ v, where H is the Hessian of the quantity.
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
        let low_rank = Moments {
            mean: value + 0.5 * pairs.values().sum(),
            variance: linear.variance + 0.5 * pairs.values().norm_squared(),
        };
        Ok(Expansion { value, gradient, pairs, linear, low_rank, remainder })
    }
}

/// An estimate of one expectation.
struct Estimate {
    value: f64,
    standard_error: f64,
    /// The variance of the samples, divided by that of what the control leaves.
    gain: f64,
}

/// The estimate `mean(values) − b (mean(controls) − expected)`, where the controls have the expectation `expected`.
///
/// `b` is the slope of the regression of the values on the controls, so a poor control does no harm.
fn regression_estimate(values: &Vector, controls: &Vector, expected: f64) -> Estimate {
    let count = values.len() as f64;
    let centred_values = values.add_scalar(-values.mean());
    let centred_controls = controls.add_scalar(-controls.mean());
    let spread = centred_controls.norm_squared();
    let slope = if spread > 0.0 { centred_values.dot(&centred_controls) / spread } else { 0.0 };
    let residual = (&centred_values - centred_controls * slope).norm();
    Estimate {
        value: values.mean() - slope * (controls.mean() - expected),
        standard_error: residual / (count * (count - 2.0).max(1.0)).sqrt(),
        gain: if residual > 0.0 { (centred_values.norm() / residual).powi(2) } else { 1.0 },
    }
}

/// The moments of `values`, where those of the `controls` are `known`.
fn with_control_variate(values: &[f64], controls: &[f64], known: Moments) -> MonteCarlo {
    let values = Vector::from_column_slice(values);
    let controls = Vector::from_column_slice(controls);
    let mean = regression_estimate(&values, &controls, known.mean);
    let variance = regression_estimate(
        &values.map(|value| (value - mean.value).powi(2)),
        &controls.map(|control| (control - known.mean).powi(2)),
        known.variance,
    );
    MonteCarlo {
        moments: Moments { mean: mean.value, variance: variance.value.max(0.0) },
        mean_error: mean.standard_error,
        variance_error: variance.standard_error,
        gain: mean.gain,
        failures: 0,
    }
}
