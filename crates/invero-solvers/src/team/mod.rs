//! The processes that run one program together.

mod block;
mod halo;
mod qr;
mod wire;

use std::fmt;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

pub use block::{BlockLayout, DividedBlock};
pub use halo::Halo;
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

    /// Gives each list in `sent` to the other rank that is named beside it. Returns one from each rank in `expected`, of the
    /// length beside it. All ranks call it, but a list should pass between its two alone. By default all go to every rank.
    fn exchange(&self, sent: &[(usize, Vec<f64>)], expected: &[(usize, usize)]) -> Result<Vec<Vec<f64>>> {
        let mut packed = Vec::new();
        sent.to_vec().pack(&mut packed);
        let all = self.gather(&packed)?;
        let from = |&(rank, _): &(usize, usize)| {
            let lists: Vec<(usize, Vec<f64>)> = Wire::unpack(&mut all.get(rank)?.as_slice())?;
            lists.into_iter().find(|list| list.0 == self.place().0).map(|list| list.1)
        };
        expected.iter().map(|source| from(source).ok_or(Error::OutOfStep)).collect()
    }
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
/// Every rank runs the same program, and holds the same vectors unless a [`BlockLayout`] or a [`Halo`] divides them. They make
/// each call here together, and all get its whole result. A call from within such work stays on its own rank. Calls from several
/// threads at once are not allowed.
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
        self.share_of(self.rank(), count)
    }

    fn share_of(&self, rank: usize, count: usize) -> Range<usize> {
        let start = |rank: usize| (count as u128 * rank as u128).div_ceil(self.size() as u128) as usize;
        start(rank)..start(rank + 1)
    }

    /// This rank's [share](Self::share) of the rows.
    pub fn own_rows(&self, whole: Block) -> Block {
        let rows = self.share(whole.nrows());
        if self.size() == 1 { whole } else { dense::rows(&whole, rows) }
    }

    /// The ranks that can help now: none, within this rank's own share of some work.
    pub fn available(&self) -> &Self {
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

    /// This rank's outcome, unless some rank has failed. All then fail as the first of those did, and so go on alike.
    pub fn agree<T>(&self, own: Result<T>) -> Result<T> {
        if self.size() == 1 {
            return own;
        }
        let failures = self.gather(own.as_ref().err().cloned())?;
        let messages: Vec<_> =
            failures.iter().map(|failure| failure.as_ref().map(Error::to_string)).collect();
        // A failure that all have met keeps its variant.
        let is_common = messages.iter().all(|message| *message == messages[0]);
        failures.into_iter().flatten().next().filter(|_| !is_common).map_or(own, Err)
    }

    /// [`Error::check_finite`] of every rank's `own` values, with one outcome for all.
    pub fn check_finite(&self, what: &'static str, own: &[f64]) -> Result<()> {
        let found = match Error::check_finite(what, own) {
            Err(Error::NotFinite { index, value, .. }) => Some((index, value)),
            _ => None,
        };
        let first = self.gather(found)?.into_iter().flatten().next();
        first.map_or(Ok(()), |(index, value)| Err(Error::NotFinite { what, index, value }))
    }

    /// Entry by entry, the largest of every rank's list.
    pub fn largest(&self, own: Vec<f64>) -> Result<Vec<f64>> {
        let larger = |a: Vec<f64>, b: Vec<f64>| a.into_iter().zip(b).map(|(a, b)| a.max(b)).collect();
        Ok(self.gather(own)?.into_iter().reduce(larger).unwrap_or_default())
    }

    /// The Euclidean norm of a divided vector, from that of this rank's part. It is NaN if the ranks are out of step.
    pub(crate) fn norm(&self, of_own: f64) -> f64 {
        self.gather(of_own).ok().and_then(|all| all.into_iter().reduce(f64::hypot)).unwrap_or(f64::NAN)
    }

    /// [`Communicator::exchange`].
    fn exchange(&self, sent: &[(usize, Vec<f64>)], expected: &[(usize, usize)]) -> Result<Vec<Vec<f64>>> {
        self.together()?.map_or(Ok(Vec::new()), |communicator| communicator.exchange(sent, expected))
    }

    /// Gives each parcel to the rank that is named beside it, at most one each. Returns those for this rank, by their senders.
    fn send<T: Wire>(&self, parcels: Vec<(usize, T)>) -> Result<Vec<(usize, T)>> {
        let mut received = Vec::new();
        let mut sent = Vec::new();
        for (rank, parcel) in parcels {
            if rank == self.rank() {
                received.push((rank, parcel));
            } else {
                let mut packed = Vec::new();
                parcel.pack(&mut packed);
                sent.push((rank, packed));
            }
        }
        let announced =
            self.gather(sent.iter().map(|(rank, packed)| (*rank, packed.len())).collect::<Vec<_>>())?;
        let for_this = |(sender, lengths): (usize, &Vec<(usize, usize)>)| {
            Some((sender, lengths.iter().find(|own| own.0 == self.rank())?.1))
        };
        let expected: Vec<_> = announced.iter().enumerate().filter_map(for_this).collect();
        let lists = self.exchange(&sent, &expected)?;
        drop(sent);
        for ((sender, _), packed) in expected.into_iter().zip(lists) {
            received.push((sender, T::unpack(&mut packed.as_slice()).ok_or(Error::OutOfStep)?));
        }
        received.sort_by_key(|parcel| parcel.0);
        Ok(received)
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
}
