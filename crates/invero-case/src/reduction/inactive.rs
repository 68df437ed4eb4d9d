//! Rows of snapshots that hold a marker such as 1e30 or −9999 in place of a state.

use invero_rom::Basis;
use invero_solvers::{Block, Vector};

use crate::error::Result;

/// Markers that are common in files, and may be no larger than the data.
const MARKERS: [f64; 11] =
    [-999.0, -9999.0, -99999.0, -999999.0, -999.9, -9999.9, -999.25, -32767.0, -32768.0, 9999.0, 99999.0];

/// A constant row is left out of the decomposition if it is this many times the largest entry that varies.
const DOMINANT: f64 = 100.0;

/// An entry of this size is a marker wherever it stands, if the others are smaller by the factor `GAP`.
const HUGE: f64 = 1e20;
const GAP: f64 = 1e10;

/// The rows that keep one outsize value throughout. They would take up the first mode, and hide the errors of the others.
#[derive(Clone, Default)]
pub struct Inactive {
    /// Each row with its value, ascending.
    pub rows: Vec<(usize, f64)>,
    /// The size from which an entry is a marker, if the data stay far below it.
    pub huge: Option<f64>,
}

impl Inactive {
    /// Finds them in a few snapshots from all over the trajectories.
    pub fn among(snapshots: &Block) -> Self {
        let is_constant = |i: usize| snapshots.row(i).iter().all(|&value| value == snapshots[(i, 0)]);
        let (constant, varying): (Vec<usize>, Vec<usize>) =
            (0..snapshots.nrows()).partition(|&i| is_constant(i));
        let entries = || {
            varying
                .iter()
                .flat_map(|&i| (0..snapshots.ncols()).map(move |k| snapshots[(i, k)]))
                .filter(|value| value.is_finite())
        };
        let ordinary = entries().map(f64::abs).filter(|&size| size < HUGE).fold(0.0, f64::max);
        let huge = (ordinary > 0.0 && ordinary * GAP < HUGE).then_some(HUGE);
        let data = || entries().filter(|value| huge.is_none_or(|huge| value.abs() < huge));
        let low = data().fold(f64::INFINITY, f64::min);
        let high = data().fold(f64::NEG_INFINITY, f64::max);
        let is_marker = |value: f64| {
            let is_known = MARKERS.iter().any(|marker| (value / marker - 1.0).abs() < 1e-6);
            value.is_finite()
                && (value.abs() > DOMINANT * low.abs().max(high.abs())
                    || is_known && (value < low || value > high) && low <= high)
        };
        Self {
            rows: constant
                .into_iter()
                .map(|i| (i, snapshots[(i, 0)]))
                .filter(|row| is_marker(row.1))
                .collect(),
            huge,
        }
    }

    pub fn warning(&self) -> Option<String> {
        let (first, value) = self.rows.first()?;
        Some(format!(
            "{} rows are constant and far from the others, as row {first} is at {value:e} (counting from 0). They are taken for inactive \
             cells: the modes leave them out, and predictions keep their values",
            self.rows.len()
        ))
    }

    /// Puts them back into a `basis` of the `active` rows, as its mean and with no part in its modes.
    pub fn restore(&self, basis: Basis, active: &[usize]) -> Result<Basis> {
        if self.rows.is_empty() {
            return Ok(basis);
        }
        // For each row, its place among the active ones, or else its value.
        let mut rows: Vec<(usize, Result<usize, f64>)> =
            active.iter().enumerate().map(|(place, &row)| (row, Ok(place))).collect();
        rows.extend(self.rows.iter().map(|&(row, value)| (row, Err(value))));
        rows.sort_by_key(|row| row.0);
        let widened = |block: &Block| {
            Block::from_fn(rows.len(), block.ncols(), |i, k| rows[i].1.map_or(0.0, |place| block[(place, k)]))
        };
        let mean = Vector::from_fn(rows.len(), |i, _| {
            rows[i].1.map_or_else(|value| value, |place| basis.mean()[place])
        });
        let whole = Basis::new(
            mean,
            widened(basis.modes()),
            Some(widened(basis.duals())),
            basis.singular_values().clone(),
        )?;
        Ok(whole.with_relative_error(basis.relative_error()))
    }
}
