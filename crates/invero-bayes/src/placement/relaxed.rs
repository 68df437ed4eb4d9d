//! Sensors that count with weights from 0 to 1, for which the criteria are convex.

use invero_solvers::globalization::{Backtracking, Verdict};
use invero_solvers::{Result, Vector};

use super::{Design, Placement};

/// The iteration ends when the bound is within this fraction of what the sensors gain, or after that many steps.
const GAP: f64 = 1e-4;
const MOST_STEPS: usize = 500;

/// A step must improve on the worst of this many last values (Birgin, Martínez and Raydan, 2000).
const REMEMBERED: usize = 10;

/// Enough halvings to take any change of a weight below 10⁻¹².
const LINE_SEARCH: Backtracking = Backtracking::halving(41);

/// The best weights, and the design that they round to.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Relaxation {
    /// The weight of each candidate. They add up to the count.
    pub weights: Vector,
    /// No choice of that many sensors has a lower criterion than this.
    pub bound: f64,
    /// The sensors with the largest weights, improved by swaps.
    pub design: Design,
}

/// The nearest weights from 0 to 1 that add up to `count`.
fn project(weights: &Vector, count: f64) -> Vector {
    let shifted = |shift: f64| weights.map(|weight| (weight - shift).clamp(0.0, 1.0));
    let mut low = weights.min() - 1.0;
    let mut high = weights.max();
    for _ in 0..100 {
        let middle = 0.5 * (low + high);
        *(if shifted(middle).sum() > count { &mut low } else { &mut high }) = middle;
    }
    shifted(low)
}

/// The places of the `count` smallest entries.
fn smallest(values: &Vector, count: usize) -> Vec<usize> {
    let mut order: Vec<usize> = (0..values.len()).collect();
    order.sort_by(|&a, &b| values[a].total_cmp(&values[b]));
    order.truncate(count);
    order
}

impl Placement {
    /// Minimizes over weights that add up to `count`, by projected gradients with spectral steps, and rounds them.
    pub fn relaxed(&self, count: usize) -> Result<Relaxation> {
        self.check(count)?;
        let gradient_at = |weights: &Vector| {
            self.mean(|part| Ok(part.with(weights.as_slice())?.gradient())).map(Vector::from_vec)
        };
        let mut weights = Vector::from_element(self.candidates, count as f64 / self.candidates as f64);
        let without_sensors = self.value(&[])?;
        let mut values = vec![self.weighted(weights.as_slice())?];
        let mut gradient = gradient_at(&weights)?;
        let mut bound = f64::NEG_INFINITY;
        let mut spectral_length = weights[0] / gradient.amax();
        for _ in 0..MOST_STEPS {
            // A convex function lies above its tangent, which is lowest at a true design.
            let value = values[values.len() - 1];
            let lowest: f64 = smallest(&gradient, count).iter().map(|&sensor| gradient[sensor]).sum();
            bound = bound.max(value + lowest - gradient.dot(&weights));
            if value - bound <= GAP * (without_sensors - value).min(value.abs())
                || !spectral_length.is_finite()
            {
                break;
            }

            // Backtrack along the projected gradient, until Armijo's condition holds against the worst recent value.
            let direction = project(&(&weights - &gradient * spectral_length), count as f64) - &weights;
            let worst = values.iter().rev().take(REMEMBERED).copied().fold(value, f64::max);
            let found = LINE_SEARCH.search(|length| {
                let step = &direction * length;
                let reached = self.weighted((&weights + &step).as_slice())?;
                let is_acceptable = reached <= worst + 1e-4 * gradient.dot(&step) || step.amax() <= 1e-12;
                Ok(Verdict::accept_if(is_acceptable, (step, reached)))
            })?;
            let Some((step, reached)) = found else { break };

            // The next length is that of Barzilai and Borwein, sᵀs / sᵀy.
            weights += &step;
            let next_gradient = gradient_at(&weights)?;
            spectral_length = (step.norm_squared() / step.dot(&(&next_gradient - gradient))).abs();
            gradient = next_gradient;
            values.push(reached);
        }
        Ok(Relaxation { design: self.improve(smallest(&-&weights, count))?, weights, bound })
    }
}
