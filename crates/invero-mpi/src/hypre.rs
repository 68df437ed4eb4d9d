//! The algebraic multigrid BoomerAMG of hypre, inside its Krylov methods.

#![allow(unsafe_code, reason = "foreign calls")]

use std::ops::Range;
use std::ptr::null_mut;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

use invero_solvers::dense::{column, column_mut, zeros};
use invero_solvers::krylov::Stopping;
use invero_solvers::{Block, Error, Inverse, LinearSolver, Request, Result, SparseMatrix, Team};
use mpi::topology::SimpleCommunicator;
use mpi::traits::AsRaw;

use crate::ffi::*;
use crate::system::{self, Backend, Entries, Free};
use crate::world::{Call, Link, Ranks};

/// The vectors that GMRES keeps.
const RESTART: i32 = 50;

/// Conjugate gradients for a symmetric matrix and otherwise GMRES, preconditioned by hypre's BoomerAMG. It suits scalar elliptic
/// and parabolic problems. Each rank must run inside a pool of one thread.
pub struct Hypre {
    link: Arc<Link>,
    team: Team,
    stopping: Stopping,
    iterations: Arc<AtomicUsize>,
}

impl Hypre {
    /// The solver on all ranks. The tolerance is on the method's own estimate of the residual, and each answer is
    /// [verified](invero_solvers::krylov::verified).
    pub fn new(ranks: &Ranks, stopping: Stopping) -> Self {
        Self { link: ranks.link.clone(), team: ranks.team.clone(), stopping, iterations: Arc::default() }
    }

    /// The Krylov iterations of all its solves so far.
    pub fn iterations(&self) -> usize {
        self.iterations.load(Relaxed)
    }
}

impl LinearSolver for Hypre {
    fn prepare(&self, matrix: &SparseMatrix) -> Result<Arc<dyn Inverse>> {
        system::prepare(&self.team, matrix, |free| {
            let link = self.link.clone();
            let iterations = self.iterations.clone();
            Ok(Prepared { link, free, stopping: self.stopping, iterations, hierarchies: Mutex::default() })
        })
    }
}

struct Prepared {
    link: Arc<Link>,
    free: Free,
    stopping: Stopping,
    iterations: Arc<AtomicUsize>,
    /// Those of the matrix and of its transpose, each made when it is first needed.
    hierarchies: Mutex<[Option<Hierarchy>; 2]>,
}

/// A matrix in hypre, with its solver and two vectors.
struct Hierarchy {
    matrix: HYPRE_IJMatrix,
    vectors: [HYPRE_IJVector; 2],
    multigrid: HYPRE_Solver,
    krylov: HYPRE_Solver,
    is_symmetric: bool,
    /// This rank's rows.
    indices: Vec<HYPRE_BigInt>,
}

// SAFETY: its handles lead to memory that only it uses, and hypre is tied to no thread.
unsafe impl Send for Hierarchy {}

impl Hierarchy {
    /// All ranks must call this together, with the link's guard held.
    fn new(entries: &Entries, is_transposed: bool, own: Range<usize>, is_symmetric: bool) -> Self {
        let (rows, columns) =
            if is_transposed { (&entries.columns, &entries.rows) } else { (&entries.rows, &entries.columns) };
        let mut order: Vec<usize> = (0..rows.len()).collect();
        order.sort_by_key(|&k| rows[k]);
        let runs = || order.chunk_by(|&a, &b| rows[a] == rows[b]);
        let (listed, mut lengths): (Vec<HYPRE_BigInt>, Vec<HYPRE_Int>) =
            runs().map(|run| (rows[run[0]] as HYPRE_BigInt, run.len() as HYPRE_Int)).unzip();
        let (columns, values): (Vec<HYPRE_BigInt>, Vec<f64>) =
            order.iter().map(|&k| (columns[k] as HYPRE_BigInt, entries.values[k])).unzip();
        let world = SimpleCommunicator::world().as_raw();
        let first = own.start as HYPRE_BigInt;
        let last = own.end as HYPRE_BigInt - 1;
        let indices = (first..=last).collect();
        let mut this = Self {
            matrix: null_mut(),
            vectors: [null_mut(); 2],
            multigrid: null_mut(),
            krylov: null_mut(),
            is_symmetric,
            indices,
        };
        // SAFETY: each handle is created before it is used, and the lists have the lengths that are passed with them.
        unsafe {
            #[cfg(hypre_has_initialize)]
            HYPRE_Initialize();
            #[cfg(not(hypre_has_initialize))]
            HYPRE_Init();
            HYPRE_IJMatrixCreate(world, first, last, first, last, &raw mut this.matrix);
            HYPRE_IJMatrixSetObjectType(this.matrix, HYPRE_PARCSR as HYPRE_Int);
            HYPRE_IJMatrixInitialize(this.matrix);
            HYPRE_IJMatrixAddToValues(
                this.matrix,
                listed.len() as HYPRE_Int,
                lengths.as_mut_ptr(),
                listed.as_ptr(),
                columns.as_ptr(),
                values.as_ptr(),
            );
            HYPRE_IJMatrixAssemble(this.matrix);
            for vector in &mut this.vectors {
                HYPRE_IJVectorCreate(world, first, last, vector);
                HYPRE_IJVectorSetObjectType(*vector, HYPRE_PARCSR as HYPRE_Int);
                HYPRE_IJVectorInitialize(*vector);
                HYPRE_IJVectorAssemble(*vector);
            }
            // One cycle, whose default smoothers go forward on the way down and backward on the way up.
            HYPRE_BoomerAMGCreate(&raw mut this.multigrid);
            HYPRE_BoomerAMGSetMaxIter(this.multigrid, 1);
            HYPRE_BoomerAMGSetTol(this.multigrid, 0.0);
            let (matrix, b, x) = this.objects();
            if is_symmetric {
                HYPRE_ParCSRPCGCreate(world, &raw mut this.krylov);
                HYPRE_ParCSRPCGSetPrecond(
                    this.krylov,
                    Some(HYPRE_BoomerAMGSolve),
                    Some(HYPRE_BoomerAMGSetup),
                    this.multigrid,
                );
                HYPRE_ParCSRPCGSetup(this.krylov, matrix, b, x);
            } else {
                HYPRE_ParCSRGMRESCreate(world, &raw mut this.krylov);
                HYPRE_ParCSRGMRESSetKDim(this.krylov, RESTART);
                HYPRE_ParCSRGMRESSetPrecond(
                    this.krylov,
                    Some(HYPRE_BoomerAMGSolve),
                    Some(HYPRE_BoomerAMGSetup),
                    this.multigrid,
                );
                HYPRE_ParCSRGMRESSetup(this.krylov, matrix, b, x);
            }
        }
        this
    }

    fn objects(&self) -> (HYPRE_ParCSRMatrix, HYPRE_ParVector, HYPRE_ParVector) {
        let [mut matrix, mut b, mut x] = [null_mut(); 3];
        // SAFETY: the three handles have been assembled.
        unsafe {
            HYPRE_IJMatrixGetObject(self.matrix, &raw mut matrix);
            HYPRE_IJVectorGetObject(self.vectors[0], &raw mut b);
            HYPRE_IJVectorGetObject(self.vectors[1], &raw mut x);
        }
        (matrix.cast(), b.cast(), x.cast())
    }

    /// Improves this rank's rows `x` of a guess. Returns the iterations and the relative residual, which all ranks share.
    fn solve(&mut self, b: &[f64], x: &mut [f64], tolerance: f64, most: usize) -> (usize, f64) {
        assert!([b.len(), x.len()] == [self.indices.len(); 2]);
        let count = b.len() as HYPRE_Int;
        let most = most.min(i32::MAX as usize) as HYPRE_Int;
        let mut iterations = 0;
        let mut residual = 0.0;
        // SAFETY: the lists have `count` entries, all of this rank's own rows, and every rank is in this call.
        unsafe {
            for (vector, values) in self.vectors.into_iter().zip([b, x]) {
                HYPRE_IJVectorSetValues(vector, count, self.indices.as_ptr(), values.as_ptr());
            }
            let (matrix, load, solution) = self.objects();
            if self.is_symmetric {
                HYPRE_ParCSRPCGSetTol(self.krylov, tolerance);
                HYPRE_ParCSRPCGSetMaxIter(self.krylov, most);
                HYPRE_ParCSRPCGSolve(self.krylov, matrix, load, solution);
                HYPRE_ParCSRPCGGetNumIterations(self.krylov, &raw mut iterations);
                HYPRE_ParCSRPCGGetFinalRelativeResidualNorm(self.krylov, &raw mut residual);
            } else {
                HYPRE_ParCSRGMRESSetTol(self.krylov, tolerance);
                HYPRE_ParCSRGMRESSetMaxIter(self.krylov, most);
                HYPRE_ParCSRGMRESSolve(self.krylov, matrix, load, solution);
                HYPRE_ParCSRGMRESGetNumIterations(self.krylov, &raw mut iterations);
                HYPRE_ParCSRGMRESGetFinalRelativeResidualNorm(self.krylov, &raw mut residual);
            }
            HYPRE_ClearAllErrors();
            HYPRE_IJVectorGetValues(self.vectors[1], count, self.indices.as_ptr(), x.as_mut_ptr());
        }
        (iterations as usize, residual)
    }

    /// All ranks must call this together, with the link's guard held.
    fn release(self) {
        // SAFETY: the handles are alive, and go with this value.
        unsafe {
            if self.is_symmetric {
                HYPRE_ParCSRPCGDestroy(self.krylov)
            } else {
                HYPRE_ParCSRGMRESDestroy(self.krylov)
            };
            HYPRE_BoomerAMGDestroy(self.multigrid);
            self.vectors.into_iter().for_each(|vector| _ = HYPRE_IJVectorDestroy(vector));
            HYPRE_IJMatrixDestroy(self.matrix);
        }
    }
}

impl Backend for Prepared {
    const NAME: &str = "hypre";

    fn tolerance(&self) -> f64 {
        self.stopping.tolerance
    }

    fn solve(&self, b: Block, request: Request<'_>) -> Result<Block> {
        let Free { entries, own, is_symmetric, .. } = &self.free;
        let tolerance = self.stopping.tolerance.max(request.accuracy);
        let _guard = self.link.enter(Call::Solve, b.len())?;
        let mut hierarchies = self.hierarchies.lock().unwrap_or_else(PoisonError::into_inner);
        let is_transposed = request.transposed && !is_symmetric;
        let hierarchy = hierarchies[usize::from(is_transposed)]
            .get_or_insert_with(|| Hierarchy::new(entries, is_transposed, own.clone(), *is_symmetric));
        let mut x = zeros(b.nrows(), b.ncols());
        for k in (0..b.ncols()).filter(|&k| b.column(k).amax() > 0.0) {
            let solution = &mut column_mut(&mut x, k)[own.clone()];
            request.guess.inspect(|guess| solution.copy_from_slice(&column(guess, k)[own.clone()]));
            let (iterations, residual) = hierarchy.solve(
                &column(&b, k)[own.clone()],
                solution,
                tolerance,
                self.stopping.max_iterations,
            );
            self.iterations.fetch_add(iterations, Relaxed);
            if !(residual <= tolerance) {
                let message = format!(
                    "hypre did not converge: the residual is {residual:.3e} after {iterations} iterations; MUMPS takes any matrix"
                );
                return Err(Error::Remote { message, is_numerical: true });
            }
        }
        Ok(x)
    }

    /// A hierarchy takes about three times the memory of its matrix.
    fn bytes(&self) -> usize {
        4 * 12 * self.free.entries.values.len()
    }
}

impl Drop for Prepared {
    /// If the ranks are out of step the memory is left to the end of the program, which is near.
    fn drop(&mut self) {
        if let Ok(_guard) = self.link.enter(Call::Release, 0) {
            let hierarchies = self.hierarchies.get_mut().unwrap_or_else(PoisonError::into_inner);
            hierarchies.iter_mut().filter_map(Option::take).for_each(Hierarchy::release);
        }
    }
}
