//! The `[mcmc]` table: the exact posterior, beside its Laplace approximation.

mod course;
mod edges;
mod origin;
mod surrogate;

use std::sync::Arc;

use course::{Course, MOST_DRAWS};
use invero_adjoint::{Forward, Problem};
use invero_bayes::mcmc::{Chain, Chains, Hierarchy, Likelihood, Pooled, Proposal, Sampler, Scales};
use invero_bayes::{DenseGaussian, Laplace, Prior};
use invero_io::saved::read_chains;
use invero_solvers::{self as solvers, Block, Vector, dense};
use origin::Origin;
use surrogate::Surrogates;

use super::bayesian::Bayesian;
use super::evidence::{Round, hyperprior};
use super::prediction::{Quantities, is_reserved};
use super::regularization::Regularized;
use super::verdict::Finding;
use crate::build::{Job, Model, Setup};
use crate::context::Event;
use crate::error::{Blame, Error, Result, count, positive, refuse};
use crate::folder::{CHAINS, Folder};
use crate::schema::{McmcKeys, SamplerKind, Scale};

/// The eigenvectors whose coefficients are recorded.
const DIRECTIONS: usize = 3;

const MOST_CHAINS: usize = 1024;

/// The fewest steps of warm-up in which a cheap model is trained.
const LEAST_WARM_UP: usize = 20;

/// A warning is for divergences in more than this fraction of the steps.
const MANY_DIVERGENCES: f64 = 0.01;

pub struct Plan<'a> {
    keys: &'a McmcKeys,
    /// The cheaper model of delayed acceptance.
    coarse: Option<Arc<dyn Forward>>,
    /// Whether the scales that the run estimates are sampled too.
    has_scales: bool,
}

/// What the chains sample, and how it is recorded.
struct Target<'a> {
    problem: &'a Problem,
    laplace: &'a Laplace,
    quantities: Option<&'a Quantities>,
    hierarchy: Option<Hierarchy<'a>>,
    /// The names of the hyperparameters that a draw records.
    scale_names: Vec<String>,
}

pub struct Sampled {
    /// One for each trace.
    pub names: Vec<String>,
    /// The number of the last traces that are scales.
    pub scales: usize,
    pub sampler: SamplerKind,
    /// The kind of cheap model that made the proposals, if one did.
    pub surrogate: Option<&'static str>,
    pub chains: Chains,
    pub pooled: Pooled,
    /// Why the chains are not to be trusted, if they are not.
    pub fault: Option<String>,
    /// What they say of the Laplace approximation, if they have mixed.
    pub error_bars: Option<Finding>,
}

impl Sampled {
    /// The least effective size of any trace.
    pub fn least_size(&self) -> f64 {
        self.pooled.traces.iter().map(|own| own.bulk_size).fold(f64::INFINITY, f64::min)
    }

    pub fn divergences(&self) -> usize {
        self.chains.each().iter().map(|chain| chain.divergences().len()).sum()
    }
}

fn proposal(kind: SamplerKind) -> Proposal {
    match kind {
        SamplerKind::Pcn | SamplerKind::LaplacePcn => Proposal::Pcn,
        SamplerKind::Mala => Proposal::Mala,
        SamplerKind::Independence => Proposal::Independence,
        SamplerKind::RandomWalk => Proposal::RandomWalk,
        SamplerKind::Nuts => Proposal::Nuts,
        SamplerKind::Dili => Proposal::Dili,
    }
}

/// Whether the chains of a case sample the scales that it estimates.
fn has_scales(job: &Job<'_>, keys: &McmcKeys, setup: &Setup) -> Result<bool> {
    let has_noise = setup.geometry.is_sigma_estimated() || job.keys.chooses(Scale::Noise);
    let obstacle = if !job.keys.is_bayesian() || job.keys.evidence.is_none() && !has_noise {
        Some("there are none to sample: add [evidence], or leave out observations.sigma")
    } else if has_noise && job.keys.observations.huber.is_some() {
        Some("the noise cannot be sampled with observations.huber")
    } else if keys.coarse_degree.is_some() || keys.reduced_model {
        Some("they cannot be sampled with delayed acceptance")
    } else if matches!(keys.sampler, SamplerKind::RandomWalk | SamplerKind::Dili | SamplerKind::Pcn) {
        Some("they cannot be sampled with `random-walk`, `dili` or `pcn`")
    } else {
        None
    };
    match (keys.hyperparameters, obstacle) {
        (Some(true), Some(obstacle)) => refuse!("mcmc.hyperparameters" => "{obstacle}"),
        (Some(is_asked), _) => Ok(is_asked),
        (None, _) => Ok(obstacle.is_none() && keys.sampler == SamplerKind::Nuts),
    }
}

/// The name of the trace of a scale's logarithm.
fn scale_name(scale: Scale, found: &Bayesian) -> &'static str {
    match scale {
        Scale::Variance => "log_variance",
        Scale::CorrelationLength => "log_correlation_length",
        Scale::Anisotropy => "log_anisotropy",
        Scale::Noise if found.sigma.is_some() => "log_sigma",
        Scale::Noise => "log_noise_factor",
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
        keys.max_seconds.map(|seconds| positive("mcmc.max_seconds", seconds)).transpose()?;
        if let Some(steps) = keys.steps.filter(|steps| !(4..=MOST_DRAWS / chains).contains(&(steps / thin))) {
            let allowed = format_args!(
                "at least 4 times `thin`, and give at most {MOST_DRAWS} draws for all chains together"
            );
            return Err(Error::out_of_range("mcmc.steps", steps as f64, allowed));
        }
        if let Some(name) = job.keys.unknowns.keys().find(|name| is_reserved(job.keys, name)) {
            refuse!(format_args!("unknowns.{name}") => "the chains record something else by the name {name}");
        }
        edges::check(job, keys, setup)?;
        let is_delayed = keys.coarse_degree.is_some() || keys.reduced_model;
        let is_plain = matches!(keys.sampler, SamplerKind::RandomWalk | SamplerKind::Dili | SamplerKind::Pcn);
        if !job.keys.is_bayesian() && (is_delayed || is_plain) {
            refuse!("mcmc.sampler" => "total variation cannot be sampled with `random-walk`, `dili`, `pcn` or delayed acceptance");
        }
        // The sampler's own checks need only a prior of the right size.
        let stand_in: Arc<dyn Prior> = match job.keys.is_bayesian() {
            true => setup.with_priors(&vec![[0.0, 1.0]; setup.unknowns().len()]).prior()?,
            false => DenseGaussian::independent(&[(0.0, 1.0)])?,
        };
        let mut sampler = Sampler::around_prior(setup.problem(), stand_in, proposal(keys.sampler))?;
        sampler.check().at("mcmc.sampler")?;
        sampler.step = keys.step;
        sampler.check().at("mcmc.step")?;
        if keys.reduced_model {
            surrogate::full_model(job, setup).at("mcmc.reduced_model")?;
            count("mcmc.warm_up", keys.warm_up, LEAST_WARM_UP, usize::MAX)
                .within("with mcmc.reduced_model")?;
            if keys.coarse_degree.is_some() {
                refuse!("mcmc.reduced_model" => "it takes the place of coarse_degree; give only one of them");
            }
        }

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
        Ok(Self {
            keys,
            coarse: coarse.map(|model| model.forward),
            has_scales: has_scales(job, keys, setup)?,
        })
    }

    /// Runs the chains, and keeps them in `folder` as they go. There is no result if the time ends in warm-up.
    pub fn sample(
        &self,
        job: &Job<'_>,
        setup: &Setup,
        (found, laplace): (&Bayesian, &Laplace),
        quantities: Option<&Quantities>,
        folder: Option<&Folder>,
        warnings: &mut Vec<String>,
    ) -> Result<Option<Sampled>> {
        let target = Target {
            problem: found.point.problem(),
            laplace,
            quantities,
            hierarchy: None,
            scale_names: Vec::new(),
        };
        if !self.has_scales {
            return self.run(job, setup, target, folder, warnings);
        }

        // The evidence works on the logarithms of factors on the scales, and the chains on those of the scales themselves.
        let round = Round::new(job.keys, setup, found)?;
        let starts =
            Vector::from_iterator(round.free.len(), round.free.iter().map(|&own| round.start(own).ln()));
        let family = |logs: &[f64]| round.hypothesis((Vector::from_column_slice(logs) - &starts).as_slice());
        let mut hyperprior = hyperprior(&round.free);
        hyperprior.iter_mut().zip(&starts).for_each(|(own, start)| own.0 += start);
        let mut guess = round.best.clone();
        guess.values += &starts;
        let scales = Scales::new(&family, &hyperprior, guess, target.problem.data().len())?;
        let scale_names = round.free.iter().map(|&scale| scale_name(scale, found).to_owned()).collect();
        let target = Target { hierarchy: Some(Hierarchy::Scales(&scales)), scale_names, ..target };
        self.run(job, setup, target, folder, warnings)
    }

    /// The same under total variation as a prior.
    pub fn sample_edges(
        &self,
        job: &Job<'_>,
        setup: &Setup,
        found: &Regularized,
        folder: Option<&Folder>,
        warnings: &mut Vec<String>,
    ) -> Result<Option<Sampled>> {
        let (prior, laplace) = edges::posterior(job, self.keys, setup, found)?;
        let target = Target {
            problem: found.point.problem(),
            laplace: &laplace,
            quantities: None,
            hierarchy: Some(Hierarchy::Differences(&prior)),
            scale_names: Vec::new(),
        };
        self.run(job, setup, target, folder, warnings)
    }

    fn run(
        &self,
        job: &Job<'_>,
        setup: &Setup,
        target: Target<'_>,
        folder: Option<&Folder>,
        warnings: &mut Vec<String>,
    ) -> Result<Option<Sampled>> {
        let keys = self.keys;
        let Target { problem, laplace, quantities, mut hierarchy, mut scale_names } = target;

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

        let origin = Origin {
            prior: &**laplace.prior(),
            setup,
            tracked: &tracked,
            directions: functionals.ncols().saturating_sub(setup.fields().len()),
        };

        // Stored chains of a table that named no sampler may be those of `laplace-pcn`, which then go on as such.
        let earlier = folder.map(|folder| saved(job, folder, &origin)).transpose()?.flatten();
        let is_inherited =
            keys.is_automatic && earlier.as_ref().is_some_and(|own| own.proposal() == Proposal::Pcn);
        let kind = if is_inherited { SamplerKind::LaplacePcn } else { keys.sampler };
        if is_inherited && self.has_scales && keys.hyperparameters.is_none() {
            hierarchy = None;
            scale_names.clear();
        }
        let scales = scale_names.len();
        for mut name in scale_names {
            while names.contains(&name) {
                name.push('_');
            }
            names.push(name);
        }

        // A sampler that learns in warm-up also learns the error of its coarse model.
        let surrogates = Surrogates { job, setup, problem, laplace };
        let may_choose = keys.is_automatic && !is_inherited && !keys.reduced_model && hierarchy.is_none();
        let (coarse, first) = match &self.coarse {
            Some(coarse) => Some((coarse.clone(), surrogates.plain(coarse.clone())?)),
            None => may_choose.then(|| surrogates.find_coarse(keys.seed)).flatten(),
        }
        .unzip();
        let learns = matches!(kind, SamplerKind::Nuts | SamplerKind::Dili) && keys.warm_up >= LEAST_WARM_UP;
        let training = |positions: &Block| {
            let trained = match &coarse {
                Some(coarse) => surrogates.corrected(coarse.clone(), positions),
                None => surrogates.reduced(positions),
            };
            Ok(Arc::new(trained.map_err(solvers::Error::external_numerical)?) as Arc<dyn Likelihood + Send>)
        };
        let mut sampler = match kind {
            SamplerKind::Pcn => Sampler::around_prior(problem, laplace.prior().clone(), Proposal::Pcn)?,
            kind => Sampler::around(problem, laplace, proposal(kind)),
        };
        sampler.chains = keys.chains;
        sampler.warm_up = if is_inherited { kind.warm_up() } else { keys.warm_up };
        sampler.thin = keys.thin;
        sampler.step = keys.step;
        sampler.surrogate = first.as_ref().map(|first| first as &dyn Likelihood);
        sampler.training = (keys.reduced_model || learns && coarse.is_some()).then_some(&training);
        sampler.hierarchy = hierarchy;
        sampler.subchain = keys.subchain;
        sampler.seed = keys.seed;
        sampler.tracked = Some(&tracked);
        sampler.bounds = setup.bounds();
        sampler.team = job.sharing_team().clone();
        let mut chains = earlier.map_or_else(|| sampler.start(), Ok)?;
        Course { job, keys, sampler: &sampler, folder, origin: &origin }.advance(&mut chains)?;
        if chains.each()[0].trace(0).len() < 4 {
            return Ok(None);
        }

        let (pooled, fault) = match chains.pooled() {
            Ok(pooled) => (pooled, None),
            Err(unmixed) => {
                let is_finished = keys.steps.is_some_and(|steps| chains.steps() >= sampler.warm_up + steps);
                let cure = match is_finished {
                    true => "by raising mcmc.steps and adding --resume",
                    false => "with --resume, which gives them another mcmc.max_seconds",
                };
                let fault = format!("{unmixed}, {cure}");
                (*unmixed.pooled, Some(fault))
            }
        };
        let surrogate = coarse.as_ref().map(|_| "coarse").or(keys.reduced_model.then_some("reduced"));
        let sampled =
            Sampled { names, scales, sampler: kind, surrogate, chains, pooled, fault, error_bars: None };
        warnings.extend(doubts(&sampled, sampler.warm_up));
        Ok(Some(sampled))
    }
}

/// What may bias chains that have mixed.
fn doubts(sampled: &Sampled, warm_up: usize) -> Vec<String> {
    let mut warnings = Vec::new();
    let each = sampled.chains.each();
    let failures: usize = each.iter().map(Chain::failures).sum();
    if failures > 0 {
        warnings.push(format!("{failures} proposals of the chains were rejected because their solve failed"));
    }
    let steps = each.len() * (sampled.chains.steps() - warm_up);
    let divergences = sampled.divergences();
    if divergences as f64 > MANY_DIVERGENCES * steps as f64 {
        let step = each.iter().map(Chain::step).fold(1.0, f64::min);
        warnings.push(format!(
            "{divergences} of {steps} trajectories diverged, so the chains may miss narrow parts of the posterior; \
             run them anew with sampler = \"nuts\" and step = {:.1e} in [mcmc]",
            0.5 * step
        ));
    }
    warnings
}
