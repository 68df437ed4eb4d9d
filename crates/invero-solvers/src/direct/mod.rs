//! Sparse direct solvers: analyse a pattern once, then factor and solve many times.

mod front;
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

pub use lu::Lu;
use numeric::Factor;
pub use ordering::Ordering;
use symbolic::Symbolic;

use crate::{Block, Error, Inverse, Lazy, LinearSolver, Operator, Pattern, Result, SparseMatrix};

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
        let symbolic = Symbolic::new(pattern, ordering)?;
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
        Factor::new::<1>(&self.symbolic, matrix).map(Cholesky)
    }

    /// Factors a general matrix.
    pub fn lu(&self, matrix: &SparseMatrix) -> Result<Lu> {
        self.check(matrix)?;
        Lu::new(&self.symbolic, matrix)
    }

    fn check(&self, matrix: &SparseMatrix) -> Result<()> {
        if !self.symbolic.pattern.same_as(matrix.pattern()) {
            return Err(Error::Invalid("the matrix does not have the pattern that was analysed".into()));
        }
        Error::check_finite("the matrix", matrix.values())?;
        // Constants are the commonest null vector, and the one that rounding hides best in the pivots.
        let sums_to_zero = |i: usize| {
            let (sum, size) = matrix.row(i).fold((0.0, 0.0), |sums, (_, a)| (sums.0 + a, sums.1 + a.abs()));
            f64::abs(sum) <= 16.0 * f64::EPSILON * size
        };
        if matrix.rows() > 0 && (0..matrix.rows()).all(sums_to_zero) {
            return Err(Error::Singular { unknown: 0 });
        }
        Ok(())
    }

    /// Whether the matrix is symmetric to rounding, apart from the rows and columns of fixed unknowns.
    fn is_symmetric(&self, matrix: &SparseMatrix) -> bool {
        let Symbolic { pattern, entries, nodes, .. } = &*self.symbolic;
        let mirrors = self.mirrors.get(|| {
            let mut pairs = Vec::new();
            let diagonal: Vec<_> = (0..pattern.rows()).map(|i| pattern.position(i, i)).collect();
            for s in 0..nodes.len() {
                let (lower, upper) = (entries[0].of(s), entries[1].of(s));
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
        SparseMatrix::new(pattern.clone(), self.0.selected(Some(spread.values())))
    }
}

impl Operator for Cholesky {
    fn shape(&self) -> (usize, usize) {
        (self.0.symbolic.slot_of.len(), self.0.symbolic.slot_of.len())
    }

    fn apply(&self, x: &Block) -> Result<Block> {
        self.solve(x.clone())
    }
}

impl Inverse for Cholesky {
    fn solve(&self, b: Block) -> Result<Block> {
        self.0.solve(b, false)
    }

    fn solve_transposed(&self, b: Block) -> Result<Block> {
        self.0.solve(b, true)
    }

    fn bytes(&self) -> usize {
        self.0.bytes()
    }
}

/// The direct solver: Cholesky where the matrix allows it and LU otherwise, reusing analyses.
///
/// A row that holds only its diagonal, as a Dirichlet condition does, is taken out first, so it
/// does not spoil the symmetry of the rest.
#[derive(Default)]
pub struct Direct {
    ordering: Ordering,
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
        Self { ordering, recent: Mutex::default() }
    }

    fn analysis(&self, pattern: &Arc<Pattern>) -> Result<Analysis> {
        let recent = || self.recent.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = recent().iter().find(|known| known.symbolic.pattern.same_as(pattern)) {
            return Ok(known.clone());
        }
        let analysis = Analysis::new(pattern, self.ordering)?;
        let mut recent = recent();
        recent.insert(0, analysis.clone());
        recent.truncate(Self::REMEMBERED);
        Ok(analysis)
    }
}

impl LinearSolver for Direct {
    fn prepare(&self, matrix: &SparseMatrix) -> Result<Arc<dyn Inverse>> {
        let analysis = self.analysis(matrix.pattern())?;
        analysis.check(matrix)?;
        if analysis.is_symmetric(matrix)
            && let Ok(factor) = Factor::new::<1>(&analysis.symbolic, matrix)
        {
            return Ok(Arc::new(Cholesky(factor)));
        }
        Ok(Arc::new(Lu::new(&analysis.symbolic, matrix)?))
    }
}
