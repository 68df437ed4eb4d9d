//! The estimate beside the truth.

use invero_io::plot::Report;
use serde_json::{Value, json};

use super::Chapter;
use crate::analysis::score::Score;
use crate::error::Result;
use crate::output::common::{extremes, rounded};
use crate::output::scene::Views;
use crate::output::text::roughly;
use crate::study::Inference;

/// An unknown whose true value is known.
struct Constant {
    name: String,
    truth: f64,
    estimate: f64,
    /// The error of its entry over the standard error of that.
    deviations: f64,
}

impl Score {
    fn constants(&self, inference: &Inference) -> Vec<Constant> {
        let rows = (inference.setup.geometry.nodes()..).zip(inference.setup.unknowns());
        let known = rows.zip(inference.unknowns()).filter(|((row, _), _)| !self.truth[*row].is_nan());
        let constant = known.map(|((row, unknown), found)| Constant {
            truth: unknown.value(self.truth[row]),
            estimate: found.value,
            deviations: self.error[row] / found.log_std.unwrap_or(found.std),
            name: found.name,
        });
        constant.collect()
    }

    /// A line for each field and each unknown.
    pub(in crate::output) fn in_words(&self, inference: &Inference) -> Vec<String> {
        let mut lines = Vec::new();
        for own in &self.fields {
            let covered = own
                .covered
                .map(|fraction| format!("; {:.0}% of the truth is within two deviations", 100.0 * fraction));
            lines.push(format!(
                "against the truth, {} has an rms error of {}, from {} at the start{}",
                inference.setup.fields()[own.field].name,
                roughly(own.error),
                roughly(own.first_error),
                covered.unwrap_or_default()
            ));
        }
        for Constant { name, truth, deviations, .. } in self.constants(inference) {
            lines.push(format!(
                "against the truth, {}, {name} is off by {deviations:+.2} standard errors",
                rounded(truth)
            ));
        }
        lines
    }
}

impl Chapter for Score {
    fn fields(&self) -> Vec<(String, &[f64])> {
        let columns =
            [("truth".to_owned(), self.truth.as_slice()), ("error".to_owned(), self.error.as_slice())];
        columns.into_iter().filter(|_| !self.fields.is_empty()).collect()
    }

    fn summary(&self, inference: &Inference) -> Value {
        let mut summary = json!({});
        for own in &self.fields {
            summary[&inference.setup.fields()[own.field].name] = json!({
                "rms_error": own.error,
                "relative_error": own.error / own.size,
                "rms_error_at_start": own.first_error,
                "within_two_deviations": own.covered,
            });
        }
        for Constant { name, truth, estimate, deviations } in self.constants(inference) {
            summary[name] =
                json!({ "value": truth, "error": estimate - truth, "standard_errors": deviations });
        }
        summary
    }

    fn show(&self, report: &mut Report, views: &Views<'_>, inference: &Inference) -> Result<()> {
        report.section(
            "Against the truth",
            "The case says what is true, and the estimate has made no use of that. Errors are root mean squares. If the truth is a \
             draw from the prior, about 95% of it should lie within two deviations, on average over the draws.",
        );
        let scene = inference.scene();
        let mut rows = Vec::new();
        for own in &self.fields {
            let seen = &views.fields[own.field];
            let covered = own.covered.map_or(String::new(), |fraction| format!("{:.1}%", 100.0 * fraction));
            rows.push([seen.part.name.clone(), roughly(own.error), roughly(own.first_error), covered]);

            let shown = inference.setup.nodes_of_interest(seen.part);
            let estimate = inference.parameter();
            let range = Some(extremes(shown.iter().flat_map(|&k| [self.truth[k], estimate[k]])));
            let title = |title: &str| scene.about(title, seen.part);
            let mut errors = self.error.as_slice().to_vec();
            errors
                .iter_mut()
                .zip(inference.field_std().unwrap_or(&[]))
                .for_each(|(error, deviation)| *error /= deviation);
            let largest = shown.iter().map(|&k| errors[k].abs()).fold(0.0, f64::max);
            let of_errors = if own.covered.is_some() { "Error, in deviations" } else { "Error" };
            report.pictures([
                seen.glimpse(&title("Truth"), self.truth.as_slice(), range)?,
                seen.glimpse(&title("Estimate"), estimate.as_slice(), range)?,
                seen.glimpse(&title(of_errors), &errors, Some([-largest, largest]))?,
            ]);
        }
        if !rows.is_empty() {
            report.table(&["Field", "error", "error at the start", "within two deviations"], rows);
        }
        let row = |own: Constant| {
            [own.name, rounded(own.truth), rounded(own.estimate), format!("{:+.2}", own.deviations)]
        };
        let rows: Vec<_> = self.constants(inference).into_iter().map(row).collect();
        if !rows.is_empty() {
            report.table(&["Unknown", "truth", "estimate", "error in standard errors"], rows);
        }
        Ok(())
    }
}
