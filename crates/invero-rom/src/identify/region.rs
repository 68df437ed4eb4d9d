//! The reduced problem within one trust region.

use invero_solvers::globalization::{Backtracking, Verdict};
use invero_solvers::{Result, Vector};

use super::model::{Point, ReducedMisfit};

/// The inner iteration ends once the relative bound reaches this fraction of the radius.
const NEAR_EDGE: f64 = 0.95;

const ARMIJO: f64 = 1e-12;
const LINE_SEARCH: Backtracking = Backtracking::halving(30);
const MOST_STEPS: usize = 50;

/// A reduced solution within the region.
pub(super) struct Bounded {
    pub point: Point,
    /// The bound on the error of its misfit.
    pub bound: f64,
    /// Whether the region cut the step that led here.
    is_cut: bool,
}

/// The parameters at which the error bound is at most `radius` times the reduced misfit.
pub(super) struct Region<'a, 'b> {
    model: &'a ReducedMisfit<'b>,
    radius: f64,
    /// How often the bound has been evaluated.
    pub bounds: usize,
}

impl<'a, 'b> Region<'a, 'b> {
    pub fn new(model: &'a ReducedMisfit<'b>, radius: f64) -> Self {
        Self { model, radius, bounds: 0 }
    }

    /// Shortens `change` until the misfit falls by `required` times its length, and the point is within the region.
    fn backtrack(&mut self, from: &Point, change: &Vector, required: f64) -> Result<Option<Bounded>> {
        let mut is_cut = false;
        LINE_SEARCH.search(|length| {
            let point = self.model.solve(&from.at + change * length)?;
            if !(point.misfit > 0.0 && point.misfit < from.misfit - length * required) {
                return Ok(Verdict::Reject);
            }
            let bound = self.model.bound(&point)?;
            self.bounds += 1;
            let excess = bound / point.misfit / self.radius;
            if excess <= 1.0 {
                return Ok(Verdict::Accept(Bounded { point, bound, is_cut }));
            }
            // The bound grows about as the square of the step, and each look at it may cost two solves.
            is_cut = true;
            Ok(Verdict::Retry(length * excess.sqrt().recip().clamp(0.05, 0.5)))
        })
    }

    /// The Cauchy point: a step down the gradient, from half of the length that the curvature suggests.
    pub fn cauchy_point(&mut self, from: &Point) -> Result<Option<Bounded>> {
        let local = self.model.linearize(from);
        let curvature = local.gradient.dot(&(&local.hessian * &local.gradient));
        let length = 0.5 * local.gradient.norm_squared() / curvature;
        if !length.is_normal() {
            return Ok(None);
        }
        let change = self.model.space.descent(&from.at, &local.gradient, length)?;
        self.backtrack(from, &change, ARMIJO * change.norm_squared() / length)
    }

    /// Takes regularized Gauss-Newton steps from `current` to the noise level or the edge of the region. `first_alpha`
    /// becomes the weight of the first.
    pub fn descend(
        &mut self,
        mut current: Bounded,
        noise_level: f64,
        first_alpha: &mut Option<f64>,
    ) -> Result<Bounded> {
        let mut alpha = *first_alpha;
        for inner in 0..MOST_STEPS {
            let point = &current.point;
            let is_at_noise_level = 2.0 * point.misfit <= noise_level * noise_level;
            if is_at_noise_level || current.bound >= NEAR_EDGE * self.radius * point.misfit {
                break;
            }
            let step = self.model.space.step(&point.at, &self.model.linearize(point), &mut alpha)?;
            if inner == 0 {
                *first_alpha = alpha;
            }
            let Some(next) = self.backtrack(point, &step.change, 0.0)? else { break };
            current = next;
            if step.is_last || current.is_cut {
                break;
            }
        }
        Ok(current)
    }
}
