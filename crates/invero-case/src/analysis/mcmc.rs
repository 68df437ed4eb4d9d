//! The `[mcmc]` table: the exact posterior, beside its Laplace approximation.

use std::sync::Arc;
use std::time::Instant;

use invero_adjoint::{Forward, Problem};
use invero_bayes::Laplace;
use invero_bayes::mcmc::{Chain, Chains, Likelihood, Pooled, Proposal, Sampler};
use invero_io::saved::{read_chains, write_chains};
use invero_solvers::{Block, Vector, dense};

use super::bayesian::Bayesian;
use super::origin::Origin;
use super::prediction::{Quantities, is_reserved};
use crate::build::{Job, Model, Setup};
use crate::context::Event;
use crate::error::{Blame, Error, Result, count, refuse};
use crate::folder::{CHAINS, Folder};
use crate::schema::{McmcKeys, SamplerKind};

/// The eigenvectors whose coefficients are recorded.
const DIRECTIONS: usize = 3;

const MOST_CHAINS: usize = 1024;
const MOST_DRAWS: usize = 10_000_000;

/// The chains are saved about this often, in seconds.
const INTERVAL: f64 = 5.0;

pub struct Plan<'a> {
    keys: &'a McmcKeys,
    /// The cheaper model of delayed acceptance.
    coarse: Option<Arc<dyn Forward>>,
}

pub struct Sampled {
    /// One for each trace.
    pub names: Vec<String>,
    pub chains: Chains,
    pub pooled: Pooled,
    /// Why the chains are not to be trusted, if they are not.
    pub fault: Option<String>,
}

fn proposal(kind: SamplerKind) -> Proposal {
    match kind {
        SamplerKind::Pcn | SamplerKind::LaplacePcn => Proposal::Pcn,
        SamplerKind::Mala => Proposal::Mala,
        SamplerKind::Independence => Proposal::Independence,
        SamplerKind::RandomWalk => Proposal::RandomWalk,
    }
}

/// The chains in the folder if they are to be resumed. Otherwise they are kept under another name.
fn saved(job: &Job<'_>, folder: &Folder, origin: &Origin<'_>) -> Result<Option<Chains>> {
    let path = folder.file(CHAINS);
    if job.context.resumes() && path.exists() {
        let (chains, stored) = read_chains(&path).within("cannot resume")?;
        origin.check(&chains, stored.as_ref()).within("cannot resume")?;
        job.context.tell(Event::Note(&format!("resuming the chains after step {}", chains.steps())))?;
        return Ok(Some(chains));
    }
    if let Some(name) = folder.set_aside(CHAINS) {
        job.context.tell(Event::Warning(&format!(
            "--resume would have gone on from the earlier chains; they are now {name}"
        )))?;
    }
    Ok(None)
}

/// The linear functionals that are recorded of the fields, with their names: the mean of each, and the leading coefficients.
fn field_functionals(setup: &Setup, laplace: &Laplace) -> Result<(Vec<String>, Block)> {
    let duals = laplace.eigenpairs().duals();
    let fields = setup.fields();
    let indicators =
        Block::from_fn(duals.nrows(), fields.len(), |i, k| f64::from(fields[k].range.contains(&i)));
    let mut means = laplace.prior().mass(&indicators)?;
    means.column_iter_mut().for_each(|mut masses| masses /= masses.sum());
    let directions = DIRECTIONS.min(duals.ncols());
    let names = fields.iter().map(|field| format!("mean_of_{}", field.name));
    Ok((
        names.chain((1..=directions).map(|k| format!("eigenvector_{k}"))).collect(),
        dense::side_by_side(&means, &dense::columns(duals, 0..directions)),
    ))
}

impl<'a> Plan<'a> {
    pub fn new(job: &Job<'_>, keys: &'a McmcKeys, setup: &Setup) -> Result<Self> {
        let chains = count("mcmc.chains", keys.chains, 1, MOST_CHAINS)?;
        let thin = count("mcmc.thin", keys.thin, 1, usize::MAX)?;
        count("mcmc.subchain", keys.subchain, 1, usize::MAX)?;
        if !(4..=MOST_DRAWS / chains).contains(&(keys.steps / thin)) {
            let allowed = format_args!(
                "at least 4 times `thin`, and give at most {MOST_DRAWS} draws for all chains together"
            );
            return Err(Error::out_of_range("mcmc.steps", keys.steps as f64, allowed));
        }
        if let Some(name) = job.keys.unknowns.keys().find(|name| is_reserved(job.keys, name)) {
            refuse!(format_args!("unknowns.{name}") => "the chains record something else by the name {name}");
        }
        // The sampler's own checks need only a prior of the right size.
        let stand_in = setup.with_priors(&vec![[0.0, 1.0]; setup.unknowns().len()]).prior()?;
        let mut sampler = Sampler::around_prior(setup.problem(), stand_in, proposal(keys.sampler))?;
        sampler.check().at("mcmc.sampler")?;
        sampler.step = keys.step;
        sampler.check().at("mcmc.step")?;

        let highest = job.keys.system.states.iter().map(|state| state.degree).max().unwrap_or(0);
        if let Some(degree) = keys.coarse_degree.filter(|&degree| degree == 0 || degree >= highest) {
            return Err(Error::out_of_range(
                "mcmc.coarse_degree",
                degree as f64,
                "at least 1, and below model.state_degree",
            ));
        }
        let coarse = keys
            .coarse_degree
            .map(|degree| Model::new(job, &setup.geometry, degree as isize - highest as isize));
        let coarse = coarse.transpose().within("with mcmc.coarse_degree")?;
        Ok(Self { keys, coarse: coarse.map(|model| model.forward) })
    }

    /// Runs the chains, and keeps them in `folder` as they go.
    pub fn sample(
        &self,
        job: &Job<'_>,
        setup: &Setup,
        found: &Bayesian,
        quantities: Option<&Quantities>,
        folder: Option<&Folder>,
        warnings: &mut Vec<String>,
    ) -> Result<Sampled> {
        let keys = self.keys;
        let problem = found.point.problem();
        let laplace = &found.approximation.posterior.laplace;

        // What is recorded after the misfit: the unknowns, the predicted quantities, and some functionals of a field.
        let (field_names, functionals) = if job.keys.has_field() {
            field_functionals(setup, laplace)?
        } else {
            (Vec::new(), dense::zeros(laplace.mean().len(), 0))
        };
        let mut names = vec!["misfit".to_owned()];
        names.extend(job.keys.unknowns.keys().chain(quantities.iter().flat_map(|own| &own.names)).cloned());
        names.extend(field_names);
        let tracked = |parameter: &Vector| {
            let entries = setup.unknowns().iter().zip(setup.entries(parameter));
            let mut numbers: Vec<f64> = entries.map(|(unknown, &entry)| unknown.value(entry)).collect();
            if let Some(quantities) = quantities {
                numbers.extend(quantities.forward.solve(parameter, None)?.readings());
            }
            numbers.extend(&functionals.tr_mul(parameter));
            Ok(Vector::from_vec(numbers))
        };

        let coarse = self.coarse.clone().map(|forward| {
            Problem::new(forward, problem.data().clone(), problem.noise().clone(), laplace.prior().clone())
        });
        let coarse = coarse.transpose()?;
        let mut sampler = match keys.sampler {
            SamplerKind::Pcn => Sampler::around_prior(problem, laplace.prior().clone(), Proposal::Pcn)?,
            kind => Sampler::around(problem, laplace, proposal(kind)),
        };
        sampler.chains = keys.chains;
        sampler.warm_up = keys.warm_up;
        sampler.thin = keys.thin;
        sampler.step = keys.step;
        sampler.surrogate = coarse.as_ref().map(|coarse| coarse as &dyn Likelihood);
        sampler.subchain = keys.subchain;
        sampler.seed = keys.seed;
        sampler.tracked = Some(&tracked);
        sampler.bounds = setup.bounds();
        sampler.team = job.sharing_team().clone();
        let origin = Origin {
            prior: &**laplace.prior(),
            setup,
            tracked: &tracked,
            directions: functionals.ncols().saturating_sub(setup.fields().len()),
        };
        let chains = self.advance(job, &sampler, folder, &origin)?;

        let failures: usize = chains.each().iter().map(Chain::failures).sum();
        if failures > 0 {
            warnings
                .push(format!("{failures} proposals of the chains were rejected because their solve failed"));
        }
        Ok(match chains.pooled() {
            Ok(pooled) => Sampled { names, chains, pooled, fault: None },
            Err(unmixed) => {
                let fault = Some(format!("{unmixed}, by raising mcmc.steps and adding --resume"));
                Sampled { names, chains, pooled: *unmixed.pooled, fault }
            }
        })
    }

    /// Takes the chains to their end, in strides that grow to about `INTERVAL` seconds.
    fn advance(
        &self,
        job: &Job<'_>,
        sampler: &Sampler<'_>,
        folder: Option<&Folder>,
        origin: &Origin<'_>,
    ) -> Result<Chains> {
        let earlier = folder.map(|folder| saved(job, folder, origin)).transpose()?.flatten();
        let mut chains = earlier.map_or_else(|| sampler.start(), Ok)?;
        let steps = self.keys.warm_up.saturating_add(self.keys.steps);
        let mut stride = 16;
        loop {
            let clock = Instant::now();
            let step = chains.steps().saturating_add(stride).min(steps);
            sampler.advance(&mut chains, step)?;
            // The ranks meet here, and go by the first one's clock.
            let seconds = job.context.team().gather(clock.elapsed().as_secs_f64())?[0];
            if let Some(folder) = folder {
                let numbers = origin.numbers(&chains)?;
                folder.keep(CHAINS, |out| write_chains(out, &chains, &numbers))?;
            }
            job.context.tell(Event::Chains { step, steps })?;
            if step == steps {
                return Ok(chains);
            }
            stride *= if seconds < INTERVAL / 2.0 { 2 } else { 1 };
        }
    }
}
