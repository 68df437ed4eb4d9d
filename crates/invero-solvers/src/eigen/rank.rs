//! How many eigenpairs to keep.

use crate::Vector;

/// How many eigenpairs to keep.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Rank {
    /// This many, or all if there are fewer.
    Fixed(usize),
    /// Those above a threshold.
    Above {
        /// The smallest eigenvalue of interest.
        threshold: f64,
        /// The most to look for.
        most: usize,
    },
}

impl Rank {
    /// The largest number that this rule can keep.
    pub fn most(self) -> usize {
        let (Self::Fixed(most) | Self::Above { most, .. }) = self;
        most
    }

    pub(super) fn count(self, values: &Vector) -> usize {
        match self {
            Self::Fixed(rank) => rank.min(values.len()),
            Self::Above { threshold, most } => {
                values.iter().take(most).take_while(|&&value| value > threshold).count()
            }
        }
    }
}
