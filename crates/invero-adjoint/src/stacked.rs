//! The readings of several maps, one after another.

use std::any::Any;
use std::ops::Range;
use std::sync::Arc;

use invero_solvers::dense::{as_block, as_vector, side_by_side, stacked, zeros};
use invero_solvers::{Block, Error, FnOperator, Mistake, Operator, Result, Team, Variable, Vector};

use crate::{Adjoint, Counts, Forward, Solution};

/// The map whose readings are those of several maps of one parameter, such as experiments with different operators.
///
/// [`Solution::state`] is that of the first map.
pub struct Stacked(Vec<Arc<dyn Forward>>);

impl Stacked {
    /// The readings of `maps`, in their order.
    ///
    /// # Errors
    /// `Invalid` if there are none, and `Size` if their parameters or auxiliary inputs differ in length.
    pub fn new(maps: Vec<Arc<dyn Forward>>) -> Result<Self> {
        let first = maps.first().ok_or_else(|| Error::Invalid("there is no map to stack".into()))?;
        for (map, variable) in
            maps.iter().flat_map(|map| [(map, Variable::Parameter), (map, Variable::Auxiliary)])
        {
            Error::check_size("an input of a stacked map", first.size(variable), map.size(variable))?;
        }
        Ok(Self(maps))
    }
}

impl Forward for Stacked {
    fn parameter_parts(&self) -> Vec<usize> {
        self.0[0].parameter_parts()
    }

    fn mistakes(&self, parameter: &Vector) -> Result<Vec<Mistake>> {
        let found = self.0.iter().map(|map| map.mistakes(parameter)).collect::<Result<Vec<_>>>()?;
        Ok(found.into_iter().flatten().collect())
    }

    fn size(&self, variable: Variable) -> usize {
        self.0[0].size(variable)
    }

    fn readings(&self) -> usize {
        self.0.iter().map(|map| map.readings()).sum()
    }

    fn is_affine(&self) -> bool {
        self.0.iter().all(|map| map.is_affine())
    }

    fn auxiliary(&self) -> &Vector {
        self.0[0].auxiliary()
    }

    fn solve_at(
        &self,
        parameter: &Vector,
        auxiliary: &Vector,
        near: Option<&dyn Solution>,
    ) -> Result<Arc<dyn Solution>> {
        let near = near.and_then(|near| (near as &dyn Any).downcast_ref::<Solutions>());
        let mut parts: Vec<(Range<usize>, Arc<dyn Solution>)> = Vec::new();
        for (k, map) in self.0.iter().enumerate() {
            let own = near.and_then(|near| near.parts.get(k)).map(|part| &*part.1);
            let first = parts.last().map_or(0, |part| part.0.end);
            parts.push((first..first + map.readings(), map.solve_at(parameter, auxiliary, own)?));
        }
        let readings =
            as_vector(stacked(parts.iter().map(|part| as_block(part.1.readings().clone())).collect()));
        Ok(Arc::new(Solutions { parts, readings }))
    }

    fn team(&self) -> &Team {
        self.0[0].team()
    }

    fn counts(&self) -> Counts {
        self.0.iter().map(|map| map.counts()).fold(Counts::default(), |sum, own| sum.plus(own, 1))
    }
}

struct Solutions {
    /// Each with its rows among the readings.
    parts: Vec<(Range<usize>, Arc<dyn Solution>)>,
    readings: Vector,
}

fn rows(block: &Block, range: &Range<usize>) -> Block {
    block.rows(range.start, range.len()).into_owned()
}

fn total<T: std::ops::Add<Output = T> + Default>(parts: impl Iterator<Item = Result<T>>) -> Result<T> {
    Ok(parts.collect::<Result<Vec<T>>>()?.into_iter().reduce(|sum, part| sum + part).unwrap_or_default())
}

impl Solution for Solutions {
    fn readings(&self) -> &Vector {
        &self.readings
    }

    fn state(&self, experiment: usize) -> &Vector {
        self.parts[0].1.state(experiment)
    }

    fn release(&self) {
        self.parts.iter().for_each(|part| part.1.release());
    }

    fn tangent(&self, from: Variable, directions: &Block) -> Result<Block> {
        self.parts.iter().map(|part| part.1.tangent(from, directions)).collect::<Result<_>>().map(stacked)
    }

    fn pullback(&self, to: Variable, weights: &Block) -> Result<Block> {
        Error::check_size("the list of weights", self.readings.len(), weights.nrows())?;
        total(self.parts.iter().map(|(range, part)| part.pullback(to, &rows(weights, range))))
    }

    fn transposed_jacobian(&self, to: Variable, accuracy: f64) -> Result<Block> {
        let first = self.parts[0].1.transposed_jacobian(to, accuracy)?;
        let mut others = self.parts[1..].iter().map(|part| part.1.transposed_jacobian(to, accuracy));
        others.try_fold(first, |whole, own| Ok(side_by_side(&whole, &own?)))
    }

    fn jacobian_solves(&self, to: Variable) -> usize {
        self.parts.iter().map(|part| part.1.jacobian_solves(to)).max().unwrap_or(0)
    }

    fn adjoint(self: Arc<Self>, weights: &Vector) -> Result<Box<dyn Adjoint>> {
        Error::check_size("the list of weights", self.readings.len(), weights.len())?;
        let adjoint = |(range, part): &(Range<usize>, Arc<dyn Solution>)| {
            part.clone().adjoint(&weights.rows(range.start, range.len()).into_owned())
        };
        Ok(Box::new(Adjoints {
            parts: self.parts.iter().map(adjoint).collect::<Result<_>>()?,
            solution: self,
        }))
    }
}

struct Adjoints {
    solution: Arc<Solutions>,
    parts: Vec<Box<dyn Adjoint>>,
}

impl Adjoint for Adjoints {
    fn gradient(&self, to: Variable) -> Result<Vector> {
        total(self.parts.iter().map(|part| part.gradient(to)))
    }

    /// The noise may tie the maps' readings together, so the Gauss-Newton part is taken over all of them at once.
    fn hessian(
        &self,
        to: Variable,
        from: Variable,
        directions: &Block,
        precision: &dyn Operator,
        accuracy: f64,
    ) -> Result<Block> {
        let weights = precision.apply(&self.solution.tangent(from, directions)?)?;
        let second_order = self.parts.iter().zip(&self.solution.parts).map(|(part, (range, _))| {
            let nothing = FnOperator::new(range.len(), |x: &Block| Ok(zeros(x.nrows(), x.ncols())));
            part.hessian(to, from, directions, &nothing, accuracy)
        });
        Ok(total(second_order)? + self.solution.pullback(to, &weights)?)
    }
}
