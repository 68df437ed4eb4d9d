//! An isothermal ice sheet in the shallow-ice approximation, in metres, years and pascals.

use invero_fem::{Expression, Field, Point, Scalar, Terms, WeakForm};

/// The weight `ρ g` of ice, for a density of 910 kg/m³.
const WEIGHT: f64 = 910.0 * 9.81;

/// `A (ρ g)³`, for the flow factor `A` of 10⁻¹⁶ Pa⁻³ per year.
const SOFTNESS: f64 = 1e-16 * WEIGHT * WEIGHT * WEIGHT;

/// The equation `ṡ − ∇·(Q ∇s) = h` for the height `s` of the surface, with
/// `Q = exp(−β) ρ g H² + ⅖ A (ρ g)³ H⁵ |∇s|²` and the thickness `H = s − bed`, which must stay positive.
#[derive(Clone, Copy, Debug)]
pub struct ShallowIce<B, F, A> {
    surface: Field,
    bed: B,
    log_friction: F,
    accumulation: A,
}

impl<B: Expression + Clone, F: Expression, A: Expression> ShallowIce<B, F, A> {
    /// A sheet on `bed`, with `β` the logarithm of its friction and `h` its accumulation.
    pub fn new(surface: Field, bed: B, log_friction: F, accumulation: A) -> Self {
        Self { surface, bed, log_friction, accumulation }
    }

    /// The component along `axis` of the velocity `−½ A (ρ g)³ H⁴ |∇s|² ∇s` that deformation gives the surface.
    pub fn velocity(&self, axis: usize) -> impl Expression + use<B, F, A> {
        Velocity { surface: self.surface, bed: self.bed.clone(), axis }
    }
}

impl<B: Expression, F: Expression, A: Expression> WeakForm for ShallowIce<B, F, A> {
    #[inline(always)]
    fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
        let thickness = at.value(self.surface) - self.bed.evaluate(at);
        let slope = at.grad(self.surface);
        let sliding = (-self.log_friction.evaluate(at)).exp() * thickness.powi(2) * WEIGHT;
        terms.value(self.surface, at.rate(self.surface) - self.accumulation.evaluate(at));
        terms.flux(self.surface, slope * (sliding + thickness.powi(5) * slope.dot(slope) * (0.4 * SOFTNESS)));
    }
}

struct Velocity<B> {
    surface: Field,
    bed: B,
    axis: usize,
}

impl<B: Expression> Expression for Velocity<B> {
    #[inline(always)]
    fn evaluate<S: Scalar>(&self, at: &Point<S>) -> S {
        let thickness = at.value(self.surface) - self.bed.evaluate(at);
        let slope = at.grad(self.surface);
        thickness.powi(4) * slope.dot(slope) * slope[self.axis] * (-0.5 * SOFTNESS)
    }
}
