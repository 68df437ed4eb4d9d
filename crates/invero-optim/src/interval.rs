//! The range that a bound or a constraint allows.

/// The values that something may take. Either end may be infinite.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Interval {
    pub lower: f64,
    pub upper: f64,
}

impl Interval {
    /// How far `value` lies above it, or minus how far below.
    pub fn miss(self, value: f64) -> f64 {
        value - value.clamp(self.lower, self.upper)
    }

    /// The least one that also holds `value`.
    pub fn including(self, value: f64) -> Self {
        Self { lower: self.lower.min(value), upper: self.upper.max(value) }
    }

    /// What is left for `x`, if `origin + unit · x` is to lie in it.
    pub fn relative_to(self, origin: f64, unit: f64) -> Self {
        Self { lower: (self.lower - origin) / unit, upper: (self.upper - origin) / unit }
    }

    /// Its part from `−radius` to `radius`.
    pub fn within(self, radius: f64) -> Self {
        Self { lower: self.lower.max(-radius), upper: self.upper.min(radius) }
    }
}
