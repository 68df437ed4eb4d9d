//! The `[mcmc]` table: the exact posterior, beside its Laplace approximation.

use std::path::Path;
use std::time::Instant;

use invero::bayes::mcmc::{Chain, Chains, Likelihood, Pooled, Proposal, Sampler};
use invero::io::plot::{Chart, Report, View};
use invero::prelude::*;
use invero::solvers::dense::{self, as_block};
use serde_json::{Value, json};

use super::chapter::{Chapter, Known};
use super::prediction::Quantities;
use crate::archive::Archive;
use crate::case::{Case, McmcKeys, SamplerKind};
use crate::failure::{Context, Result, refuse};
use crate::output::{self, FORMAT_VERSION, Writer, density, numbered, rounded};
use crate::progress::Status;
use crate::ranks;
use crate::setup::Setup;

pub const DRAWS: &str = "chains.json";
pub const STATE: &str = "chains.npz";

/// Where a run without `--resume` puts the chains that it finds.
const SET_ASIDE: &str = "chains.previous.npz";

/// The eigenvectors whose coefficients are recorded.
const DIRECTIONS: usize = 3;

const MOST_CHAINS: usize = 1024;
const MOST_DRAWS: usize = 10_000_000;

/// The chains are saved about this often, in seconds.
const INTERVAL: f64 = 5.0;

/// Whether the chains record something of this name themselves.
pub fn is_reserved(name: &str) -> bool {
    ["misfit", "mean_of_m", "chain", "draw"].contains(&name) || name.starts_with("eigenvector_")
}

pub struct Plan {
    coarse: Option<Problem>,
}

fn configured<'a>(keys: &McmcKeys, mut sampler: Sampler<'a>, coarse: Option<&'a Problem>) -> Sampler<'a> {
    (sampler.chains, sampler.warm_up, sampler.thin, sampler.step) =
        (keys.chains, keys.warm_up, keys.thin, keys.step);
    (sampler.surrogate, sampler.subchain, sampler.seed) =
        (coarse.map(|coarse| coarse as &dyn Likelihood), keys.subchain, keys.seed);
    sampler
}

fn proposal(kind: SamplerKind) -> Proposal {
    match kind {
        SamplerKind::Pcn | SamplerKind::LaplacePcn => Proposal::Pcn,
        SamplerKind::Mala => Proposal::Mala,
        SamplerKind::Independence => Proposal::Independence,
        SamplerKind::RandomWalk => Proposal::RandomWalk,
    }
}

/// The chains in `folder` if they are to be resumed. Otherwise they are kept under another name.
fn saved(folder: &Path, resume: bool, status: &Status) -> Result<Option<Chains>> {
    let path = folder.join(STATE);
    if resume && path.exists() {
        let chains = Archive::read(&path, "saved chains", |archive| {
            Ok(Chains::from_values(archive.vector("chains")?.as_slice())?)
        })?;
        status.say(format_args!("resuming the chains after step {}", chains.steps()));
        return Ok(Some(chains));
    }
    if output::set_aside(&path, SET_ASIDE) {
        status.warn(format_args!(
            "--resume would have gone on from the earlier chains; they are now {SET_ASIDE}"
        ));
    }
    Ok(None)
}

impl Plan {
    pub fn new(case: &Case, keys: &McmcKeys, setup: &Setup) -> Result<Self> {
        configured(
            keys,
            Sampler::around_prior(&setup.problem, setup.prior.clone(), proposal(keys.sampler))?,
            None,
        )
        .check()?;
        let draws = keys.steps / keys.thin;
        if keys.chains > MOST_CHAINS || draws < 4 || draws.saturating_mul(keys.chains) > MOST_DRAWS {
            refuse!(
                "there can be {MOST_CHAINS} chains at most; steps over thin must be at least 4, and at most {MOST_DRAWS} for all chains together"
            );
        }
        if keys.coarse_degree.is_some_and(|degree| degree == 0 || degree >= case.model.state_degree) {
            refuse!("coarse_degree must be at least 1, and below model.state_degree");
        }
        let coarse =
            keys.coarse_degree.map(|degree| Setup::of_degree(case, degree, |_, _| Ok(setup.prior.clone())));
        Ok(Self { coarse: coarse.transpose()?.map(|coarse| coarse.problem) })
    }

    pub fn sample(
        &self,
        keys: &McmcKeys,
        known: &Known<'_>,
        quantities: Option<&Quantities>,
        (folder, resume): (&Path, bool),
        warnings: &mut Vec<String>,
    ) -> Result<Sampled> {
        let Known { setup, posterior, status, .. } = *known;
        let (duals, masses) =
            (posterior.eigenpairs().duals(), setup.prior.mass(&as_block(posterior.mean().map(|_| 1.0)))?);
        let directions = DIRECTIONS.min(duals.ncols());
        let functionals =
            dense::side_by_side(&(&masses / masses.sum()), &dense::columns(duals, 0..directions));
        let tracked = |parameter: &Vector| {
            let solved =
                quantities.map(|quantities| quantities.forward.solve(parameter, None)).transpose()?;
            let readings = solved.as_ref().map_or(&[][..], |solved| solved.readings().as_slice());
            Ok(Vector::from_vec([readings, functionals.tr_mul(parameter).as_slice()].concat()))
        };
        let own = quantities.into_iter().flat_map(|quantities| quantities.names.clone());
        let names = ["misfit".to_owned()].into_iter().chain(own).chain(["mean_of_m".to_owned()]);
        let names = names.chain((1..=directions).map(|k| format!("eigenvector_{k}"))).collect();

        let sampler = match keys.sampler {
            SamplerKind::Pcn => Sampler::around_prior(&setup.problem, setup.prior.clone(), Proposal::Pcn)?,
            kind => Sampler::around(&setup.problem, posterior, proposal(kind)),
        };
        let mut sampler = configured(keys, sampler, self.coarse.as_ref());
        sampler.tracked = Some(&tracked);
        sampler.team = known.case.teams()[1].clone();
        let mut chains =
            saved(folder, resume, status).within("cannot resume")?.map_or_else(|| sampler.start(), Ok)?;
        let (end, mut stride) = (keys.warm_up.saturating_add(keys.steps), 16);
        loop {
            let (clock, next) = (Instant::now(), chains.steps().saturating_add(stride).min(end));
            sampler.advance(&mut chains, next)?;
            let values = chains.to_values();
            // The ranks meet here, and go by the first one's clock.
            let seconds = ranks::team().gather(clock.elapsed().as_secs_f64())?[0];
            output::keep(&folder.join(STATE), &[("chains", &[values.len()], &values)])?;
            status.phase(&format!("chains: step {next} of {end}"));
            if next == end {
                break;
            }
            stride *= if seconds < INTERVAL / 2.0 { 2 } else { 1 };
        }

        let failures: usize = chains.each().iter().map(Chain::failures).sum();
        if failures > 0 {
            warnings
                .push(format!("{failures} proposals of the chains were rejected because their solve failed"));
        }
        let (pooled, fault) = match chains.pooled() {
            Ok(pooled) => (pooled, None),
            Err(unmixed) => (
                *unmixed.pooled.clone(),
                Some(format!("{unmixed}, by raising mcmc.steps and adding --resume")),
            ),
        };
        let shift = &pooled.mean - posterior.mean();
        Ok(Sampled { names, chains, pooled, shift, fault })
    }
}

pub struct Sampled {
    /// One for each trace.
    names: Vec<String>,
    chains: Chains,
    pooled: Pooled,
    /// From the estimate to the chains' mean.
    shift: Vector,
    fault: Option<String>,
}

impl Sampled {
    fn each<T>(&self, entry: impl Fn(&Chain) -> T) -> Vec<T> {
        self.chains.each().iter().map(entry).collect()
    }
}

impl Chapter for Sampled {
    fn fields(&self) -> Vec<(String, &[f64])> {
        vec![
            ("mcmc_mean".into(), self.pooled.mean.as_slice()),
            ("mcmc_std".into(), self.pooled.deviation.as_slice()),
        ]
    }

    /// The layout is that of `arviz.from_json`.
    fn file(&self) -> Option<(&'static str, Writer<'_>)> {
        let traces = self
            .names
            .iter()
            .enumerate()
            .map(|(k, name)| (name.clone(), json!(self.each(|chain| chain.trace(k)))));
        let draws =
            json!({ "posterior": traces.collect::<Value>(), "attrs": { "format_version": FORMAT_VERSION } });
        Some((DRAWS, Box::new(move |out| Ok(writeln!(out, "{draws}")?))))
    }

    fn fault(&self) -> Option<&str> {
        self.fault.as_deref()
    }

    fn summary(&self) -> Value {
        let traces = self.names.iter().zip(&self.pooled.traces).map(|(name, own)| {
            let numbers = json!({
                "mean": own.mean, "std": own.deviation, "mean_error": own.mean_error,
                "r_hat": own.r_hat, "ess_bulk": own.bulk_size, "ess_tail": own.tail_size,
            });
            (name.clone(), numbers)
        });
        json!({
            "mixed": self.fault.is_none(),
            "steps": self.chains.steps(),
            "acceptance": self.each(Chain::acceptance),
            "step": self.each(Chain::step),
            "failures": self.each(Chain::failures),
            "solves": self.each(Chain::solves),
            "pointwise_r_hat": self.pooled.pointwise_r_hat,
            "traces": traces.collect::<Value>(),
        })
    }

    fn show(&self, report: &mut Report, view: &View, deviation: &Vector) -> Result<()> {
        let (count, pooled) = (self.chains.each().len(), &self.pooled);
        let acceptance = 100.0 * self.each(Chain::acceptance).iter().sum::<f64>() / count as f64;
        let text = format!(
            "{count} Markov chains made {} steps each, and accepted {acceptance:.0}% of them. The Laplace approximation is good where their mean is well within a deviation of the estimate, and the ratio of the deviations is near 1.",
            self.chains.steps()
        );
        report.section("The exact posterior", &text);
        self.fault.iter().for_each(|fault| report.warning(fault));
        let maps = [
            ("Mean of the chains", pooled.mean.clone()),
            ("Its shift, in deviations", self.shift.component_div(deviation)),
            ("Deviation over Laplace's", pooled.deviation.component_div(deviation)),
        ];
        let mut panels = Vec::new();
        for (title, values) in maps {
            panels.push(view.field(title, values.as_slice(), &[], None)?.remove(0));
        }
        let course = |k: usize| {
            let add = |chart: Chart, trace: &Vec<f64>| {
                chart.line("", numbered(trace).step_by(trace.len().div_ceil(300).max(1)))
            };
            self.each(|chain| chain.trace(k))
                .iter()
                .take(4)
                .fold(Chart::new(&self.names[k], "draw", "value"), add)
                .draw()
        };
        let outline = |chart: Chart, trace: &Vec<f64>| chart.line("", density(trace));
        let spread = self
            .each(|chain| chain.trace(1))
            .iter()
            .take(4)
            .fold(Chart::new(&self.names[1], "value", "density"), outline);
        report.pictures(panels.into_iter().chain([course(0), course(1), spread.draw()]));
        let row = |(name, own): (&String, &invero::bayes::mcmc::Diagnostics)| {
            let sizes = [own.bulk_size, own.tail_size].map(|size| format!("{size:.0}"));
            [
                name.clone(),
                rounded(own.mean),
                rounded(own.deviation),
                rounded(own.mean_error),
                format!("{:.3}", own.r_hat),
            ]
            .into_iter()
            .chain(sizes)
        };
        let header = [
            "Recorded",
            "mean",
            "deviation",
            "error of the mean",
            "R-hat",
            "effective draws",
            "in the tails",
        ];
        report.table(&header, self.names.iter().zip(&pooled.traces).map(row));
        Ok(())
    }
}
