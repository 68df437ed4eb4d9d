//! A matrix that is a sum over ranks, made ready for a library's solver. Each rank solves for the unknowns that it owns.

mod free;
mod whole;

use std::sync::Arc;

pub(crate) use free::{Free, Nodes};
use invero_solvers::dense::column;
use invero_solvers::krylov::Verifier;
use invero_solvers::{Block, Error, FnOperator, Inverse, Operator, Request, Result, SparseMatrix, Team};
use whole::Owners;

/// A library's solver for a [`Free`] system.
pub(crate) trait Backend: Send + Sync + 'static {
    const NAME: &str;

    /// The relative error that its answers should have.
    fn tolerance(&self) -> f64;

    /// Takes and gives this rank's own rows.
    fn solve(&self, free: &Free, b: Block, request: Request<'_>) -> Result<Block>;

    fn bytes(&self, free: &Free) -> usize;
}

struct System<B> {
    backend: B,
    free: Free,
    /// The entries in the free rows and the fixed columns.
    coupling: SparseMatrix,
    /// Present if it takes and gives whole vectors on several ranks.
    owners: Option<Owners>,
    /// The same on every rank, so that they all make the same choices by it.
    bytes: usize,
}

/// The inverse of `matrix`, by the solver that `make` makes. It takes the same vectors as the matrix does.
pub(crate) fn prepare<B: Backend>(
    team: &Team,
    matrix: &SparseMatrix,
    nodes: Option<&Nodes>,
    make: impl FnOnce(&Free) -> Result<B>,
) -> Result<Arc<dyn Inverse>> {
    Error::check_size("a row of the matrix", matrix.rows(), matrix.columns())?;
    team.check_single_thread()?;
    let (owners, divided) = match matrix.halos() {
        [None, None] if team.size() == 1 => (None, matrix.clone()),
        [None, None] => Owners::new(team, matrix, nodes).map(|(owners, term)| (Some(owners), term))?,
        [Some(rows), Some(columns)]
            if rows == columns && rows.held() == matrix.rows() && rows.team() == team =>
        {
            (None, matrix.clone())
        }
        _ => {
            return Err(Error::Invalid(
                "a system needs one halo, of the solver's ranks, for its rows and its columns".into(),
            ));
        }
    };
    let free = Free::new(team, divided, nodes)?;
    let backend = make(&free)?;
    let bytes = team.gather(backend.bytes(&free))?.into_iter().max().unwrap_or(0);
    Ok(Arc::new(System { backend, coupling: free.coupling()?, free, owners, bytes }))
}

impl<B: Backend> System<B> {
    /// The block with zeros in the fixed rows.
    fn freed(&self, mut block: Block) -> Block {
        self.free.fixed.iter().for_each(|&(i, _)| block.row_mut(i).fill(0.0));
        block
    }

    /// Solves for the free unknowns, and verifies the answer.
    fn solve_free(&self, b: &Block, request: Request<'_>) -> Result<Block> {
        let Free { team, matrix, survey, .. } = &self.free;
        let solve = |b: Block, guess: Option<&Block>| {
            self.backend.solve(&self.free, b * survey.sign, request.from_guess(guess)).map(|x| self.freed(x))
        };
        let matrix = FnOperator::new(b.nrows(), |x: &Block| {
            if request.transposed { matrix.apply_transposed(x) } else { matrix.apply(x) }
                .map(|image| self.freed(image))
        });
        let verifier = Verifier {
            method: B::NAME,
            matrix: &matrix,
            row_sizes: column(&survey.magnitudes, usize::from(request.transposed)),
            tolerance: self.backend.tolerance().max(request.accuracy),
            team,
        };
        let first = solve(b.clone(), request.guess.map(|guess| self.freed(guess.clone())).as_ref())?;
        verifier.verified(b, first, |residual| solve(residual, None))
    }

    /// Solves on this rank's own rows.
    fn solve_own(&self, mut b: Block, request: Request<'_>) -> Result<Block> {
        let Free { team, fixed, .. } = &self.free;
        team.check_finite("the right-hand side", b.as_slice())?;
        if b.ncols() == 0 || self.free.size() == 0 {
            return Ok(b);
        }
        let rows: Vec<usize> = fixed.iter().map(|own| own.0).collect();
        let mut of_fixed = b.select_rows(&rows);
        let put_solved = |of_fixed: &Block, x: &mut Block| {
            for (k, &(i, diagonal)) in fixed.iter().enumerate() {
                x.row_mut(i).copy_from(&(of_fixed.row(k) / diagonal));
            }
        };
        if !request.transposed {
            put_solved(&of_fixed, &mut b);
            b -= self.coupling.apply(&b)?;
        }
        let mut x = self.solve_free(&self.freed(b), request)?;
        if request.transposed {
            of_fixed -= self.coupling.apply_transposed(&x)?.select_rows(&rows);
        }
        put_solved(&of_fixed, &mut x);
        team.check_finite("the solution", x.as_slice()).map(|()| x)
    }
}

impl<B: Backend> Operator for System<B> {
    fn shape(&self) -> (usize, usize) {
        let size = self.owners.as_ref().map_or(self.free.numbers.len(), Owners::size);
        (size, size)
    }

    fn apply(&self, x: &Block) -> Result<Block> {
        self.solve(x.clone())
    }

    fn apply_transposed(&self, x: &Block) -> Result<Block> {
        self.solve_transposed(x.clone())
    }
}

impl<B: Backend> Inverse for System<B> {
    fn solve_as(&self, b: Block, request: Request<'_>) -> Result<Block> {
        Error::check_size("the right-hand side", self.shape().0, b.nrows())?;
        self.free.team.check_single_thread()?;
        let guess = request.guess.filter(|guess| guess.shape() == b.shape());
        let Some(owners) = &self.owners else { return self.solve_own(b, request.from_guess(guess)) };
        let own = owners.own_rows(&b);
        drop(b);
        let guess = guess.map(|guess| owners.own_rows(guess));
        owners.gathered(self.solve_own(own, request.from_guess(guess.as_ref()))?)
    }

    fn bytes(&self) -> usize {
        self.bytes
    }
}
