//! The predicted quantities in the outputs.

use invero_bayes::{Moments, Prediction};
use invero_io::plot::{Chart, Report};
use serde_json::{Value, json};

use super::Chapter;
use crate::error::Result;
use crate::output::common::{density, rounded};
use crate::output::scene::Views;
use crate::output::text::plus_minus;
use crate::study::Inference;

impl Chapter for Vec<(String, Prediction)> {
    fn summary(&self, _: &Inference) -> Value {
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
        self.iter().map(entry).collect()
    }

    fn show(&self, report: &mut Report, _: &Views<'_>, _: &Inference) -> Result<()> {
        report.section("Predictions", "The mean and deviation of each quantity under the Laplace approximation. Where the three estimates differ, the quantity is not linear in the parameter, and the last is the one to trust.");
        let row = |(name, own): &(String, Prediction)| {
            let sampled =
                own.monte_carlo.map(|sampled| [plus_minus(sampled.moments), rounded(sampled.mean_error)]);
            [name.clone(), plus_minus(own.linear), plus_minus(own.quadratic)]
                .into_iter()
                .chain(sampled.unwrap_or_default())
        };
        report.table(
            &["Quantity", "linear", "second order", "Monte Carlo", "error of its mean"],
            self.iter().map(row),
        );
        let picture = |(name, own): &(String, Prediction)| {
            let mean = own.linear.mean;
            let deviation = own.linear.variance.sqrt();
            let bell = (-35..=35).map(|k| f64::from(k) / 10.0).map(|z| {
                (mean + z * deviation, (-0.5 * z * z).exp() / (deviation * std::f64::consts::TAU.sqrt()))
            });
            Chart::new(name, "value", "density")
                .line("linear", bell)
                .line("samples", density(&own.samples))
                .draw()
        };
        report.pictures(self.iter().map(picture));
        Ok(())
    }
}
