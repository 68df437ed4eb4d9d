//! The direct solver MUMPS.

#![allow(unsafe_code, reason = "foreign calls")]

use std::ptr::null_mut;
use std::sync::{Arc, Mutex, PoisonError};

use invero_solvers::dense::zeros;
use invero_solvers::{
    Block, Coarsening, Error, Halo, Inverse, LinearSolver, Request, Result, SparseMatrix, Team,
};
use mpi::topology::SimpleCommunicator;
use mpi::traits::AsRaw;

use crate::ffi::{DMUMPS_STRUC_C, dmumps_c};
use crate::system::{self, Backend, Free};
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
const BY_BLOCKS: usize = 15;
const INPUT: usize = 18;
const RIGHT_HAND_SIDES: usize = 20;
const SOLUTION: usize = 21;
const FINDS_NULL_PIVOTS: usize = 24;

/// The error codes for too little working space, and how often that space is doubled.
const CRAMPED: [i32; 6] = [-8, -9, -14, -15, -17, -20];
const MOST_DOUBLINGS: usize = 5;

/// The sparse direct solver MUMPS, whose factor is spread over the ranks. Each rank must run inside a pool of one thread.
///
/// A symmetric matrix gets a symmetric factor. The order of elimination is found once, on the first rank, from the whole pattern,
/// or from that of the [nodes](Self::with_nodes).
pub struct Mumps {
    link: Arc<Link>,
    team: Team,
    /// On the first rank the last order of elimination, and on all the size and the entries that it is for.
    order: Mutex<(Vec<usize>, Vec<i32>)>,
    /// The node of each unknown, if some have several.
    nodes: Option<Vec<u32>>,
}

impl Mumps {
    /// The solver on all ranks.
    pub fn new(ranks: &Ranks) -> Self {
        Self { link: ranks.link.clone(), team: ranks.team.clone(), order: Mutex::default(), nodes: None }
    }

    /// The same for the whole systems of this `size` that `hints` are for. The components of a vector field are then ordered
    /// together, so the first rank gathers only the graph of the nodes, which in three dimensions is a ninth as large.
    ///
    /// # Errors
    /// `Size` or `Invalid` if the hints are not for that size.
    pub fn with_nodes(self, hints: &Coarsening, size: usize) -> Result<Self> {
        Ok(Self { nodes: hints.nodes_and_near_null_space(size)?.map(|(nodes, _)| nodes.to_vec()), ..self })
    }

    /// The unknowns of `free` node by node, if their nodes are known.
    fn blocks(&self, free: &Free) -> Result<Option<Blocks>> {
        let Some(nodes) = self.nodes.as_ref().filter(|nodes| nodes.len() == free.size()) else {
            return Ok(None);
        };
        let by_number =
            self.team.gather(free.unknowns.iter().map(|&i| nodes[i] as usize).collect::<Vec<_>>())?.concat();
        let node = |number: &i32| by_number[*number as usize - 1];
        let mut members = Vec::from_iter(1..=free.size() as i32);
        members.sort_by_key(node);
        let mut starts = vec![1];
        members
            .chunk_by(|a, b| node(a) == node(b))
            .for_each(|own| starts.push(starts[starts.len() - 1] + own.len() as i32));
        Ok(Some(Blocks { starts, members }))
    }

    fn factor(&self, free: &Free) -> Result<Factor> {
        let size = free.size();
        let is_symmetric = free.survey.is_symmetric;
        let mut own = Entries::default();
        free.for_each_row(false, |row, columns, values| {
            for (&column, &value) in
                columns.iter().zip(values).filter(|entry| !is_symmetric || row >= *entry.0)
            {
                own.rows.push(row + 1);
                own.columns.push(column + 1);
                own.values.push(value);
            }
        });
        let key = [self.team.gather(own.values.len())?, vec![size]].concat();
        let mut blocks = self.blocks(free)?;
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
        // It prints nothing, and no rank gives or gets more than its part of the entries and of the vectors.
        let silence = [(1, -1), (2, -1), (3, -1), (4, 0)];
        let controls = [(INPUT, 3), (RIGHT_HAND_SIDES, 10), (SOLUTION, 1), (FINDS_NULL_PIVOTS, 1)];
        silence.into_iter().chain(controls).for_each(|(number, value)| instance.0.icntl[number - 1] = value);
        let data = &mut *instance.0;
        data.n = size as i32;
        data.nnz_loc = own.values.len() as i64;
        data.irn_loc = own.rows.as_mut_ptr();
        data.jcn_loc = own.columns.as_mut_ptr();
        data.a_loc = own.values.as_mut_ptr();
        // An order that is given would need the whole pattern again, and that of the nodes is quickly found anew.
        let is_known = blocks.is_none() && order.0 == key;
        if let Some(Blocks { starts, members }) = &mut blocks {
            data.icntl[BY_BLOCKS - 1] = 1;
            data.nblk = starts.len() as i32 - 1;
            data.blkptr = starts.as_mut_ptr();
            data.blkvar = members.as_mut_ptr();
        } else if is_known {
            data.icntl[ORDERING - 1] = 1;
            data.perm_in = order.1.as_mut_ptr();
        }
        let mut status = instance.run(ANALYSE);
        if status >= 0 && !is_known && blocks.is_none() {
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
        let pivots = instance.0.info[22].max(0) as usize;
        [instance.0.perm_in, instance.0.blkptr, instance.0.blkvar] = [null_mut(); 3];
        drop(guard);
        let factor = Factor {
            link: self.link.clone(),
            instance: Mutex::new(instance),
            _entries: own,
            pivots,
            homeward: Mutex::default(),
            bytes: megabytes.max(0) as usize * 1_000_000,
        };
        outcome.map(|()| factor)
    }
}

impl LinearSolver for Mumps {
    fn prepare(&self, matrix: &SparseMatrix) -> Result<Arc<dyn Inverse>> {
        system::prepare(&self.team, matrix, None, |free| self.factor(free))
    }
}

/// Groups of unknowns, all counted from 1: where each starts in the list of their members.
struct Blocks {
    starts: Vec<i32>,
    members: Vec<i32>,
}

/// This rank's entries, with rows and columns counted from 1.
#[derive(Default)]
struct Entries {
    rows: Vec<i32>,
    columns: Vec<i32>,
    values: Vec<f64>,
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
    /// The number of unknowns that this rank has eliminated. MUMPS leaves their values with it.
    pivots: usize,
    /// Those of the last solve, counted from 1, and the way from there to their owners.
    homeward: Mutex<Option<(Vec<i32>, Halo)>>,
    bytes: usize,
}

impl Factor {
    /// This rank's own rows of a solution, of which it has got the `values` in the rows with these `numbers`.
    fn sent_home(&self, free: &Free, numbers: Vec<i32>, values: &Block) -> Result<Block> {
        let mut known = self.homeward.lock().unwrap_or_else(PoisonError::into_inner);
        let last = known.take().filter(|last| last.0 == numbers);
        let is_known_to_all = !free.team.gather(usize::from(last.is_some()))?.contains(&0);
        let halo = match last.filter(|_| is_known_to_all) {
            Some((_, halo)) => halo,
            None => {
                let owner = |row: usize| free.starts.partition_point(|&start| start <= row) - 1;
                let held: Vec<_> =
                    numbers.iter().map(|&number| number as usize - 1).map(|row| (row, owner(row))).collect();
                Halo::new(&free.team, free.own().collect(), &held)?
            }
        };
        known.insert((numbers, halo)).1.collect(values)
    }
}

impl Backend for Factor {
    const NAME: &str = "MUMPS";

    fn tolerance(&self) -> f64 {
        1e-13
    }

    fn solve(&self, free: &Free, mut b: Block, request: Request<'_>) -> Result<Block> {
        let mut rows: Vec<i32> = free.numbers.iter().map(|number| number + 1).collect();
        let mut numbers = vec![0; self.pivots.max(1)];
        let mut values = zeros(numbers.len(), b.ncols());
        let guard = self.link.enter(Call::Solve, b.ncols())?;
        let mut instance = self.instance.lock().unwrap_or_else(PoisonError::into_inner);
        let data = &mut *instance.0;
        data.nrhs = b.ncols() as i32;
        data.nloc_rhs = rows.len() as i32;
        data.lrhs_loc = rows.len() as i32;
        data.irhs_loc = rows.as_mut_ptr();
        data.rhs_loc = b.as_mut_ptr();
        data.lsol_loc = numbers.len() as i32;
        data.isol_loc = numbers.as_mut_ptr();
        data.sol_loc = values.as_mut_ptr();
        data.icntl[IS_UNTRANSPOSED - 1] = i32::from(!request.transposed);
        let status = instance.run(SOLVE);
        let data = &mut *instance.0;
        [data.irhs_loc, data.isol_loc] = [null_mut(); 2];
        [data.rhs_loc, data.sol_loc] = [null_mut(); 2];
        instance.explain(status)?;
        drop((instance, guard, b));
        numbers.truncate(self.pivots);
        self.sent_home(free, numbers, &if self.pivots == 0 { values.remove_row(0) } else { values })
    }

    fn bytes(&self, _: &Free) -> usize {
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
