//! Acoustic waves.

use invero_fem::{Expression, Field, Point, Scalar, Terms, WeakForm};

/// The equation `p̈ / c² − Δp = 0`, as a first-order system in `p` and `w = ṗ`.
///
/// The wave equation is the one of `p`, so its sources and Dirichlet values go on `p`. A boundary with no
/// condition reflects. Crank-Nicolson steps keep the energy.
#[derive(Clone, Copy, Debug)]
pub struct Acoustics<C> {
    pressure: Field,
    rate: Field,
    speed: C,
}

impl<C: Expression> Acoustics<C> {
    /// Waves of speed `c`. The two fields should have the same space.
    pub fn new(pressure: Field, rate: Field, speed: C) -> Self {
        Self { pressure, rate, speed }
    }

    /// The boundary form `∂p/∂n = −ṗ / c`, which lets waves out that arrive head on.
    pub fn absorbing(self) -> Absorbing<C> {
        Absorbing(self)
    }
}

impl<C: Expression> WeakForm for Acoustics<C> {
    #[inline(always)]
    fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
        terms.value(self.pressure, at.rate(self.rate) / self.speed.evaluate(at).powi(2));
        terms.flux(self.pressure, at.grad(self.pressure));
        terms.value(self.rate, at.value(self.rate) - at.rate(self.pressure));
    }
}

/// The absorbing boundary of [`Acoustics`].
#[derive(Clone, Copy, Debug)]
pub struct Absorbing<C>(Acoustics<C>);

impl<C: Expression> WeakForm for Absorbing<C> {
    #[inline(always)]
    fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
        terms.value(self.0.pressure, at.value(self.0.rate) / self.0.speed.evaluate(at));
    }
}
