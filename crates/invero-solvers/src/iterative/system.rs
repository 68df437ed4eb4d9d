//! A matrix with its preconditioner, ready for right-hand sides.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::Method;
use crate::arrangement::Arranged;
use crate::dense::{self, columns};
use crate::krylov::columns::norms;
use crate::krylov::{self, Measure, Solution, Stopping};
use crate::operator::{Oriented, solving_operator};
use crate::simd::LANES;
use crate::{Block, Error, Inverse, Lazy, Operator, Request, Result};

const RESTART: usize = 50;

/// GMRES advances no more columns together than make up this many entries, since it keeps every vector.
const GMRES_ENTRIES: usize = 1 << 20;

/// A system that [`Iterative`](crate::Iterative) has prepared. Applying it solves.
pub struct System {
    pub(crate) arranged: Arranged,
    pub(super) preconditioner: Arc<dyn Operator + Send>,
    pub(super) method: Method,
    pub(super) stopping: Stopping,
    pub(super) sizes: Vec<(usize, usize)>,
    pub(super) bytes: usize,
    pub(super) iterations: Arc<AtomicUsize>,
    /// Those of the matrix and of its transpose.
    pub(super) row_sizes: [Lazy<Vec<f64>>; 2],
}

impl System {
    /// The method in use.
    pub fn method(&self) -> Method {
        self.method
    }

    /// With multigrid, the numbers of unknowns and of matrix entries on each level, finest first.
    pub fn levels(&self) -> &[(usize, usize)] {
        &self.sizes
    }

    /// Solves, and tells the iterations and residuals of the slowest column.
    pub fn iterate(&self, b: Block, request: Request<'_>) -> Result<Solution> {
        if let Some(guess) = request.guess {
            Error::check_size("the guess", b.len(), guess.len())?;
            Error::check_size("a column of the guess", b.nrows(), guess.nrows())?;
        }
        let n = b.nrows();
        let count = b.ncols();
        let mut residuals = vec![0.0];
        let width =
            if self.method == Method::Gmres { (GMRES_ENTRIES / n.max(1)).clamp(1, LANES) } else { LANES };
        let mut group = |b: Block, guess: Option<Block>| {
            let sizes = norms(&b);
            self.arranged.solve(b, request.transposed, |free| {
                let solution = self.solve_free(free, guess, &sizes, request)?;
                self.iterations.fetch_add(solution.iterations * sizes.len(), Relaxed);
                if solution.residuals.len() > residuals.len() {
                    residuals = solution.residuals;
                }
                Ok(solution.x)
            })
        };
        let guess = |range| request.guess.map(|guess| self.arranged.free_rows(&columns(guess, range)));
        let mut x = b;
        if count <= width {
            x = group(x, guess(0..count))?;
        } else {
            for range in (0..count).step_by(width).map(|first| first..count.min(first + width)) {
                let solved = group(columns(&x, range.clone()), guess(range.clone()))?;
                x.as_mut_slice()[range.start * n..range.end * n].copy_from_slice(solved.as_slice());
            }
        }
        Ok(Solution { x, iterations: residuals.len() - 1, residuals })
    }

    /// Solves for the free unknowns. `sizes` are the norms of the right-hand sides of the whole system.
    fn solve_free(
        &self,
        b: Block,
        guess: Option<Block>,
        sizes: &[f64],
        request: Request<'_>,
    ) -> Result<Solution> {
        let transposed = request.transposed && self.method != Method::Cg;
        let matrix = Oriented(&*self.arranged.matrix, transposed);
        let preconditioner = Oriented(&*self.preconditioner, transposed);
        let least_ratio = |above: &[f64], below: &[f64]| {
            above.iter().zip(below).map(|(a, b)| a / b).fold(f64::INFINITY, f64::min)
        };
        let mut stopping = self.stopping;
        let cold = norms(&b);
        stopping.tolerance = stopping.tolerance.max(request.accuracy);
        if stopping.measure == Measure::TrueResidual {
            // Large prescribed values make the free system's right-hand side larger than the whole one.
            stopping.tolerance *= least_ratio(sizes, &cold).clamp(1e-2, 1.0);
        }
        let tolerance = stopping.tolerance;
        let mut start = None;
        if let Some(guess) = guess {
            let residual = &b - matrix.apply(&guess)?;
            // An estimate in another norm may have gained less from the guess than the residual has.
            let gain = least_ratio(&cold, &norms(&residual))
                * if stopping.measure == Measure::Estimate { 0.2 } else { 1.0 };
            if gain > 1.0 {
                start = Some((guess, residual));
                stopping.tolerance = (gain * tolerance).min(1.0);
            }
        }
        let iterate = |b: &Block, stopping: Stopping| match self.method {
            Method::Cg => krylov::cg(&matrix, &preconditioner, b, stopping),
            Method::Minres => krylov::minres(&matrix, &preconditioner, b, stopping),
            Method::Bicgstab => krylov::bicgstab(&matrix, &preconditioner, b, stopping),
            Method::Gmres | Method::Automatic => {
                krylov::fgmres(&matrix, &preconditioner, b, RESTART, stopping)
            }
        };
        let Solution { mut x, mut residuals, .. } =
            iterate(start.as_ref().map_or(&b, |start| &start.1), stopping)?;
        start.inspect(|(guess, _)| dense::add_scaled(&mut x, 1.0, guess));

        let row_sizes =
            self.row_sizes[usize::from(transposed)].get(|| self.arranged.matrix.magnitudes(transposed));
        let refine = |residual: Block| {
            let correction =
                iterate(&residual, Stopping { tolerance, measure: Measure::Estimate, ..stopping })?;
            let reached = residuals[residuals.len() - 1];
            residuals.extend(correction.residuals[1..].iter().map(|relative| reached * relative));
            Ok(correction.x)
        };
        let x = krylov::verified("the iterative solver", &matrix, row_sizes, &b, x, tolerance, refine)?;
        Ok(Solution { x, iterations: residuals.len() - 1, residuals })
    }
}

solving_operator!(System, |this| this.arranged.size());

impl Inverse for System {
    fn solve_as(&self, b: Block, request: Request<'_>) -> Result<Block> {
        self.iterate(b, request).map(|solution| solution.x)
    }

    fn bytes(&self) -> usize {
        self.bytes
    }
}
