//! What the uncertain constants of a case do to its estimate.

use invero::io::plot::{Report, View, bars};
use invero::optim::{Continuation, Sensitivity};
use invero::prelude::*;
use invero::solvers::dense::{as_block, column};
use invero::solvers::random;
use serde_json::{Value, json};

use super::chapter::{Chapter, Known};
use crate::failure::Result;
use crate::output::rounded;

/// The constants that the report has room for.
const MOST_BARS: usize = 12;

/// How many constants get a picture of their own.
const SHOWN: usize = 3;

pub struct WhatIf {
    names: Vec<String>,
    /// For each constant, the change of the estimate for one sigma, and the root mean square of that.
    responses: Block,
    indices: Vec<f64>,
    /// The mean and the deviation of the estimate over the samples, if two or more were reached.
    spread: Option<[Vector; 2]>,
    reached: usize,
}

pub fn analyse(known: &Known<'_>, warnings: &mut Vec<String>) -> Result<WhatIf> {
    let Known { case, setup, point, posterior, .. } = *known;
    let names: Vec<String> =
        case.values.iter().filter(|entry| entry.1.0.sigma.is_some()).map(|entry| entry.0.clone()).collect();
    let responses = Sensitivity::new(point, posterior).apply(&Block::identity(names.len(), names.len()))?;
    let ones = as_block(Vector::from_element(responses.nrows(), 1.0));
    let (weighted, volume) = (setup.prior.mass(&responses)?, setup.prior.mass(&ones)?.sum());
    let indices =
        (0..names.len()).map(|k| (responses.column(k).dot(&weighted.column(k)) / volume).sqrt()).collect();

    let mut continuation = Continuation::default();
    // A gradient of this size leaves the estimate within a thousandth of a deviation.
    (continuation.preconditioner, continuation.tolerance) = (Some(posterior as &dyn Operator), 1e-3);
    continuation.team = case.teams()[1];
    let ensemble = continuation.sample(
        &setup.problem,
        point,
        &random::normal(names.len(), 0..case.sensitivity.samples, case.sensitivity.seed),
    )?;
    if let Some((_, first)) = ensemble.failures.first() {
        let (failed, all) = (ensemble.failures.len(), case.sensitivity.samples);
        warnings.push(format!("{failed} of the {all} samples of the uncertain constants were left out, so their spread is understated; for the first, {first}"));
    }
    let spread = ensemble.mean().zip(ensemble.deviation()).map(<[Vector; 2]>::from);
    Ok(WhatIf { names, responses, indices, spread, reached: ensemble.minimizers.ncols() })
}

impl Chapter for WhatIf {
    fn fields(&self) -> Vec<(String, &[f64])> {
        let spread = self
            .spread
            .iter()
            .flatten()
            .zip(["ensemble_mean", "ensemble_std"])
            .map(|(field, name)| (name.to_owned(), field.as_slice()));
        spread
            .chain(
                self.names
                    .iter()
                    .enumerate()
                    .map(|(k, name)| (format!("sensitivity_{name}"), column(&self.responses, k))),
            )
            .collect()
    }

    fn summary(&self) -> Value {
        let indices: serde_json::Map<_, _> =
            self.names.iter().cloned().zip(self.indices.iter().map(|&index| index.into())).collect();
        json!({ "indices": indices, "samples": self.reached })
    }

    fn show(&self, report: &mut Report, view: &View, posterior_deviation: &Vector) -> Result<()> {
        let mut text = "How far the estimate moves when one uncertain constant rises by its sigma, in the root mean square over the domain.".to_owned();
        let mut order: Vec<usize> = (0..self.names.len()).collect();
        order.sort_by(|&a, &b| self.indices[b].total_cmp(&self.indices[a]));
        if order.len() > MOST_BARS {
            order.truncate(MOST_BARS);
            text += &format!(" The {MOST_BARS} that matter most are shown, and summary.json has all.");
        }
        let mut panels = vec![bars(
            "Sensitivity",
            "change of m",
            &order.iter().map(|&k| (self.names[k].as_str(), self.indices[k])).collect::<Vec<_>>(),
        )];
        if let Some([mean, deviation]) = &self.spread {
            text += &format!(
                " The mean and spread are those of the estimates for {} random sets of the constants. That spread comes on top of the posterior deviation, and is at most {} times it.",
                self.reached,
                rounded(deviation.component_div(posterior_deviation).max())
            );
            panels.extend([
                view.field("Mean of the estimates", mean.as_slice(), &[], None)?.remove(0),
                view.field("Spread of the estimates", deviation.as_slice(), &[], None)?.remove(0),
            ]);
        }
        for &k in order.iter().take(SHOWN) {
            panels.push(
                view.field(&format!("Change for {}", self.names[k]), column(&self.responses, k), &[], None)?
                    .remove(0),
            );
        }
        report.section("If the constants are wrong", &text);
        report.pictures(panels);
        Ok(())
    }
}
