//! Stops a computation from another thread.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::{Block, Error, Inverse, LinearSolver, Operator, Request, Result, SparseMatrix, Vector};

/// A flag that one thread raises, to end what others are computing. Clones share it.
///
/// ```
/// use invero_solvers::{Block, Direct, Error, Interrupt, LinearSolver, SparseMatrix};
///
/// let interrupt = Interrupt::default();
/// let inverse = interrupt.watching(Direct::new()).prepare(&SparseMatrix::from_diagonal(&[2.0])?)?;
/// assert_eq!(inverse.solve(Block::identity(1, 1))?.len(), 1);
///
/// interrupt.raise();
/// assert!(matches!(inverse.solve(Block::identity(1, 1)), Err(Error::Interrupted)));
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Interrupt(Arc<AtomicBool>);

impl Interrupt {
    /// Makes all that watches it fail with [`Error::Interrupted`].
    pub fn raise(&self) {
        self.0.store(true, Relaxed);
    }

    /// Lets all that watches it work again.
    pub fn lower(&self) {
        self.0.store(false, Relaxed);
    }

    /// Fails if it is raised.
    pub fn check(&self) -> Result<()> {
        if self.0.load(Relaxed) { Err(Error::Interrupted) } else { Ok(()) }
    }

    /// The `solver` with a check before each factorization and each solve. Any method on a model that has this
    /// solver then ends within one linear solve.
    pub fn watching<S: LinearSolver>(&self, solver: S) -> impl LinearSolver + use<S> {
        Watched { inner: solver, interrupt: self.clone() }
    }
}

struct Watched<T> {
    inner: T,
    interrupt: Interrupt,
}

impl<S: LinearSolver> LinearSolver for Watched<S> {
    fn prepare(&self, matrix: &SparseMatrix) -> Result<Arc<dyn Inverse>> {
        self.interrupt.check()?;
        Ok(Arc::new(Watched { inner: self.inner.prepare(matrix)?, interrupt: self.interrupt.clone() }))
    }
}

impl Watched<Arc<dyn Inverse>> {
    fn checked(&self) -> Result<&dyn Inverse> {
        self.interrupt.check().map(|()| &*self.inner)
    }
}

impl Operator for Watched<Arc<dyn Inverse>> {
    fn shape(&self) -> (usize, usize) {
        self.inner.shape()
    }

    fn apply(&self, x: &Block) -> Result<Block> {
        self.checked()?.apply(x)
    }

    fn apply_transposed(&self, x: &Block) -> Result<Block> {
        self.checked()?.apply_transposed(x)
    }

    fn apply_to(&self, x: &Vector) -> Result<Vector> {
        self.checked()?.apply_to(x)
    }
}

impl Inverse for Watched<Arc<dyn Inverse>> {
    fn solve_as(&self, b: Block, request: Request<'_>) -> Result<Block> {
        self.checked()?.solve_as(b, request)
    }

    fn bytes(&self) -> usize {
        self.inner.bytes()
    }
}
