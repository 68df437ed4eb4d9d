//! Experiments that are divided among ranks.

use std::any::Any;
use std::ops::Range;
use std::sync::Arc;

use invero_solvers::dense::{as_block, as_vector, zeros};
use invero_solvers::{Block, Error, FnOperator, Operator, Result, Team, Variable, Vector};

use crate::{Adjoint, Counts, Forward, Solution};

/// The map whose readings are those of every rank's own map, one rank after another.
///
/// Each rank solves only its own experiments, and all get the readings, the derivatives and the final states. The ranks must
/// each run inside a pool of one thread.
pub struct Divided {
    own: Option<Box<dyn Forward>>,
    layout: Arc<Layout>,
    auxiliary: Vector,
    is_affine: bool,
}

struct Layout {
    team: Team,
    experiments: usize,
    /// This rank's readings among all.
    rows: Range<usize>,
    readings: usize,
    /// The size of each [`Variable`].
    sizes: Vec<usize>,
}

impl Divided {
    /// Divides `experiments` evenly. `build` makes the map of those in its range, and is not called on a rank that has none.
    pub fn new<F: Forward + 'static>(
        team: &Team,
        experiments: usize,
        build: impl FnOnce(Range<usize>) -> Result<F>,
    ) -> Result<Self> {
        let share = team.share(experiments);
        let own = (!share.is_empty()).then(|| build(share.clone())).transpose()?;
        let facts = own.as_ref().map(|own| {
            let sizes: Vec<usize> = Variable::ALL.iter().map(|&variable| own.size(variable)).collect();
            ((own.readings(), usize::from(own.is_affine())), (sizes, own.auxiliary().clone()))
        });
        let facts = team.gather(facts)?;
        let counts = || facts.iter().map(|own| own.as_ref().map_or(0, |own| own.0.0));
        let Some((_, (sizes, auxiliary))) = facts[0].clone() else {
            return Err(Error::Invalid("a model needs at least one experiment".into()));
        };
        facts.iter().flatten().try_for_each(|own| {
            Error::check_size(
                "a rank's parameter",
                sizes[Variable::Parameter as usize],
                own.1.0[Variable::Parameter as usize],
            )
        })?;
        let rows = counts().take(team.rank()).sum()..counts().take(team.rank() + 1).sum();
        Ok(Self {
            layout: Arc::new(Layout {
                team: team.clone(),
                experiments: share.len(),
                rows,
                readings: counts().sum(),
                sizes,
            }),
            own: own.map(|own| Box::new(own) as Box<dyn Forward>),
            is_affine: facts.iter().flatten().all(|own| own.0.1 > 0),
            auxiliary,
        })
    }
}

impl Layout {
    /// The first failure of any rank, on all of them.
    fn agreed<T>(&self, own: Result<T>) -> Result<T> {
        self.team.check_single_thread()?;
        self.team.gather(own.as_ref().err().cloned())?.into_iter().flatten().next().map_or(own, Err)
    }

    fn stack(&self, own: Option<Result<Block>>, columns: usize) -> Result<Block> {
        self.team.stack(self.agreed(own.transpose())?.unwrap_or_else(|| zeros(0, columns)))
    }

    fn sum(&self, own: Option<Result<Block>>, to: Variable, columns: usize) -> Result<Block> {
        self.team
            .sum(self.agreed(own.transpose())?.unwrap_or_else(|| zeros(self.sizes[to as usize], columns)))
    }

    fn own_rows(&self, weights: &Block) -> Result<Block> {
        Error::check_size("the list of weights", self.readings, weights.nrows())?;
        Ok(weights.rows_range(self.rows.clone()).into_owned())
    }
}

impl Forward for Divided {
    fn size(&self, variable: Variable) -> usize {
        self.layout.sizes[variable as usize]
    }

    fn readings(&self) -> usize {
        self.layout.readings
    }

    fn is_affine(&self) -> bool {
        self.is_affine
    }

    fn auxiliary(&self) -> &Vector {
        &self.auxiliary
    }

    fn solve_at(
        &self,
        parameter: &Vector,
        auxiliary: &Vector,
        near: Option<&dyn Solution>,
    ) -> Result<Arc<dyn Solution>> {
        let near = near.and_then(|near| (near as &dyn Any).downcast_ref::<Solved>()?.own.as_deref());
        let layout = self.layout.clone();
        let own = self.own.as_ref().map(|own| own.solve_at(parameter, auxiliary, near));
        let own = layout.agreed(own.transpose())?;
        let readings =
            as_vector(layout.stack(own.as_ref().map(|own| Ok(as_block(own.readings().clone()))), 1)?);
        let states: Vec<Vector> =
            own.iter().flat_map(|own| (0..layout.experiments).map(|e| own.state(e).clone())).collect();
        Ok(Arc::new(Solved { states: layout.team.gather(states)?.concat(), own, layout, readings }))
    }

    fn counts(&self) -> Counts {
        self.own.as_ref().map(|own| own.counts()).unwrap_or_default()
    }
}

struct Solved {
    own: Option<Arc<dyn Solution>>,
    layout: Arc<Layout>,
    readings: Vector,
    states: Vec<Vector>,
}

impl Solution for Solved {
    fn readings(&self) -> &Vector {
        &self.readings
    }

    fn state(&self, experiment: usize) -> &Vector {
        &self.states[experiment]
    }

    fn tangent(&self, from: Variable, directions: &Block) -> Result<Block> {
        self.layout.stack(self.own.as_ref().map(|own| own.tangent(from, directions)), directions.ncols())
    }

    fn pullback(&self, to: Variable, weights: &Block) -> Result<Block> {
        let rows = self.layout.own_rows(weights)?;
        self.layout.sum(self.own.as_ref().map(|own| own.pullback(to, &rows)), to, weights.ncols())
    }

    fn transposed_jacobian(&self, to: Variable, accuracy: f64) -> Result<Block> {
        let own = self.own.as_ref().map(|own| Ok(own.transposed_jacobian(to, accuracy)?.transpose()));
        Ok(self.layout.stack(own, self.layout.sizes[to as usize])?.transpose())
    }

    fn adjoint(self: Arc<Self>, weights: &Vector) -> Result<Box<dyn Adjoint>> {
        let rows = as_vector(self.layout.own_rows(&as_block(weights.clone()))?);
        let own = self.layout.agreed(self.own.clone().map(|own| own.adjoint(&rows)).transpose())?;
        Ok(Box::new(Multipliers { own, layout: self.layout.clone() }))
    }
}

struct Multipliers {
    own: Option<Box<dyn Adjoint>>,
    layout: Arc<Layout>,
}

impl Adjoint for Multipliers {
    fn gradient(&self, to: Variable) -> Result<Vector> {
        self.layout.sum(self.own.as_ref().map(|own| own.gradient(to).map(as_block)), to, 1).map(as_vector)
    }

    /// The noise may tie the ranks' readings together, so they meet once in the middle of the action.
    fn hessian(
        &self,
        to: Variable,
        from: Variable,
        directions: &Block,
        precision: &dyn Operator,
        accuracy: f64,
    ) -> Result<Block> {
        let layout = &*self.layout;
        let columns = directions.ncols();
        let shared = FnOperator::new(layout.rows.len(), |changes: &Block| {
            layout.own_rows(&precision.apply(&layout.team.stack(changes.clone())?)?)
        });
        let own = self.own.as_ref().map(|own| own.hessian(to, from, directions, &shared, accuracy));
        if own.is_none() {
            shared.apply(&zeros(0, columns))?;
        }
        layout.sum(own, to, columns)
    }
}
