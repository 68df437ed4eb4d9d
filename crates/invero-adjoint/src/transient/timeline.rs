//! The steps in time.

use std::ops::Range;

use invero_solvers::{Error, Result, Scheme};

const MOST_STEPS: f64 = 1e7;

/// Steps whose lengths differ by less than this fraction have one length, and share their factors.
const SAME_LENGTH: f64 = 1e-9;

/// A change within this fraction of a step from its end moves that end, and does not split the step.
const SNAP: f64 = 1e-6;

/// Steps of one scheme, from time zero.
///
/// A linear model is factored once for each length of step, so unequal steps are cheapest in runs of equal ones.
#[derive(Clone, Debug)]
pub struct Timeline {
    pub(super) scheme: Scheme,
    runs: Vec<Run>,
    /// The number of steps before each run, and then that of all.
    offsets: Vec<usize>,
    /// The distinct lengths of the steps, the commonest first.
    lengths: Vec<f64>,
    /// For each run, the index of its length.
    length_of_run: Vec<usize>,
}

/// Equal steps, one after another.
#[derive(Clone, Copy, Debug)]
struct Run {
    start: f64,
    end: f64,
    steps: usize,
    /// Whether an input jumps at its start, so that the solution is not smooth there.
    follows_change: bool,
}

impl Run {
    fn length(&self) -> f64 {
        (self.end - self.start) / self.steps as f64
    }

    /// The time after `steps` of its steps, which need not be whole.
    fn time(&self, steps: f64) -> f64 {
        self.start + (self.end - self.start) * steps / self.steps as f64
    }
}

/// How steps grow from time zero, and again from each change of an input. See [`Timeline::graded`].
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Grading {
    /// The first step. By default it follows from the time to the first reading.
    pub first_step: Option<f64>,
    /// The mean ratio of a step to the one before, at least 1. A step tends to `growth − 1` times the time since the change.
    pub growth: f64,
    /// No step is longer than this.
    pub largest_step: f64,
}

impl Default for Grading {
    /// Steps that double after every six.
    fn default() -> Self {
        Self { first_step: None, growth: 2_f64.powf(1.0 / 6.0), largest_step: f64::INFINITY }
    }
}

/// The number of equal steps of at most `step` that make up `span`.
fn count_steps(span: f64, step: f64) -> f64 {
    (span / step * (1.0 - SAME_LENGTH)).ceil().max(1.0)
}

/// The `changes` that lie strictly inside the time window, ascending.
fn inner_changes(changes: &[f64], end: f64) -> Result<Vec<f64>> {
    Error::check_finite("the times of the changes", changes)?;
    let is_inside = |time: &f64| *time > 0.0 && *time < end * (1.0 - SAME_LENGTH);
    let mut inner: Vec<f64> = changes.iter().copied().filter(is_inside).collect();
    inner.sort_by(f64::total_cmp);
    inner.dedup_by(|later, earlier| *later - *earlier <= SAME_LENGTH * *later);
    Ok(inner)
}

impl Timeline {
    /// Equal steps up to `end`. If `step` does not divide that, it is shortened until it does.
    pub fn new(scheme: Scheme, step: f64, end: f64) -> Result<Self> {
        Error::check_positive("the time step", step)?;
        Error::check_positive("the end time", end)?;
        let steps = count_steps(end, step);
        if steps > MOST_STEPS {
            return Err(Error::Invalid(format!(
                "steps of {step:e} up to {end:e} are more than the limit of {MOST_STEPS:e}"
            )));
        }
        Self::of_runs(scheme, vec![Run { start: 0.0, end, steps: steps as usize, follows_change: false }])
    }

    /// The steps that end at `times`, which must rise. A first time of zero is the start.
    pub fn listed(scheme: Scheme, times: &[f64]) -> Result<Self> {
        Error::check_finite("the times of the steps", times)?;
        let mut runs = Vec::new();
        let mut start = 0.0;
        for &end in times.strip_prefix(&[0.0]).unwrap_or(times) {
            if end <= start {
                return Err(Error::Invalid(format!(
                    "the times of the steps must rise from 0, but {end} follows {start}"
                )));
            }
            runs.push(Run { start, end, steps: 1, follows_change: false });
            start = end;
        }
        Self::of_runs(scheme, runs)
    }

    /// Steps up to `end` that start short and grow, and do so anew after each of the `changes`.
    ///
    /// The response of a diffusive model to a jump of an input varies on the scale of the time since the jump, so
    /// such steps have the same relative error over any number of decades. They come in runs of `k` equal ones,
    /// where `growthᵏ` is nearest to 2. Unless the first step is given, it is so short that three runs or more come
    /// before the next of the `readings`.
    ///
    /// # Errors
    /// `Invalid` if a step or `end` is not positive, the growth is below 1, or there would be over 10⁷ steps.
    pub fn graded(
        scheme: Scheme,
        grading: Grading,
        end: f64,
        readings: &[f64],
        changes: &[f64],
    ) -> Result<Self> {
        let Grading { first_step, growth, largest_step } = grading;
        Error::check_positive("the end time", end)?;
        Error::check_positive("the first time step", first_step.unwrap_or(1.0))?;
        Error::check_positive("the largest time step", largest_step.min(f64::MAX))?;
        if !(growth >= 1.0 && growth.is_finite()) || growth == 1.0 && first_step.is_none() {
            return Err(Error::Invalid(format!(
                "the growth of the steps must be above 1, or 1 with a first step, but is {growth}"
            )));
        }
        let run_steps = (2_f64.ln() / growth.ln()).round().clamp(1.0, MOST_STEPS);
        let run_growth = growth.powf(run_steps);

        let mut marks = vec![0.0];
        marks.extend(inner_changes(changes, end)?);
        marks.push(end);
        let mut runs = Vec::new();
        for stretch in marks.windows(2) {
            let change = stretch[0];
            let next_change = stretch[1];
            let later = readings.iter().filter(|&&time| time > change * (1.0 + SAME_LENGTH));
            let lag = later.fold(end, |first, &time| first.min(time)) - change;
            // Rounded down to `end` over a power of the runs' growth, so that all stretches share their lengths.
            let wanted = lag / (8.0 * run_steps);
            let shared = || end / run_growth.powf((end / wanted).log(run_growth).ceil());
            let mut step = first_step.unwrap_or_else(shared);
            let mut start = change;
            while start < next_change {
                step = step.min(largest_step);
                // The last run takes what is left, which spares a sliver of a step.
                let left = count_steps(next_change - start, step);
                let is_last = left <= 1.5 * run_steps || step == largest_step;
                let stop = if is_last { next_change } else { start + run_steps * step };
                if !(stop > start) {
                    return Err(Error::Invalid(format!("a step of {step:e} is lost in the time {start:e}")));
                }
                let steps = if is_last { left } else { run_steps } as usize;
                runs.push(Run { start, end: stop, steps, follows_change: start == change && change > 0.0 });
                start = stop;
                step *= run_growth;
            }
        }
        Self::of_runs(scheme, runs)
    }

    /// The same steps, split so that one ends at each of the `changes`, where an input jumps. No reading is
    /// interpolated across a change.
    ///
    /// A step's last stage is at its end, so at the time of a change the input should still have its old value.
    pub fn with_changes(&self, changes: &[f64]) -> Result<Self> {
        let mut runs = self.runs.clone();
        for change in inner_changes(changes, self.end())? {
            let index = runs.partition_point(|run| run.end - SNAP * run.length() <= change);
            let Some(&run) = runs.get(index) else { continue };
            let place = (change - run.start) / run.length();
            if place < SNAP && index > 0 {
                runs[index - 1].end = change;
                runs[index] = Run { start: change, follows_change: true, ..run };
                continue;
            }
            let is_on_step = place >= 0.5 && (place - place.round()).abs() < SNAP;
            let [before, after] = if is_on_step { [place.round(); 2] } else { [place.floor(), place.ceil()] };
            let [left, right] = if is_on_step { [change; 2] } else { [run.time(before), run.time(after)] };
            let split = usize::from(!is_on_step);
            let pieces = [
                (run.start, left, before as usize),
                (left, change, split),
                (change, right, split),
                (right, run.end, run.steps - after as usize),
            ];
            let piece = |(start, end, steps): (f64, f64, usize)| Run {
                start,
                end,
                steps,
                follows_change: start == change || start == run.start && run.follows_change,
            };
            runs.splice(index..=index, pieces.into_iter().filter(|piece| piece.2 > 0).map(piece));
        }
        Self::of_runs(self.scheme.clone(), runs)
    }

    /// The timeline with every step halved.
    pub fn refined(&self) -> Result<Self> {
        let runs = self.runs.iter().map(|run| Run { steps: 2 * run.steps, ..*run });
        Self::of_runs(self.scheme.clone(), runs.collect())
    }

    fn of_runs(scheme: Scheme, runs: Vec<Run>) -> Result<Self> {
        let total: f64 = runs.iter().map(|run| run.steps as f64).sum();
        if !(1.0..=MOST_STEPS).contains(&total) {
            return Err(Error::Invalid(format!(
                "there must be from 1 to {MOST_STEPS:e} time steps, but there are {total}"
            )));
        }
        let mut offsets = vec![0];
        runs.iter().for_each(|run| offsets.push(offsets[offsets.len() - 1] + run.steps));

        // Group the runs by the length of their steps.
        let mut order: Vec<usize> = (0..runs.len()).collect();
        order.sort_by(|&a, &b| runs[a].length().total_cmp(&runs[b].length()));
        let mut groups: Vec<Vec<usize>> = Vec::new();
        for index in order {
            match groups.last_mut() {
                Some(group) if runs[index].length() <= runs[group[0]].length() * (1.0 + SAME_LENGTH) => {
                    group.push(index)
                }
                _ => groups.push(vec![index]),
            }
        }
        groups.sort_by_cached_key(|group| {
            std::cmp::Reverse(group.iter().map(|&index| runs[index].steps).sum::<usize>())
        });
        let mut length_of_run = vec![0; runs.len()];
        for (length, group) in groups.iter().enumerate() {
            group.iter().for_each(|&index| length_of_run[index] = length);
        }
        let lengths = groups.iter().map(|group| runs[group[0]].length()).collect();
        Ok(Self { scheme, runs, offsets, lengths, length_of_run })
    }

    /// The number of steps.
    pub fn steps(&self) -> usize {
        self.offsets[self.runs.len()]
    }

    /// The length of a step; of unequal steps, the mean.
    pub fn step(&self) -> f64 {
        self.end() / self.steps() as f64
    }

    /// The time at which the last step ends.
    pub fn end(&self) -> f64 {
        self.runs[self.runs.len() - 1].end
    }

    /// Time zero, and the end of each step.
    pub fn times(&self) -> impl Iterator<Item = f64> + '_ {
        (0..=self.steps()).map(|n| self.time(n))
    }

    /// Whether `time` lies from zero to the end, to rounding.
    pub fn contains(&self, time: f64) -> bool {
        (-1e-9..=1.0 + 1e-9).contains(&(time / self.end()))
    }

    /// The number of steps, not always whole, from the last change or from time zero to `time`. The response
    /// to a jump is inaccurate for the first few.
    pub fn steps_since_change(&self, time: f64) -> f64 {
        let place = self.place(time);
        place - self.smooth_stretch(place).start as f64
    }

    /// The run that holds step `n`, which is counted from 1.
    fn run_of(&self, n: usize) -> usize {
        self.offsets.partition_point(|&before| before < n).clamp(1, self.runs.len()) - 1
    }

    /// The time at the end of step `n`.
    pub(super) fn time(&self, n: usize) -> f64 {
        self.time_within(n, 1.0)
    }

    /// The time at a `fraction` of step `n`.
    pub(super) fn time_within(&self, n: usize, fraction: f64) -> f64 {
        let run = self.run_of(n);
        self.runs[run].time((n - self.offsets[run]) as f64 - 1.0 + fraction)
    }

    /// The number of steps up to `time`, which need not be whole.
    pub(super) fn place(&self, time: f64) -> f64 {
        let index = self.runs.partition_point(|run| run.end < time).min(self.runs.len() - 1);
        let run = &self.runs[index];
        self.offsets[index] as f64 + ((time - run.start) / run.length()).clamp(0.0, run.steps as f64)
    }

    /// The steps, counted from time zero, at the changes on either side of `place`. A change belongs to what precedes it.
    pub(super) fn smooth_stretch(&self, place: f64) -> Range<usize> {
        let own = self.run_of((place - SNAP).ceil() as usize);
        let follows_change = |&index: &usize| self.runs[index].follows_change;
        let first = (0..=own).rev().find(follows_change).unwrap_or(0);
        let next = (own + 1..self.runs.len()).find(follows_change).unwrap_or(self.runs.len());
        self.offsets[first]..self.offsets[next]
    }

    /// The distinct lengths of the steps, the commonest first.
    pub(super) fn lengths(&self) -> &[f64] {
        &self.lengths
    }

    /// Which of [`Self::lengths`] step `n` has.
    pub(super) fn length_index(&self, n: usize) -> usize {
        self.length_of_run[self.run_of(n)]
    }

    /// The first step of each run.
    pub(super) fn first_steps(&self) -> impl Iterator<Item = usize> + '_ {
        self.offsets[..self.runs.len()].iter().map(|before| before + 1)
    }
}
