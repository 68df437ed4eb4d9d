//! LU factorization, checked by a test solve before it is trusted.

use std::sync::Arc;

use super::numeric::Factor;
use super::pivoted::Pivoted;
use super::symbolic::Symbolic;
use crate::operator::solving_operator;
use crate::{Block, Error, Inverse, Operator, Request, Result, SparseMatrix, dense, memory};

/// The backward error that a solve must reach, with refinement if need be.
const BACKWARD_ERROR: f64 = 2e-13;

/// A test solve that misses its known answer by this much, at a small residual, shows a null space.
const SINGULAR_ERROR: f64 = 1e-3;

const MOST_REFINEMENTS: usize = 3;

/// The LU factorization of a general square matrix. Applying it solves.
///
/// It pivots within panels of the shared analysis, which is quick and nearly always enough. Where a
/// test solve shows otherwise it refines each solution, or falls back on full partial pivoting.
pub struct Lu {
    method: Method,
    size: usize,
    /// The matrix, if solutions need refining, and the number of steps.
    refinement: Option<(SparseMatrix, usize)>,
}

enum Method {
    Panels(Factor),
    /// With an estimate of its size in bytes.
    Pivoted(Box<Pivoted>, usize),
}

impl Lu {
    pub(super) fn new(symbolic: &Arc<Symbolic>, matrix: &SparseMatrix, limit: usize) -> Result<Self> {
        memory::check("the LU factor", symbolic.working_bytes(2), limit)?;
        let quick = Factor::new::<2>(symbolic, matrix)
            .and_then(|factor| Self::checked(Method::Panels(factor), matrix));
        quick.or_else(|failure| {
            tracing::debug!(%failure, "falling back on partial pivoting");
            let bytes = 4 * symbolic.value_count() * size_of::<f64>();
            memory::check("the LU factor with partial pivoting", bytes, limit)?;
            let Some(pivoted) = Pivoted::new(matrix) else { return Err(failure) };
            // The first attempt tells best which unknown is at fault, if it found one.
            Self::checked(Method::Pivoted(Box::new(pivoted), bytes), matrix)
                .map_err(|second| if matches!(failure, Error::Singular { .. }) { failure } else { second })
        })
    }

    /// Solves for a known answer, to find how much refinement is needed and whether the matrix is singular.
    fn checked(method: Method, matrix: &SparseMatrix) -> Result<Self> {
        let n = matrix.rows();
        let mut lu = Self { method, size: n, refinement: None };
        // Equilibration gives each unknown a natural size, so that the test does not depend on units.
        let mut scales = vec![0.0_f64; n];
        for i in 0..n {
            let reciprocal = 1.0 / matrix.row(i).fold(0.0, |largest, (_, a)| larger(largest, a.abs()));
            matrix.row(i).for_each(|(j, a)| scales[j] = larger(scales[j], a.abs() * reciprocal));
        }
        let wanted = Block::from_fn(n, 1, |i, _| {
            (1.0 + (i.wrapping_mul(0x9E37_79B1) >> 8 & 1023) as f64 / 1024.0) / scales[i]
        });
        let mut b = dense::zeros(n, 1);
        let mut sizes = vec![0.0; n];
        for i in 0..n {
            (b[i], sizes[i]) = matrix
                .row(i)
                .map(|(j, a)| a * wanted[j])
                .fold((0.0, 0.0), |sum, a| (sum.0 + a, sum.1 + a.abs()));
        }
        let mut x = lu.solve_once(b.clone(), false)?;
        let worst_unknown = |x: &Block| worst((0..n).map(|i| (x[i] - wanted[i]) * scales[i]));
        for steps in 0..=MOST_REFINEMENTS {
            let mut residual = b.clone();
            matrix.add_product(-1.0, &x, &mut residual)?;
            if worst((0..n).map(|i| residual[i] / sizes[i])).1 <= BACKWARD_ERROR {
                if !(worst_unknown(&x).1 < SINGULAR_ERROR) {
                    break;
                }
                lu.refinement = (steps > 0).then(|| (matrix.clone(), steps));
                return Ok(lu);
            }
            x += lu.solve_once(residual, false)?;
        }
        Err(Error::Singular { unknown: worst_unknown(&x).0 })
    }

    fn solve_once(&self, b: Block, transposed: bool) -> Result<Block> {
        match &self.method {
            Method::Panels(factor) => factor.solve(b, Request::new(transposed, 0.0)),
            Method::Pivoted(lu, _) => lu.solve(b, transposed),
        }
    }

    fn solve_refined(&self, b: Block, transposed: bool) -> Result<Block> {
        let Some((matrix, steps)) = &self.refinement else { return self.solve_once(b, transposed) };
        let mut x = self.solve_once(b.clone(), transposed)?;
        for _ in 0..*steps {
            let image = if transposed { matrix.apply_transposed(&x) } else { matrix.apply(&x) };
            x += self.solve_once(&b - image?, transposed)?;
        }
        Ok(x)
    }
}

/// The larger of two numbers, without the cost of `f64::max`'s care for NaN.
fn larger(a: f64, b: f64) -> f64 {
    if b > a { b } else { a }
}

/// The position and magnitude of the largest entry, with NaN counted as infinite.
fn worst(values: impl Iterator<Item = f64>) -> (usize, f64) {
    let magnitudes = values.map(|value| if value.is_nan() { f64::INFINITY } else { value.abs() });
    magnitudes.enumerate().fold((0, 0.0), |worst, next| if next.1 > worst.1 { next } else { worst })
}

solving_operator!(Lu, |this| this.size);

impl Inverse for Lu {
    fn solve_as(&self, b: Block, request: Request<'_>) -> Result<Block> {
        match (&self.method, &self.refinement) {
            (Method::Panels(factor), None) => factor.solve(b, request),
            _ => self.solve_refined(b, request.transposed),
        }
    }

    fn bytes(&self) -> usize {
        match &self.method {
            Method::Panels(factor) => factor.bytes(),
            Method::Pivoted(_, bytes) => *bytes,
        }
    }
}
