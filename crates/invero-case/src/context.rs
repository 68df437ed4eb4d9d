//! Where a case runs, and who watches.

use std::fmt;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use invero_optim::Progress;
use invero_solvers::{Interrupt, Team};

use crate::error::{Cause, Error, Result};
use crate::folder::{Claim, Outlet};

/// Each thread's stack, in bytes.
const STACK: usize = 8 << 20;

/// What a run tells its observer.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Event<'a> {
    /// A phase begins, such as "setting up" or "eigenpairs".
    Phase(&'a str),
    /// A minimization has started, or has made an iteration.
    Iteration(Progress),
    /// The chains have been saved.
    #[non_exhaustive]
    Chains {
        /// The steps that each has made.
        step: usize,
        /// The steps that it will make in all. For chains that run until they have mixed, that is an estimate.
        steps: usize,
        /// An estimate of the time that is left.
        seconds_left: f64,
    },
    /// Something worth a line, such as the size of the problem.
    Note(&'a str),
    /// Something about the folder that the user should know now. Warnings about the results are in the results.
    Warning(&'a str),
}

/// A line for a display of progress.
impl fmt::Display for Event<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Phase(line) | Self::Note(line) | Self::Warning(line) => out.write_str(line),
            Self::Iteration(Progress { iterations, cg_iterations, cost, gradient_norm, .. }) => write!(
                out,
                "estimate: iteration {iterations}, {cg_iterations} CG, cost {cost:.6e}, gradient {gradient_norm:.2e}"
            ),
            Self::Chains { step, steps, seconds_left } => {
                let (unit, seconds) = match seconds_left {
                    ..120.0 => ("s", 1.0),
                    120.0..7200.0 => ("minutes", 60.0),
                    _ => ("hours", 3600.0),
                };
                write!(out, "chains: step {step} of {steps}, about {:.0} {unit} left", seconds_left / seconds)
            }
        }
    }
}

type Observer = dyn Fn(&Event<'_>) -> ControlFlow<()> + Send + Sync;

/// The threads, ranks, checkpoint folder and observer of a run.
///
/// By default it runs in this process on rayon's current pool, writes nothing, and tells no one.
#[derive(Clone, Default)]
pub struct Context {
    team: Team,
    divides: bool,
    #[cfg(feature = "mpi")]
    ranks: Option<invero_mpi::Ranks>,
    pool: Option<Arc<rayon::ThreadPool>>,
    checkpoints: Option<PathBuf>,
    claim: Arc<Claim>,
    resumes: bool,
    observer: Option<Arc<Observer>>,
    interrupt: Interrupt,
}

impl Context {
    /// The default context.
    pub fn new() -> Self {
        Self::default()
    }

    /// The same with a pool of its own, of `count` threads, or of one for each core if that is 0.
    pub fn with_threads(self, count: usize) -> Result<Self> {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(count).stack_size(STACK).build();
        Ok(Self { pool: Some(Arc::new(pool.map_err(Error::invalid)?)), ..self })
    }

    /// The same with independent work shared among the ranks of `team`. Only the first rank writes files.
    pub fn with_team(self, team: &Team) -> Self {
        Self { team: team.clone(), ..self }
    }

    /// The same on all ranks of `world`, which also lets a case use MUMPS and hypre. For those, each rank needs one thread.
    #[cfg(feature = "mpi")]
    pub fn with_world(self, world: &invero_mpi::World) -> Self {
        Self { ranks: Some(world.ranks().clone()), ..self.with_team(world.team()) }
    }

    /// The same with the memory of a run divided among the ranks, as the command has it: the rows of the eigenvectors, probes
    /// and samples, and either the experiments and wavenumbers or, with MUMPS and hypre, the states and the prior's solves.
    ///
    /// The ranks must then all write the results, and make every call of their problem, prior and posterior together.
    pub fn dividing(self, divides: bool) -> Self {
        Self { divides, ..self }
    }

    /// The same with `checkpoint.npz` and `chains.npz` kept in `folder` as the run goes.
    ///
    /// The folder is made once the case is known to be sound, and before anything is solved it is tested for all the
    /// files of the results. Writing converged results removes the checkpoint. From then on no other context or
    /// program can write to the folder, until this context and its clones are dropped.
    pub fn with_checkpoints(self, folder: impl Into<PathBuf>) -> Self {
        Self { checkpoints: Some(folder.into()), claim: Arc::default(), ..self }
    }

    /// The same, going on from the checkpoint and the chains in that folder. Otherwise they are set aside.
    pub fn resuming(self, resumes: bool) -> Self {
        Self { resumes, ..self }
    }

    /// The same with an observer. If that breaks, the run ends with [`Cause::Stopped`], and its checkpoint stays.
    /// On several ranks, all must break at the same event.
    pub fn with_observer(
        self,
        observer: impl Fn(&Event<'_>) -> ControlFlow<()> + Send + Sync + 'static,
    ) -> Self {
        Self { observer: Some(Arc::new(observer)), ..self }
    }

    /// The same with a flag that another thread may raise. That ends the run as the observer can, but at the next linear
    /// solve of the model. It also ends the solves of a [`Setup`](crate::Setup) that was built in this context.
    /// It is for a single rank.
    pub fn with_interrupt(self, interrupt: &Interrupt) -> Self {
        Self { interrupt: interrupt.clone(), ..self }
    }

    pub(crate) fn interrupt(&self) -> &Interrupt {
        &self.interrupt
    }

    pub(crate) fn team(&self) -> &Team {
        &self.team
    }

    /// The ranks among which the memory is divided.
    pub(crate) fn dividing_team(&self) -> &Team {
        if self.divides { self.team.available() } else { Team::ALONE }
    }

    #[cfg(feature = "mpi")]
    pub(crate) fn divides(&self) -> bool {
        self.divides
    }

    #[cfg(feature = "mpi")]
    pub(crate) fn ranks(&self) -> Option<&invero_mpi::Ranks> {
        self.ranks.as_ref()
    }

    pub(crate) fn outlet(&self) -> Outlet {
        Outlet { team: self.team.clone(), claim: Arc::downgrade(&self.claim) }
    }

    pub(crate) fn checkpoints(&self) -> Option<&Path> {
        self.checkpoints.as_deref()
    }

    pub(crate) fn resumes(&self) -> bool {
        self.resumes
    }

    /// Runs `work` on a thread of the pool, where parallel work starts without a hand-over.
    pub(crate) fn install<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        match &self.pool {
            Some(pool) => pool.install(work),
            None => work(),
        }
    }

    pub(crate) fn observe(&self, event: Event<'_>) -> ControlFlow<()> {
        if self.interrupt.check().is_err() {
            return ControlFlow::Break(());
        }
        self.observer.as_ref().map_or(ControlFlow::Continue(()), |observer| observer(&event))
    }

    /// Tells the observer, and fails if that ends the run.
    pub(crate) fn tell(&self, event: Event<'_>) -> Result<()> {
        if self.observe(event).is_break() { Err(Cause::Stopped.into()) } else { Ok(()) }
    }
}
