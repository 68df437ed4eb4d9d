//! Reduced models against known spectra, known operators and full solves.

mod aligned;
mod bases;
mod design;
mod identify;
mod inference;
mod parametric;
mod projection;
mod reduced;
mod views;

use invero_solvers::{Block, Vector, dense, random};
use proptest::test_runner::{Config, RngSeed};

fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

fn relative(found: &Block, expected: &Block) -> f64 {
    (found - expected).norm() / expected.norm()
}

/// A block with the given singular values.
fn with_spectrum(rows: usize, columns: usize, values: &[f64]) -> Block {
    let [left, right] = [(rows, 1), (columns, 2)]
        .map(|(size, seed)| dense::qr(&random::normal(size, 0..values.len(), seed)).0);
    left * Block::from_diagonal(&Vector::from_column_slice(values)) * right.transpose()
}
