//! Functions of an operator as sums of shifted inverses.

use std::f64::consts::FRAC_2_PI;

use invero_solvers::{Block, Error, Result, dense};

/// The step of the wavenumbers' logarithm, and the range of a wavenumber times a distance that they cover.
const WAVENUMBER_STEP: f64 = 0.9;
const WAVENUMBER_RANGE: [f64; 2] = [0.04, 5.0];

/// The step of the Laplace parameters' logarithm, and the range of a parameter times a time that they cover. A shorter
/// step would be more accurate, but its weights would cancel more digits.
const LAPLACE_STEP: f64 = 0.5;
const LAPLACE_RANGE: [f64; 2] = [0.05, 100.0];

/// The fit of a step response has this many eigenvalues for each shift, and goes this far beyond them in the logarithm.
const FIT_DENSITY: f64 = 4.0;
const FIT_MARGIN: f64 = 9.0;

/// Shifts `sₖ`, and one or more weighted sums `Σₖ wₖ (K + sₖ M)⁻¹` over them.
#[derive(Clone, Debug)]
pub struct Shifts {
    /// Ascending.
    pub(super) values: Vec<f64>,
    /// A row for each shift, and a column for each sum.
    pub(super) weights: Block,
}

/// Numbers from `low` to at least `high`, whose logarithms are `step` apart.
fn geometric(low: f64, high: f64, step: f64) -> Vec<f64> {
    let steps = ((high / low).ln() / step).ceil() as usize;
    (0..=steps).map(|k| low * (k as f64 * step).exp()).collect()
}

impl Shifts {
    /// The one sum `K⁻¹`, for a steady problem.
    pub fn none() -> Self {
        Self { values: vec![0.0], weights: Block::identity(1, 1) }
    }

    /// The one sum that gives a point source's field in three dimensions from solves in a section ("2.5-D").
    ///
    /// If nothing changes across the section, the field in it is `u = (1/π) ∫₀^∞ (K + k² M)⁻¹ δ dk`, where `K` is
    /// `−∇·σ∇` and `M` is `σ`. The integral is taken by the trapezoidal rule in `ln k`. Below the least wavenumber the
    /// integrand goes on linearly in `ln k`. For distances from `nearest` to `farthest`, the error is about 0.05%.
    ///
    /// # Errors
    /// `Invalid` unless the distances are positive and in order.
    pub fn wavenumbers(nearest: f64, farthest: f64) -> Result<Self> {
        Error::check_positive("the nearest distance", nearest)?;
        Error::check_positive("the farthest distance less half the nearest", farthest - 0.5 * nearest)?;
        let wavenumbers =
            geometric(WAVENUMBER_RANGE[0] / farthest, WAVENUMBER_RANGE[1] / nearest, WAVENUMBER_STEP);
        let mut weights =
            Block::from_fn(wavenumbers.len(), 1, |k, _| 0.5 * FRAC_2_PI * WAVENUMBER_STEP * wavenumbers[k]);

        // The nodes i = 1, 2, … below the first have the weights w₀ qⁱ and the values û₀ + i (û₀ − û₁).
        let ratio = (-WAVENUMBER_STEP).exp();
        let level = weights[0] * ratio / (1.0 - ratio);
        let slope = level / (1.0 - ratio);
        weights[0] += level + slope;
        weights[1] -= slope;
        Ok(Self { values: wavenumbers.iter().map(|k| k * k).collect(), weights })
    }

    /// A sum for each of `times`: the solution of `M u̇ + K u = f` from `u = 0`, for a load that is constant from time 0.
    ///
    /// A mode with the eigenvalue `λ ≥ 0` has the response `(1 − exp(−λ t))/λ`. The weights fit `Σ wₖ/(λ + sₖ)` to that for
    /// all `λ` at once, so they invert the Laplace transform from real arguments. The error is below `10⁻⁴/λ` in each
    /// mode. The weights have both signs, and cancel about five digits.
    ///
    /// # Errors
    /// `Invalid` if there are no times, or one is not positive.
    pub fn step_responses(times: &[f64]) -> Result<Self> {
        times.iter().try_for_each(|&time| Error::check_positive("a time since a source began", time))?;
        let first = times.iter().copied().fold(f64::INFINITY, f64::min);
        let last = times.iter().copied().fold(0.0, f64::max);
        Error::check_positive("the last time", last)?;
        let values = geometric(LAPLACE_RANGE[0] / last, LAPLACE_RANGE[1] / first, LAPLACE_STEP);
        let margin = FIT_MARGIN.exp();
        let eigenvalues =
            geometric(values[0] / margin, values[values.len() - 1] * margin, LAPLACE_STEP / FIT_DENSITY);

        // Least squares for λ times the response, by a QR factorization.
        let basis = Block::from_fn(eigenvalues.len(), values.len(), |i, k| {
            eigenvalues[i] / (eigenvalues[i] + values[k])
        });
        let targets =
            Block::from_fn(eigenvalues.len(), times.len(), |i, j| -(-eigenvalues[i] * times[j]).exp_m1());
        let (orthonormal, triangle) = dense::qr(&basis);
        let mut weights = dense::inner_products(&orthonormal, &targets);
        triangle.solve_upper_triangular_mut(&mut weights);
        Error::check_finite("the weights of the step responses", weights.as_slice())?;
        Ok(Self { values, weights })
    }

    /// The shifts, in ascending order. Each takes a factorization.
    pub fn values(&self) -> &[f64] {
        &self.values
    }
}
