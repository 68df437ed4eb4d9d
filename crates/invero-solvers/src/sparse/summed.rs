//! Matrices that are sums of one term on each rank.

use std::sync::Arc;

use nalgebra::Dyn;

use super::SparseMatrix;
use super::spread::Spread;
use crate::{Block, Error, Halo, Result, Team, dense};

/// `pass` on a block whose columns are each `copies` vectors, one below the other.
fn each_copy(block: Block, copies: usize, pass: impl FnOnce(&Block) -> Result<Block>) -> Result<Block> {
    let (rows, columns) = block.shape();
    let passed = pass(&block.reshape_generic(Dyn(rows / copies), Dyn(columns * copies)))?;
    let rows = passed.nrows() * copies;
    Ok(passed.reshape_generic(Dyn(rows), Dyn(columns)))
}

/// How many vectors with this `halo` make up `stored` rows or columns.
fn copies(halo: &Halo, stored: usize) -> usize {
    stored.checked_div(halo.held()).unwrap_or(1).max(1)
}

impl SparseMatrix {
    /// This as one term of the sum of every rank's matrix. Its products are then those of the sum, which the ranks make
    /// together on whole vectors, while its entries stay this rank's own. Only the solvers of `invero-mpi` take it.
    pub fn summed_over(self, team: &Team) -> Self {
        Self { spread: Spread { team: team.clone(), halos: [None, None] }, ..self }
    }

    /// The same between divided vectors. On a side with a halo, its rows or its columns are the entries that this rank holds,
    /// and a product takes or gives those that it owns. Values then pass between neighbours only.
    ///
    /// Vectors on a side with no halo are this rank's alone. [`Self::rows`] and [`Self::columns`] count what is stored, and
    /// [`Operator::shape`](crate::Operator::shape) what a product takes and gives.
    ///
    /// # Errors
    /// `Size` unless a side with a halo is as long as that holds.
    pub fn with_halos(self, rows: Option<&Arc<Halo>>, columns: Option<&Arc<Halo>>) -> Result<Self> {
        for (halo, stored) in [(rows, self.rows()), (columns, self.columns())] {
            Error::check_size("a side of a divided matrix", halo.map_or(stored, |halo| halo.held()), stored)?;
        }
        let team = rows.or(columns).map(|halo| halo.team().clone()).unwrap_or_default();
        Ok(Self { spread: Spread { team, halos: [rows.cloned(), columns.cloned()] }, ..self })
    }

    /// This as spread over the ranks in the way of `other`. A side that is several times as long as its halo holds is that
    /// of as many vectors, one below the other.
    pub fn spread_like(self, other: &Self) -> Self {
        Self { spread: other.spread.clone(), ..self }
    }

    /// The ranks whose matrices it is the sum of.
    pub fn team(&self) -> &Team {
        &self.spread.team
    }

    /// The halos of its rows and of its columns.
    pub fn halos(&self) -> [Option<&Arc<Halo>>; 2] {
        self.spread.halos.each_ref().map(Option::as_ref)
    }

    /// Refuses a matrix of which this rank has only a part.
    pub(crate) fn check_whole(&self) -> Result<()> {
        match self.team().size() {
            1 => Ok(()),
            ranks => Err(Error::Invalid(format!(
                "the matrix is spread over {ranks} ranks, which only MUMPS and hypre can solve with"
            ))),
        }
    }

    /// The lengths of the vectors that a product gives and takes.
    pub(super) fn own_shape(&self) -> (usize, usize) {
        let own = |side: usize, stored: usize| {
            self.halos()[side].map_or(stored, |halo| copies(halo, stored) * halo.own().len())
        };
        (own(0, self.rows()), own(1, self.columns()))
    }

    /// `y += scale · A x`, or the same for `Aᵀ`, by all ranks together.
    pub(super) fn accumulate_together(
        &self,
        transposed: bool,
        scale: f64,
        x: &Block,
        y: &mut Block,
    ) -> Result<()> {
        self.team().check_single_thread()?;
        let [to, from] = if transposed { [1, 0] } else { [0, 1] };
        let stored = [self.rows(), self.columns()];
        let own: [usize; 2] = self.own_shape().into();
        Error::check_size("the operand", own[from], x.nrows())?;
        Error::check_size("the product", own[to], y.nrows())?;
        Error::check_size("a row of the product", x.ncols(), y.ncols())?;

        let halos = self.halos();
        let spread =
            |halo: &Arc<Halo>| each_copy(x.clone(), copies(halo, stored[from]), |own| halo.spread(own));
        let held = halos[from].map(spread).transpose()?;
        let mut term = dense::zeros(stored[to], y.ncols());
        self.accumulate_own(transposed, scale, held.as_ref().unwrap_or(x), &mut term)?;
        let is_whole = held.is_none();
        drop(held);
        let sum = match halos[to] {
            Some(halo) => each_copy(term, copies(halo, stored[to]), |held| halo.collect(held))?,
            None if is_whole => self.team().sum(term)?,
            None => term,
        };
        dense::add_scaled(y, 1.0, &sum);
        Ok(())
    }
}
