//! Ice as a creeping fluid, in metres and years. The pressure field is in megapascals, which gives it the size of the speeds.

use invero_fem::{Expression, Field, Mat3, Point, Scalar, Terms, Vec3, VectorField, WeakForm};

/// Pascals in the unit of stress.
const UNIT: f64 = 1e6;

/// The weight `ρ g` of ice, for a density of 910 kg/m³, in that unit.
const WEIGHT: f64 = 910.0 * 9.81 / UNIT;

/// The Stokes equations with Glen's law: the viscosity is `½ A^(−1/n) (½ ε:ε + ε₀²)^((1 − n)/2n)`.
///
/// Give the velocity one degree more than the pressure. A boundary with no condition is free of traction.
#[derive(Clone, Copy, Debug)]
pub struct IceSheet {
    velocity: VectorField,
    pressure: Field,
    down: [f64; 3],
    flow_factor: f64,
    exponent: f64,
    slowest_strain: f64,
}

impl IceSheet {
    /// Ice with `n = 3`, `A = 10⁻¹⁶ Pa⁻³` per year and `ε₀ = 10⁻⁵` per year, under gravity along the unit vector `down`.
    pub fn new(velocity: VectorField, pressure: Field, down: [f64; 3]) -> Self {
        Self { velocity, pressure, down, flow_factor: 1e-16, exponent: 3.0, slowest_strain: 1e-5 }
    }

    /// The same with another flow factor `A`, in `Pa⁻ⁿ` per year, and exponent `n`.
    pub fn with_flow_law(self, flow_factor: f64, exponent: f64) -> Self {
        Self { flow_factor, exponent, ..self }
    }

    /// The same with another strain rate `ε₀`, below which the ice stiffens no further.
    pub fn with_slowest_strain(self, slowest_strain: f64) -> Self {
        Self { slowest_strain, ..self }
    }

    /// The form for the bed, where the drag is `friction`, in Pa·yr/m, times the sliding velocity. Add a
    /// [`slip`](invero_fem::PdeBuilder::slip) condition there, so that no ice flows through it.
    pub fn bed<F: Expression>(&self, friction: F) -> impl WeakForm + use<F> {
        Bed(self.velocity, friction)
    }

    /// The form for a cut through the ice, which the ice beyond it presses on with the weight of what lies above.
    /// `height` is that of the surface there.
    pub fn cut<H: Expression>(&self, height: H) -> impl WeakForm + use<H> {
        Cut(*self, height)
    }

    /// The horizontal speed, which is what surveys and satellites report. It has no derivative where it is zero.
    pub fn speed(&self) -> impl Expression + use<> {
        Speed(*self)
    }
}

impl WeakForm for IceSheet {
    #[inline(always)]
    fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
        let strain = at.vector_grad(self.velocity).symmetric();
        let squared = strain.contract(strain) * 0.5 + self.slowest_strain * self.slowest_strain;
        let hardness = self.flow_factor.powf(-1.0 / self.exponent) / UNIT;
        let stress = strain * (squared.powf(0.5 / self.exponent - 0.5) * hardness);
        terms.vector_flux(self.velocity, stress - Mat3::diagonal(at.value(self.pressure)));
        terms.vector_source(self.velocity, Vec3::from(self.down.map(|component| component * WEIGHT)));
        terms.source(self.pressure, strain.trace());
    }
}

struct Bed<F>(VectorField, F);

impl<F: Expression> WeakForm for Bed<F> {
    #[inline(always)]
    fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
        let velocity = at.vector(self.0);
        let normal = at.normal();
        terms.vector_value(self.0, (velocity - normal * velocity.dot(normal)) * (self.1.evaluate(at) / UNIT));
    }
}

struct Cut<H>(IceSheet, H);

impl<H: Expression> WeakForm for Cut<H> {
    #[inline(always)]
    fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
        let depth = self.1.evaluate(at) + at.position().dot(self.0.down.into());
        terms.vector_value(self.0.velocity, at.normal() * (depth * WEIGHT));
    }
}

struct Speed(IceSheet);

impl Expression for Speed {
    #[inline(always)]
    fn evaluate<S: Scalar>(&self, at: &Point<S>) -> S {
        let velocity = at.vector(self.0.velocity);
        let down = Vec3::from(self.0.down);
        let level = velocity - down * velocity.dot(down);
        level.dot(level).sqrt()
    }
}
