//! The composite step of Byrd and Omojokun, which exists even if the linearized constraints contradict each other or the trust region.

use invero_solvers::{Block, Vector, dense};

use super::program::Program;
use crate::interval::Interval;

/// The normal step keeps within this fraction of the radius, and leaves the rest for the objective.
const NORMAL_FRACTION: f64 = 0.8;

/// The weight of the normal step's own length, which makes it unique.
const DAMPING: f64 = 1e-10;

/// Linearized constraints count as met if this fraction of their violation remains.
const MET: f64 = 1e-4;

/// The linearization at one design. Each variable is in its scale, and each constraint has a gradient of about unit length.
#[derive(Clone)]
pub(super) struct Linearized {
    /// The objective's gradient `g`.
    pub gradient: Vector,
    /// The constraints' gradients `aₖ`, as columns.
    pub normals: Block,
    /// The changes of each constraint that would meet it.
    pub targets: Vec<Interval>,
    /// The changes of each variable that keep it within its bounds.
    pub room: Vec<Interval>,
}

pub(super) struct Step {
    pub change: Vector,
    /// Those of the constraints, without the bounds.
    pub multipliers: Vector,
    /// Whether it meets the linearized constraints.
    pub is_consistent: bool,
}

impl Linearized {
    /// The Euclidean norm of the constraints' misses, after they have changed by `changes`.
    pub fn violation_after(&self, changes: &Vector) -> f64 {
        self.targets
            .iter()
            .zip(changes)
            .map(|(target, &change)| target.miss(change).powi(2))
            .sum::<f64>()
            .sqrt()
    }

    pub fn violation(&self) -> f64 {
        self.violation_after(&Vector::zeros(self.targets.len()))
    }

    /// The violation of the linearized constraints after a `step`.
    pub fn predicted_violation(&self, step: &Vector) -> f64 {
        self.violation_after(&self.normals.tr_mul(step))
    }

    /// The same with each constraint's value raised by its part of `offsets`.
    pub fn shifted(&self, offsets: &Vector) -> Self {
        let targets =
            self.targets.iter().zip(offsets).map(|(target, &offset)| target.relative_to(offset, 1.0));
        Self { targets: targets.collect(), ..self.clone() }
    }

    /// The shortest step within `radius` that has the least violation. With a slack `sₖ` for each constraint, it minimizes
    /// `‖s‖² + ε ‖v‖²` subject to `aₖᵀv + sₖ` lying in its target.
    pub fn normal_step(&self, radius: f64) -> Option<Vector> {
        let (size, count) = self.normals.shape();
        if self.violation() == 0.0 {
            return Some(Vector::zeros(size));
        }
        let weights = Vector::from_fn(size + count, |i, _| if i < size { DAMPING } else { 1.0 });
        let with_slacks = dense::stacked(vec![self.normals.clone(), Block::identity(count, count)]);
        let boxed = self.room.iter().map(|room| room.within(radius));
        let program = Program {
            hessian: &Block::from_diagonal(&weights),
            gradient: &Vector::zeros(size + count),
            normals: &dense::side_by_side(&with_slacks, &Block::identity(size + count, size)),
            intervals: &self.targets.iter().copied().chain(boxed).collect::<Vec<_>>(),
        };
        let slack = |i: usize| i.checked_sub(size).map_or(0.0, |k| -self.targets[k].miss(0.0));
        let optimum = program.solve(Vector::from_fn(size + count, |i, _| slack(i)))?;
        Some(optimum.point.rows(0, size).into_owned())
    }

    /// The step within `radius` that minimizes `gᵀd + ½ dᵀBd`, and misses no constraint by more than the normal step does.
    pub fn step(&self, hessian: &Block, radius: f64) -> Option<Step> {
        let (size, count) = self.normals.shape();
        let normal = self.normal_step(NORMAL_FRACTION * radius)?;
        let attained = self.normals.tr_mul(&normal);
        let relaxed = self.targets.iter().zip(&attained).map(|(target, &change)| target.including(change));
        let boxed = self.room.iter().map(|room| room.within(radius));
        let program = Program {
            hessian,
            gradient: &self.gradient,
            normals: &dense::side_by_side(&self.normals, &Block::identity(size, size)),
            intervals: &relaxed.chain(boxed).collect::<Vec<_>>(),
        };
        let optimum = program.solve(normal)?;
        Some(Step {
            change: optimum.point,
            multipliers: optimum.multipliers.rows(0, count).into_owned(),
            is_consistent: self.violation_after(&attained) <= MET * self.violation(),
        })
    }
}
