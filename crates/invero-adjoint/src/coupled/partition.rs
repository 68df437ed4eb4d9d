//! The stages of a partitioned step, solved one subsystem at a time.

use std::ops::Range;
use std::sync::Arc;

use invero_solvers::Variable::{Rate, State};
use invero_solvers::{
    At, Block, Error, Function, Inverse, Lazy, LinearSolver, Operator, Request, Result, SparseMatrix,
    StageKind, Vector,
};

use super::composed::Composed;
use super::rows::Rows;
use super::slope::Slope;
use super::system::Coupled;

/// Which states a coupling sees while its subsystem is solved. It sees the others as they were at the start of the step.
///
/// A strong predictor sees the subsystem's own state, and a Gauss-Seidel one those of the subsystems before it. All give the scheme's
/// order. They differ in the steps at which it is stable.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Predictor {
    /// None.
    WeakJacobi,
    /// Its own.
    StrongJacobi,
    /// Those before it.
    WeakGaussSeidel,
    /// Its own, and those before it. This is the most stable.
    #[default]
    StrongGaussSeidel,
}

impl Predictor {
    fn sees(self, subsystem: usize, other: usize) -> bool {
        let is_strong = matches!(self, Self::StrongJacobi | Self::StrongGaussSeidel);
        let is_sequential = matches!(self, Self::WeakGaussSeidel | Self::StrongGaussSeidel);
        other == subsystem && is_strong || other < subsystem && is_sequential
    }
}

/// One subsystem's share of the stages. Their equations read a state of twice the system's size.
pub(crate) struct Share {
    pub range: Range<usize>,
    pub solver: Arc<dyn LinearSolver>,
    pub state_parts: Vec<usize>,
    /// Its equations at the stage's value, followed by the state at the start of the step.
    predicted: Arc<Composed>,
    slope: Arc<Slope>,
    is_checked: Lazy<()>,
}

impl Share {
    fn equations(&self, kind: StageKind) -> Arc<dyn Function> {
        if kind == StageKind::Explicit { self.slope.clone() } else { self.predicted.clone() }
    }

    pub fn value(&self, kind: StageKind, at: &At<'_>) -> Result<Vector> {
        self.equations(kind).value(at)
    }

    /// The derivative of its equations in its own part of the stage's value, with which the rate changes by `rate_weight`.
    pub fn matrix(&self, kind: StageKind, at: &At<'_>, rate_weight: f64) -> Result<SparseMatrix> {
        if kind == StageKind::Explicit {
            return Ok(self.slope.columns(at, Rate, self.range.clone())?.scaled(rate_weight));
        }
        let mass = self.predicted.columns(at, Rate, self.range.clone())?;
        self.predicted.columns(at, State, self.range.clone())?.plus(rate_weight, &mass)
    }

    /// Refuses an equation with no rate that reads a predicted coupling. Nothing would correct it, and the order would fall to 1.
    fn check(&self, number: usize, at: &At<'_>) -> Result<()> {
        let size = at.rate.len();
        let is_algebraic = self.slope.is_algebraic(at)?;
        if !is_algebraic.contains(&true) {
            return Ok(());
        }
        let lagged = self.predicted.columns(at, State, size..2 * size)?;
        let is_lagged = |&i: &usize| is_algebraic[i] && lagged.row(i).any(|entry| entry.1 != 0.0);
        (0..lagged.rows()).find(is_lagged).map_or(Ok(()), |row| {
            Err(Error::Invalid(format!(
                "equation {row} of subsystem {number} has no rate, as a Dirichlet value has none, so its coupling cannot be \
                 predicted; put that subsystem after those that it reads, and use a Gauss-Seidel predictor"
            )))
        })
    }
}

/// The subsystems, in the order in which they are solved. As a solver, it takes the block-triangular matrix of a whole stage.
pub(crate) struct Partition(pub Vec<Share>);

impl Partition {
    pub fn new(system: &Coupled, predictor: Predictor) -> Self {
        let size = system.outputs();
        let count = system.subsystems.len();
        let share = |k: usize| {
            let seen = |other: usize| {
                let shift = if predictor.sees(k, other) { 0 } else { size };
                shift + system.range(other).start..shift + system.range(other).end
            };
            let mixed: Vec<_> = (0..count).map(seen).collect();
            let exact = system.equations(k, Some(std::slice::from_ref(&(0..size))));
            Share {
                range: system.range(k),
                solver: system.subsystems[k].solver.clone(),
                state_parts: system.subsystems[k].state_parts(),
                predicted: Arc::new(system.equations(k, Some(&mixed))),
                slope: Arc::new(Slope::new(exact, system.range(k), size)),
                is_checked: Lazy::default(),
            }
        };
        Self((0..count).map(share).collect())
    }

    /// The equations of all subsystems in a stage of this `kind`.
    pub fn equations(&self, kind: StageKind) -> Arc<dyn Function> {
        Arc::new(Rows(self.0.iter().map(|share| share.equations(kind)).collect()))
    }

    /// Checks, at the first point that it is given, that the couplings can be predicted.
    pub fn check(&self, at: &At<'_>) -> Result<()> {
        self.0
            .iter()
            .enumerate()
            .try_for_each(|(k, share)| share.is_checked.try_get(|| share.check(k, at)).copied())
    }
}

impl LinearSolver for Partition {
    fn prepare(&self, matrix: &SparseMatrix) -> Result<Arc<dyn Inverse>> {
        let row = |share: &Share| {
            let range = share.range.clone();
            let inverse = share.solver.prepare(&matrix.block(range.clone(), range.clone())?)?;
            Ok(BlockRow { lower: matrix.block(range.clone(), 0..range.start)?, inverse, range })
        };
        Ok(Arc::new(Triangular(self.0.iter().map(row).collect::<Result<_>>()?)))
    }
}

struct BlockRow {
    range: Range<usize>,
    /// That of the block on the diagonal.
    inverse: Arc<dyn Inverse>,
    /// All that is left of that block.
    lower: SparseMatrix,
}

/// The inverse of a block lower triangular matrix. Its transpose solves the subsystems in the reverse order.
struct Triangular(Vec<BlockRow>);

impl Operator for Triangular {
    fn shape(&self) -> (usize, usize) {
        let size = self.0.last().map_or(0, |last| last.range.end);
        (size, size)
    }

    fn apply(&self, x: &Block) -> Result<Block> {
        self.solve(x.clone())
    }

    fn apply_transposed(&self, x: &Block) -> Result<Block> {
        self.solve_transposed(x.clone())
    }
}

impl Inverse for Triangular {
    fn solve_as(&self, mut b: Block, request: Request<'_>) -> Result<Block> {
        Error::check_size("the right-hand side", self.shape().0, b.nrows())?;
        let request = request.from_guess(None);
        for k in 0..self.0.len() {
            let BlockRow { range, inverse, lower } =
                &self.0[if request.transposed { self.0.len() - 1 - k } else { k }];
            let mut own = b.rows_range(range.clone()).into_owned();
            let mut before = b.rows(0, range.start).into_owned();
            if !request.transposed {
                lower.add_product(-1.0, &before, &mut own)?;
            }
            let own = inverse.solve_as(own, request)?;
            if request.transposed {
                lower.add_transposed_product(-1.0, &own, &mut before)?;
                b.rows_mut(0, range.start).copy_from(&before);
            }
            b.rows_range_mut(range.clone()).copy_from(&own);
        }
        Ok(b)
    }

    fn bytes(&self) -> usize {
        self.0.iter().map(|row| row.inverse.bytes() + size_of_val(row.lower.values())).sum()
    }
}
