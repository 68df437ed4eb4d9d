//! Synthetic linear systems for trying the iterative solvers.

use std::f64::consts::TAU;

use invero::models::{Diffusion, Elasticity, Exp, Force, Source};
use invero::prelude::*;
use invero::solvers::{At, Coarsening, Function, Residual, SparseMatrix, Variable, dense};

use crate::Result;

/// A matrix, a right-hand side, and the hints for multigrid.
pub type Linear = (SparseMatrix, Block, Coarsening);

/// The logarithm of a smooth coefficient that varies by a factor of seven.
pub fn smooth(x: Position) -> f64 {
    (TAU * x[0]).sin() * (TAU * x[1]).cos() * (TAU * x[2]).cos()
}

/// The logarithm of a coefficient that is 1 and 10⁴ on alternate tiles, four along each side.
pub fn checkerboard(x: Position) -> f64 {
    1e4_f64.ln() * (x.iter().map(|x| (4.0 * x).floor()).sum::<f64>() % 2.0)
}

fn linear(pde: PdeBuilder) -> Result<Linear> {
    let pde = pde.build()?;
    let zero = vec![0.0; pde.outputs()];
    let at = At::new(&zero, &[]);
    Ok((pde.jacobian(&at, Variable::State)?, dense::as_block(-pde.value(&at)?), pde.coarsening()?))
}

fn coefficient(pde: &mut PdeBuilder, logarithm: fn(Position) -> f64) -> Result<Field> {
    let cells = Space::new(pde.mesh(), 0)?;
    Ok(pde.known(&cells, cells.interpolate(logarithm).as_slice()))
}

/// `−∇·(k ∇u) = 1` with `u = 0` on the boundary.
pub fn diffusion(mesh: &Mesh, degree: usize, logarithm: fn(Position) -> f64) -> Result<Linear> {
    let space = Space::new(mesh, degree)?;
    let mut pde = PdeBuilder::new(mesh);
    let state = pde.state(&space);
    let log_coefficient = coefficient(&mut pde, logarithm)?;
    pde.integrate(Domain::Cells, Diffusion::new(state, log_coefficient));
    pde.integrate(Domain::Cells, Source::new(state, 1.0));
    pde.dirichlet(state, space.exterior(), |_| 0.0);
    linear(pde)
}

/// A block with Poisson ratio 0.3 that is clamped on its left, under its own weight.
pub fn elasticity(mesh: &Mesh, logarithm: fn(Position) -> f64) -> Result<Linear> {
    let mut pde = PdeBuilder::new(mesh);
    let displacement = pde.vector_state(&Space::new(mesh, 1)?);
    let log_modulus = coefficient(&mut pde, logarithm)?;
    pde.integrate(Domain::Cells, Elasticity::new(displacement, Exp(log_modulus), 0.3));
    pde.integrate(Domain::Cells, Force::new(displacement, [0.0, -1.0]));
    displacement
        .components()
        .for_each(|component| pde.dirichlet(component, Domain::boundary("left"), |_| 0.0));
    linear(pde)
}
