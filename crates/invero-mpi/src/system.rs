//! A matrix that is a sum over ranks, made ready for a library's solver.
//!
//! Rows that hold only their diagonal are taken out, as they would spoil the symmetry. The other unknowns are numbered rank
//! after rank, each with the first rank that has an entry in its row.

use std::ops::Range;
use std::sync::Arc;

use invero_solvers::dense::{self, column};
use invero_solvers::{
    Block, Error, FnOperator, Inverse, Operator, Request, Result, SparseMatrix, Team, krylov, random,
};

/// This rank's entries among the free unknowns. Those of several ranks in one place add up.
#[derive(Default)]
pub(crate) struct Entries {
    pub rows: Vec<i32>,
    pub columns: Vec<i32>,
    pub values: Vec<f64>,
}

impl Entries {
    fn iter(&self) -> impl Iterator<Item = (usize, usize, f64)> + '_ {
        (0..self.values.len()).map(|k| (self.rows[k] as usize, self.columns[k] as usize, self.values[k]))
    }
}

/// What one pass over the entries of all ranks tells.
struct Survey {
    /// The sums of the magnitudes in each row, and in each column.
    magnitudes: Block,
    is_symmetric: bool,
    /// Whether the constants are a null vector, which is the commonest one.
    floats: bool,
    /// That of most diagonal entries.
    sign: f64,
}

impl Survey {
    /// No rank has a whole entry. So each row is compared with its column by their products with a random vector, on the
    /// scale of its own entries. The diagonal is left out, since a penalty there would hide them.
    fn new(team: &Team, entries: &Entries, size: usize) -> Result<Self> {
        const ROW: usize = 0;
        const COLUMN: usize = 1;
        const DIAGONAL: usize = 2;
        const ASYMMETRY: usize = 3;
        const SUM: usize = 4;
        let probe = random::uniform(size, 0..1, 1).add_scalar(1.0);
        let mut sums = dense::zeros(size, 5);
        for (i, j, value) in entries.iter() {
            sums[(i, SUM)] += value;
            if i == j {
                sums[(i, DIAGONAL)] += value;
                continue;
            }
            sums[(i, ROW)] += value.abs();
            sums[(j, COLUMN)] += value.abs();
            sums[(i, ASYMMETRY)] += value * probe[j];
            sums[(j, ASYMMETRY)] -= value * probe[i];
        }
        let sums = team.sum(sums)?;
        Error::check_finite("the matrix", sums.as_slice())?;
        let magnitudes = Block::from_fn(size, 2, |i, side| sums[(i, side)] + sums[(i, DIAGONAL)].abs());
        let negative = sums.column(DIAGONAL).iter().filter(|&&entry| entry < 0.0).count();
        Ok(Self {
            is_symmetric: sums.row_iter().all(|row| row[ASYMMETRY].abs() <= 1e-13 * (row[ROW] + row[COLUMN])),
            floats: (0..size).all(|i| sums[(i, SUM)].abs() <= 64.0 * f64::EPSILON * magnitudes[(i, ROW)]),
            sign: if 2 * negative > size { -1.0 } else { 1.0 },
            magnitudes,
        })
    }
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
    const NAME: &str;

    /// The relative error that its answers should have.
    fn tolerance(&self) -> f64;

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
    /// The entries in the free rows and columns, against which each answer is verified.
    matrix: SparseMatrix,
    /// The sums of their magnitudes by rows, and by columns.
    magnitudes: Block,
    /// −1 if the backend has that matrix negated.
    sign: f64,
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
    let mut places = vec![None; n];
    let mut unknowns = Vec::new();
    let mut own = 0..0;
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

    let mut entries = Entries::default();
    let mut coupling = Vec::new();
    let mut diagonal = dense::zeros(n, 1);
    for (i, (j, value)) in rows.flat_map(|i| matrix.row(i).map(move |entry| (i, entry))) {
        match (places[i], places[j]) {
            (None, _) => diagonal[i] += value,
            (Some(row), None) => coupling.push((row as usize, j, value)),
            (Some(row), Some(column)) => {
                entries.rows.push(row);
                entries.columns.push(column);
                entries.values.push(value);
            }
        }
    }
    let diagonal = team.sum(diagonal)?;
    Error::check_finite("the matrix", diagonal.as_slice())?;
    let Survey { magnitudes, is_symmetric, floats, sign } = Survey::new(team, &entries, unknowns.len())?;
    let fixed: Vec<(usize, f64)> =
        (0..n).filter(|&i| places[i].is_none()).map(|i| (i, diagonal[i])).collect();
    if let Some(unknown) = fixed
        .iter()
        .find(|own| own.1 == 0.0)
        .map(|own| own.0)
        .or(unknowns.first().copied().filter(|_| floats))
    {
        return Err(Error::Singular { unknown });
    }
    let matrix =
        SparseMatrix::from_triplets(unknowns.len(), unknowns.len(), entries.iter())?.summed_over(team);
    entries.values.iter_mut().for_each(|value| *value *= sign);
    let backend = (!unknowns.is_empty())
        .then(|| make(Free { entries, size: unknowns.len(), own, is_symmetric }))
        .transpose()?;
    Ok(Arc::new(System {
        bytes: team.gather(backend.as_ref().map_or(0, B::bytes))?.into_iter().max().unwrap_or(0),
        coupling: SparseMatrix::from_triplets(unknowns.len(), n, coupling)?.summed_over(team),
        team: team.clone(),
        matrix,
        magnitudes,
        sign,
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
            let solve = |b: Block, guess: Option<&Block>| {
                let request = Request::new(request.transposed, request.accuracy).from_guess(guess);
                self.team.sum(backend.solve(b * self.sign, request)?)
            };
            let matrix = FnOperator::new(self.unknowns.len(), |x: &Block| {
                if request.transposed { self.matrix.apply_transposed(x) } else { self.matrix.apply(x) }
            });
            let row_sizes = column(&self.magnitudes, usize::from(request.transposed));
            let tolerance = backend.tolerance().max(request.accuracy);
            let first = solve(free.clone(), guess.as_ref())?;
            free = krylov::verified(B::NAME, &matrix, row_sizes, &free, first, tolerance, |residual| {
                solve(residual, None)
            })?;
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
