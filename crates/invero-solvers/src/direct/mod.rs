//! Sparse direct solvers: analyse a pattern once, then factor and solve many times.

mod banded;
mod front;
mod graph;
mod lu;
mod numeric;
mod ordering;
mod pivoted;
mod selected;
mod substitution;
mod supernodes;
mod symbolic;
mod tree;

use std::sync::{Arc, Mutex, PoisonError};

pub use banded::Banded;
pub use lu::Lu;
use numeric::Factor;
pub use ordering::Ordering;
use symbolic::Symbolic;

use crate::operator::solving_operator;
use crate::{Block, Error, Inverse, Lazy, LinearSolver, Pattern, Request, Result, SparseMatrix, memory};

/// The ordering and symbolic factorization of a pattern, good for every matrix that has it.
#[derive(Clone)]
pub struct Analysis {
    symbolic: Arc<Symbolic>,
    /// The mirrored pairs among the entries that are factored, with their two unknowns, if all have one.
    mirrors: Arc<Lazy<Option<Vec<[u32; 4]>>>>,
}

impl Analysis {
    /// Analyses a square pattern.
    pub fn new(pattern: &Arc<Pattern>, ordering: Ordering) -> Result<Self> {
        Self::within(pattern, ordering, usize::MAX)
    }

    /// The same, unless a Cholesky factor would take more than `limit` bytes, or more than the given
    /// fraction of the free memory.
    pub fn if_small(pattern: &Arc<Pattern>, limit: usize, fraction: f64) -> Result<Option<Self>> {
        let free = if pattern.rows() < 2000 { usize::MAX } else { memory::available() };
        match Self::within(pattern, Ordering::Automatic, limit.min((fraction * free as f64) as usize)) {
            Err(Error::OutOfMemory { .. }) => Ok(None),
            other => other.map(Some),
        }
    }

    /// Gives up as soon as it is clear that one triangle of the factor takes more than `limit` bytes.
    fn within(pattern: &Arc<Pattern>, ordering: Ordering, limit: usize) -> Result<Self> {
        let symbolic = Symbolic::new(pattern, ordering, limit)?;
        tracing::debug!(
            unknowns = pattern.rows(),
            values = symbolic.value_count(),
            fronts = symbolic.nodes.len(),
            "analysed"
        );
        Ok(Self { symbolic: Arc::new(symbolic), mirrors: Arc::default() })
    }

    /// Factors a symmetric positive definite matrix, of which both triangles are stored.
    pub fn cholesky(&self, matrix: &SparseMatrix) -> Result<Cholesky> {
        self.check(matrix)?;
        if !self.symbolic.fixed.is_empty() || !self.is_symmetric(matrix) {
            return Err(Error::Invalid("a Cholesky factorization needs a symmetric matrix".into()));
        }
        self.positive(matrix, usize::MAX)
    }

    fn positive(&self, matrix: &SparseMatrix, limit: usize) -> Result<Cholesky> {
        memory::check("the Cholesky factor", self.symbolic.working_bytes(1), limit)?;
        Factor::new::<1>(&self.symbolic, matrix).map(Cholesky)
    }

    /// Factors a general matrix.
    pub fn lu(&self, matrix: &SparseMatrix) -> Result<Lu> {
        self.check(matrix)?;
        Lu::new(&self.symbolic, matrix, usize::MAX)
    }

    fn check(&self, matrix: &SparseMatrix) -> Result<()> {
        matrix.check_whole()?;
        if !self.symbolic.pattern.same_as(matrix.pattern()) {
            return Err(Error::Invalid("the matrix does not have the pattern that was analysed".into()));
        }
        Error::check_finite("the matrix", matrix.values())?;
        matrix.check_constants()
    }

    /// Whether the matrix is symmetric to rounding, apart from the rows and columns of fixed unknowns.
    fn is_symmetric(&self, matrix: &SparseMatrix) -> bool {
        let Symbolic { pattern, entries, nodes, .. } = &*self.symbolic;
        let mirrors = self.mirrors.get(|| {
            let mut pairs = Vec::new();
            let diagonal: Vec<_> = (0..pattern.rows()).map(|i| pattern.position(i, i)).collect();
            for s in 0..nodes.len() {
                let lower = entries[0].of(s);
                let upper = entries[1].of(s);
                if !lower.iter().map(|entry| entry.1).eq(upper.iter().map(|entry| entry.1)) {
                    return None;
                }
                for (&(a, _), &(b, _)) in lower.iter().zip(upper).filter(|(a, b)| a.0 != b.0) {
                    let beside =
                        |k: u32| diagonal[pattern.indices()[k as usize] as usize].map_or(k, |d| d as u32);
                    pairs.push([a, b, beside(a), beside(b)]);
                }
            }
            Some(pairs)
        });
        let value = |k: u32| matrix.values()[k as usize];
        let close =
            |&[a, b, i, j]: &[u32; 4]| (value(a) - value(b)).powi(2) <= 1e-27 * (value(i) * value(j)).abs();
        mirrors.as_ref().is_some_and(|pairs| pairs.iter().all(close))
    }
}

/// The factorization of a symmetric positive definite matrix `A`. Applying it solves.
pub struct Cholesky(Factor);

impl Cholesky {
    /// Analyses and factors in one go.
    pub fn new(matrix: &SparseMatrix) -> Result<Self> {
        Analysis::new(matrix.pattern(), Ordering::Automatic)?.cholesky(matrix)
    }

    /// The logarithm of the determinant of `A`.
    pub fn log_determinant(&self) -> f64 {
        self.0.log_determinant
    }

    /// The exact entries of `A⁻¹` on the pattern of `A`, at a few times the cost of factoring.
    pub fn selected_inverse(&self) -> Result<SparseMatrix> {
        memory::check("the selected inverse", self.0.bytes(), usize::MAX)?;
        SparseMatrix::new(self.0.symbolic.pattern.clone(), self.0.selected(None))
    }

    /// The exact entries of `A⁻¹ M A⁻¹` on the pattern of `A`, for a symmetric `M` within that pattern.
    pub fn selected_sandwich(&self, middle: &SparseMatrix) -> Result<SparseMatrix> {
        let pattern = &self.0.symbolic.pattern;
        let spread = SparseMatrix::new(pattern.clone(), vec![0.0; pattern.entries()])?.plus(1.0, middle)?;
        if !spread.pattern().same_as(pattern) {
            return Err(Error::Invalid(
                "the middle factor has entries outside the pattern of the matrix".into(),
            ));
        }
        memory::check("the selected inverse", 3 * self.0.bytes(), usize::MAX)?;
        SparseMatrix::new(pattern.clone(), self.0.selected(Some(spread.values())))
    }
}

solving_operator!(Cholesky, |this| this.0.symbolic.slot_of.len());

impl Inverse for Cholesky {
    fn solve_as(&self, b: Block, request: Request<'_>) -> Result<Block> {
        self.0.solve(b, request)
    }

    fn bytes(&self) -> usize {
        self.0.bytes()
    }
}

/// The direct solver: Cholesky where the matrix allows it and LU otherwise, reusing analyses.
///
/// A row that holds only its diagonal, as a Dirichlet condition does, is taken out first, so it
/// does not spoil the symmetry of the rest. A factor that would not fit in memory is an error.
#[derive(Default)]
pub struct Direct {
    ordering: Ordering,
    memory: Option<usize>,
    recent: Mutex<Vec<Analysis>>,
}

impl Direct {
    /// The number of patterns whose analysis is kept.
    const REMEMBERED: usize = 4;

    /// A solver that chooses its own ordering.
    pub fn new() -> Self {
        Self::default()
    }

    /// A solver with the given ordering.
    pub fn with_ordering(ordering: Ordering) -> Self {
        Self { ordering, ..Self::default() }
    }

    /// The same solver, refusing any factor of more than `bytes`.
    pub fn memory_limit(self, bytes: usize) -> Self {
        Self { memory: Some(bytes), ..self }
    }

    pub(crate) fn memory(&self) -> usize {
        self.memory.unwrap_or(usize::MAX)
    }

    /// The analysis of `pattern`. If it is new, one triangle of its factor must be within `limit` bytes.
    pub(crate) fn analysis(&self, pattern: &Arc<Pattern>, limit: impl FnOnce() -> usize) -> Result<Analysis> {
        let recent = || self.recent.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = recent().iter().find(|known| known.symbolic.pattern.same_as(pattern)) {
            return Ok(known.clone());
        }
        let analysis = Analysis::within(pattern, self.ordering, limit())?;
        let mut recent = recent();
        recent.insert(0, analysis.clone());
        recent.truncate(Self::REMEMBERED);
        Ok(analysis)
    }
}

impl LinearSolver for Direct {
    fn prepare(&self, matrix: &SparseMatrix) -> Result<Arc<dyn Inverse>> {
        matrix.check_whole()?;
        let analysis = self.analysis(matrix.pattern(), || self.memory())?;
        analysis.check(matrix)?;
        if analysis.is_symmetric(matrix) {
            match analysis.positive(matrix, self.memory()) {
                Err(failure) if failure.is_numerical() => {}
                other => return Ok(Arc::new(other?)),
            }
        }
        Ok(Arc::new(Lu::new(&analysis.symbolic, matrix, self.memory())?))
    }
}
