//! From snapshots to a basis, a reduced model and its prediction.

mod basis;
mod forecast;
mod learn;
mod snapshots;

use std::fmt;
use std::time::Instant;

use basis::Decomposition;
pub use forecast::{Forecast, Forecasted};
use invero_io::saved::{Mask, ReducedModel};
use invero_rom::Basis;
use invero_solvers::{Block, Team, dense};
use learn::Weights;
use snapshots::Snapshots;

use crate::context::{Context, Event};
use crate::error::{Blame, Result, refuse};
use crate::folder::{self, Folder};
use crate::inputs::Inputs;
use crate::schema::reduction::ReductionKeys;

/// A relative error above this earns a warning.
const POOR: f64 = 0.1;

/// The results of a reduction, in memory. Printing them gives the lines that the command prints.
pub struct Reduction {
    pub(crate) name: String,
    pub(crate) keys: ReductionKeys,
    pub(crate) mask: Mask,
    pub(crate) snapshots: usize,
    /// The coordinates of the first trajectory.
    pub(crate) states: Block,
    pub(crate) weights: Option<Weights>,
    /// The seconds for the basis, for the model, and for both with the prediction.
    pub(crate) seconds: [f64; 3],
    pub(crate) team: Team,
    basis: Basis,
    model: Option<ReducedModel>,
    prediction: Option<Block>,
    warnings: Vec<String>,
}

impl Reduction {
    /// The basis, on the rows that are not masked.
    pub fn basis(&self) -> &Basis {
        &self.basis
    }

    /// The model, if the case has a `[model]`.
    pub fn model(&self) -> Option<&ReducedModel> {
        self.model.as_ref()
    }

    /// The predicted coordinates at each step, if the case has a `[predict]`.
    pub fn prediction(&self) -> Option<&Block> {
        self.prediction.as_ref()
    }

    /// The relative error of that prediction in the basis, if it replays the first trajectory.
    pub fn training_error(&self) -> Option<f64> {
        let keys = self.keys.predict.as_ref()?;
        let is_replay = keys.initial.is_none() && keys.inputs.is_none() && keys.parameters.is_none();
        let predicted = self.prediction.as_ref().filter(|_| is_replay)?;
        let shared = predicted.ncols().min(self.states.ncols());
        let states = self.states.columns(0, shared);
        Some((predicted.columns(0, shared) - states).norm() / states.norm())
    }

    /// What to know before trusting the results.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    fn doubts(&self) -> Vec<String> {
        let mut warnings: Vec<String> = self.basis.note().map(str::to_owned).into_iter().collect();
        if self.basis.relative_error() > POOR {
            let missed = 100.0 * self.basis.relative_error();
            warnings.push(format!(
                "the rank is too low: the modes miss {missed:.0}% of the snapshots; raise basis.rank"
            ));
        }
        if let Some(error) = self.training_error().filter(|&error| error > POOR) {
            warnings.push(format!("the model misses its own snapshots by {:.0}%; try other terms, more modes, or regularization = \"auto\"", 100.0 * error));
        }
        warnings
    }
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
    let given = &keys.snapshots;
    let snapshots = Snapshots::open(
        inputs,
        context.team(),
        given.file.paths(),
        given.array.as_deref(),
        given.transposed,
        None,
    );
    let snapshots = snapshots.at("snapshots.file")?;
    if let Some(path) = context.checkpoints() {
        let names = [folder::BASIS, folder::MODEL, folder::PREDICTION, folder::REPORT, folder::SUMMARY];
        Folder::new(path, context.team()).prepare(&names)?;
    }
    let count = snapshots.lengths().iter().sum();
    let rows = snapshots.mask.rows();
    let masked = rows - snapshots.mask.kept().len();
    context.tell(Event::Note(&format!("{count} snapshots of {rows} rows, {masked} of them masked")))?;

    context.tell(Event::Phase("basis"))?;
    let Decomposition { basis, states, seconds } =
        basis::decompose(&keys.basis, inputs, &snapshots).at("basis")?;
    if basis.rank() == 0 {
        let alike = if keys.basis.center { "the same" } else { "zero" };
        refuse!("snapshots.file" => "the snapshots have no modes: they are all {alike}");
    }

    context.tell(Event::Phase("model"))?;
    let clock = Instant::now();
    let learnt =
        keys.model.as_ref().map(|model| learn::learn(&keys, model, inputs, &snapshots, &basis, &states));
    let (model, weights) = learnt.transpose().at("model")?.unzip();
    let model_seconds = clock.elapsed().as_secs_f64();
    let prediction = model
        .as_ref()
        .zip(keys.predict.as_ref())
        .map(|(model, keys)| forecast::predict(model, keys, inputs, "predict."));
    let mut reduction = Reduction {
        prediction: prediction.transpose().at("predict")?,
        seconds: [seconds, model_seconds, seconds + clock.elapsed().as_secs_f64()],
        states: dense::columns(&states, 0..snapshots.lengths()[0]),
        snapshots: count,
        mask: snapshots.mask,
        team: snapshots.team,
        warnings: Vec::new(),
        name,
        keys,
        basis,
        model,
        weights,
    };
    reduction.warnings = reduction.doubts();
    Ok(reduction)
}
