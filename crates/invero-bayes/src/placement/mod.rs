//! Where to measure: the choice of a few sensors among many candidates.

mod criterion;
mod reduced;
mod relaxed;

use invero_adjoint::Evaluation;
use invero_solvers::{Error, Result};
use reduced::Reduced;
pub use relaxed::Relaxation;

use crate::{Prior, Spectrum};
pub use criterion::Criterion;

/// A choice of sensors.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Design {
    /// The candidates that were chosen, the most useful first.
    pub sensors: Vec<usize>,
    /// The criterion with none of them, with the first, with the first two, and so on.
    pub values: Vec<f64>,
}

impl Design {
    /// The criterion with all of them.
    pub fn value(&self) -> f64 {
        self.values.last().copied().unwrap_or(f64::NAN)
    }
}

/// Optimal experimental design: a [`Criterion`] as a function of the sensors in use.
///
/// With the weight `wᵢ` for candidate `i`, the posterior's covariance is `C(w) = (C₀⁻¹ + Σ wᵢ Jᵢᵀ Γᵢ⁻¹ Jᵢ)⁻¹`. Here `C₀` is the
/// covariance before measuring, `Jᵢ` the Jacobian of the candidate's readings, and `Γᵢ` the covariance of their noise. An
/// A-optimal design minimizes the trace of `C(w)`, and a D-optimal one its determinant. Once it is set up, no PDE is solved.
///
/// # References
/// Ghattas and Willcox (2021), and Alexanderian et al. (2014); see `docs/references.md`.
#[doc(alias("OED", "optimal experimental design"))]
pub struct Placement {
    /// The problem at each point of linearization.
    parts: Vec<Reduced>,
    candidates: usize,
}

impl Placement {
    /// Sets up the choice among all sensors that a problem reads. Its data play no part.
    ///
    /// `sensors` gives the candidate, counted from 0, that takes each reading. `gaussian` is what is known
    /// without them: the prior, or the [`Laplace`](crate::Laplace) approximation from the data so far. A nonlinear
    /// problem is linearized at each of `points`, such as the estimate or samples, and the criterion is their mean.
    /// The rank of `spectrum` should cover what all candidates together inform.
    ///
    /// # Errors
    /// `Invalid` if there is no point or no candidate, and a size error unless `sensors` has an entry for each reading.
    pub fn new(
        points: &[Evaluation],
        sensors: &[usize],
        gaussian: &dyn Prior,
        criterion: Criterion<'_>,
        spectrum: &Spectrum,
    ) -> Result<Self> {
        let candidates = sensors.iter().max().map_or(0, |last| last.saturating_add(1));
        if points.is_empty() || candidates == 0 || candidates > sensors.len() {
            return Err(Error::Invalid(
                "placement needs a point to linearize at, and candidates that are counted from 0".into(),
            ));
        }
        let mut readings = vec![Vec::new(); candidates];
        sensors.iter().enumerate().for_each(|(reading, &sensor)| readings[sensor].push(reading));
        let reduce = |point: &Evaluation| {
            Error::check_size("the list of sensors", point.problem().data().len(), sensors.len())?;
            Reduced::new(point, &readings, gaussian, criterion, spectrum)
        };
        Ok(Self { parts: points.iter().map(reduce).collect::<Result<_>>()?, candidates })
    }

    /// The number of candidates.
    pub fn candidates(&self) -> usize {
        self.candidates
    }

    /// The largest eigenvalue that the rank may have left out, or zero. It should be well below 1.
    pub fn truncation(&self) -> f64 {
        self.parts.iter().map(|part| part.truncation).fold(0.0, f64::max)
    }

    /// The criterion with these sensors.
    pub fn value(&self, sensors: &[usize]) -> Result<f64> {
        if let Some(sensor) = sensors.iter().find(|&&sensor| sensor >= self.candidates) {
            return Err(Error::Invalid(format!(
                "there is no sensor {sensor} among {} candidates",
                self.candidates
            )));
        }
        self.weighted(&self.weights(sensors))
    }

    fn weights(&self, sensors: &[usize]) -> Vec<f64> {
        let mut weights = vec![0.0; self.candidates];
        sensors.iter().for_each(|&sensor| weights[sensor] += 1.0);
        weights
    }

    /// The mean over the points of linearization.
    fn mean(&self, numbers: impl Fn(&Reduced) -> Result<Vec<f64>>) -> Result<Vec<f64>> {
        let each = self.parts.iter().map(numbers).collect::<Result<Vec<_>>>()?;
        Ok((0..each[0].len())
            .map(|k| each.iter().map(|own| own[k]).sum::<f64>() / each.len() as f64)
            .collect())
    }

    fn weighted(&self, weights: &[f64]) -> Result<f64> {
        Ok(self.mean(|part| Ok(vec![part.with(weights)?.value()]))?[0])
    }

    /// What each candidate would take off the criterion if it joined `sensors`.
    fn gains(&self, sensors: &[usize]) -> Result<Vec<f64>> {
        let weights = self.weights(sensors);
        self.mean(|part| Ok(part.with(&weights)?.gains()))
    }

    fn check(&self, count: usize) -> Result<()> {
        if (1..=self.candidates).contains(&count) {
            return Ok(());
        }
        Err(Error::Invalid(format!(
            "the count must be from 1 to the {} candidates, but is {count}",
            self.candidates
        )))
    }

    /// Takes `count` of `allowed`, each time the one that gains most.
    fn grow(&self, allowed: &[usize], count: usize) -> Result<Vec<usize>> {
        let mut sensors = Vec::new();
        for _ in 0..count {
            let gains = self.gains(&sensors)?;
            sensors.extend(best(&gains, allowed.iter().copied().filter(|sensor| !sensors.contains(sensor))));
        }
        Ok(sensors)
    }

    /// Chooses `count` sensors one by one, and then swaps sensors for other candidates while that helps.
    pub fn greedy(&self, count: usize) -> Result<Design> {
        self.check(count)?;
        self.improve(self.grow(&(0..self.candidates).collect::<Vec<_>>(), count)?)
    }

    /// Swaps until no sensor can be bettered by any one candidate.
    fn improve(&self, mut sensors: Vec<usize>) -> Result<Design> {
        let count = sensors.len();
        let mut settled = 0;
        // Every swap lowers the criterion, so the limit only guards against rounding.
        for _ in 0..100 * count {
            let own = sensors.remove(0);
            let gains = self.gains(&sensors)?;
            let rival = best(&gains, (0..self.candidates).filter(|sensor| !sensors.contains(sensor)));
            let better = rival.filter(|&rival| gains[rival] > gains[own] * (1.0 + 1e-9));
            sensors.push(better.unwrap_or(own));
            settled = if better.is_some() { 1 } else { settled + 1 };
            if settled == count {
                break;
            }
        }
        let sensors = self.grow(&sensors, count)?;
        Ok(Design { values: (0..=count).map(|k| self.value(&sensors[..k])).collect::<Result<_>>()?, sensors })
    }
}

/// The first of the candidates with the largest gain.
fn best(gains: &[f64], candidates: impl Iterator<Item = usize>) -> Option<usize> {
    candidates.min_by(|&a, &b| gains[b].total_cmp(&gains[a]))
}
