//! The steps in time, and when the readings are taken.

use std::collections::BTreeMap;

use invero_solvers::{Error, Result, Scheme};

const MOST_STEPS: f64 = 1e7;

/// A soft edge is followed for this many of its widths, where its weight is 10⁻⁷.
const TAIL: f64 = 16.0;

/// Equal steps of one scheme, from time zero.
#[derive(Clone, Debug)]
pub struct Timeline {
    pub(super) scheme: Scheme,
    steps: usize,
    end: f64,
}

/// One datum: an output of the observation in one experiment, at a time or averaged over a window.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Reading {
    output: usize,
    pub(super) experiment: usize,
    window: [f64; 2],
    /// The width of the window's edges.
    edge: f64,
}

impl Reading {
    /// An output at `time` in the first experiment. Between steps it is interpolated, to the scheme's order.
    pub fn at(time: f64, output: usize) -> Self {
        Self::averaged(time, time, output)
    }

    /// The mean of an output from `start` to `end`.
    pub fn averaged(start: f64, end: f64, output: usize) -> Self {
        Self { output, experiment: 0, window: [start, end], edge: 0.0 }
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

/// The share of an output at the end of some step in a reading.
#[derive(Clone, Copy)]
pub(super) struct Tap {
    pub reading: usize,
    pub output: usize,
    pub weight: f64,
}

impl Timeline {
    /// Steps up to `end`. If `step` does not divide that, it is shortened until it does.
    pub fn new(scheme: Scheme, step: f64, end: f64) -> Result<Self> {
        Error::check_positive("the time step", step)?;
        Error::check_positive("the end time", end)?;
        let steps = (end / step * (1.0 - 1e-9)).ceil().max(1.0);
        if steps > MOST_STEPS {
            return Err(Error::Invalid(format!(
                "steps of {step:e} up to {end:e} are more than the limit of {MOST_STEPS:e}"
            )));
        }
        Ok(Self { scheme, steps: steps as usize, end })
    }

    /// The number of steps.
    pub fn steps(&self) -> usize {
        self.steps
    }

    /// The length of a step.
    pub fn step(&self) -> f64 {
        self.end / self.steps as f64
    }

    /// Whether `time` lies from zero to the end, to rounding.
    pub fn contains(&self, time: f64) -> bool {
        (-1e-9..=1.0 + 1e-9).contains(&(time / self.end))
    }

    /// The time after `steps` steps, which need not be whole.
    pub(super) fn time(&self, steps: f64) -> f64 {
        self.end * steps / self.steps as f64
    }

    /// For each experiment and each step from 0, its shares in the readings.
    pub(super) fn taps(
        &self,
        readings: &[Reading],
        outputs: usize,
        experiments: usize,
    ) -> Result<Vec<Vec<Vec<Tap>>>> {
        let (mut taps, mut softened) = (vec![vec![Vec::new(); self.steps + 1]; experiments], BTreeMap::new());
        for (reading, &Reading { output, experiment, window: [start, end], edge }) in
            readings.iter().enumerate()
        {
            if let Some(time) = [start, end].into_iter().find(|&time| !self.contains(time)) {
                return Err(Error::Invalid(format!(
                    "reading {reading} is at t = {time}, outside the time window from 0 to {}",
                    self.end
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
            let [start, end] = [start, end].map(|time| (time / self.step()).clamp(0.0, self.steps as f64));
            let mut add = |place: f64, share: f64| {
                let shares = self.interpolation(place).into_iter();
                shares.for_each(|(step, weight)| {
                    taps[experiment][step].push(Tap { reading, output, weight: share * weight })
                });
            };
            if start == end {
                add(start, 1.0);
                continue;
            }
            if edge > 0.0 {
                let shares = softened
                    .entry([start, end, edge].map(f64::to_bits))
                    .or_insert_with(|| self.soft_window(start, end, edge / self.step()));
                shares.iter().for_each(|&(step, weight)| add(step as f64, weight));
                continue;
            }
            // Two Gauss points in each step integrate the interpolant.
            for step in start.floor() as usize..end.ceil() as usize {
                let (low, high) = (start.max(step as f64), end.min(step as f64 + 1.0));
                for side in [-1.0, 1.0] {
                    add(
                        (low + high + side * (high - low) / 3_f64.sqrt()) / 2.0,
                        (high - low) / (end - start) / 2.0,
                    );
                }
            }
        }
        Ok(taps)
    }

    /// The share of each step in a window with soft edges, all counted in steps.
    fn soft_window(&self, start: f64, end: f64, edge: f64) -> Vec<(usize, f64)> {
        let (low, high) = ((start - TAIL * edge).max(0.0), (end + TAIL * edge).min(self.steps as f64));
        let (count, mut shares) =
            ((8.0 * (high - low) / edge.min(1.0)).clamp(64.0, 1e6) as usize, BTreeMap::new());
        for place in (0..count).map(|k| low + (high - low) * (k as f64 + 0.5) / count as f64) {
            let weight = ((place - start) / edge / 2.0).tanh() - ((place - end) / edge / 2.0).tanh();
            self.interpolation(place)
                .into_iter()
                .for_each(|(step, share)| *shares.entry(step).or_insert(0.0) += weight * share);
        }
        let whole: f64 = shares.values().sum();
        shares.into_iter().map(|(step, share)| (step, share / whole)).collect()
    }

    /// The steps and weights of the Lagrange interpolant at `place`, which is counted in steps.
    fn interpolation(&self, place: f64) -> Vec<(usize, f64)> {
        if (place - place.round()).abs() < 1e-9 {
            return vec![(place.round() as usize, 1.0)];
        }
        let degree = if self.scheme.order() <= 2 { 1 } else { self.scheme.order() | 1 }.min(self.steps);
        let first = (place as usize).saturating_sub((degree - 1) / 2).min(self.steps - degree);
        let others = |step: usize| {
            (first..=first + degree).filter(move |&other| other != step).map(|other| other as f64)
        };
        (first..=first + degree)
            .map(|step| (step, others(step).map(|other| (place - other) / (step as f64 - other)).product()))
            .collect()
    }
}
