//! Running under `mpirun`. Every rank does the whole job, sharing what can be shared, and the first speaks and writes.

use std::sync::OnceLock;

use invero::solvers::Team;

use crate::failure::{Failure, Result};

/// What launchers call the number of ranks that they have started, and a process's own.
const LAUNCHERS: [[&str; 2]; 3] = [
    ["OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"],
    ["PMI_SIZE", "PMI_RANK"],
    ["SLURM_STEP_NUM_TASKS", "SLURM_PROCID"],
];

static TEAM: OnceLock<Team> = OnceLock::new();

/// What MUMPS and hypre are made from, once MPI has been started.
#[cfg(feature = "mpi")]
pub static RANKS: OnceLock<invero::mpi::Ranks> = OnceLock::new();

/// All ranks of this run.
pub fn team() -> &'static Team {
    TEAM.get().unwrap_or(Team::ALONE)
}

/// This process's rank and the number of ranks, if a launcher has started several.
fn launched() -> Option<(usize, usize)> {
    let number = |name: &str| std::env::var(name).ok()?.parse::<usize>().ok();
    LAUNCHERS.iter().find_map(|[size, rank]| Some((number(rank)?, number(size)?))).filter(|place| place.1 > 1)
}

/// Whether this is the rank that prints and writes files.
pub fn is_first() -> bool {
    TEAM.get().map_or(launched().is_none_or(|place| place.0 == 0), |team| team.rank() == 0)
}

/// Waits for every rank, as before a file that they have all read is replaced.
pub fn meet() -> Result<()> {
    Ok(team().gather(0_usize).map(drop)?)
}

/// Runs `job`, on all ranks if there are several. If any fails, all do, and the first says why.
pub fn run(job: impl FnOnce() -> Result<()>) -> Result<()> {
    let outcome = imp::run(job);
    if outcome.is_err() && !is_first() {
        // A launcher ends all ranks as soon as one fails, which must not be before the first has spoken.
        std::thread::sleep(std::time::Duration::from_secs(1));
    }
    outcome
}

pub use imp::start;

#[cfg(not(feature = "mpi"))]
mod imp {
    use super::{Failure, Result, launched};

    const REMEDY: &str = "this invero was built without MPI; install it with `--features mpi`";

    pub fn start() -> Result<()> {
        Err(Failure::input(format!("solver.kind: {REMEDY}")))
    }

    pub fn run(job: impl FnOnce() -> Result<()>) -> Result<()> {
        let Some((_, size)) = launched() else { return job() };
        Err(Failure::input(format!("it was started on {size} ranks, but {REMEDY}")))
    }
}

#[cfg(feature = "mpi")]
mod imp {
    use std::cell::RefCell;

    use invero::mpi::World;

    use super::{Failure, Result, TEAM, launched};

    /// What a failure's message starts with, on its way to the other ranks, if a solve did not converge.
    const UNCONVERGED: &str = "unconverged: ";

    thread_local! {
        /// MPI ends on the thread that started it, which is the main one.
        static WORLD: RefCell<Option<World>> = const { RefCell::new(None) };
    }

    /// Starts MPI unless it is running. It takes a moment, so a single rank does so only for a solver that needs it.
    pub fn start() -> Result<()> {
        if TEAM.get().is_none() {
            let world = World::start()?;
            TEAM.get_or_init(|| world.team().clone());
            super::RANKS.get_or_init(|| world.ranks().clone());
            WORLD.set(Some(world));
        }
        Ok(())
    }

    pub fn run(job: impl FnOnce() -> Result<()>) -> Result<()> {
        launched().map(|_| start()).transpose()?;
        let outcome = job();
        let Some(world) = WORLD.take() else { return outcome };
        let marked = outcome
            .map_err(|failure| format!("{}{failure}", if failure.is_bad_input() { "" } else { UNCONVERGED }));
        world.finish(marked).map_err(|message| {
            message.strip_prefix(UNCONVERGED).map_or_else(|| Failure::input(&message), Failure::unconverged)
        })
    }
}
