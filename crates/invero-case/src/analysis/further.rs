//! The analyses that a case may ask for once its posterior is known.

use invero_bayes::Prediction;

use super::bayesian::Bayesian;
use super::evidence::Chosen;
use super::mcmc::{self, Sampled};
use super::placement::{Candidates, Placed};
use super::prediction::Quantities;
use super::regularization::Regularized;
use super::score::Score;
use super::sensitivity::{self, WhatIf};
use super::timing::Seconds;
use super::verdict::Judgement;
use crate::build::{Job, Setup};
use crate::context::Event;
use crate::error::{Blame, Result};
use crate::folder::Folder;

/// Those of a case, checked before anything is solved.
pub struct Plans<'a> {
    quantities: Option<Quantities>,
    candidates: Option<Candidates<'a>>,
    chains: Option<mcmc::Plan<'a>>,
}

/// What they have found.
#[derive(Default)]
pub struct Further {
    pub evidence: Option<Chosen>,
    pub sensitivity: Option<WhatIf>,
    pub predictions: Vec<(String, Prediction)>,
    pub placement: Option<Placed>,
    pub mcmc: Option<Sampled>,
    pub score: Option<Score>,
    pub verdict: Option<Judgement>,
    /// Whether chains have run, be it only in warm-up.
    pub has_chains: bool,
    /// Why they could not be made, if they could not.
    obstacle: Option<String>,
}

impl Further {
    /// Why they are not to be trusted, if they are not.
    pub fn fault(&self) -> Option<&str> {
        self.obstacle.as_deref().or(self.mcmc.as_ref().and_then(|sampled| sampled.fault.as_deref()))
    }

    fn take_chains(&mut self, sampled: Option<Sampled>) {
        self.has_chains = true;
        self.obstacle = sampled.is_none().then(|| {
            "the chains have not mixed: the time ended in their warm-up; go on with --resume, or raise mcmc.max_seconds".into()
        });
        self.mcmc = sampled;
    }
}

impl<'a> Plans<'a> {
    pub fn new(job: &Job<'a>, setup: &Setup) -> Result<Self> {
        let keys = job.keys;
        Ok(Self {
            quantities: keys
                .prediction
                .as_ref()
                .map(|keys| Quantities::new(job, keys, setup))
                .transpose()
                .at("prediction")?,
            candidates: keys
                .placement
                .as_ref()
                .map(|keys| Candidates::new(job, keys, setup))
                .transpose()
                .at("placement")?,
            chains: keys
                .mcmc
                .as_ref()
                .map(|keys| mcmc::Plan::new(job, keys, setup))
                .transpose()
                .at("mcmc")?,
        })
    }

    pub fn carry_out(
        &self,
        job: &Job<'_>,
        setup: &Setup,
        found: &Bayesian,
        folder: Option<&Folder>,
        seconds: &mut Seconds,
        warnings: &mut Vec<String>,
    ) -> Result<Further> {
        let mut further = Further::default();
        let has_uncertain = job.keys.uncertain_values().next().is_some();
        let is_wanted =
            has_uncertain || self.quantities.is_some() || self.candidates.is_some() || self.chains.is_some();
        let undetermined = found
            .approximation
            .marginal
            .as_ref()
            .and_then(|own| own.is_determined.iter().position(|&is| !is));
        if let Some(k) = undetermined.filter(|_| is_wanted) {
            let name = &setup.unknowns()[k].name;
            further.obstacle = Some(format!(
                "the data do not determine {name}, so there is no posterior to analyse further; give it a sigma"
            ));
            return Ok(further);
        }

        // Work that a rank does alone needs whole eigenvectors, and so does each step of a chain.
        let laplace = &found.approximation.posterior.laplace;
        let needs_whole = is_wanted && job.sharing_team().size() > 1 || self.chains.is_some();
        let laplace = &if needs_whole { laplace.gathered()? } else { laplace.clone() };
        let quantities = self.quantities.as_ref();
        let mut phase = |name: &'static str, work: &mut dyn FnMut() -> Result<()>| {
            job.context.tell(Event::Phase(name))?;
            seconds.time(name, work).within(name)
        };
        if has_uncertain {
            phase("sensitivity", &mut || {
                sensitivity::analyse(job, setup, &found.point, laplace, warnings)
                    .map(|own| further.sensitivity = Some(own))
            })?;
        }
        if let Some(quantities) = quantities {
            phase("prediction", &mut || {
                quantities.predict(laplace, warnings).map(|own| further.predictions = own)
            })?;
        }
        if let Some(candidates) = &self.candidates {
            phase("placement", &mut || {
                candidates
                    .place(job, setup, found, laplace, quantities, warnings)
                    .map(|own| further.placement = Some(own))
            })?;
        }
        if let Some(plan) = &self.chains {
            phase("mcmc", &mut || {
                plan.sample(job, setup, (found, laplace), quantities, folder, warnings)
                    .map(|own| further.take_chains(own))
            })?;
        }
        Ok(further)
    }

    /// The same for an estimate under total variation, which only chains can follow.
    pub fn carry_out_regularized(
        &self,
        job: &Job<'_>,
        setup: &Setup,
        found: &Regularized,
        folder: Option<&Folder>,
        seconds: &mut Seconds,
        warnings: &mut Vec<String>,
    ) -> Result<Further> {
        let mut further = Further::default();
        if let Some(plan) = &self.chains {
            job.context.tell(Event::Phase("mcmc"))?;
            let sampled = seconds.time("mcmc", || plan.sample_edges(job, setup, found, folder, warnings));
            further.take_chains(sampled.within("mcmc")?);
        }
        Ok(further)
    }
}
