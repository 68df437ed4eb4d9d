//! Solves a sparse system of your own, from a Matrix Market file, with each preconditioner in turn.
//!
//! `cargo run --release --example multigrid -- MATRIX.mtx [--rhs B.mtx]` writes `solution.npy`. With no file
//! it solves a synthetic diffusion problem whose coefficient jumps by 10⁴.

use std::path::{Path, PathBuf};
use std::time::Instant;

use invero::io::array::{ArrayFile, read_sparse, write_npy};
use invero::io::plot::Chart;
use invero::prelude::*;
use invero::solvers::krylov::Stopping;
use invero::solvers::{Coarsening, Iterative, Preconditioner, Request};
use invero_examples::{Example, Result, json, say, systems};

#[derive(clap::Args)]
struct Options {
    /// The matrix, in Matrix Market form
    matrix: Option<PathBuf>,
    /// The right-hand sides as columns: Matrix Market, NumPy, MATLAB or text [default: ones]
    #[arg(long, requires = "matrix", value_name = "FILE")]
    rhs: Option<PathBuf>,
    /// Vectors that the matrix nearly annihilates, as columns [default: ones]
    #[arg(long, requires = "matrix", value_name = "FILE")]
    near_null_space: Option<PathBuf>,
    /// The number of consecutive unknowns that belong to one node
    #[arg(long, requires = "matrix", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..))]
    block_size: u32,
    /// The true relative residual to reach
    #[arg(long, default_value_t = 1e-8)]
    tolerance: f64,
    /// Try the one-level preconditioners on your matrix too
    #[arg(long)]
    compare: bool,
}

/// The columns in a file, or else ones for each of `size` interleaved components.
fn columns(path: Option<&Path>, rows: usize, size: usize) -> Result<Block> {
    let Some(path) = path else { return Ok(Block::from_fn(rows, size, |i, k| f64::from(i % size == k))) };
    let mut file = ArrayFile::open(path, None)?;
    if file.shape() == (1, rows) {
        file = file.transposed();
    }
    let (rows, count) = file.shape();
    Ok(Block::from_vec(rows, count, file.columns(0..count)?.into_values()))
}

fn run() -> Result {
    let (example, options) = Example::with_options::<Options>("multigrid");
    let (matrix, b, coarsening) = match &options.matrix {
        Some(path) => {
            let matrix = read_sparse(path)?;
            let size = options.block_size;
            let coarsening = Coarsening::default()
                .near_null_space(columns(options.near_null_space.as_deref(), matrix.rows(), size as usize)?)
                .nodes((0..matrix.rows() as u32).map(|i| i / size).collect());
            let b = columns(options.rhs.as_deref(), matrix.rows(), 1)?;
            (matrix, b, coarsening)
        }
        None => {
            let mesh = Mesh::unit_box(Shape::Tetrahedron, &[example.size(64, 20); 3])?;
            systems::diffusion(&mesh, 1, systems::checkerboard)?
        }
    };

    let kinds = [
        ("multigrid", Preconditioner::Multigrid),
        ("incomplete LU", Preconditioner::IncompleteLu),
        ("Gauss-Seidel", Preconditioner::GaussSeidel),
        ("Chebyshev", Preconditioner::Chebyshev),
        ("Jacobi", Preconditioner::Jacobi),
    ];
    let mut chart = Chart::new("Convergence", "iteration", "relative residual").log_y();
    let mut summary = json!({ "unknowns": matrix.rows() });
    say!("{:<16}{:>12}{:>10}", "preconditioner", "iterations", "seconds");
    for (name, kind) in
        kinds.into_iter().take(if options.compare || options.matrix.is_none() { 5 } else { 1 })
    {
        let solver = Iterative::new().preconditioner(kind).coarsening(coarsening.clone());
        let clock = Instant::now();
        let system = solver.stopping(Stopping::new(options.tolerance, 2000)).system(&matrix);
        let solution = match system.and_then(|system| system.iterate(b.clone(), Request::default())) {
            Err(failure) if kind != Preconditioner::Multigrid => {
                say!("{name:<16}{failure}");
                continue;
            }
            solution => solution?,
        };
        let seconds = clock.elapsed().as_secs_f64();
        say!("{name:<16}{:>12}{seconds:>10.3}", solution.iterations);
        chart = chart.line(name, (0..).map(f64::from).zip(solution.residuals));
        if kind == Preconditioner::Multigrid {
            let residual = (&b - matrix.apply(&solution.x)?).norm() / b.norm();
            summary["iterations"] = solution.iterations.into();
            summary["residual"] = residual.into();
            summary["seconds"] = seconds.into();
            example.write("solution.npy", |out| {
                write_npy(out, &[b.nrows(), b.ncols()], solution.x.iter().copied())
            })?;
        }
    }
    example.finish(summary, &[chart.draw()])
}

fn main() -> std::process::ExitCode {
    invero_examples::exit_code(run())
}
