//! The `[prediction]` table: quantities of interest under the posterior.

use std::sync::Arc;

use invero::bayes::{Moments, Prediction, Predictor};
use invero::io::plot::{Chart, Report, View};
use invero::prelude::*;
use invero::solvers::SparseMatrix;
use serde_json::{Value, json};

use super::chapter::{Chapter, Known};
use crate::case::{Case, PredictionKeys, QuantityKeys};
use crate::failure::{Context, Result, refuse};
use crate::formula::Compiled;
use crate::output::{density, rounded};
use crate::setup::Setup;

const MOST_SAMPLES: usize = 10_000_000;

pub struct Quantities {
    pub names: Vec<String>,
    /// It has a reading for each name.
    pub forward: Arc<dyn Forward>,
    predictor: Predictor,
}

fn observe(case: &Case, keys: &QuantityKeys, setup: &Setup) -> Result<Observation> {
    let mesh = setup.pde.mesh();
    let over = |domain: Domain| Points::quadrature(mesh, &domain, (2 * case.model.state_degree).max(4));
    let points = match (&keys.at, &keys.region, &keys.boundary) {
        (Some(at), None, None) if at.len() == mesh.dimension() => {
            Points::at(mesh, &[[0, 1, 2].map(|axis| at.get(axis).copied().unwrap_or(0.0))])?
        }
        (Some(at), None, None) => {
            refuse!("`at` has {} coordinates, but the mesh has {} axes", at.len(), mesh.dimension())
        }
        (None, region, None) => over(region.as_ref().map_or(Domain::Cells, Domain::region))?,
        (None, None, Some(boundary)) => over(Domain::boundary(boundary))?,
        _ => refuse!("give only one of `at`, `region` and `boundary`"),
    };
    let (weights, formula) = (points.weights(), Compiled::new(&[&keys.formula], setup.fields));
    let whole = if keys.average { weights.iter().sum() } else { 1.0 };
    let sum = SparseMatrix::from_rows(1, weights.len(), |_, row| {
        row.extend(weights.iter().map(|weight| weight / whole).enumerate())
    })?;
    Ok(Observation::mixed(&setup.pde, &points, formula, sum)?)
}

impl Quantities {
    pub fn new(case: &Case, keys: &PredictionKeys, setup: &Setup) -> Result<Self> {
        if keys.rank == 0 || keys.samples == 1 || keys.samples > MOST_SAMPLES {
            refuse!("rank must be at least 1, and samples 0, or from 2 to {MOST_SAMPLES}");
        }
        let (mut names, mut observations, mut readings) = (Vec::new(), Vec::new(), Vec::new());
        for own in &keys.quantities {
            let name = &own.name;
            if name.trim().is_empty() || names.contains(name) || super::mcmc::is_reserved(name) {
                refuse!("the name {name:?} is empty, or already in use");
            }
            let time = match (own.t, case.time.as_ref().zip(setup.timeline.as_ref())) {
                (Some(_), None) => refuse!("{name:?} has a `t`, but the case has no [time]"),
                (Some(time), Some((_, timeline))) if !timeline.contains(time) => {
                    refuse!("{name:?}: t = {time} is outside the time window, from 0 to time.end")
                }
                (time, window) => time.or(window.map(|window| window.0.end)).unwrap_or(0.0),
            };
            observations.push(observe(case, own, setup).within(format_args!("{name:?}"))?);
            readings.push(Reading::at(time, names.len()));
            names.push(name.clone());
        }
        let Some(observation) = observations.into_iter().reduce(Observation::and) else {
            refuse!("there is nothing to predict; add a [[prediction.quantities]] table")
        };
        let mut predictor = Predictor::default();
        (predictor.rank, predictor.samples, predictor.seed) = (keys.rank, keys.samples, keys.seed);
        Ok(Self { names, forward: setup.observing(case, observation, &readings)?, predictor })
    }

    pub fn predict(&self, known: &Known<'_>, warnings: &mut Vec<String>) -> Result<Predicted> {
        let predictions = self.predictor.predict(&*self.forward, known.posterior)?;
        let failed = self.predictor.samples - predictions[0].samples.len();
        if failed > 0 {
            let all = self.predictor.samples;
            warnings.push(format!("the solve failed for {failed} of the {all} samples of the prediction, which were left out and may bias it"));
        }
        for (name, own) in self.names.iter().zip(&predictions) {
            let best = own.monte_carlo.map_or(own.quadratic, |sampled| sampled.moments);
            known.status.say(format_args!("{name} = {}", spread(best)));
        }
        Ok(Predicted(self.names.iter().cloned().zip(predictions).collect()))
    }
}

fn spread(moments: Moments) -> String {
    format!("{} ± {}", rounded(moments.mean), rounded(moments.variance.sqrt()))
}

pub struct Predicted(Vec<(String, Prediction)>);

impl Chapter for Predicted {
    fn summary(&self) -> Value {
        let pair = |moments: Moments| json!({ "mean": moments.mean, "variance": moments.variance });
        let entry = |(name, own): &(String, Prediction)| {
            let sampled = own.monte_carlo.map(|sampled| {
                json!({
                    "mean": sampled.moments.mean, "variance": sampled.moments.variance, "mean_error": sampled.mean_error,
                    "variance_error": sampled.variance_error, "gain": sampled.gain, "failures": sampled.failures,
                })
            });
            (
                name.clone(),
                json!({ "linear": pair(own.linear), "quadratic": pair(own.quadratic), "monte_carlo": sampled }),
            )
        };
        self.0.iter().map(entry).collect()
    }

    fn show(&self, report: &mut Report, _: &View, _: &Vector) -> Result<()> {
        report.section("Predictions", "The mean and deviation of each quantity under the Laplace approximation. Where the three estimates differ, the quantity is not linear in m, and the last is the one to trust.");
        let row = |(name, own): &(String, Prediction)| {
            let sampled =
                own.monte_carlo.map(|sampled| [spread(sampled.moments), rounded(sampled.mean_error)]);
            [name.clone(), spread(own.linear), spread(own.quadratic)]
                .into_iter()
                .chain(sampled.unwrap_or_default())
        };
        report.table(
            &["Quantity", "linear", "second order", "Monte Carlo", "error of its mean"],
            self.0.iter().map(row),
        );
        let picture = |(name, own): &(String, Prediction)| {
            let (mean, deviation) = (own.linear.mean, own.linear.variance.sqrt());
            let bell = (-35..=35).map(|k| f64::from(k) / 10.0).map(|z| {
                (mean + z * deviation, (-0.5 * z * z).exp() / (deviation * std::f64::consts::TAU.sqrt()))
            });
            Chart::new(name, "value", "density")
                .line("linear", bell)
                .line("samples", density(&own.samples))
                .draw()
        };
        report.pictures(self.0.iter().map(picture));
        Ok(())
    }
}
