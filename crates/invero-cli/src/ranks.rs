//! Running under `mpirun`. Every rank does the whole job, sharing what can be shared, and the first speaks and writes.

use invero::case::Context;

use crate::failure::{Failure, Kind};

/// What launchers call the number of ranks that they have started, and a process's own.
const LAUNCHERS: [[&str; 2]; 3] = [
    ["OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"],
    ["PMI_SIZE", "PMI_RANK"],
    ["SLURM_STEP_NUM_TASKS", "SLURM_PROCID"],
];

/// The place of a process among several that a launcher has started.
#[derive(Clone, Copy)]
pub struct Launch {
    pub rank: usize,
    pub size: usize,
}

pub fn launch() -> Option<Launch> {
    let number = |name: &str| std::env::var(name).ok()?.parse::<usize>().ok();
    let launch =
        LAUNCHERS.iter().find_map(|[size, rank]| Some(Launch { rank: number(rank)?, size: number(size)? }));
    launch.filter(|launch| launch.size > 1)
}

/// The ranks of this run, once MPI has been started.
#[derive(Default)]
pub struct Ranks {
    #[cfg(feature = "mpi")]
    world: Option<invero::mpi::World>,
}

#[cfg(not(feature = "mpi"))]
impl Ranks {
    /// Fails if there are several. A case that needs MPI is refused by the library.
    pub fn start(&mut self) -> Result<(), Failure> {
        let Some(Launch { size, .. }) = launch() else { return Ok(()) };
        let message = format!(
            "it was started on {size} ranks, but this invero was built without MPI; install it with `--features mpi`"
        );
        Err(Failure::new(Kind::BadInput, message))
    }

    pub fn size(&self) -> usize {
        1
    }

    pub fn context(&self) -> Context {
        Context::new()
    }

    pub fn finish(self, outcome: Result<(), Failure>) -> Result<(), Failure> {
        outcome
    }
}

#[cfg(feature = "mpi")]
impl Ranks {
    /// Starts MPI unless it is running. It takes a moment, so a single rank does so only for a solver that needs it.
    pub fn start(&mut self) -> Result<(), Failure> {
        if self.world.is_none() {
            self.world =
                Some(invero::mpi::World::start().map_err(|error| Failure::new(Kind::BadInput, error))?);
        }
        match launch().filter(|launch| launch.size != self.size()) {
            Some(Launch { size, .. }) => Err(Failure::new(
                Kind::BadInput,
                format_args!(
                    "the launcher started {size} ranks, but MPI joins {} of them; use the mpirun of the MPI that invero was built with",
                    self.size()
                ),
            )),
            None => Ok(()),
        }
    }

    pub fn size(&self) -> usize {
        self.world.as_ref().map_or(1, |world| world.team().size())
    }

    pub fn context(&self) -> Context {
        self.world.iter().fold(Context::new(), Context::with_world).dividing(true)
    }

    /// Ends MPI. If any rank has failed, all do, with the message of the first that did.
    pub fn finish(self, outcome: Result<(), Failure>) -> Result<(), Failure> {
        use invero::solvers::Error;
        let Some(world) = self.world else { return outcome };
        let sent = outcome.map_err(|Failure { message, kind }| match kind {
            Kind::OutOfStep => Error::OutOfStep,
            _ => Error::Remote { message, is_numerical: kind == Kind::NotConverged },
        });
        let kind = |error: &Error| if error.is_numerical() { Kind::NotConverged } else { Kind::BadInput };
        world.conclude(sent).map_err(|error| Failure::new(kind(&error), error))
    }
}
