//! Readings as combinations of the couplings between points.

use std::ops::Range;

use invero_solvers::{Error, Result, SparseMatrix};

use super::shifts::Shifts;

/// One reading of a [`Reciprocal`](crate::Reciprocal) map: what some sensors make of the field of some sources.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Transfer {
    pub(super) sources: Vec<Source>,
    /// Each point with its weight.
    sensors: Vec<(usize, f64)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Source {
    pub point: usize,
    pub strength: f64,
    pub sum: usize,
}

impl Transfer {
    /// The reading with no source and no sensor, which is zero.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a source at a point. Its field is `strength` times the sum of the [`Shifts`] that has the number `sum`.
    pub fn with_source(mut self, point: usize, strength: f64, sum: usize) -> Self {
        self.sources.push(Source { point, strength, sum });
        self
    }

    /// Adds `weight` times the field at a point to the reading.
    pub fn with_sensor(mut self, point: usize, weight: f64) -> Self {
        self.sensors.push((point, weight));
        self
    }
}

/// From the couplings `Gₖ[a, b] = pₐᵀ (K + sₖ M)⁻¹ p_b` to the readings.
///
/// The shifts come in *bands*, whose couplings are summed first. A single sum is one band, and otherwise each shift is its own.
pub(super) struct Mixing {
    pub bands: Vec<Range<usize>>,
    /// Of each shift within its band.
    pub weights: Vec<f64>,
    /// A row for each reading, and a column for each band, source and sensor, the last running fastest.
    pub matrix: SparseMatrix,
}

impl Mixing {
    pub fn new(points: usize, shifts: &Shifts, readings: &[Transfer]) -> Result<Self> {
        let (count, sums) = shifts.weights.shape();
        let is_astray = |reading: &Transfer| {
            reading.sources.iter().any(|source| source.point >= points || source.sum >= sums)
                || reading.sensors.iter().any(|sensor| sensor.0 >= points)
        };
        if let Some(k) = readings.iter().position(is_astray) {
            return Err(Error::Invalid(format!(
                "reading {k} needs more than the {points} points and {sums} sums"
            )));
        }

        let is_one_band = sums == 1;
        let width = if is_one_band { count } else { 1 };
        let bands: Vec<_> = (0..count).step_by(width).map(|first| first..first + width).collect();
        let weights = (0..count).map(|k| if is_one_band { shifts.weights[k] } else { 1.0 }).collect();
        let matrix = SparseMatrix::from_rows(readings.len(), bands.len() * points * points, |i, row| {
            for (band, source) in
                (0..bands.len()).flat_map(|b| readings[i].sources.iter().map(move |s| (b, s)))
            {
                let strength =
                    source.strength * if is_one_band { 1.0 } else { shifts.weights[(band, source.sum)] };
                let first = (band * points + source.point) * points;
                row.extend(
                    readings[i].sensors.iter().map(|&(point, weight)| (first + point, strength * weight)),
                );
            }
        })?;
        Error::check_finite("the strengths and weights of the readings", matrix.values())?;
        Ok(Self { bands, weights, matrix })
    }
}
