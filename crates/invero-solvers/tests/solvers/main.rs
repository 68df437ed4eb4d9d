//! The solvers against dense algebra and closed forms.

mod arrays;
mod blocked;
mod check;
mod dense;
mod direct;
mod eigen;
mod globalization;
mod krylov;
mod multigrid;
mod newton;
mod orthonormal;
mod partition;
mod preconditioners;
mod sparse;
mod team;
mod units;
mod verified;

use invero_solvers::{Block, SparseMatrix, random};
use proptest::test_runner::{Config, RngSeed};

fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

fn relative(found: &Block, expected: &Block) -> f64 {
    (found - expected).norm() / expected.norm()
}

/// A weighted graph Laplacian on a grid, with diagonal neighbours, plus `shift` times the identity.
/// `drift` makes it unsymmetric.
fn grid(cells: [usize; 3], shift: f64, drift: f64, seed: u64) -> SparseMatrix {
    let [nx, ny, nz] = cells;
    let n = nx * ny * nz;
    let weights = random::normal(n, 0..5, seed).map(f64::exp);
    let mut entries: Vec<_> = (0..n).map(|i| (i, i, shift)).collect();
    for i in 0..n {
        let x = i % nx;
        let y = i / nx % ny;
        let z = i / (nx * ny);
        for (k, (dx, dy, dz)) in
            [(1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 0), (1, 1, 1)].into_iter().enumerate()
        {
            if x + dx < nx && y + dy < ny && z + dz < nz {
                let j = i + dx + nx * (dy + ny * dz);
                let w = weights[(i, k)];
                entries.extend([(i, i, w), (j, j, w), (i, j, drift - w), (j, i, -drift - w)]);
            }
        }
    }
    SparseMatrix::from_triplets(n, n, entries).unwrap()
}
