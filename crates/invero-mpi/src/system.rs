//! A matrix that is a sum over ranks, made ready for a library's solver.
//!
//! Rows that hold only their diagonal are taken out, as they would spoil the symmetry. The other unknowns are numbered rank
//! after rank, each with the first rank that has an entry in its row.

use std::ops::Range;
use std::sync::Arc;

use invero_solvers::dense::{self, inner_products};
use invero_solvers::{Block, Error, Inverse, Operator, Request, Result, SparseMatrix, Team, random};

/// This rank's entries among the free unknowns. Those of several ranks in one place add up.
#[derive(Default)]
pub(crate) struct Entries {
    pub rows: Vec<i32>,
    pub columns: Vec<i32>,
    pub values: Vec<f64>,
}

/// The system of the free unknowns.
pub(crate) struct Free {
    pub entries: Entries,
    pub size: usize,
    /// The unknowns that belong to this rank.
    pub own: Range<usize>,
    pub is_symmetric: bool,
}

/// A library's solver for the free unknowns.
pub(crate) trait Backend: Send + Sync + 'static {
    /// Takes the whole of `b`. The sum of what the ranks return is the solution.
    fn solve(&self, b: Block, request: Request<'_>) -> Result<Block>;

    fn bytes(&self) -> usize;
}

struct System<B> {
    backend: Option<B>,
    team: Team,
    /// The unknown of each free place.
    unknowns: Vec<usize>,
    /// Each other unknown, with its diagonal entry.
    fixed: Vec<(usize, f64)>,
    /// The entries in the free rows and the fixed columns.
    coupling: SparseMatrix,
    /// The same on every rank, so that they all make the same choices by it.
    bytes: usize,
}

/// The inverse of `matrix`, by the solver that `make` makes. A matrix that every rank has whole is divided by rows.
pub(crate) fn prepare<B: Backend>(
    team: &Team,
    matrix: &SparseMatrix,
    make: impl FnOnce(Free) -> Result<B>,
) -> Result<Arc<dyn Inverse>> {
    let n = matrix.rows();
    Error::check_size("a row of the matrix", n, matrix.columns())?;
    team.check_single_thread()?;
    if n > i32::MAX as usize {
        return Err(Error::Invalid(format!("{n} unknowns are too many for 32-bit indices")));
    }
    let rows = if matrix.team().size() > 1 { 0..n } else { team.share(n) };
    let coupled: Vec<usize> =
        rows.clone().filter(|&i| matrix.pattern().row(i).iter().any(|&j| j as usize != i)).collect();
    let (mut places, mut unknowns, mut own) = (vec![None; n], Vec::new(), 0..0);
    for (rank, coupled) in team.gather(coupled)?.into_iter().enumerate() {
        let start = unknowns.len();
        for i in coupled {
            places[i].get_or_insert_with(|| {
                unknowns.push(i);
                unknowns.len() as i32 - 1
            });
        }
        if rank == team.rank() {
            own = start..unknowns.len();
        }
    }

    let (mut entries, mut coupling, mut diagonal) = (Entries::default(), Vec::new(), dense::zeros(n, 1));
    // Two probes and a constant, whose images show a lack of symmetry, any NaN, and the commonest null vector.
    let probes = random::uniform(unknowns.len(), 0..3, 1)
        .map_with_location(|_, k, entry| if k == 2 { 1.0 } else { entry - 0.5 });
    let mut images = dense::zeros(unknowns.len(), 4);
    for (i, (j, value)) in rows.flat_map(|i| matrix.row(i).map(move |entry| (i, entry))) {
        match (places[i], places[j]) {
            (None, _) => diagonal[i] += value,
            (Some(row), None) => coupling.push((row as usize, j, value)),
            (Some(row), Some(column)) => {
                (0..3).for_each(|k| images[(row as usize, k)] += value * probes[(column as usize, k)]);
                images[(row as usize, 3)] += value.abs();
                entries.rows.push(row);
                entries.columns.push(column);
                entries.values.push(value);
            }
        }
    }
    let (diagonal, images) = (team.sum(diagonal)?, team.sum(images)?);
    [&diagonal, &images].into_iter().try_for_each(|own| Error::check_finite("the matrix", own.as_slice()))?;
    let fixed: Vec<(usize, f64)> =
        (0..n).filter(|&i| places[i].is_none()).map(|i| (i, diagonal[i])).collect();
    let floats = images.row_iter().all(|row| row[2].abs() <= 64.0 * f64::EPSILON * row[3]);
    if let Some(unknown) = fixed
        .iter()
        .find(|own| own.1 == 0.0)
        .map(|own| own.0)
        .or(unknowns.first().copied().filter(|_| floats))
    {
        return Err(Error::Singular { unknown });
    }
    let forms = inner_products(&probes, &images);
    let is_symmetric = (forms[(0, 1)] - forms[(1, 0)]).abs() <= 1e-14 * images.column(3).norm();
    let backend = (!unknowns.is_empty())
        .then(|| make(Free { entries, size: unknowns.len(), own, is_symmetric }))
        .transpose()?;
    Ok(Arc::new(System {
        bytes: team.gather(backend.as_ref().map_or(0, B::bytes))?.into_iter().max().unwrap_or(0),
        coupling: SparseMatrix::from_triplets(unknowns.len(), n, coupling)?.summed_over(team),
        team: team.clone(),
        backend,
        unknowns,
        fixed,
    }))
}

impl<B: Backend> Operator for System<B> {
    fn shape(&self) -> (usize, usize) {
        (self.coupling.columns(), self.coupling.columns())
    }

    fn apply(&self, x: &Block) -> Result<Block> {
        self.solve(x.clone())
    }

    fn apply_transposed(&self, x: &Block) -> Result<Block> {
        self.solve_transposed(x.clone())
    }
}

impl<B: Backend> Inverse for System<B> {
    fn solve_as(&self, mut b: Block, request: Request<'_>) -> Result<Block> {
        Error::check_size("the right-hand side", self.coupling.columns(), b.nrows())?;
        Error::check_finite("the right-hand side", b.as_slice())?;
        self.team.check_single_thread()?;
        let divide =
            |b: &mut Block| self.fixed.iter().for_each(|&(i, diagonal)| b.row_mut(i).unscale_mut(diagonal));
        let mut free = b.select_rows(&self.unknowns);
        if !request.transposed {
            divide(&mut b);
            self.coupling.add_product(-1.0, &b, &mut free)?;
        }
        if let Some(backend) = self.backend.as_ref().filter(|_| !b.is_empty()) {
            let guess = request
                .guess
                .filter(|guess| guess.shape() == b.shape())
                .map(|guess| guess.select_rows(&self.unknowns));
            free = self.team.sum(backend.solve(
                free,
                Request::new(request.transposed, request.accuracy).from_guess(guess.as_ref()),
            )?)?;
        }
        for (mut whole, solved) in b.column_iter_mut().zip(free.column_iter()) {
            self.unknowns.iter().zip(&solved).for_each(|(&i, &value)| whole[i] = value);
        }
        if request.transposed {
            self.coupling.add_transposed_product(-1.0, &free, &mut b)?;
            divide(&mut b);
        }
        Error::check_finite("the solution", b.as_slice()).map(|()| b)
    }

    fn bytes(&self) -> usize {
        self.bytes
    }
}
