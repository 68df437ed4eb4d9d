//! Tall blocks whose rows are divided among the ranks.

use std::ops::Range;

use super::Team;
use crate::dense::{self, GROUP, inner_products, product};
use crate::{Block, Error, Result};

/// How the ranks hold tall blocks, such as probes, eigenvectors and samples. By default each holds them whole.
///
/// Otherwise each has its [share](Team::share) of the rows, and operators get a few whole columns at a time.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct BlockLayout {
    team: Team,
    workers: Team,
}

impl BlockLayout {
    /// Divided rows, for operators that a rank applies alone. The ranks then take different columns.
    pub fn solving_apart(team: &Team) -> Self {
        Self { team: team.clone(), workers: team.clone() }
    }

    /// Divided rows, for operators that the ranks apply together, as they do with MUMPS or hypre.
    pub fn solving_together(team: &Team) -> Self {
        Self { team: team.clone(), workers: Team::default() }
    }

    /// The ranks among which the rows are divided.
    pub fn team(&self) -> &Team {
        &self.team
    }

    /// The ranks that take different columns.
    pub fn workers(&self) -> &Team {
        &self.workers
    }

    /// This layout, or the default within a rank's own share of some work.
    pub fn available(&self) -> Self {
        Self { team: self.team.available().clone(), workers: self.workers.available().clone() }
    }
}

/// A block of which this rank holds its rows. Unless it is whole, the ranks call all fallible methods together.
#[derive(Clone, Debug, Default)]
pub struct DividedBlock {
    layout: BlockLayout,
    rows: usize,
    own: Block,
}

/// A block that every rank holds whole.
impl From<Block> for DividedBlock {
    fn from(whole: Block) -> Self {
        Self::of_whole(&BlockLayout::default(), whole)
    }
}

impl DividedBlock {
    /// The block with this many `rows`, of which `own` are this rank's.
    pub fn new(layout: &BlockLayout, rows: usize, own: Block) -> Result<Self> {
        Error::check_size("a rank's part of a column", layout.team.share(rows).len(), own.nrows())?;
        Ok(Self { layout: layout.clone(), rows, own })
    }

    /// Keeps this rank's rows of a block that all ranks have.
    pub fn of_whole(layout: &BlockLayout, whole: Block) -> Self {
        Self { layout: layout.clone(), rows: whole.nrows(), own: layout.team.own_rows(whole) }
    }

    /// The block of `count` columns, of which `make` gives any range whole. Unless the rows are divided, it is called once.
    pub fn from_columns(
        layout: &BlockLayout,
        rows: usize,
        count: usize,
        make: impl Fn(Range<usize>) -> Result<Block>,
    ) -> Result<Self> {
        Self::of_whole(layout, dense::zeros(0, count)).map(rows, |columns, _| make(columns))
    }

    /// The block with this many `rows` that `image` makes of this one. It gets the numbers of some columns, and those columns whole.
    pub fn map(&self, rows: usize, image: impl Fn(Range<usize>, &Block) -> Result<Block>) -> Result<Self> {
        self.mapped(rows, &|columns, whole| {
            let made = image(columns, whole)?;
            Error::check_size("a column of an operator's image", rows, made.nrows())?;
            Error::check_size("a row of an operator's image", whole.ncols(), made.ncols()).map(|()| made)
        })
    }

    fn mapped(&self, rows: usize, image: &dyn Fn(Range<usize>, &Block) -> Result<Block>) -> Result<Self> {
        let BlockLayout { team, workers } = &self.layout;
        let count = self.own.ncols();
        if team.size() == 1 {
            return Ok(Self::of_whole(&self.layout, image(0..count, &self.own)?));
        }
        let threads: usize = workers.gather(rayon::current_num_threads())?.into_iter().sum();
        let width = GROUP * if workers.size() == 1 { 1 } else { threads };
        let height = team.share(rows).len();
        let mut values = Vec::with_capacity(height * count);
        for columns in (0..count).step_by(width).map(|first| first..count.min(first + width)) {
            let parts = match workers.size() {
                1 => vec![team.own_rows(image(columns.clone(), &self.columns(columns)?)?)],
                _ => self.mapped_apart(rows, columns, image)?,
            };
            parts.iter().for_each(|part| values.extend_from_slice(part.as_slice()));
        }
        Self::new(&self.layout, rows, Block::from_vec(height, count, values))
    }

    /// Deals `columns` out to the ranks, and returns this rank's rows of what each makes of its own.
    fn mapped_apart(
        &self,
        rows: usize,
        columns: Range<usize>,
        image: &dyn Fn(Range<usize>, &Block) -> Result<Block>,
    ) -> Result<Vec<Block>> {
        let team = &self.layout.team;
        let dealt = |rank: usize| {
            let Range { start, end } = team.share_of(rank, columns.len());
            columns.start + start..columns.start + end
        };
        let all_to_all = |part: &dyn Fn(usize) -> Block| -> Result<Vec<Block>> {
            let received = team.send((0..team.size()).map(|rank| (rank, part(rank))).collect())?;
            Ok(received.into_iter().map(|(_, part)| part).collect())
        };
        let whole = dense::stacked(all_to_all(&|rank| dense::columns(&self.own, dealt(rank)))?);
        let own = dealt(team.rank());
        let made =
            team.apart(|_| if own.is_empty() { Ok(dense::zeros(rows, 0)) } else { image(own, &whole) });
        drop(whole);
        let made = team.agree(made.ok_or(Error::OutOfStep)?)?;
        all_to_all(&|rank| dense::rows(&made, team.share_of(rank, rows)))
    }

    /// The block whose own rows are `change` of these, which must act on each row by itself.
    pub fn map_rows(self, change: impl FnOnce(Block) -> Block) -> Self {
        Self { own: change(self.own), ..self }
    }

    /// Its layout.
    pub fn layout(&self) -> &BlockLayout {
        &self.layout
    }

    /// The numbers of rows and of columns of the whole.
    pub fn shape(&self) -> (usize, usize) {
        (self.rows, self.own.ncols())
    }

    /// This rank's rows.
    pub fn own(&self) -> &Block {
        &self.own
    }

    /// The same by value.
    pub fn into_own(self) -> Block {
        self.own
    }

    /// Some columns, whole on every rank.
    pub fn columns(&self, range: Range<usize>) -> Result<Block> {
        self.layout.team.stack(dense::columns(&self.own, range))
    }

    /// All of it, on every rank.
    pub fn gathered(self) -> Result<Block> {
        self.layout.team.stack(self.own)
    }

    /// The product with `coefficients`, divided in the same way. Panics unless they have a row for each column.
    pub fn times(&self, coefficients: &Block) -> Self {
        Self { layout: self.layout.clone(), rows: self.rows, own: product(&self.own, coefficients) }
    }

    /// The inner product of each of its columns with each of a block that is divided in the same way.
    pub fn inner_products(&self, other: &Self) -> Result<Block> {
        Error::check_size("the operand", self.own.nrows(), other.own.nrows())?;
        self.layout.team.sum(inner_products(&self.own, &other.own))
    }

    /// The same with the columns of a block that all ranks have whole.
    pub fn inner_products_with(&self, whole: &Block) -> Result<Block> {
        Error::check_size("the operand", self.rows, whole.nrows())?;
        let team = &self.layout.team;
        match team.size() {
            1 => Ok(inner_products(&self.own, whole)),
            _ => team.sum(inner_products(&self.own, &dense::rows(whole, team.share(self.rows)))),
        }
    }

    /// Runs `read` on the first rank alone, with a function that fetches any one column, as for writing a file. Meanwhile the
    /// other ranks answer that function, and they get `None`.
    pub fn read_on_first<T>(
        &self,
        read: impl FnOnce(&dyn Fn(usize) -> Result<Vec<f64>>) -> T,
    ) -> Result<Option<T>> {
        let team = &self.layout.team;
        let answer = |request: Option<usize>| -> Result<Option<Vec<f64>>> {
            let Some(k) = team.gather(request)?[0] else { return Ok(None) };
            let parts = team.send(vec![(0, dense::columns(&self.own, k..k + 1))])?;
            Ok(Some(parts.iter().map(|part| part.1.as_slice()).collect::<Vec<_>>().concat()))
        };
        if team.rank() > 0 {
            while answer(None)?.is_some() {}
            return Ok(None);
        }
        let fetch = |k: usize| match k < self.own.ncols() {
            true => answer(Some(k))?.ok_or(Error::OutOfStep),
            false => Err(Error::Invalid(format!("there is no column {k} among {}", self.own.ncols()))),
        };
        let outcome = read(&fetch);
        answer(None).map(|_| Some(outcome))
    }
}
