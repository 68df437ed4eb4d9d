//! From snapshots to a basis, a reduced model and its prediction.

mod basis;
mod clock;
mod forecast;
mod inactive;
mod learn;
mod snapshots;

use std::fmt;
use std::time::Instant;

use basis::Decomposition;
use clock::Clock;
use forecast::POOR;
pub use forecast::{Forecast, Forecasted};
use invero_io::array::Layout;
use invero_io::saved::{Mask, ReducedModel};
use invero_rom::Basis;
use invero_solvers::{Block, dense};
use learn::{Learnt, Weights};
use snapshots::Snapshots;

use crate::context::{Context, Event};
use crate::error::{Blame, Result, refuse};
use crate::folder::{self, Outlet};
use crate::inputs::Inputs;
use crate::schema::reduction::ReductionKeys;

/// The results of a reduction, in memory. Printing them gives the lines that the command prints.
pub struct Reduction {
    pub(crate) name: String,
    pub(crate) keys: ReductionKeys,
    pub(crate) mask: Mask,
    /// Those of the mask, and the inactive ones.
    pub(crate) masked_rows: usize,
    pub(crate) snapshots: usize,
    /// The coordinates of the first trajectory.
    pub(crate) states: Block,
    /// Their times since the first, and the step of a prediction, if those are known.
    pub(crate) times: Option<(Vec<f64>, f64)>,
    pub(crate) layout: Layout,
    pub(crate) weights: Option<Weights>,
    /// The seconds for the basis, for the model, and for both with the prediction.
    pub(crate) seconds: [f64; 3],
    pub(crate) outlet: Outlet,
    basis: Basis,
    model: Option<ReducedModel>,
    prediction: Option<Block>,
    training_errors: Vec<f64>,
    warnings: Vec<String>,
}

impl Reduction {
    /// The basis, on the rows that are not masked. For complex snapshots it is that of [`Pod::compute_complex`](invero_rom::Pod::compute_complex).
    pub fn basis(&self) -> &Basis {
        &self.basis
    }

    /// The rows of a full state that the basis has.
    pub fn mask(&self) -> &Mask {
        &self.mask
    }

    /// The model, if the case has a `[model]`.
    pub fn model(&self) -> Option<&ReducedModel> {
        self.model.as_ref()
    }

    /// The predicted coordinates at each step, if the case has a `[predict]`.
    pub fn prediction(&self) -> Option<&Block> {
        self.prediction.as_ref()
    }

    /// The relative error in the basis with which the model replays each trajectory from its start. It is infinite for
    /// one in which the model blows up.
    pub fn training_errors(&self) -> &[f64] {
        &self.training_errors
    }

    /// The worst of those, if the case has a model.
    pub fn training_error(&self) -> Option<f64> {
        self.training_errors.iter().copied().reduce(f64::max)
    }

    /// What to know before trusting the results.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }
}

fn doubts_of_basis(basis: &Basis) -> impl Iterator<Item = String> {
    let missed = 100.0 * basis.relative_error();
    let low = (basis.relative_error() > POOR).then(|| {
        format!("the rank is too low: the modes miss {missed:.0}% of the snapshots; raise basis.rank")
    });
    basis.note().map(str::to_owned).into_iter().chain(low)
}

/// The errors of the replays, with a warning for the worst. A model that blows up fails, unless `[predict]` asks for something else of it.
fn judge_replays(keys: &ReductionKeys, learnt: &Learnt, warnings: &mut Vec<String>) -> Result<Vec<f64>> {
    let paths = &keys.snapshots.file.paths()[..learnt.replays.len()];
    let mut errors = Vec::new();
    for (replay, path) in learnt.replays.iter().zip(paths) {
        errors.push(match replay {
            Err(failure) if failure.is_numerical() && keys.predict.is_some() => f64::INFINITY,
            other => other.clone().within(format_args!("replaying {}", path.display())).at("model")?,
        });
    }
    let worst =
        (0..errors.len()).max_by(|&a, &b| errors[a].total_cmp(&errors[b])).filter(|&k| errors[k] > POOR);
    if let Some(k) = worst {
        let outcome = if errors[k].is_finite() {
            format!("by {:.0}%", 100.0 * errors[k])
        } else {
            "altogether, and blows up".to_owned()
        };
        let which = if paths.len() > 1 { format!(" in {}", paths[k].display()) } else { String::new() };
        let cure = if matches!(learnt.weights, Weights::Searched { .. }) {
            "other terms or more modes"
        } else {
            "other terms, more modes, or regularization = \"auto\""
        };
        warnings.push(format!("the model misses its own snapshots {outcome}{which}; try {cure}"));
    }
    Ok(errors)
}

impl fmt::Debug for Reduction {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Reduction")
            .field("name", &self.name)
            .field("warnings", &self.warnings)
            .finish_non_exhaustive()
    }
}

/// Builds the basis, the model and the prediction of the case called `name`.
pub fn reduce(keys: ReductionKeys, inputs: &Inputs, context: &Context, name: String) -> Result<Reduction> {
    match &keys.model {
        Some(model) => drop(learn::form(&keys, model)?),
        None if keys.predict.is_some() => refuse!("predict" => "[predict] needs a [model]"),
        None => {}
    }
    let snapshots = Snapshots::open(inputs, context.team(), &keys).at("snapshots.file")?;
    let timing = Clock::new(keys.snapshots.step, &snapshots.times);
    // A basis alone needs no times.
    let timing = if keys.model.is_some() { timing? } else { timing.ok().flatten() };
    if keys.model.is_some() && timing.is_none() {
        refuse!("snapshots.step" => "a model needs snapshots.step, the time between snapshots, unless their file has its times");
    }
    if let Some(path) = context.checkpoints() {
        let names = [folder::BASIS, folder::MODEL, folder::PREDICTION, folder::REPORT, folder::SUMMARY];
        context.outlet().folder(path).prepare(&names)?;
    }
    let count = snapshots.lengths().iter().sum();
    let rows = snapshots.mask.rows();
    let masked = rows - snapshots.mask.kept().len();
    let entries = |rows: usize| rows >> usize::from(snapshots.layout.is_complex());
    context.tell(Event::Note(&format!(
        "{count} snapshots of {} rows, {} of them masked",
        entries(rows),
        entries(masked)
    )))?;
    snapshots.ignored_arrays().try_for_each(|note| context.tell(Event::Note(&note)))?;

    context.tell(Event::Phase("basis"))?;
    let Decomposition { basis, states, seconds } =
        basis::decompose(&keys.basis, inputs, &snapshots).at("basis")?;
    if basis.rank() == 0 {
        let alike = if keys.basis.center { "the same" } else { "zero" };
        refuse!("snapshots.file" => "the snapshots have no modes: they are all {alike}");
    }

    context.tell(Event::Phase("model"))?;
    let clock = Instant::now();
    let timed_model = keys.model.as_ref().zip(timing.as_ref());
    let learnt = timed_model
        .map(|(model, timing)| learn::learn(&keys, model, inputs, (&snapshots, timing), &basis, &states));
    let learnt = learnt.transpose().at("model")?;
    let model_seconds = clock.elapsed().as_secs_f64();

    let mut warnings = snapshots.warnings.clone();
    warnings.extend(snapshots.inactive.warning().into_iter().chain(doubts_of_basis(&basis)));
    if let Some((model, timing)) = timed_model {
        warnings.extend(timing.warnings.iter().cloned());
        if learn::is_discrete(model) && (0..snapshots.times.len()).any(|k| timing.uneven(k).is_some()) {
            warnings.push("the times are uneven, so the snapshots were interpolated to even steps; a model in continuous time needs no such thing".into());
        }
    }
    let course = learnt
        .as_ref()
        .zip(keys.predict.as_ref())
        .map(|(own, keys)| forecast::predict(&own.model, keys, inputs, "predict."));
    let course = course.transpose().at("predict")?;
    let training_errors = learnt.as_ref().map(|own| judge_replays(&keys, own, &mut warnings)).transpose()?;
    warnings.extend(course.as_ref().and_then(|course| course.warning()));
    let (model, weights) = learnt.map(|own| (own.model, own.weights)).unzip();
    Ok(Reduction {
        prediction: course.map(|course| course.coordinates),
        training_errors: training_errors.unwrap_or_default(),
        seconds: [seconds, model_seconds, seconds + clock.elapsed().as_secs_f64()],
        states: dense::columns(&states, 0..snapshots.lengths()[0]),
        times: timing.map(|timing| (timing.times(0, snapshots.lengths()[0]), timing.step)),
        layout: snapshots.layout.clone(),
        snapshots: count,
        masked_rows: masked,
        mask: snapshots.outer_mask(),
        basis: snapshots.inactive.restore(basis, snapshots.mask.kept())?,
        outlet: context.outlet(),
        warnings,
        name,
        keys,
        model,
        weights,
    })
}
