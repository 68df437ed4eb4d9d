//! `summary.json` of a run.

use invero_optim::Linearization;
use serde_json::{Value, json};

use super::common::{FORMAT_VERSION, extremes, without_nulls};
use super::{chapters, constants, deterministic};
use crate::analysis::bayesian::Bayesian;
use crate::analysis::estimate::Estimate;
use crate::analysis::posterior::threshold;
use crate::error::Result;
use crate::study::Inference;

/// Adds the entries of one object to another.
fn extend(summary: &mut Value, entries: Value) {
    if let (Value::Object(summary), Value::Object(entries)) = (summary, entries) {
        summary.extend(entries);
    }
}

impl Inference {
    /// The content of `summary.json`.
    pub fn summary(&self) -> Result<Value> {
        let mut summary =
            json!({ "format_version": FORMAT_VERSION, "converged": self.estimate.is_converged() });
        extend(
            &mut summary,
            match &self.estimate {
                Estimate::Bayesian(found) => self.bayesian_summary(found)?,
                Estimate::Regularized(found) => {
                    deterministic::regularization_summary(found, self.work.solves)
                }
                Estimate::Identified(found) => deterministic::identification_summary(found),
            },
        );
        if self.estimate.bayesian().is_none() {
            summary["discrepancy"] = self.estimate.point().noise_norm()?.into();
        }
        for field in self.setup.fields().iter().filter(|_| !self.setup.is_only_m()) {
            let [least, greatest] =
                extremes(self.parameter().as_slice()[field.range.clone()].iter().copied());
            let remaining = self.spread.as_ref().map(|spread| self.remaining(spread, field));
            summary["fields"][&field.name] = json!({ "nodes": field.range.len(), "min": least, "max": greatest, "remaining_variance": remaining });
        }
        summary["warnings"] = self.warnings.as_slice().into();
        summary["skipped_readings"] = self.setup.geometry.table.left_out.len().into();
        let left_out = self.setup.geometry.table.left_out.iter();
        summary["left_out"] = left_out.map(|own| json!({ "line": own.line, "reason": own.reason })).collect();
        summary["ignored_columns"] = self.setup.geometry.table.ignored_columns.as_slice().into();
        summary["seconds"] = self.seconds.0.iter().copied().chain([("total", self.seconds())]).collect();
        for (name, chapter) in chapters::all(self) {
            summary[name] = chapter.summary(self);
        }
        summary["settings"] = self.settings();
        Ok(summary)
    }

    fn bayesian_summary(&self, found: &Bayesian) -> Result<Value> {
        let Bayesian { point, report, approximation, .. } = found;
        let laplace = &approximation.posterior.laplace;
        let mut summary = json!({ "termination": found.shortfall.clone().unwrap_or_else(|| report.termination.to_string()) });
        if !self.setup.unknowns().is_empty() {
            summary["unknowns"] = constants::summary(self);
        }
        extend(
            &mut summary,
            json!({
                "sigma": found.sigma.or(self.keys.observations.sigma),
                "sigma_is_estimated": found.sigma.is_some(),
                "cost": point.cost(),
                "misfit": point.misfit(),
                "regularization": point.regularization(),
                "chi_squared_per_reading": self.chi_squared(),
            }),
        );
        if let Some(spread) = &self.spread {
            let mut eigenvalues = laplace.eigenpairs().values().as_slice().to_vec();
            if threshold(&self.keys).is_none() {
                // Those past the rank of the Hessian are zero.
                let rank = self.keys.posterior.rank.saturating_add(self.keys.unknowns.len());
                eigenvalues.resize(rank.min(laplace.mean().len()), 0.0);
                eigenvalues.sort_by(|a, b| b.total_cmp(a));
            }
            extend(
                &mut summary,
                json!({
                    "prior_trace": spread.prior_trace,
                    "posterior_trace": spread.trace,
                    "variance_is_exact": spread.is_exact,
                    "eigenvalues": eigenvalues,
                }),
            );
        }
        let information = self.information.as_ref();
        let divergence = information.and_then(|own| own.divergence);
        let history = report.history.iter().map(|at| json!({ "cost": at.cost, "gradient_norm": at.gradient_norm, "cg_iterations": at.cg_iterations }));
        extend(
            &mut summary,
            json!({
                "information_gain": divergence.map(|_| laplace.information_gain()),
                "log_determinant": information.and_then(|own| own.log_determinant),
                "divergence_from_prior": divergence,
                "state_unknowns": self.setup.model.size(),
                "parameter_unknowns": self.parameter().len(),
                "readings": self.fitted().len(),
                "newton_iterations": report.last().iterations,
                "cg_iterations": report.last().cg_iterations,
                "pde_solves": self.work.solves + self.work.coarse_solves,
                "coarse_solves": self.work.coarse_solves,
                "factorizations": self.work.factorizations,
                "linear_solver": if self.work.linear_iterations > 0 { "iterative" } else { "direct" },
                "linear_iterations": self.work.linear_iterations,
                "time_steps": self.work.time_steps,
                "threads": self.threads,
                "ranks": self.outlet.team.size(),
                "history": history.collect::<Value>(),
            }),
        );
        Ok(summary)
    }

    /// The tables that the run has used, with their defaults.
    pub(super) fn settings(&self) -> Value {
        let mut settings = without_nulls(json!(*self.keys));
        let is_used = |table: &str| match table {
            "map" | "posterior" => self.keys.is_bayesian(),
            "sensitivity" => self.keys.uncertain_values().next().is_some(),
            "simulate" => false,
            _ => true,
        };
        if let Some(tables) = settings.as_object_mut() {
            tables.retain(|name, _| is_used(name));
        }
        settings
    }
}
