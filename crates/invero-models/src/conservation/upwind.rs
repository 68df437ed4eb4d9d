//! A smooth upwind flux for any hyperbolic system.

use std::array::from_fn;

use invero_fem::{Point, Scalar, Vec3};

use super::arrays::numbers;

/// The slope at zero of the smoothed sign of a wave's speed, with that speed relative to the fastest.
pub(super) const SHARPNESS: f64 = 25.0;

/// The steps of the iteration for a matrix's sign. Each raises the slope at zero by half, to about [`SHARPNESS`].
const SIGN_STEPS: usize = 8;

/// The step after which the sign is still soft enough to pick out the waves that stand nearly still.
const SOFT_STEP: usize = 4;

/// The fractions of a jump at which the flux is compared with its chord. They crowd at the ends, where a fan joins a shock.
const PROBES: [f64; 5] = [0.04, 0.2, 0.5, 0.8, 0.96];

/// One point of a facet, with the states on its two sides.
///
/// In space-time the facet's unit normal is `(n, nₜ)`, and the flux along it is `F·n + u nₜ`. On a mesh that moves with
/// the velocity `w`, `nₜ = −w·n`. Otherwise it is zero.
#[non_exhaustive]
pub struct Face<'a, S, const N: usize> {
    /// The point, as the inner cell sees it.
    pub at: &'a Point<S>,
    /// The state `u⁻` on the side that the normal leaves.
    pub inside: [S; N],
    /// The state `u⁺` on the side that it enters.
    pub outside: [S; N],
    /// The part `n` of the normal that lies in space.
    pub normal: Vec3<S>,
    /// The part `nₜ` that lies along the time.
    pub time_normal: S,
    pub(super) typical: [f64; N],
    pub(super) scales: [f64; N],
}

impl<S: Scalar, const N: usize> Face<'_, S, N> {
    /// The flux `F·n + u nₜ` of a `state` whose flux in space is `flux`.
    #[inline(always)]
    pub fn along_normal(&self, state: [S; N], flux: [Vec3<S>; N]) -> [S; N] {
        numbers!(|i| flux[i].dot(self.normal) + state[i] * self.time_normal)
    }
}

type Matrix<S, const N: usize> = [[S; N]; N];

/// The waves of one state.
struct Waves<S, const N: usize> {
    /// The Jacobian of `F·n`.
    jacobian: Matrix<S, N>,
    /// The sum over the axes and the waves of the squared speeds.
    squared_speed: S,
}

/// The flux of [`ConservationLaw::numerical_flux`](super::ConservationLaw::numerical_flux).
pub(super) fn upwind_flux<S: Scalar, const N: usize>(
    face: &Face<'_, S, N>,
    flux: impl Fn([S; N]) -> [Vec3<S>; N],
) -> [S; N] {
    let inner = waves(face, face.inside, &flux);
    let outer = waves(face, face.outside, &flux);
    // The typical state keeps the scale of the speeds above zero where the fluid is at rest.
    let floor = waves(face, face.typical.map(S::from), &flux).squared_speed * 0.01;
    let squared_speed = (inner.squared_speed + outer.squared_speed) * 0.5 + floor;
    let fastest = (squared_speed * face.normal.dot(face.normal) + face.time_normal.powi(2) + 1e-100).sqrt();

    // The Newton-Schulz iteration X ← X + X (I − X²)/2 is a polynomial, and so smooth where a speed passes through zero.
    let mut sign: Matrix<S, N> = from_fn(|i| {
        from_fn(|j| {
            let in_space = (inner.jacobian[i][j] + outer.jacobian[i][j]) * 0.5;
            (if i == j { in_space + face.time_normal } else { in_space }) / fastest
        })
    });
    let mut standing = sign;
    for step in 0..SIGN_STEPS {
        let square = product(&sign, &sign);
        let defect: Matrix<S, N> = from_fn(|i| from_fn(|j| f64::from(i == j) - square[i][j]));
        let change = product(&sign, &defect);
        sign = from_fn(|i| from_fn(|j| sign[i][j] + change[i][j] * 0.5));
        if step == SOFT_STEP {
            standing = defect;
        }
    }

    let spread = (0..N).map(|i| outer.jacobian[i][i] - inner.jacobian[i][i]).sum::<S>();
    let damping = expansion_damping(spread, fastest);
    let inside = face.along_normal(face.inside, flux(face.inside));
    let outside = face.along_normal(face.outside, flux(face.outside));
    let entropy_fix = if N == 1 {
        let at = |state: S| face.along_normal([state; N], flux([state; N]))[0];
        chord_damping(face, [inside[0], outside[0]], fastest, &at)
    } else {
        S::from(0.0)
    };
    from_fn(|i| {
        let dissipation = (0..N).map(|j| {
            sign[i][j] * (outside[j] - inside[j])
                + damping * standing[i][j] * (face.outside[j] - face.inside[j])
        });
        (inside[i] + outside[i] - dissipation.sum::<S>()) * 0.5 - entropy_fix
    })
}

/// What is taken from the flux of a scalar law whose jump breaks Oleinik's condition, as it may where the flux is not convex.
///
/// Godunov's flux is the least `flux` between the two states if they rise, and the largest if they fall. Across an admissible jump it
/// is one of the `fluxes` of the two sides. Otherwise this is about the difference, with its onset smoothed.
fn chord_damping<S: Scalar, const N: usize>(
    face: &Face<'_, S, N>,
    fluxes: [S; 2],
    speed: S,
    flux: &dyn Fn(S) -> S,
) -> S {
    let jump = face.outside[0] - face.inside[0];
    let sign = jump.select(S::from(1.0), S::from(-1.0));
    let at_ends = (sign * fluxes[0]).min(sign * fluxes[1]);
    let rounding = speed * (1e-12 * face.scales[0]);
    let of_probe = |fraction: f64| {
        let excess = (at_ends - sign * flux(face.inside[0] + jump * fraction) - rounding).max(S::from(0.0));
        let onset = speed * jump.abs() * (fraction * (1.0 - fraction) / SHARPNESS);
        excess * excess / (excess + onset + rounding)
    };
    sign * PROBES.into_iter().map(of_probe).sum::<S>() * 0.5
}

/// What is added to the speed of a standing wave, if that speed rises by `spread` across it. A compression gets nothing,
/// and a strong expansion the quarter of its spread that Godunov's flux has. `speed` is the scale of the speeds.
#[inline(always)]
pub(super) fn expansion_damping<S: Scalar>(spread: S, speed: S) -> S {
    let spread = spread.max(S::from(0.0));
    spread * spread * 0.25 / (spread + speed / SHARPNESS)
}

/// The Jacobians are secants. They only choose the direction of the wind, so their error does not reach the solution's accuracy.
fn waves<S: Scalar, const N: usize>(
    face: &Face<'_, S, N>,
    state: [S; N],
    flux: &impl Fn([S; N]) -> [Vec3<S>; N],
) -> Waves<S, N> {
    let columns: [[Vec3<S>; N]; N] = from_fn(|j| {
        let step = 1e-4 * face.scales[j];
        let shifted = |shift: f64| flux(from_fn(|i| if i == j { state[i] + shift } else { state[i] }));
        let above = shifted(step);
        let below = shifted(-step);
        from_fn(|i| (above[i] - below[i]) * (0.5 / step))
    });
    let pairs = (0..N).flat_map(|i| (0..N).map(move |j| (i, j)));
    Waves {
        jacobian: from_fn(|i| from_fn(|j| columns[j][i].dot(face.normal))),
        squared_speed: pairs.map(|(i, j)| columns[j][i].dot(columns[i][j])).sum(),
    }
}

fn product<S: Scalar, const N: usize>(a: &Matrix<S, N>, b: &Matrix<S, N>) -> Matrix<S, N> {
    from_fn(|i| from_fn(|j| (0..N).map(|k| a[i][k] * b[k][j]).sum()))
}
