//! What a user should know before trusting a result.

use invero::prelude::*;

use crate::case::{Case, ObservationKind, VarianceKind};

/// A misfit is out of line if it is this many standard deviations from what the noise would give.
const UNLIKELY: f64 = 3.5;

/// And if the residuals are too large or too small by at least this factor.
const NOTICEABLE: f64 = 1.4;

/// Whether eigenvalues above 1 may have been left out.
fn is_rank_short(case: &Case, posterior: &Laplace, readings: usize) -> bool {
    let values = posterior.eigenpairs().values();
    values.len() == case.posterior.rank
        && values.len() < readings.min(posterior.mean().len())
        && values.min() > 1.0
}

pub fn warnings(
    case: &Case,
    posterior: &Laplace,
    variance: &Variance,
    misfit: f64,
    readings: usize,
) -> Vec<String> {
    let (mut warnings, values, is_short) =
        (Vec::new(), posterior.eigenpairs().values(), is_rank_short(case, posterior, readings));
    if is_short {
        warnings.push(format!(
            "the rank is too low: the smallest of the {} eigenvalues kept is {:.3}, still above 1, so the uncertainty is overstated; raise posterior.rank",
            values.len(),
            values.min()
        ));
    }

    // Twice the misfit is close to chi-squared, with the degrees of freedom that the fit has not used up.
    let freedom =
        (readings as f64 - values.map(|value| value.max(0.0) / (1.0 + value.max(0.0))).sum()).max(1.0);
    let (ratio, spread) = (2.0 * misfit / freedom, 2.0 / (9.0 * freedom));
    let (deviations, factor) = ((ratio.cbrt() - 1.0 + spread) / spread.sqrt(), ratio.sqrt());
    if deviations > UNLIKELY && factor > NOTICEABLE {
        warnings.push(format!(
            "the misfit is too large for the stated noise: the residuals are {factor:.1} times what it would give, so the error bars are too small. \
             Sigma may be too low, a reading wrong, the prior too narrow, or the model short of something"
        ));
    } else if deviations < -UNLIKELY
        && factor * NOTICEABLE < 1.0
        && !is_short
        && case.observations.kind == ObservationKind::Points
    {
        warnings.push(format!(
            "the misfit is too small for the stated noise: the residuals are {factor:.2} of what it would give. Sigma may be too high, and then the data say more than is shown"
        ));
    }

    if !variance.is_exact && case.posterior.variance == VarianceKind::Automatic {
        let probes = case.posterior.variance_probes;
        warnings.push(format!(
            "the prior is not factored, so the deviations are estimates from {probes} samples, good to about {:.0}%; raise posterior.variance_probes for more",
            100.0 / (2.0 * probes as f64).sqrt()
        ));
    }
    warnings
}
