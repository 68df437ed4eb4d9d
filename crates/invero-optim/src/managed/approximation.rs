//! What a trust region asks of a cheap model.

use invero_solvers::{Block, Error, Result, Vector};

/// The objective, then any constrained outputs, at one design.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outputs {
    /// Their values.
    pub values: Vector,
    /// Their gradients, a column for each.
    pub gradients: Block,
}

impl Outputs {
    /// From the values, and the gradients as columns.
    pub fn new(values: Vector, gradients: Block) -> Self {
        Self { values, gradients }
    }

    /// Themselves, if they are finite and have the sizes of the problem.
    pub(crate) fn checked(self, constraints: usize, variables: usize) -> Result<Self> {
        Error::check_size("the list of outputs", 1 + constraints, self.values.len())?;
        Error::check_size("the list of gradients", self.values.len(), self.gradients.ncols())?;
        Error::check_size("a gradient", variables, self.gradients.nrows())?;
        Error::check_finite("the outputs", self.values.as_slice())?;
        Error::check_finite("their gradients", self.gradients.as_slice())?;
        Ok(self)
    }
}

/// What a model is to get right, of the sum of its outputs times some `weights`.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Demand<'a> {
    /// The centre of the trust region.
    pub centre: &'a Vector,
    /// If there is a trial design, the change of the value from the centre to there. Otherwise the gradient at the centre.
    pub trial: Option<&'a Vector>,
    /// The weight of each output.
    pub weights: &'a Vector,
    /// The norm of a gradient.
    pub norm: &'a (dyn Fn(&Vector) -> f64 + Sync),
}

/// A model of some outputs that can estimate its own error, and be made better.
///
/// By default it is exact, and [`TrustRegion`](crate::managed::TrustRegion) is then a quasi-Newton method. A model that has spent its budget
/// returns [`Exhausted`](invero_solvers::Error::Exhausted), which ends the run with the best design.
pub trait Approximation {
    /// The outputs at `design`. A [numerical](invero_solvers::Error::is_numerical) error shortens the step.
    fn evaluate(&mut self, design: &Vector) -> Result<Outputs>;

    /// An indicator of the error: one that bounds it up to a fixed factor. It may be infinite.
    fn error(&mut self, _demand: &Demand<'_>) -> Result<f64> {
        Ok(0.0)
    }

    /// Lowers that indicator by one greedy step. Returns false if nothing is left to refine.
    fn refine(&mut self, _demand: &Demand<'_>) -> Result<bool> {
        Ok(false)
    }
}
