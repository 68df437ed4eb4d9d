//! The scales that the evidence chose.

use invero_io::plot::{Chart, Report};
use serde_json::{Value, json};

use super::Chapter;
use crate::analysis::evidence::{Chosen, ChosenScale};
use crate::error::Result;
use crate::output::scene::Views;
use crate::output::text::{roughly, scale_name};
use crate::study::Inference;

/// A fall of the log-evidence by this much marks two standard deviations.
const TWO_DEVIATIONS: f64 = -2.0;

impl Chapter for Chosen {
    fn summary(&self, _: &Inference) -> Value {
        let mut summary = json!({ "log_evidence": self.log_evidence });
        for own in &self.scales {
            let key = json!(own.scale);
            summary[key.as_str().unwrap_or_default()] =
                json!({ "value": own.value, "log_std": own.log_std, "start": own.start });
        }
        summary
    }

    fn show(&self, report: &mut Report, _: &Views<'_>, inference: &Inference) -> Result<()> {
        report.section(
            "Scales chosen from the data",
            "The evidence is the probability of the readings, averaged over all fields that the prior allows. These scales make it \
             largest. Each curve shows how it falls as one scale moves and the others follow; values above the grey line are \
             plausible. A flat curve means that the data leave that scale open, and it then stays near its start. The error bars of \
             the field take the chosen values as known.",
        );
        let row = |own: &ChosenScale| {
            let [low, high] = [-2.0, 2.0].map(|z: f64| roughly(own.value * (z * own.log_std).exp()));
            [
                scale_name(own.scale, inference).to_owned(),
                roughly(own.value),
                format!("{low} to {high}"),
                roughly(own.start),
            ]
        };
        report.table(&["Scale", "chosen", "95% interval", "start"], self.scales.iter().map(row));
        report.pictures(self.scales.iter().map(|own| {
            let name = scale_name(own.scale, inference);
            Chart::new(&format!("Evidence for the {name}"), name, "ln evidence, less that of the choice")
                .log_x()
                .level(TWO_DEVIATIONS)
                .line("", own.profile.iter().copied())
                .dots("chosen", [(own.value, 0.0)])
                .draw()
        }));
        Ok(())
    }
}
