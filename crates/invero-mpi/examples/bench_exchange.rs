//! Counts the bytes that a rank sends in one product with the Jacobian of a divided PDE, beside the surface of its part.
//!
//! Start it under `mpirun`. It prints a line for a square and for a cube of quadratic elements, with means over the ranks.

use invero_fem::{Domain, PdeBuilder, Space};
use invero_mesh::{Mesh, Shape};
use invero_models::Diffusion;
use invero_mpi::{Ranks, World};
use invero_solvers::{At, Block, Function, Operator, Residual, SparseMatrix, Team, Variable, dense};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

fn jacobian(function: &dyn Function) -> Result<SparseMatrix> {
    let state = vec![0.0; function.size(Variable::State)];
    let parameter = vec![0.0; function.size(Variable::Parameter)];
    Ok(function.jacobian(&At::new(&state, &parameter), Variable::State)?)
}

fn bytes_of_product(ranks: &Ranks, matrix: &SparseMatrix) -> Result<usize> {
    let before = ranks.bytes_sent();
    matrix.apply(&Block::repeat(matrix.shape().1, 1, 1.0))?;
    Ok(ranks.bytes_sent() - before)
}

fn report(ranks: &Ranks, team: &Team, name: &str, mesh: &Mesh) -> Result<()> {
    let mut builder = PdeBuilder::new(mesh);
    let u = builder.state(&Space::new(mesh, 2)?);
    let m = builder.parameter(&Space::new(mesh, 1)?);
    builder.integrate(Domain::Cells, Diffusion::new(u, m));
    builder.divide(team);
    let pde = builder.build()?;
    let subdomain = pde.subdomain()?.ok_or("the mesh is too coarse")?;
    let own = subdomain.division().ok_or("the state is not divided")?.halo.own().len();

    // The surface of a part is the unknowns that its cells have in common with those of others.
    let summed = jacobian(&pde)?;
    let is_touched = Block::from_fn(summed.rows(), 1, |i, _| f64::from(summed.row(i).next().is_some()));
    let touches = team.sum(is_touched.clone())?;
    let surface = is_touched.iter().zip(&touches).filter(|(own, all)| **own > 0.0 && **all > 1.0).count();

    let counts =
        [own, surface, bytes_of_product(ranks, &jacobian(&subdomain)?)?, bytes_of_product(ranks, &summed)?];
    let means = dense::as_vector(team.sum(Block::from_iterator(4, 1, counts.map(|count| count as f64)))?)
        / team.size() as f64;
    let most = team.gather(counts[2])?.into_iter().max().unwrap_or(0);
    if team.rank() == 0 {
        let [own, surface, bytes, whole] = [0, 1, 2, 3].map(|k| means[k]);
        println!(
            "{name:<12}{:>6}{own:>10.0}{surface:>9.0}{bytes:>9.0}{most:>9}{:>12.1}{whole:>15.0}",
            team.size(),
            bytes / surface
        );
    }
    Ok(())
}

fn main() -> Result<()> {
    let world = World::start()?;
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build()?;
    let ranks = world.ranks().clone();
    let team = world.team().clone();
    let outcome = pool.install(|| {
        report(&ranks, &team, "square, 300²", &Mesh::unit_box(Shape::Triangle, &[300; 2])?)?;
        report(&ranks, &team, "cube, 32³", &Mesh::unit_box(Shape::Tetrahedron, &[32; 3])?)
    });
    Ok(world.finish(outcome)?)
}
