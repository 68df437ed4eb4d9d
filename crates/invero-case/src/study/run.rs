//! The one sequence of every run: build, estimate, and analyse.

use std::sync::Arc;

use invero_io::saved::Checkpoint;
use invero_optim::Linearization;

use super::inference::{Inference, Work};
use crate::analysis::estimate::{Estimate, Method, Origin};
use crate::analysis::evidence::{Chosen, MOST_ROUNDS, Round};
use crate::analysis::further::{Further, Plans};
use crate::analysis::posterior::{Information, Spread};
use crate::analysis::recorder::{Recorder, checkpoint_to_resume};
use crate::analysis::score::Score;
use crate::analysis::timing::Seconds;
use crate::analysis::verdict::{ErrorBars, Judgement};
use crate::analysis::{accuracy, balance, explain, inspection, warnings};
use crate::build::{Job, Resolution, Setup, Truth, Tuning};
use crate::context::{Context, Event};
use crate::error::{Blame, Result};
use crate::folder;
use crate::inputs::Inputs;
use crate::schema::Keys;

/// Runs the case called `name`. The result may be that of a minimization that fell short.
pub fn run(keys: Keys, inputs: &Inputs, context: &Context, name: String) -> Result<Inference> {
    let keys = Arc::new(keys);
    let job = &Job { keys: &keys, inputs, context };
    let mut ledger = Ledger::default();

    // Build, and find every fault of the case before the folder is touched.
    context.tell(Event::Phase("setting up"))?;
    let checkpoint = checkpoint_to_resume(context)?;
    let [steps, cells, far] = checkpoint.as_ref().map_or([0; 3], |checkpoint| checkpoint.refinements);
    let tuning = checkpoint.as_ref().map_or(Tuning::default(), |checkpoint| Tuning(checkpoint.log_scales));
    let setup =
        Setup::new(job, Resolution { steps, cells, far })?.tuned(&keys, tuning)?.with_model_error(job)?;
    let method = Method::new(job, &setup)?;
    Plans::new(job, &setup)?;
    ledger.warnings = inspection::inspect(&keys, &setup, setup.start())?;
    let truth = match setup.geometry.resolution == Resolution::default() {
        _ if keys.truth.is_empty() => None,
        true => Some(Truth::read(job, &setup)?),
        false => Some(Truth::read(job, &Setup::new(job, Resolution::default())?)?),
    };
    let folder = context.checkpoints().map(|path| context.outlet().folder(path));
    folder.iter().try_for_each(|folder| folder.prepare(&file_names(&keys)))?;
    context.tell(Event::Note(&setup.to_string()))?;
    if let Some(checkpoint) = &checkpoint {
        method.check_checkpoint(job, &setup, checkpoint).within("cannot resume")?;
    }

    // Estimate.
    let mut recorder = Recorder::new(context, folder.clone(), checkpoint.as_ref())?;
    let (setup, estimate) = estimate(job, setup, method, checkpoint.as_ref(), &mut recorder, &mut ledger)?;

    ledger.work.coarse_solves = recorder.coarse_solves;

    // Analyse.
    let Ledger { mut seconds, mut warnings, work, chosen } = ledger;
    warnings.extend(warnings::of_level(&keys, &setup, estimate.point())?);
    warnings.extend(balance::warnings(
        &keys,
        &setup,
        estimate.point().parameter(),
        estimate.point().solution(),
    )?);
    warnings.extend(warnings::of_quantities(&keys, &setup, estimate.point())?);
    let mut spread = None;
    let mut information = None;
    let mut verdict = None;
    let mut error_bars = None;
    if let Some(found) = estimate.bayesian() {
        if keys.has_field() {
            spread =
                Some(Spread::new(job, &found.approximation.posterior, setup.geometry.nodes(), &mut seconds)?);
        }
        information = Some(Information::new(&setup, &found.approximation.posterior.laplace)?);
        warnings.extend(warnings::of_posterior(&keys, &setup, found, spread.as_ref())?);
        let bars = error_bars.insert(ErrorBars::new(&setup, found, spread.as_ref()));
        verdict = Some(if !keys.posterior.verdict {
            Judgement::Unchecked("posterior.verdict is false".into())
        } else if !estimate.is_converged() {
            Judgement::Unchecked("the estimate has not converged".into())
        } else {
            context.tell(Event::Phase("testing the error bars"))?;
            seconds.time("verdict", || bars.judge(job))
        });
    }
    let plans = || Plans::new(job, &setup);
    let analysed = match &estimate {
        _ if !estimate.is_converged() => Ok(Further::default()),
        Estimate::Bayesian(found) => {
            plans()?.carry_out(job, &setup, found, folder.as_ref(), &mut seconds, &mut warnings)
        }
        Estimate::Regularized(found) => {
            plans()?.carry_out_regularized(job, &setup, found, folder.as_ref(), &mut seconds, &mut warnings)
        }
        Estimate::Identified(_) => Ok(Further::default()),
    };
    // A checkpoint of this case would keep the one whose chains were refused from resuming.
    let is_refused = analysed.as_ref().is_err_and(|error| error.is_bad_input());
    if let Some(folder) = folder.as_ref().filter(|_| is_refused && context.resumes() && checkpoint.is_none())
    {
        folder.remove(folder::CHECKPOINT);
    }
    let mut further = analysed.map_err(|error| explain(error, &setup))?;
    if let Some(sampled) = further.mcmc.as_mut().filter(|sampled| sampled.fault.is_none()) {
        sampled.error_bars = error_bars.map(|bars| bars.measure(&sampled.pooled, sampled.least_size()));
    }
    further.verdict = verdict;
    further.evidence = chosen;
    let deviation = spread.as_ref().map(|spread| &spread.deviation);
    further.score =
        truth.map(|truth| Score::new(&truth, &setup, estimate.point().parameter(), deviation)).transpose()?;
    let readings = estimate.point().solution().readings();
    Ok(Inference {
        name,
        fitted: setup.model_error.as_ref().map_or_else(|| readings.clone(), |error| readings + error.mean()),
        keys: keys.clone(),
        setup,
        estimate,
        spread,
        information,
        further,
        warnings,
        seconds,
        work,
        threads: rayon::current_num_threads(),
        outlet: context.outlet(),
        checkpoints: folder,
    })
}

/// What a run keeps account of.
#[derive(Default)]
struct Ledger {
    seconds: Seconds,
    work: Work,
    warnings: Vec<String>,
    /// What the evidence made of the last estimate.
    chosen: Option<Chosen>,
}

/// Estimates, and with `[evidence]` does so again until the scales that the estimate favours are its own.
fn estimate_with_scales<'a>(
    job: &Job<'a>,
    mut setup: Setup,
    method: &Method<'a>,
    origin: Origin<'_>,
    recorder: &mut Recorder<'_>,
    ledger: &mut Ledger,
) -> Result<(Setup, Estimate)> {
    let mut earlier = None;
    for rounds in 1.. {
        let origin = earlier.as_ref().map_or(origin, |(estimate, sigma)| Origin::Retuned(estimate, *sigma));
        let estimate = method.estimate(job, &setup, origin, recorder, &mut ledger.seconds);
        let estimate = estimate.map_err(|error| explain(error, &setup))?;
        ledger.chosen = None;
        let Some(found) =
            estimate.bayesian().filter(|_| job.keys.evidence.is_some() && estimate.is_converged())
        else {
            return Ok((setup, estimate));
        };

        job.context.tell(Event::Phase("evidence"))?;
        let round = ledger.seconds.time("evidence", || Round::new(job.keys, &setup, found)).at("evidence")?;
        let is_settled = round.is_settled()? && !origin.is_rough(job.keys);
        if is_settled || rounds == MOST_ROUNDS {
            if !is_settled {
                ledger.warnings.push(format!(
                    "the scales that the evidence favours were still moving after {rounds} estimates, so they are less sure than is shown"
                ));
            }
            ledger.chosen = Some(ledger.seconds.time("evidence", || round.chosen())?);
            return Ok((setup, estimate));
        }
        let (tuning, sigma) = round.next();
        earlier = Some((estimate, sigma));
        setup = setup.tuned(job.keys, tuning)?;
    }
    unreachable!("the last round returns")
}

/// Estimates, and does so again for as long as the steps, the cells or the far boundary need refining.
fn estimate<'a>(
    job: &Job<'a>,
    mut setup: Setup,
    mut method: Method<'a>,
    checkpoint: Option<&Checkpoint>,
    recorder: &mut Recorder<'_>,
    ledger: &mut Ledger,
) -> Result<(Setup, Estimate)> {
    let mut coarser: Option<(Setup, Estimate)> = None;
    loop {
        ledger.seconds.add("setup", setup.elapsed.as_secs_f64());
        ledger.seconds.add("map", 0.0);
        let origin = match &coarser {
            Some((setup, estimate)) => Origin::Coarser(setup, estimate),
            None => checkpoint.map_or(Origin::Guess, Origin::Checkpoint),
        };
        let estimate;
        (setup, estimate) = estimate_with_scales(job, setup, &method, origin, recorder, ledger)?;
        ledger.work.add(&setup);
        if !estimate.is_converged() || !accuracy::is_needed(job, &setup) {
            return Ok((setup, estimate));
        }

        job.context.tell(Event::Phase("checking the accuracy"))?;
        let verdict = ledger.seconds.time("accuracy", || accuracy::verify(job, &setup, estimate.point()));
        let verdict = verdict.within("checking the accuracy").map_err(|error| explain(error, &setup))?;
        let Some(resolution) = verdict.finer else {
            ledger.warnings.extend(verdict.warnings);
            return Ok((setup, estimate));
        };
        let finer = Setup::new(job, resolution)?.tuned(job.keys, setup.tuning)?.with_model_error(job)?;
        coarser = Some((std::mem::replace(&mut setup, finer), estimate));
        method = Method::new(job, &setup)?;
        job.context.tell(Event::Note(&format!("refined to {setup}")))?;
    }
}

/// The files that a run of the case may write.
fn file_names(keys: &Keys) -> Vec<&'static str> {
    let optional = [
        (folder::PARAMETER, keys.has_field()),
        (folder::UNKNOWNS, !keys.unknowns.is_empty()),
        (folder::POSTERIOR, keys.is_bayesian()),
        (folder::PLACEMENT, keys.placement.is_some()),
        (folder::DRAWS, keys.mcmc.is_some()),
        (folder::INFERENCE_DATA, keys.mcmc.is_some()),
        (folder::CHAINS, keys.mcmc.is_some()),
    ];
    let always = [folder::FIT, folder::FIELDS, folder::REPORT, folder::SUMMARY, folder::CHECKPOINT];
    always.into_iter().chain(optional.into_iter().filter(|file| file.1).map(|file| file.0)).collect()
}
