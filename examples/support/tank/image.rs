//! An image of the objects in the tank.

use std::path::Path;

use invero::prelude::*;

use super::setup::{RADIUS, array};
use crate::Result;

/// The pixels along each side of an image.
pub const PIXELS: usize = 256;

/// An object covers at least this many pixels, which is three cells of the estimate's mesh.
const LEAST_PIXELS: usize = 100;

/// The labels 0 for water, 1 for resistive and 2 for conductive, by rows from the top.
pub struct Image(pub Vec<u8>);

/// The centre of a pixel.
fn centre(pixel: usize) -> Position {
    let along = |k: usize| RADIUS * ((2 * k + 1) as f64 / PIXELS as f64 - 1.0);
    [along(pixel % PIXELS), -along(pixel / PIXELS), 0.0]
}

impl Image {
    /// Has an object wherever the `change` of the log-conductivity is beyond `level`, but for specks.
    pub fn of_change(change: impl Fn(Position) -> f64, level: f64) -> Self {
        let label = |own: f64| u8::from(own < -level) + 2 * u8::from(own > level);
        Self((0..PIXELS * PIXELS).map(|pixel| label(change(centre(pixel)))).collect()).without_specks()
    }

    fn without_specks(mut self) -> Self {
        let mut is_seen = vec![false; self.0.len()];
        for first in 0..self.0.len() {
            let mut object = Vec::new();
            let mut pending = vec![first];
            while let Some(pixel) = pending.pop() {
                if self.0[pixel] != 0
                    && self.0[pixel] == self.0[first]
                    && !std::mem::replace(&mut is_seen[pixel], true)
                {
                    object.push(pixel);
                    let around =
                        [pixel.wrapping_sub(1), pixel + 1, pixel.wrapping_sub(PIXELS), pixel + PIXELS];
                    let is_beside = |other: &usize| {
                        *other < is_seen.len() && (other % PIXELS).abs_diff(pixel % PIXELS) < 2
                    };
                    pending.extend(around.into_iter().filter(is_beside));
                }
            }
            if object.len() < LEAST_PIXELS {
                object.into_iter().for_each(|pixel| self.0[pixel] = 0);
            }
        }
        self
    }

    /// Reads the array `truth` of a MATLAB file.
    pub fn read(path: &Path) -> Result<Self> {
        let truth = array(path, "truth")?;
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
