//! The thermal block: a heated plate whose four quarters each have their own conductivity.

use invero::models::Source;
use invero::prelude::*;
use invero::rom::{Greedy, Search};

use crate::Result;

struct Quarter {
    temperature: Field,
    conductivity: Field,
}

impl WeakForm for Quarter {
    #[inline(always)]
    fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
        terms.flux(self.temperature, at.grad(self.temperature) * at.value(self.conductivity));
    }
}

/// `−∇·(m ∇u) = 1` with `u = 0` on the boundary, on an even number of bilinear `cells` per side.
pub fn plate(cells: usize) -> Result<Pde> {
    let mut mesh = Mesh::unit_box(Shape::Quadrilateral, &[cells; 2])?;
    for k in 0..4 {
        mesh = mesh.with_region_where(&k.to_string(), |[x, y, _]| {
            usize::from(x > 0.5) + 2 * usize::from(y > 0.5) == k
        })?;
    }
    let mut pde = PdeBuilder::new(&mesh);
    let temperature = pde.state(&Space::new(&mesh, 1)?);
    for k in 0..4 {
        let conductivity = pde.parameter(&Space::number(&mesh));
        pde.integrate(Domain::region(k.to_string()), Quarter { temperature, conductivity });
    }
    pde.integrate(Domain::Cells, Source::new(temperature, 1.0));
    pde.dirichlet(temperature, Domain::Exterior, |_| 0.0);
    Ok(pde.build()?)
}

/// The greedy method on five values of each conductivity, from 0.1 to 1, in the H¹ seminorm.
pub fn greedy(tolerance: f64) -> Greedy {
    let training =
        Block::from_fn(4, 625, |k, point| 0.1 + 0.225 * (point / 5_usize.pow(k as u32) % 5) as f64);
    Greedy::new(Vector::from_element(4, 1.0), Search::Training(training), tolerance)
}
