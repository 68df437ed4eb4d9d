//! The benchmark of Aristoff and Bangerth (2023): `−∇·(θ ∇u) = 10` on the unit square, with `θ` constant on
//! 8 by 8 blocks and `u` read at 13 by 13 points. The parameter is `m = ln θ`.

use std::sync::Arc;

use invero::models::{Diffusion, Source};
use invero::prelude::*;
use invero::solvers::{Banded, SparseMatrix, Substituted, Tabulated, Variable};

use crate::Result;

/// The number of blocks.
pub const BLOCKS: usize = 64;

/// The block that holds a point.
pub fn block([x, y, _]: Position) -> usize {
    ((8.0 * x) as usize).min(7) + 8 * ((8.0 * y) as usize).min(7)
}

/// The equation and its readings as functions of `m`, on `cells` by `cells` squares of the given degree.
fn model(cells: usize, degree: usize) -> Result<(Substituted<Pde>, SparseMatrix)> {
    let mesh = Mesh::unit_box(Shape::Quadrilateral, &[cells; 2])?;
    let mut pde = PdeBuilder::new(&mesh);
    let u = pde.state(&Space::new(&mesh, degree)?);
    let m = pde.parameter(&Space::new(&mesh, 0)?);
    pde.integrate(Domain::Cells, Diffusion::new(u, m));
    pde.integrate(Domain::Cells, Source::new(u, 10.0));
    pde.dirichlet(u, Domain::Exterior, |_| 0.0);
    let pde = pde.build()?;

    let sensors: Vec<_> =
        (0..169).map(|k| [f64::from(k / 13 + 1) / 14.0, f64::from(k % 13 + 1) / 14.0, 0.0]).collect();
    let readings = Points::at(&mesh, &sensors)?.values(pde.space(u))?;
    let blocks = SparseMatrix::from_rows(cells * cells, BLOCKS, |cell, row| {
        row.push((block(mesh.centre(cell)), 1.0))
    })?;
    Ok((Substituted::new(pde, Variable::Parameter, blocks)?, readings))
}

/// The `m` that the measurements come from.
pub fn truth() -> Vector {
    Vector::from_fn(BLOCKS, |k, _| match k {
        9 | 10 | 17 | 18 => 0.1_f64.ln(),
        45 | 46 | 53 | 54 => 10_f64.ln(),
        _ => 0.0,
    })
}

/// The synthetic measurements, from bicubic cells. The benchmark has 256 along each side.
pub fn measurements(cells: usize) -> Result<Vector> {
    let (equation, readings) = model(cells, 3)?;
    Ok(Steady::new(equation, readings)?.solve(&truth(), None)?.readings().clone())
}

/// The posterior for these measurements, and its prior. The benchmark's density in `θ`, `exp(−Σ (ln θ)² / 8)`, is
/// in `m` the normal one with mean 4 and variance 4.
pub fn problem(measurements: Vector) -> Result<(Problem, Arc<DenseGaussian>)> {
    let prior = DenseGaussian::independent(&[(4.0, 2.0); BLOCKS])?;
    let noise = Noise::uniform(0.05, measurements.len())?;
    let (equation, readings) = model(32, 1)?;
    // Millions of solves repay a table of the matrix's pieces, and at this size a band is the quickest factor.
    let forward = Steady::new(Tabulated::new(equation, f64::exp)?, readings)?.with_solver(Banded::default());
    Ok((Problem::new(forward, measurements, noise, prior.clone())?, prior))
}
