//! The fields that can be given boundary and initial values, and what those values are.

use super::{Data, Site};
use crate::{Error, Field, Result, VectorField};

/// A field that takes values of the type `V`, as [`PdeBuilder::dirichlet`](crate::PdeBuilder::dirichlet) needs.
///
/// A [`Field`] takes a number. A [`VectorField`] takes an array with a number for each component, or one number for all.
pub trait Prescribable<V>: sealed::Components<V> + 'static {}

impl Prescribable<f64> for Field {}
impl Prescribable<f64> for VectorField {}
impl<const N: usize> Prescribable<[f64; N]> for VectorField {}

mod sealed {
    pub trait Components<V> {
        /// How many components a value gives.
        const LENGTH: usize;
        fn fields(self) -> Vec<crate::Field>;
        fn component(value: V, axis: usize) -> f64;
    }
}

impl sealed::Components<f64> for Field {
    const LENGTH: usize = 1;

    fn fields(self) -> Vec<Field> {
        vec![self]
    }

    fn component(value: f64, _: usize) -> f64 {
        value
    }
}

impl sealed::Components<f64> for VectorField {
    const LENGTH: usize = 3;

    fn fields(self) -> Vec<Field> {
        self.components().collect()
    }

    fn component(value: f64, _: usize) -> f64 {
        value
    }
}

impl<const N: usize> sealed::Components<[f64; N]> for VectorField {
    const LENGTH: usize = N;

    fn fields(self) -> Vec<Field> {
        self.components().collect()
    }

    fn component(value: [f64; N], axis: usize) -> f64 {
        value[axis]
    }
}

/// Each scalar component of `field`, with its own part of `value`.
pub(super) fn by_component<F: Prescribable<V>, V: 'static>(
    field: F,
    value: impl Fn(&Site) -> V + Send + Sync + 'static,
) -> Result<Vec<(Field, Data)>> {
    let fields = field.fields();
    if fields.len() > F::LENGTH {
        return Err(Error::Invalid(format!(
            "a vector field has {} components, but its boundary or initial value has {}",
            fields.len(),
            F::LENGTH
        )));
    }
    let all = std::sync::Arc::new(move |site: &Site, axis: usize| F::component(value(site), axis));
    let own = |(axis, field): (usize, Field)| {
        let all = all.clone();
        (field, std::sync::Arc::new(move |site: &Site| all(site, axis)) as Data)
    };
    Ok(fields.into_iter().enumerate().map(own).collect())
}
