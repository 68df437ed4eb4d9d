//! How long the sides of the cells should be at each place.

use super::plane::{Xy, bounds, distance};

/// Far from all foci the solution is smooth on the scale of the distance, and the size grows by this much more.
const FAR_SLOPE: f64 = 0.35;

pub struct Sizes {
    /// Each with the size there.
    foci: Vec<(Xy, f64)>,
    slope: f64,
    largest: f64,
    /// The box around the foci, and the distance from it that counts as far.
    core: [Xy; 2],
    margin: f64,
}

impl Sizes {
    /// A focus with no size gets a `fraction` of the distance to the nearest other that is beyond `tolerance`, or of the
    /// largest size if there is none.
    pub fn new(foci: &[(Xy, Option<f64>)], fraction: f64, growth: f64, largest: f64, tolerance: f64) -> Self {
        let sized = |&(position, size): &(Xy, Option<f64>)| {
            let gaps = foci.iter().map(|other| distance(position, other.0)).filter(|&gap| gap > tolerance);
            let by_neighbour = || fraction * gaps.reduce(f64::min).unwrap_or(largest);
            (position, size.unwrap_or_else(by_neighbour))
        };
        let core = bounds(foci.iter().map(|focus| focus.0));
        Self {
            foci: foci.iter().map(sized).collect(),
            slope: growth - 1.0,
            largest,
            core,
            margin: 0.3 * distance(core[0], core[1]),
        }
    }

    pub fn at(&self, point: Xy) -> f64 {
        let from_foci = self.foci.iter().map(|&(focus, size)| size + self.slope * distance(focus, point));
        let Some(size) = from_foci.reduce(f64::min) else { return self.largest };
        let nearest = [0, 1].map(|axis| point[axis].clamp(self.core[0][axis], self.core[1][axis]));
        let beyond = (distance(nearest, point) - self.margin).max(0.0);
        (size + FAR_SLOPE * beyond).min(self.largest)
    }
}
