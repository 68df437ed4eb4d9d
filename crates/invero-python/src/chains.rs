//! Markov chains.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use invero::adjoint::Problem;
use invero::bayes::Prior;
use invero::bayes::mcmc::{self, Proposal, Sampler};
use invero::io::saved::read_chains;
use invero::optim::Bounds;
use invero::solvers::{Block, Error, Interrupt, Vector};
use pyo3::prelude::*;

use crate::arrays::{Indices, Matrix, Values};
use crate::call::run;
use crate::failure::{Failure, Result, unknown};
use crate::gaussian::Gaussian;
use crate::progress::Observer;

/// Progress is told about this often, in seconds.
const INTERVAL: f64 = 1.0;

#[pyclass(frozen, module = "invero._core")]
pub struct Chains(pub Arc<mcmc::Chains>);

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Plan {
    sampler: String,
    /// The Laplace approximation that the proposals follow. With none, they follow the prior.
    around: Option<Py<Gaussian>>,
    chains: usize,
    warm_up: Option<usize>,
    thin: usize,
    seed: u64,
    /// The entries of the parameter that are recorded.
    tracked: Indices,
    /// Chains to go on with, and the steps after warm-up to take them to.
    earlier: Option<Py<Chains>>,
    steps: usize,
    observer: Observer,
}

pub fn sample(
    problem: &Problem,
    prior: Arc<dyn Prior>,
    bounds: Option<&Bounds>,
    plan: &Plan,
    interrupt: &Interrupt,
) -> Result<Chains> {
    let proposal = match plan.sampler.as_str() {
        "nuts" => Proposal::Nuts,
        "dili" => Proposal::Dili,
        "pcn" => Proposal::Pcn,
        "mala" => Proposal::Mala,
        "independence" => Proposal::Independence,
        "random-walk" => Proposal::RandomWalk,
        other => return unknown(other),
    };
    let mut sampler = match plan.around.as_ref().and_then(|own| own.get().laplace.as_ref()) {
        // The sampler takes its prior from the approximation.
        Some(laplace) if !Arc::ptr_eq(laplace.prior(), &prior) => {
            return Err(Failure::input("`around` has another prior; take it from this problem's `laplace`"));
        }
        Some(laplace) => Sampler::around(problem, laplace, proposal),
        None => Sampler::around_prior(problem, prior, proposal)?,
    };
    let tracked = |parameter: &Vector| Ok(parameter.select_rows(&plan.tracked.0));
    sampler.tracked = Some(&tracked);
    sampler.chains = plan.chains;
    sampler.warm_up = plan.warm_up.unwrap_or(sampler.warm_up);
    sampler.thin = plan.thin;
    sampler.seed = plan.seed;
    sampler.bounds = bounds;

    let mut chains =
        plan.earlier.as_ref().map_or_else(|| sampler.start(), |own| Ok((*own.get().0).clone()))?;
    let last = sampler.warm_up.saturating_add(plan.steps);
    let mut stride = 1;
    while chains.steps() < last {
        let clock = Instant::now();
        let step = chains.steps().saturating_add(stride).min(last);
        sampler.advance(&mut chains, step)?;
        interrupt.check()?;
        if plan.observer.tell("chains", format!("chains: step {step} of {last}"), Some(step), None).is_break()
        {
            return Err(Error::Interrupted.into());
        }
        stride = ((stride as f64 * INTERVAL / clock.elapsed().as_secs_f64()) as usize).clamp(1, 4 * stride);
    }
    Ok(Chains(Arc::new(chains)))
}

/// What the chains have seen since warm-up.
#[derive(IntoPyObject)]
struct Statistics {
    mixed: bool,
    mean: Values,
    std: Values,
    pointwise_r_hat: f64,
    /// For each trace, its draws with a row per chain, its R-hat, and its effective size.
    traces: Vec<(Matrix, f64, f64)>,
    /// For each chain, its rate of acceptance, its failed solves, and the steps at which it diverged.
    chains: Vec<(f64, usize, Indices)>,
}

#[pymethods]
impl Chains {
    #[staticmethod]
    fn read(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        run(py, move || Ok(Self(Arc::new(read_chains(&path)?.0))))
    }

    fn statistics(&self, py: Python<'_>) -> PyResult<Statistics> {
        let chains = self.0.clone();
        run(py, move || {
            let pooled = chains.pooled();
            let mixed = pooled.is_ok();
            let pooled = pooled.unwrap_or_else(|unmixed| *unmixed.pooled);
            let each = chains.each();
            let draws = |index: usize| {
                let rows: Vec<Vec<f64>> = each.iter().map(|chain| chain.trace(index)).collect();
                Matrix(Block::from_fn(rows.len(), rows[0].len(), |chain, draw| rows[chain][draw]))
            };
            let record = |chain: &mcmc::Chain| {
                (chain.acceptance(), chain.failures(), Indices(chain.divergences().to_vec()))
            };
            Ok(Statistics {
                mixed,
                traces: pooled
                    .traces
                    .iter()
                    .enumerate()
                    .map(|(k, own)| (draws(k), own.r_hat, own.bulk_size))
                    .collect(),
                chains: each.iter().map(record).collect(),
                pointwise_r_hat: pooled.pointwise_r_hat,
                mean: Values(pooled.mean),
                std: Values(pooled.deviation),
            })
        })
    }
}
