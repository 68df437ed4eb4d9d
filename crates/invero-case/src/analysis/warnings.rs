//! What a user should know before trusting a result.

use std::ops::ControlFlow;

use invero_adjoint::Evaluation;
use invero_bayes::{Laplace, Marginal};
use invero_optim::{Hessian, Linearization, Minimum, NewtonCg, Progress};
use invero_solvers::{Block, Vector};

use super::bayesian::Bayesian;
use super::inspection::unresolved_prior;
use super::posterior::{Spread, rank_limit, spectrum};
use crate::build::{NoiseLevel, Part, Setup, scales};
use crate::error::Result;
use crate::schema::{Keys, ModelKind, ObservationKind, PenaltyKind, Scale, VarianceKind};

/// A misfit is out of line if it is this many standard deviations from what the noise would give.
const UNLIKELY: f64 = 3.5;

/// And if the residuals are too large or too small by at least this factor.
const NOTICEABLE: f64 = 1.4;

/// The prior's term alone is out of line if it is this many times too large, in its root.
const GROSS: f64 = 3.0;

/// The residuals of fewer readings than this say too little of their noise.
const FEW_READINGS: f64 = 8.0;

/// The data cannot tell two constants apart whose correlation is beyond this.
const CONFOUNDED: f64 = 0.99;

/// Whether eigenvalues above 1 may have been left out.
fn is_rank_short(keys: &Keys, laplace: &Laplace, readings: usize) -> bool {
    let values = laplace.eigenpairs().values();
    values.len() == rank_limit(keys)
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
    let deviations = if found.sigma.is_some() { 0.0 } else { normal_deviations(ratio, freedom) };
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

    warnings.extend(of_conflict(&found.point, laplace, is_short)?);
    if let Some(spread) = spread {
        warnings.extend(of_spread(keys, setup, spread)?);
    }
    let m = setup
        .fields()
        .iter()
        .find(|field| field.name == "m" && keys.model.kind == ModelKind::DiffusionCoefficient);
    if m.is_some_and(|m| found.point.parameter().rows(m.range.start, m.range.len()).min() < 0.0) {
        warnings.push("the estimate of the diffusivity m is negative in places; kind = \"diffusion\" estimates its logarithm".into());
    }
    if let Some(marginal) = &found.approximation.marginal {
        warnings.extend(of_constants(setup, found, marginal));
    }
    Ok(warnings)
}

/// How many standard deviations a χ² is above its mean, given its `ratio` to that. By Wilson and Hilferty, its cube root is close to normal.
fn normal_deviations(ratio: f64, freedom: f64) -> f64 {
    let variance = 2.0 / (9.0 * freedom);
    (ratio.cbrt() - 1.0 + variance) / variance.sqrt()
}

/// Whether a χ² is improbably large, and its `ratio` to its mean is above `factor` squared.
fn is_unlikely(ratio: f64, freedom: f64, factor: f64) -> bool {
    ratio > factor * factor && normal_deviations(ratio, freedom) > UNLIKELY
}

/// Data that the prior makes improbable.
///
/// For a linear problem twice the cost is χ² with a degree of freedom for each reading, and the prior's term has one for
/// each effective parameter. Many readings can hide a conflict in the first, so a gross one is looked for in the second.
fn of_conflict(point: &Evaluation, laplace: &Laplace, is_rank_short: bool) -> Result<Option<String>> {
    let readings = point.problem().data().len() as f64;
    let effective = laplace.effective_parameters().max(1.0);
    let of_prior = 2.0 * point.regularization();
    let whole = (point.noise_norm()?.powi(2) + of_prior) / readings;
    let is_conflict = is_unlikely(whole, readings, NOTICEABLE)
        && is_unlikely(of_prior / effective, effective, NOTICEABLE)
        || !is_rank_short && is_unlikely(of_prior / effective, effective, GROSS);
    Ok(is_conflict.then(|| {
        format!(
            "the data contradict the prior: the estimate is {:.1} times as far from the prior's mean as the prior expects, so it is pulled \
             towards that mean and its error bars are too small. Check the prior's mean and its units, or widen it; sigma may also be too low",
            (of_prior / effective).sqrt()
        )
    }))
}

/// The same conflict, with no estimate at hand. The minimization ends as soon as its cost is one that the prior and the noise could give.
pub fn of_foreseen_conflict(keys: &Keys, setup: &Setup) -> Result<Option<String>> {
    let is_stated = keys.is_bayesian() && keys.evidence.is_none() && setup.first_sigma(keys).is_none();
    let Some(prior) = setup.prior().filter(|_| is_stated) else { return Ok(None) };
    let problem = setup.problem();
    let readings = problem.data().len();

    let mut newton = NewtonCg::default();
    newton.bounds = setup.bounds();
    let mut until_plausible = |progress: &Progress, _: &Vector| {
        if is_unlikely(2.0 * progress.cost / readings as f64, readings as f64, NOTICEABLE) {
            ControlFlow::Continue(())
        } else {
            ControlFlow::Break(())
        }
    };
    let Ok(Minimum { point, .. }) = newton.minimize_observed(problem, setup.start(), &mut until_plausible)
    else {
        return Ok(None);
    };
    let (laplace, _) = Laplace::with_fallback(&point, prior, &spectrum(keys, setup.start().len())?)?;
    of_conflict(&point, &laplace, is_rank_short(keys, &laplace, readings))
}

/// What is doubtful in the deviations of the field.
fn of_spread(keys: &Keys, setup: &Setup, spread: &Spread) -> Result<Vec<String>> {
    let mut warnings = Vec::new();
    let probes = keys.posterior.variance_probes;
    let better = "`exact` and `sampled` are safe";
    match keys.posterior.variance {
        VarianceKind::Automatic if !spread.is_exact => warnings.push(format!(
            "the prior is not factored, so the deviations are estimates from {probes} samples, good to about {:.0}%; raise posterior.variance_probes for more",
            100.0 / (2.0 * probes as f64).sqrt()
        )),
        VarianceKind::Randomized if probes < setup.geometry.nodes() => warnings.push(format!(
            "posterior.variance = \"randomized\" leaves out all but {probes} modes of the prior, so the deviations are too low, most of all where the data say much; {better}"
        )),
        VarianceKind::Stochastic => warnings.push(format!(
            "posterior.variance = \"stochastic\" has errors on the scale of the prior's variance, so deviations far below the prior's may be wrong many times over; {better}"
        )),
        _ => {}
    }
    let clipped = spread.deviation.iter().filter(|&&deviation| deviation == 0.0).count();
    if clipped > 0 {
        let cause = if spread.is_exact { "it is below the rounding error of the prior's" } else { better };
        warnings.push(format!(
            "the posterior variance came out negative at {clipped} nodes, and is clipped at 0; {cause}"
        ));
    }

    for (k, field) in keys.system.fields.iter().enumerate().filter(|_| spread.is_exact) {
        // A scale that the evidence chose fits the prior as the mesh has it.
        let is_chosen = keys.chooses(Scale::Variance) && k == keys.tuned_field();
        let is_plain = field.prior.as_ref().is_some_and(|prior| prior.anisotropy.is_none()) && !is_chosen;
        let stated = scales(keys, k, &setup.geometry, setup.tuning)[Scale::Variance as usize];
        let Some(stated) = stated.filter(|_| is_plain).map(f64::sqrt) else { continue };
        let mut deviations: Vec<f64> = setup
            .nodes_of_interest(&setup.fields()[k])
            .into_iter()
            .map(|k| spread.prior_deviation[k])
            .collect();
        let middle = deviations.len() / 2;
        let median = *deviations.select_nth_unstable_by(middle, f64::total_cmp).1;
        if (median / stated).ln().abs() > NOTICEABLE.ln() && unresolved_prior(keys, setup, k)?.is_none() {
            warnings.push(format!(
                "the prior's deviation on this mesh is about {median:.3e}, not the {stated:.3e} that {}.variance asks for; \
                 the correlation length should span a few cells, and be no longer than the domain is wide",
                field.prior_key
            ));
        }
    }
    Ok(warnings)
}

/// A total variation leaves the level of each field to the data, which may not hold it.
pub fn of_level(keys: &Keys, setup: &Setup, point: &Evaluation) -> Result<Vec<String>> {
    let is_variation =
        keys.regularization.as_ref().is_some_and(|own| own.kind == PenaltyKind::TotalVariation);
    let mut warnings = Vec::new();
    for Part { name, range, .. } in setup.fields().iter().filter(|_| is_variation) {
        let field = point.parameter().rows(range.start, range.len());
        let drift = (field - setup.start().rows(range.start, range.len())).mean();
        let size = drift.abs().max(field.max() - field.min());
        let shift = Block::from_fn(point.parameter().len(), 1, |i, _| size * f64::from(range.contains(&i)));
        // The squared change of the scaled readings for that shift, against the mean square of one residual.
        let change = shift.dot(&point.misfit_hessian(Hessian::GaussNewton, &shift)?);
        let noise = point.noise_norm()?.powi(2) / point.problem().data().len() as f64;
        if size > 0.0 && change < noise {
            warnings.push(format!(
                "the level of {name} is not determined: total variation does not penalize a constant, and the readings hardly change with one. \
                 It has moved by {drift:.3} from the start. Give lower_bound and upper_bound, or use kind = \"h1\""
            ));
        }
    }
    Ok(warnings)
}

/// Quantities whose residuals differ in size, in units of their sigmas, by more than chance allows. The one with the larger
/// residuals then counts for more than it should.
pub fn of_quantities(keys: &Keys, setup: &Setup, point: &Evaluation) -> Result<Option<String>> {
    let quantities = &setup.geometry.table.quantities;
    if quantities.len() < 2 || keys.observations.kind != ObservationKind::Points {
        return Ok(None);
    }
    let residuals = point.problem().noise().residuals(point.solution().readings(), point.problem().data())?;
    let mut sums = vec![[0.0; 2]; quantities.len()];
    for (site, residual) in setup.model.observed.sites.iter().zip(residuals.iter()) {
        sums[site.quantity][0] += residual * residual;
        sums[site.quantity][1] += 1.0;
    }
    let size = |k: usize| (sums[k][0] / sums[k][1]).sqrt();
    let mut order: Vec<usize> = (0..sums.len()).filter(|&k| sums[k][1] >= FEW_READINGS).collect();
    order.sort_by(|&a, &b| size(a).total_cmp(&size(b)));
    let [least, .., most] = order[..] else { return Ok(None) };
    // With a stated noise, residuals far below it only show that the model can follow them.
    let floor = if setup.geometry.table.noise_level == NoiseLevel::Stated { 1.0 } else { 0.0 };
    let ratio = size(most) / size(least).max(floor);
    Ok((ratio > GROSS).then(|| {
        format!(
            "in units of their sigmas, the residuals of {} are {ratio:.1} times those of {}, so the two are not weighted as their errors are. \
             Give each its own sigma, in observations.quantities or in a column",
            quantities[most].name, quantities[least].name
        )
    }))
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
