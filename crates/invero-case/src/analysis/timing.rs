//! Where the time goes.

use std::time::Instant;

/// The seconds of each phase, in the order in which the phases began.
#[derive(Clone, Default)]
pub struct Seconds(pub Vec<(&'static str, f64)>);

impl Seconds {
    pub fn add(&mut self, phase: &'static str, seconds: f64) {
        match self.0.iter_mut().find(|entry| entry.0 == phase) {
            Some(entry) => entry.1 += seconds,
            None => self.0.push((phase, seconds)),
        }
    }

    pub fn time<T>(&mut self, phase: &'static str, work: impl FnOnce() -> T) -> T {
        let clock = Instant::now();
        let result = work();
        self.add(phase, clock.elapsed().as_secs_f64());
        result
    }

    pub fn total(&self) -> f64 {
        self.0.iter().map(|entry| entry.1).sum()
    }
}
