//! From a change of log-conductivity in the tank to an image of its objects.

use std::path::Path;

use invero::prelude::*;

use crate::Result;
use crate::tank::{self, RADIUS};

/// The pixels along each side of an image.
pub const PIXELS: usize = 256;

/// An object reaches as far as the change is above this fraction of its own peak.
const EXTENT: f64 = 0.4;

/// A peak is an object if it is above this fraction of the largest, and this many posterior deviations.
const PROMINENCE: f64 = 0.35;
const SIGNIFICANCE: f64 = 1.0;

/// The labels 0 for water, 1 for resistive and 2 for conductive, by rows from the top.
pub struct Image(pub Vec<u8>);

/// The centre of a pixel.
pub fn centre(pixel: usize) -> Position {
    let along = |k: usize| RADIUS * ((2 * k + 1) as f64 / PIXELS as f64 - 1.0);
    [along(pixel % PIXELS), -along(pixel / PIXELS), 0.0]
}

impl Image {
    /// Grows an object from each peak of `change`, highest first. A peak that joins a higher one is not its own object.
    pub fn segment(space: &Space, change: &Vector, deviation: &Vector) -> Self {
        let at =
            |field: &Vector, pixel: usize| space.value_at(field.as_slice(), centre(pixel)).unwrap_or(0.0);
        let values: Vec<f64> = (0..PIXELS * PIXELS).map(|pixel| at(change, pixel)).collect();
        let mut order: Vec<usize> = (0..values.len()).collect();
        order.sort_by(|&a, &b| values[b].abs().total_cmp(&values[a].abs()));
        let mut labels = vec![0; values.len()];
        let mut is_seen = vec![false; values.len()];
        let least = PROMINENCE * values[order[0]].abs();
        for peak in order.into_iter().take_while(|&pixel| values[pixel].abs() > least) {
            let mut region = Vec::new();
            let mut pending = vec![peak];
            let mut is_highest = true;
            while let Some(pixel) = pending.pop() {
                let fraction = values[pixel] / values[peak];
                is_highest &= fraction <= 1.0;
                if fraction >= EXTENT && !std::mem::replace(&mut is_seen[pixel], true) {
                    region.push(pixel);
                    let around =
                        [pixel.wrapping_sub(1), pixel + 1, pixel.wrapping_sub(PIXELS), pixel + PIXELS];
                    pending.extend(around.into_iter().filter(|&other| {
                        other < values.len() && (other % PIXELS).abs_diff(pixel % PIXELS) < 2
                    }));
                }
            }
            if is_highest && !region.is_empty() && values[peak].abs() > SIGNIFICANCE * at(deviation, peak) {
                region.into_iter().for_each(|pixel| labels[pixel] = 1 + u8::from(values[peak] > 0.0));
            }
        }
        Self(labels)
    }

    /// Reads the array `truth` of a MATLAB file.
    pub fn read(path: &Path) -> Result<Self> {
        let truth = tank::array(path, "truth")?;
        if truth.shape() != (PIXELS, PIXELS) || truth.iter().any(|label| ![0.0, 1.0, 2.0].contains(label)) {
            return Err(format!(
                "{}: truth must be {PIXELS} by {PIXELS}, of the labels 0, 1 and 2",
                path.display()
            )
            .into());
        }
        Ok(Self(truth.transpose().iter().map(|&label| label as u8).collect()))
    }

    /// The Dice overlap for each kind of object that `truth` has.
    pub fn overlaps(&self, truth: &Self) -> Vec<(&'static str, f64)> {
        let dice = |label: u8| {
            let both = self.0.iter().zip(&truth.0).filter(|pair| pair == &(&label, &label)).count();
            2.0 * both as f64 / self.0.iter().chain(&truth.0).filter(|&&own| own == label).count() as f64
        };
        [("resistive", 1), ("conductive", 2)]
            .into_iter()
            .filter(|kind| truth.0.contains(&kind.1))
            .map(|(name, label)| (name, dice(label)))
            .collect()
    }

    /// At a place in the tank, −1 if it is resistive, 1 if conductive, and otherwise 0.
    pub fn sign(&self, x: f64, y: f64) -> Option<f64> {
        let index = |along: f64| (((along / RADIUS + 1.0) / 2.0 * PIXELS as f64) as usize).min(PIXELS - 1);
        (x.hypot(y) < RADIUS).then(|| [0.0, -1.0, 1.0][usize::from(self.0[index(x) + PIXELS * index(-y)])])
    }
}
