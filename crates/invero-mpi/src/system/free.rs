//! The equations that a library's solver gets.
//!
//! A row that holds only its diagonal *fixes* its unknown. The other rows' entries in that column would spoil the symmetry, so
//! they go to the right-hand side, and the solver gets a row of the identity in its place. Unknowns are numbered rank after rank.

use std::ops::Range;

use invero_solvers::dense::{self, column};
use invero_solvers::{Block, Error, Result, SparseMatrix, Team, random};

/// For each unknown of the whole system, the node that it is a component of. All nodes have `components`.
pub(crate) struct Nodes {
    pub of_unknowns: Vec<u32>,
    pub components: usize,
}

/// The system of the free unknowns.
pub(crate) struct Free {
    pub team: Team,
    /// The matrix as it was given: this rank's term, in the unknowns that it holds.
    pub matrix: SparseMatrix,
    /// For each of those its number for the solver, or −1 if it is fixed.
    held_numbers: Vec<i32>,
    /// For each unknown that this rank owns, its number for the solver, and its number in the whole system.
    pub numbers: Vec<i32>,
    pub unknowns: Vec<usize>,
    /// The first number of each rank, and the end of the last.
    pub starts: Vec<usize>,
    /// Whether the components of each node have been numbered one after another.
    pub is_by_nodes: bool,
    /// Each fixed unknown among this rank's own, with its diagonal entry.
    pub fixed: Vec<(usize, f64)>,
    pub survey: Survey,
}

/// What one pass over the free entries of all ranks tells.
#[derive(Default)]
pub(crate) struct Survey {
    /// The sums of the magnitudes in each of this rank's own rows, and in each column.
    pub magnitudes: Block,
    pub is_symmetric: bool,
    /// That of most diagonal entries. The solver gets the matrix times this.
    pub sign: f64,
    /// The geometric mean of their magnitudes, which the rows of the identity are scaled to.
    typical: f64,
}

/// The held rows from the own ones.
fn spread(matrix: &SparseMatrix, own: Block) -> Result<Block> {
    matrix.halos()[0].map_or_else(|| Ok(own.clone()), |halo| halo.spread(&own))
}

/// The own rows as sums of every rank's held ones.
fn collect(matrix: &SparseMatrix, held: Block) -> Result<Block> {
    matrix.halos()[0].map_or_else(|| Ok(held.clone()), |halo| halo.collect(&held))
}

impl Free {
    /// The `matrix` has one halo on both sides, unless the `team` is a single rank.
    pub fn new(team: &Team, matrix: SparseMatrix, nodes: Option<&Nodes>) -> Result<Self> {
        let held = matrix.rows();
        let unknowns = matrix.halos()[0].map_or_else(|| Vec::from_iter(0..held), |halo| halo.own().to_vec());
        let mut starts = vec![0];
        team.gather(unknowns.len())?
            .into_iter()
            .for_each(|count| starts.push(starts[starts.len() - 1] + count));
        let size = starts[team.size()];
        if size > i32::MAX as usize {
            return Err(Error::Invalid(format!("{size} unknowns are too many for 32-bit indices")));
        }

        // The entries off the diagonal of each row, and its diagonal.
        let rows = Block::from_fn(held, 2, |i, what| match what {
            0 => matrix.pattern().row(i).iter().filter(|&&j| j as usize != i).count() as f64,
            _ => matrix.get(i, i),
        });
        let rows = collect(&matrix, rows)?;
        team.check_finite("the matrix", column(&rows, 1))?;
        let fixed: Vec<_> =
            (0..unknowns.len()).filter(|&i| rows[(i, 0)] == 0.0).map(|i| (i, rows[(i, 1)])).collect();
        let empty = fixed.iter().find(|own| own.1 == 0.0).map(|own| unknowns[own.0]);
        if let Some(unknown) = team.gather(empty)?.into_iter().flatten().min() {
            return Err(Error::Singular { unknown });
        }

        let by_nodes = nodes.filter(|own| own.of_unknowns.len() == size).and_then(|own| own.order(&unknowns));
        let is_by_nodes = !team.gather(usize::from(by_nodes.is_some()))?.contains(&0);
        let mut numbers = vec![0; unknowns.len()];
        let order = by_nodes.filter(|_| is_by_nodes).unwrap_or_else(|| Vec::from_iter(0..unknowns.len()));
        order.into_iter().zip(starts[team.rank()]..).for_each(|(i, number)| numbers[i] = number as i32);
        let mut of_free =
            Block::from_iterator(numbers.len(), 1, numbers.iter().map(|&number| f64::from(number)));
        fixed.iter().for_each(|own| of_free[own.0] = -1.0);
        let held_numbers = spread(&matrix, of_free)?.iter().map(|&number| number as i32).collect();

        let survey = Survey::default();
        let free = Self {
            team: team.clone(),
            matrix,
            held_numbers,
            numbers,
            unknowns,
            starts,
            is_by_nodes,
            fixed,
            survey,
        };
        Ok(Self { survey: free.surveyed(column(&rows, 1))?, ..free })
    }

    /// The numbers that this rank owns.
    pub fn own(&self) -> Range<usize> {
        self.starts[self.team.rank()]..self.starts[self.team.rank() + 1]
    }

    pub fn size(&self) -> usize {
        self.starts[self.team.size()]
    }

    fn is_free(&self, held: usize) -> bool {
        self.held_numbers[held] >= 0
    }

    /// The entries in the free rows and the fixed columns.
    pub fn coupling(&self) -> Result<SparseMatrix> {
        let held = self.matrix.rows();
        let coupling = SparseMatrix::from_rows(held, held, |i, row| {
            row.extend(self.matrix.row(i).filter(|&(j, _)| self.is_free(i) && !self.is_free(j)));
        })?;
        Ok(coupling.spread_like(&self.matrix))
    }

    /// Calls `visit` with the number of each row that this rank adds to, and the columns and values that it adds, as the solver
    /// gets them. The entries of several ranks in one place add up.
    pub fn for_each_row(&self, transposed: bool, mut visit: impl FnMut(i32, &[i32], &[f64])) {
        let transpose = transposed.then(|| self.matrix.transpose());
        let matrix = transpose.as_ref().unwrap_or(&self.matrix);
        let mut columns = Vec::new();
        let mut values = Vec::new();
        for i in (0..matrix.rows()).filter(|&i| self.is_free(i)) {
            columns.clear();
            values.clear();
            for (j, value) in matrix.row(i).filter(|entry| self.is_free(entry.0)) {
                columns.push(self.held_numbers[j]);
                values.push(self.survey.sign * value);
            }
            if !columns.is_empty() {
                visit(self.held_numbers[i], &columns, &values);
            }
        }
        self.fixed
            .iter()
            .for_each(|&(i, _)| visit(self.numbers[i], &[self.numbers[i]], &[self.survey.typical]));
    }

    /// No rank has a whole entry. So each row is compared with its column by their products with a random vector, on the
    /// scale of its own entries. The `diagonal` is left out of that, since a penalty there would hide them.
    fn surveyed(&self, diagonal: &[f64]) -> Result<Survey> {
        const ROW: usize = 0;
        const COLUMN: usize = 1;
        const ASYMMETRY: usize = 2;
        const SUM: usize = 3;
        let Self { team, matrix, .. } = self;
        let own = diagonal.len();
        let probe = spread(matrix, random::uniform(own, team.rank()..team.rank() + 1, 1).add_scalar(1.0))?;
        let mut sums = dense::zeros(matrix.rows(), 4);
        for i in (0..matrix.rows()).filter(|&i| self.is_free(i)) {
            for (j, value) in matrix.row(i).filter(|&(j, _)| j != i && self.is_free(j)) {
                sums[(i, ROW)] += value.abs();
                sums[(j, COLUMN)] += value.abs();
                sums[(i, ASYMMETRY)] += value * probe[j];
                sums[(j, ASYMMETRY)] -= value * probe[i];
                sums[(i, SUM)] += value;
            }
        }
        let sums = collect(matrix, sums)?;
        team.check_finite("the matrix", sums.as_slice())?;
        let magnitudes = Block::from_fn(own, 2, |i, side| sums[(i, side)] + diagonal[i].abs());

        let free: Vec<usize> =
            (0..own).filter(|i| self.fixed.binary_search_by_key(i, |own| own.0).is_err()).collect();
        let total = |of_row: &dyn Fn(usize) -> f64| -> Result<f64> {
            Ok(team.gather(free.iter().map(|&i| of_row(i)).sum::<f64>())?.into_iter().sum())
        };
        let count = |test: &dyn Fn(usize) -> bool| total(&|i| f64::from(test(i)));
        // The constants are the commonest null vector.
        let anchored =
            count(&|i| (sums[(i, SUM)] + diagonal[i]).abs() > 64.0 * f64::EPSILON * magnitudes[(i, ROW)])?;
        let first = team.gather(free.first().map(|&i| self.unknowns[i]))?.into_iter().flatten().min();
        if let Some(unknown) = first.filter(|_| anchored == 0.0) {
            return Err(Error::Singular { unknown });
        }
        let lopsided = count(&|i| sums[(i, ASYMMETRY)].abs() > 1e-13 * (sums[(i, ROW)] + sums[(i, COLUMN)]))?;
        let logs = total(&|i| if diagonal[i] == 0.0 { 0.0 } else { diagonal[i].abs().ln() })?;
        Ok(Survey {
            is_symmetric: lopsided == 0.0,
            sign: if 2.0 * count(&|i| diagonal[i] < 0.0)? > count(&|_| true)? { -1.0 } else { 1.0 },
            typical: (logs / count(&|i| diagonal[i] != 0.0)?.max(1.0)).exp(),
            magnitudes,
        })
    }
}

impl Nodes {
    /// The places in `unknowns`, node after node, if every node among them has all its components there.
    fn order(&self, unknowns: &[usize]) -> Option<Vec<usize>> {
        let node = |&place: &usize| self.of_unknowns[unknowns[place]];
        let mut order = Vec::from_iter(0..unknowns.len());
        order.sort_by_key(node);
        let is_whole = order.chunk_by(|a, b| node(a) == node(b)).all(|own| own.len() == self.components);
        is_whole.then_some(order)
    }
}
