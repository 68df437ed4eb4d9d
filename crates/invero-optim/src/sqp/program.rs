//! Dense convex quadratic programs, by the primal active-set method.

use invero_solvers::{Block, Vector, dense};

use crate::interval::Interval;

/// A constraint whose normal has less than this cosine with a step cannot block it. The working set so stays independent.
const PARALLEL: f64 = 1e-10;

/// A multiplier's sign counts only above this fraction of the gradient.
const NEGLIGIBLE: f64 = 1e-12;

/// The most changes of the working set for each constraint. Only a cycle at a degenerate vertex takes that many.
const CHANGES: usize = 10;

/// Minimize `gᵀx + ½ xᵀHx`, with `H` positive definite, subject to each `aₖᵀx` lying in its interval.
pub(super) struct Program<'a> {
    pub hessian: &'a Block,
    pub gradient: &'a Vector,
    /// The columns `aₖ`.
    pub normals: &'a Block,
    pub intervals: &'a [Interval],
}

/// A minimizer `x`, at which `g + Hx + Σ λₖ aₖ = 0`.
pub(super) struct Optimum {
    pub point: Vector,
    /// The `λₖ`: positive at an upper end, and negative at a lower one.
    pub multipliers: Vector,
}

/// A constraint that is held at one of its ends.
#[derive(Clone, Copy)]
struct Held {
    index: usize,
    /// 1 at the upper end, and −1 at the lower one.
    side: f64,
}

impl Program<'_> {
    /// Solves from a feasible `point`. Every iterate is feasible, and none is worse than the one before.
    ///
    /// There is no solution if rounding has made `H` indefinite.
    pub fn solve(&self, mut point: Vector) -> Option<Optimum> {
        let size = point.len();
        let lengths: Vec<f64> = self.normals.column_iter().map(|normal| normal.norm()).collect();
        let mut working: Vec<Held> = Vec::new();
        let mut multipliers = Vector::zeros(self.intervals.len());
        for _ in 0..=CHANGES * self.intervals.len() {
            // The held normals are Y R, and Z is orthogonal to them.
            let held = self.normals.select_columns(working.iter().map(|held| &held.index));
            let (basis, triangle) = dense::qr(&dense::side_by_side(&held, &Block::identity(size, size)));
            let range = dense::columns(&basis, 0..working.len());
            let null_space = dense::columns(&basis, working.len()..size);

            // Go to the minimum along Z, or as far as the first constraint in the way.
            let step = self.step_along(&null_space, &point)?;
            let blocker = self.first_in_the_way(&point, &step, &lengths);
            point.axpy(blocker.map_or(1.0, |blocker| blocker.1), &step, 1.0);
            if let Some((held, _)) = blocker {
                working.push(held);
                continue;
            }

            // Let go of the constraint that pulls hardest in the wrong direction.
            let slope = self.gradient + self.hessian * &point;
            let mut forces = -range.tr_mul(&slope);
            triangle.view((0, 0), (working.len(), working.len())).solve_upper_triangular_mut(&mut forces);
            multipliers.fill(0.0);
            let mut worst = None;
            let mut hardest = NEGLIGIBLE * self.gradient.norm().max(slope.norm());
            for (place, (held, &force)) in working.iter().zip(&forces).enumerate() {
                let Interval { lower, upper } = self.intervals[held.index];
                let pull = -held.side * force * lengths[held.index];
                if pull <= 0.0 || lower == upper {
                    multipliers[held.index] = force;
                } else if pull > hardest {
                    hardest = pull;
                    worst = Some(place);
                }
            }
            let Some(place) = worst else { break };
            working.remove(place);
        }
        Some(Optimum { point, multipliers })
    }

    /// The Newton step `−Z (ZᵀHZ)⁻¹ Zᵀ (g + Hx)`.
    fn step_along(&self, null_space: &Block, point: &Vector) -> Option<Vector> {
        let reduced = null_space.tr_mul(&(self.hessian * null_space));
        let slope = null_space.tr_mul(&(self.gradient + self.hessian * point));
        Some(-(null_space * reduced.cholesky()?.solve(&slope)))
    }

    /// The constraint that `step` meets first, with the fraction of the step up to there.
    fn first_in_the_way(&self, point: &Vector, step: &Vector, lengths: &[f64]) -> Option<(Held, f64)> {
        let values = self.normals.tr_mul(point);
        let rates = self.normals.tr_mul(step);
        let least_rate = PARALLEL * step.norm();
        let meeting = |index: usize| {
            let Interval { lower, upper } = self.intervals[index];
            let end = if rates[index] > 0.0 { upper } else { lower };
            (Held { index, side: rates[index].signum() }, ((end - values[index]) / rates[index]).max(0.0))
        };
        let crossed = (0..lengths.len()).filter(|&index| rates[index].abs() > least_rate * lengths[index]);
        crossed.map(meeting).filter(|meeting| meeting.1 <= 1.0).min_by(|a, b| a.1.total_cmp(&b.1))
    }
}

#[cfg(test)]
mod tests {
    use invero_solvers::random;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        /// Many constraints pass through the start, and one is given twice.
        #[test]
        fn the_optimality_conditions_hold(size in 1..8_usize, count in 2..14_usize, seed: u64) {
            let root = random::normal(size, 0..size + 1, seed);
            let hessian = &root * root.transpose() + Block::identity(size, size) * 1e-3;
            let gradient = dense::as_vector(random::normal(size, 20..21, seed)) * 5.0;
            let mut normals = random::normal(size, 30..30 + count, seed);
            normals.set_column(1, &(normals.column(0) * 2.0));
            let ends = [[0.0, 0.0], [0.0, f64::INFINITY], [-1.0, 0.0], [-0.3, 0.5], [f64::NEG_INFINITY, 1.0]];
            let interval = |k: usize| ends[(seed >> (3 * k)) as usize % 5];
            let intervals: Vec<_> = (0..count).map(interval).map(|[lower, upper]| Interval { lower, upper }).collect();

            let program = Program { hessian: &hessian, gradient: &gradient, normals: &normals, intervals: &intervals };
            let Optimum { point, multipliers } = program.solve(Vector::zeros(size)).unwrap();
            prop_assert!((&gradient + &hessian * &point + &normals * &multipliers).norm() < 1e-8);
            for ((interval, &value), &multiplier) in intervals.iter().zip(&normals.tr_mul(&point)).zip(&multipliers) {
                let end = if multiplier > 0.0 { interval.upper } else { interval.lower };
                prop_assert!(interval.miss(value).abs() < 1e-9);
                prop_assert!(multiplier == 0.0 || (value - end).abs() < 1e-9);
            }
        }
    }
}
