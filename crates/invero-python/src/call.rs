//! Runs work on a pool, while the calling thread waits without the interpreter lock.
//!
//! That thread looks for Ctrl-C, and runs all Python code that the work asks for, so a user's model need not be safe for
//! threads. Each call has a pool to itself, so that such code may call Invero again. Rayon's global pool is never used,
//! since it would not survive a fork.

use std::cell::OnceCell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use invero::solvers::{self, Interrupt};
use pyo3::prelude::*;

use crate::failure::{self, Failure, Result};
use crate::memory;

/// How often the calling thread looks for signals.
const TICK: Duration = Duration::from_millis(50);

/// How long it waits for interrupted work. After that, the work is left to end by itself.
const PATIENCE: Duration = Duration::from_secs(2);

/// After a call that has lasted this long, its memory is given back. Shorter ones come in loops, and use it again.
const LONG: Duration = Duration::from_secs(1);

/// Each thread's stack, in bytes.
const STACK: usize = 8 << 20;

/// The number of threads of a call that does not give one. Zero leaves it to rayon.
static THREADS: AtomicUsize = AtomicUsize::new(0);

/// It is locked only under the interpreter lock, and so never during a fork.
static IDLE: Mutex<Vec<Pool>> = Mutex::new(Vec::new());

thread_local! {
    /// On a thread of a pool, the way to the thread that called.
    static CALLER: OnceCell<Sender<Message>> = const { OnceCell::new() };
}

type Request = Box<dyn FnOnce(Python<'_>) -> PyResult<()> + Send>;

enum Message {
    Request(Request),
    Done,
}

struct Pool {
    workers: rayon::ThreadPool,
    sender: Sender<Message>,
    messages: Receiver<Message>,
    /// The number that was asked for.
    threads: usize,
    process: u32,
}

impl Pool {
    fn take(threads: usize) -> Result<Self> {
        let process = std::process::id();
        let mut idle = IDLE.lock().unwrap_or_else(PoisonError::into_inner);
        while let Some(pool) = idle.pop() {
            if pool.process != process {
                // Its threads stayed in the parent, and may have held its locks.
                std::mem::forget(pool);
            } else if pool.threads == threads {
                return Ok(pool);
            }
        }
        let (sender, messages) = channel();
        let caller = sender.clone();
        let builder = rayon::ThreadPoolBuilder::new()
            .num_threads(threads)
            .stack_size(STACK)
            .start_handler(move |_| CALLER.with(|own| _ = own.set(caller.clone())));
        Ok(Self { workers: builder.build().map_err(Failure::input)?, sender, messages, threads, process })
    }

    fn next(&mut self, py: Python<'_>) -> Option<Message> {
        let messages = &mut self.messages;
        py.detach(move || messages.recv_timeout(TICK).ok())
    }

    /// Serves requests until the work is done, or Python raises an exception.
    fn serve(&mut self, py: Python<'_>) -> PyResult<()> {
        loop {
            match self.next(py) {
                Some(Message::Done) => return Ok(()),
                Some(Message::Request(request)) => request(py)?,
                None => {}
            }
            py.check_signals()?;
        }
    }
}

/// The settings of one call.
#[derive(Clone, Default)]
pub struct Call {
    pub threads: Option<usize>,
    /// It is raised if Python raises an exception meanwhile, such as `KeyboardInterrupt`.
    pub interrupt: Interrupt,
    /// Whether interrupted work is waited for, however long it takes.
    is_patient: bool,
}

impl Call {
    pub fn new(threads: Option<usize>) -> Self {
        Self { threads, ..Self::default() }
    }

    pub fn run<T: Send + 'static>(
        &self,
        py: Python<'_>,
        work: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let (sender, outcome) = channel();
        self.run_boxed(py, Box::new(move || _ = sender.send(work())))?;
        Ok(outcome.try_recv().unwrap_or_else(|_| Err(Failure::of_panic()))?)
    }

    fn run_boxed(&self, py: Python<'_>, work: Box<dyn FnOnce() + Send>) -> PyResult<()> {
        let mut pool = Pool::take(self.threads.unwrap_or(THREADS.load(Relaxed)))?;
        let sender = pool.sender.clone();
        self.interrupt.lower();
        pool.workers.spawn(move || {
            _ = catch_unwind(AssertUnwindSafe(work));
            _ = sender.send(Message::Done);
        });
        let start = Instant::now();
        let served = pool.serve(py);
        if served.is_ok() {
            if start.elapsed() > LONG {
                py.detach(memory::release);
            }
            IDLE.lock().unwrap_or_else(PoisonError::into_inner).push(pool);
            return Ok(());
        }
        // Requests are now dropped, which fails those who have made them.
        let clock = Instant::now();
        loop {
            self.interrupt.raise();
            if matches!(pool.next(py), Some(Message::Done)) || !self.is_patient && clock.elapsed() > PATIENCE
            {
                return served;
            }
        }
    }
}

/// Runs `work` with the usual settings.
pub fn run<T: Send + 'static>(
    py: Python<'_>,
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> PyResult<T> {
    Call::default().run(py, work)
}

/// Runs `work` to its end even after Ctrl-C, which could otherwise leave some files new and others old.
pub fn write(py: Python<'_>, work: impl FnOnce() -> Result<()> + Send + 'static) -> PyResult<()> {
    Call { is_patient: true, ..Call::default() }.run(py, work)
}

/// From within some work, has the calling thread run `code`.
///
/// A `SolveError` becomes a numerical failure, which shortens a step or rejects a proposal. Any other exception ends the call,
/// and reaches the user as it is.
pub fn ask<T: Send + 'static>(
    code: impl FnOnce(Python<'_>) -> PyResult<T> + Send + 'static,
) -> solvers::Result<T> {
    let (sender, reply) = channel();
    let request: Request = Box::new(move |py| {
        _ = sender.send(match code(py) {
            Ok(value) => Ok(value),
            Err(error) if error.is_instance(py, &failure::class(py, "SolveError")?) => {
                Err(solvers::Error::external_numerical(error.value(py).to_string()))
            }
            Err(error) => return Err(error),
        });
        Ok(())
    });
    CALLER.with(|caller| _ = caller.get().map(|caller| caller.send(Message::Request(request))));
    reply.recv().unwrap_or(Err(solvers::Error::Interrupted))
}

/// Sets the number of threads of later calls. Zero is one for each core.
#[pyfunction]
pub fn set_threads(count: usize) {
    THREADS.store(count, Relaxed);
}

/// Panics within parallel work, as a fault of ours would.
#[pyfunction]
pub fn panic_for_test(py: Python<'_>) -> PyResult<()> {
    run(py, || rayon::join(|| Ok(()), || panic!("as it was asked to")).0)
}
