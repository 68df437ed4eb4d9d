//! The `[evidence]` table: the prior's scales and the noise level, chosen from the data.

use invero_bayes::{Evidence, Hyperparameters, Hypothesis};
use invero_solvers::{self as solvers, Vector, dense};

use super::bayesian::Bayesian;
use super::outcome::last_iterate;
use crate::build::{Setup, Tuning, scales};
use crate::error::{Cause, Result, refuse};
use crate::schema::{Keys, PriorKind, Scale};

/// For each of [`Scale::ALL`], the standard deviation of its logarithm around the start, before the data.
const HYPERPRIOR: [f64; 4] = [5.0, 1.5, 1.5, 5.0];

/// The choice has settled once it would move by less than this many of its standard deviations.
const SETTLED: f64 = 0.5;

/// The most estimates of the field that are made for it.
pub const MOST_ROUNDS: usize = 15;

/// A profile is drawn at these numbers of standard deviations.
const PROFILE: [f64; 7] = [-3.0, -2.0, -1.0, 0.0, 1.0, 2.0, 3.0];

/// One scale, as it was chosen.
pub struct ChosenScale {
    pub scale: Scale,
    pub start: f64,
    pub value: f64,
    /// The standard deviation of its logarithm.
    pub log_std: f64,
    /// Other values, each with the logarithm of the evidence less that at `value`. The other scales follow as they fit best.
    pub profile: Vec<(f64, f64)>,
}

pub struct Chosen {
    pub scales: Vec<ChosenScale>,
    /// For the readings in units of their noise as it was stated.
    pub log_evidence: f64,
}

/// Refuses scales that the case does not have.
pub fn check(keys: &Keys, setup: &Setup) -> Result<()> {
    let Some(own) = &keys.evidence else { return Ok(()) };
    let fields = &keys.system.fields;
    let names: Vec<&str> = fields.iter().map(|field| field.name.as_str()).collect();
    match &own.field {
        Some(name) if !names.contains(&name.as_str()) => {
            refuse!("evidence.field" => "there is no field {name}; the case has {names:?}")
        }
        None if fields.len() > 1 && own.choose.iter().any(|&scale| scale != Scale::Noise) => {
            refuse!("evidence.field" => "say whose prior the evidence is to choose: one of {names:?}")
        }
        _ => {}
    }
    let prior = fields.get(keys.tuned_field()).and_then(|field| field.prior.as_ref());
    let is_matern = prior.is_some_and(|own| own.kind == PriorKind::Bilaplacian && own.variance.is_some());
    let has_anisotropy = prior.is_some_and(|own| own.anisotropy.is_some());
    if own.choose.is_empty() {
        refuse!("evidence.choose" => "name one or more of variance, correlation_length, anisotropy and noise");
    } else if !is_matern && own.choose.iter().any(|&scale| scale != Scale::Noise) {
        refuse!("evidence.choose" => "the scales of the prior need a [prior] with a `variance` to start from; \"noise\" alone needs none");
    } else if keys.chooses(Scale::Anisotropy) && (has_anisotropy || setup.geometry.mesh().dimension() == 1) {
        refuse!("evidence.choose" => "the anisotropy can be chosen only in two or three dimensions, and without prior.anisotropy");
    }
    Ok(())
}

/// The evidence at one estimate, and the scales that it favours.
pub struct Round<'a> {
    keys: &'a Keys,
    setup: &'a Setup,
    found: &'a Bayesian,
    evidence: Evidence,
    /// Those that are free. A sigma that is estimated is among them, since the others depend on it.
    pub free: Vec<Scale>,
    /// The logarithms of the factors on them, as they are now and as they should be.
    current: Vector,
    pub best: Hyperparameters,
}

/// The mean and the deviation of the logarithm of the factor on each scale, before the data.
pub fn hyperprior(free: &[Scale]) -> Vec<(f64, f64)> {
    free.iter().map(|&scale| (0.0, HYPERPRIOR[scale as usize])).collect()
}

/// The tuning of `setup` with these `logs` for the `free` scales.
fn tuning(setup: &Setup, free: &[Scale], logs: &[f64]) -> Tuning {
    let mut tuning = setup.tuning;
    free.iter().zip(logs).for_each(|(&scale, &log)| tuning[scale] = log);
    tuning
}

fn hypothesis(keys: &Keys, setup: &Setup, found: &Bayesian, tuning: Tuning) -> solvers::Result<Hypothesis> {
    let mut unknowns = found.approximation.posterior.unknowns.clone();
    let priors =
        setup.field_priors(keys, tuning).map_err(|error| solvers::Error::Invalid(error.to_string()))?;
    priors.inspect(|priors| setup.put_priors(priors, &mut unknowns));
    Ok(Hypothesis::new(unknowns.prior()?, (tuning[Scale::Noise] - setup.tuning[Scale::Noise]).exp()))
}

impl<'a> Round<'a> {
    pub fn new(keys: &'a Keys, setup: &'a Setup, found: &'a Bayesian) -> Result<Self> {
        let is_free = |&scale: &Scale| keys.chooses(scale) || scale == Scale::Noise && found.sigma.is_some();
        let free: Vec<Scale> = Scale::ALL.into_iter().filter(is_free).collect();
        let current = Vector::from_iterator(free.len(), free.iter().map(|&scale| setup.tuning[scale]));
        let evidence = Evidence::new(&found.point, &found.approximation.posterior.laplace)?;
        let family = |logs: &[f64]| hypothesis(keys, setup, found, tuning(setup, &free, logs));
        let chosen = evidence.maximize(&family, &hyperprior(&free), current.as_slice());
        let best = chosen.map_err(|failure| match last_iterate(failure) {
            Ok(_) => {
                Cause::NotConverged("the evidence has no clear maximum; give the scales in [prior]".into())
                    .into()
            }
            Err(error) => error,
        })?;
        Ok(Self { keys, setup, found, evidence, free, current, best })
    }

    /// The prior and the noise for these logarithms of the factors on the free scales.
    pub fn hypothesis(&self, logs: &[f64]) -> solvers::Result<Hypothesis> {
        hypothesis(self.keys, self.setup, self.found, tuning(self.setup, &self.free, logs))
    }

    /// The value of a scale whose factor is 1.
    pub fn start(&self, scale: Scale) -> f64 {
        let starts = scales(self.keys, self.keys.tuned_field(), &self.setup.geometry, Tuning::default());
        self.found.sigma.filter(|_| scale == Scale::Noise).or(starts[scale as usize]).unwrap_or(1.0)
    }

    pub fn is_settled(&self) -> Result<bool> {
        let whitening = dense::cholesky("the covariance of the scales", self.best.covariance.clone())?.1;
        Ok((whitening * (&self.best.values - &self.current)).norm() <= SETTLED)
    }

    /// The tuning for the next estimate, and its sigma if that is estimated.
    pub fn next(&self) -> (Tuning, Option<f64>) {
        let mut tuning = tuning(self.setup, &self.free, self.best.values.as_slice());
        let sigma = self.found.sigma.map(|sigma| sigma * std::mem::take(&mut tuning[Scale::Noise]).exp());
        (tuning, sigma)
    }

    /// The scales that the estimate was made with, and how sharply the evidence picks them out.
    pub fn chosen(&self) -> Result<Chosen> {
        let own = self.evidence.log(&self.hypothesis(self.current.as_slice())?)?;
        let of_scale = |(k, &scale): (usize, &Scale)| {
            let log_std = self.best.covariance[(k, k)].sqrt();
            let start = self.start(scale);
            let logs = PROFILE
                .map(|deviations| &self.current + self.best.covariance.column(k) * (deviations / log_std));
            let moved: Vec<&Vector> = logs.iter().filter(|&logs| *logs != self.current).collect();
            let mut found = self
                .evidence
                .logs(moved.len(), &|place| self.hypothesis(moved[place].as_slice()))?
                .into_iter();
            let at = |logs: &Vector| {
                let log = if *logs == self.current { own } else { found.next()?? };
                Some((start * logs[k].exp(), log - own))
            };
            let profile = logs.iter().filter_map(at).collect();
            Result::<_>::Ok(ChosenScale {
                scale,
                start,
                value: start * self.current[k].exp(),
                log_std,
                profile,
            })
        };
        let scaling = self.setup.problem().data().len() as f64 * self.setup.tuning[Scale::Noise];
        Ok(Chosen {
            scales: self.free.iter().enumerate().map(of_scale).collect::<Result<_>>()?,
            log_evidence: own - scaling,
        })
    }
}
