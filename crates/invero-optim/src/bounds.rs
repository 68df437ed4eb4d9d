//! Bounds on the entries of the parameter, kept by projection (Bertsekas, 1982).

use invero_solvers::{Block, BlockLayout, Error, Operator, Result, Vector};

use crate::interval::Interval;
use crate::truncated_cg::{Model, Step};
use crate::{Hessian, Linearization, Objective};

/// An entry that is pushed towards a bound goes there if it is within this fraction of the last step, and
/// within its own part of that step, since other entries may be in other units.
const MARGIN: f64 = 0.01;

/// How often a step is solved again without the entries that it would take out of bounds at once.
const REPEATS: usize = 2;

/// A lower and an upper bound for each entry. Either may be infinite.
#[derive(Clone, Debug)]
pub struct Bounds {
    lower: Vector,
    upper: Vector,
}

impl Bounds {
    /// The box from `lower` to `upper`.
    pub fn new(lower: Vector, upper: Vector) -> Result<Self> {
        Error::check_size("the upper bound", lower.len(), upper.len())?;
        let is_empty =
            |&i: &usize| !(lower[i] <= upper[i] && lower[i] < f64::INFINITY && upper[i] > f64::NEG_INFINITY);
        match (0..lower.len()).find(is_empty) {
            Some(i) => Err(Error::Invalid(format!(
                "the bounds of entry {i} leave no room: they are {} and {}",
                lower[i], upper[i]
            ))),
            None => Ok(Self { lower, upper }),
        }
    }

    /// The same two bounds for each of `size` entries.
    pub fn uniform(size: usize, lower: f64, upper: f64) -> Result<Self> {
        Self::new(Vector::from_element(size, lower), Vector::from_element(size, upper))
    }

    /// The lower bound of each entry.
    pub fn lower(&self) -> &Vector {
        &self.lower
    }

    /// The upper bound of each entry.
    pub fn upper(&self) -> &Vector {
        &self.upper
    }

    /// The nearest parameter within the bounds.
    pub fn nearest(&self, parameter: &Vector) -> Result<Vector> {
        Error::check_size("the list of bounds", parameter.len(), self.lower.len())?;
        Ok(parameter.zip_zip_map(&self.lower, &self.upper, f64::clamp))
    }

    /// Whether every entry is within its bounds.
    pub fn contains(&self, parameter: &Vector) -> bool {
        self.nearest(parameter).is_ok_and(|nearest| nearest == *parameter)
    }

    /// The number of entries that lie on a bound.
    pub fn active(&self, parameter: &Vector) -> usize {
        let limits = self.lower.iter().zip(&self.upper);
        parameter
            .iter()
            .zip(limits)
            .filter(|(entry, (lower, upper))| entry <= lower || entry >= upper)
            .count()
    }

    /// Those of entry `i`.
    pub(crate) fn interval(&self, i: usize) -> Interval {
        Interval { lower: self.lower[i], upper: self.upper[i] }
    }

    /// Those of `outer`, if there are any, within `radius` of `centre` in every entry.
    pub(crate) fn around(centre: &Vector, radius: f64, outer: Option<&Self>) -> Self {
        let [lower, upper] = [-radius, radius].map(|shift| centre.add_scalar(shift));
        match outer {
            Some(outer) => Self { lower: lower.sup(&outer.lower), upper: upper.inf(&outer.upper) },
            None => Self { lower, upper },
        }
    }

    /// The gradient without the entries that a bound holds.
    pub(crate) fn projected(&self, parameter: &Vector, gradient: &Vector) -> Vector {
        gradient.map_with_location(|i, _, entry| f64::from(self.room(parameter, i, -entry) != 0.0) * entry)
    }

    /// How far entry `i` can move from `parameter` in the direction of `sign`.
    pub(crate) fn room(&self, parameter: &Vector, i: usize, sign: f64) -> f64 {
        (if sign < 0.0 { self.lower[i] } else { self.upper[i] }) - parameter[i]
    }

    /// The Newton step for the free entries, while the others go to their bounds. `model` has the projected
    /// gradient, and `before` is the step before.
    pub(crate) fn step(
        &self,
        parameter: &Vector,
        model: &Model<'_>,
        before: Option<&Vector>,
        mut solve: impl FnMut(&Model<'_>) -> Result<Step>,
    ) -> Result<Step> {
        let gradient = model.gradient;
        let reach = before.map_or(0.0, |step| MARGIN * step.amax());
        let margin = |i: usize| before.map_or(0.0, |step| step[i].abs().min(reach));
        let mut held: Vec<Option<f64>> = (0..parameter.len())
            .map(|i| match self.room(parameter, i, -gradient[i]) {
                _ if gradient[i] == 0.0 => {
                    (parameter[i] <= self.lower[i] || parameter[i] >= self.upper[i]).then_some(0.0)
                }
                room => (room.abs() <= margin(i)).then_some(room),
            })
            .collect();
        let mut repeats = 0..REPEATS;
        loop {
            let free = |vector: Vector| {
                vector.map_with_location(|i, _, entry| if held[i].is_some() { 0.0 } else { entry })
            };
            let mut step = solve(&Model {
                gradient: &free(gradient.clone()),
                hessian: &|direction| (model.hessian)(direction).map(free),
                preconditioner: &|residual| (model.preconditioner)(residual).map(free),
            })?;
            let is_blocked =
                |&i: &usize| step.direction[i] != 0.0 && self.room(parameter, i, step.direction[i]) == 0.0;
            let blocked: Vec<usize> = (0..parameter.len()).filter(is_blocked).collect();
            blocked.iter().for_each(|&i| held[i] = Some(0.0));
            if blocked.is_empty() || repeats.next().is_none() {
                step.direction
                    .iter_mut()
                    .zip(&held)
                    .for_each(|(entry, held)| *entry = held.unwrap_or(*entry));
                return Ok(step);
            }
        }
    }
}

/// An objective that moves every parameter into the bounds, if there are any, and whose gradient leaves out
/// the entries that a bound holds.
pub(crate) struct Projected<'a, O> {
    inner: &'a O,
    bounds: Option<&'a Bounds>,
}

impl<'a, O> Projected<'a, O> {
    pub fn new(inner: &'a O, bounds: Option<&'a Bounds>) -> Self {
        Self { inner, bounds }
    }
}

/// A point of a [`Projected`] objective.
pub(crate) struct Within<'a, P> {
    pub inner: P,
    bounds: Option<&'a Bounds>,
}

impl<'a, O: Objective> Objective for Projected<'a, O> {
    type Point = Within<'a, O::Point>;

    fn evaluate(&self, parameter: &Vector, near: Option<&Self::Point>) -> Result<Self::Point> {
        let inside = self.bounds.map(|bounds| bounds.nearest(parameter)).transpose()?;
        let inner =
            self.inner.evaluate(inside.as_ref().unwrap_or(parameter), near.map(|near| &near.inner))?;
        Ok(Within { inner, bounds: self.bounds })
    }

    fn precondition(&self, gradients: &Block) -> Result<Block> {
        self.inner.precondition(gradients)
    }

    fn resolution(&self) -> f64 {
        self.inner.resolution()
    }

    fn is_quadratic(&self) -> bool {
        self.inner.is_quadratic() && self.bounds.is_none()
    }

    fn is_log_posterior(&self) -> bool {
        self.inner.is_log_posterior()
    }

    fn layout(&self) -> BlockLayout {
        self.inner.layout()
    }
}

impl<P: Linearization> Linearization for Within<'_, P> {
    fn parameter(&self) -> &Vector {
        self.inner.parameter()
    }

    fn cost(&self) -> f64 {
        self.inner.cost()
    }

    fn release(&self) {
        self.inner.release();
    }

    fn gradient(&self) -> Result<Vector> {
        let gradient = self.inner.gradient()?;
        Ok(self.bounds.map(|bounds| bounds.projected(self.parameter(), &gradient)).unwrap_or(gradient))
    }

    fn hessian(&self, kind: Hessian, directions: &Block) -> Result<Block> {
        self.inner.hessian(kind, directions)
    }

    fn rough_hessian(&self, kind: Hessian, directions: &Block, accuracy: f64) -> Result<Block> {
        self.inner.rough_hessian(kind, directions, accuracy)
    }

    fn preconditioner(&self, budget: usize) -> Result<Option<Box<dyn Operator>>> {
        self.inner.preconditioner(budget)
    }
}
