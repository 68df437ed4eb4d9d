//! The `[solver]` table.

use std::sync::Arc;

use invero_bayes::Elliptic;
use invero_fem::Pde;
use invero_mesh::Mesh;
#[cfg(feature = "mpi")]
use invero_mpi::{Hypre, Mumps, Ranks};
use invero_solvers::krylov::Stopping;
use invero_solvers::{
    Automatic, Balanced, Direct, Interrupt, Iterative, LinearSolver, Method, Preconditioner, Residual,
};
#[cfg(feature = "mpi")]
use invero_solvers::{Function, Team};

use super::job::Job;
use crate::error::{Error, Result, count, refuse};
use crate::schema::{KrylovKind, PreconditionerKind, SolverKind};

/// The linear solver of the model.
#[derive(Clone)]
pub struct Solver {
    engine: Engine,
    /// The sizes of the states.
    parts: Vec<usize>,
    interrupt: Interrupt,
}

#[derive(Clone)]
enum Engine {
    Automatic(Arc<Automatic>),
    Direct(Arc<Direct>),
    Iterative(Arc<Iterative>),
    #[cfg(feature = "mpi")]
    Mumps(Arc<Mumps>),
    #[cfg(feature = "mpi")]
    Hypre(Arc<Hypre>),
}

impl Solver {
    /// `coarser` are the meshes that the model's was refined from, finest first.
    pub fn new(job: &Job<'_>, pde: &Arc<Pde>, coarser: &[Mesh]) -> Result<Self> {
        let keys = &job.keys.solver;
        // Gradients must be good to well below the tolerance of the minimization, and costs to ten digits.
        let tolerance = keys.tolerance.unwrap_or((1e-3 * job.keys.map.rel_tolerance).clamp(1e-13, 1e-10));
        if !(tolerance > 0.0 && tolerance < 1.0) {
            return Err(Error::out_of_range("solver.tolerance", tolerance, "between 0 and 1"));
        }
        count("solver.max_iterations", keys.max_iterations, 1, usize::MAX)?;
        let stopping = Stopping::estimated(tolerance, keys.max_iterations);
        let mut iterative = Iterative::for_residual(pde.clone())
            .stopping(stopping)
            .method(match keys.method {
                KrylovKind::Automatic => Method::Automatic,
                KrylovKind::Cg => Method::Cg,
                KrylovKind::Minres => Method::Minres,
                KrylovKind::Gmres => Method::Gmres,
                KrylovKind::Bicgstab => Method::Bicgstab,
            })
            .preconditioner(match keys.preconditioner {
                PreconditionerKind::Multigrid | PreconditionerKind::GeometricMultigrid => {
                    Preconditioner::Multigrid
                }
                PreconditionerKind::Jacobi => Preconditioner::Jacobi,
                PreconditionerKind::GaussSeidel => Preconditioner::GaussSeidel,
                PreconditionerKind::Chebyshev => Preconditioner::Chebyshev,
                PreconditionerKind::IncompleteCholesky => Preconditioner::IncompleteCholesky,
                PreconditionerKind::Ilu => Preconditioner::IncompleteLu,
            });
        if keys.preconditioner == PreconditionerKind::GeometricMultigrid {
            if coarser.is_empty() {
                refuse!("solver.preconditioner" => "geometric multigrid needs mesh.refine to be at least 1");
            }
            iterative = iterative.coarsening(pde.coarsening_over(coarser)?);
        }
        let direct =
            Direct::new().memory_limit(keys.memory_mb.map_or(usize::MAX, |mb| mb.saturating_mul(1_000_000)));
        let engine = match keys.kind {
            SolverKind::Automatic => Engine::Automatic(Arc::new(Automatic::new(direct, iterative))),
            SolverKind::Direct => Engine::Direct(Arc::new(direct)),
            SolverKind::Iterative => Engine::Iterative(Arc::new(iterative)),
            SolverKind::Mumps | SolverKind::Hypre => Self::divided(job, pde, stopping)?,
        };
        Ok(Self { engine, parts: pde.state_parts(), interrupt: job.context.interrupt().clone() })
    }

    #[cfg_attr(not(feature = "mpi"), allow(unused_variables))]
    fn divided(job: &Job<'_>, pde: &Pde, stopping: Stopping) -> Result<Engine> {
        #[cfg(feature = "mpi")]
        if let Some(ranks) = job.context.ranks() {
            let hints = pde.near_null_space();
            return Ok(match job.keys.solver.kind {
                SolverKind::Mumps => {
                    Engine::Mumps(Arc::new(Mumps::new(ranks).with_nodes(&hints, pde.outputs())?))
                }
                _ => Engine::Hypre(Arc::new(
                    Hypre::new(ranks, stopping).with_near_null_space(&hints, pde.outputs())?,
                )),
            });
        }
        if cfg!(feature = "mpi") {
            refuse!("solver.kind" => "MUMPS and hypre need a context with a `World`");
        }
        refuse!("solver.kind" => "this invero was built without MPI; install it with `--features mpi`")
    }

    pub fn shared(&self) -> Arc<dyn LinearSolver> {
        let parts = self.parts.clone();
        let solver: Arc<dyn LinearSolver> = match self.engine.clone() {
            Engine::Automatic(solver) => Arc::new(Balanced::new(solver, parts)),
            Engine::Direct(solver) => Arc::new(Balanced::new(solver, parts)),
            Engine::Iterative(solver) => Arc::new(Balanced::new(solver, parts)),
            #[cfg(feature = "mpi")]
            Engine::Mumps(solver) => solver,
            #[cfg(feature = "mpi")]
            Engine::Hypre(solver) => solver,
        };
        Arc::new(self.interrupt.watching(solver))
    }

    /// The Krylov iterations so far.
    pub fn iterations(&self) -> usize {
        match &self.engine {
            Engine::Automatic(solver) => solver.iterative().iterations(),
            Engine::Iterative(solver) => solver.iterations(),
            #[cfg(feature = "mpi")]
            Engine::Hypre(solver) => solver.iterations(),
            _ => 0,
        }
    }
}

/// What the priors of a case solve with: MUMPS or hypre if the model does and the memory is divided, and otherwise their own.
#[derive(Clone)]
pub struct PriorSolver {
    kind: SolverKind,
    #[cfg(feature = "mpi")]
    ranks: Option<(Ranks, Team)>,
}

impl PriorSolver {
    pub fn new(job: &Job<'_>) -> Self {
        Self {
            kind: job.keys.solver.kind,
            #[cfg(feature = "mpi")]
            ranks: job
                .context
                .ranks()
                .filter(|_| job.context.divides())
                .map(|ranks| (ranks.clone(), job.context.team().clone())),
        }
    }

    pub fn give_to(&self, prior: Elliptic) -> Elliptic {
        #[cfg(feature = "mpi")]
        match (self.kind, &self.ranks) {
            (SolverKind::Mumps, Some((ranks, team))) => {
                return prior.solved_together(team, Mumps::new(ranks));
            }
            // As accurate as a prior's own multigrid.
            (SolverKind::Hypre, Some((ranks, team))) => {
                return prior.solved_together(team, Hypre::new(ranks, Stopping::estimated(1e-12, 1000)));
            }
            _ => {}
        }
        match self.kind {
            SolverKind::Direct | SolverKind::Iterative => prior.factored(self.kind == SolverKind::Direct),
            _ => prior,
        }
    }
}
