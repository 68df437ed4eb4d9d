//! What the Krylov methods share: the record of residuals, the columns still at work, and restarts.

use super::columns::{self, blend, norms, select};
use super::{Measure, Solution, Stopping};
use crate::dense::{column, column_mut, zeros};
use crate::{Block, Error, Operator, Result};

/// A restart must lower the residual to this fraction, or the method has stagnated.
const RESTART_GAIN: f64 = 0.999;

/// The same after the method's own estimate has claimed convergence.
const REPAIR_GAIN: f64 = 0.9;

/// A column of the current pass.
struct Open {
    place: usize,
    /// Its relative residual when the pass began.
    start: f64,
    /// The same in the method's own norm.
    first: Option<f64>,
    /// The relative residual at which the pass lets go of it.
    target: f64,
}

pub(super) struct Monitor {
    method: &'static str,
    pub stopping: Stopping,
    open: Vec<Open>,
    /// For each column, the size of its right-hand side, by which the passes' vectors are divided.
    sizes: Vec<f64>,
    /// For each column, whether the method's estimate met its target in this pass.
    claimed: Vec<bool>,
    x: Block,
    residuals: Vec<f64>,
}

impl Monitor {
    /// Prepares for a solution with `rows` rows. Also returns the nonzero columns of `b`, scaled to length 1.
    pub fn new(method: &'static str, rows: usize, b: &Block, stopping: Stopping) -> Result<(Self, Block)> {
        Error::check_finite("the right-hand side", b.as_slice())?;
        Error::check_positive("the tolerance", stopping.tolerance)?;
        // Squares of very large or very small numbers would leave the range.
        let size = |k: usize| match columns::dot(column(b, k), column(b, k)) {
            squared if (1e-280..1e280).contains(&squared) => squared.sqrt(),
            _ => column(b, k).iter().fold(0.0, |size: f64, entry| size.hypot(*entry)),
        };
        let sizes: Vec<f64> = (0..b.ncols()).map(size).collect();
        let kept: Vec<usize> = (0..b.ncols()).filter(|&k| sizes[k] >= f64::MIN_POSITIVE).collect();
        let mut scaled = select(b, &kept);
        columns::divide(&mut scaled, &kept.iter().map(|&k| sizes[k]).collect::<Vec<_>>());
        let target =
            stopping.tolerance.max(4.0 * f64::EPSILON * f64::from(stopping.measure == Measure::TrueResidual));
        let open = kept.iter().map(|&place| Open { place, start: 1.0, first: None, target }).collect();
        let claimed = vec![false; b.ncols()];
        let x = zeros(rows, b.ncols());
        let residuals = vec![f64::from(!kept.is_empty())];
        Ok((Self { method, stopping, open, sizes, claimed, x, residuals }, scaled))
    }

    /// Repeats `pass` on the residual until that is small enough. A pass ends when it has handed over
    /// a correction for every column.
    pub fn drive(
        method: &'static str,
        (operator, preconditioner): (&dyn Operator, &dyn Operator),
        b: &Block,
        stopping: Stopping,
        mut pass: impl FnMut(Block, &mut Self) -> Result<()>,
    ) -> Result<Solution> {
        let n = operator.shape().0;
        Error::check_size("a row of the operator", n, operator.shape().1)?;
        Error::check_size("the preconditioner", n, preconditioner.shape().0)?;
        Error::check_size("the right-hand side", n, b.nrows())?;
        let (mut this, mut residual) = Self::new(method, n, b, stopping)?;
        while !this.open.is_empty() {
            let begun: Vec<_> = this.open.iter().map(|open| (open.place, open.start)).collect();
            pass(residual, &mut this)?;
            let is_settled = |place: usize| stopping.measure == Measure::Estimate && this.claimed[place];
            let (places, starts): (Vec<_>, Vec<_>) =
                begun.into_iter().filter(|own| !is_settled(own.0)).unzip();
            if places.is_empty() {
                break;
            }
            residual = operator.apply(&select(&this.x, &places))?;
            for (k, &place) in places.iter().enumerate() {
                let reciprocal = this.sizes[place].recip();
                blend(-reciprocal, column_mut(&mut residual, k), reciprocal, column(b, place));
            }
            let found = norms(&residual);
            this.residuals.pop();
            this.residuals.push(found.iter().copied().fold(0.0, f64::max));
            let kept: Vec<usize> = (0..places.len()).filter(|&k| !(found[k] <= stopping.tolerance)).collect();
            for &k in &kept {
                this.check_limit()?;
                let place = places[k];
                let start = found[k];
                let claimed = std::mem::take(&mut this.claimed[place]);
                if !(start < starts[k] * if claimed { REPAIR_GAIN } else { RESTART_GAIN }) {
                    return Err(Error::Stagnation { method, residuals: this.residuals });
                }
                let target =
                    if claimed { (0.5 * stopping.tolerance).max(1e-3 * start) } else { stopping.tolerance };
                this.open.push(Open { place, start, first: None, target });
            }
            residual = select(&residual, &kept);
        }
        this.finish()
    }

    pub fn finish(self) -> Result<Solution> {
        Error::check_finite("the solution", self.x.as_slice())?;
        Ok(Solution { x: self.x, iterations: self.residuals.len() - 1, residuals: self.residuals })
    }

    pub fn check_limit(&self) -> Result<()> {
        if self.residuals.len() > self.stopping.max_iterations {
            return Err(Error::NotConverged { method: self.method, residuals: self.residuals.clone() });
        }
        Ok(())
    }

    /// Records the residuals of the open columns, in the method's own norm. Tells which have met their target.
    pub fn record(&mut self, norms: &[f64]) -> Result<Vec<bool>> {
        let is_start = self.open.iter().all(|open| open.first.is_none());
        let mut worst = 0.0_f64;
        if !norms.iter().all(|norm| norm.is_finite()) || is_start && norms.contains(&0.0) {
            return Err(self.breakdown("a residual has no usable norm"));
        }
        for (open, &norm) in self.open.iter_mut().zip(norms) {
            let relative = open.start * norm / *open.first.get_or_insert(norm);
            worst = worst.max(relative);
            self.claimed[open.place] = relative <= open.target;
        }
        if !is_start {
            self.residuals.push(worst);
        }
        Ok(self.open.iter().map(|open| self.claimed[open.place]).collect())
    }

    /// Adds `correction` to the solution of the open column `k`.
    pub fn accept(&mut self, k: usize, correction: &[f64]) {
        let place = self.open[k].place;
        blend(1.0, column_mut(&mut self.x, place), self.sizes[place], correction);
    }

    /// Lets go of the columns that are `done`, here and in `states`.
    pub fn close<S>(&mut self, done: &[bool], states: &mut Vec<S>) {
        let mut flags = done.iter().chain(done);
        self.open.retain(|_| flags.next() == Some(&false));
        states.retain(|_| flags.next() == Some(&false));
    }

    /// Records the residuals, and takes the columns that are done out of `blocks` and `states`. The
    /// first block holds the corrections. Returns whether the pass is over.
    pub fn review<S>(
        &mut self,
        norms: &[f64],
        blocks: &mut [&mut Block],
        states: &mut Vec<S>,
    ) -> Result<bool> {
        let done = self.record(norms)?;
        if done.contains(&true) {
            let (finished, kept): (Vec<_>, Vec<_>) = (0..done.len()).partition(|&k| done[k]);
            finished.into_iter().for_each(|k| self.accept(k, column(blocks[0], k)));
            blocks.iter_mut().for_each(|block| **block = select(block, &kept));
            self.close(&done, states);
        }
        if self.open.is_empty() { Ok(true) } else { self.check_limit().map(|()| false) }
    }

    pub fn breakdown(&self, cause: &'static str) -> Error {
        Error::Breakdown { method: self.method, cause, residuals: self.residuals.clone() }
    }

    /// Checks that none of the quadratic forms of `what` is below `least`.
    pub fn definite(&self, what: &'static str, forms: Vec<f64>, least: f64) -> Result<Vec<f64>> {
        match forms.iter().find(|&&form| !(form >= least)) {
            None => Ok(forms),
            Some(form) if form.is_nan() => Err(self.breakdown("an inner product is not a number")),
            Some(&curvature) => Err(Error::Indefinite {
                method: self.method,
                what,
                curvature,
                residuals: self.residuals.clone(),
            }),
        }
    }
}
