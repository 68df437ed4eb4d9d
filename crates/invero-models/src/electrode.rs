//! The complete electrode model of impedance tomography (Somersalo, Cheney and Isaacson, 1992).

use invero_fem::{Expression, Field, Point, Scalar, Terms, WeakForm};

/// One electrode, as a form for its part of the boundary. With [`Diffusion`](crate::Diffusion) inside, the current
/// density through it is `(U − u) / z`, and that adds up to the current that drives it.
///
/// Potentials are fixed only up to a constant, so [`pin`](invero_fem::PdeBuilder::pin) `u` somewhere, and let the
/// currents add up to zero.
#[derive(Clone, Copy, Debug)]
pub struct Electrode<Z, J> {
    potential: Field,
    voltage: Field,
    impedance: Z,
    drive: J,
}

impl<Z: Expression, J: Expression> Electrode<Z, J> {
    /// The electrode whose `voltage` is `U`, a state on [`Space::number`](invero_fem::Space::number), against the
    /// `potential` `u`. `impedance` is that of the contact, `z`, and `drive` the current over the electrode's area.
    pub fn new(potential: Field, voltage: Field, impedance: Z, drive: J) -> Self {
        Self { potential, voltage, impedance, drive }
    }
}

impl<Z: Expression, J: Expression> WeakForm for Electrode<Z, J> {
    #[inline(always)]
    fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
        let density = (at.value(self.voltage) - at.value(self.potential)) / self.impedance.evaluate(at);
        terms.source(self.potential, density);
        terms.value(self.voltage, density - self.drive.evaluate(at));
    }
}
