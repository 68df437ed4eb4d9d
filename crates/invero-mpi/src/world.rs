//! The ranks of a run, and the one way in which they all end.
//!
//! Every call that the ranks make together starts with an exchange of what call it is. A rank that has failed goes on to
//! its end, which is such a call too. So the others learn of it at their next one, and none waits for ever.

#![allow(unsafe_code, reason = "foreign calls")]

use std::ffi::c_int;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use invero_solvers::{Communicator, Error, Result, Team, Wire};
use mpi::collective::SystemOperation;
use mpi::datatype::PartitionMut;
use mpi::environment::Universe;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{
    AsRaw, Communicator as _, CommunicatorCollectives, Destination, Equivalence, Root, Source,
};
use mpi::{Threading, ffi};

/// MPI counts in 32 bits, so longer lists go in pieces of this many numbers.
const PIECE: usize = 1 << 27;

/// Where each piece starts, if they lie end to end.
fn offsets(counts: &[c_int]) -> Vec<c_int> {
    counts.iter().scan(0, |sum, count| Some(std::mem::replace(sum, *sum + count))).collect()
}

/// The calls that the ranks make together.
#[derive(Clone, Copy)]
pub(crate) enum Call {
    Gather,
    Join,
    Sum,
    Exchange,
    Prepare,
    Solve,
    Release,
    End,
}

/// A counter on the first rank, which any rank can raise without its help.
struct Counter(ffi::MPI_Win);

// SAFETY: a window is a handle that any thread may use, and the link's lock lets only one do so at a time.
unsafe impl Send for Counter {}

pub(crate) struct State {
    counter: Counter,
    /// Whether the ranks are out of step, or have ended.
    is_broken: bool,
}

pub(crate) struct Link {
    place: (usize, usize),
    state: Mutex<State>,
    /// The numbers that this rank has handed over for others.
    sent: AtomicUsize,
}

impl Link {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Starts a call that all ranks make with one `size`. MPI is this thread's while the guard lives.
    pub fn enter(&self, call: Call, size: usize) -> Result<MutexGuard<'_, State>> {
        let mut state = self.lock();
        if !state.is_broken {
            let own = [call as i64, size as i64, -(call as i64), -(size as i64)];
            let mut most = [0_i64; 4];
            SimpleCommunicator::world().all_reduce_into(&own[..], &mut most[..], SystemOperation::max());
            state.is_broken = most[0] != -most[2] || most[1] != -most[3];
        }
        if state.is_broken { Err(Error::OutOfStep) } else { Ok(state) }
    }

    fn gather(&self, own: &[f64]) -> Vec<Vec<f64>> {
        let world = SimpleCommunicator::world();
        let mut lengths = vec![0_u64; self.place.1];
        world.all_gather_into(&(own.len() as u64), &mut lengths[..]);
        let mut lists: Vec<Vec<f64>> =
            lengths.iter().map(|&length| Vec::with_capacity(length as usize)).collect();
        let piece = PIECE / self.place.1;
        for start in (0..lengths.iter().max().map_or(0, |&longest| longest as usize)).step_by(piece) {
            let counts: Vec<c_int> = lengths
                .iter()
                .map(|&length| (length as usize).saturating_sub(start).min(piece) as c_int)
                .collect();
            let offsets = offsets(&counts);
            let mut all = vec![0.0; counts.iter().sum::<c_int>() as usize];
            let own = &own[start.min(own.len())..];
            world.all_gather_varcount_into(
                &own[..piece.min(own.len())],
                &mut PartitionMut::new(&mut all[..], &counts[..], &offsets[..]),
            );
            for (list, (&offset, &count)) in lists.iter_mut().zip(offsets.iter().zip(&counts)) {
                list.extend_from_slice(&all[offset as usize..][..count as usize]);
            }
        }
        lists
    }
}

/// A handle of the link, as a team holds it.
struct Shared(Arc<Link>);

impl Communicator for Shared {
    fn place(&self) -> (usize, usize) {
        self.0.place
    }

    fn gather(&self, own: &[f64]) -> Result<Vec<Vec<f64>>> {
        self.0.sent.fetch_add(own.len(), Relaxed);
        self.0.enter(Call::Gather, 0).map(|_guard| self.0.gather(own))
    }

    fn join(&self, own: &[f64], lengths: &[usize], whole: &mut [f64]) -> Result<()> {
        let _guard = self.0.enter(Call::Join, whole.len())?;
        self.0.sent.fetch_add(own.len(), Relaxed);
        let world = SimpleCommunicator::world();
        let length = lengths[self.0.place.0];
        let total = lengths.iter().sum::<usize>();
        let counts: Vec<c_int> = lengths.iter().map(|&length| length as c_int).collect();
        for (k, round) in whole.chunks_mut(total.max(1)).enumerate() {
            let own = &own[k * length..][..length];
            if total <= PIECE {
                world.all_gather_varcount_into(
                    own,
                    &mut PartitionMut::new(round, &counts[..], offsets(&counts)),
                );
                continue;
            }
            let mut rest = round;
            for (rank, &length) in lengths.iter().enumerate() {
                let part = rest.split_off_mut(..length).ok_or(Error::OutOfStep)?;
                if rank == self.0.place.0 {
                    part.copy_from_slice(own);
                }
                part.chunks_mut(PIECE)
                    .for_each(|piece| world.process_at_rank(rank as c_int).broadcast_into(piece));
            }
        }
        Ok(())
    }

    /// MPI does not promise every rank the same rounding, so one rank sums and tells the others.
    fn sum(&self, values: &mut [f64]) -> Result<()> {
        let _guard = self.0.enter(Call::Sum, values.len())?;
        self.0.sent.fetch_add(values.len(), Relaxed);
        let world = SimpleCommunicator::world();
        let first = world.process_at_rank(0);
        for piece in values.chunks_mut(PIECE) {
            match self.0.place.0 {
                0 => first.reduce_into_root(&piece.to_vec()[..], piece, SystemOperation::sum()),
                _ => first.reduce_into(&*piece, SystemOperation::sum()),
            }
            first.broadcast_into(piece);
        }
        Ok(())
    }

    fn exchange(&self, sent: &[(usize, Vec<f64>)], expected: &[(usize, usize)]) -> Result<Vec<Vec<f64>>> {
        let _guard = self.0.enter(Call::Exchange, 0)?;
        self.0.sent.fetch_add(sent.iter().map(|own| own.1.len()).sum(), Relaxed);
        let world = SimpleCommunicator::world();
        let other = |rank: usize| world.process_at_rank(rank as c_int);
        let mut received: Vec<Vec<f64>> = expected.iter().map(|own| vec![0.0; own.1]).collect();
        mpi::request::scope(|scope| {
            let mut requests = Vec::new();
            for (&(rank, _), list) in expected.iter().zip(&mut received) {
                requests.extend(
                    list.chunks_mut(PIECE).map(|piece| other(rank).immediate_receive_into(scope, piece)),
                );
            }
            for (rank, list) in sent {
                requests.extend(list.chunks(PIECE).map(|piece| other(*rank).immediate_send(scope, piece)));
            }
            requests.into_iter().for_each(|request| request.wait_without_status());
        });
        Ok(received)
    }

    fn draw(&self) -> Result<usize> {
        let state = self.0.lock();
        let mut drawn = 0_u64;
        if state.is_broken {
            return Err(Error::OutOfStep);
        }
        let kind = u64::equivalent_datatype().as_raw();
        let sum = SystemOperation::sum().as_raw();
        // SAFETY: the window is open to all ranks until the end, holds one `u64` on rank 0, and the flush
        // completes the call while both numbers are alive.
        unsafe {
            ffi::MPI_Fetch_and_op(
                std::ptr::from_ref(&1_u64).cast(),
                (&raw mut drawn).cast(),
                kind,
                0,
                0,
                sum,
                state.counter.0,
            );
            ffi::MPI_Win_flush(0, state.counter.0);
        }
        Ok(drawn as usize)
    }
}

/// A handle of the ranks of a [`World`] that any thread can hold, and from which solvers are made.
#[derive(Clone)]
pub struct Ranks {
    pub(crate) link: Arc<Link>,
    pub(crate) team: Team,
}

impl Ranks {
    /// The bytes of values that this rank has so far handed to MPI for others. It leaves out what MUMPS and hypre send
    /// themselves, and the 32 bytes by which each call checks that the ranks are in step.
    pub fn bytes_sent(&self) -> usize {
        self.link.sent.load(Relaxed) * size_of::<f64>()
    }
}

/// All ranks that were started together.
///
/// ```no_run
/// let world = invero_mpi::World::start()?;
/// let squares = world.team().map(10, |k| Ok((k * k) as f64));
/// let is_first = world.team().rank() == 0;
/// match world.finish(squares) {
///     Ok(squares) if is_first => println!("{squares:?}"),
///     Ok(_) => {}
///     Err(message) => return Err(message.into()),
/// }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct World {
    ranks: Ranks,
    has_ended: bool,
    _universe: Universe,
}

impl World {
    /// Starts MPI, once in a program. From then on a panic on any rank ends them all.
    pub fn start() -> Result<Self> {
        let Some((universe, threading)) = mpi::initialize_with_threading(Threading::Serialized) else {
            return Err(Error::Invalid("MPI has been started already".into()));
        };
        if threading < Threading::Serialized {
            return Err(Error::Invalid("this MPI cannot be called from a thread pool".into()));
        }
        let world = universe.world();
        let report = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            report(panic);
            SimpleCommunicator::world().abort(101);
        }));
        let mut window = std::mem::MaybeUninit::uninit();
        let mut counter = std::ptr::null_mut::<u64>();
        // SAFETY: MPI fills in the window and the address of its eight bytes, which no rank reads before the barrier.
        let window = unsafe {
            ffi::MPI_Win_allocate(
                8,
                8,
                ffi::RSMPI_INFO_NULL,
                world.as_raw(),
                (&raw mut counter).cast(),
                window.as_mut_ptr(),
            );
            let window = window.assume_init();
            ffi::MPI_Win_lock_all(0, window);
            counter.write(0);
            ffi::MPI_Win_sync(window);
            window
        };
        world.barrier();
        let place = (world.rank() as usize, world.size() as usize);
        let link = Arc::new(Link {
            place,
            state: Mutex::new(State { counter: Counter(window), is_broken: false }),
            sent: AtomicUsize::new(0),
        });
        Ok(Self {
            ranks: Ranks { team: Team::new(Shared(link.clone())), link },
            has_ended: false,
            _universe: universe,
        })
    }

    /// The ranks, for sharing work among them.
    pub fn team(&self) -> &Team {
        &self.ranks.team
    }

    /// The ranks, for making a solver.
    pub fn ranks(&self) -> &Ranks {
        &self.ranks
    }

    /// Ends MPI. Every rank passes its own outcome, and if any has failed, all get the message of the first that did.
    pub fn finish<T>(self, outcome: Result<T, impl ToString>) -> Result<T, String> {
        // A message is all that is known of the failure here.
        let as_error = |message: String| {
            if message.contains(&Error::OutOfStep.to_string()) {
                Error::OutOfStep
            } else {
                Error::Invalid(message)
            }
        };
        self.conclude(outcome.map_err(|failure| as_error(failure.to_string())))
            .map_err(|failure| failure.to_string())
    }

    /// The same for a typed failure, which all ranks get as [`Error::Remote`].
    pub fn conclude<T>(mut self, outcome: Result<T>) -> Result<T> {
        self.end(outcome.as_ref().err().cloned()).map_or(outcome, Err)
    }

    fn end(&mut self, failure: Option<Error>) -> Option<Error> {
        let was_in_step = self.ranks.link.enter(Call::End, 0).is_ok();
        // Being out of step is what the other ranks see of a failure, so it is the last resort.
        let is_astray = matches!(failure, Some(Error::OutOfStep));
        let mut state = self.ranks.link.lock();
        let mut packed = Vec::new();
        state.is_broken = true;
        self.has_ended = true;
        failure.map(|failure| (usize::from(is_astray), failure)).pack(&mut packed);
        let failures: Vec<Option<(usize, Error)>> = self
            .ranks
            .link
            .gather(&packed)
            .iter()
            .map(|own| Wire::unpack(&mut own.as_slice()).flatten())
            .collect();
        // SAFETY: every rank is here, and none uses the window again, since the link counts as broken.
        unsafe {
            ffi::MPI_Win_unlock_all(state.counter.0);
            ffi::MPI_Win_free(&raw mut state.counter.0);
        }
        let causes = failures.into_iter().enumerate().filter_map(|(rank, failure)| Some((rank, failure?)));
        match causes.min_by_key(|(_, (is_astray, _))| *is_astray) {
            Some((rank, (_, failure))) if rank > 0 => Some(Error::Remote {
                message: format!("{failure} (on rank {rank})"),
                is_numerical: failure.is_numerical(),
            }),
            Some((_, (_, failure))) => Some(failure),
            None => (!was_in_step).then_some(Error::OutOfStep),
        }
    }
}

impl Drop for World {
    fn drop(&mut self) {
        if !self.has_ended {
            self.end(Some(Error::Invalid("the program left without calling `World::finish`".into())));
        }
    }
}
