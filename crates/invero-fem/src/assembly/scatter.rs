//! Adds the blocks of a batch's cells to a vector or a matrix.
//!
//! Threads that work at one time touch different rows. So plain loads and stores suffice, and the order of each sum is fixed.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use invero_solvers::Pattern;
use invero_solvers::simd::{LANES, Lanes};

use super::layout::Places;
use crate::space::ABSENT;

/// One block of each cell of a batch.
pub(super) struct Blocks<'a> {
    pub batch: usize,
    /// The lanes that are not spare.
    pub count: usize,
    /// The unknown of each row within its field, and the first row of that field.
    pub unknowns: &'a [[u32; LANES]],
    pub first_row: usize,
    /// By row, then column.
    pub entries: &'a [Lanes],
}

#[inline(always)]
fn add(sum: &AtomicU64, value: f64) {
    sum.store((f64::from_bits(sum.load(Relaxed)) + value).to_bits(), Relaxed);
}

impl Blocks<'_> {
    pub fn add_to_vector(&self, sums: &[AtomicU64]) {
        let sums = &sums[self.first_row..];
        for (entry, unknowns) in self.entries.iter().zip(self.unknowns) {
            for lane in 0..LANES {
                // An absent unknown points outside the sums.
                if let Some(sum) = sums.get(unknowns[lane] as usize).filter(|_| lane < self.count) {
                    add(sum, entry.0[lane]);
                }
            }
        }
    }

    pub fn add_to_matrix(&self, pattern: &Pattern, places: &Places, sums: &[AtomicU64]) {
        let first = self.batch * self.entries.len();
        match places {
            Places::Narrow(places) => self.add_rows(pattern, &places[first..], sums),
            Places::Wide(places) => self.add_rows(pattern, &places[first..], sums),
        }
    }

    fn add_rows<T: Copy + Into<u32>>(&self, pattern: &Pattern, places: &[[T; LANES]], sums: &[AtomicU64]) {
        let reach = (u32::MAX >> (32 - 8 * size_of::<T>())) as usize;
        let width = self.entries.len() / self.unknowns.len();
        for (i, unknowns) in self.unknowns.iter().enumerate() {
            let entries = &self.entries[i * width..][..width];
            let places = &places[i * width..][..width];
            for lane in (0..self.count.min(LANES)).filter(|&lane| unknowns[lane] != ABSENT) {
                let row = &sums[pattern.span(self.first_row + unknowns[lane] as usize)];
                // The mark of an absent column lies outside the row, if that is cut to what a place can reach.
                let row = &row[..row.len().min(reach)];
                for (entry, places) in entries.iter().zip(places) {
                    if let Some(sum) = row.get(places[lane].into() as usize) {
                        add(sum, entry.0[lane]);
                    }
                }
            }
        }
    }
}
