//! The complete electrode model of the tank.

use std::sync::Arc;

use invero::adjoint::Combined;
use invero::models::{Diffusion, Electrode, Exp};
use invero::prelude::*;
use invero::solvers::dense::{inner_products, symmetric_eigen};
use invero::solvers::{Function, SparseMatrix};

use super::setup::{ELECTRODES, Measurement, electrode};
use crate::Result;

/// How the log-conductivity follows from the parameter `φ`: it is `water + limit · tanh((slope · φ + jump · φ⁵) / limit)`.
#[derive(Clone, Copy)]
pub struct Link {
    pub water: f64,
    pub slope: f64,
    pub jump: f64,
    pub limit: f64,
}

impl Link {
    /// The parameter is the log-conductivity itself.
    pub const PLAIN: Self = Self { water: 0.0, slope: 1.0, jump: 0.0, limit: 1e6 };

    /// The log-conductivity less that of the water.
    #[inline(always)]
    pub fn change<S: Scalar>(&self, parameter: S) -> S {
        ((parameter * self.slope + parameter.powi(5) * self.jump) / self.limit).tanh() * self.limit
    }

    /// The parameter that gives about that change, by bisection.
    pub fn parameter(&self, change: f64) -> f64 {
        let wanted = change.clamp(-0.9 * self.limit, 0.9 * self.limit);
        let [mut low, mut high] = [-10.0, 10.0];
        for _ in 0..40 {
            let middle = 0.5 * (low + high);
            *(if self.change(middle) < wanted { &mut low } else { &mut high }) = middle;
        }
        low
    }
}

/// The directions that a symmetric matrix does not take to zero, with their eigenvalues.
fn range(gram: &Block) -> Result<(Vector, Block)> {
    let (values, vectors) = symmetric_eigen(gram)?;
    let rank = values.iter().filter(|&&value| value > 1e-11 * values[0]).count();
    Ok((values.rows(0, rank).into_owned(), vectors.columns(0, rank).into_owned()))
}

/// The tank under one pattern of currents and differences. All injections share one factor, and as voltages are linear in
/// the currents, only a basis of them is solved for.
pub struct Model {
    forward: Arc<Steady>,
    /// From its readings to all the voltages.
    spread: Block,
}

/// Voltages as the independent combinations of a model's readings that they determine. That changes a misfit by a constant.
pub struct Compressed {
    combinations: Block,
    data: Vector,
    noise: Noise,
}

impl Model {
    /// The parameter is a field in `space`, and then the log-impedance of each contact unless those are given.
    pub fn new(space: &Space, link: Link, pattern: &Measurement, contacts: Option<&[f64]>) -> Result<Self> {
        let mesh = space.mesh();
        let basis = range(&(&pattern.currents * pattern.currents.transpose()))?.1;
        let mut pde = PdeBuilder::new(mesh);
        let number = Space::number(mesh);
        let mut voltages = Vec::new();
        let u = pde.state(&Space::new(mesh, 2)?);
        let field = pde.parameter(space);
        let log_conductivity =
            expression!(|at, field: Field, link: Link| link.change(at.value(field)) + link.water);
        pde.integrate(Domain::Cells, Diffusion::new(u, log_conductivity));
        pde.pin(u, [0.0; 3], |_| 0.0);
        pde.experiments(basis.ncols());
        for k in 0..ELECTRODES {
            let domain = Domain::boundary(electrode(k));
            let densities =
                basis.row(k) / Points::quadrature(mesh, &domain, 0)?.weights().iter().sum::<f64>();
            let voltage = pde.state(&number);
            let drive = pde.signal(move |_, experiment| densities[experiment]);
            let contact = match contacts {
                Some(contacts) => pde.known(&number, &contacts[k..=k]),
                None => pde.parameter(&number),
            };
            pde.integrate(domain, Electrode::new(u, voltage, Exp(contact), drive));
            voltages.push(voltage);
        }
        let pde = pde.build()?;
        let differences = SparseMatrix::from_rows(pattern.differences.ncols(), pde.outputs(), |i, row| {
            let weights = voltages.iter().zip(pattern.differences.column(i));
            row.extend(weights.map(|(&voltage, &weight)| (pde.range(voltage).start, weight)));
        })?;
        let each = Block::identity(differences.rows(), differences.rows());
        let spread = pattern.currents.tr_mul(&basis).kronecker(&each);
        Ok(Self { forward: Arc::new(Steady::new(pde, differences)?), spread })
    }

    pub fn voltages(&self, parameter: &Vector) -> Result<Vector> {
        Ok(&self.spread * self.forward.solve(parameter, None)?.readings())
    }

    /// Compresses those of `voltages` that are not NaN, with their errors `sigmas`.
    pub fn compress(&self, voltages: &[f64], sigmas: &[f64]) -> Result<Compressed> {
        let scaled =
            |k: usize, value: f64| if (voltages[k] + sigmas[k]).is_nan() { 0.0 } else { value / sigmas[k] };
        let weighted = self.spread.map_with_location(|k, _, entry| scaled(k, entry));
        let (values, vectors) = range(&inner_products(&weighted, &weighted))?;
        let pulled =
            inner_products(&weighted, &Block::from_fn(voltages.len(), 1, |k, _| scaled(k, voltages[k])));
        Ok(Compressed {
            data: vectors.tr_mul(&pulled.column(0)).component_div(&values),
            noise: Noise::independent(values.map(|value| value.sqrt().recip()))?,
            combinations: vectors.transpose(),
        })
    }

    /// The fit to `voltages`, whose errors are multiplied by `noise_factor`.
    pub fn problem(
        &self,
        voltages: &Compressed,
        noise_factor: f64,
        prior: Arc<dyn Prior>,
    ) -> Result<Problem> {
        let forward = Combined::new(self.forward.clone(), voltages.combinations.clone())?;
        Ok(Problem::new(forward, voltages.data.clone(), voltages.noise.clone().scaled(noise_factor)?, prior)?)
    }
}
