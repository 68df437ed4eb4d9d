//! A Krylov method and a preconditioner, behind the [`LinearSolver`] trait.

mod method;
mod system;

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

pub use system::System;

use crate::arrangement::{Arranged, Order, Survey};
use crate::krylov::Stopping;
use crate::multigrid::{Coarsening, Hierarchy, Source, Structure};
use crate::precondition::{Chebyshev, Jacobi, SaddlePoint, Triangular};
use crate::{Error, Inverse, LinearSolver, Operator, Residual, Result, SparseMatrix};
pub use method::Method;

/// Aggregates are made anew when the scaled couplings of some row have changed by about this much.
const STALE: f32 = 0.3;

/// The number of patterns whose structure is kept.
const REMEMBERED: usize = 4;

/// A kind of preconditioner. [`precondition`](crate::precondition) describes each.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Preconditioner {
    /// One multigrid cycle.
    #[default]
    Multigrid,
    /// The diagonal.
    Jacobi,
    /// Symmetric Gauss-Seidel.
    GaussSeidel,
    /// Four steps of Chebyshev's iteration.
    Chebyshev,
    /// Incomplete Cholesky with no fill.
    IncompleteCholesky,
    /// Incomplete LU with no fill.
    IncompleteLu,
}

/// What is kept from one matrix for the next with its pattern.
#[derive(Clone)]
struct Known {
    order: Arc<Order>,
    /// The levels, with the fingerprint of the matrix that they were made for.
    levels: Option<(Arc<Structure>, Arc<Vec<f32>>)>,
}

/// The iterative solver. By default it is multigrid with CG or GMRES, about as accurate as a factor.
///
/// Rows that hold only their diagonal are taken out first, so they do not spoil symmetry. Unknowns whose
/// diagonal entry is zero or of the other sign, such as pressures, make the system a [`SaddlePoint`] with
/// the chosen preconditioner for the rest and the diagonal of `B diag(A)⁻¹ G − C` for them.
///
/// ```
/// use invero_solvers::{Block, Iterative, Request, SparseMatrix, krylov::Stopping};
///
/// let n = 5000;
/// let chain = (1..n).flat_map(|i| [(i, i - 1, -1.0), (i - 1, i, -1.0)]);
/// let matrix = SparseMatrix::from_triplets(n, n, chain.chain((0..n).map(|i| (i, i, 2.0))))?;
/// let system = Iterative::new().stopping(Stopping::new(1e-7, 100)).system(&matrix)?;
/// let solution = system.iterate(Block::from_element(n, 1, 1.0), Request::default())?;
/// assert!(solution.iterations < 20 && (solution.x[0] - 2500.0).abs() < 1e-2);
/// # Ok::<(), invero_solvers::Error>(())
/// ```
pub struct Iterative {
    method: Method,
    preconditioner: Preconditioner,
    stopping: Stopping,
    hints: Box<dyn Fn() -> Result<Coarsening> + Send + Sync>,
    recent: Mutex<Vec<Known>>,
    iterations: Arc<AtomicUsize>,
}

impl Default for Iterative {
    fn default() -> Self {
        Self {
            method: Method::default(),
            preconditioner: Preconditioner::default(),
            stopping: Stopping::estimated(1e-12, 1000),
            hints: Box::new(|| Ok(Coarsening::default())),
            recent: Mutex::default(),
            iterations: Arc::default(),
        }
    }
}

impl Iterative {
    /// The solver with its defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// The solver for the Jacobians of `residual`, which it asks for its [`Coarsening`] when that is needed.
    pub fn for_residual(residual: impl Residual + 'static) -> Self {
        Self { hints: Box::new(move || residual.coarsening()), ..Self::default() }
    }

    /// Sets the Krylov method.
    pub fn method(self, method: Method) -> Self {
        Self { method, ..self }
    }

    /// Sets the preconditioner.
    pub fn preconditioner(self, preconditioner: Preconditioner) -> Self {
        Self { preconditioner, ..self }
    }

    /// Sets when a solve stops. The default is an estimated 10⁻¹² within 1,000 iterations.
    pub fn stopping(self, stopping: Stopping) -> Self {
        Self { stopping, ..self }
    }

    /// Sets the hints for multigrid.
    pub fn coarsening(self, coarsening: Coarsening) -> Self {
        Self { hints: Box::new(move || Ok(coarsening.clone())), recent: Mutex::default(), ..self }
    }

    /// The iterations so far of all systems that this solver has prepared, summed over right-hand sides.
    pub fn iterations(&self) -> usize {
        self.iterations.load(Relaxed)
    }

    /// Prepares `matrix`, as [`LinearSolver::prepare`] does. The ordering and the aggregates of an
    /// earlier matrix with its pattern are used while they suit it.
    pub fn system(&self, matrix: &SparseMatrix) -> Result<System> {
        let survey = Survey::new(matrix)?;
        self.surveyed(&survey, survey.probe())
    }

    pub(crate) fn surveyed(
        &self,
        survey: &Survey<'_>,
        (fingerprint, is_symmetric): (Vec<f32>, bool),
    ) -> Result<System> {
        let method = match (self.method, survey.indefinite_entry()) {
            (Method::Cg, Some(curvature)) => {
                return Err(Error::Indefinite {
                    method: "CG",
                    what: "matrix",
                    curvature,
                    residuals: vec![1.0],
                });
            }
            (Method::Cg | Method::Minres, _) if !is_symmetric => {
                return Err(Error::Invalid(
                    "CG and MINRES need a symmetric matrix; use GMRES or BiCGStab".into(),
                ));
            }
            (Method::Automatic, None) if is_symmetric => Method::Cg,
            (Method::Automatic, _) => Method::Gmres,
            (chosen, _) => chosen,
        };
        let recent = || self.recent.lock().unwrap_or_else(PoisonError::into_inner);
        let known = recent().iter().find(|known| known.order.serves(survey)).cloned();
        let suits = |old: &[f32]| old.iter().zip(&fingerprint).all(|(old, new)| (old - new).abs() <= STALE);
        let levels = known.as_ref().and_then(|known| known.levels.clone()).filter(|levels| suits(&levels.1));
        let is_multigrid = self.preconditioner == Preconditioner::Multigrid;
        let hints = if is_multigrid && levels.is_none() { (self.hints)()? } else { Coarsening::default() };
        hints.check(fingerprint.len())?;
        let order =
            known.map_or_else(|| Arc::new(Order::new(survey, hints.nodes.as_deref())), |known| known.order);

        let arranged = Arranged::new(survey, order.clone())?;
        let whole = arranged.matrix.clone();
        let primal = 0..order.primal;
        let block = if primal.end < whole.rows() {
            Arc::new(whole.block(primal.clone(), primal.clone())?)
        } else {
            whole.clone()
        };
        let mut known = Known { order: order.clone(), levels: None };
        let mut sizes = Vec::new();
        let mut bytes = block.bytes();
        let mut preconditioner: Arc<dyn Operator + Send> = match self.preconditioner {
            Preconditioner::Multigrid => {
                let source = levels
                    .as_ref()
                    .map_or(Source::Hints(&hints, &order), |levels| Source::Earlier(levels.0.clone()));
                let hierarchy = Hierarchy::new(block.clone(), is_symmetric, source)?;
                known.levels = levels.or_else(|| Some((hierarchy.structure.clone(), Arc::new(fingerprint))));
                sizes = hierarchy.sizes.clone();
                bytes = hierarchy.bytes();
                Arc::new(hierarchy)
            }
            Preconditioner::Jacobi => Arc::new(Jacobi::new(&block)?),
            Preconditioner::GaussSeidel => Arc::new(Triangular::gauss_seidel(&block)?),
            Preconditioner::Chebyshev => Arc::new(Chebyshev::new(block.clone(), 4)?),
            Preconditioner::IncompleteCholesky => Arc::new(Triangular::incomplete_cholesky(&block)?),
            Preconditioner::IncompleteLu => Arc::new(Triangular::incomplete_lu(&block)?),
        };
        if primal.end < whole.rows() {
            preconditioner = with_constraints(&arranged, &block.diagonal(), preconditioner, method)?;
        }
        let mut recent = recent();
        recent.retain(|other| !Arc::ptr_eq(&other.order, &order));
        recent.insert(0, known);
        recent.truncate(REMEMBERED);
        let stopping = self.stopping;
        let iterations = self.iterations.clone();
        Ok(System {
            arranged,
            preconditioner,
            method,
            stopping,
            sizes,
            bytes: bytes + whole.bytes(),
            iterations,
            row_sizes: Default::default(),
        })
    }
}

/// The preconditioner of a saddle-point system, from that of its primal block.
fn with_constraints(
    arranged: &Arranged,
    diagonal: &[f64],
    primal: Arc<dyn Operator + Send>,
    method: Method,
) -> Result<Arc<dyn Operator + Send>> {
    let whole = &arranged.matrix;
    let split = diagonal.len();
    let complement = |i: usize, pivot: &dyn Fn(usize) -> Option<f64>| {
        whole.row(i).filter_map(|(j, value)| Some(value * whole.get(j, i) / pivot(j)?)).sum::<f64>()
    };
    let direct: Vec<f64> = (split..whole.rows())
        .map(|i| complement(i, &|j| diagonal.get(j).copied()) - whole.get(i, i))
        .collect();
    let entry = |i: usize| {
        // The multiplier of a mean pressure is tied to other constraints alone.
        let of_constraint = |j: usize| j.checked_sub(split).map(|j| direct[j]).filter(|&own| own != 0.0);
        let entry = if direct[i - split] == 0.0 { complement(i, &of_constraint) } else { direct[i - split] };
        match (entry == 0.0, method) {
            (true, _) => Err(Error::Invalid(format!(
                "unknown {} has no diagonal entry and is not tied to one that has; use the direct solver",
                arranged.order.unknowns[i]
            ))),
            (false, Method::Minres) => Ok(entry.abs()),
            (false, _) => Ok(entry),
        }
    };
    let schur = Jacobi::of_diagonal((split..whole.rows()).map(entry).collect::<Result<_>>()?);
    Ok(Arc::new(match method {
        Method::Minres => SaddlePoint::diagonal(primal, schur),
        _ => SaddlePoint::triangular(primal, schur, whole.block(0..split, split..whole.rows())?)?,
    }))
}

impl LinearSolver for Iterative {
    fn prepare(&self, matrix: &SparseMatrix) -> Result<Arc<dyn Inverse>> {
        matrix.check_whole()?;
        Ok(Arc::new(self.system(matrix)?))
    }
}
