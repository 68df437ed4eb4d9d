//! Sequential quadratic programming in a trust region, for a few design variables under nonlinear constraints.

mod iteration;
mod program;
mod settings;
mod step;

use std::ops::ControlFlow;

use invero_solvers::{self as solvers, Result, Vector};
use iteration::Iteration;
pub use settings::Sqp;

use crate::{Bounds, Designed, Error, Observer, Outputs};

impl Sqp<'_> {
    /// Minimizes the first of the `outputs` from `start`. A [numerical](invero_solvers::Error::is_numerical) error of theirs shortens the step.
    ///
    /// # Errors
    /// `NotConverged`, with the last design, at the iteration limit, when the model's budget is spent, if no step lowers the
    /// merit, or at a local minimum of the violation. `Solver` for bad settings, or outputs that fail at `start`.
    pub fn minimize(
        &self,
        mut outputs: impl FnMut(&Vector) -> Result<Outputs>,
        start: &Vector,
    ) -> Result<Designed, Error> {
        self.minimize_observed(&mut outputs, start, &mut |_, _| ControlFlow::Continue(()))
    }

    /// The same, telling `observer` of each iteration.
    pub fn minimize_observed(
        &self,
        outputs: &mut dyn FnMut(&Vector) -> Result<Outputs>,
        start: &Vector,
        observer: &mut Observer<'_>,
    ) -> Result<Designed, Error> {
        solvers::Error::check_positive("the radius", self.radius)?;
        solvers::Error::check_positive("the feasibility", self.feasibility)?;
        solvers::Error::check_finite("the start", start.as_slice())?;
        let scales = self.scales.cloned().unwrap_or_else(|| Vector::from_element(start.len(), 1.0));
        solvers::Error::check_size("the list of scales", start.len(), scales.len())?;
        scales.iter().try_for_each(|&scale| solvers::Error::check_positive("a scale", scale))?;
        let unbounded = || Bounds::uniform(start.len(), f64::NEG_INFINITY, f64::INFINITY);
        let bounds = self.bounds.cloned().map_or_else(unbounded, Ok)?;
        Iteration::new(self, outputs, &bounds.nearest(start)?, &bounds, &scales)?.run(observer)
    }
}
