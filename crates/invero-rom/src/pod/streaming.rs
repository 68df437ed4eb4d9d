//! POD of snapshots that arrive a few at a time.

use invero_solvers::dense::{self, product, side_by_side, zeros};
use invero_solvers::{Block, Error, Result, Vector};

use super::{Normalization, Pod};
use crate::Basis;
use crate::algebra::check_entries;
use crate::view::SnapshotView;

/// An incremental decomposition that holds a fixed number of vectors, however many snapshots pass.
///
/// It is exact while the snapshots' rank is within its capacity. Beyond that, the energy that it drops
/// is counted in the basis's error. Centring is exact in one pass.
pub struct StreamingPod<'a> {
    pod: Pod<'a>,
    capacity: usize,
    /// Its columns have the same sum of outer products as the normalized snapshots so far.
    summary: Block,
    mean: Vector,
    scales: Option<Vector>,
    count: usize,
    dropped: f64,
}

impl<'a> StreamingPod<'a> {
    /// Starts with no snapshots. Give it a `capacity` some tens above the rank that is wanted.
    ///
    /// The scales of the variables are those of the first block, which should be typical.
    pub fn new(pod: Pod<'a>, capacity: usize) -> Result<Self> {
        pod.truncation.check()?;
        Ok(Self {
            pod,
            capacity: capacity.max(1),
            summary: zeros(0, 0),
            mean: Vector::zeros(0),
            scales: None,
            count: 0,
            dropped: 0.0,
        })
    }

    /// Takes in more snapshots.
    pub fn push(&mut self, snapshots: &Block) -> Result<()> {
        check_entries("the block of snapshots", snapshots)?;
        let (rows, more) = snapshots.shape();
        if more == 0 {
            return Ok(());
        }
        let own = if self.pod.center { snapshots.column_mean() } else { Vector::zeros(rows) };
        if self.count == 0 {
            let squares = || snapshots.map_with_location(|i, _, x| (x - own[i]).powi(2)).column_mean();
            self.scales = Normalization::new(own.clone(), squares, &self.pod)?.scales;
            self.summary = zeros(rows, 0);
            self.mean = own.clone();
        }
        Error::check_size("a snapshot", self.mean.len(), rows)?;
        // Centring the block about this point, not its own mean, also accounts for the move of the mean.
        let fraction = more as f64 / (self.count + more) as f64;
        let shift = &own - &self.mean;
        let centre = &own - &shift * (1.0 - fraction).sqrt();
        let normalized = SnapshotView::from(snapshots).normalized(&centre, self.scales.as_ref()).to_block();
        let (q, r) = self.pod.team.qr(&side_by_side(&self.summary, &normalized))?;
        let ritz = self.pod.ritz(q, &r)?;
        let (kept, rest) = ritz.values.as_slice().split_at(self.capacity.min(ritz.values.len()));
        let weights =
            dense::columns(&ritz.mixing, 0..kept.len()).map_with_location(|_, k, entry| entry * kept[k]);
        self.summary = product(&ritz.q, &weights);
        self.dropped += dense::dot(rest, rest);
        self.mean += shift * fraction;
        self.count += more;
        Ok(())
    }

    /// The basis of all the snapshots.
    pub fn finish(self) -> Result<Basis> {
        if self.count == 0 {
            return Err(Error::Invalid("there are no snapshots".into()));
        }
        let (q, r) = self.pod.team.qr(&self.summary)?;
        let mut basis = self.pod.finish(
            &self.pod.ritz(q, &r)?,
            self.dropped,
            Normalization { mean: self.mean, scales: self.scales },
            self.count,
        )?;
        if basis.note.is_some() && basis.rank() == self.capacity {
            basis.note = Some(format!(
                "the capacity of {} modes is too small for {:?}",
                self.capacity, self.pod.truncation
            ));
        }
        Ok(basis)
    }
}
