//! The data that a model is learnt from.

use invero_solvers::dense::{self, zeros};
use invero_solvers::{Block, Error, Result, Vector};

use crate::algebra::check_entries;
use crate::model::check_times;
use crate::{Basis, Integrator, Model};

/// Finite differences for the rates. The snapshots that they cannot reach at either end are left out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Derivatives {
    /// Of order 1, which is exact for data from the explicit Euler method.
    Forward1,
    /// Of order 1, which is exact for data from the implicit Euler method.
    Backward1,
    /// Of order 2.
    Central2,
    /// Of order 4.
    Central4,
    /// Of order 6.
    Central6,
}

/// Reduced states as columns, at equal steps unless it is [given times](Self::with_times), with what drove them.
#[derive(Clone, Debug)]
pub struct Trajectory {
    pub(super) states: Block,
    pub(super) inputs: Block,
    pub(super) parameters: Vec<f64>,
    /// Counted from the first.
    pub(super) times: Option<Vec<f64>>,
    targets: Option<Block>,
}

impl Trajectory {
    /// States with no inputs or parameters.
    pub fn new(states: Block) -> Self {
        Self { inputs: zeros(0, states.ncols()), states, parameters: Vec::new(), times: None, targets: None }
    }

    /// The relative error with which `model` replays these states from the first of them.
    ///
    /// # Errors
    /// Those of [`Model::predict`], and `Invalid` if there are no states.
    pub fn replay_error(&self, model: &Model, integrator: Integrator) -> Result<f64> {
        let Self { states, inputs, parameters, times, .. } = self;
        let Some(steps) = states.ncols().checked_sub(1) else {
            return Err(Error::Invalid("a trajectory needs at least one state".into()));
        };
        let inputs = Some(inputs).filter(|inputs| inputs.nrows() > 0);
        let start = states.column(0).into();
        let replayed = match times {
            Some(times) => model.predict_at(&start, times, inputs, parameters, integrator),
            None => model.predict(&start, steps, inputs, parameters, integrator),
        };
        Ok((replayed? - states).norm() / states.norm().max(f64::MIN_POSITIVE))
    }

    /// Gives the inputs, with a column per state.
    pub fn with_inputs(self, inputs: Block) -> Self {
        Self { inputs, ..self }
    }

    /// Gives the parameters, which are constant along the trajectory.
    pub fn with_parameters(self, parameters: &[f64]) -> Self {
        Self { parameters: parameters.to_vec(), ..self }
    }

    /// Gives the rising time of each state, for a model in continuous time. The differences are then those of the
    /// polynomial through the same states, and the step of the inference is only that of the model's outputs.
    pub fn with_times(self, times: &[f64]) -> Self {
        Self { times: Some(times.iter().map(|time| time - times[0]).collect()), ..self }
    }

    /// Gives the rate at each state or, for a discrete model, the state that follows it.
    pub fn with_targets(self, targets: Block) -> Self {
        Self { targets: Some(targets), ..self }
    }

    /// What the model should give at each state from some first one on.
    pub(super) fn targets(&self, derivatives: Option<Derivatives>, step: f64) -> Result<(usize, Block)> {
        let (size, count) = self.states.shape();
        check_entries("the states", &self.states)?;
        check_entries("the inputs", &self.inputs)?;
        Error::check_size("a row of inputs", count, self.inputs.ncols())?;
        if let Some(times) = &self.times {
            Error::check_size("the list of times", count, times.len())?;
            check_times(times)?;
            if derivatives.is_none() {
                return Err(Error::Invalid("a model in discrete time needs states at equal steps".into()));
            }
        }
        let (first, weights, divisor): (usize, &[f64], f64) = match (&self.targets, derivatives) {
            (Some(targets), _) if targets.shape() == (size, count) && count > 0 => {
                return check_entries("the rates", targets).map(|()| (0, targets.clone()));
            }
            (Some(targets), _) => {
                return Err(Error::Invalid(format!(
                    "the rates are {:?}, but the states {:?}",
                    targets.shape(),
                    (size, count)
                )));
            }
            (None, None) => (0, &[0.0, 1.0], 1.0),
            (None, Some(Derivatives::Forward1)) => (0, &[-1.0, 1.0], step),
            (None, Some(Derivatives::Backward1)) => (1, &[-1.0, 1.0], step),
            (None, Some(Derivatives::Central2)) => (1, &[-1.0, 0.0, 1.0], 2.0 * step),
            (None, Some(Derivatives::Central4)) => (2, &[1.0, -8.0, 0.0, 8.0, -1.0], 12.0 * step),
            (None, Some(Derivatives::Central6)) => {
                (3, &[-1.0, 9.0, -45.0, 0.0, 45.0, -9.0, 1.0], 60.0 * step)
            }
        };
        if count < weights.len() {
            return Err(Error::Invalid(format!(
                "a trajectory of {count} snapshots is too short; these differences need {}",
                weights.len()
            )));
        }
        if let Some(times) = &self.times {
            let rates = times
                .windows(weights.len())
                .enumerate()
                .map(|(k, own)| self.states.columns(k, own.len()) * slope_weights(own, first));
            return Ok((first, Block::from_columns(&rates.collect::<Vec<_>>())));
        }
        let entry = |i: usize, k: usize| {
            weights.iter().enumerate().map(|(j, weight)| weight * self.states[(i, k + j)]).sum::<f64>()
                / divisor
        };
        Ok((first, Block::from_fn(size, count + 1 - weights.len(), entry)))
    }
}

/// The slope of each Lagrange polynomial of the `times`, at the one with the place `at`.
fn slope_weights(times: &[f64], at: usize) -> Vector {
    let others = |j: usize| (0..times.len()).filter(move |&k| k != j && k != at);
    let mut weights = Vector::from_fn(times.len(), |j, _| {
        let ratios = others(j).map(|k| (times[at] - times[k]) / (times[j] - times[k]));
        if j == at { 0.0 } else { ratios.product::<f64>() / (times[j] - times[at]) }
    });
    weights[at] = -weights.sum();
    weights
}

/// The first step of Lift & Learn (Qian, Kramer, Peherstorfer and Willcox, 2020): changes to variables in
/// which the dynamics are polynomial.
///
/// Each snapshot stacks `N` variables on one grid, and `map` takes their values at a point to `M` others.
pub fn lift<const N: usize, const M: usize>(
    snapshots: &Block,
    map: impl Fn([f64; N]) -> [f64; M],
) -> Result<Block> {
    let points = snapshots.nrows() / N.max(1);
    Error::check_size("a snapshot of equal variables", points * N, snapshots.nrows())?;
    let mut lifted = zeros(points * M, snapshots.ncols());
    for (from, mut to) in snapshots.column_iter().zip(lifted.column_iter_mut()) {
        for i in 0..points {
            map(std::array::from_fn(|k| from[k * points + i]))
                .into_iter()
                .enumerate()
                .for_each(|(k, value)| to[k * points + i] = value);
        }
    }
    check_entries("the lifted snapshots", &lifted).map(|()| lifted)
}

/// Re-projection (Peherstorfer, 2020): asks the full model about states that lie in the basis.
///
/// `full` gets the number of a column of `states` and its full state, and returns the rate there or, if
/// `is_discrete`, the next state. The data then have no memory of the modes left out, and inference
/// recovers the projected operators exactly.
pub fn reproject(
    basis: &Basis,
    states: Block,
    is_discrete: bool,
    mut full: impl FnMut(usize, &Vector) -> Result<Vector>,
) -> Result<Trajectory> {
    let mut targets = zeros(basis.rank(), states.ncols());
    for k in 0..states.ncols() {
        let answer = full(k, &dense::as_vector(basis.expand(&dense::columns(&states, k..k + 1))?))?;
        Error::check_size("the full model's answer", basis.mean().len(), answer.len())?;
        targets
            .set_column(k, &basis.duals().tr_mul(&if is_discrete { answer - basis.mean() } else { answer }));
    }
    Ok(Trajectory::new(states).with_targets(targets))
}
