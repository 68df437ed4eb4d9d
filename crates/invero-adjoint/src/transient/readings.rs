//! When the readings are taken, and which steps make them up.

use std::collections::BTreeMap;

use invero_solvers::{Error, Result};

use super::timeline::Timeline;

/// A soft edge is followed for this many of its widths, where its weight is 10⁻⁷.
const TAIL: f64 = 16.0;

/// One datum: an output of the observation in one experiment, at a time or averaged over a window.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Reading {
    output: usize,
    pub(super) experiment: usize,
    window: [f64; 2],
    /// The width of the window's edges.
    edge: f64,
    /// Whether it is the integral over the whole timeline, in place of a mean over the window.
    is_integral: bool,
}

impl Reading {
    /// An output at `time` in the first experiment. Between steps it is interpolated, to the scheme's order.
    pub fn at(time: f64, output: usize) -> Self {
        Self::averaged(time, time, output)
    }

    /// The mean of an output from `start` to `end`.
    pub fn averaged(start: f64, end: f64, output: usize) -> Self {
        Self { output, experiment: 0, window: [start, end], edge: 0.0, is_integral: false }
    }

    /// The integral of an output over the whole timeline, from the [scheme's own stages](invero_solvers::Scheme::quadrature).
    ///
    /// It is what the scheme would give for one more state whose rate is that output. So the integral of a flux matches
    /// the change of what the steps conserve.
    pub fn integral(output: usize) -> Self {
        Self { is_integral: true, ..Self::at(0.0, output) }
    }

    /// The same window with soft edges, as a scanner's has: its weight is `s((t − start)/edge) − s((t − end)/edge)`
    /// with the logistic function `s`, scaled to a mean over the times of the solution.
    pub fn softened(self, edge: f64) -> Self {
        Self { edge, ..self }
    }

    /// The same reading in another experiment.
    pub fn in_experiment(self, experiment: usize) -> Self {
        Self { experiment, ..self }
    }

    /// Each of the first `outputs` outputs at each of `times`, time after time.
    pub fn all(times: impl IntoIterator<Item = f64>, outputs: usize) -> Vec<Self> {
        times.into_iter().flat_map(|time| (0..outputs).map(move |output| Self::at(time, output))).collect()
    }
}

/// The coefficient in a reading of an output in some step.
#[derive(Clone, Copy)]
pub(super) struct Tap {
    pub reading: usize,
    pub output: usize,
    pub weight: f64,
    /// Where in the step it is taken: [`END`], or from 1 on a node of the scheme's quadrature.
    pub place: usize,
}

/// The place of a tap at the end of its step.
pub(super) const END: usize = 0;

impl Timeline {
    /// For each experiment and each step from 0, its coefficients in the readings.
    pub(super) fn taps(
        &self,
        readings: &[Reading],
        outputs: usize,
        experiments: usize,
    ) -> Result<Vec<Vec<Vec<Tap>>>> {
        let mut taps = vec![vec![Vec::new(); self.steps() + 1]; experiments];
        let mut softened = BTreeMap::new();
        for (reading, &Reading { output, experiment, window: [start, end], edge, is_integral }) in
            readings.iter().enumerate()
        {
            if let Some(time) = [start, end].into_iter().find(|&time| !self.contains(time)) {
                return Err(Error::Invalid(format!(
                    "reading {reading} is at t = {time}, outside the time window from 0 to {}",
                    self.end()
                )));
            } else if end < start {
                return Err(Error::Invalid(format!(
                    "reading {reading} is averaged from {start} back to {end}"
                )));
            } else if edge != 0.0 && !(edge > 0.0 && edge.is_finite() && end > start) {
                return Err(Error::Invalid(format!(
                    "reading {reading} needs a window, and a positive width for its edges, not {edge}"
                )));
            } else if output >= outputs || experiment >= experiments {
                let there = format!("{outputs} outputs and {experiments} experiments");
                return Err(Error::Invalid(format!(
                    "reading {reading} is output {output} of experiment {experiment}, but there are {there}"
                )));
            }
            if is_integral {
                for (place, node) in (END + 1..).zip(self.scheme.quadrature()) {
                    for step in 1..=self.steps() {
                        let weight = node.weight * self.lengths()[self.length_index(step)];
                        taps[experiment][step].push(Tap { reading, output, weight, place });
                    }
                }
                continue;
            }
            let [start, end] = [start, end].map(|time| time.clamp(0.0, self.end()));
            let coefficients = if start == end {
                self.interpolation(start)
            } else if edge > 0.0 {
                let known = softened.entry([start, end, edge].map(f64::to_bits));
                known.or_insert_with(|| self.soft_window(start, end, edge)).clone()
            } else {
                self.sharp_window(start, end)
            };
            for (step, weight) in coefficients {
                taps[experiment][step].push(Tap { reading, output, weight, place: END });
            }
        }
        Ok(taps)
    }

    /// The steps and weights of the mean from `start` to `end`. Two Gauss points in each step integrate the interpolant.
    fn sharp_window(&self, start: f64, end: f64) -> Vec<(usize, f64)> {
        let mut coefficients = Vec::new();
        for step in self.place(start).floor() as usize..self.place(end).ceil() as usize {
            let low = start.max(self.time(step));
            let high = end.min(self.time(step + 1));
            let gauss_weight = (high - low) / (end - start) / 2.0;
            for side in [-1.0, 1.0] {
                let time = (low + high + side * (high - low) / 3_f64.sqrt()) / 2.0;
                let weights = self.interpolation(time).into_iter();
                coefficients.extend(weights.map(|(step, weight)| (step, gauss_weight * weight)));
            }
        }
        coefficients
    }

    /// The steps and weights of a window with soft edges, by the midpoint rule.
    fn soft_window(&self, start: f64, end: f64, edge: f64) -> Vec<(usize, f64)> {
        let low = (start - TAIL * edge).max(0.0);
        let high = (end + TAIL * edge).min(self.end());
        let finest = self.lengths().iter().fold(edge, |finest, &length| finest.min(length));
        let count = (8.0 * (high - low) / finest).clamp(64.0, 1e6) as usize;
        let mut coefficients = BTreeMap::new();
        for time in (0..count).map(|k| low + (high - low) * (k as f64 + 0.5) / count as f64) {
            let weight = ((time - start) / edge / 2.0).tanh() - ((time - end) / edge / 2.0).tanh();
            for (step, coefficient) in self.interpolation(time) {
                *coefficients.entry(step).or_insert(0.0) += weight * coefficient;
            }
        }
        let whole: f64 = coefficients.values().sum();
        coefficients.into_iter().map(|(step, coefficient)| (step, coefficient / whole)).collect()
    }

    /// The steps and weights of the Lagrange interpolant at `time`, from steps with no change between them.
    fn interpolation(&self, time: f64) -> Vec<(usize, f64)> {
        let place = self.place(time);
        if (place - place.round()).abs() < 1e-9 {
            return vec![(place.round() as usize, 1.0)];
        }
        let stretch = self.smooth_stretch(place);
        let degree = if self.scheme.order() <= 2 { 1 } else { self.scheme.order() | 1 }.min(stretch.len());
        let first =
            (place as usize).saturating_sub((degree - 1) / 2).clamp(stretch.start, stretch.end - degree);
        let weight = |step: usize| {
            let others =
                (first..=first + degree).filter(|&other| other != step).map(|other| self.time(other));
            others.map(|other| (time - other) / (self.time(step) - other)).product()
        };
        (first..=first + degree).map(|step| (step, weight(step))).collect()
    }
}
