//! From the voltages of a target and of water alone to the target's objects.

use invero::bayes::{Evidence, Hypothesis};
use invero::optim::{self, GeodesicLevenbergMarquardt};
use invero::prelude::*;
use invero::solvers::eigen::Rank;

use super::model::{Compressed, Link, Model};
use super::setup::{ELECTRODES, Measurement, RADIUS};
use crate::Result;

/// An object is where the sharp estimate of the log-conductivity differs from the water's by more than this.
/// It scored best on simulated tanks, in the example's `--study`.
pub const LEVEL: f64 = 0.75;

/// The [`Link`] of the sharp estimate, chosen on the same tanks.
const SLOPE: f64 = 0.05;
const LIMIT: f64 = 4.0;

/// The scales have settled once they would move by less than this many standard deviations, or after so many rounds.
const SETTLED: f64 = 1.0;
const MOST_ROUNDS: usize = 4;

/// The tank as the water alone shows it.
pub struct Imager {
    /// That of the estimates.
    pub space: Space,
    /// Of the water.
    pub log_conductivity: f64,
    /// Of the contacts.
    pub log_impedances: Vec<f64>,
    /// The norm of what the model leaves of the water's voltages, over that of those.
    pub misfit: f64,
    /// The error of a reading, before the evidence scales it: this fraction of its size in water, plus a floor.
    pub relative_error: f64,
    /// That floor.
    pub absolute_error: f64,
    sigmas: Vec<f64>,
    /// What the model leaves of each voltage in water.
    residuals: Vector,
    smooth: Model,
    sharp: Model,
    link: Link,
}

/// One estimate of the change of the log-conductivity.
pub struct Estimate {
    /// At the nodes.
    pub change: Vector,
    /// The Laplace approximation of its parameter.
    pub posterior: Laplace,
    /// The prior's variance and correlation length, and the factor on the errors, as the evidence chose them.
    pub scales: [f64; 3],
    /// The iterations of all its minimizations.
    pub iterations: usize,
    /// The data term of its cost.
    pub misfit: f64,
}

/// Zero where a voltage of `water` is missing.
fn where_present(water: &Measurement, voltages: &[f64]) -> Vector {
    Vector::from_fn(voltages.len(), |k, _| if water.voltages[k].is_nan() { 0.0 } else { voltages[k] })
}

/// The `a` and `b` for which normal errors of the size `a |V| + b` make `residuals` most likely.
fn error_model(voltages: &[f64], residuals: &[f64]) -> [f64; 2] {
    let present = voltages.iter().zip(residuals).filter(|pair| !pair.1.is_nan());
    let count = present.clone().count() as f64;
    let largest = voltages.iter().fold(0.0, |most: f64, voltage| most.max(voltage.abs()));
    // For each b / a, the best a is the root mean square of the residuals over |V| + b / a.
    let fit = |step: i32| {
        let floor = largest * 1.25_f64.powi(step);
        let sizes = present.clone().map(|(voltage, residual)| (voltage.abs() + floor, residual));
        let relative =
            (sizes.clone().map(|(size, residual)| (residual / size).powi(2)).sum::<f64>() / count).sqrt();
        (sizes.map(|(size, _)| (relative * size).ln()).sum::<f64>(), [relative, relative * floor])
    };
    (-25..=10).map(fit).min_by(|a, b| a.0.total_cmp(&b.0)).map_or([0.0; 2], |best| best.1)
}

/// Fits the log-conductivity of the water and the log-impedances of the contacts.
fn calibrate(model: &Model, water: &Measurement) -> Result<Vector> {
    let measured = where_present(water, water.voltages.as_slice());
    // The size of the voltages gives the conductivity roughly, in whatever units.
    let unit = Vector::from_fn(1 + ELECTRODES, |k, _| if k == 0 { 0.0 } else { -8.0 });
    let guess = (where_present(water, model.voltages(&unit)?.as_slice()).norm() / measured.norm()).ln();
    let mut moments = vec![(-8.0 - guess, 2.0); 1 + ELECTRODES];
    moments[0] = (guess, 1.0);
    let prior = DenseGaussian::independent(&moments)?;

    let loose = measured.map(|voltage| 0.1 * voltage.abs() + 0.01 * measured.amax());
    let problem =
        model.problem(&model.compress(water.voltages.as_slice(), loose.as_slice())?, 1.0, prior.clone())?;
    let mut newton = NewtonCg::default();
    newton.tolerances.relative = 1e-4;
    Ok(newton.minimize(&problem, prior.mean())?.point.parameter().clone())
}

impl Imager {
    /// Calibrates the model on `mesh` with the voltages of `water`, and takes the errors from what is left of those.
    pub fn new(mesh: &Mesh, water: &Measurement) -> Result<Self> {
        let uniform = Model::new(&Space::number(mesh), Link::PLAIN, water, None)?;
        let fitted = calibrate(&uniform, water)?;
        let voltages = water.voltages.as_slice();
        let residuals = Vector::from_column_slice(voltages) - uniform.voltages(&fitted)?;
        let [relative_error, absolute_error] = error_model(voltages, residuals.as_slice());

        let space = Space::new(mesh, 1)?;
        let log_impedances = fitted.as_slice()[1..].to_vec();
        let link = Link { water: fitted[0], slope: SLOPE, jump: 1.0, limit: LIMIT };
        Ok(Self {
            smooth: Model::new(
                &space,
                Link { water: fitted[0], ..Link::PLAIN },
                water,
                Some(&log_impedances),
            )?,
            sharp: Model::new(&space, link, water, Some(&log_impedances))?,
            link,
            space,
            log_conductivity: fitted[0],
            log_impedances,
            misfit: where_present(water, residuals.as_slice()).norm() / where_present(water, voltages).norm(),
            relative_error,
            absolute_error,
            sigmas: voltages.iter().map(|voltage| relative_error * voltage.abs() + absolute_error).collect(),
            residuals,
        })
    }

    /// A smooth estimate for `target`, and a sharp one that starts from it.
    pub fn estimates(&self, target: &Measurement) -> Result<[Estimate; 2]> {
        // What the model gets wrong in water it is taken to get wrong with objects in it too.
        let corrected = Vector::from_column_slice(target.voltages.as_slice()) - &self.residuals;
        let voltages = self.smooth.compress(corrected.as_slice(), &self.sigmas)?;

        let start = Vector::zeros(self.space.size());
        let smooth = self.estimate(&self.smooth, &voltages, start, [1.0, RADIUS, 1.0])?;
        let start = smooth.change.map(|change| self.link.parameter(change));
        let mut sharp = self.estimate(&self.sharp, &voltages, start, [1.0, RADIUS, smooth.scales[2]])?;
        sharp.change.apply(|parameter| *parameter = self.link.change(*parameter));
        Ok([smooth, sharp])
    }

    /// The change of the log-conductivity at a position, in the `sharp` estimate.
    pub fn sharp_change(&self, sharp: &Estimate, position: Position) -> f64 {
        self.space
            .value_at(sharp.posterior.mean().as_slice(), position)
            .map_or(0.0, |own| self.link.change(own))
    }

    /// Finds the MAP point and the scales that the evidence favours there, in turn.
    fn estimate(
        &self,
        model: &Model,
        voltages: &Compressed,
        mut start: Vector,
        scales: [f64; 3],
    ) -> Result<Estimate> {
        let prior_of = |logs: &[f64]| Elliptic::matern(logs[0].exp(), logs[1].exp()).build(&self.space);
        let hyperprior = scales.map(|scale| (scale.ln(), 1.0));
        let mut logs = scales.map(f64::ln);
        let mut method = GeodesicLevenbergMarquardt::default();
        method.tolerance = 3e-3;
        method.max_iterations = 15;
        let mut spectrum = Spectrum::new(0);
        spectrum.hessian = Hessian::GaussNewton;
        spectrum.eigensolver.rank = Rank::Above { threshold: 0.01, most: usize::MAX };

        let mut iterations = 0;
        for round in 1.. {
            let prior = prior_of(&logs)?;
            let problem = model.problem(voltages, logs[2].exp(), prior.clone())?;
            // An edge can creep along for many steps, each of which moves it by far less than a pixel.
            let (point, report) = match method.minimize(&problem, &start) {
                Err(optim::Error::NotConverged { parameter, report }) => {
                    (problem.evaluate(&parameter, None)?, report)
                }
                found => found.map(|minimum| (minimum.point, minimum.report))?,
            };
            iterations += report.last().iterations;
            start = point.parameter().clone();
            let posterior = Laplace::new(&point, prior, &spectrum)?;

            let family = |other: &[f64]| {
                let prior =
                    prior_of(other).map_err(|cause| invero::solvers::Error::Invalid(cause.to_string()))?;
                Ok(Hypothesis::new(prior, (other[2] - logs[2]).exp()))
            };
            let chosen = Evidence::new(&point, &posterior)?.maximize(&family, &hyperprior, &logs)?;
            let is_near =
                |k: usize| (chosen.values[k] - logs[k]).abs() < SETTLED * chosen.covariance[(k, k)].sqrt();
            if (0..3).all(is_near) || round == MOST_ROUNDS {
                let scales = logs.map(f64::exp);
                return Ok(Estimate { change: start, posterior, scales, iterations, misfit: point.misfit() });
            }
            logs = std::array::from_fn(|k| chosen.values[k]);
        }
        unreachable!("the last round returns")
    }
}
