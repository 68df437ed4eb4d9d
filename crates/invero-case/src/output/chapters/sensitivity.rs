//! The effect of the uncertain values in the outputs.

use invero_io::plot::{Panel, Report, bars};
use invero_solvers::dense::column;
use serde_json::{Value, json};

use super::Chapter;
use crate::analysis::sensitivity::WhatIf;
use crate::error::Result;
use crate::output::common::rounded;
use crate::output::scene::{Scene, Views};
use crate::output::text::roughly;
use crate::study::Inference;

/// The constants that the report has room for.
const MOST_BARS: usize = 12;

/// How many constants get a picture of their own.
const SHOWN: usize = 3;

impl WhatIf {
    /// For each unknown, its name and the first-order change of its value for one sigma of each uncertain value.
    fn changes_of_unknowns(&self, inference: &Inference) -> Vec<(String, Vec<f64>)> {
        let rows = (inference.setup.geometry.nodes()..).map(|row| self.responses.row(row));
        let changes = inference.unknowns().into_iter().zip(rows).map(|(own, row)| {
            let slope = if own.log_std.is_some() { own.value } else { 1.0 };
            (own.name, row.iter().map(|response| slope * response).collect())
        });
        changes.collect()
    }

    /// The pictures of what happens to the fields, and the text that goes with them.
    fn field_pictures(
        &self,
        views: &Views<'_>,
        scene: Scene<'_>,
        posterior_deviation: &[f64],
    ) -> Result<(String, Vec<Panel>)> {
        let mut text = "How far the estimate moves when one uncertain constant rises by its sigma, in the root mean square over the domain.".to_owned();
        if self.names.len() > MOST_BARS {
            text += &format!(" The {MOST_BARS} that matter most are shown, and summary.json has all.");
        }
        if let Some([_, deviation]) = &self.spread {
            text += &format!(
                " The mean and spread are those of the estimates for {} random sets of the constants. That spread comes on top of the posterior deviation, and is at most {} times it.",
                self.reached,
                rounded(
                    deviation
                        .iter()
                        .zip(posterior_deviation)
                        .map(|(own, other)| own / other)
                        .fold(0.0, f64::max)
                )
            );
        }

        let mut panels = Vec::new();
        for (seen, indices) in views.fields.iter().zip(&self.indices) {
            let title = |title: &str| scene.about(title, seen.part);
            let mut order: Vec<usize> = (0..self.names.len()).collect();
            order.sort_by(|&a, &b| indices[b].total_cmp(&indices[a]));
            let largest: Vec<_> =
                order.iter().take(MOST_BARS).map(|&k| (self.names[k].as_str(), indices[k])).collect();
            panels.push(bars(&title("Sensitivity"), &format!("change of {}", seen.part.name), &largest));
            if let Some([mean, deviation]) = &self.spread {
                panels.push(seen.glimpse(&title("Mean of the estimates"), mean.as_slice(), None)?);
                panels.push(seen.glimpse(&title("Spread of the estimates"), deviation.as_slice(), None)?);
            }
            for &k in order.iter().take(SHOWN) {
                panels.push(seen.glimpse(
                    &title(&format!("Change for {}", self.names[k])),
                    column(&self.responses, k),
                    None,
                )?);
            }
        }
        Ok((text, panels))
    }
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

    fn summary(&self, inference: &Inference) -> Value {
        let by_name =
            |numbers: &[f64]| self.names.iter().cloned().zip(numbers.iter().copied()).collect::<Value>();
        let mut summary = json!({ "indices": by_name(self.indices.first().map_or(&[], Vec::as_slice)), "samples": self.reached });
        for (field, indices) in
            inference.setup.fields().iter().zip(&self.indices).filter(|_| !inference.setup.is_only_m())
        {
            summary["fields"][&field.name] = by_name(indices);
        }
        for (name, changes) in self.changes_of_unknowns(inference) {
            summary["unknowns"][name] = by_name(&changes);
        }
        summary
    }

    fn show(&self, report: &mut Report, views: &Views<'_>, inference: &Inference) -> Result<()> {
        let pictures = inference
            .field_std()
            .map(|deviation| self.field_pictures(views, inference.scene(), deviation))
            .transpose()?;
        let (mut text, panels) = pictures.unwrap_or_default();
        let changes = self.changes_of_unknowns(inference);
        if !changes.is_empty() {
            text += " The table has the change of each unknown when one uncertain value rises by its sigma. It comes on top of the standard error.";
        }
        report.section("If the constants are wrong", text.trim_start());
        report.pictures(panels);
        if !changes.is_empty() {
            let header: Vec<&str> =
                ["Change of"].into_iter().chain(self.names.iter().map(String::as_str)).collect();
            report.table(
                &header,
                changes
                    .into_iter()
                    .map(|(name, changes)| [name].into_iter().chain(changes.into_iter().map(roughly))),
            );
        }
        Ok(())
    }
}
