//! Direct current in ground that does not change across a section.

use invero_fem::{Expression, Field, Point, Scalar, Terms, WeakForm};

/// `−∇·(σ ∇u) + σ u̇` for the conductivity `σ = exp(−m)`, where `m` is the logarithm of the resistivity.
///
/// The rate `u̇` stands for `k² u`, with the wavenumber `k` across the section. So the form's two matrices are those that
/// the wavenumbers of a reciprocal forward map combine into the potential of a point electrode ("2.5-D").
#[derive(Clone, Copy, Debug)]
pub struct Resistivity<M> {
    potential: Field,
    log_resistivity: M,
}

impl<M: Expression> Resistivity<M> {
    /// The form for the transformed `potential`.
    pub fn new(potential: Field, log_resistivity: M) -> Self {
        Self { potential, log_resistivity }
    }
}

impl<M: Expression> WeakForm for Resistivity<M> {
    #[inline(always)]
    fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
        let conductivity = (-self.log_resistivity.evaluate(at)).exp();
        terms.flux(self.potential, at.grad(self.potential) * conductivity);
        terms.value(self.potential, at.rate(self.potential) * conductivity);
    }
}
