//! The stopwatch of the benchmarks.

use std::hint::black_box;
use std::time::Instant;

use crate::Result;

/// The least seconds of some runs, and the last result. Each result is dropped before the next run, outside the time.
pub fn timed<T>(runs: usize, mut work: impl FnMut() -> Result<T>) -> Result<(f64, T)> {
    let mut once = || {
        let clock = Instant::now();
        work().map(|result| (clock.elapsed().as_secs_f64(), black_box(result)))
    };
    let mut least = f64::INFINITY;
    for _ in 1..runs {
        least = least.min(once()?.0);
    }
    once().map(|(seconds, result)| (least.min(seconds), result))
}
