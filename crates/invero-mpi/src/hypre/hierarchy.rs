//! The objects in hypre that solve with one matrix.

#![allow(unsafe_code, reason = "foreign calls")]

use std::ptr::null_mut;

use invero_solvers::Block;
use invero_solvers::dense::column;
use mpi::topology::SimpleCommunicator;
use mpi::traits::AsRaw;

use crate::ffi::*;
use crate::system::Free;

/// The vectors that GMRES keeps.
const RESTART: i32 = 50;

/// Settings for a vector field, by their numbers in hypre's manual. A block's strength is its row sum norm, with the signs of an
/// M-matrix. The rotations are interpolated by the second "global matrix" variant, with at most so many further entries in a row.
const NODAL_NORM: i32 = 4;
const NODAL_DIAGONAL: i32 = 1;
const ROTATION_VARIANT: i32 = 2;
const ROTATION_ENTRIES: i32 = 4;

/// The coarsest matrix may then be singular, so it gets sweeps of symmetric Gauss-Seidel in place of an elimination.
const SYMMETRIC_SWEEPS: i32 = 8;
const COARSEST_LEVEL: i32 = 3;

/// A matrix in hypre, with its solver and two vectors.
pub(super) struct Hierarchy {
    matrix: HYPRE_IJMatrix,
    vectors: [HYPRE_IJVector; 2],
    /// The near-null vectors, and the list of their objects that the multigrid points to.
    rotations: Vec<HYPRE_IJVector>,
    rotation_objects: Vec<HYPRE_ParVector>,
    multigrid: HYPRE_Solver,
    krylov: HYPRE_Solver,
    is_symmetric: bool,
    /// This rank's rows.
    indices: Vec<HYPRE_BigInt>,
}

// SAFETY: its handles lead to memory that only it uses, and hypre is tied to no thread.
unsafe impl Send for Hierarchy {}

impl Hierarchy {
    /// All ranks must call this together, with the link's guard held. For a vector field, `motions` are the number of its
    /// components, and this rank's rows of its rotations.
    pub fn new(free: &Free, is_transposed: bool, motions: Option<(usize, Block)>) -> Self {
        let world = SimpleCommunicator::world().as_raw();
        let is_symmetric = free.survey.is_symmetric;
        let first = free.own().start as HYPRE_BigInt;
        let last = free.own().end as HYPRE_BigInt - 1;
        let mut lengths = vec![0; free.numbers.len()];
        free.for_each_row(is_transposed, |row, columns, _| {
            if (first..=last).contains(&row) {
                lengths[(row - first) as usize] = columns.len() as HYPRE_Int;
            }
        });
        let mut this = Self {
            matrix: null_mut(),
            vectors: [null_mut(); 2],
            rotations: vec![null_mut(); motions.as_ref().map_or(0, |own| own.1.ncols())],
            rotation_objects: Vec::new(),
            multigrid: null_mut(),
            krylov: null_mut(),
            is_symmetric,
            indices: free.numbers.clone(),
        };
        // SAFETY: each handle is created before it is used, and the lists have the lengths that are passed with them.
        unsafe {
            #[cfg(hypre_has_initialize)]
            HYPRE_Initialize();
            #[cfg(not(hypre_has_initialize))]
            HYPRE_Init();
            HYPRE_IJMatrixCreate(world, first, last, first, last, &raw mut this.matrix);
            HYPRE_IJMatrixSetObjectType(this.matrix, HYPRE_PARCSR as HYPRE_Int);
            HYPRE_IJMatrixSetRowSizes(this.matrix, lengths.as_ptr());
            HYPRE_IJMatrixInitialize(this.matrix);
            free.for_each_row(is_transposed, |row, columns, values| {
                let mut length = columns.len() as HYPRE_Int;
                HYPRE_IJMatrixAddToValues(
                    this.matrix,
                    1,
                    &raw mut length,
                    &raw const row,
                    columns.as_ptr(),
                    values.as_ptr(),
                );
            });
            HYPRE_IJMatrixAssemble(this.matrix);
            for vector in this.vectors.iter_mut().chain(&mut this.rotations) {
                HYPRE_IJVectorCreate(world, first, last, vector);
                HYPRE_IJVectorSetObjectType(*vector, HYPRE_PARCSR as HYPRE_Int);
                HYPRE_IJVectorInitialize(*vector);
                HYPRE_IJVectorAssemble(*vector);
            }
            // One cycle, whose default smoothers go forward on the way down and backward on the way up.
            HYPRE_BoomerAMGCreate(&raw mut this.multigrid);
            HYPRE_BoomerAMGSetMaxIter(this.multigrid, 1);
            HYPRE_BoomerAMGSetTol(this.multigrid, 0.0);
            if let Some((components, rotations)) = motions {
                this.coarsen_nodes(components, &rotations);
            }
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

    /// Has the multigrid, which is not set up yet, keep the `components` of a node together and interpolate the `rotations`.
    fn coarsen_nodes(&mut self, components: usize, rotations: &Block) {
        let count = self.indices.len() as HYPRE_Int;
        // SAFETY: the handles are alive, each column has an entry for every index, and the list of objects stays where it is for as
        // long as the multigrid lives.
        unsafe {
            for (k, &vector) in self.rotations.iter().enumerate() {
                HYPRE_IJVectorSetValues(vector, count, self.indices.as_ptr(), column(rotations, k).as_ptr());
                let mut object = null_mut();
                HYPRE_IJVectorGetObject(vector, &raw mut object);
                self.rotation_objects.push(object.cast());
            }
            HYPRE_BoomerAMGSetNumFunctions(self.multigrid, components as HYPRE_Int);
            HYPRE_BoomerAMGSetNodal(self.multigrid, NODAL_NORM);
            HYPRE_BoomerAMGSetNodalDiag(self.multigrid, NODAL_DIAGONAL);
            if !self.rotations.is_empty() {
                HYPRE_BoomerAMGSetCycleRelaxType(self.multigrid, SYMMETRIC_SWEEPS, COARSEST_LEVEL);
                HYPRE_BoomerAMGSetInterpVecVariant(self.multigrid, ROTATION_VARIANT);
                HYPRE_BoomerAMGSetInterpVecQMax(self.multigrid, ROTATION_ENTRIES);
                let objects = self.rotation_objects.as_mut_ptr();
                HYPRE_BoomerAMGSetInterpVectors(self.multigrid, self.rotations.len() as HYPRE_Int, objects);
            }
        }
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
    pub fn solve(&mut self, b: &[f64], x: &mut [f64], tolerance: f64, most: usize) -> (usize, f64) {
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
    pub fn release(self) {
        // SAFETY: the handles are alive, and go with this value.
        unsafe {
            if self.is_symmetric {
                HYPRE_ParCSRPCGDestroy(self.krylov)
            } else {
                HYPRE_ParCSRGMRESDestroy(self.krylov)
            };
            HYPRE_BoomerAMGDestroy(self.multigrid);
            self.vectors
                .into_iter()
                .chain(self.rotations)
                .for_each(|vector| _ = HYPRE_IJVectorDestroy(vector));
            HYPRE_IJMatrixDestroy(self.matrix);
        }
    }
}
