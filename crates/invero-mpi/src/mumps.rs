//! The direct solver MUMPS.

#![allow(unsafe_code, reason = "foreign calls")]

use std::sync::{Arc, Mutex, PoisonError};

use invero_solvers::{Block, Error, Inverse, LinearSolver, Request, Result, SparseMatrix, Team};
use mpi::topology::SimpleCommunicator;
use mpi::traits::AsRaw;

use crate::ffi::{DMUMPS_STRUC_C, dmumps_c};
use crate::system::{self, Backend, Entries, Free};
use crate::world::{Call, Link, Ranks};

/// The jobs of MUMPS.
const START: i32 = -1;
const END: i32 = -2;
const ANALYSE: i32 = 1;
const FACTOR: i32 = 2;
const SOLVE: i32 = 3;

/// The controls that are set, by their numbers in its manual.
const ORDERING: usize = 7;
const IS_UNTRANSPOSED: usize = 9;
const SPARE_PERCENT: usize = 14;
const INPUT: usize = 18;
const FINDS_NULL_PIVOTS: usize = 24;

/// The error codes for too little working space, and how often that space is doubled.
const CRAMPED: [i32; 6] = [-8, -9, -14, -15, -17, -20];
const MOST_DOUBLINGS: usize = 5;

/// The sparse direct solver MUMPS, whose factor is spread over the ranks. Each rank must run inside a pool of one thread.
///
/// A symmetric matrix gets a symmetric factor. The order of elimination is found once, on the first rank, from the whole pattern.
pub struct Mumps {
    link: Arc<Link>,
    team: Team,
    /// On the first rank the last order of elimination, and on all the size and the entries that it is for.
    order: Mutex<(Vec<usize>, Vec<i32>)>,
}

impl Mumps {
    /// The solver on all ranks.
    pub fn new(ranks: &Ranks) -> Self {
        Self { link: ranks.link.clone(), team: ranks.team.clone(), order: Mutex::default() }
    }

    fn factor(&self, Free { entries, size, is_symmetric, .. }: Free) -> Result<Factor> {
        let kept =
            (0..entries.values.len()).filter(|&k| !is_symmetric || entries.rows[k] >= entries.columns[k]);
        // MUMPS counts from 1.
        let (rows, (columns, values)) =
            kept.map(|k| (entries.rows[k] + 1, (entries.columns[k] + 1, entries.values[k]))).unzip();
        let mut own = Entries { rows, columns, values };
        drop(entries);
        let key = [self.team.gather(own.values.len())?, vec![size]].concat();
        let is_first = self.team.rank() == 0;
        let mut order = self.order.lock().unwrap_or_else(PoisonError::into_inner);

        let mut data = Box::<DMUMPS_STRUC_C>::default();
        data.sym = if is_symmetric { 2 } else { 0 };
        data.par = 1;
        let guard = self.link.enter(Call::Prepare, size)?;
        // SAFETY: MPI is running, since the link is not broken.
        data.comm_fortran = unsafe { mpi::ffi::RSMPI_Comm_c2f(SimpleCommunicator::world().as_raw()) };
        let mut instance = Instance(data);
        instance.run(START);
        // It prints nothing, and takes each rank's own entries.
        let controls = [(1, -1), (2, -1), (3, -1), (4, 0), (INPUT, 3), (FINDS_NULL_PIVOTS, 1)];
        controls.into_iter().for_each(|(number, value)| instance.0.icntl[number - 1] = value);
        let data = &mut *instance.0;
        data.n = size as i32;
        data.nnz_loc = own.values.len() as i64;
        data.irn_loc = own.rows.as_mut_ptr();
        data.jcn_loc = own.columns.as_mut_ptr();
        data.a_loc = own.values.as_mut_ptr();
        let is_known = order.0 == key;
        if is_known {
            data.icntl[ORDERING - 1] = 1;
            data.perm_in = order.1.as_mut_ptr();
        }
        let mut status = instance.run(ANALYSE);
        if status >= 0 && !is_known {
            // SAFETY: after the analysis the first rank has a place in the order for each unknown.
            let places =
                is_first.then(|| unsafe { std::slice::from_raw_parts(instance.0.sym_perm, size) }.to_vec());
            *order = (key, places.unwrap_or_default());
        }
        for _ in 0..if status >= 0 { MOST_DOUBLINGS } else { 0 } {
            status = instance.run(FACTOR);
            if !CRAMPED.contains(&status) {
                break;
            }
            instance.0.icntl[SPARE_PERCENT - 1] = 2 * instance.0.icntl[SPARE_PERCENT - 1] + 20;
        }
        let outcome = instance.explain(status);
        let megabytes = instance.0.infog[20];
        instance.0.perm_in = std::ptr::null_mut();
        drop(guard);
        let factor = Factor {
            link: self.link.clone(),
            instance: Mutex::new(instance),
            _entries: own,
            is_first,
            bytes: megabytes.max(0) as usize * 1_000_000,
        };
        outcome.map(|()| factor)
    }
}

impl LinearSolver for Mumps {
    fn prepare(&self, matrix: &SparseMatrix) -> Result<Arc<dyn Inverse>> {
        system::prepare(&self.team, matrix, |free| self.factor(free))
    }
}

struct Instance(Box<DMUMPS_STRUC_C>);

// SAFETY: its pointers lead to memory that only it uses, and MUMPS is tied to no thread.
unsafe impl Send for Instance {}

impl Instance {
    /// Returns the status that all ranks share. The caller holds the link's guard.
    fn run(&mut self, job: i32) -> i32 {
        self.0.job = job;
        // SAFETY: every rank is in this call, and the arrays that the job reads are alive and of the stated lengths.
        unsafe { dmumps_c(&raw mut *self.0) };
        self.0.infog[0]
    }

    fn explain(&self, status: i32) -> Result<()> {
        let detail = self.0.infog[1];
        let null_pivots = self.0.infog[27];
        match status {
            0.. if null_pivots == 0 => Ok(()),
            0.. | -6 | -10 => Err(Error::Remote {
                message: "the matrix is singular, MUMPS finds".into(),
                is_numerical: true,
            }),
            -5 | -7 | -13 => Err(Error::Invalid("MUMPS ran out of memory; use more ranks, or hypre".into())),
            _ => Err(Error::Invalid(format!("MUMPS failed with the codes {status} and {detail}"))),
        }
    }
}

struct Factor {
    link: Arc<Link>,
    instance: Mutex<Instance>,
    /// MUMPS keeps pointers to them.
    _entries: Entries,
    is_first: bool,
    bytes: usize,
}

impl Backend for Factor {
    const NAME: &str = "MUMPS";

    fn tolerance(&self) -> f64 {
        1e-13
    }

    /// The first rank gives the right-hand sides, and gets the solution.
    fn solve(&self, mut b: Block, request: Request<'_>) -> Result<Block> {
        let _guard = self.link.enter(Call::Solve, b.len())?;
        let mut instance = self.instance.lock().unwrap_or_else(PoisonError::into_inner);
        let data = &mut *instance.0;
        data.nrhs = b.ncols() as i32;
        data.lrhs = b.nrows() as i32;
        data.rhs = b.as_mut_ptr();
        data.icntl[IS_UNTRANSPOSED - 1] = i32::from(!request.transposed);
        let status = instance.run(SOLVE);
        instance.0.rhs = std::ptr::null_mut();
        instance.explain(status).map(|()| b * f64::from(self.is_first))
    }

    fn bytes(&self) -> usize {
        self.bytes
    }
}

impl Drop for Factor {
    /// If the ranks are out of step the memory is left to the end of the program, which is near.
    fn drop(&mut self) {
        if let Ok(_guard) = self.link.enter(Call::Release, 0) {
            self.instance.get_mut().unwrap_or_else(PoisonError::into_inner).run(END);
        }
    }
}
