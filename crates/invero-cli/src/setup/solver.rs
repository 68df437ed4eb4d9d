//! The `[solver]` table.

use std::sync::Arc;

use invero::prelude::*;
use invero::solvers::krylov::Stopping;
use invero::solvers::{Automatic, Direct, Iterative, LinearSolver, Method, Preconditioner};

use crate::case::{Case, KrylovKind, PreconditionerKind, SolverKind};
use crate::failure::{Result, refuse};

/// The linear solver of the model.
#[derive(Clone)]
pub enum Solver {
    Automatic(Arc<Automatic>),
    Direct(Arc<Direct>),
    Iterative(Arc<Iterative>),
}

impl Solver {
    /// `coarser` are the meshes that the model's was refined from, finest first.
    pub fn new(case: &Case, pde: &Arc<Pde>, coarser: &[Mesh]) -> Result<Self> {
        let keys = &case.solver;
        // Gradients must be good to well below the tolerance of the minimization, and costs to ten digits.
        let tolerance = keys.tolerance.unwrap_or((1e-3 * case.map.rel_tolerance).clamp(1e-13, 1e-10));
        if !(tolerance > 0.0 && tolerance < 1.0) || keys.max_iterations == 0 {
            refuse!("tolerance ({tolerance}) must be between 0 and 1, and max_iterations at least 1");
        }
        let mut iterative = Iterative::for_residual(pde.clone())
            .stopping(Stopping::estimated(tolerance, keys.max_iterations))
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
                refuse!("geometric multigrid needs mesh.refine to be at least 1");
            }
            iterative = iterative.coarsening(pde.coarsening_over(coarser)?);
        }
        let direct =
            Direct::new().memory_limit(keys.memory_mb.map_or(usize::MAX, |mb| mb.saturating_mul(1_000_000)));
        Ok(match keys.kind {
            SolverKind::Automatic => Self::Automatic(Arc::new(Automatic::new(direct, iterative))),
            SolverKind::Direct => Self::Direct(Arc::new(direct)),
            SolverKind::Iterative => Self::Iterative(Arc::new(iterative)),
        })
    }

    pub fn shared(&self) -> Arc<dyn LinearSolver> {
        match self.clone() {
            Self::Automatic(solver) => solver,
            Self::Direct(solver) => solver,
            Self::Iterative(solver) => solver,
        }
    }

    /// The Krylov iterations so far.
    pub fn iterations(&self) -> usize {
        match self {
            Self::Automatic(solver) => solver.iterative().iterations(),
            Self::Direct(_) => 0,
            Self::Iterative(solver) => solver.iterations(),
        }
    }
}
