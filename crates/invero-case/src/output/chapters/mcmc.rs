//! The chains in the outputs.

use invero_bayes::mcmc::{Chain, Diagnostics};
use invero_io::plot::{Chart, Report};
use invero_solvers::Vector;
use serde_json::{Value, json};

use super::Chapter;
use crate::analysis::mcmc::Sampled;
use crate::error::Result;
use crate::folder::{DRAWS, Writer};
use crate::output::common::{FORMAT_VERSION, density, numbered, rounded};
use crate::output::scene::Views;
use crate::study::Inference;

/// The most unknowns whose traces are drawn.
const SHOWN: usize = 6;

impl Sampled {
    fn each<T>(&self, entry: impl Fn(&Chain) -> T) -> Vec<T> {
        self.chains.each().iter().map(entry).collect()
    }
}

impl Chapter for Sampled {
    fn fields(&self) -> Vec<(String, &[f64])> {
        vec![
            ("mcmc_mean".into(), self.pooled.mean.as_slice()),
            ("mcmc_std".into(), self.pooled.deviation.as_slice()),
        ]
    }

    /// The layout is that of `arviz.from_json`.
    fn file<'a>(&'a self, _: &Inference) -> Option<(&'static str, Writer<'a>)> {
        let traces = self
            .names
            .iter()
            .enumerate()
            .map(|(k, name)| (name.clone(), json!(self.each(|chain| chain.trace(k)))));
        let draws =
            json!({ "posterior": traces.collect::<Value>(), "attrs": { "format_version": FORMAT_VERSION } });
        Some((DRAWS, Box::new(move |out| Ok(writeln!(out, "{draws}")?))))
    }

    fn summary(&self, _: &Inference) -> Value {
        let traces = self.names.iter().zip(&self.pooled.traces).map(|(name, own)| {
            let numbers = json!({
                "mean": own.mean, "std": own.deviation, "mean_error": own.mean_error,
                "r_hat": own.r_hat, "ess_bulk": own.bulk_size, "ess_tail": own.tail_size,
            });
            (name.clone(), numbers)
        });
        json!({
            "mixed": self.fault.is_none(),
            "steps": self.chains.steps(),
            "acceptance": self.each(Chain::acceptance),
            "step": self.each(Chain::step),
            "failures": self.each(Chain::failures),
            "solves": self.each(Chain::solves),
            "pointwise_r_hat": self.pooled.pointwise_r_hat,
            "traces": traces.collect::<Value>(),
        })
    }

    fn show(&self, report: &mut Report, views: &Views<'_>, inference: &Inference) -> Result<()> {
        let count = self.chains.each().len();
        let pooled = &self.pooled;
        let acceptance = 100.0 * self.each(Chain::acceptance).iter().sum::<f64>() / count as f64;
        let text = format!(
            "{count} Markov chains made {} steps each, and accepted {acceptance:.0}% of them. The Laplace approximation is good where their mean is well within a deviation of the estimate, and the ratio of the deviations is near 1.",
            self.chains.steps()
        );
        report.section("The exact posterior", &text);
        self.fault.iter().for_each(|fault| report.warning(fault));
        let mut panels = Vec::new();
        if let Some(deviation) = inference.field_std().map(Vector::from_column_slice) {
            let field = |whole: &Vector| whole.rows(0, deviation.len()).into_owned();
            let maps = [
                ("Mean of the chains", field(&pooled.mean)),
                (
                    "Its shift, in deviations",
                    field(&(&pooled.mean - inference.parameter())).component_div(&deviation),
                ),
                ("Deviation over Laplace's", field(&pooled.deviation).component_div(&deviation)),
            ];
            for (title, values) in maps {
                for seen in &views.fields {
                    panels.push(seen.glimpse(
                        &inference.scene().about(title, seen.part),
                        values.as_slice(),
                        None,
                    )?);
                }
            }
        }
        let course = |k: usize| {
            let add = |chart: Chart, trace: &Vec<f64>| {
                chart.line("", numbered(trace).step_by(trace.len().div_ceil(300).max(1)))
            };
            self.each(|chain| chain.trace(k))
                .iter()
                .take(4)
                .fold(Chart::new(&self.names[k], "draw", "value"), add)
                .draw()
        };
        let outline = |chart: Chart, trace: &Vec<f64>| chart.line("", density(trace));
        let spread = |k: usize| {
            let traces = self.each(|chain| chain.trace(k));
            traces.iter().take(4).fold(Chart::new(&self.names[k], "value", "density"), outline).draw()
        };
        // The unknowns come first among the traces after the misfit.
        let shown = 1..=inference.keys.unknowns.len().clamp(1, SHOWN);
        report.pictures(
            panels.into_iter().chain([course(0)]).chain(shown.flat_map(|k| [course(k), spread(k)])),
        );
        let row = |(name, own): (&String, &Diagnostics)| {
            let sizes = [own.bulk_size, own.tail_size].map(|size| format!("{size:.0}"));
            [
                name.clone(),
                rounded(own.mean),
                rounded(own.deviation),
                rounded(own.mean_error),
                format!("{:.3}", own.r_hat),
            ]
            .into_iter()
            .chain(sizes)
        };
        let header = [
            "Recorded",
            "mean",
            "deviation",
            "error of the mean",
            "R-hat",
            "effective draws",
            "in the tails",
        ];
        report.table(&header, self.names.iter().zip(&pooled.traces).map(row));
        Ok(())
    }
}
