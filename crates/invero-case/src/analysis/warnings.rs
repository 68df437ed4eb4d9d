//! What a user should know before trusting a result.

use invero_bayes::{Laplace, Marginal};
use invero_optim::Linearization;

use super::bayesian::Bayesian;
use super::posterior::Spread;
use crate::build::Setup;
use crate::error::Result;
use crate::schema::{Keys, Labelled, ObservationKind, VarianceKind};

/// A misfit is out of line if it is this many standard deviations from what the noise would give.
const UNLIKELY: f64 = 3.5;

/// And if the residuals are too large or too small by at least this factor.
const NOTICEABLE: f64 = 1.4;

/// The data cannot tell two constants apart whose correlation is beyond this.
const CONFOUNDED: f64 = 0.99;

/// Spellings of one unit.
const SPELLINGS: [&[&str]; 7] = [
    &["s", "sec", "secs", "second", "seconds"],
    &["min", "mins", "minute", "minutes"],
    &["h", "hr", "hrs", "hour", "hours"],
    &["d", "day", "days"],
    &["m", "metre", "metres", "meter", "meters"],
    &["cm"],
    &["ft", "foot", "feet"],
];

/// What is doubtful in the set-up itself.
pub fn of_setup(keys: &Keys, setup: &Setup) -> Vec<String> {
    let mut warnings = Vec::new();
    let table = &setup.geometry.table;
    let spelling =
        |unit: &str| SPELLINGS.iter().position(|words| words.contains(&unit.to_lowercase().as_str()));
    for (column, own) in &table.units {
        let label = Labelled::of_column(column).and_then(|key| keys.labels.get(&key)?.unit.as_deref());
        if let Some(unit) =
            label.filter(|unit| spelling(unit).zip(spelling(own)).is_some_and(|(a, b)| a != b))
        {
            warnings.push(format!(
                "the column {column} of the readings is in {own}, but labels.{column} says {unit}. Nothing is converted: \
                 the table, the values and the labels must all use the same units"
            ));
        }
    }

    let mesh = setup.geometry.mesh();
    let is_singular = |position: &[f64; 3]| {
        if keys.mesh.is_axisymmetric() {
            mesh.dimension() > 1 || position[0] == 0.0
        } else {
            mesh.dimension() > 1
        }
    };
    let sources: Vec<_> = setup
        .geometry
        .sources
        .iter()
        .flat_map(|source| &source.positions)
        .filter(|own| is_singular(own))
        .collect();
    let is_on_source = |position: &[f64; 3]| {
        sources.iter().any(|source| source[..mesh.dimension()] == position[..mesh.dimension()])
    };
    if let Some(row) = table.rows.iter().find(|row| is_on_source(&row.position)) {
        warnings.push(format!(
            "the sensor of line {} lies on a point source, where the solution is infinite, so its fit depends on the mesh; \
             move it out by the radius of the well",
            row.line
        ));
    }
    warnings
}

/// Whether eigenvalues above 1 may have been left out.
fn is_rank_short(keys: &Keys, laplace: &Laplace, readings: usize) -> bool {
    let values = laplace.eigenpairs().values();
    values.len() == keys.posterior.rank.saturating_add(keys.unknowns.len())
        && values.len() < readings.min(laplace.mean().len())
        && values.min() > 1.0
}

/// What is doubtful in the error bars.
pub fn of_posterior(
    keys: &Keys,
    setup: &Setup,
    found: &Bayesian,
    spread: Option<&Spread>,
) -> Result<Vec<String>> {
    let mut warnings = Vec::new();
    if found.approximation.has_fallen_back {
        warnings.push(
            "the full Hessian is not positive definite here, so the Gauss-Newton Hessian was used".into(),
        );
    }
    let laplace = &found.approximation.posterior.laplace;
    let values = laplace.eigenpairs().values();
    let readings = setup.problem().data().len();
    let is_short = is_rank_short(keys, laplace, readings);
    if is_short {
        warnings.push(format!(
            "the rank is too low: the smallest of the {} eigenvalues kept is {:.3}, still above 1, so the uncertainty is overstated; raise posterior.rank",
            values.len(),
            values.min()
        ));
    }

    // Twice the misfit is close to chi-squared, with the degrees of freedom that the fit has not used up.
    let freedom = (readings as f64 - laplace.effective_parameters()).max(1.0);
    let ratio = found.point.noise_norm()?.powi(2) / freedom;
    // By Wilson and Hilferty, its cube root is close to normal.
    let variance = 2.0 / (9.0 * freedom);
    let deviations =
        if found.sigma.is_some() { 0.0 } else { (ratio.cbrt() - 1.0 + variance) / variance.sqrt() };
    let factor = ratio.sqrt();
    if deviations > UNLIKELY && factor > NOTICEABLE {
        warnings.push(format!(
            "the misfit is too large for the stated noise: the residuals are {factor:.1} times what it would give, so the error bars are too small. \
             Sigma may be too low, a reading wrong, the prior too narrow, or the model short of something"
        ));
    } else if deviations < -UNLIKELY
        && factor * NOTICEABLE < 1.0
        && !is_short
        && keys.observations.kind == ObservationKind::Points
    {
        warnings.push(format!(
            "the misfit is too small for the stated noise: the residuals are {factor:.2} of what it would give. Sigma may be too high, and then the data say more than is shown"
        ));
    }

    if spread.is_some_and(|spread| !spread.is_exact) && keys.posterior.variance == VarianceKind::Automatic {
        let probes = keys.posterior.variance_probes;
        warnings.push(format!(
            "the prior is not factored, so the deviations are estimates from {probes} samples, good to about {:.0}%; raise posterior.variance_probes for more",
            100.0 / (2.0 * probes as f64).sqrt()
        ));
    }
    if let Some(marginal) = &found.approximation.marginal {
        warnings.extend(of_constants(setup, found, marginal));
    }
    Ok(warnings)
}

fn of_constants(setup: &Setup, found: &Bayesian, marginal: &Marginal) -> Vec<String> {
    let mut warnings = Vec::new();
    let unknowns = setup.unknowns();
    let correlations = marginal.correlations();
    let deviations = marginal.deviations();
    let mut is_paired = vec![false; unknowns.len()];
    for (i, j) in (0..unknowns.len()).flat_map(|j| (0..j).map(move |i| (i, j))) {
        if correlations[(i, j)].abs() > CONFOUNDED {
            warnings.push(format!(
                "the data cannot tell {} and {} apart: their correlation is {:.4}, so a combination of the two is known far better \
                 than either. Fix one in [values], give it a sigma, or add other readings",
                unknowns[i].name, unknowns[j].name, correlations[(i, j)]
            ));
            is_paired[i] = true;
            is_paired[j] = true;
        }
    }

    let entries = setup.entries(found.point.parameter());
    for (k, unknown) in unknowns.iter().enumerate() {
        let name = &unknown.name;
        if let Some(side) = unknown.bounds.iter().position(|&bound| bound == entries[k]) {
            let side = ["lower", "upper"][side];
            warnings.push(format!(
                "{name} is held at its {side} bound; the standard errors are those without the bound"
            ));
        } else if !marginal.is_determined[k] && !is_paired[k] {
            warnings.push(format!("the data do not determine {name}: other values fit as well. Fix it in [values], or give it a sigma"));
        } else if unknown.is_log && deviations[k] > 1.0 && !is_paired[k] && unknown.sigma.is_none() {
            warnings.push(format!(
                "the data hardly determine {name}: its logarithm has a standard error of {:.1e}, so its value is at best a bound",
                deviations[k]
            ));
        }
    }
    if found.sigma.is_some() && !unknowns.is_empty() && found.is_unexplained() {
        warnings.push(
            "the model explains less than half of the readings' variation, and the estimated sigma takes up the rest. Check the signs \
             of the readings and the sources, and the model itself".into(),
        );
    }
    warnings
}
