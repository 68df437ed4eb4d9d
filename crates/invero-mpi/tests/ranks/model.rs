//! A small model, whole or divided.

use std::ops::Range;
use std::sync::Arc;

use invero_adjoint::{Forward, Noise, Problem};
use invero_bayes::{Elliptic, FieldPrior};
use invero_fem::{Domain, Observation, Pde, PdeBuilder, Points, Space};
use invero_mesh::{Mesh, Shape};
use invero_models::{Diffusion, PowerLaw, Source, Storage, Transport};
use invero_solvers::{Block, Result, Team, random};

pub struct Model {
    pub pde: Arc<Pde>,
    pub observation: Observation,
    pub prior: Arc<FieldPrior>,
}

impl Model {
    /// Diffusion with a rate and an auxiliary source, and if it `flows` also advection and a reaction.
    pub fn new(cells: usize, flows: bool, experiments: Range<usize>, team: &Team) -> Self {
        let mesh = Mesh::unit_box(Shape::Triangle, &[cells; 2]).unwrap();
        let linear = Space::new(&mesh, 1).unwrap();
        let mut pde = PdeBuilder::new(&mesh);
        let u = pde.state(&Space::new(&mesh, 2).unwrap());
        let m = pde.parameter(&linear);
        let source = pde.auxiliary(&Space::number(&mesh));
        pde.divide(team);
        pde.experiments(experiments.len());
        pde.integrate(Domain::Cells, Diffusion::new(u, m));
        pde.integrate(Domain::boundary("right"), Source::new(u, source));
        if !flows {
            pde.integrate(Domain::Cells, Storage::new(u));
        } else {
            pde.integrate(
                Domain::Cells,
                Transport::new(u, 0.1, [2.0, 1.0]).with_reaction(PowerLaw::new(1.0, u, 3)),
            );
        }
        pde.dirichlet(u, Domain::boundary("left"), move |site| {
            (site.position[1] * (1 + experiments.start + site.experiment) as f64).sin()
        });
        pde.dirichlet_control(u, Domain::boundary("top"), m, |_| 0.2);
        let pde = pde.build().unwrap();
        let sensors = random::uniform(2, 0..20, 1);
        let sensors =
            Points::at(&mesh, &sensors.column_iter().map(|x| [x[0], x[1], 0.0]).collect::<Vec<_>>()).unwrap();
        let observation = Observation::at(&pde, &sensors, u).unwrap();
        let prior = Elliptic::matern(0.3, 0.5).build(&linear).unwrap();
        Self { pde: Arc::new(pde), observation, prior }
    }

    /// With noise that ties neighbouring readings together.
    pub fn problem(&self, forward: impl Forward + 'static) -> Result<Problem> {
        let count = forward.readings();
        let noise = Noise::correlated(Block::from_fn(count, count, |i, j| {
            0.01 * 0.3_f64.powi(i.abs_diff(j) as i32)
        }))?;
        Problem::new(forward, noise.sample(1).add_scalar(0.3), noise, self.prior.clone())
    }
}

#[track_caller]
pub fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    let (gap, size) = found
        .iter()
        .zip(expected)
        .fold((0.0_f64, 0.0_f64), |all, (a, b)| (all.0.hypot(a - b), all.1.hypot(*b)));
    assert!(found.len() == expected.len() && gap <= tolerance * size, "{gap:e} of {size:e}");
}
