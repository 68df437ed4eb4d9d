//! A population that spreads and grows to capacity: `u̇ − D Δu = eᵐ u (1 − u)`.

use invero::prelude::*;

struct Invasion {
    density: Field,
    log_growth: Field,
}

impl WeakForm for Invasion {
    #[inline(always)]
    fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
        let u = at.value(self.density);
        let growth = at.value(self.log_growth).exp();
        terms.value(self.density, at.rate(self.density));
        terms.flux(self.density, 0.01 * at.grad(self.density));
        terms.source(self.density, growth * u * (1.0 - u));
    }
}

/// The model, which starts from a colony in one corner, and its state field.
pub fn invasion(space: &Space) -> invero::fem::Result<(Pde, Field)> {
    let mut pde = PdeBuilder::new(space.mesh());
    let density = pde.state(space);
    let log_growth = pde.parameter(space);
    pde.integrate(Domain::Cells, Invasion { density, log_growth });
    pde.initial(density, |site| {
        0.02 + (-20.0 * site.position[0].hypot(site.position[1]).powi(2)).exp() / 2.0
    });
    Ok((pde.build()?, density))
}
