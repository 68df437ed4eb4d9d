//! The analyses that a case may ask for once its posterior is known.

use std::path::Path;
use std::time::Instant;

use invero::adjoint::Evaluation;
use invero::io::plot::{Report, View};
use invero::prelude::*;
use serde_json::Value;

use super::{mcmc, placement, prediction, sensitivity};
use crate::case::Case;
use crate::failure::{Context, Result};
use crate::output::Writer;
use crate::progress::Status;
use crate::setup::Setup;

/// What one analysis adds to the results.
pub trait Chapter {
    /// Further columns of `parameter.csv`, which are also fields of `fields.vtu`.
    fn fields(&self) -> Vec<(String, &[f64])> {
        Vec::new()
    }

    /// A file of its own.
    fn file(&self) -> Option<(&'static str, Writer<'_>)> {
        None
    }

    /// Why its results are not to be trusted, if they are not.
    fn fault(&self) -> Option<&str> {
        None
    }

    fn summary(&self) -> Value;

    /// `deviation` is that of the Laplace approximation.
    fn show(&self, report: &mut Report, view: &View, deviation: &Vector) -> Result<()>;
}

/// A chapter with its key in the summary, and its seconds.
pub type Written = (&'static str, Box<dyn Chapter>, f64);

/// What every analysis starts from.
pub struct Known<'a> {
    pub case: &'a Case,
    pub setup: &'a Setup,
    pub point: &'a Evaluation,
    pub posterior: &'a Laplace,
    pub status: &'a Status,
}

/// The analyses of a case, checked before anything is solved.
pub struct Plans {
    quantities: Option<prediction::Quantities>,
    candidates: Option<placement::Candidates>,
    chains: Option<mcmc::Plan>,
}

impl Plans {
    pub fn new(case: &Case, setup: &Setup) -> Result<Self> {
        let quantities = case.prediction.as_ref().map(|keys| prediction::Quantities::new(case, keys, setup));
        let candidates = case.placement.as_ref().map(|keys| placement::Candidates::new(case, keys, setup));
        Ok(Self {
            quantities: quantities.transpose().within("prediction")?,
            candidates: candidates.transpose().within("placement")?,
            chains: case
                .mcmc
                .as_ref()
                .map(|keys| mcmc::Plan::new(case, keys, setup))
                .transpose()
                .within("mcmc")?,
        })
    }

    /// The files that they write.
    pub fn files(&self) -> Vec<&'static str> {
        let chains = self.chains.iter().flat_map(|_| [mcmc::DRAWS, mcmc::STATE]);
        self.candidates.iter().map(|_| placement::FILE).chain(chains).collect()
    }

    /// Chains are saved in `folder` as they go, and with `resume` go on from there.
    pub fn carry_out(
        &self,
        known: &Known<'_>,
        folder: &Path,
        resume: bool,
        warnings: &mut Vec<String>,
    ) -> Result<Vec<Written>> {
        let (mut written, case, quantities) = (Vec::<Written>::new(), known.case, self.quantities.as_ref());
        let mut add = |name: &'static str, work: &mut dyn FnMut() -> Result<Box<dyn Chapter>>| {
            known.status.phase(name);
            let clock = Instant::now();
            work().within(name).map(|chapter| written.push((name, chapter, clock.elapsed().as_secs_f64())))
        };
        if case.values.values().any(|value| value.0.sigma.is_some()) {
            add("sensitivity", &mut || Ok(Box::new(sensitivity::analyse(known, warnings)?)))?;
        }
        if let Some(quantities) = quantities {
            add("prediction", &mut || Ok(Box::new(quantities.predict(known, warnings)?)))?;
        }
        if let Some((candidates, keys)) = self.candidates.as_ref().zip(case.placement.as_ref()) {
            add("placement", &mut || Ok(Box::new(candidates.place(keys, known, quantities, warnings)?)))?;
        }
        if let Some((plan, keys)) = self.chains.as_ref().zip(case.mcmc.as_ref()) {
            add("mcmc", &mut || {
                Ok(Box::new(plan.sample(keys, known, quantities, (folder, resume), warnings)?))
            })?;
        }
        Ok(written)
    }
}
