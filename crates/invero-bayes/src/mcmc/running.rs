//! Statistics that are kept up to date one sample at a time, by Welford's recurrences.

use invero_solvers::{Block, Vector};

/// The mean of each entry, and its sum of squared deviations.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Running {
    pub count: usize,
    pub mean: Vector,
    pub squares: Vector,
}

impl Running {
    pub fn new(size: usize) -> Self {
        Self { count: 0, mean: Vector::zeros(size), squares: Vector::zeros(size) }
    }

    pub fn push(&mut self, sample: &Vector) {
        self.count += 1;
        let weight = (self.count as f64).recip();
        let entries = self.mean.as_mut_slice().iter_mut().zip(self.squares.as_mut_slice());
        for ((mean, squares), value) in entries.zip(sample.as_slice()) {
            let change = value - *mean;
            *mean += weight * change;
            *squares += change * (value - *mean);
        }
    }
}

/// The covariance that a random walk learns (Haario, Saksman and Tamminen, 2001), in windows that double.
/// Each window forgets the one before, and with it the way from the starting point.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Learner {
    /// The lower triangular root of the covariance in use.
    pub root: Block,
    pub count: usize,
    pub mean: Vector,
    pub products: Block,
}

impl Learner {
    pub fn new(root: Block) -> Self {
        let size = root.nrows();
        Self { root, count: 0, mean: Vector::zeros(size), products: Block::zeros(size, size) }
    }

    pub fn push(&mut self, sample: &Vector) {
        self.count += 1;
        let change = sample - &self.mean;
        let weight = (self.count as f64).recip();
        self.mean.axpy(weight, &change, 1.0);
        self.products.syger(1.0 - weight, &change, &change, 1.0);
    }

    /// Ends a window. The old covariance keeps the weight that a window with too few samples cannot claim.
    pub fn adopt(&mut self) {
        let count = self.count.max(1) as f64;
        let size = self.mean.len() as f64;
        // A tuned walk gives one independent sample in about three steps for each parameter.
        let trust = count / (count + 6.0 * size * size);
        self.products.fill_upper_triangle_with_lower_triangle();
        let mixed = &self.products * (trust / count) + &self.root * self.root.transpose() * (1.0 - trust);
        *self = Self::new(mixed.cholesky().map_or_else(|| self.root.clone(), |factor| factor.unpack()));
    }
}
