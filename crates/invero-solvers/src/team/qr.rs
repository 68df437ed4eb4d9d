//! The QR factorization of a tall block whose rows are divided among the ranks.

use super::Team;
use crate::{Block, Error, Result, dense};

fn factored(block: &Block) -> (Block, Block) {
    if block.is_empty() {
        (dense::zeros(block.nrows(), 0), dense::zeros(0, block.ncols()))
    } else {
        dense::qr(block)
    }
}

/// The factorization of a rank's triangle with that of a partner below it.
struct Merge {
    q: Block,
    /// The rows of the upper triangle.
    above: usize,
}

impl Team {
    /// [`dense::qr`] of the ranks' rows one below the other: this rank's rows of `q`, and the whole of `r`.
    ///
    /// This is the tall-skinny QR. Each rank factors its rows, and the triangles are merged in pairs up a binary tree, so
    /// that no rank holds more than two of them for each level.
    #[doc(alias = "TSQR")]
    pub fn qr(&self, own: &Block) -> Result<(Block, Block)> {
        let (q, mut r) = factored(own);
        if self.size() == 1 {
            return Ok((q, r));
        }
        let rank = self.rank();
        let distances: Vec<usize> =
            (0..self.size().next_power_of_two().ilog2()).map(|level| 1 << level).collect();

        // Up the tree: a rank hands its triangle to the one that is `distance` before it, and has then done.
        let mut merges = Vec::new();
        for &distance in &distances {
            let is_sender = rank % (2 * distance) == distance;
            let parcel = is_sender.then(|| (rank - distance, std::mem::take(&mut r)));
            let mut merge = None;
            if let Some((_, below)) = self.send(Vec::from_iter(parcel))?.pop() {
                Error::check_size("a rank's row", r.ncols(), below.ncols())?;
                let above = r.nrows();
                let q;
                (q, r) = factored(&dense::stacked(vec![r, below]));
                merge = Some(Merge { q, above });
            }
            merges.push(merge);
        }

        // Down the tree: `mixing` takes the columns of a rank's own `q` to those of the whole.
        let mut mixing = Block::identity(r.nrows(), r.nrows());
        for (distance, merge) in distances.into_iter().zip(merges).rev() {
            let parcel = merge.map(|Merge { q, above }| {
                let both = dense::product(&q, &mixing);
                mixing = dense::rows(&both, 0..above);
                (rank + distance, dense::rows(&both, above..both.nrows()))
            });
            if let Some((_, handed)) = self.send(Vec::from_iter(parcel))?.pop() {
                mixing = handed;
            }
        }
        Ok((dense::product(&q, &mixing), self.gather(r)?.swap_remove(0)))
    }
}
