//! How far an estimate is from the truth, where a case gives that. The truth has no part in the estimate itself.

use invero_solvers::{Operator, Vector};

use crate::build::{Part, Setup, Truth};
use crate::error::Result;

/// The error of one field, as root mean squares: over its mesh, or over its nodes near the sensors if that is unbounded.
pub struct FieldScore {
    pub field: usize,
    pub error: f64,
    /// That of the prior's mean, or of the start.
    pub first_error: f64,
    /// That of the truth itself.
    pub size: f64,
    /// The fraction of the nodes at which the truth is within two posterior deviations, if there are any.
    pub covered: Option<f64>,
}

pub struct Score {
    /// The true parameter, and the estimate less that. Both are NaN where the case gives no truth.
    pub truth: Vector,
    pub error: Vector,
    pub fields: Vec<FieldScore>,
}

fn root_mean_square(setup: &Setup, field: &Part, whole: &Vector) -> Result<f64> {
    if setup.geometry.window.is_some() {
        let shown = setup.nodes_of_interest(field);
        return Ok((shown.iter().map(|&k| whole[k].powi(2)).sum::<f64>() / shown.len() as f64).sqrt());
    }
    let mass = field.space.mass()?;
    let own = Vector::from_column_slice(&whole.as_slice()[field.range.clone()]);
    Ok((own.dot(&mass.apply_to(&own)?) / mass.values().iter().sum::<f64>()).sqrt())
}

impl Score {
    /// `deviation` is that of the posterior at the nodes of the fields.
    pub fn new(truth: &Truth, setup: &Setup, estimate: &Vector, deviation: Option<&Vector>) -> Result<Self> {
        let mut known = truth.parameter(setup)?;
        let error = estimate - &known;
        let first_error = setup.start() - &known;
        let mut fields = Vec::new();
        for (k, field) in setup.fields().iter().enumerate().filter(|own| truth.has_field(own.0)) {
            let shown = setup.nodes_of_interest(field);
            let within =
                |deviation: &Vector| shown.iter().filter(|&&k| error[k].abs() <= 2.0 * deviation[k]).count();
            fields.push(FieldScore {
                field: k,
                error: root_mean_square(setup, field, &error)?,
                first_error: root_mean_square(setup, field, &first_error)?,
                size: root_mean_square(setup, field, &known)?,
                covered: deviation.map(|deviation| within(deviation) as f64 / shown.len() as f64),
            });
        }

        for (_, field) in setup.fields().iter().enumerate().filter(|own| !truth.has_field(own.0)) {
            known.as_mut_slice()[field.range.clone()].fill(f64::NAN);
        }
        for (row, entry) in (setup.geometry.nodes()..).zip(&truth.entries) {
            known[row] = entry.unwrap_or(f64::NAN);
        }
        Ok(Self { error: estimate - &known, truth: known, fields })
    }
}
