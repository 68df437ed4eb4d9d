//! What all solutions of a summed map share, and the sums themselves.

use std::borrow::Cow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use invero_solvers::dense::zeros;
use invero_solvers::{Block, Division, Error, FnOperator, Operator, Result, SparseMatrix, Team, Variable};

use crate::Forward;
use crate::local::SOLUTION;

#[derive(Clone)]
pub(super) struct Plan {
    pub team: Team,
    pub readings: usize,
    /// The size of each [`Variable`].
    pub sizes: Vec<usize>,
    /// If the terms are those of subdomains.
    pub division: Option<Division>,
    pub whole: Option<Arc<dyn Forward>>,
    /// The number of each state that is summed, and that of this rank's term.
    pub states: Vec<(usize, Option<usize>)>,
}

/// What a rank adds to a sum, if it has a term.
pub(super) type Term = Option<Result<Block>>;

impl Plan {
    pub fn new(team: &Team, readings: usize, sizes: Vec<usize>) -> Self {
        Self { team: team.clone(), readings, sizes, division: None, whole: None, states: Vec::new() }
    }

    /// The whole map, if there is one and the other ranks cannot help now.
    pub fn whole_if_alone(&self) -> Option<&Arc<dyn Forward>> {
        self.whole.as_ref().filter(|_| self.team.available().size() < self.team.size())
    }

    pub fn input_size(&self, variable: Variable) -> Result<usize> {
        if SOLUTION.contains(&variable) {
            return Err(Error::Invalid(format!("the readings are not a function of the {variable:?}")));
        }
        Ok(self.sizes[variable as usize])
    }

    /// The map from an input of the sum to that of this rank's term, unless they are the same.
    fn restriction(&self, input: Variable) -> Option<&SparseMatrix> {
        Some(&self.division.as_ref()?.inputs[usize::from(input != Variable::Parameter)])
    }

    /// Values or changes of an `input`, as this rank's term takes them.
    pub fn restricted<'a>(&self, input: Variable, whole: &'a Block) -> Result<Cow<'a, Block>> {
        Error::check_size("an input of the map", self.input_size(input)?, whole.nrows())?;
        self.restriction(input).map_or(Ok(Cow::Borrowed(whole)), |map| map.apply(whole).map(Cow::Owned))
    }

    /// This rank's outcome, unless any rank has failed.
    pub fn agreed<T>(&self, own: Option<Result<T>>) -> Result<Option<T>> {
        if self.whole.is_none() {
            self.team.check_single_thread()?;
        }
        self.team.agree(own.transpose())
    }

    /// The sum of every rank's changes of the readings.
    pub fn sum_readings(&self, own: Term, columns: usize) -> Result<Block> {
        self.team.sum(self.agreed(own)?.unwrap_or_else(|| zeros(self.readings, columns)))
    }

    /// The sum of every rank's derivatives in an input.
    pub fn sum_derivatives(&self, to: Variable, own: Term, columns: usize) -> Result<Block> {
        let size = self.input_size(to)?;
        let whole = match (self.agreed(own)?, self.restriction(to)) {
            (None, _) => zeros(size, columns),
            (Some(own), None) => own,
            (Some(own), Some(map)) => map.apply_transposed(&own)?,
        };
        self.team.sum(whole)
    }

    /// The sum of every rank's Hessian `action` on this many `columns`. The noise may tie all readings together, so the ranks meet
    /// once in the middle of it, where `action` applies the precision that it is given.
    pub fn sum_actions(
        &self,
        to: Variable,
        columns: usize,
        precision: &dyn Operator,
        action: impl FnOnce(&dyn Operator) -> Term,
    ) -> Result<Block> {
        let has_met = AtomicBool::new(false);
        let of_sum = FnOperator::new(self.readings, |own: &Block| {
            has_met.store(true, SeqCst);
            precision.apply(&self.sum_readings(Some(Ok(own.clone())), columns)?)
        });
        let own = action(&of_sum);
        if !has_met.load(SeqCst) {
            // This rank has no term, or has failed before the meeting. A failure there is met again in the last sum.
            let failure = own.as_ref().and_then(|own| own.as_ref().err());
            _ = self.sum_readings(failure.cloned().map(Err), columns);
        }
        self.sum_derivatives(to, own, columns)
    }
}
