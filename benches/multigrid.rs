//! Times multigrid on one system, or the sparse product. `cargo xtask bench multigrid` runs it.

use std::fs::File;
use std::hint::black_box;
use std::io::BufWriter;
use std::path::PathBuf;
use std::time::Instant;

use clap::{Parser, ValueEnum};
use invero::io::{array::write_npz, gmsh};
use invero::prelude::*;
use invero::solvers::krylov::Stopping;
use invero::solvers::{Iterative, Request, SparseMatrix, simd};
use invero_examples::systems::{checkerboard, diffusion, elasticity, smooth};
use invero_examples::timing::timed;
use invero_examples::{Result, json};
use rayon::prelude::*;

const TOLERANCE: f64 = 1e-8;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Kind {
    Smooth,
    Contrast,
    Quadratic,
    Elasticity,
    Product,
}

#[derive(Parser)]
struct Options {
    kind: Kind,
    dimension: usize,
    /// Cells per side, or a Gmsh file
    mesh: String,
    /// Also write the system to this .npz file, for the peers
    #[arg(long)]
    export: Option<PathBuf>,
}

/// The bytes per second of the product, of reading as many bytes, and of a triad over as many.
fn bandwidths(matrix: &SparseMatrix, x: &Block) -> Result<[f64; 3]> {
    // Each entry and index is read once, the operand once, and the result is read and written.
    let bytes = 12 * matrix.values().len() + 32 * matrix.rows();
    let source = vec![1.0; bytes / 16];
    let mut target = vec![2.0; bytes / 16];
    let mut y = x.clone();
    let mut best = [f64::INFINITY; 3];
    let piece = 1 << 16;
    for _ in 0..30 {
        let product = timed(1, || Ok(matrix.add_product(1.0, x, &mut y)?))?.0;
        let pieces = source.par_chunks(piece).zip(target.par_chunks(piece));
        let read = timed(1, || Ok(black_box(pieces.clone().map(|(a, b)| simd::dot(a, b)).sum::<f64>())))?.0;
        let clock = Instant::now();
        target.par_chunks_mut(piece).zip(source.par_chunks(piece)).for_each(|(y, x)| simd::axpy(0.5, x, y));
        // The triad also writes, and so moves half as much again.
        let seconds = [product, read, clock.elapsed().as_secs_f64() / 1.5];
        best = std::array::from_fn(|k| best[k].min(seconds[k]));
    }
    Ok(best.map(|seconds| bytes as f64 / seconds))
}

fn main() -> Result {
    let Options { kind, dimension, mesh, export } = Options::parse();
    let mesh = match mesh.parse() {
        Ok(cells) => Mesh::unit_box(
            if dimension == 2 { Shape::Triangle } else { Shape::Tetrahedron },
            &vec![cells; dimension],
        )?,
        Err(_) => gmsh::read(mesh.as_ref())?,
    };
    let (matrix, b, coarsening) = match kind {
        Kind::Smooth | Kind::Product => diffusion(&mesh, 1, smooth),
        Kind::Contrast => diffusion(&mesh, 1, checkerboard),
        Kind::Quadratic => diffusion(&mesh, 2, checkerboard),
        Kind::Elasticity => elasticity(&mesh, smooth),
    }?;
    if let Some(path) = export {
        let rows = 0..matrix.rows();
        let ends: Vec<f64> = rows.clone().map(|i| matrix.pattern().span(i).end as f64).collect();
        let columns: Vec<f64> = rows.flat_map(|i| matrix.pattern().row(i)).map(|&j| j.into()).collect();
        let arrays =
            [("ends", &ends[..]), ("columns", &columns), ("values", matrix.values()), ("b", b.as_slice())];
        let shapes = arrays.map(|array| [array.1.len()]);
        let arrays: Vec<_> =
            arrays.iter().zip(&shapes).map(|((name, values), shape)| (*name, &shape[..], *values)).collect();
        write_npz(&mut BufWriter::new(File::create(path)?), &arrays)?;
    }
    let mut report = json!({ "unknowns": matrix.rows() });
    for threads in [1, 2] {
        let measure = || -> Result<_> {
            if kind == Kind::Product {
                return bandwidths(&matrix, &b).map(
                    |[product, read, triad]| json!({ "product": product, "read": read, "triad": triad }),
                );
            }
            let (seconds, (setup, solution, levels)) =
                timed(if kind == Kind::Elasticity { 1 } else { 2 }, || {
                    let solver = Iterative::new()
                        .coarsening(coarsening.clone())
                        .stopping(Stopping::new(TOLERANCE, 500));
                    let (setup, system) = timed(1, || Ok(solver.system(&matrix)?))?;
                    Ok((setup, system.iterate(b.clone(), Request::default())?, system.levels().to_vec()))
                })?;
            let residual = (&b - matrix.apply(&solution.x)?).norm() / b.norm();
            Ok(
                json!({ "seconds": seconds, "setup": setup, "iterations": solution.iterations, "residual": residual, "levels": levels }),
            )
        };
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build()?;
        report[threads.to_string()] = pool.install(|| measure().map_err(|error| error.to_string()))?;
    }
    println!("{report}");
    Ok(())
}
