//! The rules that choose a weight.

use invero_optim::{Error, Linearization, Termination};
use invero_solvers::{self as solvers, Vector};

use super::{Family, Minimized, Solved, Trial, Watcher};

/// The ratio of one weight to the next while a rule looks for its range, and how far it looks.
const STRIDE: f64 = 4.0;
const MOST_STRIDES: i32 = 24;

/// The relative error that Morozov's discrepancy may have.
const TOLERANCE: f64 = 5e-3;

/// Points of the L-curve that are closer than this, on logarithmic axes, show rounding rather than a bend.
const NEAREST: f64 = 0.02;

/// Solves for one weight after another. Each method returns a place in `solved`.
pub(super) struct Search<'a, 'b> {
    pub family: &'a dyn Family,
    /// The weight and the parameter to start from.
    pub first: f64,
    pub start: &'a Vector,
    pub observer: &'a mut Watcher<'b>,
    pub solved: Vec<Solved>,
}

impl Search<'_, '_> {
    /// Solves from the solution for the nearest weight.
    fn solve(&mut self, weight: f64) -> Result<usize, Error> {
        let distance = |solved: &&Solved| (solved.trial.weight / weight).ln().abs();
        let nearest = self.solved.iter().min_by(|a, b| distance(a).total_cmp(&distance(b)));
        let start = nearest.map_or(self.start, |solved| &solved.parameter);
        let Minimized { point, size, report } =
            self.family
                .minimize(weight, start, &mut |at, parameter| (self.observer)(weight, at, parameter))?;
        let discrepancy = point.noise_norm()?;
        self.solved.push(Solved {
            trial: Trial { weight, discrepancy, size },
            parameter: point.parameter().clone(),
            report,
        });
        Ok(self.solved.len() - 1)
    }

    fn trial(&self, index: usize) -> Trial {
        self.solved[index].trial
    }

    /// Weights that fall from the first by `ratio` at a time, unless the family has its own.
    fn descending(&self, ratio: f64, count: i32) -> Vec<f64> {
        let spaced = || (0..count).map(|k| self.first / ratio.powi(k)).collect();
        self.family.steps().map_or_else(spaced, <[f64]>::to_vec)
    }

    /// Comes down to `weight` in long strides, which is quicker and safer than starting there.
    pub fn approach(&mut self, weight: f64) -> Result<usize, Error> {
        if self.family.steps().is_none() {
            for larger in
                self.descending(100.0, 6).into_iter().skip(1).take_while(|&larger| larger > 10.0 * weight)
            {
                self.solve(larger)?;
            }
        }
        self.solve(weight)
    }

    fn unreachable(&self) -> Error {
        let best = self.solved.iter().min_by(|a, b| a.trial.discrepancy.total_cmp(&b.trial.discrepancy));
        let Solved { parameter, report, .. } = best.expect("a weight has been solved");
        let mut report = report.clone();
        report.termination = Termination::NoiseLevel;
        Error::NotConverged { parameter: parameter.clone(), report }
    }

    /// Morozov's discrepancy principle: the largest weight whose discrepancy is `level`.
    pub fn morozov(&mut self, level: f64) -> Result<usize, Error> {
        let excess = |trial: Trial| (trial.discrepancy.max(f64::MIN_POSITIVE) / level).ln();

        // Lower the weight until the discrepancy is below the level, or has stopped falling.
        let mut above = None;
        let mut below = None;
        let mut stalls = 0;
        for weight in self.descending(STRIDE, MOST_STRIDES) {
            let index = match self.solve(weight) {
                // With next to no penalty the minimization itself gives out.
                Err(Error::NotConverged { report, .. })
                    if stalls > 0 && report.termination != Termination::Stopped =>
                {
                    break;
                }
                other => other?,
            };
            if excess(self.trial(index)) <= 0.0 {
                below = Some(index);
                break;
            }
            let now = excess(self.trial(index));
            let before = above.replace(index).map(|k| excess(self.trial(k)));
            stalls = if before.is_some_and(|before| before - now < 0.01 * now) { stalls + 1 } else { 0 };
            if stalls > 5 && self.family.steps().is_none() {
                break;
            }
        }
        let Some(mut below) = below else { return Err(self.unreachable()) };
        if self.family.steps().is_some() {
            return Ok(below);
        }

        // If the first weight was too small already, raise it to bracket the level.
        for _ in 0..if above.is_none() { 8 } else { 0 } {
            let index = self.solve(self.trial(below).weight * STRIDE)?;
            if excess(self.trial(index)) > 0.0 {
                above = Some(index);
                break;
            }
            below = index;
        }
        // Otherwise the data are fitted however large the weight.
        let Some(mut above) = above else { return Ok(below) };

        // Narrow the bracket by false position, in the logarithms of the weight and of the discrepancy.
        for _ in 0..30 {
            let [low, high] = [below, above].map(|index| self.trial(index));
            if excess(high) < TOLERANCE.min(-excess(low)) {
                return Ok(above);
            } else if -excess(low) < TOLERANCE {
                break;
            }
            let fraction = (excess(low) / (excess(low) - excess(high))).clamp(0.1, 0.9);
            let index = self.solve(low.weight * (high.weight / low.weight).powf(fraction))?;
            if excess(self.trial(index)) > 0.0 {
                above = index;
            } else {
                below = index;
            }
        }
        Ok(below)
    }

    /// The weight at which the L-curve, `ln size` against `ln discrepancy`, has its greatest curvature.
    pub fn corner(&mut self) -> Result<usize, Error> {
        let mut curve = Vec::<(usize, [f64; 2])>::new();
        let mut sharpest = None::<(usize, f64)>;
        for weight in self.descending(STRIDE.sqrt(), 2 * MOST_STRIDES) {
            let index = match self.solve(weight) {
                Err(Error::NotConverged { report, .. })
                    if sharpest.is_some() && report.termination != Termination::Stopped =>
                {
                    break;
                }
                other => other?,
            };
            let at = [self.trial(index).discrepancy.ln(), self.trial(index).size.ln()];
            if at.iter().any(|value| !value.is_finite())
                || curve.last().is_some_and(|last| gap(last.1, at) < NEAREST)
            {
                continue;
            }
            curve.push((index, at));
            if let [.., (_, a), (middle, b), (_, c)] = curve[..] {
                // The curvature of the circle through three points, positive where the curve turns from left to up.
                let turn = (b[1] - a[1]) * (c[0] - b[0]) - (b[0] - a[0]) * (c[1] - b[1]);
                let bend = 2.0 * turn / (gap(a, b) * gap(b, c) * gap(a, c));
                if bend > sharpest.map_or(0.0, |best| best.1) {
                    sharpest = Some((middle, bend));
                }
            }
            // Past the corner the noise blows the solution up, or is fitted away.
            let now = self.trial(index);
            let best = sharpest.map(|best| self.trial(best.0));
            let is_past =
                |best: Trial| now.discrepancy > 0.5 * best.discrepancy && now.size > 3.0 * best.size;
            if best.is_some_and(is_past) || now.discrepancy < 1e-6 * self.trial(0).discrepancy {
                break;
            }
        }
        let straight = "the L-curve has no corner, as when the readings are too few to be fitted only by noise; use Morozov's rule";
        sharpest.map(|best| best.0).ok_or_else(|| solvers::Error::Invalid(straight.into()).into())
    }
}

fn gap(a: [f64; 2], b: [f64; 2]) -> f64 {
    (a[0] - b[0]).hypot(a[1] - b[1])
}
