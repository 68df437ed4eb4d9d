//! Experiments that are divided among ranks.

use std::ops::Range;
use std::sync::Arc;

use invero_solvers::{Error, Result, SparseMatrix, Team, Variable, Vector};

use crate::{Combined, Counts, Forward, Solution, Summed};

/// The map whose readings are those of every rank's own map, one rank after another.
///
/// Each rank solves only its own experiments, and all get the readings, the derivatives and the final states. The ranks must
/// each run inside a pool of one thread. It is the [`Summed`] map whose terms are zero but for a rank's own readings.
pub struct Divided(Summed);

impl Divided {
    /// Divides `experiments` evenly. `build` makes the map of those in its range, and is not called on a rank that has none.
    pub fn new<F: Forward + 'static>(
        team: &Team,
        experiments: usize,
        build: impl FnOnce(Range<usize>) -> Result<F>,
    ) -> Result<Self> {
        if experiments == 0 {
            return Err(Error::Invalid("a model needs at least one experiment".into()));
        }
        let share = team.share(experiments);
        let own = (!share.is_empty()).then(|| build(share.clone())).transpose()?;
        let counts = team.gather(own.as_ref().map_or(0, F::readings))?;
        let first: usize = counts[..team.rank()].iter().sum();
        let among_all = |own: F| -> Result<Arc<dyn Forward>> {
            let entries = (0..own.readings()).map(|k| (first + k, k, 1.0));
            let placing = SparseMatrix::from_triplets(counts.iter().sum(), own.readings(), entries)?;
            Ok(Arc::new(Combined::sparse(own, placing)?))
        };
        let states = (0..experiments).map(|e| (e, share.contains(&e).then(|| e - share.start))).collect();
        Ok(Self(Summed::new(team, own.map(among_all).transpose()?)?.with_states(states)))
    }
}

impl Forward for Divided {
    fn size(&self, variable: Variable) -> usize {
        self.0.size(variable)
    }

    fn readings(&self) -> usize {
        self.0.readings()
    }

    fn is_affine(&self) -> bool {
        self.0.is_affine()
    }

    fn auxiliary(&self) -> &Vector {
        self.0.auxiliary()
    }

    fn solve_at(
        &self,
        parameter: &Vector,
        auxiliary: &Vector,
        near: Option<&dyn Solution>,
    ) -> Result<Arc<dyn Solution>> {
        self.0.solve_at(parameter, auxiliary, near)
    }

    fn counts(&self) -> Counts {
        self.0.counts()
    }
}
