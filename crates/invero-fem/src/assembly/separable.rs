//! Loads that are fixed shapes times signals, `Σ sₖ(t) bₖ`, as most sources are. The shapes are assembled once.

use std::sync::Arc;

use invero_solvers::{At, Lazy, Result, dense};

use crate::fields::{Fields, Source};
use crate::form::slot;
use crate::pointwise::Sparsity;

/// Shapes are kept for this many experiments, since each is as long as a state.
const MOST_EXPERIMENTS: usize = 32;

/// An integral that reads no variable and not the time, and is linear in some signals.
pub(super) struct Separable {
    /// Those signals.
    strengths: Vec<usize>,
    /// Its other signals, such as the place of a source. The shapes hold while these stay as they are at time zero.
    settings: Vec<usize>,
    /// For each experiment, the load of each strength, unless there is one with no strength too.
    shapes: Vec<Lazy<Option<Vec<Vec<f64>>>>>,
}

impl Separable {
    pub fn new(fields: &Fields, sparsity: &Sparsity) -> Option<Self> {
        if sparsity.reads.iter().any(|&read| read == slot::TIME || fields.variable(read).is_some()) {
            return None;
        }
        let mut linear: Vec<usize> = Vec::new();
        let mut settings = Vec::new();
        for &read in &sparsity.reads {
            let Some((field, _)) = slot::split(read) else { continue };
            let is_coupled = |&other: &usize| sparsity.passes.iter().any(|pass| pass.seeds == [other, read]);
            match fields[field].source {
                Source::Signal(_) if is_coupled(&read) || linear.iter().any(is_coupled) => {
                    settings.push(field)
                }
                Source::Signal(_) => linear.push(read),
                _ => {}
            }
        }
        let strengths: Vec<usize> = linear.into_iter().filter_map(slot::split).map(|own| own.0).collect();
        let shapes = vec![Lazy::default(); MOST_EXPERIMENTS];
        (!strengths.is_empty() && !sparsity.setting.is_two_sided).then_some(Self {
            strengths,
            settings,
            shapes,
        })
    }

    /// Adds the load at `at` to `sums`, and tells whether it could. `assemble` gives the integral's value on other fields.
    pub fn add_to(
        &self,
        fields: &Fields,
        at: &At<'_>,
        sums: &mut [f64],
        assemble: impl Fn(&Fields) -> Result<Vec<f64>>,
    ) -> Result<bool> {
        let signal = |field: usize, at: &At<'_>| fields.coefficients(field, slot::VALUE, at)[0];
        let has_moved = |&field: &usize| signal(field, at) != signal(field, &at.at_time(0.0));
        let Some(shapes) = self.shapes.get(at.experiment).filter(|_| !self.settings.iter().any(has_moved))
        else {
            return Ok(false);
        };
        let of_strength = |chosen: Option<usize>| {
            let mut fields = fields.clone();
            for &field in &self.strengths {
                let value = f64::from(Some(field) == chosen);
                fields.replace_source(field, Source::Signal(Arc::new(move |_, _| value)));
            }
            assemble(&fields)
        };
        let shapes = shapes.try_get(|| match of_strength(None)?.iter().all(|&entry| entry == 0.0) {
            true => {
                self.strengths.iter().map(|&field| of_strength(Some(field))).collect::<Result<_>>().map(Some)
            }
            false => Ok(None),
        })?;
        for (&field, shape) in self.strengths.iter().zip(shapes.iter().flatten()) {
            dense::axpy(signal(field, at), shape, sums);
        }
        Ok(shapes.is_some())
    }
}
