//! The phases of a linearized solve on the 3-D glacier, on one thread. The projection in `docs/mpi.md` rests on them.

use invero::models::{Exp, IceSheet};
use invero::prelude::*;
use invero::solvers::dense::GROUP;
use invero::solvers::{At, Direct, Function, LinearSolver, Variable, random};
use invero_examples::Result;
use invero_examples::glacier::Glacier;
use invero_examples::timing::timed;

fn measure(columns: usize) -> Result {
    let mesh = Glacier::solid(columns, 2)?.mesh;
    let mut pde = PdeBuilder::new(&mesh);
    let bed = Space::on_boundary(&mesh, "bed", 1)?;
    let velocity = pde.vector_state(&Space::new(&mesh, 2)?);
    let pressure = pde.state(&Space::new(&mesh, 1)?);
    let m = pde.parameter(&bed);
    let ice = IceSheet::new(velocity, pressure, [0.0, 0.0, -1.0]);
    pde.integrate(Domain::Cells, ice.with_slowest_strain(1e-3));
    pde.integrate(Domain::boundary("bed"), ice.bed(Exp(m)));
    ["bed", "divide", "sides"].into_iter().for_each(|wall| pde.slip(velocity, Domain::boundary(wall)));
    let pde = pde.build()?;
    let solver = Direct::new();

    let size = pde.outputs();
    let friction = vec![7.3; bed.size()];
    let rest = vec![0.0; size];
    let loads = random::normal(size, 0..GROUP, 1);
    // Each phase runs twice, since the first run may prepare what later ones reuse.
    let (assembly, jacobian) = timed(2, || Ok(pde.jacobian(&At::new(&rest, &friction), Variable::State)?))?;
    let (factorization, factor) = timed(2, || Ok(solver.prepare(&jacobian)?))?;
    let single = timed(2, || Ok(factor.solve(loads.columns(0, 1).into_owned())?))?.0;
    let block = timed(2, || Ok(factor.solve(loads.clone())?))?.0 / GROUP as f64;
    let gigabytes = factor.bytes() as f64 / 1e9;
    println!("{size:>9}{assembly:>10.2}{factorization:>10.2}{single:>10.3}{block:>12.4}{gigabytes:>11.2}");
    Ok(())
}

fn main() -> Result {
    rayon::ThreadPoolBuilder::new().num_threads(1).build_global()?;
    println!(" unknowns  assembly    factor     solve  in a block  factor GB");
    [20, 40, 80].into_iter().try_for_each(measure)
}
