//! What the uncertain values of a case do to its estimate.

use invero_adjoint::Evaluation;
use invero_bayes::Laplace;
use invero_optim::{Continuation, Sensitivity};
use invero_solvers::{Block, Operator, Vector, random};

use crate::build::{Job, Setup};
use crate::error::Result;

pub struct WhatIf {
    /// Those of the uncertain values.
    pub names: Vec<String>,
    /// For each, the change of the parameter for one sigma.
    pub responses: Block,
    /// For each field, and each of them, the root mean square of that change over the field.
    pub indices: Vec<Vec<f64>>,
    /// The mean and the deviation of the parameter's estimate over the samples, if two or more were reached.
    pub spread: Option<[Vector; 2]>,
    pub reached: usize,
}

pub fn analyse(
    job: &Job<'_>,
    setup: &Setup,
    point: &Evaluation,
    laplace: &Laplace,
    warnings: &mut Vec<String>,
) -> Result<WhatIf> {
    let keys = &job.keys.sensitivity;
    let names: Vec<String> = job.keys.uncertain_values().map(str::to_owned).collect();
    let responses = Sensitivity::new(point, laplace).apply(&Block::identity(names.len(), names.len()))?;
    let mut indices = Vec::new();
    for field in setup.fields() {
        let mass = field.space.mass()?;
        let own = responses.rows(field.range.start, field.range.len()).into_owned();
        let weighted = mass.apply(&own)?;
        let volume: f64 = mass.values().iter().sum();
        indices.push(
            (0..names.len()).map(|k| (own.column(k).dot(&weighted.column(k)) / volume).sqrt()).collect(),
        );
    }

    let mut continuation = Continuation::default();
    continuation.preconditioner = Some(laplace as &dyn Operator);
    // A gradient of this size leaves the estimate within a thousandth of a deviation.
    continuation.tolerance = 1e-3;
    continuation.team = job.sharing_team();
    let inputs = random::normal(names.len(), 0..keys.samples, keys.seed);
    let ensemble = continuation.sample(point.problem(), point, &inputs)?;
    if let Some((_, first)) = ensemble.failures.first() {
        warnings.push(format!(
            "{} of the {} samples of the uncertain constants were left out, so their spread is understated; for the first, {first}",
            ensemble.failures.len(),
            keys.samples
        ));
    }
    if job.keys.unknowns.values().any(|own| own.lower_bound.is_some() || own.upper_bound.is_some()) {
        warnings.push("the effect of the uncertain values is that without the bounds of the unknowns".into());
    }
    let spread = ensemble.mean().zip(ensemble.deviation()).map(<[Vector; 2]>::from);
    Ok(WhatIf { names, responses, indices, spread, reached: ensemble.minimizers.ncols() })
}
