//! The processes that run one program together.

mod wire;

use std::fmt;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use rayon::prelude::*;
pub use wire::Wire;

use crate::{Block, Error, Result, dense};

/// How ranks talk to each other. `invero-mpi` does it through MPI.
///
/// If the ranks do not all make the same call, it and all later ones fail with [`Error::OutOfStep`].
pub trait Communicator: Send + Sync {
    /// This rank, counted from 0, and the number of ranks.
    fn place(&self) -> (usize, usize);

    /// The list of every rank, in their order.
    fn gather(&self, own: &[f64]) -> Result<Vec<Vec<f64>>>;

    /// Fills `whole` with rounds of a piece from each rank, whose `lengths` all ranks know. `own` holds this rank's pieces.
    fn join(&self, own: &[f64], lengths: &[usize], whole: &mut [f64]) -> Result<()>;

    /// Replaces `values` by their sum over the ranks, which all get to the last bit.
    fn sum(&self, values: &mut [f64]) -> Result<()>;

    /// The next of the numbers 0, 1, 2 and so on that no rank has drawn. The other ranks take no part in this.
    fn draw(&self) -> Result<usize>;
}

struct Ranks {
    communicator: Box<dyn Communicator>,
    /// Whether this rank is at its own share of some work, within which it is alone.
    is_busy: AtomicBool,
    /// The numbers that all ranks have drawn for earlier work.
    drawn: AtomicUsize,
}

/// The ranks that share some work. By default it is this process alone, whose threads then share it.
///
/// Every rank runs the same program and holds the same vectors. They make each call here together, and all get its whole
/// result. A call from within such work stays on its own rank. Calls from several threads at once are not allowed.
#[derive(Clone, Default)]
pub struct Team(Option<Arc<Ranks>>);

impl fmt::Debug for Team {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "rank {} of {}", self.rank(), self.size())
    }
}

impl PartialEq for Team {
    fn eq(&self, other: &Self) -> bool {
        self.0.as_ref().map(Arc::as_ptr) == other.0.as_ref().map(Arc::as_ptr)
    }
}

impl Team {
    /// This process alone.
    pub const ALONE: &'static Self = &Self(None);

    /// The ranks of a communicator.
    pub fn new(communicator: impl Communicator + 'static) -> Self {
        let (is_busy, drawn) = Default::default();
        Self(
            (communicator.place().1 > 1)
                .then(|| Arc::new(Ranks { communicator: Box::new(communicator), is_busy, drawn })),
        )
    }

    /// This rank, counted from 0.
    pub fn rank(&self) -> usize {
        self.0.as_ref().map_or(0, |ranks| ranks.communicator.place().0)
    }

    /// The number of ranks.
    pub fn size(&self) -> usize {
        self.0.as_ref().map_or(1, |ranks| ranks.communicator.place().1)
    }

    /// This rank's even share of `count` things. It may be empty.
    pub fn share(&self, count: usize) -> Range<usize> {
        let start = |rank: usize| (count as u128 * rank as u128).div_ceil(self.size() as u128) as usize;
        start(self.rank())..start(self.rank() + 1)
    }

    /// This rank's share of the rows.
    pub(crate) fn own_rows(&self, whole: Block) -> Block {
        let rows = self.share(whole.nrows());
        if self.size() == 1 { whole } else { dense::rows(&whole, rows) }
    }

    /// The ranks that can help now: none, within this rank's own share of some work.
    pub(crate) fn available(&self) -> &Self {
        if self.together().is_ok() { self } else { Self::ALONE }
    }

    /// The communicator for a call that cannot be made alone.
    fn together(&self) -> Result<Option<&dyn Communicator>> {
        match &self.0 {
            Some(ranks) if ranks.is_busy.load(SeqCst) => Err(Error::Invalid(
                "ranks that share one solve cannot also share out independent work".into(),
            )),
            ranks => Ok(ranks.as_ref().map(|ranks| &*ranks.communicator)),
        }
    }

    /// Checks that calls which are buried in threaded code come in one order on every rank.
    pub fn check_single_thread(&self) -> Result<()> {
        if self.size() == 1 || rayon::current_num_threads() == 1 && rayon::current_thread_index().is_some() {
            return Ok(());
        }
        Err(Error::Invalid("ranks that share one model must each run inside a pool of one thread".into()))
    }

    /// The value of every rank, in their order.
    pub fn gather<T: Wire>(&self, own: T) -> Result<Vec<T>> {
        let Some(communicator) = self.together()? else { return Ok(vec![own]) };
        let mut packed = Vec::new();
        own.pack(&mut packed);
        communicator
            .gather(&packed)?
            .into_iter()
            .map(|packed| T::unpack(&mut packed.as_slice()).ok_or(Error::OutOfStep))
            .collect()
    }

    /// The sum of every rank's block.
    pub fn sum(&self, mut own: Block) -> Result<Block> {
        self.together()?.map(|communicator| communicator.sum(own.as_mut_slice())).transpose().map(|_| own)
    }

    /// Every rank's rows, one below the other.
    pub fn stack(&self, own: Block) -> Result<Block> {
        let Some(communicator) = self.together()? else { return Ok(own) };
        let (heights, widths): (Vec<usize>, Vec<usize>) = self.gather(own.shape())?.into_iter().unzip();
        widths.iter().try_for_each(|&width| Error::check_size("a rank's row", widths[0], width))?;
        let mut whole = dense::zeros(heights.iter().sum(), own.ncols());
        communicator.join(own.as_slice(), &heights, whole.as_mut_slice()).map(|()| whole)
    }

    /// Runs `work` as this rank's own, if there are other ranks and it is not at its own work already.
    fn apart<T>(&self, work: impl FnOnce(&Ranks) -> T) -> Option<T> {
        let ranks = self.0.as_ref().filter(|ranks| !ranks.is_busy.swap(true, SeqCst))?;
        let done = work(ranks);
        ranks.is_busy.store(false, SeqCst);
        Some(done)
    }

    /// `work` for each number below `count`. Each thread of each rank takes the next as soon as it is free.
    pub fn map<T: Wire>(&self, count: usize, work: impl Fn(usize) -> Result<T> + Sync) -> Result<Vec<T>> {
        let threads = rayon::current_num_threads();
        let own = |ranks: &Ranks| {
            let first = ranks.drawn.load(SeqCst);
            let take = |_| -> Result<Vec<(usize, Result<T>)>> {
                let mut done = Vec::new();
                loop {
                    match ranks.communicator.draw()?.wrapping_sub(first) {
                        next if next < count => done.push((next, work(next))),
                        _ => return Ok(done),
                    }
                }
            };
            (first, (0..threads).into_par_iter().with_max_len(1).map(take).collect::<Result<Vec<_>>>())
        };
        let Some((first, own)) = self.apart(own) else {
            return (0..count)
                .into_par_iter()
                .with_max_len(1)
                .map(&work)
                .collect::<Vec<_>>()
                .into_iter()
                .collect();
        };
        // Every thread has drawn one number too many.
        let threads: Vec<_> = self.gather(own?)?.into_iter().flatten().collect();
        self.0.iter().for_each(|ranks| ranks.drawn.store(first + count + threads.len(), SeqCst));
        let mut all: Vec<_> = threads.into_iter().flatten().collect();
        all.sort_by_key(|done| done.0);
        if all.len() == count { all.into_iter().map(|done| done.1).collect() } else { Err(Error::OutOfStep) }
    }

    /// [`dense::by_groups`], with an even share of the columns on each rank. One group is made by every rank itself.
    pub fn by_groups(
        &self,
        rows: usize,
        count: usize,
        group: impl Fn(Range<usize>) -> Result<Block> + Sync,
    ) -> Result<Block> {
        let Range { start, end } = self.share(count);
        let own =
            |_: &Ranks| dense::by_groups(rows, end - start, |own| group(start + own.start..start + own.end));
        let Some(own) = (count > dense::GROUP).then(|| self.apart(own)).flatten() else {
            return dense::by_groups(rows, count, &group);
        };
        let outcome = own.as_ref().map(Block::len).map_err(Error::clone);
        let lengths = self.gather(outcome)?.into_iter().collect::<Result<Vec<_>>>()?;
        let communicator = self.together()?.ok_or(Error::OutOfStep)?;
        let mut whole = dense::zeros(rows, count);
        if lengths.iter().sum::<usize>() != whole.len() {
            return Err(Error::OutOfStep);
        }
        communicator.join(own?.as_slice(), &lengths, whole.as_mut_slice()).map(|()| whole)
    }

    /// [`dense::qr`] of the ranks' rows one below the other: this rank's rows of `q`, and the whole of `r`.
    pub fn qr(&self, own: &Block) -> Result<(Block, Block)> {
        let (q, r) = if own.is_empty() {
            (dense::zeros(own.nrows(), 0), dense::zeros(0, own.ncols()))
        } else {
            dense::qr(own)
        };
        if self.size() == 1 {
            return Ok((q, r));
        }
        let triangles = self.gather(r)?;
        let above = triangles[..self.rank()].iter().map(Block::nrows).sum();
        let (mixing, r) = dense::qr(&dense::stacked(triangles));
        Ok((dense::product(&q, &mixing.rows(above, q.ncols()).into_owned()), r))
    }
}
