//! The `[unknowns]` table: constants that are estimated.

use std::ops::Range;

use invero_bayes::Prior;
use invero_optim::Regularization;
use invero_solvers::{self as solvers, Block, Vector, random};

use super::rows::{NoiseLevel, Readings};
use crate::error::{Error, Result, finite, positive, refuse};
use crate::schema::{Keys, UnknownKeys};

const MOST_UNKNOWNS: usize = 100;

/// A constant. Its *entry* in the parameter is its value, or the natural logarithm of that.
#[derive(Clone, Debug)]
pub struct Unknown {
    pub name: String,
    pub unit: Option<String>,
    pub is_log: bool,
    /// The entry to start from, which is also the mean of the prior.
    pub guess: f64,
    /// The standard deviation of the entry's prior, if it has one.
    pub sigma: Option<f64>,
    /// The bounds of the entry, which may be infinite.
    pub bounds: [f64; 2],
}

impl Unknown {
    fn new(name: &str, keys: &UnknownKeys) -> Result<Self> {
        let key = |own: &str| format!("unknowns.{name}.{own}");
        let guess = finite(key("guess"), keys.guess)?;
        if keys.log && guess <= 0.0 {
            return Err(Error::out_of_range(
                key("guess"),
                guess,
                "positive, since its logarithm is estimated",
            ));
        }
        let lower = keys.lower_bound.unwrap_or(f64::NEG_INFINITY);
        let upper = keys.upper_bound.unwrap_or(f64::INFINITY);
        if !(lower <= guess) {
            return Err(Error::out_of_range(
                key("lower_bound"),
                lower,
                format_args!("at most the guess, {guess}"),
            ));
        } else if !(upper >= guess) {
            return Err(Error::out_of_range(
                key("upper_bound"),
                upper,
                format_args!("at least the guess, {guess}"),
            ));
        } else if lower == upper {
            refuse!(key("upper_bound") => "the bounds leave {name} no room; a known constant belongs in [values]");
        }
        let entry = |value: f64| if keys.log { value.max(0.0).ln() } else { value };
        Ok(Self {
            name: name.to_owned(),
            unit: keys.unit.clone(),
            is_log: keys.log,
            guess: entry(guess),
            sigma: keys.sigma.map(|sigma| positive(key("sigma"), sigma)).transpose()?,
            bounds: [entry(lower), entry(upper)],
        })
    }

    /// The value that an entry stands for.
    pub fn value(&self, entry: f64) -> f64 {
        if self.is_log { entry.exp() } else { entry }
    }

    /// A change of the entry that is neither negligible nor absurd, near `entry`.
    pub fn scale(&self, entry: f64) -> f64 {
        let own = if self.is_log { 1.0 } else { 0.5 * entry.abs().max(self.guess.abs()) };
        self.sigma.unwrap_or(if own.is_normal() { own } else { 1.0 })
    }
}

/// The unknowns, in the order of the case.
pub fn read(keys: &Keys) -> Result<Vec<Unknown>> {
    if keys.unknowns.len() > MOST_UNKNOWNS {
        refuse!("unknowns" => "there can be at most {MOST_UNKNOWNS}");
    }
    keys.unknowns.iter().map(|(name, own)| Unknown::new(name, own)).collect()
}

/// Refuses unknowns that the readings could not determine, whatever their values.
pub fn check_determinable(keys: &Keys, table: &Readings, readings: usize) -> Result<()> {
    let system = &keys.system;
    // A steady or periodic solve takes the initial state only as its first guess.
    let initials = system.initials().filter(|_| keys.time.as_ref().is_some_and(|time| !time.periodic));
    let mut fitted: Vec<_> = system.formulas().into_iter().chain(initials).map(|own| &own.formula).collect();
    fitted.extend(system.fields.iter().filter_map(|field| field.prior.as_ref()?.mean.as_ref()));
    fitted.extend(table.quantities.iter().filter_map(|quantity| quantity.formula.as_ref()));
    for (name, own) in &keys.unknowns {
        let key = format_args!("unknowns.{name}");
        let is_predicted = keys.quantities().any(|quantity| quantity.formula.mentions(name));
        if fitted.iter().any(|formula| formula.mentions(name)) || is_predicted && own.sigma.is_some() {
            continue;
        } else if is_predicted || system.initials().any(|own| own.formula.mentions(name)) {
            refuse!(key => "no formula that the readings depend on uses the unknown {name}, so they cannot determine it");
        }
        refuse!(key => "no formula uses the unknown {name}; use it in the model, or take it out");
    }

    let free: Vec<&str> =
        keys.unknowns.iter().filter(|own| own.1.sigma.is_none()).map(|own| own.0.as_str()).collect();
    let listed = free.join(", ");
    if let Some(surplus) = free.get(readings) {
        refuse!(format_args!("unknowns.{surplus}") =>
            "there are more unknowns with no prior ({listed}) than readings ({readings}); add readings, or give {surplus} a `sigma`");
    } else if table.noise_level == NoiseLevel::Estimated && free.len() == readings {
        refuse!("observations.sigma" =>
            "the unknowns ({listed}) are as many as the readings, which leaves no residual to estimate the noise from; give `sigma`");
    }
    Ok(())
}

/// The prior of the constants as a minimization sees it: independent, and flat for those with no `sigma`.
///
/// A flat entry has no precision. Its "covariance" is the square of its scale, which serves as the Riesz map and
/// gives the directions of a Taylor test. So this is no distribution, and no Laplace approximation is built on it.
pub struct Flat {
    mean: Vector,
    precisions: Vector,
    scales: Vector,
}

impl Flat {
    /// The scales are those near the entries `near`.
    pub fn new(unknowns: &[Unknown], near: &[f64]) -> Self {
        let each = |entry: &dyn Fn(usize, &Unknown) -> f64| {
            Vector::from_fn(unknowns.len(), |k, _| entry(k, &unknowns[k]))
        };
        Self {
            mean: each(&|_, own| own.guess),
            precisions: each(&|_, own| own.sigma.map_or(0.0, |sigma| sigma.powi(-2))),
            scales: each(&|k, own| own.scale(near[k])),
        }
    }
}

fn rows_scaled(block: &Block, factors: &Vector) -> solvers::Result<Block> {
    solvers::Error::check_size("the list of constants", factors.len(), block.nrows())?;
    Ok(block.map_with_location(|i, _, entry| entry * factors[i]))
}

impl Regularization for Flat {
    fn mean(&self) -> &Vector {
        &self.mean
    }

    fn precision(&self, directions: &Block) -> solvers::Result<Block> {
        rows_scaled(directions, &self.precisions)
    }

    fn covariance(&self, gradients: &Block) -> solvers::Result<Block> {
        rows_scaled(gradients, &self.variance()?)
    }
}

impl Prior for Flat {
    fn deviations(&self, columns: Range<usize>, seed: u64) -> solvers::Result<Block> {
        rows_scaled(&random::normal(self.mean.len(), columns, seed), &self.scales)
    }

    fn variance(&self) -> solvers::Result<Vector> {
        Ok(self.scales.component_mul(&self.scales))
    }

    fn trace(&self) -> solvers::Result<f64> {
        Ok(self.scales.norm_squared())
    }

    fn log_determinant(&self) -> Option<f64> {
        None
    }

    fn mass(&self, x: &Block) -> solvers::Result<Block> {
        Ok(x.clone())
    }
}
