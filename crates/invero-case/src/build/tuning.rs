//! What the evidence has made of the scales that a case starts from.

use std::ops::{Index, IndexMut};

use crate::schema::Scale;

/// For each of [`Scale::ALL`], the natural logarithm of a factor on it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Tuning(pub [f64; 4]);

impl Index<Scale> for Tuning {
    type Output = f64;

    fn index(&self, scale: Scale) -> &f64 {
        &self.0[scale as usize]
    }
}

impl IndexMut<Scale> for Tuning {
    fn index_mut(&mut self, scale: Scale) -> &mut f64 {
        &mut self.0[scale as usize]
    }
}
