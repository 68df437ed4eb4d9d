//! The algebraic multigrid BoomerAMG of hypre, inside its Krylov methods.

mod hierarchy;

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

use hierarchy::Hierarchy;
use invero_solvers::dense::{column, column_mut, zeros};
use invero_solvers::krylov::Stopping;
use invero_solvers::{Block, Coarsening, Error, Inverse, LinearSolver, Request, Result, SparseMatrix, Team};

use crate::system::{self, Backend, Free, Nodes};
use crate::world::{Call, Link, Ranks};

/// Conjugate gradients for a symmetric matrix and otherwise GMRES, preconditioned by hypre's BoomerAMG. It suits scalar elliptic
/// and parabolic problems, and with a [near-null space](Self::with_near_null_space) elasticity. Each rank must run inside a pool of one thread.
pub struct Hypre {
    link: Arc<Link>,
    team: Team,
    stopping: Stopping,
    iterations: Arc<AtomicUsize>,
    vector_field: Option<Arc<VectorField>>,
}

/// What is known of unknowns that are the components of one vector field.
struct VectorField {
    nodes: Nodes,
    /// The near-null vectors other than the translations, as columns.
    rotations: Block,
}

impl Hypre {
    /// The solver on all ranks. The tolerance is on the method's own estimate of the residual, and each answer is
    /// [verified](invero_solvers::krylov::verified).
    pub fn new(ranks: &Ranks, stopping: Stopping) -> Self {
        Self {
            link: ranks.link.clone(),
            team: ranks.team.clone(),
            stopping,
            iterations: Arc::default(),
            vector_field: None,
        }
    }

    /// The same for the whole systems of this `size` that `hints` are for. If their unknowns are the components of one vector
    /// field, multigrid coarsens whole nodes and interpolates the near-null vectors exactly. Otherwise nothing changes.
    ///
    /// # Errors
    /// `Size` or `Invalid` if the hints are not for that size.
    pub fn with_near_null_space(self, hints: &Coarsening, size: usize) -> Result<Self> {
        let Some((nodes, vectors)) = hints.nodes_and_near_null_space(size)? else { return Ok(self) };
        let mut counts = vec![0_u32; size];
        nodes.iter().for_each(|&node| counts[node as usize] += 1);
        let components = counts.iter().copied().max().unwrap_or(0);
        if components < 2 || counts.iter().any(|&count| count > 0 && count < components) {
            return Ok(self);
        }
        // BoomerAMG interpolates the constants of each component by itself.
        let varies = |&k: &usize| column(vectors, k).iter().any(|&entry| entry != 0.0 && entry != 1.0);
        let rotations = vectors.select_columns(&(0..vectors.ncols()).filter(varies).collect::<Vec<_>>());
        let nodes = Nodes { of_unknowns: nodes.to_vec(), components: components as usize };
        Ok(Self { vector_field: Some(Arc::new(VectorField { nodes, rotations })), ..self })
    }

    /// The Krylov iterations of all its solves so far.
    pub fn iterations(&self) -> usize {
        self.iterations.load(Relaxed)
    }
}

impl LinearSolver for Hypre {
    fn prepare(&self, matrix: &SparseMatrix) -> Result<Arc<dyn Inverse>> {
        let nodes = self.vector_field.as_ref().map(|field| &field.nodes);
        system::prepare(&self.team, matrix, nodes, |free| {
            Ok(Prepared {
                link: self.link.clone(),
                stopping: self.stopping,
                iterations: self.iterations.clone(),
                vector_field: self.vector_field.clone().filter(|_| free.is_by_nodes),
                hierarchies: Mutex::default(),
            })
        })
    }
}

struct Prepared {
    link: Arc<Link>,
    stopping: Stopping,
    iterations: Arc<AtomicUsize>,
    vector_field: Option<Arc<VectorField>>,
    /// Those of the matrix and of its transpose, each made when it is first needed.
    hierarchies: Mutex<[Option<Hierarchy>; 2]>,
}

impl Backend for Prepared {
    const NAME: &str = "hypre";

    fn tolerance(&self) -> f64 {
        self.stopping.tolerance
    }

    fn solve(&self, free: &Free, b: Block, request: Request<'_>) -> Result<Block> {
        let tolerance = self.stopping.tolerance.max(request.accuracy);
        let largest = free.team.largest(b.column_iter().map(|column| column.amax()).collect())?;
        let _guard = self.link.enter(Call::Solve, b.ncols())?;
        let mut hierarchies = self.hierarchies.lock().unwrap_or_else(PoisonError::into_inner);
        let is_transposed = request.transposed && !free.survey.is_symmetric;
        let hierarchy = hierarchies[usize::from(is_transposed)].get_or_insert_with(|| {
            let field = self.vector_field.as_ref();
            let motions = field.map(|own| (own.nodes.components, own.rotations.select_rows(&free.unknowns)));
            Hierarchy::new(free, is_transposed, motions)
        });
        let mut x = zeros(b.nrows(), b.ncols());
        for k in (0..b.ncols()).filter(|&k| largest[k] > 0.0) {
            let solution = column_mut(&mut x, k);
            request.guess.inspect(|guess| solution.copy_from_slice(column(guess, k)));
            let (iterations, residual) =
                hierarchy.solve(column(&b, k), solution, tolerance, self.stopping.max_iterations);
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
    fn bytes(&self, free: &Free) -> usize {
        4 * 12 * free.matrix.values().len()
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
