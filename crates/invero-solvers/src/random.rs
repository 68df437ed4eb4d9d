//! Seeded random blocks. Column `k` depends on the seed and on `k` alone, never on the thread count.

use std::ops::Range;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use crate::Block;

fn fill(
    rows: usize,
    columns: Range<usize>,
    seed: u64,
    draw: impl Fn(&mut Xoshiro256PlusPlus) -> f64,
) -> Block {
    let mut values = Vec::with_capacity(rows * columns.len());
    for k in columns.clone() {
        // ChaCha's independent streams seed a generator that is several times quicker.
        let mut streams = ChaCha8Rng::seed_from_u64(seed);
        streams.set_stream(k as u64);
        let mut generator = Xoshiro256PlusPlus::from_rng(&mut streams);
        values.extend((0..rows).map(|_| draw(&mut generator)));
    }
    Block::from_vec(rows, columns.len(), values)
}

/// The given columns of an endless block of independent standard normal numbers.
pub fn normal(rows: usize, columns: Range<usize>, seed: u64) -> Block {
    fill(rows, columns, seed, |generator| generator.sample(StandardNormal))
}

/// The given columns of an endless block of independent random signs.
pub fn signs(rows: usize, columns: Range<usize>, seed: u64) -> Block {
    fill(rows, columns, seed, |generator| if generator.random() { 1.0 } else { -1.0 })
}

/// The given columns of an endless block of independent numbers, uniform from 0 to 1.
pub fn uniform(rows: usize, columns: Range<usize>, seed: u64) -> Block {
    fill(rows, columns, seed, |generator| generator.random())
}

/// A seed for the sub-task numbered `task`, unrelated to `seed` and to those of other sub-tasks.
pub fn split(seed: u64, task: u64) -> u64 {
    let mut generator = ChaCha8Rng::seed_from_u64(seed);
    generator.set_stream(u64::MAX - task);
    generator.random()
}
