//! The method with a reduced parameter space (Kartmann et al., algorithm 2).

use std::ops::ControlFlow;

use invero_optim::{Course, Error, Fit, Irgnm, LeastSquares, Observer, Termination};
use invero_solvers::Vector;
use invero_solvers::dense::inner_products;

use super::space::{ParameterSpace, Quadratic};
use super::{Identified, MOST_HALVINGS};

/// Settings of the regularized Gauss-Newton method in a parameter space that is grown from gradients.
///
/// It serves any least-squares problem. Each of its steps applies the Hessian to the whole basis, as one block.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct ReducedParameter {
    /// The noise level and the rules of each step.
    pub irgnm: Irgnm,
    /// The most steps between two enrichments.
    pub inner_iterations: usize,
}

impl ReducedParameter {
    /// The method with two steps for each new direction.
    pub fn new(irgnm: Irgnm) -> Self {
        Self { irgnm, inner_iterations: 2 }
    }

    /// Iterates from `start`.
    pub fn solve(&self, problem: &impl LeastSquares, start: &Vector) -> Result<Identified, Error> {
        self.solve_observed(problem, start, &mut |_, _| ControlFlow::Continue(()))
    }

    /// Iterates from `start`, telling `observer` of each outer iteration.
    pub fn solve_observed(
        &self,
        problem: &impl LeastSquares,
        start: &Vector,
        observer: &mut Observer<'_>,
    ) -> Result<Identified, Error> {
        let mut course = Course::new(&self.irgnm, start, observer)?;
        let (mut space, mut at) = ParameterSpace::new(problem.penalty(), &self.irgnm, start)?;
        let (mut fit, mut first_alpha) = (problem.fit(start, None)?, self.irgnm.alpha);
        let termination = loop {
            let before = fit.discrepancy();
            if let Some(termination) = course.record(&space.expand(&at), before) {
                break termination;
            }
            space.enrich(&mut at, fit.misfit_gradient()?)?;
            let mut alpha = first_alpha;
            'steps: for inner in 0..self.inner_iterations {
                let hessian = inner_products(space.basis(), &fit.gauss_newton(space.basis())?);
                course.hessian_actions += at.len();
                let model = Quadratic {
                    misfit: 0.5 * fit.discrepancy().powi(2),
                    gradient: space.restrict(fit.misfit_gradient()?),
                    hessian,
                };
                let step = space.step(&at, &model, &mut alpha)?;
                first_alpha = if inner == 0 { alpha } else { first_alpha };
                for length in (0..MOST_HALVINGS).map(|k| 0.5_f64.powi(k)) {
                    let trial = &at + &step.change * length;
                    match problem.fit(&space.expand(&trial), Some(&fit)) {
                        Ok(next) if next.discrepancy() < fit.discrepancy() => (at, fit) = (trial, next),
                        Err(failure) if !failure.is_numerical() => return Err(failure.into()),
                        _ => continue,
                    }
                    if !step.is_last && fit.discrepancy() > self.irgnm.tau * self.irgnm.noise_level {
                        continue 'steps;
                    }
                    break;
                }
                break;
            }
            if fit.discrepancy() >= before {
                break Termination::NoiseLevel;
            }
        };
        let parameter = space.expand(&at);
        let report = course.finish(termination, &parameter)?;
        Ok(Identified { parameter, discrepancy: fit.discrepancy(), report, parameter_basis: at.len() })
    }
}
